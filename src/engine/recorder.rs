//! Records every event that the engine applies, for `xhaul replay`.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;

use super::entry::{digest, write_event};
use super::{Applied, Event, Image, Snapshot};
use crate::model::Topology;
use crate::store::Recording;
use crate::wire::stored::pb;

/// The writer never waits for the file: past this many unwritten events, the recording ends.
const BACKLOG: usize = 65_536;
/// The thread looks for events rather than being woken, which would cost each switch a system call.
const POLL: Duration = Duration::from_millis(10);

struct Noted {
    event: Event,
    applied: Applied,
    topology: Arc<Topology>,
}

pub(super) struct Recorder {
    queue: Mutex<Option<SyncSender<Noted>>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl Recorder {
    /// Also returns the state to begin from, which is `snapshot` as a replay will read it.
    /// Reading renumbers nodes and links, and their numbers break ties between equal routes.
    pub fn start(recording: Arc<Recording>, snapshot: Snapshot) -> Result<(Self, Snapshot)> {
        let (revision, records) = (snapshot.revision, Image::from(snapshot).whole());
        let snapshot = Image::read(&records)?.snapshot();
        recording.append([pb::Entry {
            revision,
            digest: 0,
            event: Some(pb::entry::Event::Start(records)),
        }])?;
        let (queue, noted) = mpsc::sync_channel(BACKLOG);
        let thread = thread::Builder::new().name("xhaul-recorder".into()).spawn(move || {
            if let Err(error) = write_all(&recording, &noted) {
                tracing::error!(%error, "the recording cannot be written, and ends here");
            }
        })?;
        Ok((Self { queue: Mutex::new(Some(queue)), thread: Mutex::new(Some(thread)) }, snapshot))
    }

    /// `topology` is the one that the event left.
    pub fn note(&self, event: &Event, applied: &Applied, topology: &Arc<Topology>) {
        let mut queue = self.queue.lock();
        let Some(sender) = &*queue else { return };
        let noted = Noted { event: event.clone(), applied: applied.clone(), topology: topology.clone() };
        if let Err(error) = sender.try_send(noted) {
            *queue = None;
            if matches!(error, TrySendError::Full(_)) {
                tracing::error!("the recording has fallen {BACKLOG} events behind, and ends here");
            }
        }
    }

    /// Writes what it still holds, and takes no more.
    pub fn stop(&self) {
        *self.queue.lock() = None;
        let _ = self.thread.lock().take().map(JoinHandle::join);
    }
}

fn write_all(recording: &Recording, queue: &Receiver<Noted>) -> std::io::Result<()> {
    let entry = |Noted { event, applied, topology }| pb::Entry {
        revision: applied.number,
        digest: digest(applied.revision.as_deref()),
        event: Some(write_event(&topology, event)),
    };
    loop {
        match queue.try_recv() {
            Ok(first) => {
                recording.append([first].into_iter().chain(queue.try_iter().take(1024)).map(entry))?
            }
            Err(mpsc::TryRecvError::Empty) => thread::sleep(POLL),
            Err(mpsc::TryRecvError::Disconnected) => return Ok(()),
        }
    }
}
