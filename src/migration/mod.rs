//! Safe, ordered steps from the placements of one revision to better ones.
//!
//! Every search here works on a [`Rehearsal`], a copy of the ledger that accepts a step only if the old
//! and the new routes fit together. So whatever the searches try, the plan that is left is safe.

mod drain;
mod escape;
mod estimate;
mod improve;
mod order;
mod prune;
mod rehearsal;
mod replan;
mod reroute;
mod room;
mod rules;
mod summary;
mod vms;

use std::sync::Arc;
use std::time::Duration;

pub use estimate::{OVERHEAD, copy_seconds};
pub use replan::WINDOW;
pub use rules::{lapsed, recheck, why_not};
pub use vms::renumber_vms;

use crate::ledger::Ledger;
use crate::model::{Cause, MigrationPlan, Name, Placement, Policy, Topology};
use crate::planner::Budget;
use rehearsal::Rehearsal;

/// The most moves in one plan.
pub const MOST_MOVES: usize = 10_000;
/// The move budget of any plan but a drain's, unless another is given.
const USUAL_MOVES: usize = 1000;

/// One revision's state. No migration step is running in it.
#[derive(Clone, Copy)]
pub struct Network<'a> {
    pub revision: u64,
    pub topology: &'a Arc<Topology>,
    /// The same, with the links that flap drained.
    pub cautious: &'a Topology,
    pub policy: &'a Policy,
    pub placements: &'a imbl::OrdMap<Name, Arc<Placement>>,
    pub ledger: &'a Ledger,
    /// The demands that have lately moved. Only a drain moves them again.
    pub cooling: &'a imbl::HashMap<Name, Duration>,
}

/// What to look for, and what keeps it from churning.
#[derive(Clone, Debug)]
pub struct Terms {
    pub causes: Vec<Cause>,
    pub max_moves: Option<usize>,
    /// The share by which consolidation must lower an objective.
    pub min_gain: f64,
    pub cool_down: Duration,
    pub ignore_cool_down: bool,
    /// On a large network it also picks the part to look at: successive seeds sweep the whole.
    pub seed: u64,
}

impl Default for Terms {
    fn default() -> Self {
        Self {
            causes: Cause::ALL.into(),
            max_moves: None,
            min_gain: 0.01,
            cool_down: Duration::from_secs(300),
            ignore_cool_down: false,
            seed: 0,
        }
    }
}

/// A plan for the most urgent of the causes for which anything can be done. A drain that is wholly
/// stuck gives a plan without steps, unless another cause gives one with.
pub fn propose(network: Network, terms: &Terms, budget: Budget) -> Option<MigrationPlan> {
    let mut rehearsal = Rehearsal::new(network, terms, budget);
    let wants = |cause| terms.causes.contains(&cause);
    let improves = wants(Cause::Consolidation) || wants(Cause::LowerDelay);
    let mut stuck_drain = None;
    if wants(Cause::Drain) {
        (rehearsal.cause, rehearsal.max_moves) = (Cause::Drain, terms.max_moves.unwrap_or(MOST_MOVES));
        let left = drain::drain(&mut rehearsal);
        let plan = summary::plan(&rehearsal, left);
        if !plan.steps.is_empty() {
            return Some(plan);
        }
        stuck_drain = (plan.stuck_count > 0).then_some(plan);
    }
    (rehearsal.max_moves, rehearsal.is_cut_short) = (terms.max_moves.unwrap_or(USUAL_MOVES), false);
    if wants(Cause::Room) {
        rehearsal.cause = Cause::Room;
        rehearsal.within(if improves { 0.4 } else { 1.0 }, room::make_room);
    }
    if improves && rehearsal.steps.is_empty() {
        rehearsal.is_cut_short = false;
        improve::improve(&mut rehearsal);
    }
    if rehearsal.steps.is_empty() { stuck_drain } else { Some(summary::plan(&rehearsal, <_>::default())) }
}
