//! Plans a batch of demands of any kinds.

use std::sync::Arc;

use super::draft::Draft;
use super::{Aim, Algorithms, Budget, Served, mixed};
use crate::ledger::Ledger;
use crate::model::{Demand, Placement, Plan, Policy, Refusal, Routes, Scenario, Score, Topology};

#[derive(Clone)]
pub struct Options<'a> {
    pub algorithms: Algorithms,
    pub budget: Budget,
    pub seed: u64,
    /// Told of the best plan so far, perhaps from several threads.
    pub progress: &'a (dyn Fn(Score) + Sync),
}

impl Options<'_> {
    pub fn new(budget: Budget) -> Self {
        Self { algorithms: Algorithms::default(), budget, seed: 0, progress: &|_| {} }
    }
}

/// Demands to plan, on a network that may carry others.
#[derive(Clone)]
pub struct Batch<'a> {
    pub topology: &'a Topology,
    pub policy: &'a Policy,
    /// Holds everything on the network but `demands`.
    pub ledger: Ledger,
    /// The running demands of coupled kinds that are not in the batch.
    pub peers: Vec<Served>,
    pub demands: &'a [Arc<Demand>],
    /// As `Problem::start`, or empty to begin from nothing.
    pub start: Vec<Option<Routes>>,
}

pub struct Outcome {
    pub plan: Plan,
    /// The peers whose routes changed to admit the batch.
    pub retuned: Vec<Served>,
}

/// Plans a whole scenario on an empty network.
pub fn solve(scenario: &Scenario, options: &Options) -> Result<Plan, Refusal> {
    Ok(Batch::of(scenario).solve(options)?.plan)
}

impl<'a> Batch<'a> {
    /// All of a scenario's demands, on an empty network.
    pub fn of(scenario: &'a Scenario) -> Self {
        let Scenario { topology, policy, demands } = scenario;
        let ledger = Ledger::new(topology, policy);
        Self { topology, policy, ledger, peers: Vec::new(), demands, start: Vec::new() }
    }

    pub fn solve(self, options: &Options) -> Result<Outcome, Refusal> {
        let peers_before = self.peers.clone();
        let mut draft = Draft::new(self, options);
        match draft.kinds()[..] {
            [kind] => {
                let members = draft.members(kind).to_vec();
                draft.plan(kind, &members, Aim::Objective, options.budget.part(1.0))?
            }
            _ => mixed::plan(&mut draft, options.budget.clone())?,
        }
        let reasons = draft.finish();
        let scores = draft.kinds().into_iter().map(|kind| draft.score(kind)).collect();
        let placement = |((demand, routes), reason): ((&Arc<Demand>, Option<Routes>), _)| Placement {
            demand: demand.clone(),
            has_run: routes.is_some(),
            routes,
            reason,
            moving_to: None,
            revision: 0,
        };
        let Batch { demands, start: routes, peers, .. } = draft.batch;
        let placements = demands.iter().zip(routes).zip(reasons).map(placement).collect();
        let retuned = peers.into_iter().zip(peers_before).filter(|(now, before)| now.routes != before.routes);
        Ok(Outcome {
            plan: Plan { placements, scores, idle_vms: Vec::new() },
            retuned: retuned.map(|(now, _)| now).collect(),
        })
    }
}
