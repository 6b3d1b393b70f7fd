//! `xhaul load`

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use anyhow::{Result, ensure};
use prost::Message;

use super::client::{Client, Remote};
use super::input::{Input, Reading, warn_of_assumptions};
use super::output::{self, count, say};
use super::tables;
use crate::formats::{File, Format, Loaded};
use crate::wire::v1::{self, topology_event::Change};

/// Demands go in batches of this many bytes, well inside a server's default limit.
const BATCH_BYTES: usize = 16 << 20;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Make the files the whole topology, removing the nodes and links that they do not have
    #[arg(long)]
    replace: bool,
    /// How long the server may search for a better plan [default: 2 ms a demand, up to 1 s]
    #[arg(long, value_name = "TIME", value_parser = super::duration)]
    time_limit: Option<Duration>,
    /// Print the demands' placements as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(args: Args) -> Result<()> {
    let reading = &args.input.reading;
    let files = reading.open(&args.input.files)?;
    let client = args.remote.connect().await?;
    let loaded =
        if args.replace { reading.parse(&files)? } else { additions(&client, reading, files).await? };
    warn_of_assumptions(&loaded);
    let v1::Scenario { topology, demands, policy } = loaded.message;
    let topology = topology.unwrap_or_default();
    ensure!(
        !args.replace || !topology.nodes.is_empty(),
        "these files hold no nodes, so --replace would remove the server's whole network; leave it out"
    );
    let size = format!(
        "{}, {} and {}",
        count(topology.nodes.len(), "node"),
        count(topology.links.len(), "link"),
        count(demands.len(), "demand")
    );
    // A file that says nothing of the policy leaves the server's as it is.
    if let Some(policy) = policy.filter(|policy| *policy != v1::Policy::default()) {
        client.placements().set_policy(v1::SetPolicyRequest { policy: Some(policy) }).await?;
    }
    if args.replace {
        client.topology().replace_topology(v1::ReplaceTopologyRequest { topology: Some(topology) }).await?;
    } else {
        merge(&client, topology).await?;
    }
    let ids: HashSet<String> = demands.iter().map(|demand| demand.id.clone()).collect();
    put(&client, demands, args.time_limit).await?;

    let mut plan = client.plan(None).await?;
    plan.placements.retain(|placement| ids.contains(&placement.demand_id));
    if args.json {
        return output::json(&plan);
    }
    if plan.placements.is_empty() {
        return Ok(say!("Loaded {size}.")?);
    }
    say!("Loaded {size}: {}.", tables::census(&plan.placements))?;
    if plan.placements.iter().any(|placement| placement.reason.is_some()) {
        say!("`xhaul list --status unplaced,degraded` gives the reasons.")?;
    }
    Ok(())
}

/// What the files add to a server's network.
///
/// A scenario that stands on its own is taken as written. Anything else is merged with the server's nodes as with an
/// earlier file's, so that a demand table may name them, and a link table does not strip them of their compute.
async fn additions(client: &Client, reading: &Reading, mut files: Vec<File>) -> Result<Loaded> {
    let alone = reading.parse(&files);
    let is_own = |format: &Format| matches!(format, Format::Scenario | Format::Topology);
    if alone.as_ref().is_ok_and(|loaded| loaded.formats.iter().all(is_own)) {
        return alone;
    }
    let mut known = v1::Topology { nodes: client.whole_topology().await?.nodes, ..Default::default() };
    if known.nodes.is_empty() {
        return alone;
    }
    drop(alone);
    // Left out, these stay as they are on the server, whatever is reported meanwhile.
    known.nodes.iter_mut().for_each(|node| (node.down, node.drained) = (None, None));
    files.insert(0, File::of_text("the server's nodes", serde_json::to_string(&known)?));

    let mut loaded = reading.parse(&files)?;
    loaded.warnings.retain(|warning| !warning.starts_with(files[0].name()));
    let known: HashMap<_, _> = known.nodes.iter().map(|node| (&node.id, node)).collect();
    if let Some(topology) = &mut loaded.message.topology {
        topology.nodes.retain(|node| known.get(&node.id) != Some(&node));
    }
    Ok(loaded)
}

/// The events that add a topology's nodes and links.
pub fn events(nodes: Vec<v1::Node>, links: Vec<v1::Link>) -> Vec<v1::TopologyEvent> {
    let changes = nodes.into_iter().map(Change::PutNode).chain(links.into_iter().map(Change::PutLink));
    changes.map(|change| v1::TopologyEvent { change: Some(change) }).collect()
}

async fn merge(client: &Client, topology: v1::Topology) -> Result<()> {
    let v1::Topology { nodes, links, down_risk_groups: mut risk_groups } = topology;
    let in_use: HashSet<_> =
        nodes.iter().flat_map(|n| &n.risk_groups).chain(links.iter().flat_map(|l| &l.risk_groups)).collect();
    risk_groups.retain(|group| in_use.contains(group));
    client.topology().update_topology(v1::UpdateTopologyRequest { events: events(nodes, links) }).await?;
    if !risk_groups.is_empty() {
        client
            .failures()
            .report_failure(v1::ReportFailureRequest { risk_groups, ..Default::default() })
            .await?;
    }
    Ok(())
}

async fn put(client: &Client, mut demands: Vec<v1::Demand>, time_limit: Option<Duration>) -> Result<()> {
    demands.sort_by_key(|demand| Reverse(demand.priority));
    let mut rest = demands.into_iter().peekable();
    while rest.peek().is_some() {
        let mut bytes = 0;
        let mut fits = |demand: &v1::Demand| {
            bytes += demand.encoded_len();
            bytes <= BATCH_BYTES
        };
        let demands = std::iter::from_fn(|| rest.next_if(&mut fits)).collect();
        let time_limit_ms = time_limit.map(|limit| limit.as_secs_f64() * 1e3);
        client
            .placements()
            .put_demands(v1::PutDemandsRequest { demands, time_limit_ms, dry_run: false })
            .await?;
    }
    Ok(())
}
