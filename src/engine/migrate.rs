//! Proposing and applying migrations. Plans are made and checked on a snapshot, off the writer.

use std::sync::Arc;
use std::time::Duration;

use super::writer::Writer;
use super::{Applied, Engine, Event, Migrate, Snapshot, unhurried};
use crate::migration::{self, Network, Terms};
use crate::model::{
    Element, Migration, MigrationPlan, Name, Pace, Phase, Progress, Refusal, RefusalKind, StepState, Topology,
};
use crate::planner::Budget;

/// A migration, and a revision at which it stood so.
pub type Migrated = (Arc<Migration>, u64);

/// All that planning a migration reads.
pub(super) struct View {
    pub snapshot: Snapshot,
    cautious: Option<Topology>,
    cooling: imbl::HashMap<Name, Duration>,
}

impl View {
    pub fn network(&self) -> Network<'_> {
        let Snapshot { revision, topology, policy, placements, ledger, .. } = &self.snapshot;
        let cautious = self.cautious.as_ref().unwrap_or(topology);
        Network {
            revision: *revision,
            topology,
            cautious,
            policy,
            placements,
            ledger,
            cooling: &self.cooling,
        }
    }
}

impl Engine {
    /// The terms on which the server itself proposes.
    pub fn migration_terms(&self) -> &Terms {
        &self.terms
    }

    /// Also returns the revision that the answer belongs to. After a dry run the migration's id is 0.
    pub fn propose_migration(
        &self,
        terms: &Terms,
        budget: Budget,
        dry_run: bool,
    ) -> Result<(Option<Arc<Migration>>, u64), Refusal> {
        let busy =
            || Refusal::new(RefusalKind::Unavailable, "", "another proposal is being sought; try again");
        let _one_search_at_a_time = self.proposing.try_lock().ok_or_else(busy)?;
        let view = self.writer.view()?;
        let plan = unhurried(|| migration::propose(view.network(), terms, budget.clone()));
        let revision = view.snapshot.revision;
        drop(view);
        match plan {
            Some(plan) if !dry_run && !budget.is_cancelled() => {
                self.writer.submit(plan).map(|(migration, revision)| (Some(migration), revision))
            }
            plan => {
                let unkept = |plan| Migration { id: 0, plan: Arc::new(plan), progress: Progress::default() };
                Ok((plan.map(unkept).map(Arc::new), revision))
            }
        }
    }

    /// Rehearses a plan on the latest state before its first step starts.
    pub fn apply_migration(&self, id: u64, pace: Pace) -> Result<Migrated, Refusal> {
        if let Ok(view) = self.writer.view()
            && let Some(migration) =
                view.snapshot.migrations.get(&id).filter(|m| m.progress.phase == Phase::Proposed)
            && let Some(note) = migration::recheck(view.network(), &migration.plan)
        {
            self.writer.migrate(id, Migrate::Supersede { id, note })?;
        }
        let (migration, revision) = self.migrate(id, Migrate::Apply { id, pace })?;
        let never_began = migration.progress.phase == Phase::Superseded && migration.progress.started == 0;
        if never_began { Err(migration.has_ended()) } else { Ok((migration, revision)) }
    }

    /// Refused, too, if the step turns out at the last moment to be unsafe and is rolled back.
    pub fn confirm_step(&self, id: u64, step: usize) -> Result<Migrated, Refusal> {
        let (migration, revision) = self.migrate(id, Migrate::Confirm { id, steps: vec![step] })?;
        let is_undone = migration.progress.state_of(step) == StepState::RolledBack;
        if is_undone { Err(migration.is_not_running(step)) } else { Ok((migration, revision)) }
    }

    /// Applies an event to the migration `id`.
    pub fn migrate(&self, id: u64, event: Migrate) -> Result<Migrated, Refusal> {
        self.writer.migrate(id, event).inspect(|_| self.wake_repair())
    }
}

impl Writer {
    /// Refused while a migration is under way, since a plan made then would be out of date at its next step.
    pub(super) fn view(&self) -> Result<View, Refusal> {
        let (cooling, mut held) =
            self.in_turn(|state, _| Ok((state.cooling().clone(), state.held_links())))?;
        let snapshot = self.feed.snapshot();
        if let Some(migration) = snapshot.migrations.values().find(|migration| migration.is_under_way()) {
            return Err(migration.is_in_the_way());
        }
        held.retain(|&link| snapshot.topology.exists(Element::Link(link)));
        let cautious = (!held.is_empty()).then(|| snapshot.topology.with_drained(held));
        Ok(View { snapshot, cautious, cooling })
    }

    /// Keeps a plan. Other VMs may have taken the ids of its new ones, so those are first given the next
    /// free ids, with an ever wider gap if VMs start faster than that can be done.
    pub(super) fn submit(&self, plan: MigrationPlan) -> Result<Migrated, Refusal> {
        let (mut plan, mut gap) = (Arc::new(plan), 0);
        loop {
            let first = self.in_turn(|state, _| Ok(state.ledger().next_vm_id().0))? + gap;
            if !plan.new_vms.is_empty() && plan.new_vms.start < first {
                migration::renumber_vms(Arc::make_mut(&mut plan), first);
            }
            match self.apply(&Event::Migration(Migrate::Propose(plan.clone()))) {
                Err(refusal) if refusal.kind == RefusalKind::Aborted && gap < 1 << 20 => gap = 16 * gap + 16,
                applied => return applied.and_then(|applied| self.as_of(&applied, applied.number)),
            }
        }
    }

    pub(super) fn migrate(&self, id: u64, event: Migrate) -> Result<Migrated, Refusal> {
        self.as_of(&self.apply(&Event::Migration(event))?, id)
    }

    /// A migration as an event left it.
    fn as_of(&self, applied: &Applied, id: u64) -> Result<Migrated, Refusal> {
        let deltas = applied.revision.iter().flat_map(|revision| &revision.migrations);
        if let Some(migration) = deltas.filter(|delta| delta.id == id).find_map(|delta| delta.after.clone()) {
            return Ok((migration, applied.number));
        }
        let snapshot = self.feed.snapshot();
        Ok((snapshot.migrations.get(&id).cloned().ok_or_else(|| Migration::unknown(id))?, snapshot.revision))
    }
}
