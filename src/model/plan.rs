//! A whole problem, and a whole answer.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Demand, Kind, Placement, Policy, Topology, Vm};

#[derive(Clone, Debug, Default)]
pub struct Scenario {
    pub topology: Topology,
    pub demands: Vec<Arc<Demand>>,
    pub policy: Policy,
}

impl Scenario {
    /// The kinds that its demands are of.
    pub fn kinds(&self) -> Vec<Kind> {
        Kind::ALL
            .into_iter()
            .filter(|&kind| self.demands.iter().any(|demand| demand.kind() == kind))
            .collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// One for each demand, in the scenario's order.
    pub placements: Vec<Placement>,
    pub scores: Vec<Score>,
    /// VMs that hold no site. xhaul's own plans have none, but a plan from elsewhere may.
    pub idle_vms: Vec<Arc<Vm>>,
}

/// What a search has proved.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Bounds {
    /// No plan admits more.
    pub admitted: Option<usize>,
    /// No plan that admits as many does better.
    pub objective: Option<f64>,
    /// The proofs cover only the algorithm's candidate paths.
    pub over_candidates: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Score {
    pub kind: Kind,
    pub algorithm: String,
    pub offered: usize,
    pub admitted: usize,
    pub objective: f64,
    pub bounds: Bounds,
    pub elapsed: Duration,
    /// The kind's own measures.
    pub details: BTreeMap<String, f64>,
    pub notes: Vec<String>,
}

impl Score {
    /// How far above its bound the objective is, as a share of the objective.
    pub fn gap(&self) -> Option<f64> {
        let gap =
            |bound: f64| if self.objective > bound { (self.objective - bound) / self.objective } else { 0.0 };
        self.bounds.objective.map(gap)
    }
}
