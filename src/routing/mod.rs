//! Paths, over whichever links the caller allows.
//!
//! Every search here keeps to the rules for a new route: it avoids what is down, takes no drained link,
//! and passes through no stub. Searches stop as soon as they have their answer, so their cost follows
//! the distance to it and not the size of the network.

mod nearest;
mod pair;
mod ranked;
mod suurballe;
#[cfg(test)]
mod tests;
mod tree;

pub use nearest::{Reach, Stay, nearest, shortest};
pub use pair::{Query, Role, Room};
pub use ranked::{Ranked, k_shortest};
pub use tree::{Tree, explore, stop_if, tree};

/// Why a bounded search came back empty. Deadlines, risk groups, sharing and packing make such searches NP-hard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Miss {
    Impossible,
    GaveUp,
}
