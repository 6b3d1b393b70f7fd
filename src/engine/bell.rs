//! Wakes the watchers of one topic, and knows when all that it woke have had their turn.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::watch;

/// Every watcher that is asleep holds a share of the same one. Each ring begins another.
type Nap = Arc<()>;

#[derive(Default)]
pub(super) struct Bell {
    nap: watch::Sender<Nap>,
    ended: Mutex<Weak<()>>,
}

/// One watcher's end of a bell.
pub struct Listener(watch::Receiver<Nap>);

impl Bell {
    pub fn listen(&self) -> Listener {
        Listener(self.nap.subscribe())
    }

    pub fn ring(&self) {
        *self.ended.lock() = Arc::downgrade(&self.nap.send_replace(Nap::default()));
    }

    /// Whether a watcher that the last ring woke has yet to run.
    pub fn is_unanswered(&self) -> bool {
        self.ended.lock().strong_count() > 0
    }
}

impl Listener {
    /// Ends at the first ring after this call, even if it is first awaited later.
    pub fn next_ring(&mut self) -> impl Future<Output = ()> {
        let nap = self.0.borrow_and_update().clone();
        async move {
            // It fails only once the feed is gone, which its watchers keep alive.
            let _ = self.0.changed().await;
            drop(nap);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_ring_is_unanswered_until_its_sleepers_have_run_or_left() {
        let bell = Bell::default();
        let [mut running, mut leaving, _busy] = [(); 3].map(|()| bell.listen());
        let (running, leaving) = (running.next_ring(), leaving.next_ring());
        assert!(!bell.is_unanswered());
        bell.ring();
        running.await;
        assert!(bell.is_unanswered());
        drop(leaving);
        assert!(!bell.is_unanswered());
    }

    #[test]
    fn a_watcher_that_never_runs_counts_against_one_ring_only() {
        let bell = Bell::default();
        let mut listener = bell.listen();
        let _stalled = listener.next_ring();
        bell.ring();
        bell.ring();
        assert!(!bell.is_unanswered());
    }
}
