//! How many clouds to open: link delay falls with each one more, while their cost and their fragmentation grow.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::simulation::{Traffic, simulate};
use super::siting::Siting;
use crate::migration::{OVERHEAD, copy_seconds};
use crate::model::{
    Change, Compute, Cores, Delay, Gigabytes, Link, Marks, Mbps, Node, NodeId, Policy, Scenario, limits,
};
use crate::planner::Context;
use crate::planner::chain::Queues;
use crate::wire::v1;
use crate::{generate, wire};

/// The rate of a migration where no link has a limit.
const UNLIMITED_MBPS: f64 = 10_000.0;
/// A count of clouds can be the best only if it refuses at most this share of the requests more than any other.
const REFUSALS_TOLERATED: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub struct Study {
    pub most_clouds: usize,
    pub requests: usize,
    /// The utilisation of every link.
    pub load: f64,
    /// What a second of migration adds to the total.
    pub migration_cost: f64,
    pub algorithm: &'static str,
    pub seed: u64,
}

/// One count of clouds, with sums over the requests that it admitted.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
    pub clouds: usize,
    pub sites: Vec<String>,
    pub refused: usize,
    /// The mean for one chain.
    pub hops: f64,
    pub link_delay_ms: f64,
    pub migrations: usize,
    pub migration_delay_s: f64,
    /// Of the VMs, and of activating the clouds.
    pub cost: f64,
    /// The weighted sum of both delays and the cost, for one admitted request.
    pub total: f64,
}

/// The paper's setting as far as it gives one: 60 stations and links of 20 Gb/s with no propagation delay, where
/// a request is 1,000 packets. The stations hang from a ring of 20 sites, which gives its six hops to one cloud.
pub fn paper_scenario(requests: usize) -> Result<Scenario> {
    let mut scenario =
        generate::scenario(&format!("chains count={requests} stations=60 clouds=20 room=1.05"))?;
    let topology = scenario.topology.get_or_insert_default();
    for link in &mut topology.links {
        (link.capacity_mbps, link.delay_ms) = (Some(20_000.0), 0.0);
    }
    for compute in topology.nodes.iter_mut().filter_map(|node| node.compute.as_mut()) {
        (compute.network_mbps, compute.activation_cost) = (None, 200.0);
    }
    scenario.policy = Some(v1::Policy { chain_delay_cost: Some(1000.0), ..Default::default() });
    Ok(wire::read_scenario(&scenario)?)
}

/// The scenario's hosts are the sites on offer. Those that are opened share its compute equally.
pub fn sweep(scenario: &Scenario, study: &Study) -> Result<Vec<Point>> {
    let loaded = under_load(scenario, study.load)?;
    let mut siting = Siting::new(&loaded);
    ensure!(
        !siting.sites.is_empty(),
        "the scenario has no host that is up and undrained, so no site for a cloud"
    );
    let counts = 1..=study.most_clouds.min(siting.sites.len());
    let rates = scenario.topology.links().filter_map(|link| scenario.topology.link(link).capacity);
    let slowest = rates.map(|rate| rate.get()).filter(|&rate| rate > 0.0).reduce(f64::min);
    let migration_mbps = slowest.map_or(UNLIMITED_MBPS, |rate| rate * (1.0 - study.load));
    counts
        .map(|_| {
            let open = siting.open_one_more();
            measure(&with_clouds(&loaded, &siting.sites, &open)?, &open, study, migration_mbps)
        })
        .collect()
}

/// The least total, among the counts that admit nearly the most. `None` if nothing was admitted.
pub fn best(points: &[Point], requests: usize) -> Option<&Point> {
    let tolerated =
        points.iter().map(|point| point.refused).min()? + (REFUSALS_TOLERATED * requests as f64) as usize;
    let serving = points.iter().filter(|point| point.refused <= tolerated && point.refused < requests);
    serving.min_by(|a, b| a.total.total_cmp(&b.total))
}

