//! The thread that keeps the store up with the state.
//!
//! It has no queue, and the writer does nothing for it. It takes the latest snapshot, finds what differs
//! from the one before, and commits that. So whatever happens during one commit goes into the next,
//! and however long the store is away, no more is owed than one record for each thing that changed.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::watch;

use super::image::{Image, Key};
use super::writer::Writer;
use crate::model::{Refusal, RefusalKind};
use crate::store::Store;

/// How soon a change that nobody waits for, such as a switch or a repair, is noticed.
const POLL: Duration = Duration::from_millis(10);
/// Its commit is put off while more changes follow, for at most this long, to leave the cores to a repair.
const LONGEST_PUT_OFF: Duration = Duration::from_millis(40);
const RETRY: Duration = Duration::from_millis(500);
/// A store that takes this long over a commit counts as failing.
const STALL: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default)]
struct Progress {
    durable: u64,
    /// Why the last commit failed.
    error: Option<String>,
    committing_since: Option<Instant>,
}

/// What the thread is asked for.
#[derive(Default)]
struct Orders {
    /// The latest revision that a caller waits for.
    awaited: AtomicU64,
    stopping: AtomicBool,
}

pub struct Journal {
    progress: watch::Receiver<Progress>,
    orders: Arc<Orders>,
    thread: JoinHandle<()>,
}

impl Journal {
    /// `store` is empty, or holds the writer's state. The first commit is made here, so that the
    /// revisions about to be used are on record before anybody sees one.
    pub(super) fn start(writer: Arc<Writer>, store: Box<dyn Store>) -> Result<Self> {
        let (sender, progress) = watch::channel(Progress::default());
        let seen = writer.feed.snapshot().into();
        let mut scribe = Scribe { writer, store, seen, owed: BTreeSet::new(), progress: sender };
        scribe.commit()?;
        let orders = Arc::new(Orders::default());
        let its_orders = orders.clone();
        let thread =
            thread::Builder::new().name("xhaul-journal".into()).spawn(move || scribe.run(&its_orders))?;
        Ok(Self { progress, orders, thread })
    }

    /// The latest revision that would survive a crash.
    pub fn durable(&self) -> u64 {
        self.progress.borrow().durable
    }

    /// What is wrong with the store, if anything.
    pub fn trouble(&self) -> Option<String> {
        let progress = self.progress.borrow();
        let is_stalled = progress.committing_since.is_some_and(|since| since.elapsed() >= STALL);
        let has_ended = || self.thread.is_finished().then(|| "the journal has stopped".into());
        progress.error.clone().or_else(|| is_stalled.then(stalled)).or_else(has_ended)
    }

    /// Refuses a change that could not be stored, before it is made.
    pub fn admit(&self) -> Result<(), Refusal> {
        self.trouble().map_or(Ok(()), |trouble| {
            Err(unavailable(format!(
                "{trouble}. Nothing was changed: writes are refused until it works again, while failure reports and reads go on"
            )))
        })
    }

    /// Returns once a revision would survive a crash.
    pub async fn wait_for(&self, revision: u64) -> Result<(), Refusal> {
        self.orders.awaited.fetch_max(revision, Ordering::Release);
        self.thread.thread().unpark();
        let mut progress = self.progress.clone();
        let settled = progress.wait_for(|progress| progress.durable >= revision || progress.error.is_some());
        drop(tokio::time::timeout(STALL, settled).await);
        if self.durable() >= revision {
            return Ok(());
        }
        Err(unavailable(format!(
            "{}. The change is in effect, but a crash would lose it; repeat the call until it gets another answer",
            self.trouble().unwrap_or_else(stalled)
        )))
    }

    /// Makes a last commit. A store that hangs does not keep the process from ending.
    pub(super) fn stop(&self) {
        self.orders.stopping.store(true, Ordering::Release);
        self.thread.thread().unpark();
        let began = Instant::now();
        while !self.thread.is_finished() && began.elapsed() < STALL {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.orders.stopping.store(true, Ordering::Release);
    }
}

fn stalled() -> String {
    format!("the store has not answered for {} s", STALL.as_secs())
}

fn unavailable(message: String) -> Refusal {
    Refusal::new(RefusalKind::Unavailable, "", message)
}

struct Scribe {
    writer: Arc<Writer>,
    store: Box<dyn Store>,
    seen: Image,
    /// What has changed since the last commit that is known to have succeeded. One that
    /// failed may have been stored all the same, so its keys stay here.
    owed: BTreeSet<Key>,
    progress: watch::Sender<Progress>,
}

impl Scribe {
    fn run(mut self, orders: &Orders) {
        let (mut last_head, mut behind_since) = (0, None);
        loop {
            let is_last = orders.stopping.load(Ordering::Acquire);
            let awaited = orders.awaited.load(Ordering::Acquire);
            let (head, durable) = (self.writer.feed.head().number, self.progress.borrow().durable);
            let is_lull = std::mem::replace(&mut last_head, head) == head;
            let is_due = head > durable
                && (is_last
                    || is_lull
                    || awaited > durable
                    || behind_since.get_or_insert_with(Instant::now).elapsed() >= LONGEST_PUT_OFF);
            let has_failed = is_due && self.commit().is_err();
            if is_due && !has_failed {
                behind_since = None;
            }
            if is_last {
                return;
            }
            thread::park_timeout(if has_failed { RETRY } else { POLL });
        }
    }

    fn commit(&mut self) -> Result<()> {
        let began = Instant::now();
        self.progress.send_modify(|progress| progress.committing_since = Some(began));
        let latest = Image::from(self.writer.feed.snapshot());
        self.seen.note_changes(&latest, &mut self.owed);
        self.seen = latest;
        let records =
            if self.store.wants_whole() { self.seen.whole() } else { self.seen.records(&self.owed) };
        let outcome = self.store.commit(&records);
        if outcome.is_ok() {
            self.owed.clear();
            metrics::histogram!("xhaul_journal_commit_seconds").record(began.elapsed());
        }
        self.report(outcome.as_ref().err().map(|error| format!("{error:#}")));
        outcome
    }

    fn report(&self, error: Option<String>) {
        let before = self.progress.borrow().clone();
        let durable = if error.is_none() { self.seen.revision } else { before.durable };
        self.progress.send_replace(Progress { durable, error: error.clone(), committing_since: None });
        match (before.error, error) {
            (None, Some(error)) => {
                tracing::error!(error, "the state cannot be stored, so writes are refused")
            }
            (Some(_), None) => tracing::info!(revision = durable, "the state is being stored again"),
            _ => {}
        }
    }
}
