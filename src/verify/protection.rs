//! The rules for a pair of routes.

use std::collections::BTreeSet;

use super::{Checked, Network, require};
use crate::model::{Demand, Element, Route, Routes, Subject};

pub(super) fn check(network: Network, demand: &Demand, routes: &Routes) -> Checked {
    let Some(backup) = &routes.backup else { return Ok(()) };
    require!(demand.is_protected(), "it has a backup that it did not ask for");
    require!(routes.primary.sites[0].node != backup.route.sites[0].node, "both routes end on one host");
    for &common in exposure(network, &routes.primary).intersection(&exposure(network, &backup.route)) {
        let allowed = matches!(common, Element::Node(_)) && !demand.node_disjoint;
        require!(allowed, "both routes depend on {}", Subject::of(network.topology, common));
    }
    Ok(())
}

/// The single failures that stop the primary and spare the backup.
pub(super) fn triggers(network: Network, primary: &Route, backup: &Route) -> Vec<Element> {
    exposure(network, primary).difference(&exposure(network, backup)).copied().collect()
}

/// The single failures that stop a route, apart from those that stop every route from its source.
fn exposure(network: Network, route: &Route) -> BTreeSet<Element> {
    let path = &route.flows[0].path;
    let nodes = path.nodes().skip(1).chain([route.sites[0].node]).map(Element::Node);
    let mut exposed: BTreeSet<Element> = nodes.chain(path.links().map(Element::Link)).collect();
    let of_source = network.topology.groups_of(Element::Node(path.start()));
    let groups: Vec<_> = exposed.iter().flat_map(|&element| network.topology.groups_of(element)).collect();
    exposed.extend(
        groups.into_iter().filter(|group| !of_source.contains(group)).map(|&group| Element::Group(group)),
    );
    exposed
}
