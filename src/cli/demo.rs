//! `xhaul demo`: a real server on loopback, driven over gRPC as a controller would drive it.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::client::Client;
use super::embedded::Embedded;
use super::mirror::Mirror;
use super::output::{self, count, milliseconds, say};
use super::serve::planned;
use super::signals::stop_signal;
use super::{load, tables};
use crate::engine::Engine;
use crate::generate;
use crate::web::Controls;
use crate::wire::v1;

const NETWORK: &str = "mixed sites=192 count=1200";
const EXAMPLES: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// Seeds the network and its demands
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Keep running afterwards, with a live map on which to cut and mend the network
    #[arg(long)]
    web: bool,
    /// The port on loopback [default: any free one]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    port: u16,
    /// Only print the map's address, and open no browser
    #[arg(long, requires = "web")]
    no_browser: bool,
}

pub async fn run(args: Args) -> Result<()> {
    let controls = if args.web { Controls::On } else { Controls::Off };
    let Embedded { server, engine, client } =
        Embedded::start(planned(<_>::default(), Duration::ZERO)?, args.port, controls).await?;
    say!("Started an xhaul server on {}. All that follows goes over gRPC.", server.address())?;

    let v1::Scenario { topology, demands, .. } =
        generate::scenario(&format!("{NETWORK} seed={}", args.seed))?;
    stream_in(&client, topology.unwrap_or_default()).await?;
    place(&client, demands).await?;

    let used = |load: &Option<v1::Load>| load.map_or(0, |load| load.used as u64);
    let links = client.loads().await?.links;
    let v1::LinkLoad { link, mbps } =
        links.into_iter().max_by_key(|link| used(&link.mbps)).context("the network has no links")?;
    say!("\n3. Cut the busiest link, {link} ({} Mb/s reserved).", used(&mbps))?;
    let cut = v1::ReportFailureRequest { links: vec![link], ..Default::default() };
    survive(&client, cut.clone()).await?;
    mend(&client, &engine, cut).await?;

    let hosts = client.loads().await?.hosts;
    let v1::HostLoad { node, cpu, .. } =
        hosts.into_iter().max_by_key(|host| used(&host.cpu)).context("the network has no hosts")?;
    say!("\n4. Killed the busiest host, {node} ({} cores in use).", used(&cpu))?;
    let crash = v1::ReportFailureRequest { nodes: vec![node], ..Default::default() };
    survive(&client, crash.clone()).await?;
    mend(&client, &engine, crash).await?;

    if let Err(faults) = engine.feed().snapshot().verify() {
        bail!("the verifier found a fault: {}", faults[0]);
    }
    say!("\nThe independent verifier finds every route, capacity and deadline in order.")?;
    if args.web {
        let (stop, page) = (stop_signal()?, format!("http://{}/", server.address()));
        say!("The live map is at {page} until Ctrl-C. Click a link or a node to cut it.")?;
        if !args.no_browser {
            open_in_browser(&page);
        }
        stop.await;
    } else {
        say!("Next: `xhaul demo --web` gives you the same network to play with.")?;
    }
    drop(client);
    server.shut_down().await
}

/// The address has been printed, so a machine with no browser loses nothing.
fn open_in_browser(page: &str) {
    let opener = if cfg!(target_os = "macos") {
        "open"
    } else if cfg!(windows) {
        "explorer"
    } else {
        "xdg-open"
    };
    let _ =
        tokio::process::Command::new(opener).arg(page).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
}

async fn stream_in(client: &Client, topology: v1::Topology) -> Result<()> {
    let (nodes, links) = (topology.nodes.len(), topology.links.len());
    let batches = load::events(topology.nodes, topology.links)
        .into_iter()
        .map(|event| v1::StreamTopologyRequest { events: vec![event] });
    let began = Instant::now();
    let mut answers = client.topology().stream_topology(tokio_stream::iter(batches)).await?.into_inner();
    while let Some(answer) = answers.message().await? {
        if let Some(refusal) = answer.refusal {
            bail!("the server refused an event: {}", refusal.message);
        }
    }
    Ok(say!(
        "\n1. Streamed in a metro network, one event at a time: {nodes} nodes and {links} links in {}.",
        milliseconds(began.elapsed())
    )?)
}