fn measure(scenario: &Scenario, open: &[NodeId], study: &Study, migration_mbps: f64) -> Result<Point> {
    let traffic =
        Traffic { requests: study.requests, stay: None, failures: 0, outage: 0.0, seed: study.seed };
    let end = simulate(scenario, &traffic, study.algorithm)?.samples.pop().unwrap_or_default();
    let (topology, moves) = (&scenario.topology, end.counts.migrations as f64);
    let mean_gb = end.counts.migrated_gb / moves.max(1.0);
    let migration_delay_s = moves * (OVERHEAD.as_secs_f64() + copy_seconds(mean_gb, migration_mbps));
    let link_delay_ms = end.levels.delay_ms * end.levels.chains;
    let activation =
        open.iter().filter_map(|&site| topology.compute(site)).map(|compute| compute.activation_cost);
    let cost = end.levels.vm_cost + activation.sum::<f64>();
    let total =
        scenario.policy.chain_delay_cost * link_delay_ms + study.migration_cost * migration_delay_s + cost;
    Ok(Point {
        clouds: open.len(),
        sites: open.iter().map(|&site| topology.node(site).name.to_string()).collect(),
        refused: end.counts.refused,
        hops: end.levels.hops,
        link_delay_ms,
        migrations: end.counts.migrations,
        migration_delay_s,
        cost,
        total: total / end.levels.chains.max(1.0),
    })
}

/// The load is taken as given, as in the paper: each link's queue becomes part of its delay, and it has no limit.
fn under_load(scenario: &Scenario, load: f64) -> Result<Scenario> {
    let (topology, policy) =
        (&scenario.topology, Policy { max_utilization: load, ..scenario.policy.clone() });
    let queues = Queues::at_worst(&Context::new(topology, &policy));
    let loaded = topology.links().filter_map(|id| {
        let delay = topology.link(id).delay + queues.link(id);
        let link = Link { delay, capacity: None, ..topology.link(id).clone() };
        (delay < Delay::MAX).then_some(Change::PutLink(link, Marks::default()))
    });
    Ok(Scenario { topology: topology.apply(&loaded.collect::<Vec<_>>())?.0, ..scenario.clone() })
}

/// Shares the compute of all `sites` among those that are `open`.
fn with_clouds(scenario: &Scenario, sites: &[NodeId], open: &[NodeId]) -> Result<Scenario> {
    let topology = &scenario.topology;
    let share = |amount: fn(&Compute) -> Option<f64>| {
        let total: Option<f64> = sites.iter().filter_map(|&site| topology.compute(site)).map(amount).sum();
        total.map(|total| (total / open.len() as f64).min(limits::AMOUNT))
    };
    let cloud = |own: &Compute| Compute {
        cpu: share(|c| Some(c.cpu.get())).map(Cores::new).unwrap_or_default(),
        memory: share(|c| Some(c.memory?.get())).map(Gigabytes::new),
        storage: share(|c| Some(c.storage?.get())).map(Gigabytes::new),
        network: share(|c| Some(c.network?.get())).map(Mbps::new),
        ..own.clone()
    };
    let changes = sites.iter().map(|&site| {
        let compute = topology.compute(site).filter(|_| open.contains(&site)).map(cloud);
        Change::PutNode(Node { compute, ..topology.node(site).clone() }, Marks::default())
    });
    Ok(Scenario { topology: topology.apply(&changes.collect::<Vec<_>>())?.0, ..scenario.clone() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_clouds_shorten_paths_and_a_heavier_load_asks_for_more() {
        let scenario = paper_scenario(300).unwrap();
        let study = Study {
            most_clouds: 3,
            requests: 200,
            load: 0.2,
            migration_cost: 1.0,
            algorithm: "bnb-asc",
            seed: 1,
        };
        let [light, heavy] = [0.2, 0.9].map(|load| sweep(&scenario, &Study { load, ..study }).unwrap());
        assert!(
            (5.0..6.5).contains(&light[0].hops) && light.is_sorted_by(|a, b| a.hops > b.hops),
            "{light:?}"
        );
        // A packet takes 0.2 µs to send, and at this load 1.125 times as long in an M/D/1 queue.
        assert!((light[0].link_delay_ms / (200.0 * light[0].hops) - 0.000225).abs() < 1e-8);
        assert!(best(&light, 200).unwrap().clouds < best(&heavy, 200).unwrap().clouds);
    }
}
