//! The latest placement of each demand, for point reads.

use std::sync::Arc;

use dashmap::DashMap;
use parking_lot::RwLock;

use super::{Delta, Revision, Snapshot};
use crate::model::{Name, Placement};

/// A reader can search a revision of this many placements in a few microseconds.
const SHORT: usize = 512;

/// Filing a placement in so large a map costs two cache misses, which would be a fifth of a switch.
/// So a short switch is only laid on top, and is filed with the next revision, which is usually its repair.
pub(super) struct Directory {
    filed: DashMap<Name, Arc<Placement>>,
    /// It adds and removes no demand.
    on_top: RwLock<Option<Arc<Revision>>>,
}

impl Directory {
    pub fn new(snapshot: &Snapshot) -> Self {
        let filed = DashMap::with_capacity(snapshot.placements.len());
        for (id, placement) in &snapshot.placements {
            filed.insert(id.clone(), placement.clone());
        }
        Self { filed, on_top: RwLock::default() }
    }

    pub fn len(&self) -> usize {
        self.filed.len()
    }

    pub fn get(&self, id: &str) -> Option<Arc<Placement>> {
        let on_top = self.on_top.read().clone();
        match on_top.iter().flat_map(|revision| &revision.placements).find(|delta| **delta.id() == *id) {
            Some(delta) => delta.after.clone(),
            None => self.filed.get(id).map(|placement| placement.clone()),
        }
    }

    /// Takes in the next revision. Only one thread at a time may call this or `file_top`.
    pub fn advance(&self, revision: &Arc<Revision>) {
        self.file_top();
        let is_short_switch = !revision.elements.is_empty()
            && (1..=SHORT).contains(&revision.placements.len())
            && revision.placements.iter().all(|delta| delta.before.is_some() && delta.after.is_some());
        if is_short_switch {
            *self.on_top.write() = Some(revision.clone());
        } else {
            self.file(&revision.placements);
        }
    }

    pub fn file_top(&self) {
        let on_top = self.on_top.read().clone();
        if let Some(revision) = on_top {
            self.file(&revision.placements);
            *self.on_top.write() = None;
        }
    }

    fn file(&self, deltas: &[Delta]) {
        for delta in deltas {
            match &delta.after {
                Some(placement) => drop(self.filed.insert(delta.id().clone(), placement.clone())),
                None => drop(self.filed.remove(delta.id())),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::{failure_of, small_metro};
    use crate::engine::{Event, State};

    #[test]
    fn a_read_has_the_latest_revision_whether_or_not_it_is_filed() {
        let snapshot = small_metro();
        let (mut state, directory) = (State::restore(&snapshot), Directory::new(&snapshot));
        let some = snapshot.placements.keys().step_by(2).map(|id| id.to_string()).collect();
        let repair = Event::Repair { attempts: 200 };
        for event in
            [failure_of("hub0.0"), failure_of("hub0.1"), repair, failure_of("hub0.2"), Event::Remove(some)]
        {
            directory.advance(&Arc::new(state.apply(&event).unwrap().unwrap()));
            assert_eq!(directory.on_top.read().is_some(), matches!(event, Event::Failure(_)));
            for id in snapshot.placements.keys() {
                assert_eq!(directory.get(id).as_ref(), state.placement(id), "{id} after {event:?}");
            }
        }
        assert_eq!(directory.len(), 100);
    }
}
