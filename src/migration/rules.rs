//! Whether what was planned on one revision still makes sense at a later one.

use crate::ledger::Ledger;
use crate::model::{Demand, Element, MigrationPlan, Move, Obstacle, Route, Routes, Subject, Topology};

/// Why a plan's cause has gone away, if it has.
pub fn lapsed(plan: &MigrationPlan, topology: &Topology) -> Option<String> {
    let is_undrained = |subject: &&Subject| {
        let element = match subject {
            Subject::Node(name) => topology.find_node(name).map(Element::Node),
            Subject::Link(name) => topology.find_link(name).map(Element::Link),
            Subject::Group(_) | Subject::None => None,
        };
        element.is_some_and(|element| !topology.is_drained(element))
    };
    plan.drained.iter().find(is_undrained).map(|subject| format!("{subject} is no longer drained"))
}

/// What now keeps a move from starting, apart from room and delay. Its demand is `demand` and has `routes`.
pub fn why_not(
    plan: &MigrationPlan,
    each: &Move,
    (demand, routes): (&Demand, Option<&Routes>),
    topology: &Topology,
    ledger: &Ledger,
) -> Option<String> {
    let is_where_it_was = match (routes, &each.from) {
        (Some(routes), Some(from)) => routes.holds_the_same_as(from),
        (routes, from) => routes.is_none() && from.is_none(),
    };
    if !is_where_it_was || !demand.needs_the_same_as(&each.demand) {
        return Some(format!("demand {:?} has changed", demand.id));
    }
    for element in each.to.iter().flat_map(|route| &route.flows).flat_map(|flow| flow.path.elements()) {
        // An id may have passed to another element.
        if !topology.exists(element) || topology.name(element) != plan.topology.name(element) {
            return Some(format!("{} is gone", Subject::of(&plan.topology, element)));
        } else if !topology.is_up(element) {
            return Obstacle::closed(topology, element).map(|obstacle| obstacle.to_string());
        }
    }
    let is_new = |element: &Element| {
        !routes
            .iter()
            .flat_map(|routes| routes.iter())
            .any(|old| drained_in(topology, demand, old).any(|e| e == *element))
    };
    if let Some(element) = each.to.iter().flat_map(|route| drained_in(topology, demand, route)).find(is_new) {
        return Some(format!("{} is drained", Subject::of(topology, element)));
    }
    let taken = each.to.vms().find(|vm| ledger.vm(vm.id).is_some_and(|running| running != *vm));
    taken.map(|vm| format!("the id {} has gone to another VM", vm.id))
}

/// The drained nodes and links that a route should leave.
pub(super) fn drained_in<'a>(
    topology: &'a Topology,
    demand: &'a Demand,
    route: &'a Route,
) -> impl Iterator<Item = Element> + 'a {
    let hosts = route.sites.iter().filter(|site| !demand.pins(site)).map(|site| Element::Node(site.node));
    hosts.chain(route.links().map(Element::Link)).filter(|&element| topology.is_drained(element))
}
