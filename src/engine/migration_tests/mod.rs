//! Migrations on the engine's state, with the verifier run after every event.

mod causes;
mod churn;
mod faults;

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Event, Migrate, Report, Snapshot, State};
use crate::migration::{self, Network, Terms};
use crate::model::{
    Cause, Change, Marks, Migration, MigrationPlan, Pace, Phase, Refusal, Scenario, Status, Step,
};
use crate::planner::Budget;
use crate::testing::scenario;
use crate::wire;

/// A state, and the snapshot that its revisions add up to.
struct Bench {
    state: State,
    snapshot: Snapshot,
    work: u64,
}

impl Bench {
    /// The scenario's network, without its demands.
    fn empty(scenario: &Scenario) -> Self {
        let snapshot = Snapshot::new(1, scenario.topology.clone(), scenario.policy.clone(), []);
        Self { state: State::restore(&snapshot), snapshot, work: 100_000 }
    }

    /// The demands arrive one at a time.
    fn running(scenario: &Scenario) -> Self {
        let mut bench = Self::empty(scenario);
        scenario.demands.iter().for_each(|demand| bench.quietly(&Event::Put(vec![demand.clone()])));
        bench
    }

    /// The source `s`, and hosts `h1`, `h2` and so on with these cores, each 1 ms further than the last.
    fn star(cores: &[f64]) -> Self {
        let host = |(cpu, i)| json!({"id": format!("h{i}"), "compute": {"cpu": cpu}});
        let link = |i| json!({"id": format!("l{i}"), "a": "s", "b": format!("h{i}"), "delay_ms": i});
        let nodes: Vec<_> = cores.iter().zip(1..).map(host).chain([json!({"id": "s"})]).collect();
        let links: Vec<_> = (1..=cores.len()).map(link).collect();
        Self::empty(&scenario(json!({"topology": {"nodes": nodes, "links": links}})))
    }

    /// Applies an event and repairs, without the verifier.
    fn quietly(&mut self, event: &Event) {
        let revision = self.state.apply(event).unwrap();
        revision.into_iter().chain(self.state.settle()).for_each(|revision| self.snapshot.advance(&revision));
    }

    fn apply(&mut self, event: Event) {
        self.quietly(&event);
        self.snapshot.verify().unwrap();
    }

    /// No migration event may take anything from a demand, or overbook anything.
    fn migrate(&mut self, event: Migrate) -> Result<(), Refusal> {
        if let Some(revision) = self.state.apply(&Event::Migration(event))? {
            for delta in &revision.placements {
                assert!(
                    delta.after.as_ref().unwrap().status() <= delta.before.as_ref().unwrap().status(),
                    "{delta:?}"
                );
            }
            self.snapshot.advance(&revision);
            self.snapshot.verify().unwrap();
        }
        Ok(())
    }

    fn put(&mut self, demand: Value) {
        let demands = wire::read_demands(&[serde_json::from_value(demand).unwrap()], &self.snapshot.topology);
        self.apply(Event::Put(demands.unwrap()));
    }

    fn remove(&mut self, id: &str) {
        self.apply(Event::Remove(vec![id.into()]));
    }

    fn fail(&mut self, name: &str) {
        self.apply(Event::Failure(self.report(name)));
    }

    fn recover(&mut self, name: &str) {
        self.apply(Event::Recovery(self.report(name)));
    }

    fn report(&self, name: &str) -> Report {
        match self.snapshot.topology.find_node(name) {
            Some(_) => Report { nodes: vec![name.into()], ..Report::default() },
            None => Report { links: vec![name.into()], ..Report::default() },
        }
    }

    fn set_drained(&mut self, name: &str, drained: bool) {
        let (topology, marks) = (&self.snapshot.topology, Marks { down: None, drained: Some(drained) });
        let change = match topology.find_node(name) {
            Some(node) => Change::PutNode(topology.node(node).clone(), marks),
            None => Change::PutLink(topology.link(topology.find_link(name).unwrap()).clone(), marks),
        };
        self.apply(vec![change].into());
    }

    fn tick(&mut self, seconds: u64) {
        self.apply(Event::Tick(Duration::from_secs(seconds)));
    }

