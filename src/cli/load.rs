//! `xhaul load`

use std::cmp::Reverse;
use std::collections::HashSet;
use std::time::Duration;

use anyhow::Result;
use prost::Message;

use super::client::{Client, Remote};
use super::input::Input;
use super::output::{self, count, say};
use super::tables;
use crate::wire::v1::{self, topology_event::Change};

/// Demands go in batches of this many bytes, well inside a server's default limit.
const BATCH_BYTES: usize = 16 << 20;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Also remove the nodes and links that the scenario does not have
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
    let (_, v1::Scenario { topology, demands, policy }) = args.input.read()?;
    let (client, topology) = (args.remote.connect().await?, topology.unwrap_or_default());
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
    say!("Loaded {size}: {}.", tables::census(&plan.placements))?;
    if plan.placements.iter().any(|placement| placement.reason.is_some()) {
        say!("`xhaul list --status unplaced,degraded` gives the reasons.")?;
    }
    Ok(())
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
