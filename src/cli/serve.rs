//! `xhaul serve`

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::BoolishValueParser;
use tokio::net::TcpListener;

use super::address::{DEFAULT_ADDRESS, with_port};
use super::cluster::{self, Cluster};
use super::exposure::Exposure;
use super::input::Reading;
use super::logging::Logging;
use super::migrate::Restraint;
use super::output::say;
use super::signals::{stop_signal, survive_file_size_limit};
use super::storage::Storage;
use crate::api::Server;
use crate::engine::{Engine, Keeping, Retention, Snapshot, first_revision};
use crate::model::Scenario;
use crate::planner::{self, Budget, Options};
use crate::web::{self, Controls};

#[derive(clap::Args)]
pub struct Args {
    /// The address for gRPC, /metrics and the map. Port 0 takes any free port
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
    /// Apply every migration plan and confirm its steps, for clients that only follow the watch
    #[arg(long, env = "XHAUL_AUTO_MIGRATE", value_parser = BoolishValueParser::new())]
    auto_migrate: bool,
    #[command(flatten)]
    restraint: Restraint,
    /// How many revisions to keep for watchers that resume or fall behind
    #[arg(long, value_name = "REVISIONS", env = "XHAUL_HISTORY", default_value_t = Retention::default().revisions as u32,
          value_parser = clap::value_parser!(u32).range(1..))]
    history: u32,
    #[command(flatten)]
    pub storage: Storage,
    #[command(flatten)]
    pub cluster: Cluster,
    #[command(flatten)]
    exposure: Exposure,
    #[command(flatten)]
    logging: Logging,
}

pub async fn run(args: Args) -> Result<()> {
    let _log = args.logging.start()?;
    let cannot_listen = || format!("cannot listen on {}", args.listen);
    let address = tokio::net::lookup_host(with_port(&args.listen)?)
        .await
        .with_context(cannot_listen)?
        .next()
        .with_context(cannot_listen)?;
    let settings = args.exposure.settings(address)?;
    // Bound first, so that a port in use is reported at once. Callers wait in its queue until the state is ready.
    let listener = TcpListener::bind(address).await.with_context(cannot_listen)?;
    survive_file_size_limit()?;
    if args.cluster.etcd.is_given() {
        return cluster::serve(&args, listener, settings).await;
    }
    let (stored, keeping) = args.storage.open()?;
    let engine = args.engine(args.first_state(stored)?, keeping)?;
    let stop = stop_signal()?;
    let server =
        Server::start(listener, engine.clone(), web::routes(engine.clone(), Controls::Off), settings).await?;
    tracing::info!(address = %server.address(), demands = engine.feed().len(), revision = engine.feed().head().number, "serving");
    announce(server.address());
    stop.await;
    tracing::info!("shutting down");
    server.shut_down().await.and(engine.stop())
}

impl Args {
    /// A stored state goes before the scenario, so that a restart with the same flags moves nothing.
    pub fn first_state(&self, stored: Option<Snapshot>) -> Result<Snapshot> {
        if stored.is_some() && !self.scenario.is_empty() {
            tracing::warn!("passing over --scenario, since there is a stored state");
        }
        stored.map_or_else(|| planned(first_scenario(self)?, self.time_limit), Ok)
    }

    pub fn engine(&self, first: Snapshot, keeping: Keeping) -> Result<Arc<Engine>> {
        let retention = Retention { revisions: self.history as usize, ..Retention::default() };
        let engine = Engine::start_keeping(first, retention, keeping)?;
        Ok(Arc::new(engine.improving(self.restraint.improvement(self.auto_migrate))?))
    }
}

/// For whoever started the server on port 0. If nobody reads it, serving goes on.
pub fn announce(address: std::net::SocketAddr) {
    let _ = say!("listening on {address}");
}

fn first_scenario(args: &Args) -> Result<Scenario> {
    if args.scenario.is_empty() {
        return Ok(Scenario::default());
    }
    let loaded = args.reading.read(&args.scenario)?;
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(loaded.scenario)
}

/// The state in which a scenario runs.
pub fn planned(scenario: Scenario, time_limit: Duration) -> Result<Snapshot> {
    let plan = planner::solve(&scenario, &Options::new(Budget::time(time_limit)))?;
    Ok(Snapshot::of_plan(first_revision(), scenario, plan))
}