    fn network(&self) -> Network<'_> {
        let Snapshot { revision, topology, policy, placements, ledger, .. } = &self.snapshot;
        let cooling = self.state.cooling();
        Network { revision: *revision, topology, cautious: topology, policy, placements, ledger, cooling }
    }

    fn plan_on(&self, terms: &Terms) -> Option<MigrationPlan> {
        migration::propose(self.network(), terms, Budget::work(self.work))
    }

    fn plan(&self) -> Option<MigrationPlan> {
        self.plan_on(&Terms::default())
    }

    fn begin(&mut self, plan: MigrationPlan, parallel: usize) -> u64 {
        self.migrate(Migrate::Propose(Arc::new(plan))).unwrap();
        let id = self.snapshot.revision;
        self.migrate(Migrate::Apply { id, pace: Pace { parallel, ..Pace::default() } }).unwrap();
        id
    }

    fn confirm(&mut self, id: u64, step: usize) -> Result<(), Refusal> {
        self.migrate(Migrate::Confirm { id, steps: vec![step] })
    }

    /// Confirms the latest running step each time, which is the order that a plan least expects.
    fn finish(&mut self, id: u64) -> Phase {
        while let Some(&step) = self.migration(id).progress.running.last() {
            self.confirm(id, step).unwrap();
        }
        self.apply(Event::Repair { attempts: 0 });
        self.migration(id).progress.phase
    }

    /// Carries out a plan, which must reach its end and deliver the objectives that it promised.
    fn carry_out(&mut self, plan: MigrationPlan, parallel: usize) -> Arc<MigrationPlan> {
        assert_eq!(migration::recheck(self.network(), &plan), None);
        let id = self.begin(plan, parallel);
        while let Some(&step) = self.migration(id).progress.running.last() {
            self.confirm(id, step).unwrap();
        }
        let (migration, tallies) = (self.migration(id), self.snapshot.verify().unwrap());
        assert!(
            matches!(migration.progress.phase, Phase::Completed | Phase::Blocked),
            "{}",
            migration.progress
        );
        for gain in &migration.plan.gains {
            let (promised, actual) = (gain.after, tallies[&gain.kind]);
            assert_eq!(promised.admitted, actual.admitted);
            assert!(
                (promised.objective - actual.objective).abs() <= 1e-3 * actual.objective,
                "{gain:?} {actual:?}"
            );
        }
        self.apply(Event::Repair { attempts: 0 });
        migration.plan.clone()
    }

    /// Carries out the next plan, which must have this cause.
    fn improve(&mut self, cause: Cause) -> Arc<MigrationPlan> {
        let plan = self.plan().expect("a plan");
        assert_eq!(plan.cause, cause);
        self.carry_out(plan, 1)
    }

    fn migration(&self, id: u64) -> Arc<Migration> {
        self.snapshot.migrations[&id].clone()
    }

    /// The hosts of the primary and the backup, such as "h1 h2".
    fn hosts(&self, id: &str) -> String {
        let hosts = self.snapshot.placements[id].running().flat_map(|route| route.hosts());
        hosts.map(|host| &*self.snapshot.topology.node(host).name).collect::<Vec<_>>().join(" ")
    }

    fn status(&self, id: &str) -> Status {
        self.snapshot.placements[id].status()
    }

    fn is_anything_reserved(&self) -> bool {
        self.snapshot.placements.values().any(|placement| placement.moving_to.is_some())
    }
}

/// A task from `s`, with any other fields of a demand in `more`.
fn task(id: &str, cpu: f64, more: Value) -> Value {
    let mut demand = json!({"id": id, "source": "s", "task": {"cpu": cpu, "memory_gb": 1, "rate_mbps": 10}});
    demand.as_object_mut().unwrap().extend(more.as_object().cloned().unwrap_or_default());
    demand
}

fn dedicated() -> Value {
    json!({"protection": "PROTECTION_DEDICATED"})
}

/// The demands of each step, such as "a b+c".
fn steps_of(plan: &MigrationPlan) -> String {
    let ids = |step: &Step| step.moves.iter().map(|each| &*each.demand.id).collect::<Vec<_>>().join("+");
    plan.steps.iter().map(ids).collect::<Vec<_>>().join(" ")
}
