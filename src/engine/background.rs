//! The engine's own threads, and how long searches keep out of failover's way.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::improve::{Improvement, Improver, Mover};
use super::writer::Writer;
use super::{Event, Feed, State};
use crate::planner::search::Cancel;

const TICK: Duration = Duration::from_millis(250);
/// Repair lets the call that woke it send its reply first, since on a small machine they would share a core.
const REPLY_FIRST: Duration = Duration::from_micros(300);
/// The longest that it waits for the watchers to be told.
const WATCHERS_FIRST: Duration = Duration::from_millis(5);
const POLL: Duration = Duration::from_millis(50);
const TIDY: Duration = Duration::from_millis(50);

/// Stops and joins its threads when dropped.
pub(super) struct Background {
    stopping: Arc<AtomicBool>,
    /// Ends a search for migrations.
    cancel: Cancel,
    /// The first repairs.
    threads: Vec<JoinHandle<()>>,
}

impl Background {
    pub fn start(writer: &Arc<Writer>) -> std::io::Result<Self> {
        let mut background =
            Self { stopping: Arc::default(), cancel: Cancel::default(), threads: Vec::new() };
        let (started, mut last_tick) = (Instant::now(), Duration::ZERO);
        background.repeat("xhaul-repair", writer, move |writer| {
            if started.elapsed() >= last_tick + TICK {
                last_tick = started.elapsed();
                // A tick is never refused, and a fault in it has been logged.
                let _ = writer.apply(&Event::Tick(last_tick));
            }
            match writer.repair_if(State::has_repairs) {
                Ok(true) => {}
                Ok(false) => {
                    thread::park_timeout(TICK);
                    let_the_news_out(&writer.feed);
                }
                Err(_) => thread::sleep(TICK),
            }
        })?;
        background.repeat("xhaul-tidy", writer, |writer| {
            writer.feed.tidy();
            thread::park_timeout(TIDY);
        })?;
        Ok(background)
    }

    pub fn improve(&mut self, writer: &Arc<Writer>, settings: Improvement) -> std::io::Result<()> {
        let mut mover = Mover::new(settings.clone(), self.cancel.clone());
        self.repeat("xhaul-migrate", writer, move |writer| {
            if !mover.work(writer) {
                thread::park_timeout(POLL);
            }
        })?;
        let mut improver = Improver::new(settings, self.cancel.clone());
        self.repeat("xhaul-improve", writer, move |writer| {
            improver.work(writer);
            thread::park_timeout(TICK);
        })
    }

    pub fn wake_repair(&self) {
        self.threads[0].thread().unpark();
    }

    /// Each thread ends with the step that it is at.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Release);
        self.cancel.cancel();
    }

    fn repeat(
        &mut self,
        name: &str,
        writer: &Arc<Writer>,
        mut step: impl FnMut(&Writer) + Send + 'static,
    ) -> std::io::Result<()> {
        let (writer, stopping) = (writer.clone(), self.stopping.clone());
        self.threads.push(thread::Builder::new().name(name.into()).spawn(move || {
            while !stopping.load(Ordering::Acquire) {
                step(&writer);
            }
        })?);
        Ok(())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.stop();
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}

/// Until the controllers have heard of a switch no traffic moves, and repair's own revisions would compete with
/// that news. So repair waits for the watchers to be told, and as long again for them to take it in.
fn let_the_news_out(feed: &Feed) {
    thread::sleep(REPLY_FIRST);
    let (began, mut telling) = (Instant::now(), Duration::ZERO);
    while feed.is_announcing() && telling < WATCHERS_FIRST {
        thread::sleep(REPLY_FIRST);
        telling = began.elapsed();
    }
    thread::sleep(telling.min(WATCHERS_FIRST));
}

/// Runs a long search on a thread that the scheduler sets aside whenever any other wants a core.
/// The threads that it starts inherit that. It must take no lock that failover needs.
pub fn unhurried<T: Send>(search: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        let thread = scope.spawn(|| {
            // On Linux, niceness belongs to the thread. If it is refused, the search only runs sooner.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(19);
            search()
        });
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
