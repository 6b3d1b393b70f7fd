//! `xhaul serve`

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

use super::input::Reading;
use super::output::say;
use crate::api::{Server, Settings};
use crate::engine::{Engine, Retention, Snapshot, first_revision};
use crate::model::Scenario;
use crate::planner::{self, Budget, Options};

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

#[derive(clap::Args)]
pub struct Args {
    /// The address for gRPC and for /metrics. Port 0 takes any free port
    #[arg(long, value_name = "ADDR", env = "XHAUL_LISTEN", default_value = DEFAULT_ADDRESS)]
    listen: String,
    /// Begin with this scenario, placed. Several files, of any format that `import` reads, are merged
    #[arg(long, value_name = "FILE", env = "XHAUL_SCENARIO", num_args = 1..)]
    scenario: Vec<PathBuf>,
    #[command(flatten)]
    reading: Reading,
    /// How long to search for the scenario's plan
    #[arg(long, value_name = "TIME", env = "XHAUL_TIME_LIMIT", default_value = "1s", value_parser = super::duration)]
    time_limit: Duration,
    /// How many revisions to keep for watchers that resume or fall behind
    #[arg(long, value_name = "REVISIONS", env = "XHAUL_HISTORY", default_value_t = Retention::default().revisions as u32,
          value_parser = clap::value_parser!(u32).range(1..))]
    history: u32,
    /// What to log: a level, or tracing directives such as info,xhaul=debug
    #[arg(long, value_name = "LEVEL", env = "XHAUL_LOG", default_value = "info")]
    log: String,
    /// Log one JSON object a line
    #[arg(long, env = "XHAUL_LOG_JSON")]
    log_json: bool,
}

pub async fn run(args: Args) -> Result<()> {
    start_logging(&args)?;
    // Bound first, so that a port in use is reported at once. Callers wait in its queue until the state is ready.
    let listener =
        TcpListener::bind(&args.listen).await.with_context(|| format!("cannot listen on {}", args.listen))?;
    let retention = Retention { revisions: args.history as usize, ..Retention::default() };
    let engine = Arc::new(Engine::start(first_state(&args)?, retention)?);
    let stop = stop_signal()?;
    let server = Server::start(listener, engine.clone(), Settings::default()).await?;
    tracing::info!(address = %server.address(), demands = engine.feed().len(), revision = engine.feed().head().number, "serving");
    // For whoever started the server on port 0. If nobody reads it, serving goes on.
    let _ = say!("listening on {}", server.address());
    stop.await;
    tracing::info!("shutting down");
    server.shut_down().await
}

fn first_state(args: &Args) -> Result<Snapshot> {
    let scenario = if args.scenario.is_empty() {
        Scenario::default()
    } else {
        let loaded = args.reading.read(&args.scenario)?;
        loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        loaded.scenario
    };
    let plan = planner::solve(&scenario, &Options::new(Budget::time(args.time_limit)))?;
    Ok(Snapshot::of_plan(first_revision(), scenario, plan))
}

fn start_logging(args: &Args) -> Result<()> {
    let filter = EnvFilter::try_new(&args.log).with_context(|| format!("--log {:?}", args.log))?;
    let logger =
        tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).with_target(false);
    if args.log_json {
        logger.json().flatten_event(true).init();
    } else {
        logger.with_ansi(std::io::stderr().is_terminal()).init();
    }
    Ok(())
}

/// Listens from now on for Ctrl-C or SIGTERM.
#[cfg(unix)]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
