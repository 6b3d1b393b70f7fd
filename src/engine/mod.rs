//! The live state, and what each event does to it.
//!
//! [`State`] is the machine: events in, revisions out. [`Engine`] runs one behind a single writer,
//! repairs in the background, and publishes each revision to a [`Feed`] for readers.

mod background;
mod bell;
mod directory;
mod entry;
mod event;
mod feed;
mod image;
mod improve;
mod journal;
#[cfg(test)]
mod keeping_tests;
mod migrate;
#[cfg(test)]
mod migration_tests;
mod put;
pub mod questions;
mod recorder;
mod replay;
mod revision;
mod snapshot;
mod state;
mod telemetry;
#[cfg(test)]
mod testing;
mod writer;

use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;

use background::Background;
pub use background::unhurried;
pub use bell::Listener;
use event::Reshape;
pub use event::{Event, Migrate, Report, Retune};
pub use feed::{Feed, Next, Retention, Topic};
pub use image::Image;
pub use improve::Improvement;
pub use journal::Journal;
pub use migrate::Migrated;
pub use put::PutOptions;
use recorder::Recorder;
pub use replay::{Replayed, replay};
pub use revision::{Delta, MigrationDelta, Revision};
pub use snapshot::Snapshot;
pub use state::State;
#[cfg(test)]
pub use state::Stop;
pub use telemetry::gauge;
pub use writer::Applied;
use writer::Writer;

use crate::migration::Terms;
use crate::model::{Change, Refusal, RefusalKind};
use crate::store::{Recording, Store};

/// The most demands or topology changes that the writer takes on at once where a call can be cut up.
const SLICE: usize = 64;

/// Its methods block, briefly for `fail` and for as long as it takes otherwise.
pub struct Engine {
    writer: Arc<Writer>,
    planning: Mutex<()>,
    reshaping: Mutex<()>,
    proposing: Mutex<()>,
    terms: Terms,
    background: Option<Background>,
    journal: Option<Journal>,
}

/// What an engine writes to.
#[derive(Default)]
pub struct Keeping {
    /// Empty, or holding the state that the engine starts from.
    pub store: Option<Box<dyn Store>>,
    pub recording: Option<Arc<Recording>>,
}

/// Where a new server's revisions begin: the microseconds since 1970. A server makes fewer than a million
/// revisions a second, so none is used twice, and a watcher from before a restart is always reset.
pub fn first_revision() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(1, |since| since.as_micros() as u64)
}

impl Engine {
    pub fn start(snapshot: Snapshot, retention: Retention) -> anyhow::Result<Self> {
        Self::start_keeping(snapshot, retention, Keeping::default())
    }

    pub fn start_keeping(snapshot: Snapshot, retention: Retention, keeping: Keeping) -> anyhow::Result<Self> {
        let (recorder, snapshot) = match keeping.recording {
            Some(recording) => {
                Recorder::start(recording, snapshot).map(|(r, snapshot)| (Some(r), snapshot))?
            }
            None => (None, snapshot),
        };
        let mut engine = Self::passive(snapshot, retention);
        Arc::get_mut(&mut engine.writer).expect("no thread shares the writer yet").recorder = recorder;
        engine.journal =
            keeping.store.map(|store| Journal::start(engine.writer.clone(), store)).transpose()?;
        engine.background = Some(Background::start(&engine.writer)?);
        Ok(engine)
    }

    /// Lets the engine look for migrations by itself, and confirm the steps of those that ask for it.
    pub fn improving(mut self, settings: Improvement) -> std::io::Result<Self> {
        self.terms = settings.terms.clone();
        self.background.as_mut().map_or(Ok(()), |background| background.improve(&self.writer, settings))?;
        Ok(self)
    }

    /// An engine with no threads of its own: it repairs only in the course of a put.
    fn passive(snapshot: Snapshot, retention: Retention) -> Self {
        let writer = Arc::new(Writer::new(State::restore(&snapshot), Feed::new(snapshot, retention)));
        Self {
            writer,
            planning: Mutex::new(()),
            reshaping: Mutex::new(()),
            proposing: Mutex::new(()),
            terms: Terms::default(),
            background: None,
            journal: None,
        }
    }

    pub fn feed(&self) -> &Feed {
        &self.writer.feed
    }

