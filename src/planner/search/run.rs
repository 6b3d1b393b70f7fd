//! One search's budget, randomness and progress reports.

use rand::SeedableRng;

use super::Budget;
use crate::model::Bounds;

/// A named generator, so that a seed means the same on every machine.
pub type Random = rand_pcg::Pcg64Mcg;

/// The best plan so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Standing {
    pub admitted: usize,
    pub objective: f64,
    pub bounds: Bounds,
}

pub struct Run<'a> {
    pub budget: Budget,
    pub random: Random,
    progress: &'a (dyn Fn(Standing) + Sync),
}

impl<'a> Run<'a> {
    pub fn new(budget: Budget, seed: u64, progress: &'a (dyn Fn(Standing) + Sync)) -> Self {
        Self { budget, random: Random::seed_from_u64(seed), progress }
    }

    /// Tells whoever is watching. Call it when the plan or a bound improves, not for every move.
    pub fn report(&self, standing: Standing) {
        (self.progress)(standing);
    }

    /// Runs one phase on a share of the budget that is left. What it does not use stays for the next.
    pub fn phase<T>(&mut self, share: f64, search: impl FnOnce(&mut Run<'a>) -> T) -> T {
        let mut part = self.fork(share);
        let found = search(&mut part);
        self.budget.absorb(&part.budget);
        found
    }

    /// Runs two searches at once on a share of the budget that is left, each with its own random stream.
    pub fn both<A, B: Send>(
        &mut self,
        share: f64,
        here: impl FnOnce(&mut Run<'a>) -> A,
        there: impl FnOnce(&mut Run<'a>) -> B + Send,
    ) -> (A, B) {
        let mut other = self.fork(share);
        side_by_side(|| self.phase(share, here), move || there(&mut other))
    }

    fn fork(&mut self, share: f64) -> Run<'a> {
        let random = Random::from_rng(&mut self.random);
        Run { budget: self.budget.part(share), random, progress: self.progress }
    }
}

/// Runs `there` on a second thread while `here` runs on this one.
pub fn side_by_side<A, B: Send>(here: impl FnOnce() -> A, there: impl FnOnce() -> B + Send) -> (A, B) {
    std::thread::scope(|scope| {
        let thread = scope.spawn(there);
        (here(), thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
