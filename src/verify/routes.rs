//! The rules that the sites and flows of every kind obey.

use super::{Checked, Drained, Network, close, require};
use crate::model::{Compute, Demand, Element, Flow, NodeId, Route, Site};

impl<'a> Network<'a> {
    /// Checks a flow that should run between two nodes, and returns its delay in ms.
    pub(super) fn flow(self, flow: &Flow, from: NodeId, to: NodeId) -> Checked<f64> {
        let topology = self.topology;
        let name = |id| &topology.node(id).name;
        let nodes: Vec<NodeId> = flow.path.nodes().collect();
        require!(
            (nodes[0], nodes[nodes.len() - 1]) == (from, to),
            "a flow should run from {:?} to {:?}",
            name(from),
            name(to)
        );
        for (at, &node) in nodes.iter().enumerate() {
            require!(!nodes[..at].contains(&node), "a flow visits {:?} twice", name(node));
            require!(self.is_up(Element::Node(node)), "a flow uses node {:?}, which is down", name(node));
            let passes = at != 0 && at != nodes.len() - 1;
            require!(
                !(passes && topology.node(node).stub),
                "a flow passes through the stub {:?}",
                name(node)
            );
        }
        for (pair, id) in nodes.windows(2).zip(flow.path.links()) {
            let (link, ends) = (topology.link(id), (name(pair[0]), name(pair[1])));
            require!(
                ends == (&link.a, &link.b) || ends == (&link.b, &link.a),
                "link {:?} does not join {ends:?}",
                link.name
            );
            require!(self.is_up(Element::Link(id)), "a flow uses link {:?}, which is down", link.name);
            require!(
                !self.is_off_limits(Element::Link(id)),
                "a flow uses link {:?}, which is drained",
                link.name
            );
        }
        Ok(self.delay_ms(flow))
    }

    /// Checks that a demand may have a site on its node, and returns that node's compute.
    pub(super) fn host(self, demand: &Demand, site: &Site) -> Checked<&'a Compute> {
        let name = &self.topology.node(site.node).name;
        let allowed = demand.allowed_hosts.is_empty() || demand.allowed_hosts.contains(&site.node);
        require!(allowed, "host {name:?} is not allowed");
        self.undrained(site.node)
    }

    /// The compute of a node that is not off limits for being drained.
    pub(super) fn undrained(self, node: NodeId) -> Checked<&'a Compute> {
        let name = &self.topology.node(node).name;
        require!(!self.is_off_limits(Element::Node(node)), "host {name:?} is drained");
        self.compute(node)
    }

    pub(super) fn compute(self, node: NodeId) -> Checked<&'a Compute> {
        let node = self.topology.node(node);
        node.compute.as_ref().ok_or_else(|| format!("node {:?} has no compute", node.name))
    }

    pub(super) fn delay_ms(self, flow: &Flow) -> f64 {
        flow.path.links().map(|link| self.topology.link(link).delay.get()).sum()
    }

    pub(super) fn traffic_cost(self, flow: &Flow) -> f64 {
        flow.rate.get() * flow.path.links().map(|link| self.topology.link(link).cost_per_mbps).sum::<f64>()
    }

    /// Worked out from each cause, rather than taken from the topology's own summary.
    pub(super) fn is_up(self, element: Element) -> bool {
        let reported_down = |element| self.topology.marks(element).down == Some(true);
        let mut groups = self.topology.groups_of(element).iter().map(|&group| Element::Group(group));
        self.topology.exists(element) && !reported_down(element) && !groups.any(reported_down)
    }

    fn is_off_limits(self, element: Element) -> bool {
        self.drained == Drained::Forbidden && self.topology.marks(element).drained == Some(true)
    }
}

/// The site and the flow of a route that must have one of each, outside any VM.
pub(super) fn only_site_and_flow(route: &Route) -> Checked<(&Site, &Flow)> {
    match (&route.sites[..], &route.flows[..]) {
        ([site], [flow]) if site.vm.is_none() => Ok((site, flow)),
        _ => Err("a route should have one site, outside any VM, and one flow".into()),
    }
}

pub(super) fn holds(what: &str, held: f64, needed: f64) -> Checked {
    require!(close(held, needed), "it holds {held} of {what} but needs {needed}");
    Ok(())
}
