//! What clients and the clock do to migrations.

use std::sync::Arc;
use std::time::Duration;

use super::State;
use crate::engine::Migrate;
use crate::migration::lapsed;
use crate::model::{
    LinkId, Migration, MigrationPlan, Name, Pace, Phase, Progress, Refusal, RefusalKind, StepState, VmId,
};

impl State {
    /// The demands that have lately moved.
    pub fn cooling(&self) -> &imbl::HashMap<Name, Duration> {
        &self.book.cooling
    }

    /// The links that are held back from new routes because they flap.
    pub fn held_links(&self) -> Vec<LinkId> {
        self.flaps.held().collect()
    }

    /// Every refusal here comes before the first change.
    pub(super) fn migrate(&mut self, event: &Migrate) -> Result<(), Refusal> {
        let migration = match event {
            Migrate::Propose(plan) => self.propose(plan)?,
            Migrate::Apply { id, pace } => self.begin(self.book.open(*id)?, *pace)?,
            Migrate::Confirm { id, steps } => self.confirm(self.book.open(*id)?, steps)?,
            Migrate::Fail { id, step, reason } => {
                let mut migration = self.book.open(*id)?;
                if is_running(&migration, *step, StepState::RolledBack)? {
                    let reason = if reason.is_empty() { "no reason was given" } else { reason };
                    self.fail_step(&mut migration, *step, format!("step {} failed: {reason}", step + 1));
                }
                migration
            }
            Migrate::Cancel { id } => self.cancel(self.book.open(*id)?)?,
            Migrate::Supersede { id, note } => {
                self.book.supersede(note, |old| old.id == *id && old.progress.phase == Phase::Proposed);
                return Ok(());
            }
        };
        self.book.keep(migration);
        Ok(())
    }

    /// Ends cool-downs, and rolls back the steps that nobody has confirmed in time.
    pub(super) fn tick_migrations(&mut self, now: Duration) {
        self.book.tick(now);
        let Some(mut migration) = self.book.under_way().map(|migration| Migration::clone(migration)) else {
            return;
        };
        for step in migration.progress.running.clone() {
            let timeout = migration.progress.pace.timeout_of(&migration.plan.steps[step]);
            if *self.book.deadlines.entry(step).or_insert(now + timeout) <= now {
                let note = format!("step {} was not confirmed within {timeout:?}", step + 1);
                self.fail_step(&mut migration, step, note);
            }
        }
        self.book.keep(migration);
    }

    fn propose(&mut self, plan: &Arc<MigrationPlan>) -> Result<Migration, Refusal> {
        if !plan.new_vms.is_empty() && plan.new_vms.start < self.ledger.next_vm_id().0 {
            let message = "VMs kept starting while the plan was being made; propose again";
            return Err(Refusal::new(RefusalKind::Aborted, "", message));
        }
        self.ledger.skip_vm_ids_below(VmId(plan.new_vms.end));
        let id = self.revision + 1;
        self.book.supersede(&format!("migration {id} replaces it"), |old| {
            old.progress.phase == Phase::Proposed && old.plan.is_automatic && old.plan.cause == plan.cause
        });
        self.book.make_room();
        let mut migration = Migration { id, plan: plan.clone(), progress: Progress::default() };
        if plan.steps.is_empty() {
            migration.finish();
        }
        Ok(migration)
    }

    fn begin(&mut self, mut migration: Migration, pace: Pace) -> Result<Migration, Refusal> {
        match (migration.progress.phase, self.book.under_way()) {
            (Phase::Running | Phase::Completed | Phase::Blocked, _) => {}
            (Phase::Proposed, None) => {
                (migration.progress.phase, migration.progress.pace) = (Phase::Running, pace);
                self.advance(&mut migration);
            }
            (Phase::Proposed, Some(other)) => return Err(other.is_in_the_way()),
            _ => return Err(migration.has_ended()),
        }
        Ok(migration)
    }

    fn confirm(&mut self, mut migration: Migration, steps: &[usize]) -> Result<Migration, Refusal> {
        steps.iter().try_for_each(|&step| is_running(&migration, step, StepState::Done).map(drop))?;
        for &step in steps {
            // Finishing one step can overtake another.
            self.drop_overtaken_steps(&mut migration);
            if migration.progress.running.contains(&step) {
                self.finish_step(&mut migration, step);
            }
        }
        self.advance(&mut migration);
        Ok(migration)
    }

    fn cancel(&mut self, mut migration: Migration) -> Result<Migration, Refusal> {
        if matches!(migration.progress.phase, Phase::Completed | Phase::Blocked) {
            return Err(migration.has_ended());
        }
        for step in migration.progress.running.clone() {
            self.undo_step(&mut migration, step);
        }
        migration.progress.end(Phase::Cancelled, String::new());
        Ok(migration)
    }

    /// Its demands cool down, so that the same step is not proposed again at once.
    fn fail_step(&mut self, migration: &mut Migration, step: usize, note: String) {
        self.undo_step(migration, step);
        for each in &migration.plan.steps[step].moves {
            self.book.cool(&each.demand.id, migration.plan.cool_down);
        }
        migration.progress.end(Phase::Failed, note);
    }

    /// Brings the migration that is under way into line with what the event in hand has done to placements.
    pub(super) fn follow_migration(&mut self) {
        let Some(migration) = self.book.under_way() else { return };
        if migration.progress.running.iter().all(|&step| self.is_reserved(&migration.plan.steps[step])) {
            return;
        }
        let mut migration = Migration::clone(migration);
        self.drop_overtaken_steps(&mut migration);
        self.advance(&mut migration);
        self.book.keep(migration);
    }

    /// Starts as many steps as may run, in order.
    fn advance(&mut self, migration: &mut Migration) {
        if let Some(note) = lapsed(&migration.plan, &self.topology).filter(|_| migration.has_pending_steps())
        {
            migration.progress.end(Phase::Superseded, note);
        }
        while migration.progress.phase == Phase::Running
            && migration.has_pending_steps()
            && migration.progress.running.len() < migration.progress.pace.parallel
        {
            if let Err(why) = self.start_step(migration) {
                // It may only need what a running step has yet to release.
                if migration.progress.running.is_empty() {
                    let note = format!("step {} cannot start: {why}", migration.progress.started + 1);
                    migration.progress.end(Phase::Superseded, note);
                }
                return;
            }
        }
        if !migration.has_pending_steps() && migration.progress.running.is_empty() {
            migration.finish();
        }
    }
}

/// Whether a step is running. It is a refusal if the step is neither that nor already as `wanted`.
fn is_running(migration: &Migration, step: usize, wanted: StepState) -> Result<bool, Refusal> {
    let (number, count) = (step + 1, migration.plan.steps.len());
    if step >= count {
        let message = format!("there is no step {number}; this migration has {count}");
        return Err(Refusal::new(RefusalKind::NotFound, "step", message));
    }
    match migration.progress.state_of(step) {
        StepState::Running => Ok(true),
        state if state == wanted || state == StepState::Skipped => Ok(false),
        _ => Err(migration.is_not_running(step)),
    }
}
