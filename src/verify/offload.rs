//! Offloads.

use super::routes::only_site_and_flow;
use super::{Checked, Measured, Network, require, within};
use crate::model::{Channel, Demand, NodeId, Offload, Route, Site, Spec};

pub(super) fn check(network: Network, demand: &Demand, spec: &Offload, route: &Route) -> Checked<Measured> {
    let (site, flow) = only_site_and_flow(route)?;
    network.host(demand, site)?;
    require!(network.topology.node(demand.source).radio.is_some(), "its source has no radio");
    let power = route.tx_power_w;
    require!(
        power > 0.0 && power <= spec.max_power_w * (1.0 + 1e-6),
        "a power of {power} W is outside its budget"
    );
    let sending_ms = spec.bits / (1e3 * flow.rate.get());
    let computing_ms = 1e3 * spec.cycles / cycles_per_second(network, site);
    let delay_ms = sending_ms + 2.0 * network.flow(flow, demand.source, site.node)? + computing_ms;
    Ok(Measured { delay_ms, has_full_share: true })
}

/// A fault for each device whose rate is more than its SINR carries while all the others transmit.
pub(super) fn starved_channels(network: Network, routes: &[(&Demand, &Route)]) -> Vec<String> {
    let starved = |&(demand, route): &(&Demand, &Route)| {
        let radio = network.topology.node(demand.source).radio?;
        let own = channel(demand, demand.source)?;
        let norm = correlation(own, own).sqrt();
        let heard = |&(other, its): &(&Demand, &Route)| {
            channel(other, demand.source)
                .map_or(0.0, |theirs| correlation(own, theirs) / norm * its.tx_power_w)
        };
        let interference: f64 = routes.iter().filter(|(other, _)| other.id != demand.id).map(heard).sum();
        let noise = 1e-3 * 10f64.powf(radio.noise_dbm_per_hz / 10.0) * 1e6 * radio.bandwidth_mhz;
        let carries =
            radio.bandwidth_mhz * (norm * route.tx_power_w / (interference + noise)).ln_1p() / 2f64.ln();
        let sends = route.flows[0].rate;
        (!within(sends.get(), carries))
            .then(|| format!("demand {:?}: it sends {sends}, but its channel carries {carries}", demand.id))
    };
    routes.iter().filter_map(starved).collect()
}

pub(super) fn objective(network: Network, routes: &[(&Demand, &Route)]) -> f64 {
    let cost = |(_, route): &(&Demand, &Route)| {
        let site = &route.sites[0];
        let coefficient = network.compute(site.node).map_or(0.0, |host| host.energy_coefficient);
        network.traffic_cost(&route.flows[0])
            + network.policy.power_cost * route.tx_power_w
            + network.policy.energy_cost * coefficient * cycles_per_second(network, site).powi(3)
    };
    routes.iter().map(cost).sum()
}

fn cycles_per_second(network: Network, site: &Site) -> f64 {
    site.cpu.get() * 1e9 * network.compute(site.node).ok().and_then(|host| host.core_ghz).unwrap_or(1.0)
}

fn channel(demand: &Demand, radio: NodeId) -> Option<&Channel> {
    let Spec::Offload(spec) = &demand.spec else { return None };
    spec.channels.iter().find(|channel| channel.node == radio)
}

/// |aᴴb|²
fn correlation(a: &Channel, b: &Channel) -> f64 {
    let (mut re, mut im) = (0.0, 0.0);
    for antenna in 0..a.re.len().min(b.re.len()) {
        re += a.re[antenna] * b.re[antenna] + a.im[antenna] * b.im[antenna];
        im += a.re[antenna] * b.im[antenna] - a.im[antenna] * b.re[antenna];
    }
    re * re + im * im
}
