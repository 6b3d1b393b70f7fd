//! The messages of WatchPlacements.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::broadcast::Packet;
use super::filter::Filter;
use super::paging::Room;
use super::watch::{Pages, Subject, pages};
use super::{STREAM_BYTES, replies};
use crate::engine::{Revision, Snapshot, Topic};
use crate::model::{Placement, Topology, Vm};
use crate::wire::{v1, write_vm};

/// `WatchPlacementsResponse.changed`
const CHANGED: u32 = 4;

pub(super) struct PlacementWatch {
    pub filter: Arc<Filter>,
    pub shared: Arc<SharedPages>,
}

type Shared = Arc<OnceLock<Vec<Packet>>>;

/// The latest revisions' messages, encoded once for all the watchers that have no filter.
#[derive(Default)]
pub(super) struct SharedPages(Mutex<VecDeque<(u64, Shared)>>);

impl SharedPages {
    const KEPT: usize = 64;

    fn of(&self, revision: u64) -> Shared {
        let mut recent = self.0.lock();
        if let Some((_, pages)) = recent.iter().find(|(number, _)| *number == revision) {
            return pages.clone();
        }
        recent.truncate(Self::KEPT - 1);
        recent.push_front((revision, Shared::default()));
        recent[0].1.clone()
    }
}

impl Subject for PlacementWatch {
    type Message = Packet;
    const TOPIC: Topic = Topic::Placements;

    fn reset(&self, snapshot: Snapshot) -> Pages<Packet> {
        let (filter, topology) = (self.filter.clone(), snapshot.topology.clone());
        let started = snapshot.ledger.vms().cloned().collect();
        let changed = snapshot
            .placements
            .into_iter()
            .map(|(_, placement)| placement)
            .filter(move |p| filter.matches(&topology, p));
        let news = News {
            revision: snapshot.revision,
            reset: true,
            started,
            removed: Vec::new(),
            stopped: Vec::new(),
        };
        news.with(snapshot.topology, changed)
    }

    fn changes(&self, revision: Arc<Revision>) -> Pages<Packet> {
        if !self.filter.is_everything() {
            return changes(&self.filter, &revision);
        }
        let shared = self.shared.of(revision.number);
        Box::new(shared.get_or_init(|| changes(&self.filter, &revision).collect()).clone().into_iter())
    }
}

fn changes(filter: &Filter, revision: &Revision) -> Pages<Packet> {
    let matching = |side: &Option<Arc<Placement>>| {
        side.as_ref().filter(|p| filter.matches(&revision.topology, p)).cloned()
    };
    let (mut changed, mut removed) = (Vec::new(), Vec::new());
    for delta in revision.placements.iter().filter(|delta| delta.is_visible()) {
        match matching(&delta.after) {
            Some(placement) => changed.push(placement),
            None => removed.extend(matching(&delta.before).map(|_| delta.id().to_string())),
        }
    }
    let (started, stopped) = (
        revision.started_vms.clone(),
        revision.stopped_vms.iter().map(ToString::to_string).collect::<Vec<_>>(),
    );
    if changed.is_empty() && removed.is_empty() && started.is_empty() && stopped.is_empty() {
        return Box::new(std::iter::empty());
    }
    News { revision: revision.number, reset: false, started, removed, stopped }
        .with(revision.topology.clone(), changed.into_iter())
}

/// A revision's news, apart from its changed placements.
struct News {
    revision: u64,
    reset: bool,
    started: Vec<Arc<Vm>>,
    removed: Vec<String>,
    stopped: Vec<String>,
}

impl News {
    fn with(
        self,
        topology: Arc<Topology>,
        changed: impl Iterator<Item = Arc<Placement>> + Send + 'static,
    ) -> Pages<Packet> {
        let (mut started, mut changed) = (self.started.into_iter(), changed.peekable());
        let (mut removed, mut stopped) = (self.removed.into_iter(), self.stopped.into_iter());
        pages(move |is_first| {
            let room = &mut Room::of_bytes(STREAM_BYTES);
            let started_vms = room.fill(started.by_ref().map(|vm| write_vm(&topology, &vm)));
            let encoder = replies::fill(CHANGED, &topology, changed.by_ref(), room).encoder;
            let (removed_now, stopped_vms) = (room.fill(removed.by_ref()), room.fill(stopped.by_ref()));
            let partial = changed.peek().is_some() || started.len() + removed.len() + stopped.len() > 0;
            let (revision, reset) = (self.revision, self.reset && is_first);
            let rest = v1::WatchPlacementsResponse {
                revision,
                reset,
                partial,
                changed: Vec::new(),
                removed: removed_now,
                started_vms,
                stopped_vms,
            };
            (Packet::of(&encoder.finish(&rest)), partial)
        })
    }
}