async fn place(client: &Client, demands: Vec<v1::Demand>) -> Result<()> {
    let (began, total) = (Instant::now(), demands.len());
    let protected =
        demands.iter().filter(|demand| demand.protection() != v1::Protection::Unspecified).count();
    client
        .placements()
        .put_demands(v1::PutDemandsRequest { demands, time_limit_ms: Some(400.0), dry_run: false })
        .await?;
    let took = milliseconds(began.elapsed());
    let placements = client.plan(None).await?.placements;
    say!(
        "\n2. Planned {total} demands of five kinds together in {took}, {protected} of them with a backup on another host."
    )?;
    say!("   {}.", tables::census(&placements))?;
    say!("   Here are a base station, a cell, a task, an offloading device and a chain:\n")?;
    // A generated id begins with a letter for its kind.
    let mut examples: Vec<_> = placements.iter().collect();
    examples.dedup_by_key(|placement| placement.demand_id.chars().next());
    tables::placements(examples)
}

/// Reports a failure, and shows the switch and then the repair.
async fn survive(client: &Client, failure: v1::ReportFailureRequest) -> Result<()> {
    let mut mirror = Mirror::open(client).await?;
    let before = mirror.placements.clone();
    let began = Instant::now();
    let reply = client.failures().report_failure(failure).await?.into_inner();
    let answered = began.elapsed();
    if !reply.changed.is_empty() {
        mirror.until_repaired(reply.revision).await?;
    }
    let repaired = began.elapsed();

    let (served, lost): (Vec<_>, Vec<_>) =
        reply.changed.iter().partition(|placement| placement.primary.is_some());
    let switched: Vec<_> =
        served.iter().filter(|now| now.primary != before[&now.demand_id].primary).collect();
    say!(
        "   Switch: {} hit, in {:.2} ms inside the engine ({} round trip).",
        count(reply.changed.len(), "demand"),
        reply.switch_ms,
        milliseconds(answered)
    )?;
    say!(
        "           {} went to their backup, {} lost only their backup, {} had none left.",
        switched.len(),
        served.len() - switched.len(),
        lost.len()
    )?;
    let hit = reply.changed.iter().map(|placement| &mirror.placements[&placement.demand_id]);
    say!("   Repair: done {} after the report: {}.", milliseconds(repaired), tables::census(hit.clone()))?;
    if let Some((id, reason)) =
        hit.into_iter().find_map(|placement| Some((&placement.demand_id, placement.reason.as_ref()?)))
    {
        say!("           For example {id}: {}.", reason.message)?;
    }
    if switched.is_empty() {
        return Ok(());
    }
    let route = |route: &Option<v1::Route>| route.as_ref().map_or("none".into(), tables::route);
    let row = |now: &&&v1::Placement| {
        let id = &now.demand_id;
        [id.clone(), route(&before[id].primary), route(&now.primary), route(&mirror.placements[id].backup)]
    };
    say!()?;
    output::table(["demand", "was on", "switched to", "new backup"], switched.iter().take(EXAMPLES).map(row))
}

async fn mend(client: &Client, engine: &Engine, failure: v1::ReportFailureRequest) -> Result<()> {
    let v1::ReportFailureRequest { links, nodes, risk_groups, ports } = failure;
    client.failures().report_recovery(v1::ReportRecoveryRequest { links, nodes, risk_groups, ports }).await?;
    engine.settle()?;
    Ok(say!(
        "\n   Mended it: {}. No running route moved back.",
        tables::census(&client.plan(None).await?.placements)
    )?)
}
