//! Plans drains and carries out plans. It has a thread to itself, so that neither waits behind a long search.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Chore, Improvement, LONGEST_SEARCH, budget, proposed, review, submit};
use crate::engine::{Migrate, Snapshot, Writer};
use crate::migration::{self, Terms};
use crate::model::{Cause, Element, Migration, MigrationPlan, Migrations, Pace, Phase, Refusal, Topology};
use crate::planner::search::Cancel;

/// Few enough that a failure never waits long behind their confirmation.
const AUTOMATIC: Pace = Pace { parallel: 16, timeout: None, auto_confirm: true };

pub struct Mover {
    settings: Improvement,
    cancel: Cancel,
    drains: Chore,
    topology: Arc<Topology>,
    drained: Vec<Element>,
    /// A drain is fresh, or is being carried out plan by plan. It is looked at from this time on.
    urgent: Option<Instant>,
    last_search: Duration,
    logged: Migrations,
}

impl Mover {
    pub fn new(settings: Improvement, cancel: Cancel) -> Self {
        let (topology, drained, last_search, logged) = Default::default();
        Self { settings, cancel, drains: Chore::new(1), topology, drained, urgent: None, last_search, logged }
    }

    /// Returns whether there may be more to do at once.
    pub fn work(&mut self, writer: &Writer) -> bool {
        let Snapshot { revision, topology, migrations, .. } = writer.feed.snapshot();
        self.notice_drains(topology);
        self.log(&migrations);
        if let Some(migration) = migrations.values().find(|migration| migration.is_under_way()) {
            let (id, steps) = (migration.id, migration.progress.running.clone());
            return migration.progress.pace.auto_confirm
                && writer.migrate(id, Migrate::Confirm { id, steps }).is_ok();
        } else if let Some(next) =
            proposed(&migrations).min_by_key(|next| next.plan.cause).filter(|_| self.settings.auto_migrate)
        {
            return begin(writer, next).is_ok();
        }
        let covers_all = |plan: &MigrationPlan| {
            plan.cause == Cause::Drain
                && self.drained.iter().all(|&e| plan.topology.exists(e) && plan.topology.is_drained(e))
        };
        if self.drained.is_empty() || proposed(&migrations).any(|migration| covers_all(&migration.plan)) {
            return false;
        }
        let is_due = self.drains.is_due((revision, 0, 0), 1)
            | self.urgent.take_if(|at| *at <= Instant::now()).is_some();
        if is_due {
            self.search(writer, &migrations);
        }
        is_due
    }

    /// Done here because nothing that may block is done on the writer.
    fn log(&mut self, migrations: &Migrations) {
        for Migration { id, plan, progress } in migrations.values().map(Arc::as_ref) {
            if self.logged.get(id).is_none_or(|old| old.progress.phase != progress.phase) {
                let (state, note) = (progress.phase.name(), &progress.note);
                tracing::info!(id, cause = ?plan.cause, moves = plan.move_count, state, note, "migration");
                if !progress.is_open() {
                    metrics::counter!("xhaul_migrations_total", "outcome" => state).increment(1);
                }
            }
        }
        self.logged = migrations.clone();
    }

    fn notice_drains(&mut self, topology: Arc<Topology>) {
        let before = std::mem::replace(&mut self.topology, topology.clone());
        let is_drained =
            |topology: &Topology, element| topology.exists(element) && topology.is_drained(element);
        if before.differences(&topology).all(|e| is_drained(&before, e) == is_drained(&topology, e)) {
            return;
        }
        let drained: Vec<Element> = topology.drained().collect();
        if drained.iter().any(|element| self.drained.binary_search(element).is_err()) {
            // A plan that will wait for an operator can wait for the rest of what is being drained.
            let wait = if self.settings.auto_migrate { self.last_search } else { self.drains.patience };
            self.urgent.get_or_insert(Instant::now() + wait);
        }
        self.drained = drained;
    }

    fn search(&mut self, writer: &Writer, migrations: &Migrations) {
        let last = migrations.values().rev().find(|migration| migration.plan.cause == Cause::Drain);
        let is_news = |plan: &MigrationPlan| {
            let ids = |plan: &MigrationPlan| plan.stuck.iter().map(|(id, _)| id.clone()).collect::<Vec<_>>();
            !plan.steps.is_empty()
                || last
                    .is_none_or(|last| last.progress.phase != Phase::Blocked || ids(&last.plan) != ids(plan))
        };
        let mut has_steps = false;
        self.last_search = self.drains.run(|seed| {
            let terms = Terms { causes: vec![Cause::Drain], seed, ..self.settings.terms.clone() };
            let view = writer.view()?;
            let plan =
                migration::propose(view.network(), &terms, budget(writer, &self.cancel, LONGEST_SEARCH / 4));
            drop(view);
            has_steps = plan.as_ref().is_some_and(|plan| !plan.steps.is_empty());
            plan.filter(is_news).map_or(Ok(()), |plan| submit(writer, plan))
        });
        // Plans that are overtaken before they begin are no reason to hurry.
        let is_futile =
            last.is_some_and(|last| last.progress.phase == Phase::Superseded && last.progress.started == 0);
        self.urgent = (has_steps && self.settings.auto_migrate && !is_futile)
            .then(|| Instant::now() + self.last_search);
    }
}

/// Each step of a drain is worth taking on its own, so it goes as far as it can. Any other plan must hold as a whole.
fn begin(writer: &Writer, migration: &Migration) -> Result<(), Refusal> {
    if migration.plan.cause != Cause::Drain {
        review(writer, migration)?;
    }
    writer.migrate(migration.id, Migrate::Apply { id: migration.id, pace: AUTOMATIC }).map(drop)
}
