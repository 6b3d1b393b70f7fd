//! Safe, ordered steps from the placements of one revision to better ones.

mod rules;

pub use rules::{lapsed, why_not};
