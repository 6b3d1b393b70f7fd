//! The algorithms of Yang et al., and the two that they compare them with.

mod candidates;
pub mod ctc_all;
pub mod exact;
pub mod random;
pub mod rrta;
mod sequential;
pub mod ssta;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::lp::{Solution, Unsolved};
use crate::planner::search::Budget;

/// The paper's K: how many paths there are between a source and a host.
const PATHS: usize = 10;

/// Waits for a solver no longer than the budget allows. The back ends read their clocks seldom and cannot be
/// cancelled, so one that is late is left to stop at its own limit.
fn await_solver(
    budget: &Budget,
    solve: impl FnOnce(Option<Duration>) -> Result<Solution, Unsolved> + Send + 'static,
) -> Result<Solution, Unsolved> {
    let gave_up = |why: &str| Err(Unsolved::GaveUp(why.into()));
    if budget.is_spent() {
        return gave_up("there was no time left");
    }
    // A little less than there is, so that its best answer so far arrives in time.
    let limit = budget.time_left().map(|left| left.mul_f64(0.9));
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(solve(limit)).is_ok());
    loop {
        match receiver.recv_timeout(Duration::from_millis(2)) {
            Ok(answer) => return answer,
            Err(RecvTimeoutError::Disconnected) => return gave_up("it failed"),
            Err(RecvTimeoutError::Timeout) if budget.is_spent() => return gave_up("the time ran out"),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}
