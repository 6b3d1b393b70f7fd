//! Chains.

use super::loads::{Loads, Meter};
use super::routes::holds;
use super::{Checked, Measured, Network, require, within};
use crate::model::{Chain, Demand, Mbps, Route};

const BUSIEST: f64 = 0.99;

pub(super) fn check(network: Network, demand: &Demand, spec: &Chain, route: &Route) -> Checked<Measured> {
    let length = spec.functions.len();
    require!(
        route.sites.len() == length && route.flows.len() == length,
        "it should have a site and a flow for each function"
    );
    let (mut at, mut has_full_share) = (demand.source, true);
    for ((function, site), flow) in spec.functions.iter().zip(&route.sites).zip(&route.flows) {
        network.host(demand, site)?;
        network.flow(flow, at, site.node)?;
        at = site.node;
        require!(
            site.vm.as_ref().is_some_and(|vm| vm.node == at),
            "function {:?} is not in a VM on its host",
            function.name
        );
        holds("memory_gb", site.memory.get(), function.memory.get())?;
        holds("storage_gb", site.storage.get(), function.storage.get())?;
        for (given, asked) in [(site.cpu.get(), function.cpu.get()), (flow.rate.get(), function.rate.get())] {
            require!(
                within(asked * (1.0 - spec.max_degradation), given),
                "it is cut past its max_degradation"
            );
            has_full_share &= within(asked, given);
        }
    }
    let fullest = network.policy.max_utilization;
    Ok(Measured { delay_ms: delay_ms(network, route, |_, _| fullest), has_full_share })
}

pub(super) fn objective(network: Network, loads: &Loads, routes: &[(&Demand, &Route)]) -> f64 {
    let actual = |meter, mbps: f64| loads.get(meter) / mbps;
    let total_ms: f64 = routes.iter().map(|(_, route)| delay_ms(network, route, actual)).sum();
    loads.get(Meter::VmCost) + network.policy.chain_delay_cost * total_ms
}

/// Links are M/D/1 queues and hosts M/M/1. One without a limit adds no wait.
fn delay_ms(network: Network, route: &Route, utilization: impl Fn(Meter, f64) -> f64) -> f64 {
    let queue = |meter, rate: Option<Mbps>, packets: fn(f64) -> f64| {
        rate.map_or(0.0, |rate| {
            let packet_ms = network.policy.packet_bytes * 8e-3 / rate.get();
            packet_ms * packets(utilization(meter, rate.get()).min(BUSIEST))
        })
    };
    let mut total = 0.0;
    for (site, flow) in route.sites.iter().zip(&route.flows) {
        total += network.delay_ms(flow);
        for link in flow.path.links() {
            total += queue(Meter::Link(link), network.topology.link(link).capacity, |rho| {
                (1.0 - rho / 2.0) / (1.0 - rho)
            });
        }
        let rate = network.compute(site.node).ok().and_then(|host| host.network);
        total += queue(Meter::host_network(site.node), rate, |rho| 1.0 / (1.0 - rho));
    }
    total
}
