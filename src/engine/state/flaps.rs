//! Links that keep failing are held back from new routes for a while.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::model::{LinkId, Topology};

/// A link flaps if it fails again within this long.
const WINDOW: Duration = Duration::from_secs(60);
/// It is then held back until it has been up for this long.
const HOLD: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Flaps {
    now: Duration,
    last_failure: BTreeMap<LinkId, Duration>,
    /// When each hold ends. One on a link that is still down has no end yet.
    held: BTreeMap<LinkId, Option<Duration>>,
    /// A topology, and the same with the held links drained.
    cautious: Option<(Arc<Topology>, Arc<Topology>)>,
}

impl Flaps {
    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        self.last_failure.retain(|_, at| now < *at + WINDOW);
        let held = self.held.len();
        self.held.retain(|_, end| end.is_none_or(|end| now < end));
        if self.held.len() != held {
            self.cautious = None;
        }
    }

    pub fn went_down(&mut self, link: LinkId) {
        if self.last_failure.insert(link, self.now).is_some() {
            self.held.insert(link, None);
        }
    }

    pub fn came_up(&mut self, link: LinkId) {
        self.held.entry(link).and_modify(|end| *end = Some(self.now + HOLD));
    }

    /// The links that are up again and still held back.
    pub fn held(&self) -> impl Iterator<Item = LinkId> + '_ {
        self.held.iter().filter(|(_, end)| end.is_some()).map(|(&link, _)| link)
    }

    /// The topology to try first, if any link is held back: the same, with those links drained.
    pub fn cautious(&mut self, topology: &Arc<Topology>) -> Option<Arc<Topology>> {
        let held: Vec<LinkId> = self.held().collect();
        held.first()?;
        self.cautious.take_if(|(base, _)| !Arc::ptr_eq(base, topology));
        Some(
            self.cautious
                .get_or_insert_with(|| (topology.clone(), Arc::new(topology.with_drained(held))))
                .1
                .clone(),
        )
    }
}