    /// `None` if the state is kept nowhere.
    pub fn journal(&self) -> Option<&Journal> {
        self.journal.as_ref()
    }

    /// Ends the background work, and writes out what is not yet stored or recorded.
    pub fn stop(&self) -> anyhow::Result<()> {
        self.background.iter().for_each(Background::stop);
        let revision = self.feed().head().number;
        self.journal.iter().for_each(Journal::stop);
        self.writer.recorder.iter().for_each(Recorder::stop);
        match self.journal().filter(|journal| journal.durable() < revision).and_then(Journal::trouble) {
            Some(trouble) => anyhow::bail!("the last changes were not stored: {trouble}"),
            None => Ok(()),
        }
    }

    /// Switches to backups at once, ahead of every other event.
    pub fn fail(&self, report: Report) -> Result<Applied, Refusal> {
        self.writer.apply_urgently(&Event::Failure(report)).inspect(|applied| self.follow_up(applied))
    }

    /// Applies an event in its turn.
    pub fn apply(&self, event: &Event) -> Result<Applied, Refusal> {
        self.writer.apply(event).inspect(|applied| self.follow_up(applied))
    }

    pub fn update_topology(&self, changes: Vec<Change>) -> Result<Applied, Refusal> {
        let _no_replace_meanwhile = self.reshaping.lock();
        self.apply(&self.reshape(changes))
    }

    /// As `update_topology` on each batch in turn, but quicker for a stream of small ones.
    pub fn update_topology_each(&self, batches: Vec<Vec<Change>>) -> Vec<Result<Applied, Refusal>> {
        let (mut outcomes, mut batches) = (Vec::with_capacity(batches.len()), batches.into_iter().peekable());
        while let Some(first) = batches.next() {
            let _no_replace_meanwhile = self.reshaping.lock();
            let small =
                std::iter::from_fn(|| batches.next_if(|changes| changes.len() <= SLICE)).take(SLICE - 1);
            let events: Vec<_> = std::iter::once(self.reshape(first)).chain(small.map(Event::from)).collect();
            let applied = self.writer.apply_each(events.iter());
            applied.iter().flatten().next_back().into_iter().for_each(|last| self.follow_up(last));
            outcomes.extend(applied);
        }
        outcomes
    }

    /// Makes the topology what `wanted` builds. Also returns how many elements differed.
    pub fn replace_topology(&self, wanted: Vec<Change>) -> Result<(Applied, usize), Refusal> {
        let _no_update_meanwhile = self.reshaping.lock();
        let changes = self.feed().head().topology.changes_to(wanted);
        let differing = changes.len();
        Ok((self.apply(&self.reshape(changes))?, differing))
    }

    /// Returns the revision by which all are gone.
    pub fn remove(&self, ids: &[String], allow_missing: bool) -> Result<u64, Refusal> {
        let (known, head) = self.feed().get(ids.iter().map(String::as_str));
        if let Some(index) = known.iter().position(Option::is_none).filter(|_| !allow_missing) {
            let message = format!("there is no demand {:?}; check the id, or set allow_missing", ids[index]);
            return Err(Refusal::new(RefusalKind::NotFound, format!("ids[{index}]"), message));
        }
        let revision = ids.chunks(SLICE).try_fold(head.number, |_, ids| {
            self.writer.apply(&Event::Remove(ids.to_vec())).map(|applied| applied.number)
        });
        self.wake_repair();
        revision
    }

    /// Repairs on the caller's thread until nothing is due.
    pub fn settle(&self) -> Result<(), Refusal> {
        while self.writer.repair_if(State::has_repairs)? {}
        Ok(())
    }

    /// A large batch is worked out here, off the writer. If it is bad, the writer finds that again and refuses it.
    fn reshape(&self, changes: Vec<Change>) -> Event {
        let mut reshape = Reshape { changes, prepared: None };
        if reshape.changes.len() > SLICE {
            reshape.prepared = reshape.on(&self.feed().head().topology).ok();
        }
        Event::Topology(reshape)
    }

    fn follow_up(&self, applied: &Applied) {
        if applied.leaves_repairs {
            self.wake_repair();
        }
    }

    fn wake_repair(&self) {
        self.background.iter().for_each(Background::wake_repair);
    }
}
