//! The live state, and what each event does to it. It is synchronous and knows no clock, thread or disk.

mod admit;
mod book;
mod coupled;
mod flaps;
mod migrations;
mod preempt;
mod rehearse;
mod remeasure;
mod repair;
mod reshape;
mod shed;
mod steps;
mod survey;
mod switch;
mod table;
mod waiting;

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Delta, Event, Revision, Snapshot};
use crate::ledger::Ledger;
use crate::model::{Element, Placement, Policy, Refusal, Topology, VmId};
use crate::planner::Context;
use book::Book;
use flaps::Flaps;
pub use rehearse::Aftermath;
pub use survey::Survey;
use table::{Slot, Table};
use waiting::{Waiting, Wake};

/// True when the writer is wanted for a failure.
pub type Interrupt<'a> = &'a (dyn Fn() -> bool + Sync);

/// Why an event left the state as it was.
#[derive(Debug)]
pub enum Stop {
    Refused(Refusal),
    /// It stepped aside for a failure, and may be tried again.
    Interrupted,
    /// It stepped aside for a failure, and keeps in its `Survey` what it has done.
    Paused,
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

pub struct State {
    revision: u64,
    topology: Arc<Topology>,
    policy: Arc<Policy>,
    ledger: Ledger,
    table: Table,
    waiting: Waiting,
    flaps: Flaps,
    book: Book,
    /// The VMs that ran at the last revision.
    vms: FxHashSet<VmId>,
    /// The elements that the event in hand has changed, and whether it changed the policy.
    touched: Vec<Element>,
    policy_changed: bool,
}

impl State {
    /// Takes up from a snapshot. Every demand that lacks something is due for repair.
    pub fn restore(snapshot: &Snapshot) -> Self {
        let mut state = Self {
            revision: snapshot.revision,
            topology: snapshot.topology.clone(),
            policy: snapshot.policy.clone(),
            ledger: Ledger::clone(&snapshot.ledger),
            table: Table::with_capacity(snapshot.placements.len()),
            waiting: Waiting::default(),
            flaps: Flaps::default(),
            book: Book::restore(snapshot.migrations.clone()),
            vms: snapshot.ledger.vms().map(|vm| vm.id).collect(),
            touched: Vec::new(),
            policy_changed: false,
        };
        for (id, placement) in &snapshot.placements {
            let slot = state.table.slot_for(id);
            state.table.set(slot, Some(placement.clone()));
            if placement.reason.is_some() {
                state.waiting.notice(slot);
            }
        }
        state.table.close_edits();
        state
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn topology(&self) -> &Arc<Topology> {
        &self.topology
    }

    pub fn policy(&self) -> &Arc<Policy> {
        &self.policy
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn placement(&self, id: &str) -> Option<&Arc<Placement>> {
        self.table.get(self.table.find(id)?)
    }

    /// Applies an event whole, or not at all. One that changes nothing makes no revision.
    pub fn apply(&mut self, event: &Event) -> Result<Option<Revision>, Refusal> {
        self.apply_unless(event, &mut None, &|| false).map_err(|stop| match stop {
            Stop::Refused(refusal) => refusal,
            Stop::Interrupted | Stop::Paused => unreachable!("nothing interrupts it"),
        })
    }

    /// As `apply`, but an event that takes long steps aside when `interrupt` says so. Give each try the same `paused`.
    pub fn apply_unless(
        &mut self,
        event: &Event,
        paused: &mut Option<Survey>,
        interrupt: Interrupt,
    ) -> Result<Option<Revision>, Stop> {
        let next_vm_id = self.ledger.next_vm_id();
        if let Err(stop) = self.handle(event, paused, interrupt) {
            self.roll_back(next_vm_id);
            return Err(stop);
        }
        Ok(self.commit())
    }

    /// Repairs until nothing is due, and returns the revisions made.
    pub fn settle(&mut self) -> Vec<Revision> {
        std::iter::from_fn(|| {
            self.has_repairs().then(|| self.repair_while(&mut |done| done < 256, &|| false).1)
        })
        .flatten()
        .collect()
    }

    fn handle(
        &mut self,
        event: &Event,
        paused: &mut Option<Survey>,
        interrupt: Interrupt,
    ) -> Result<(), Stop> {
        match event {
            Event::Topology(reshape) => self.reshape(reshape, paused, interrupt)?,
            Event::Failure(report) => self.fail(&report.resolve(&self.topology)?),
            Event::Recovery(report) => self.recover(&report.resolve(&self.topology)?),
            Event::Policy(policy) => self.set_policy(policy, paused, interrupt)?,
            Event::Put(demands) => self.put(demands, interrupt)?,
            Event::Commit { placements, retuned } => self.commit_planned(placements, retuned),
            Event::Remove(ids) => self.remove(ids),
            Event::Repair { attempts } => drop(self.repair(&mut |done| done < *attempts, &|| false)),
            Event::Migration(event) => self.migrate(event)?,
            Event::Tick(now) => {
                self.flaps.tick(*now);
                self.tick_migrations(*now);
            }
        }
        Ok(())
    }

    fn context(&self) -> Context<'_> {
        Context::new(&self.topology, &self.policy)
    }

    /// Gives a demand a new placement, as of the revision in hand.
    fn set(&mut self, slot: Slot, placement: Placement) {
        self.swap(slot, Some(Arc::new(Placement { revision: self.revision + 1, ..placement })));
    }

    /// The only way in which a placement comes to hold something else, so that the ledger always agrees with the table.
    fn swap(&mut self, slot: Slot, placement: Option<Arc<Placement>>) {
        self.ledger.exchange(self.table.get(slot).map(|old| &**old), placement.as_deref());
        self.table.set(slot, placement);
    }

    /// Only placements need undoing: a change to the topology or the policy cannot fail once begun.
    fn roll_back(&mut self, next_vm_id: VmId) {
        let edits = self.table.edits().to_vec();
        edits.iter().for_each(|(slot, _)| self.swap(*slot, None));
        edits.into_iter().for_each(|(slot, before)| self.swap(slot, before));
        self.table.close_edits();
        self.ledger.rewind_vm_ids(next_vm_id);
    }

    fn commit(&mut self) -> Option<Revision> {
        if self.policy_changed {
            self.book.supersede("the policy has changed", |_| true);
        }
        self.follow_migration();
        let mut revision = Revision::bare(self.revision + 1, self.topology.clone(), self.policy.clone());
        revision.elements = std::mem::take(&mut self.touched);
        revision.policy_changed = std::mem::take(&mut self.policy_changed);
        revision.migrations = self.book.close_edits();
        revision.placements.reserve(self.table.edits().len());
        for (slot, delta) in self.table.close_edits() {
            if delta.before.iter().chain(&delta.after).any(|placement| placement.reason.is_some()) {
                self.waiting.notice(slot);
            }
            if !self.vms.is_empty() || self.ledger.vms().next().is_some() {
                self.note_vms(&delta, &mut revision);
            }
            revision.placements.push(delta);
        }
        self.waiting.park_attempted(&self.table);
        if revision.placements.iter().any(makes_room) {
            self.waiting.wake(Wake::Room);
        }
        let changed = revision.policy_changed
            || !revision.elements.is_empty()
            || !revision.placements.is_empty()
            || !revision.migrations.is_empty();
        self.revision += u64::from(changed);
        changed.then_some(revision)
    }

    fn note_vms(&mut self, delta: &Delta, revision: &mut Revision) {
        for vm in
            delta.before.iter().chain(&delta.after).flat_map(|side| side.held()).flat_map(|route| route.vms())
        {
            match self.ledger.vm(vm.id) {
                Some(running) if self.vms.insert(vm.id) => revision.started_vms.push(running.clone()),
                None if self.vms.remove(&vm.id) => revision.stopped_vms.push(vm.id),
                _ => {}
            }
        }
    }
}

/// Whether a waiting demand might fit after this change, by free room or by preemption.
fn makes_room(Delta { before, after }: &Delta) -> bool {
    let (Some(before), Some(after)) = (before, after) else {
        return before.as_ref().is_some_and(|before| before.routes.is_some());
    };
    before.held().any(|route| !after.held().any(|kept| Arc::ptr_eq(kept, route) || kept == route))
        || (!Arc::ptr_eq(&before.demand, &after.demand) && after.demand.priority < before.demand.priority)
}
