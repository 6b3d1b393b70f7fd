//! Dense numbers for the few hosts, links or rows that a search touches.

use rustc_hash::FxHashMap;

/// Numbers ids from 0, in the order in which they come up.
pub struct Numbering<T> {
    numbers: FxHashMap<T, usize>,
    pub ids: Vec<T>,
}

impl<T> Default for Numbering<T> {
    fn default() -> Self {
        Self { numbers: FxHashMap::default(), ids: Vec::new() }
    }
}

impl<T: Copy + Eq + std::hash::Hash> Numbering<T> {
    pub fn of(&mut self, id: T) -> usize {
        *self.numbers.entry(id).or_insert_with(|| {
            self.ids.push(id);
            self.ids.len() - 1
        })
    }
}
