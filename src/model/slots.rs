//! A growable array whose clones share storage.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

/// Cloning is O(1), and a write copies only the chunk that it lands in. Unlike a persistent tree,
/// a read is two loads, which path searches depend on.
#[derive(Clone, Debug)]
pub struct Slots<T, const CHUNK: usize = 64> {
    chunks: Arc<Vec<Arc<[T; CHUNK]>>>,
    len: usize,
}

impl<T, const CHUNK: usize> Default for Slots<T, CHUNK> {
    fn default() -> Self {
        Self { chunks: Arc::default(), len: 0 }
    }
}

impl<T: Clone, const CHUNK: usize> Slots<T, CHUNK> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns the new item's index.
    pub fn push(&mut self, item: T) -> usize {
        let index = self.len;
        self.len += 1;
        if index.is_multiple_of(CHUNK) {
            Arc::make_mut(&mut self.chunks).push(Arc::new(std::array::from_fn(|_| item.clone())));
        } else {
            self[index] = item;
        }
        index
    }

    /// The indices, in order, that may have been written since this was a clone of `earlier`.
    pub fn written_since(&self, earlier: &Self) -> impl Iterator<Item = usize> {
        let is_shared =
            move |at: usize| earlier.chunks.get(at).is_some_and(|old| Arc::ptr_eq(old, &self.chunks[at]));
        let written = (0..self.chunks.len()).filter(move |&at| !is_shared(at));
        written.flat_map(|at| at * CHUNK..self.len.min((at + 1) * CHUNK))
    }
}

impl<T, const CHUNK: usize> Index<usize> for Slots<T, CHUNK> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        debug_assert!(index < self.len);
        &self.chunks[index / CHUNK][index % CHUNK]
    }
}

impl<T: Clone, const CHUNK: usize> IndexMut<usize> for Slots<T, CHUNK> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        debug_assert!(index < self.len);
        &mut Arc::make_mut(&mut Arc::make_mut(&mut self.chunks)[index / CHUNK])[index % CHUNK]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clone_does_not_see_later_writes() {
        let mut slots: Slots<_> = Slots::default();
        for i in 0..200 {
            slots.push(i);
        }
        let before = slots.clone();
        slots[130] = -1;
        slots.push(200);
        assert_eq!((before[130], before.len()), (130, 200));
        assert_eq!((slots[130], slots[200]), (-1, 200));
    }
}
