//! What readers see. The writer publishes each revision here, and no reader ever touches the writer's state.

use std::collections::VecDeque;
use std::sync::Arc;

use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::bell::{Bell, Listener};
use super::directory::Directory;
use super::{Revision, Snapshot};
use crate::model::Placement;

/// What a watch follows. Each has its own history, so that a storm in one does not reset the watchers of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Placements,
    Topology,
    Migrations,
}

impl Topic {
    const ALL: [Topic; 3] = [Self::Placements, Self::Topology, Self::Migrations];

    /// How many changes a revision has under this topic.
    fn changes(self, revision: &Revision) -> usize {
        match self {
            Self::Placements => revision.placements.len(),
            Self::Topology => revision.elements.len(),
            // A new plan weighs as much as its steps, which the history keeps alive.
            Self::Migrations => {
                let new = revision.migrations.iter().filter(|delta| delta.before.is_none());
                let steps = new.flat_map(|delta| &delta.after).map(|migration| migration.plan.steps.len());
                revision.migrations.len() + steps.sum::<usize>()
            }
        }
    }
}

/// A history holds whole revisions, so a failure that is kept for the topology's sake also keeps every placement
/// that it changed. All of its changes count.
fn weight(revision: &Revision) -> usize {
    Topic::ALL.into_iter().map(|topic| topic.changes(revision)).sum()
}

/// How much is kept of each topic for watchers that resume or fall behind.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    pub revisions: usize,
    pub changes: usize,
}

impl Default for Retention {
    fn default() -> Self {
        Self { revisions: 8192, changes: 65_536 }
    }
}

/// What a watcher is to be sent next.
pub enum Next {
    /// It has everything up to this revision.
    UpToDate(u64),
    Revision(Arc<Revision>),
    /// What it is missing is no longer held.
    Reset,
}

struct History {
    revisions: VecDeque<Arc<Revision>>,
    changes: usize,
    /// Every revision of the topic above this one is held.
    complete_after: u64,
}

struct Log {
    latest: u64,
    histories: [History; Topic::ALL.len()],
    /// Published, and not yet applied to the replica.
    backlog: Vec<Arc<Revision>>,
    /// Fallen out of a history. Freeing them is left to housekeeping, so that a switch does not pay for it.
    expired: Vec<Arc<Revision>>,
}

pub struct Feed {
    head: ArcSwap<Revision>,
    /// Written only under the lock of `log`.
    directory: Directory,
    log: Mutex<Log>,
    replica: Mutex<Snapshot>,
    retention: Retention,
    bells: [Bell; Topic::ALL.len()],
}

impl Feed {
    pub fn new(snapshot: Snapshot, retention: Retention) -> Self {
        let latest = snapshot.revision;
        let histories =
            Topic::ALL.map(|_| History { revisions: VecDeque::new(), changes: 0, complete_after: latest });
        Self {
            head: ArcSwap::from_pointee(Revision::bare(
                latest,
                snapshot.topology.clone(),
                snapshot.policy.clone(),
            )),
            directory: Directory::new(&snapshot),
            log: Mutex::new(Log { latest, histories, backlog: Vec::new(), expired: Vec::new() }),
            replica: Mutex::new(snapshot),
            retention,
            bells: <_>::default(),
        }
    }

    /// Called by the writer alone, in order.
    pub(super) fn publish(&self, revision: &Arc<Revision>) {
        let mut log = self.log.lock();
        // The head goes first, so that it can name every element of whatever a point read finds.
        self.head.store(revision.clone());
        self.directory.advance(revision);
        let Log { latest, histories, backlog, expired } = &mut *log;
        *latest = revision.number;
        backlog.push(revision.clone());
        let topics = Topic::ALL.into_iter().filter(|topic| topic.changes(revision) > 0);
        for topic in topics.clone() {
            let history = &mut histories[topic as usize];
            history.revisions.push_back(revision.clone());
            history.changes += weight(revision);
            while history.revisions.len() > self.retention.revisions
                || (history.changes > self.retention.changes && history.revisions.len() > 1)
            {
                let Some(oldest) = history.revisions.pop_front() else { break };
                history.changes -= weight(&oldest);
                history.complete_after = oldest.number;
                expired.push(oldest);
            }
        }
        drop(log);
        topics.for_each(|topic| self.bells[topic as usize].ring());
    }

    /// The latest revision, for its number, topology and policy.
    pub fn head(&self) -> Arc<Revision> {
        self.head.load_full()
    }

    /// The latest placements of some demands, and a revision whose topology names everything in them.
    pub fn get<'a>(
        &self,
        ids: impl Iterator<Item = &'a str> + Clone,
    ) -> (Vec<Option<Arc<Placement>>>, Arc<Revision>) {
        loop {
            let reused = self.head.load().topology.reused_link_ids();
            let placements = ids.clone().map(|id| self.directory.get(id)).collect();
            let head = self.head();
            if head.topology.reused_link_ids() == reused {
                return (placements, head);
            }
        }
    }

    pub fn len(&self) -> usize {
        self.directory.len()
    }

    /// The whole state at the latest revision.
    pub fn snapshot(&self) -> Snapshot {
        let mut replica = self.replica.lock();
        let backlog = std::mem::take(&mut self.log.lock().backlog);
        backlog.iter().for_each(|revision| replica.advance(revision));
        replica.clone()
    }

    /// Hears of each new revision of the topic.
    pub fn listen(&self, topic: Topic) -> Listener {
        self.bells[topic as usize].listen()
    }

    /// Whether some watcher of placements has been woken for the latest revision, and has yet to send it.
    pub(super) fn is_announcing(&self) -> bool {
        self.bells[Topic::Placements as usize].is_unanswered()
    }

    pub fn next_after(&self, topic: Topic, revision: u64) -> Next {
        let log = self.log.lock();
        let History { revisions, complete_after, .. } = &log.histories[topic as usize];
        if !(*complete_after..=log.latest).contains(&revision) {
            return Next::Reset;
        }
        let next = revisions.get(revisions.partition_point(|held| held.number <= revision));
        next.map_or(Next::UpToDate(log.latest), |next| Next::Revision(next.clone()))
    }

    /// Keeps the replica and the directory close behind, and frees expired revisions.
    pub(super) fn tidy(&self) {
        self.snapshot();
        let mut log = self.log.lock();
        self.directory.file_top();
        let expired = std::mem::take(&mut log.expired);
        drop(log);
        drop(expired);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::State;
    use crate::engine::testing::{failure_of, small_metro};

    #[test]
    fn the_topologys_history_counts_the_placements_that_it_keeps_alive() {
        let snapshot = small_metro();
        let mut state = State::restore(&snapshot);
        let feed = Feed::new(snapshot, Retention { revisions: 100, changes: 10 });
        for node in ["hub0.0", "hub0.2"] {
            feed.publish(&Arc::new(state.apply(&failure_of(node)).unwrap().unwrap()));
        }
        assert!(matches!(feed.next_after(Topic::Topology, 1), Next::Reset));
        assert!(matches!(feed.next_after(Topic::Topology, 2), Next::Revision(_)));
    }
}
