//! Base stations.

use super::routes::holds;
use super::{Checked, Measured, Network, require, within};
use crate::model::{BaseStation, Demand, Route, Site, Spec};

pub(super) fn check(
    network: Network,
    demand: &Demand,
    spec: &BaseStation,
    route: &Route,
) -> Checked<Measured> {
    let split = route
        .split
        .as_deref()
        .and_then(|name| network.policy.split(name))
        .ok_or("it names no split of the policy")?;
    require!(
        route.sites.len() == spec.services.len() + 2,
        "it should have a site for ru, cu and each service"
    );
    require!(route.sites.iter().all(|site| site.vm.is_none()), "a site is in a VM");
    let (ru, cu) = (site(route, "ru")?, site(route, "cu")?);
    require!(ru.node == demand.source && cu.node != ru.node, "ru should be at the source, and cu elsewhere");
    network.compute(ru.node)?;
    network.host(demand, cu)?;

    let traffic = spec.rate.get() + spec.services.iter().map(|service| service.rate.get()).sum::<f64>();
    holds("cpu at ru", ru.cpu.get(), split.ru_cpu_per_mbps * traffic)?;
    holds("cpu at cu", cu.cpu.get(), split.cu_cpu_per_mbps * traffic)?;
    holds("memory_gb at ru", ru.memory.get(), split.ru_memory.get())?;
    holds("memory_gb at cu", cu.memory.get(), split.cu_memory.get())?;

    let mut delay_ms = 0f64;
    for flow in &route.flows {
        delay_ms = delay_ms.max(network.flow(flow, ru.node, cu.node)?);
    }
    require!(
        within(delay_ms, split.max_delay.get()),
        "a path of {delay_ms} ms is too slow for {:?}",
        split.name
    );

    let mut leaving = traffic;
    for service in &spec.services {
        let site = site(route, &service.name)?;
        let at_ru = site.node == ru.node;
        require!(
            if at_ru { split.full_stack } else { site.node == cu.node },
            "service {:?} may not run there",
            service.name
        );
        if at_ru {
            // `allowed_hosts` limits only the CU.
            network.undrained(site.node)?;
            leaving -= service.rate.get();
        }
        holds("cpu for a service", site.cpu.get(), service.rate.get() * service.cpu_per_mbps)?;
        holds("memory_gb for a service", site.memory.get(), service.memory.get())?;
        let takes = processing_ms(network, site) + if at_ru { 0.0 } else { delay_ms };
        let in_time = within(takes, service.max_delay.map_or(f64::MAX, |limit| limit.get()));
        require!(in_time, "service {:?} takes {takes} ms, past its deadline", service.name);
    }
    let carried = route.flows.iter().map(|flow| flow.rate.get()).sum();
    holds("fronthaul rate_mbps", carried, split.rate_factor * leaving + split.fixed_rate.get())?;
    Ok(Measured { delay_ms, has_full_share: true })
}

pub(super) fn objective(network: Network, routes: &[(&Demand, &Route)]) -> f64 {
    let mut cost = 0.0;
    for (demand, route) in routes {
        let Spec::BaseStation(spec) = &demand.spec else { continue };
        for site in &route.sites {
            cost += network
                .compute(site.node)
                .map_or(0.0, |host| host.instance_cost + host.cpu_cost * site.cpu.get());
        }
        let (mut carried, mut rate_times_delay) = (0.0, 0.0);
        for flow in &route.flows {
            cost += network.traffic_cost(flow);
            carried += flow.rate.get();
            rate_times_delay += flow.rate.get() * network.delay_ms(flow);
        }
        let mean_ms = if carried > 0.0 { rate_times_delay / carried } else { 0.0 };
        for service in &spec.services {
            let Ok(site) = site(route, &service.name) else { continue };
            let travel_ms = if site.node == demand.source { 0.0 } else { mean_ms };
            cost += service.delay_cost * service.rate.get() * (processing_ms(network, site) + travel_ms);
        }
    }
    cost
}

fn site<'a>(route: &'a Route, function: &str) -> Checked<&'a Site> {
    let found = route.sites.iter().find(|site| site.function.as_deref() == Some(function));
    found.ok_or_else(|| format!("it has no site for {function:?}"))
}

/// Not a number on a host with no cores, which no deadline then allows.
fn processing_ms(network: Network, site: &Site) -> f64 {
    let share = site.cpu.get() / network.compute(site.node).map_or(0.0, |host| host.cpu.get());
    share * (network.policy.service_linear_ms + share * network.policy.service_quadratic_ms)
}
