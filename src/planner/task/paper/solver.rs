//! Runs a linear or integer solver on a thread of its own, so that a search can stop waiting for it.
//!
//! The back ends read their clocks seldom and cannot be cancelled. One that is late, or whose search is
//! cancelled, is abandoned to stop at its own limit.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;

use crate::lp::{Solution, Unsolved};
use crate::planner::search::Budget;

/// While this many abandoned solvers are still running, no other starts.
const MOST_ABANDONED: usize = 4;
const BETWEEN_LOOKS: Duration = Duration::from_millis(2);

/// One for the process, whose cores and memory the abandoned solvers hold.
pub static SOLVERS: Solvers = Solvers::new();

pub struct Solvers {
    abandoned: Mutex<Vec<JoinHandle<()>>>,
}

impl Solvers {
    const fn new() -> Self {
        Self { abandoned: Mutex::new(Vec::new()) }
    }

    /// Gives `solve` its time limit, and waits for it no longer than the budget allows.
    pub fn run(
        &self,
        budget: &Budget,
        solve: impl FnOnce(Option<Duration>) -> Result<Solution, Unsolved> + Send + 'static,
    ) -> Result<Solution, Unsolved> {
        let gave_up = |why: &str| Err(Unsolved::GaveUp(why.into()));
        while self.are_too_many() && !budget.is_spent() {
            thread::sleep(BETWEEN_LOOKS);
        }
        if budget.is_spent() {
            return gave_up("there was no time left");
        }
        // A little less than there is, so that its best answer so far arrives in time.
        let limit = budget.time_left().map(|left| left.mul_f64(0.9));
        let (sender, receiver) = mpsc::channel();
        let solver = thread::spawn(move || _ = sender.send(solve(limit)));
        loop {
            match receiver.recv_timeout(BETWEEN_LOOKS) {
                Ok(answer) => return answer,
                Err(RecvTimeoutError::Disconnected) => return gave_up("it failed"),
                Err(RecvTimeoutError::Timeout) if budget.is_spent() => {
                    self.abandoned.lock().push(solver);
                    return gave_up("the time ran out");
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }

    fn are_too_many(&self) -> bool {
        let mut abandoned = self.abandoned.lock();
        abandoned.retain(|solver| !solver.is_finished());
        abandoned.len() >= MOST_ABANDONED
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planner::search::Cancel;

    /// Cancels a search whose solver then runs on, until what this returns is dropped.
    fn abandon_one(solvers: &Solvers) -> mpsc::Sender<()> {
        let (cancel, (hold, held)) = (Cancel::default(), mpsc::channel());
        let answer = solvers.run(&Budget::work(1).until(cancel.clone()), move |_| {
            cancel.cancel();
            _ = held.recv();
            Err(Unsolved::Infeasible)
        });
        assert_eq!(answer.unwrap_err(), Unsolved::GaveUp("the time ran out".into()));
        hold
    }

    #[test]
    fn abandoned_solvers_do_not_pile_up() {
        let solvers = Solvers::new();
        let mut holds: Vec<_> = (0..MOST_ABANDONED).map(|_| abandon_one(&solvers)).collect();
        let answer = |budget| solvers.run(&budget, |_| Err(Unsolved::Infeasible)).unwrap_err();

        let never_started = Unsolved::GaveUp("there was no time left".into());
        assert_eq!(answer(Budget::time(10 * BETWEEN_LOOKS)), never_started);
        holds.pop();
        assert_eq!(answer(Budget::work(1)), Unsolved::Infeasible);
    }
}
