//! Watches: ordered, unique, gapless and resumable.
//!
//! A watch is only a cursor into the feed's history, and is moved on when its client asks for more.
//! So one that stalls holds no queue, and when it wakes too late it gets a reset.

use std::sync::Arc;

use futures_util::StreamExt;
use tonic::Status;

use super::status::shutting_down;
use super::{Api, Stream};
use crate::engine::{Listener, Next, Revision, Snapshot, Topic};

/// The messages of one revision. All but the last are `partial`.
pub(super) type Pages<M> = Box<dyn Iterator<Item = M> + Send>;

/// How one sort of watch puts the state into messages.
pub(super) trait Subject: Send + 'static {
    type Message: Send + 'static;
    const TOPIC: Topic;

    /// The whole state, in at least one message.
    fn reset(&self, snapshot: Snapshot) -> Pages<Self::Message>;

    /// No messages, if nothing in the revision concerns this watcher.
    fn changes(&self, revision: Arc<Revision>) -> Pages<Self::Message>;
}

struct Watch<S: Subject> {
    api: Api,
    subject: S,
    bell: Listener,
    /// The revision that `pages` complete.
    revision: u64,
    pages: Pages<S::Message>,
    is_resetting: bool,
}

impl Api {
    pub(super) fn watch<S: Subject>(&self, subject: S, after_revision: u64) -> Stream<S::Message> {
        let (bell, pages) = (self.engine.feed().listen(S::TOPIC), Box::new(std::iter::empty()));
        metrics::gauge!("xhaul_watchers").increment(1);
        let watch =
            Watch { api: self.clone(), subject, bell, revision: after_revision, pages, is_resetting: false };
        futures_util::stream::try_unfold(watch, async |mut watch| Ok(Some((watch.next().await?, watch))))
            .boxed()
    }
}

impl<S: Subject> Watch<S> {
    async fn next(&mut self) -> Result<S::Message, Status> {
        loop {
            if *self.api.closing.borrow() {
                return Err(shutting_down());
            } else if let Some(message) = self.next_page().await? {
                return Ok(message);
            }
            self.is_resetting = false;
            let ring = self.bell.next_ring();
            match self.api.engine.feed().next_after(S::TOPIC, self.revision) {
                Next::Revision(revision) => {
                    drop(ring);
                    (self.revision, self.pages) = (revision.number, self.subject.changes(revision));
                    tokio::task::coop::consume_budget().await;
                }
                Next::Reset => {
                    drop(ring);
                    let snapshot = self.api.read(|api| Ok(api.engine.feed().snapshot())).await?;
                    (self.revision, self.pages, self.is_resetting) =
                        (snapshot.revision, self.subject.reset(snapshot), true);
                    metrics::counter!("xhaul_watch_resets_total").increment(1);
                }
                Next::UpToDate(revision) => {
                    self.revision = revision;
                    tokio::select! {
                        () = ring => {}
                        _ = self.api.closing.changed() => return Err(shutting_down()),
                    }
                }
            }
        }
    }

    /// A page of a reset may take a long scan to fill.
    async fn next_page(&mut self) -> Result<Option<S::Message>, Status> {
        if !self.is_resetting {
            return Ok(self.pages.next());
        }
        let mut pages = std::mem::replace(&mut self.pages, Box::new(std::iter::empty()));
        let (page, rest) = self.api.read(move |_| Ok((pages.next(), pages))).await?;
        self.pages = rest;
        Ok(page)
    }
}

impl<S: Subject> Drop for Watch<S> {
    fn drop(&mut self) {
        metrics::gauge!("xhaul_watchers").decrement(1);
    }
}

/// Calls `page` for one message after another, telling it whether this is the first. It also returns whether more follow.
pub(super) fn pages<M>(mut page: impl FnMut(bool) -> (M, bool) + Send + 'static) -> Pages<M> {
    let (mut is_first, mut more) = (true, true);
    Box::new(std::iter::from_fn(move || {
        more.then(|| {
            let message;
            (message, more) = page(std::mem::take(&mut is_first));
            message
        })
    }))
}
