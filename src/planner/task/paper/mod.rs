//! The algorithms of Yang et al., and the two that they compare them with.

mod candidates;
mod capacities;
pub mod ctc_all;
pub mod exact;
pub mod random;
pub mod rrta;
mod sequential;
mod solver;
pub mod ssta;

/// The paper's K: how many paths there are between a source and a host.
const PATHS: usize = 10;
