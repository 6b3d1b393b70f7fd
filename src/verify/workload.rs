//! Tasks and cells.

use std::collections::BTreeSet;

use super::routes::{holds, only_site_and_flow};
use super::{Checked, Measured, Network, require};
use crate::model::{Demand, Route, Workload};

pub(super) fn check(network: Network, demand: &Demand, spec: &Workload, route: &Route) -> Checked<Measured> {
    let (site, flow) = only_site_and_flow(route)?;
    let cores = network.host(demand, site)?.cpu.get();
    require!(cores > 0.0, "its host has no cores");
    holds("cpu", site.cpu.get(), spec.cpu.get())?;
    holds("memory_gb", site.memory.get(), spec.memory.get())?;
    holds("rate_mbps", flow.rate.get(), spec.rate.get())?;
    let delay_ms = network.flow(flow, demand.source, site.node)? + spec.work_core_ms / cores;
    Ok(Measured { delay_ms, has_full_share: true })
}

pub(super) fn task_objective(routes: &[(&Demand, &Route)]) -> f64 {
    routes.iter().map(|(_, route)| route.delay.get()).fold(0.0, f64::max)
}

pub(super) fn cell_objective(network: Network, routes: &[(&Demand, &Route)]) -> f64 {
    let pools: BTreeSet<_> = routes.iter().map(|(_, route)| route.sites[0].node).collect();
    let activation: f64 =
        pools.into_iter().filter_map(|pool| network.compute(pool).ok()).map(|c| c.activation_cost).sum();
    activation + routes.iter().map(|(_, route)| route.delay.get()).sum::<f64>()
}
