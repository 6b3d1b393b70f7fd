//! When a background search is due.
//!
//! After each search it rests many times as long as the search took, so its cost stays a small share
//! of one core however large and busy the network is.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use super::LONGEST_SEARCH;
use crate::model::Refusal;

/// A search is followed by a rest this many times as long.
const REST: u32 = 50;

/// Differs whenever a search might find something new: the revision, and how many demands cool and links flap.
type Stamp = (u64, usize, usize);

/// A search that is repeated as the state changes.
pub struct Chore {
    /// How long a change is left to settle.
    pub patience: Duration,
    seen: Option<Stamp>,
    /// How many more searches it takes to have looked at all of the state that was seen.
    rounds_left: usize,
    due: Option<Instant>,
    rested: Instant,
    seed: u64,
}

impl Chore {
    pub fn new(patience_secs: u64) -> Self {
        let patience = Duration::from_secs(patience_secs);
        Self { patience, seen: None, rounds_left: 0, due: None, rested: Instant::now(), seed: 0 }
    }

    pub fn is_due(&mut self, stamp: Stamp, rounds: usize) -> bool {
        if self.seen.replace(stamp) != Some(stamp) {
            self.rounds_left = rounds;
        }
        let now = Instant::now();
        self.rounds_left > 0 && now >= *self.due.get_or_insert(self.rested.max(now + self.patience))
    }

    /// Runs `search` with a new seed, and returns how long it took.
    pub fn run(&mut self, search: impl FnOnce(u64) -> Result<(), Refusal>) -> Duration {
        let began = Instant::now();
        // A search changes nothing until it submits a plan, so a fault in one need not end the thread.
        match catch_unwind(AssertUnwindSafe(|| search(self.seed))) {
            Ok(Ok(())) => {}
            Ok(Err(refusal)) => tracing::debug!(%refusal, "put off a search for migrations"),
            Err(_) => tracing::error!("a search for migrations panicked"),
        }
        let took = began.elapsed();
        self.rested = Instant::now() + REST * took.min(4 * LONGEST_SEARCH);
        (self.rounds_left, self.due, self.seed) = (self.rounds_left.saturating_sub(1), None, self.seed + 1);
        took
    }
}
