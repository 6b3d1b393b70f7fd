//! What any kind's algorithm says when it declines a batch, or stops short of what it set out to do.

use std::fmt::Display;

use super::Problem;
use crate::model::{Demand, Refusal, RefusalKind};

/// `what` is the criterion that is still open.
pub fn unproven(what: &str) -> String {
    format!("unproven: the search stopped before it had settled {what}")
}

/// `what` names the demands, in the plural.
pub fn untried(count: usize, what: &str) -> String {
    format!("the time ran out with {count} {what} untried")
}

/// The refusal of a batch that `needs` more of `what` than an algorithm holds.
pub fn too_large(algorithm: &str, limit: usize, what: &str, needs: impl Display) -> Refusal {
    let message = format!("{algorithm} holds at most {limit} {what}, and this batch needs {needs}; use auto");
    Refusal::new(RefusalKind::OverLimit, "algorithms", message)
}

/// Refuses a batch in which some demand has an option that an algorithm does not model. `remedy` follows its id.
pub fn refuse_any(
    problem: &Problem,
    unsupported: impl Fn(&Demand) -> bool,
    remedy: &str,
) -> Result<(), Refusal> {
    match problem.demands.iter().find(|demand| unsupported(demand)) {
        Some(demand) => {
            Err(Refusal::invalid("algorithms", format!("{} {:?} {remedy}", demand.kind(), demand.id)))
        }
        None => Ok(()),
    }
}
