//! The server's log. A thread of its own writes it, so that a slow reader of standard error never delays a failover.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::BoolishValueParser;
use tracing::Level;
use tracing_subscriber::EnvFilter;

/// Lines that may wait to be written. Past this they are dropped, and counted.
const BACKLOG: usize = 16_384;

#[derive(clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct Logging {
    /// What to log: a level, or tracing directives such as warn,xhaul=debug
    #[arg(long, value_name = "LEVEL", env = "XHAUL_LOG", default_value = "info", value_parser = directives)]
    log: String,
    /// Log one JSON object a line
    #[arg(long, env = "XHAUL_LOG_JSON", value_parser = BoolishValueParser::new())]
    log_json: bool,
}

/// To tracing, an unknown word is the name of a module, so a misspelt level would silence the log.
fn directives(text: &str) -> Result<String, &'static str> {
    let is_sound =
        |directive: &str| directive.contains('=') || directive.parse::<Level>().is_ok() || directive == "off";
    if text.split(',').all(is_sound) {
        Ok(text.into())
    } else {
        Err("give off, error, warn, info, debug or trace, or MODULE=LEVEL")
    }
}

enum Entry {
    Line(Vec<u8>),
    /// Answered once all before it are written.
    Flush(SyncSender<()>),
}

#[derive(Clone)]
struct Queue(SyncSender<Entry>);

/// Writes out what is queued when it is dropped.
pub struct Log(Queue);

impl Logging {
    pub fn start(&self) -> Result<Log> {
        // At its finer levels, the HTTP/2 library may show headers, and so tokens.
        let filter = EnvFilter::try_new(format!("{},h2=warn,hyper=warn", self.log))
            .with_context(|| format!("--log {:?}", self.log))?;
        let (sender, entries) = mpsc::sync_channel(BACKLOG);
        std::thread::Builder::new().name("xhaul-log".into()).spawn(move || {
            for entry in entries {
                // There is nowhere left to say that the log cannot be written.
                match entry {
                    Entry::Line(line) => drop(io::stderr().write_all(&line)),
                    Entry::Flush(done) => drop(done.send(())),
                }
            }
        })?;
        let (queue, log) = (Queue(sender.clone()), Log(Queue(sender)));
        let logger = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(move || queue.clone())
            .with_target(false);
        if self.log_json {
            logger.json().flatten_event(true).init();
        } else {
            logger.with_ansi(io::stderr().is_terminal()).init();
        }
        Ok(log)
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.try_send(Entry::Line(line.into())).is_err() {
            metrics::counter!("xhaul_log_lines_dropped_total").increment(1);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (done, written) = mpsc::sync_channel(1);
        if self.0.0.try_send(Entry::Flush(done)).is_ok() {
            let _ = written.recv_timeout(Duration::from_secs(1));
        }
    }
}
