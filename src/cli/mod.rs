//! The commands. Tables are for people and `--json` for programs; progress and warnings go to standard error.

mod address;
mod backup;
mod bench;
mod client;
#[cfg_attr(not(feature = "etcd"), path = "no_cluster.rs")]
mod cluster;
mod compare;
mod demo;
mod drain;
mod embedded;
mod exposure;
mod filter;
mod generate;
mod import;
mod input;
mod leader;
mod list;
mod load;
mod logging;
mod migrate;
mod migration_tables;
mod mirror;
mod output;
mod pem;
mod progress;
mod questions;
mod remove;
mod replay;
mod report;
mod reproduce;
mod serve;
mod signals;
mod simulate;
mod soak;
mod solve;
mod status;
mod storage;
mod sweep;
mod tables;
mod verify;
mod watch;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};

/// Places radio and edge workloads, routes them, and fails them over.
#[derive(Parser)]
#[command(name = "xhaul", version, after_help = "New here? Try `xhaul demo`.")]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a metro network survive a cut link and a dead host
    Demo(demo::Args),
    /// Run the gRPC server
    Serve(Box<serve::Args>),

    /// Plan a scenario, without a server
    Solve(solve::Args),
    /// Run every algorithm on a scenario, side by side
    Compare(compare::Args),
    /// Check a plan against its scenario
    Verify(verify::Args),
    /// Read topologies from GML, GraphML, CSV or a controller's JSON
    Import(import::Args),
    /// Print a made-up scenario, the same for each seed
    Generate(generate::Args),
    /// Rerun the papers' experiments, and write tables and plots
    Reproduce(reproduce::Args),
    /// Run chains through arrivals, departures and failures, under each algorithm
    Simulate(simulate::Args),
    /// Find the best number of clouds for chains
    Sweep(sweep::Args),

    /// Add a scenario, a topology or tables to what a server has
    Load(load::Args),
    /// Remove demands from a server
    Remove(remove::Args),
    /// List a server's placements, demands, VMs, loads, topology or policy
    List(list::Args),
    /// Follow a server's placements
    Watch(watch::Args),
    /// Report links, nodes or risk groups as failed
    Fail(report::Args),
    /// Report links, nodes or risk groups as recovered
    Recover(report::Args),
    /// Close nodes or links to new routes, and plan to empty them
    Drain(drain::Args),
    /// Open drained nodes or links again
    Undrain(drain::Args),
    /// Propose, apply and follow migrations
    Migrate(migrate::Args),

    /// Show what a failure would do, without doing it
    WhatIf(questions::WhatIf),
    /// Try every single failure, and rank them by demands lost
    Audit(questions::Audit),
    /// Say why a demand is where it is, or what would let it fit
    Explain(questions::Explain),

    /// Say whether a server leads, and how much of its state is stored
    Status(status::Args),
    /// Save a server's whole state to a file
    Backup(backup::Args),
    /// Fill a new data directory or etcd prefix from a backup
    Restore(backup::RestoreArgs),
    /// Run a recording's events again, and check that each has the same result
    Replay(replay::Args),

    /// Measure failover, throughput and memory on a large network
    Bench(bench::Args),
    /// Drive the engine with random events, and check every promise at every revision
    Soak(soak::Args),
}

/// The `xhaul` binary. It is no part of the library's API.
pub fn main() -> ExitCode {
    match CommandLine::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of a pipe, such as `head`, has seen enough.
        Err(error) if output::is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("xhaul: {}", output::describe(&error));
            if let Some(advice) = client::advice(&error) {
                eprintln!("{advice}");
            }
            ExitCode::FAILURE
        }
    }
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(args) => block_on(demo::run(args)),
            Self::Serve(args) => block_on(serve::run(*args)),

            Self::Solve(args) => solve::run(args),
            Self::Compare(args) => compare::run(args),
            Self::Verify(args) => verify::run(args),
            Self::Import(args) => import::run(args),
            Self::Generate(args) => generate::run(args),
            Self::Reproduce(args) => reproduce::run(args),
            Self::Simulate(args) => simulate::run(args),
            Self::Sweep(args) => sweep::run(args),

            Self::Load(args) => block_on(load::run(args)),
            Self::Remove(args) => block_on(remove::run(args)),
            Self::List(args) => block_on(list::run(args)),
            Self::Watch(args) => block_on(watch::run(args)),
            Self::Fail(args) => block_on(report::fail(args)),
            Self::Recover(args) => block_on(report::recover(args)),
            Self::Drain(args) => block_on(drain::drain(args)),
            Self::Undrain(args) => block_on(drain::undrain(args)),
            Self::Migrate(args) => block_on(migrate::run(args)),

            Self::WhatIf(args) => block_on(questions::what_if(args)),
            Self::Audit(args) => block_on(questions::audit(args)),
            Self::Explain(args) => block_on(questions::explain(args)),

            Self::Status(args) => block_on(status::run(args)),
            Self::Backup(args) => block_on(backup::run(args)),
            Self::Restore(args) => block_on(backup::restore(args)),
            Self::Replay(args) => replay::run(args),

            Self::Bench(args) => block_on(bench::run(args)),
            Self::Soak(args) => soak::run(args),
        }
    }
}

fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    // With a second worker, one large request being decoded never holds up a failure report.
    let workers = std::thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()?;
    let result = runtime.block_on(command);
    runtime.shutdown_background();
    result
}

/// Reads a flag such as `250ms`, `0.25s` or `2m`.
fn duration(text: &str) -> Result<std::time::Duration, String> {
    let parsed = humantime::parse_duration(text)
        .map_err(|error| format!("{error}; write it as 250ms, 0.25s or 2m"))?;
    if parsed.as_secs() > 366 * 86_400 { Err("it is over a year".into()) } else { Ok(parsed) }
}
