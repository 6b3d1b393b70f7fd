//! How long a search may go on: for a time, or for an amount of work.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Stops a search from outside. The search still returns the best plan that it has.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Clone, Copy, Debug)]
enum Limit {
    Time { start: Instant, length: Duration },
    Work { total: u64 },
}

/// A unit of work is about a microsecond of search. Under a work budget a search never reads the
/// clock, so the same seed gives the same plan.
#[derive(Clone, Debug)]
pub struct Budget {
    limit: Limit,
    spent: u64,
    /// The work at which the limit is next looked at.
    next_look: u64,
    cancels: Vec<Cancel>,
}

impl Budget {
    const WORK_BETWEEN_LOOKS: u64 = 64;
    /// As good as no limit, and short enough that taking a share of it cannot overflow.
    const LONGEST: Duration = Duration::from_secs(1 << 32);

    pub fn time(length: Duration) -> Self {
        Self::new(Limit::Time { start: Instant::now(), length: length.min(Self::LONGEST) }, Vec::new())
    }

    pub fn work(total: u64) -> Self {
        Self::new(Limit::Work { total }, Vec::new())
    }

    fn new(limit: Limit, cancels: Vec<Cancel>) -> Self {
        Self { limit, spent: 0, next_look: 0, cancels }
    }

    /// The same budget, which `cancel` also ends.
    pub fn until(mut self, cancel: Cancel) -> Self {
        self.cancels.push(cancel);
        self
    }

    /// Counts work done, and says whether to go on. Cheap enough for an inner loop.
    #[inline]
    pub fn spend(&mut self, work: u64) -> bool {
        self.spent = self.spent.saturating_add(work);
        if self.spent < self.next_look {
            return true;
        }
        let go_on = !self.is_spent();
        if go_on {
            self.next_look = self.spent.saturating_add(Self::WORK_BETWEEN_LOOKS);
        }
        go_on
    }

    pub fn is_spent(&self) -> bool {
        self.fraction_spent() >= 1.0
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancels.iter().any(Cancel::is_cancelled)
    }

    /// From 0 to 1, for schedules such as a temperature.
    pub fn fraction_spent(&self) -> f64 {
        let (spent, total) = match self.limit {
            Limit::Time { start, length } => (start.elapsed().as_secs_f64(), length.as_secs_f64()),
            Limit::Work { total } => (self.spent as f64, total as f64),
        };
        if spent >= total || self.is_cancelled() { 1.0 } else { spent / total }
    }

    /// The limit to give an outside solver. Such a solver counts no work, so a work budget gives it none
    /// until the budget is spent.
    pub fn time_left(&self) -> Option<Duration> {
        match self.limit {
            _ if self.is_spent() => Some(Duration::ZERO),
            Limit::Time { start, length } => Some(length.saturating_sub(start.elapsed())),
            Limit::Work { .. } => None,
        }
    }

    /// What is left, in units of work, for choosing how large a step to attempt.
    pub fn work_left(&self) -> u64 {
        match self.limit {
            Limit::Work { total } if !self.is_cancelled() => total.saturating_sub(self.spent),
            _ => self.time_left().map_or(0, |left| u64::try_from(left.as_micros()).unwrap_or(u64::MAX)),
        }
    }

    pub fn is_repeatable(&self) -> bool {
        matches!(self.limit, Limit::Work { .. })
    }

    /// A share of what is left. Hand it to `absorb` afterwards.
    pub fn part(&self, share: f64) -> Self {
        let limit = match self.limit {
            Limit::Time { start, length } => Limit::Time {
                start: Instant::now(),
                length: length.saturating_sub(start.elapsed()).mul_f64(share),
            },
            Limit::Work { .. } => Limit::Work { total: (self.work_left() as f64 * share) as u64 },
        };
        Self::new(limit, self.cancels.clone())
    }

    /// A share of what is left, for a search that will not give it back. Work is counted as done at once.
    pub fn hand_over(&mut self, share: f64) -> Self {
        let part = self.part(share);
        self.spend(part.work_left());
        part
    }

    /// Counts the work that a part did.
    pub fn absorb(&mut self, part: &Budget) {
        self.spent = self.spent.saturating_add(part.spent);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_takes_its_share_of_what_is_left() {
        let mut budget = Budget::work(1000);
        budget.spend(200);
        let mut part = budget.part(0.5);
        assert!(part.spend(300) && !part.spend(100));
        budget.absorb(&part);
        assert_eq!(budget.work_left(), 400);
    }

    #[test]
    fn the_longest_time_can_be_shared_out() {
        assert!(!Budget::time(Duration::MAX).part(1.0).is_spent());
    }

    #[test]
    fn cancelling_ends_every_part() {
        let cancel = Cancel::default();
        let mut part = Budget::time(Duration::from_secs(3600)).until(cancel.clone()).part(0.5);
        cancel.cancel();
        assert!(!part.spend(1));
        assert_eq!(part.time_left(), Some(Duration::ZERO));
    }
}
