//! The migrations that are kept, and the demands that they have lately moved.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::engine::MigrationDelta;
use crate::model::{Migration, Migrations, Name, Phase, Refusal};

const MOST_KEPT: usize = 32;

#[derive(Default)]
pub struct Book {
    all: Migrations,
    /// The one that is under way.
    active: Option<u64>,
    /// What the event in hand has changed, as it was.
    before: BTreeMap<u64, Option<Arc<Migration>>>,
    now: Duration,
    /// When each running step times out. It is set at the first tick that sees the step, so it is never
    /// early, and a restart gives the step its whole time again.
    pub deadlines: BTreeMap<usize, Duration>,
    /// The demands that have lately moved, and when each may move again.
    pub cooling: imbl::HashMap<Name, Duration>,
    thaws: BTreeMap<Duration, Vec<Name>>,
}

impl Book {
    pub fn restore(all: Migrations) -> Self {
        let active = all.values().find(|migration| migration.is_under_way()).map(|migration| migration.id);
        Self { all, active, ..Self::default() }
    }

    /// A copy to edit and `keep`.
    pub fn open(&self, id: u64) -> Result<Migration, Refusal> {
        self.all.get(&id).map(|migration| Migration::clone(migration)).ok_or_else(|| Migration::unknown(id))
    }

    pub fn keep(&mut self, migration: Migration) {
        let id = migration.id;
        if migration.is_under_way() {
            self.active = Some(id);
        } else if self.active == Some(id) {
            self.active = None;
        }
        if self.all.get(&id).is_none_or(|old| old.progress != migration.progress) {
            let old = self.all.insert(id, Arc::new(migration));
            self.before.entry(id).or_insert(old);
        }
    }

    pub fn under_way(&self) -> Option<&Arc<Migration>> {
        self.all.get(&self.active?)
    }

    pub fn cool(&mut self, demand: &Name, period: Duration) {
        if !period.is_zero() {
            self.cooling.insert(demand.clone(), self.now + period);
            self.thaws.entry(self.now + period).or_default().push(demand.clone());
        }
    }

    /// Ends the cool-downs that are over.
    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        for (end, demands) in self.thaws.extract_if(..=now, |_, _| true) {
            for demand in demands {
                if self.cooling.get(&demand) == Some(&end) {
                    self.cooling.remove(&demand);
                }
            }
        }
    }

    /// Ends a transaction, and returns what it changed.
    pub fn close_edits(&mut self) -> Vec<MigrationDelta> {
        let delta = |(id, before)| MigrationDelta { id, before, after: self.all.get(&id).cloned() };
        std::mem::take(&mut self.before).into_iter().map(delta).collect()
    }

    /// Supersedes the plans that have not run to their end and that `is_overtaken` picks.
    pub fn supersede(&mut self, note: &str, is_overtaken: impl Fn(&Migration) -> bool) {
        for (_, migration) in self.all.clone() {
            if migration.progress.is_open() && is_overtaken(&migration) {
                let mut migration = Migration::clone(&migration);
                migration.progress.end(Phase::Superseded, note.into());
                self.keep(migration);
            }
        }
    }

    /// Forgets one migration if the book is full.
    /// The server's own proposals that never ran go first, so that they do not crowd out what has happened.
    pub fn make_room(&mut self) {
        if self.all.len() < MOST_KEPT {
            return;
        }
        let worth = |migration: &&Arc<Migration>| {
            let is_news = migration.progress.started > 0 || !migration.plan.is_automatic;
            (migration.is_under_way(), migration.progress.is_open(), is_news, migration.id)
        };
        if let Some(id) = self.all.values().min_by_key(worth).map(|migration| migration.id) {
            let old = self.all.remove(&id);
            self.before.entry(id).or_insert(old);
        }
    }
}
