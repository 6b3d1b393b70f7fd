//! The parts of a search that every kind shares.

mod anneal;
mod budget;
mod grain;
mod prices;
mod quality;
mod run;

pub use anneal::Annealer;
pub use budget::{Budget, Cancel};
pub use grain::grain;
pub use prices::Prices;
pub use quality::{Ranks, Shortfall};
pub use run::{Random, Run, Standing, side_by_side};
