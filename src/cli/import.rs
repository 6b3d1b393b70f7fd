//! `xhaul import`

use anyhow::{Result, bail};
use petgraph::unionfind::UnionFind;

use super::input::{Input, warn};
use super::output::{self, count, plain, say};
use crate::formats::Loaded;
use crate::model::{Topology, figure};
use crate::wire::v1;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Print the topology as JSON
    #[arg(long)]
    json: bool,
    /// Print the whole scenario as JSON, with its demands and policy
    #[arg(long, conflicts_with = "json")]
    scenario: bool,
}

pub fn run(Args { input, json, scenario: whole }: Args) -> Result<()> {
    let Loaded { scenario, message, formats, .. } = input.load()?;
    let Some(topology) = message.topology.as_ref().filter(|topology| !topology.nodes.is_empty()) else {
        bail!("these files hold no nodes or links");
    };
    if whole {
        return output::json(&message);
    }
    if json {
        if !message.demands.is_empty() || message.policy.is_some() {
            warn("left out the demands and the policy; --scenario prints them too");
        }
        return output::json(topology);
    }
    for (path, format) in input.files.iter().zip(formats) {
        say!("{}: {format}", plain(&path.display().to_string()))?;
    }
    summarise(topology, parts(&scenario.topology), message.demands.len())
}

fn summarise(v1::Topology { nodes, links, .. }: &v1::Topology, parts: usize, demands: usize) -> Result<()> {
    let joined = if parts == 1 { "all connected".into() } else { format!("in {parts} separate parts") };
    say!("\n{} and {}, {joined}", count(nodes.len(), "node"), count(links.len(), "link"))?;
    let cores: Vec<_> = nodes.iter().filter_map(|node| Some(node.compute?.cpu)).collect();
    let down =
        nodes.iter().filter(|node| node.down()).count() + links.iter().filter(|link| link.down()).count();
    let capacities = links.iter().map(|link| link.capacity_mbps.unwrap_or(f64::INFINITY));
    let facts = [
        ("capacity", range(capacities, "Mb/s")),
        ("delay", range(links.iter().map(|link| link.delay_ms), "ms")),
        (
            "hosts",
            (!cores.is_empty())
                .then(|| format!("{}, with {} cores", cores.len(), figure(cores.iter().sum()))),
        ),
        ("down", (down > 0).then(|| count(down, "element"))),
        ("demands", (demands > 0).then(|| demands.to_string())),
    ];
    for (name, fact) in facts.into_iter().filter_map(|(name, fact)| Some((name, fact?))) {
        say!("  {name:<9} {fact}")?;
    }
    if let Some(first) = nodes.first().filter(|_| cores.is_empty()) {
        say!("\nNo node has compute. To place workloads, add a CSV file such as:")?;
        say!("  id,cpu,memory_gb\n  {},32,128", plain(&first.id))?;
    }
    Ok(())
}

fn range(values: impl Iterator<Item = f64> + Clone, unit: &str) -> Option<String> {
    let show =
        |value: f64| if value.is_finite() { format!("{} {unit}", figure(value)) } else { "unlimited".into() };
    let (low, high) = (values.clone().reduce(f64::min)?, values.reduce(f64::max)?);
    Some(if low == high { show(low) } else { format!("{} to {}", show(low), show(high)) })
}

/// How many sets of nodes there are that no link joins.
fn parts(topology: &Topology) -> usize {
    let nodes = topology.nodes().count();
    let mut sets = UnionFind::new(nodes);
    nodes
        - topology
            .links()
            .map(|link| topology.ends(link))
            .filter(|(a, b)| sets.union(a.index(), b.index()))
            .count()
}
