//! Simple paths from one node, cheapest first and then fastest first. Many may lead to the same node.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::{Delay, Edge, Element, Hop, LinkId, NodeId, Path, Topology};

/// A path, as its last hop and the path before that.
#[derive(Clone, Copy)]
pub struct Label {
    before: Option<(usize, LinkId)>,
    pub node: NodeId,
    pub first: Option<LinkId>,
    pub price: f64,
    pub travel: Delay,
}

pub struct Walk<'a> {
    topology: &'a Topology,
    labels: Vec<Label>,
    /// Prices are never negative, so their bits order them.
    queue: BinaryHeap<Reverse<(u64, Delay, usize)>>,
}

impl<'a> Walk<'a> {
    pub fn new(topology: &'a Topology, source: NodeId) -> Self {
        let root = Label { before: None, node: source, first: None, price: 0.0, travel: Delay::ZERO };
        let queue = topology.is_up(Element::Node(source)).then_some(Reverse((0, Delay::ZERO, 0)));
        Self { topology, labels: vec![root], queue: queue.into_iter().collect() }
    }

    /// How many paths it has made.
    pub fn size(&self) -> usize {
        self.labels.len()
    }

    /// The best path not yet taken. Nothing that is still to come is better.
    pub fn peek(&self) -> Option<&Label> {
        self.queue.peek().map(|Reverse((.., index))| &self.labels[*index])
    }

    pub fn pop(&mut self) -> Option<Label> {
        self.queue.pop().map(|Reverse((.., index))| self.labels[index])
    }

    /// Queues each path that is one hop longer and takes at most `within`. `price` forbids an edge with `None`.
    pub fn extend(&mut self, label: Label, within: Delay, price: impl Fn(&Edge) -> Option<f64>) {
        if label.before.is_some() && self.topology.is_stub(label.node) {
            return;
        }
        let parent = self.labels.len();
        self.labels.push(label);
        for edge in self.topology.edges(label.node) {
            let travel = label.travel + edge.delay;
            let is_dead_end = self.topology.is_stub(edge.to) && !self.topology.can_host(edge.to);
            if travel > within || is_dead_end || !self.topology.is_open(edge) {
                continue;
            }
            let is_new = self.back_from(&label).all(|earlier| earlier.node != edge.to);
            let Some(price) = price(edge).filter(|_| is_new).map(|price| label.price + price) else {
                continue;
            };
            let (before, first) = (Some((parent, edge.link)), label.first.or(Some(edge.link)));
            self.queue.push(Reverse((price.to_bits(), travel, self.labels.len())));
            self.labels.push(Label { before, node: edge.to, first, price, travel });
        }
    }

    pub fn path(&self, label: &Label) -> Path {
        let hop = |label: &Label| Some(Hop { link: label.before?.1, to: label.node });
        let mut hops: Vec<Hop> = self.back_from(label).filter_map(hop).collect();
        hops.reverse();
        Path::new(self.labels[0].node, hops)
    }

    fn back_from<'s>(&'s self, label: &'s Label) -> impl Iterator<Item = &'s Label> {
        std::iter::successors(Some(label), |label| Some(&self.labels[label.before?.0]))
    }
}
