//! The whole state at one revision, for readers and planners.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Revision;
use crate::ledger::Ledger;
use crate::model::{
    Kind, Migration, Migrations, Name, Placement, Plan, Policy, Scenario, Status, Topology, VmId,
};
use crate::planner::{Served, planner_for};
use crate::verify::{Drained, Tally, verify};

/// Cheap to clone. It is built from published revisions, so taking one never involves the writer.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub revision: u64,
    pub topology: Arc<Topology>,
    pub policy: Arc<Policy>,
    pub placements: imbl::OrdMap<Name, Arc<Placement>>,
    pub ledger: Arc<Ledger>,
    /// How many placements there are of each kind and status.
    pub census: BTreeMap<(Kind, Status), usize>,
    pub migrations: Migrations,
    coupled: imbl::OrdSet<Name>,
}

impl Snapshot {
    pub fn new(
        revision: u64,
        topology: Topology,
        policy: Policy,
        placements: impl IntoIterator<Item = Arc<Placement>>,
    ) -> Self {
        let ledger = Arc::new(Ledger::new(&topology, &policy));
        let (topology, policy) = (Arc::new(topology), Arc::new(policy));
        let mut snapshot = Self {
            revision,
            topology,
            policy,
            ledger,
            placements: <_>::default(),
            census: [].into(),
            migrations: <_>::default(),
            coupled: <_>::default(),
        };
        for placement in placements {
            snapshot.set(&placement.demand.id, Some(&placement));
        }
        snapshot
    }

    /// The state in which a scenario runs by a plan.
    pub fn of_plan(revision: u64, scenario: Scenario, plan: Plan) -> Self {
        let placements =
            plan.placements.into_iter().map(|placement| Arc::new(Placement { revision, ..placement }));
        Self::new(revision, scenario.topology, scenario.policy, placements)
    }

    pub fn advance(&mut self, revision: &Revision) {
        self.revision = revision.number;
        self.topology = revision.topology.clone();
        self.policy = revision.policy.clone();
        if revision.policy_changed {
            Arc::make_mut(&mut self.ledger).set_all_limits(&self.topology, &self.policy);
        } else if !revision.elements.is_empty() {
            Arc::make_mut(&mut self.ledger).set_limits(
                &self.topology,
                &self.policy,
                revision.elements.iter().copied(),
            );
        }
        for delta in &revision.placements {
            self.set(delta.id(), delta.after.as_ref());
        }
        for delta in &revision.migrations {
            match &delta.after {
                Some(migration) => self.keep_migration(migration.clone()),
                None => drop(self.migrations.remove(&delta.id)),
            }
        }
    }

    /// Adds or replaces a migration. The reservations of its running steps belong to the placements.
    pub fn keep_migration(&mut self, migration: Arc<Migration>) {
        let end_of_its_vms = VmId(migration.plan.new_vms.end);
        if end_of_its_vms > self.ledger.next_vm_id() {
            Arc::make_mut(&mut self.ledger).skip_vm_ids_below(end_of_its_vms);
        }
        self.migrations.insert(migration.id, migration);
    }

    /// The running demands of coupled kinds.
    pub fn peers(&self) -> Vec<Served> {
        self.coupled.iter().filter_map(|id| Served::of(&self.placements[id])).collect()
    }

    /// The state as a scenario and a plan for it, in order of demand id.
    pub fn to_plan(&self) -> (Scenario, Plan) {
        let demands = self.placements.values().map(|placement| placement.demand.clone()).collect();
        let placements = self.placements.values().map(|placement| Placement::clone(placement)).collect();
        let scenario = Scenario {
            topology: Topology::clone(&self.topology),
            policy: Policy::clone(&self.policy),
            demands,
        };
        (scenario, Plan { placements, ..Plan::default() })
    }

    /// What the independent verifier makes of the state.
    pub fn verify(&self) -> Result<BTreeMap<Kind, Tally>, Vec<String>> {
        let (scenario, plan) = self.to_plan();
        verify(&scenario, &plan, Drained::Tolerated)
    }

    fn set(&mut self, id: &Name, after: Option<&Arc<Placement>>) {
        let before = match after {
            Some(placement) => self.placements.insert(id.clone(), placement.clone()),
            None => self.placements.remove(id),
        };
        Arc::make_mut(&mut self.ledger).exchange(before.as_deref(), after.map(|placement| &**placement));
        if let Some(placement) = before {
            self.census.entry((placement.demand.kind(), placement.status())).and_modify(|count| *count -= 1);
            self.coupled.remove(id);
        }
        if let Some(placement) = after {
            *self.census.entry((placement.demand.kind(), placement.status())).or_default() += 1;
            if planner_for(placement.demand.kind()).is_coupled() {
                self.coupled.insert(id.clone());
            }
        }
    }
}
