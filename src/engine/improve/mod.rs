//! Improve: the server looks for migrations by itself, and with auto-migrate also carries them out.

mod chore;
mod improver;
mod mover;

use std::sync::Arc;
use std::time::Duration;

use chore::Chore;
pub(super) use improver::Improver;
pub(super) use mover::Mover;

use super::{Migrate, Writer};
use crate::migration::{self, Terms};
use crate::model::{Migration, MigrationPlan, Migrations, Phase, Refusal};
use crate::planner::Budget;
use crate::planner::search::Cancel;

const LONGEST_SEARCH: Duration = Duration::from_millis(500);

#[derive(Clone, Debug, Default)]
pub struct Improvement {
    /// Apply and confirm every plan, rather than leave it to an orchestrator.
    pub auto_migrate: bool,
    pub terms: Terms,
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
