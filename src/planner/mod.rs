//! Pure functions from a snapshot to a proposal.
//!
//! Each kind of demand is one folder that implements [`Planner`]. Nothing above this module asks
//! what kind a demand is.

mod algorithms;
mod base_station;
mod batch;
mod cell;
pub mod chain;
mod draft;
mod explain;
mod finish;
mod mixed;
mod notes;
mod offload;
pub mod search;
mod single;
mod task;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use algorithms::{AUTO, Algorithms};
pub use batch::{Batch, Options, Outcome, solve};
pub use search::Budget;
use search::Run;

use crate::ledger::Ledger;
use crate::model::{
    Bounds, Delay, Demand, Kind, Placement, Policy, Reason, Refusal, Route, Routes, Topology,
};

pub fn planner_for(kind: Kind) -> &'static dyn Planner {
    match kind {
        Kind::BaseStation => &base_station::BaseStations,
        Kind::Cell => &cell::Cells,
        Kind::Chain => &chain::Chains,
        Kind::Offload => &offload::Offloads,
        Kind::Task => &task::Tasks,
    }
}

/// All that a kind of demand supplies.
pub trait Planner: Sync {
    /// The names that `solve` takes. The first is `auto`.
    fn algorithms(&self) -> &'static [&'static str];

    /// Checks what follows the colon in a name such as `dpato:0.3`. `solve` is given the whole name.
    fn check_parameter(&self, algorithm: &str, _parameter: &str) -> Result<(), Refusal> {
        Err(algorithms::takes_no_parameter(algorithm))
    }

    /// Finds routes for one demand in the free capacity, or says what is in the way.
    ///
    /// This runs on the engine's writer, so it is quick, and its answer depends on its arguments alone.
    /// `ledger` holds nothing of this demand, and is left as it was found.
    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason>;

    /// Plans many demands together. It returns a valid proposal however little budget it is given.
    fn solve(&self, problem: &Problem, algorithm: &str, run: &mut Run) -> Result<Proposal, Refusal>;

    /// A running route's delay under a changed topology or policy, or `None` if the kind's rules
    /// no longer allow it. The caller sees to connectivity, capacity and the demand's own deadline.
    fn remeasure(&self, cx: &Context, demand: &Demand, route: &Route) -> Option<Delay>;

    /// The objective of `served`, which `ledger` holds.
    fn objective(&self, cx: &Context, ledger: &Ledger, served: &[Served]) -> f64;

    /// The kind's own measures of `served`, for `Score::details`.
    fn details(&self, _cx: &Context, _served: &[Served], _offered: usize) -> BTreeMap<String, f64> {
        BTreeMap::new()
    }

    /// Whether these routes give the demand all that it asked for.
    fn is_whole(&self, demand: &Demand, routes: &Routes) -> bool {
        routes.backup.is_some() || !demand.is_protected()
    }

    /// Whether a link's capacity enters into a route's delay, as it does through queueing.
    fn delay_depends_on_capacity(&self) -> bool {
        false
    }

    /// Whether demands of this kind affect each other outside the ledger, as devices on one band do.
    /// Only such a kind is given `Context::peers` and asked to `reconcile`.
    fn is_coupled(&self) -> bool {
        false
    }

    /// The least change, by index, that lets all of `served` run together. Usually none is needed.
    /// New routes hold what the old ones did. `None` turns a demand out, and the last go first.
    fn reconcile(&self, _cx: &Context, _served: &[Served]) -> Vec<(usize, Option<Routes>)> {
        Vec::new()
    }
}

/// The network that a planner works on.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub topology: &'a Topology,
    pub policy: &'a Policy,
    /// For a coupled kind: its other running demands, which keep their hosts and paths.
    pub peers: &'a [Served],
    /// True when `place` should return at once because a failure is waiting. Its answer is then thrown away,
    /// except for a protected demand, where it must still be valid or say that the search gave up.
    pub give_up: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> Context<'a> {
    pub fn new(topology: &'a Topology, policy: &'a Policy) -> Self {
        Self { topology, policy, peers: &[], give_up: &|| false }
    }
}

/// A demand with its routes.
#[derive(Clone, Debug, PartialEq)]
pub struct Served {
    pub demand: Arc<Demand>,
    pub routes: Routes,
}

impl Served {
    pub fn of(placement: &Placement) -> Option<Self> {
        Some(Self { routes: placement.routes.clone()?, demand: placement.demand.clone() })
    }
}

/// What a demand had before `place` was asked about it.
#[derive(Clone, Copy, Debug)]
pub enum Prior<'a> {
    /// It has never run. If it is protected, it needs both routes.
    New,
    /// It has lost all its routes, or is being moved off them. One route will do, though two are better.
    Lost,
    /// It runs on these routes with less than it asked for, and they fit in the ledger. Its hosts and
    /// paths must stay, even where drained. At worst `place` returns them unchanged, with the shortfall.
    Degraded(&'a Routes),
    /// Its owner changed it while it ran on these routes. Keep their hosts and paths where they still serve.
    /// If it is protected it needs both routes, unless it `was_degraded`.
    Changed { routes: &'a Routes, was_degraded: bool },
}

/// Routes that fit.
#[derive(Clone, Debug)]
pub struct Fit {
    pub routes: Routes,
    /// Why the demand has less than it asked for, if it does.
    pub shortfall: Option<Reason>,
    /// New routes for some of `Context::peers`, by index, which must take effect in the same revision.
    /// They fit in the ledger together with `routes`.
    pub retuned: Vec<(usize, Routes)>,
}

impl Fit {
    pub fn whole(routes: Routes) -> Self {
        Self { routes, shortfall: None, retuned: Vec::new() }
    }

    pub fn degraded(routes: Routes, shortfall: Reason) -> Self {
        Self { routes, shortfall: Some(shortfall), retuned: Vec::new() }
    }
}

/// Many demands of one kind, to be planned together.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub cx: Context<'a>,
    /// Holds everything on the network but `demands`.
    pub ledger: &'a Ledger,
    pub demands: &'a [Arc<Demand>],
    /// For each demand, routes to begin from. They are valid together. `auto` returns nothing worse,
    /// and leaves a demand on them where moving it gains nothing. Other algorithms may ignore them.
    pub start: &'a [Option<Routes>],
    pub aim: Aim,
}

impl Problem<'_> {
    /// Proofs know only the nodes and links that a new route may use, so they do not cover such a start.
    fn starts_on_drained(&self) -> bool {
        let mut started = self
            .demands
            .iter()
            .zip(self.start)
            .filter_map(|(demand, routes)| Some((demand, routes.as_ref()?)));
        started.any(|(demand, routes)| {
            routes.iter().any(|route| route.drained(self.cx.topology, demand).next().is_some())
        })
    }
}

/// What to seek once most are admitted and fewest are degraded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aim {
    /// The kind's objective.
    Objective,
    /// Hold as little as possible, because demands of another kind are still to be admitted.
    Frugality,
}

/// A planner's answer to a `Problem`.
#[derive(Clone, Debug, Default)]
pub struct Proposal {
    /// For each demand, in order. New VMs are numbered from `Ledger::next_vm_id`.
    pub routes: Vec<Option<Routes>>,
    /// As in `Fit`.
    pub retuned: Vec<(usize, Routes)>,
    /// Reasons for some of the unplaced, by index. `place` is asked about the others, which can be too slow for many.
    pub reasons: Vec<(usize, Reason)>,
    /// The objective bound is on `Planner::objective` of these demands.
    pub bounds: Bounds,
    /// Measures of the search itself, such as its iterations.
    pub details: BTreeMap<String, f64>,
    pub notes: Vec<String>,
}
