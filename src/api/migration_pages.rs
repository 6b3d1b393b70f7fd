//! The pages of GetMigration, and the messages of WatchMigrations.

use std::collections::VecDeque;
use std::sync::Arc;

use super::STREAM_BYTES;
use super::paging::Room;
use super::watch::{Pages, Subject, pages};
use crate::engine::{Revision, Snapshot, Topic};
use crate::model::{Migration, Progress};
use crate::wire::{v1, write_migration, write_step, write_stuck};

/// The stuck demands and then the steps, less the first `offset` of them. A plan never changes, so that is all the token holds.
pub(super) fn page(migration: &Migration, offset: usize) -> v1::GetMigrationResponse {
    let (plan, mut room) = (&migration.plan, Room::new(0));
    let summary = room.holding(write_migration(migration));
    let stuck = room.fill(plan.stuck.iter().skip(offset).map(write_stuck));
    let steps = room.fill(
        (offset.saturating_sub(plan.stuck.len())..plan.steps.len()).map(|step| write_step(migration, step)),
    );
    let next = offset + stuck.len() + steps.len();
    let next_page_token =
        if next < plan.stuck.len() + plan.steps.len() { next.to_string() } else { String::new() };
    v1::GetMigrationResponse { migration: Some(summary), stuck, steps, next_page_token, revision: 0 }
}

pub(super) struct MigrationWatch;

/// A migration, with the steps to send.
type Update = (Arc<Migration>, std::vec::IntoIter<usize>);

impl Subject for MigrationWatch {
    type Message = v1::WatchMigrationsResponse;
    const TOPIC: Topic = Topic::Migrations;

    fn reset(&self, snapshot: Snapshot) -> Pages<Self::Message> {
        let update =
            |migration: &Arc<Migration>| (migration.clone(), migration.progress.running.clone().into_iter());
        messages(snapshot.revision, true, snapshot.migrations.values().map(update).collect(), Vec::new())
    }

    fn changes(&self, revision: Arc<Revision>) -> Pages<Self::Message> {
        let (mut updates, mut removed, unapplied) = (VecDeque::new(), Vec::new(), Progress::default());
        for delta in &revision.migrations {
            let earlier = delta.before.as_ref().map_or(&unapplied, |before| &before.progress);
            match &delta.after {
                Some(now) => {
                    updates.push_back((now.clone(), now.progress.steps_changed_since(earlier).into_iter()))
                }
                None => removed.push(delta.id),
            }
        }
        messages(revision.number, false, updates, removed)
    }
}

fn messages(
    revision: u64,
    reset: bool,
    mut updates: VecDeque<Update>,
    mut removed: Vec<u64>,
) -> Pages<v1::WatchMigrationsResponse> {
    pages(move |is_first| {
        let (mut room, mut changed) = (Room::of_bytes(STREAM_BYTES), Vec::new());
        while let Some((migration, steps)) = updates.front_mut().filter(|_| room.is_left()) {
            let written = room.fill(steps.by_ref().map(|step| write_step(migration, step)));
            changed.push(v1::MigrationUpdate {
                migration: Some(room.holding(write_migration(migration))),
                steps: written,
            });
            if steps.len() == 0 {
                updates.pop_front();
            }
        }
        let (partial, removed) = (!updates.is_empty(), std::mem::take(&mut removed));
        (
            v1::WatchMigrationsResponse { revision, reset: reset && is_first, partial, changed, removed },
            partial,
        )
    })
}
