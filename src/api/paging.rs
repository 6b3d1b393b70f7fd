//! Listings that span several pages, each held at the revision of its first.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prost::Message;

use super::REPLY_BYTES;
use crate::engine::{Feed, Snapshot, first_revision};
use crate::model::{Refusal, RefusalKind};

const MOST_LISTINGS: usize = 256;
const KEPT_BETWEEN_PAGES: Duration = Duration::from_secs(120);
/// Long enough to ask for the last page again.
const KEPT_WHEN_DONE: Duration = Duration::from_secs(5);

pub(super) struct Listings(Mutex<Open>);

struct Open {
    /// Begins from the clock, so that a token from before a restart matches nothing.
    next_id: u64,
    by_id: BTreeMap<u64, (Snapshot, Instant)>,
}

/// One page in the making.
pub(super) struct Page {
    pub snapshot: Snapshot,
    /// Where the previous page said to go on. Empty on the first.
    pub cursor: String,
    listing: Option<u64>,
}

impl Listings {
    pub fn new() -> Self {
        Self(Mutex::new(Open { next_id: first_revision(), by_id: BTreeMap::new() }))
    }

    pub fn open(&self, feed: &Feed, token: &str) -> Result<Page, Refusal> {
        if token.is_empty() {
            return Ok(Page { snapshot: feed.snapshot(), cursor: String::new(), listing: None });
        }
        let (id, cursor) = token
            .split_once(':')
            .and_then(|(id, cursor)| Some((id.parse().ok()?, cursor)))
            .ok_or_else(bad_token)?;
        let expired = || {
            Refusal::new(
                RefusalKind::Aborted,
                "page_token",
                "this listing has expired; begin again without a token",
            )
        };
        let snapshot = self.0.lock().by_id.get(&id).ok_or_else(expired)?.0.clone();
        Ok(Page { snapshot, cursor: cursor.into(), listing: Some(id) })
    }

    /// The `next_page_token` for a page after which the listing goes on at `cursor`, or ends.
    pub fn token(&self, page: &Page, cursor: Option<impl std::fmt::Display>) -> String {
        let mut open = self.0.lock();
        let id = match (page.listing, &cursor) {
            (Some(id), _) => id,
            (None, None) => return String::new(),
            (None, Some(_)) => {
                open.next_id += 1;
                open.next_id
            }
        };
        let kept = if cursor.is_some() { KEPT_BETWEEN_PAGES } else { KEPT_WHEN_DONE };
        open.by_id.insert(id, (page.snapshot.clone(), Instant::now() + kept));
        if open.by_id.len() > MOST_LISTINGS {
            let soonest = open.by_id.iter().min_by_key(|(_, (_, expiry))| *expiry).map(|(&id, _)| id);
            open.by_id.retain(|&id, _| Some(id) != soonest);
        }
        cursor.map(|cursor| format!("{id}:{cursor}")).unwrap_or_default()
    }

    pub fn expire(&self) {
        let now = Instant::now();
        let expired: Vec<_> = self.0.lock().by_id.extract_if(.., |_, (_, expiry)| *expiry <= now).collect();
        drop(expired);
    }
}

impl Page {
    /// For a listing whose cursor counts the items already sent.
    pub fn offset(&self) -> Result<usize, Refusal> {
        if self.cursor.is_empty() { Ok(0) } else { self.cursor.parse().map_err(|_| bad_token()) }
    }
}

/// How much more fits in a page.
pub(super) struct Room {
    items: usize,
    bytes: usize,
}

impl Room {
    /// A `page_size` of 0 means as many as fit.
    pub fn new(page_size: u32) -> Self {
        Self { items: if page_size == 0 { usize::MAX } else { page_size as usize }, bytes: REPLY_BYTES }
    }

    pub fn of_bytes(bytes: usize) -> Self {
        Self { items: usize::MAX, bytes }
    }

    pub fn is_left(&self) -> bool {
        self.items > 0 && self.bytes > 0
    }

    /// Counts one entry of a repeated field, with its key and length.
    pub fn take(&mut self, bytes: usize) {
        (self.items, self.bytes) = (self.items.saturating_sub(1), self.bytes.saturating_sub(bytes + 6));
    }

    pub fn holding<M: Message>(&mut self, message: M) -> M {
        self.take(message.encoded_len());
        message
    }

    /// Takes messages from `items` until the page is full.
    pub fn fill<M: Message>(&mut self, mut items: impl Iterator<Item = M>) -> Vec<M> {
        std::iter::from_fn(|| self.is_left().then(|| items.next())?.map(|message| self.holding(message)))
            .collect()
    }
}

pub(super) fn bad_token() -> Refusal {
    Refusal::invalid("page_token", "this is not a token of this listing; pass on next_page_token as it came")
}
