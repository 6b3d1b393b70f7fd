//! A walk through the topology.

use std::sync::Arc;

use super::{Delay, Element, LinkId, NodeId, Topology};

/// One link of a path, and the node that it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hop {
    pub link: LinkId,
    pub to: NodeId,
}

/// Cheap to clone. A path with no hops stays at its start.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Path {
    start: NodeId,
    hops: Arc<[Hop]>,
}

impl Path {
    pub fn new(start: NodeId, hops: impl Into<Arc<[Hop]>>) -> Self {
        Self { start, hops: hops.into() }
    }

    pub fn at(node: NodeId) -> Self {
        Self { start: node, hops: Arc::default() }
    }

    pub fn start(&self) -> NodeId {
        self.start
    }

    pub fn end(&self) -> NodeId {
        self.hops.last().map_or(self.start, |hop| hop.to)
    }

    pub fn hops(&self) -> &[Hop] {
        &self.hops
    }

    pub fn links(&self) -> impl ExactSizeIterator<Item = LinkId> + Clone + '_ {
        self.hops.iter().map(|hop| hop.link)
    }

    /// From the start to the end, both included.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + Clone + '_ {
        std::iter::once(self.start).chain(self.hops.iter().map(|hop| hop.to))
    }

    /// The sum of its links' delays.
    pub fn delay(&self, topology: &Topology) -> Delay {
        self.links().map(|link| topology.link(link).delay).sum()
    }

    /// What it costs to send one Mb/s along it.
    pub fn cost_per_mbps(&self, topology: &Topology) -> f64 {
        self.links().map(|link| topology.link(link).cost_per_mbps).sum()
    }

    /// Its nodes and links.
    pub fn elements(&self) -> impl Iterator<Item = Element> + '_ {
        self.nodes().map(Element::Node).chain(self.links().map(Element::Link))
    }

    pub fn is_up(&self, topology: &Topology) -> bool {
        let hop_is_up =
            |hop: &Hop| topology.is_up(Element::Link(hop.link)) && topology.is_up(Element::Node(hop.to));
        topology.is_up(Element::Node(self.start)) && self.hops.iter().all(hop_is_up)
    }

    /// Each link still joins the nodes beside it, and no stub is passed through.
    pub fn is_connected(&self, topology: &Topology) -> bool {
        self.nodes().zip(self.hops.iter()).all(|(from, hop)| {
            let ends = topology.ends(hop.link);
            (ends == (from, hop.to) || ends == (hop.to, from))
                && (from == self.start || !topology.is_stub(from))
        })
    }

    /// The single failures that stop a route along this path to a host at its end, sorted.
    /// The start and its risk groups count only as a host: no second route could avoid them.
    pub fn risks(&self, topology: &Topology) -> Vec<Element> {
        let mut risks = Vec::with_capacity(2 * self.hops.len() + 1);
        let exempt = topology.groups_of(Element::Node(self.start));
        for element in self.hops.iter().flat_map(|hop| [Element::Link(hop.link), Element::Node(hop.to)]) {
            risks.push(element);
            let groups = topology.groups_of(element).iter().filter(|group| !exempt.contains(group));
            risks.extend(groups.map(|&group| Element::Group(group)));
        }
        if self.hops.is_empty() {
            risks.push(Element::Node(self.start));
        }
        risks.sort_unstable();
        risks.dedup();
        risks
    }

    /// Something that this path and `other`, from the same start, may not share as a protected pair but do.
    pub fn conflict(&self, other: &Path, topology: &Topology, node_disjoint: bool) -> Option<Element> {
        if self.end() == other.end() {
            return Some(Element::Node(self.end()));
        }
        let theirs = other.risks(topology);
        let forbidden = |risk: &Element| node_disjoint || !matches!(risk, Element::Node(_));
        self.risks(topology).into_iter().filter(forbidden).find(|risk| theirs.binary_search(risk).is_ok())
    }
}
