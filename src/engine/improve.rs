//! Improve: the server looks for migrations by itself, and with auto-migrate also carries them out.
//!
//! After each search it rests many times as long as the search took, so its cost stays a small share
//! of one core however large and busy the network is. Only a fresh drain cuts that short.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::writer::Writer;
use super::{Migrate, Snapshot, unhurried};
use crate::migration::{self, Terms, WINDOW};
use crate::model::{
    Cause, Element, Migration, MigrationPlan, Migrations, Pace, Phase, Refusal, Status, Topology,
};
use crate::planner::Budget;
use crate::planner::search::Cancel;

/// A search is followed by a rest this many times as long.
const REST: u32 = 50;
const LONGEST_SEARCH: Duration = Duration::from_millis(500);
/// Few enough that a failure never waits long behind their confirmation.
const AUTOMATIC: Pace = Pace { parallel: 16, timeout: None, auto_confirm: true };

#[derive(Clone, Debug, Default)]
pub struct Improvement {
    /// Apply and confirm every plan, rather than leave it to an orchestrator.
    pub auto_migrate: bool,
    pub terms: Terms,
}

/// Differs whenever a search might find something new: the revision, and how many demands cool and links flap.
type Stamp = (u64, usize, usize);

/// A search that is repeated as the state changes.
struct Chore {
    /// How long a change is left to settle.
    patience: Duration,
    seen: Option<Stamp>,
    /// How many more searches it takes to have looked at all of the state that was seen.
    rounds_left: usize,
    due: Option<Instant>,
    rested: Instant,
    seed: u64,
}

impl Chore {
    fn new(patience_secs: u64) -> Self {
        let patience = Duration::from_secs(patience_secs);
        Self { patience, seen: None, rounds_left: 0, due: None, rested: Instant::now(), seed: 0 }
    }

    fn is_due(&mut self, stamp: Stamp, rounds: usize) -> bool {
        if self.seen.replace(stamp) != Some(stamp) {
            self.rounds_left = rounds;
        }
        let now = Instant::now();
        self.rounds_left > 0 && now >= *self.due.get_or_insert(self.rested.max(now + self.patience))
    }

    /// Runs `search` with a new seed, and returns how long it took.
    fn run(&mut self, search: impl FnOnce(u64) -> Result<(), Refusal>) -> Duration {
        let began = Instant::now();
        // A search changes nothing until it submits a plan, so a fault in one need not end the thread.
        match catch_unwind(AssertUnwindSafe(|| search(self.seed))) {
            Ok(Ok(())) => {}
            Ok(Err(refusal)) => tracing::debug!(%refusal, "put off a search for migrations"),
            Err(_) => tracing::error!("a search for migrations panicked"),
        }
        let took = began.elapsed();
        self.rested = Instant::now() + REST * took.min(4 * LONGEST_SEARCH);
        (self.rounds_left, self.due, self.seed) = (self.rounds_left.saturating_sub(1), None, self.seed + 1);
        took
    }
}

/// Plans drains and carries out plans. It has a thread to itself, so that neither waits behind a long search.
pub(super) struct Mover {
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
        if Arc::ptr_eq(&topology, &self.topology) {
            return;
        }
        let drained: Vec<Element> = topology.drained().collect();
        if drained.iter().any(|element| self.drained.binary_search(element).is_err()) {
            // A plan that will wait for an operator can wait for the rest of what is being drained.
            let wait = if self.settings.auto_migrate { self.last_search } else { self.drains.patience };
            self.urgent.get_or_insert(Instant::now() + wait);
        }
        (self.topology, self.drained) = (topology, drained);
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

/// Looks for room and for improvements, and withdraws the proposals that events have overtaken.
pub(super) struct Improver {
    terms: Terms,
    cancel: Cancel,
    review: Chore,
    searches: [(Chore, &'static [Cause]); 2],
}

impl Improver {
    pub fn new(Improvement { auto_migrate, terms }: Improvement, cancel: Cancel) -> Self {
        let (room, gain) = if auto_migrate { (1, 5) } else { (10, 30) };
        let searches = [
            (Chore::new(room), &[Cause::Room][..]),
            (Chore::new(gain), &[Cause::Consolidation, Cause::LowerDelay][..]),
        ];
        Self { terms, cancel, review: Chore::new(1), searches }
    }

    pub fn work(&mut self, writer: &Writer) {
        let stamp = writer
            .in_turn(|state, _| Ok((state.revision(), state.cooling().len(), state.held_links().len())));
        let Snapshot { migrations, census, .. } = writer.feed.snapshot();
        let Some(stamp) =
            stamp.ok().filter(|_| !migrations.values().any(|migration| migration.is_under_way()))
        else {
            return;
        };
        if proposed(&migrations).next().is_some() && self.review.is_due(stamp, 1) {
            self.review.run(|_| proposed(&migrations).try_for_each(|migration| review(writer, migration)));
        }
        let is_lacking = census.iter().any(|(&(_, status), &count)| status != Status::Placed && count > 0);
        for (chore, causes) in &mut self.searches {
            let rounds = if causes[0] == Cause::Room {
                usize::from(is_lacking)
            } else {
                writer.feed.len().div_ceil(WINDOW)
            };
            if !proposed(&migrations).any(|migration| causes.contains(&migration.plan.cause))
                && chore.is_due(stamp, rounds)
            {
                chore.run(|seed| {
                    let (terms, view) =
                        (Terms { causes: causes.to_vec(), seed, ..self.terms.clone() }, writer.view()?);
                    let budget = budget(writer, &self.cancel, LONGEST_SEARCH / 25);
                    let plan = unhurried(move || migration::propose(view.network(), &terms, budget));
                    plan.map_or(Ok(()), |plan| submit(writer, plan))
                });
                return;
            }
        }
    }
}

/// A millisecond for each demand, within bounds.
fn budget(writer: &Writer, cancel: &Cancel, least: Duration) -> Budget {
    Budget::time(Duration::from_millis(writer.feed.len() as u64).clamp(least, LONGEST_SEARCH))
        .until(cancel.clone())
}

fn proposed(migrations: &Migrations) -> impl Iterator<Item = &Arc<Migration>> {
    migrations.values().filter(|migration| migration.progress.phase == Phase::Proposed)
}

fn submit(writer: &Writer, plan: MigrationPlan) -> Result<(), Refusal> {
    writer.submit(MigrationPlan { is_automatic: true, ..plan }).map(drop)
}

/// Supersedes a proposal that is no longer safe from its first step to its last.
fn review(writer: &Writer, migration: &Migration) -> Result<(), Refusal> {
    let (id, view) = (migration.id, writer.view()?);
    let note = migration::recheck(view.network(), &migration.plan);
    drop(view);
    note.map_or(Ok(()), |note| writer.migrate(id, Migrate::Supersede { id, note }).map(drop))
}

/// Each step of a drain is worth taking on its own, so it goes as far as it can. Any other plan must hold as a whole.
fn begin(writer: &Writer, migration: &Migration) -> Result<(), Refusal> {
    if migration.plan.cause != Cause::Drain {
        review(writer, migration)?;
    }
    writer.migrate(migration.id, Migrate::Apply { id: migration.id, pace: AUTOMATIC }).map(drop)
}
