//! The one writer: a lock on the state in which a failure goes before everything else.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{FairMutex, Mutex};

use super::recorder::Recorder;
use super::state::{Interrupt, Stop};
use super::{Event, Feed, Revision, State};
use crate::model::{Refusal, RefusalKind};

/// The longest that a slice of repair goes on, if nobody interrupts it.
const REPAIR_SLICE: Duration = Duration::from_millis(1);
/// An event steps aside this often before it insists, so that a storm of failures cannot starve it.
const MOST_INTERRUPTIONS: usize = 8;

/// The head of the queue of ordinary events.
type Turn<'a> = parking_lot::FairMutexGuard<'a, ()>;

/// The result of an event.
#[derive(Clone, Debug)]
pub struct Applied {
    /// The revision that holds it: the current one if it changed nothing.
    pub number: u64,
    pub revision: Option<Arc<Revision>>,
    /// How long the writer spent on it.
    pub took: Duration,
    pub(super) leaves_repairs: bool,
}

pub struct Writer {
    state: Mutex<State>,
    /// Ordinary events queue here, so that a failure never finds more than one of them ahead of it.
    queue: FairMutex<()>,
    failures_waiting: AtomicUsize,
    pub feed: Feed,
    pub(super) recorder: Option<Recorder>,
}

impl Writer {
    pub fn new(state: State, feed: Feed) -> Self {
        Self {
            state: Mutex::new(state),
            queue: FairMutex::new(()),
            failures_waiting: AtomicUsize::new(0),
            feed,
            recorder: None,
        }
    }

    /// Applies an event on the caller's own thread, ahead of all that are queued.
    pub fn apply_urgently(&self, event: &Event) -> Result<Applied, Refusal> {
        self.failures_waiting.fetch_add(1, Ordering::Relaxed);
        let mut state = self.state.lock();
        self.failures_waiting.fetch_sub(1, Ordering::Relaxed);
        let began = Instant::now();
        self.guarded(&mut state, |state| {
            state.apply(event).map(|revision| self.publish(state, event, revision, began))
        })
    }

    pub fn apply(&self, event: &Event) -> Result<Applied, Refusal> {
        self.apply_in(&self.queue.lock(), event)
    }

    /// Applies each event on its own, but queues only once: with repair at work, every turn would cost a slice
    /// of it. A failure still passes between any two.
    pub fn apply_each<'a>(&self, events: impl Iterator<Item = &'a Event>) -> Vec<Result<Applied, Refusal>> {
        let turn = self.queue.lock();
        events.map(|event| self.apply_in(&turn, event)).collect()
    }

    fn apply_in(&self, turn: &Turn, event: &Event) -> Result<Applied, Refusal> {
        let mut paused = None;
        self.during(turn, |state, interrupt| {
            let began = Instant::now();
            state
                .apply_unless(event, &mut paused, interrupt)
                .map(|revision| self.publish(state, event, revision, began))
        })
    }

    /// Runs one slice of repair if `is_due`, and says whether it did.
    pub fn repair_if(&self, is_due: impl Fn(&State) -> bool) -> Result<bool, Refusal> {
        self.in_turn(|state, interrupt| {
            if !is_due(state) {
                return Ok(false);
            }
            let began = Instant::now();
            let (event, revision) = state.repair_while(
                &mut |done| done == 0 || !(interrupt() || began.elapsed() > REPAIR_SLICE),
                interrupt,
            );
            self.publish(state, &event, revision, began);
            Ok(true)
        })
    }

    /// Lends the state to `work`, which must leave it as it was or `publish` what it did.
    pub fn in_turn<T>(
        &self,
        work: impl FnMut(&mut State, Interrupt) -> Result<T, Stop>,
    ) -> Result<T, Refusal> {
        self.during(&self.queue.lock(), work)
    }

    fn during<T>(
        &self,
        _: &Turn,
        mut work: impl FnMut(&mut State, Interrupt) -> Result<T, Stop>,
    ) -> Result<T, Refusal> {
        let failure_waits = || self.failures_waiting.load(Ordering::Relaxed) > 0;
        let mut interruptions = 0;
        loop {
            for _ in (0..1000).take_while(|_| failure_waits()) {
                std::thread::yield_now();
            }
            let mut state = self.state.lock();
            let interrupt = || interruptions < MOST_INTERRUPTIONS && failure_waits();
            let outcome = self.guarded(&mut state, |state| Ok(work(state, &interrupt)));
            parking_lot::MutexGuard::unlock_fair(state);
            match outcome? {
                Ok(value) => return Ok(value),
                Err(Stop::Refused(refusal)) => return Err(refusal),
                Err(Stop::Interrupted) => interruptions += 1,
                Err(Stop::Paused) => {}
            }
        }
    }

    /// Every event that was applied passes through here, in order, with the state still locked.
    fn publish(&self, state: &State, event: &Event, revision: Option<Revision>, began: Instant) -> Applied {
        let revision = revision.map(Arc::new).inspect(|revision| self.feed.publish(revision));
        let applied = Applied {
            number: state.revision(),
            revision,
            took: began.elapsed(),
            leaves_repairs: state.has_repairs(),
        };
        super::telemetry::record(event, &applied);
        self.recorder.iter().for_each(|recorder| recorder.note(event, &applied, state.topology()));
        applied
    }

    /// A bug in handling one event must not take failover down with it, so the state is rebuilt from the last revision.
    fn guarded<T>(
        &self,
        state: &mut State,
        work: impl FnOnce(&mut State) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        catch_unwind(AssertUnwindSafe(|| work(state))).unwrap_or_else(|_| {
            *state = State::restore(&self.feed.snapshot());
            tracing::error!(revision = state.revision(), "an event panicked, and was undone");
            Err(Refusal::new(
                RefusalKind::Internal,
                "",
                "a fault in xhaul stopped this call, which changed nothing; see the server's log",
            ))
        })
    }
}
