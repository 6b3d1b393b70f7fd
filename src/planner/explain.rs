//! The reasons that are the same for every kind.

use crate::ledger::{Resource, Shortage};
use crate::model::{Demand, Element, NodeId, Obstacle, Reason, ReasonCode, Topology};
use crate::routing;

/// Why no route can exist whatever the capacities and delays, if that is so: the source is down,
/// no host is open, or none can be reached. `is_host` narrows the hosts to those that the kind can use.
pub fn cut_off(topology: &Topology, demand: &Demand, is_host: impl Fn(NodeId) -> bool) -> Option<Reason> {
    let source = Element::Node(demand.source);
    if !topology.is_up(source) {
        let summary = if topology.exists(source) { "its source is down" } else { "its source was removed" };
        return Some(Reason::new(ReasonCode::SourceUnavailable, summary, Obstacle::closed(topology, source)));
    }
    let is_open = |node| demand.may_run_on(topology, node) && is_host(node);
    if !candidate_hosts(topology, demand).any(is_open) {
        let summary = "none of the hosts that it may use is up, undrained and has compute";
        return Some(Reason::new(ReasonCode::NoHost, summary, closed_hosts(topology, demand)));
    }
    let stop = |node, _| routing::stop_if(is_open(node));
    let tree = routing::explore(topology, demand.source, |edge| Some(edge.delay.raw()), stop);
    if tree.settled().last().is_some_and(|&node| is_open(node)) {
        return None;
    }
    Some(Reason::new(
        ReasonCode::Unreachable,
        "no path leads to a host",
        closed_around(topology, tree.settled()),
    ))
}

/// A reason for a route that lacks only room.
pub fn lack_of_room(topology: &Topology, shortages: &[Shortage]) -> Reason {
    let any = |test: fn(&Resource) -> bool| shortages.iter().any(|shortage| test(&shortage.resource));
    let (code, summary) = if any(|resource| matches!(resource, Resource::Host(..) | Resource::Vm(..))) {
        (ReasonCode::HostCapacity, "no host within reach has room")
    } else if any(|resource| *resource == Resource::VmBudget) {
        (ReasonCode::VmBudget, "it needs a VM that the budget does not allow")
    } else {
        (ReasonCode::LinkCapacity, "no path has room")
    };
    Reason::new(code, summary, shortages.iter().map(|shortage| shortage.obstacle(topology)))
}

/// The hosts that a demand names, or else all of them, whatever their state.
pub fn candidate_hosts<'a>(topology: &'a Topology, demand: &'a Demand) -> impl Iterator<Item = NodeId> + 'a {
    let all = demand.allowed_hosts.is_empty().then(|| topology.hosts());
    all.into_iter().flatten().chain(demand.allowed_hosts.iter().copied())
}

/// Those of a demand's hosts that are down or drained.
pub fn closed_hosts<'a>(topology: &'a Topology, demand: &'a Demand) -> impl Iterator<Item = Obstacle> + 'a {
    candidate_hosts(topology, demand).filter_map(|host| Obstacle::closed(topology, Element::Node(host)))
}

/// The down or drained links, and the down nodes, next to `nodes`.
pub fn closed_around<'a>(topology: &'a Topology, nodes: &'a [NodeId]) -> impl Iterator<Item = Obstacle> + 'a {
    let closed = nodes.iter().flat_map(|&node| topology.edges(node)).filter(|edge| !topology.is_open(edge));
    closed.filter_map(|edge| {
        Obstacle::closed(topology, Element::Link(edge.link))
            .or_else(|| Obstacle::closed(topology, Element::Node(edge.to)))
    })
}
