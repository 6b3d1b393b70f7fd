//! The hot paths, set up for `benches/`. It exists only under the feature `benches`, and is no part of the API.

use std::hint::black_box;

use crate::engine::{Event, Report, Snapshot, State};
use crate::ledger::Ledger;
use crate::model::{Placement, Scenario};
use crate::planner::{self, Budget, Context, Options, Prior, planner_for};
use crate::{generate, wire};

/// A placed metro network. Each method returns one step of its loop, to be called over and over.
pub struct Metro(Snapshot);

impl Metro {
    /// About eleven protected tasks for each site.
    pub fn new(sites: usize) -> Self {
        let recipe = format!("metro sites={sites} count={}", sites * 100 / 9);
        let scenario: Scenario =
            wire::read_scenario(&generate::scenario(&recipe).expect("a recipe")).expect("a scenario");
        let plan = planner::solve(&scenario, &Options::new(Budget::work(0))).expect("a plan");
        Self(Snapshot::of_plan(1, scenario, plan))
    }

    fn placements(&self) -> impl FnMut() -> std::sync::Arc<Placement> + use<> {
        let (all, mut index): (Vec<_>, usize) = (self.0.placements.values().cloned().collect(), 0);
        move || {
            index = (index + 7919) % all.len();
            all[index].clone()
        }
    }

    /// Releases and reserves one placement.
    pub fn ledger(&self) -> impl FnMut() + use<> {
        let (mut ledger, mut next) = (Ledger::clone(&self.0.ledger), self.placements());
        move || {
            let placement = next();
            ledger.exchange(Some(&placement), None);
            ledger.exchange(None, Some(&placement));
        }
    }

    /// Finds a disjoint pair for one task.
    pub fn disjoint_pair(&self) -> impl FnMut() + use<> {
        let (snapshot, mut ledger, mut next) =
            (self.0.clone(), Ledger::clone(&self.0.ledger), self.placements());
        move || {
            let (demand, cx) = (&next().demand, Context::new(&snapshot.topology, &snapshot.policy));
            black_box(planner_for(demand.kind()).place(&cx, &mut ledger, demand, Prior::New).is_ok());
        }
    }

    /// Encodes one placement for a reply.
    pub fn encode(&self) -> impl FnMut() + use<> {
        let (topology, mut next) = (self.0.topology.clone(), self.placements());
        move || black_box(wire::Encoder::default()).placement(1, &topology, &next())
    }

    /// Fails one link, repairs, recovers it, and repairs again.
    pub fn failure_and_recovery(&self) -> impl FnMut() + use<> {
        let (topology, mut state) = (&self.0.topology, State::restore(&self.0));
        let mut links = topology
            .links()
            .map(|id| topology.link(id).name.to_string())
            .collect::<Vec<_>>()
            .into_iter()
            .cycle()
            .step_by(7919);
        move || {
            let report = Report { links: links.next().into_iter().collect(), ..Report::default() };
            for event in [Event::Failure(report.clone()), Event::Recovery(report)] {
                black_box((state.apply(&event).is_ok(), state.settle()));
            }
        }
    }
}
