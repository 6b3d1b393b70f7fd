//! The paths from one node that no other beats in both delay and price.
//!
//! Each design has its own delay limit and its own rate of exchange between delay and price,
//! but its best path is always one of these. So one search serves every design of every station on a CU.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smallvec::SmallVec;

use crate::model::{Delay, Element, Hop, LinkId, NodeId, Topology};

/// Paths kept for one node. The fastest is always among them.
const WIDEST: u32 = 32;
const NONE: u32 = 0;

/// A path from the root.
#[derive(Clone, Copy, Debug)]
pub struct Point {
    pub delay: Delay,
    pub price: f64,
    node: NodeId,
    link: LinkId,
    /// The path that this one extends.
    parent: u32,
    /// The next faster path to the same node, and how many faster ones there are.
    faster: u32,
    depth: u32,
}

/// A path in the queue: its delay, the bits of its price (which order as the price does), parent, link and node.
type Queued = (Delay, u64, u32, LinkId, NodeId);

pub struct Fronts<'a> {
    topology: &'a Topology,
    /// Numbered from 1.
    points: Vec<Point>,
    /// By node.
    cheapest: Vec<u32>,
    queue: BinaryHeap<Reverse<Queued>>,
}

impl<'a> Fronts<'a> {
    pub fn new(topology: &'a Topology) -> Self {
        Self {
            topology,
            points: Vec::new(),
            cheapest: vec![NONE; topology.node_slots()],
            queue: BinaryHeap::new(),
        }
    }

    /// Finds the fronts of the sorted `targets` within `horizon`. A link with no `price` is forbidden.
    /// Returns false if a front was too wide to keep whole.
    pub fn grow(
        &mut self,
        root: NodeId,
        targets: &[NodeId],
        horizon: Delay,
        price: impl Fn(LinkId) -> Option<f64>,
    ) -> bool {
        self.points.drain(..).for_each(|point| self.cheapest[point.node.index()] = NONE);
        if self.topology.is_up(Element::Node(root)) {
            self.queue.push(Reverse((Delay::ZERO, 0, NONE, LinkId::from_index(0), root)));
        }
        // A path that costs as much as `ceiling` can no longer help any target.
        let (mut unreached, mut ceiling, mut is_whole) = (targets.len(), f64::INFINITY, true);
        while let Some(Reverse((delay, bits, parent, link, node))) = self.queue.pop() {
            let (paid, before, faster) =
                (f64::from_bits(bits), self.least(node), self.cheapest[node.index()]);
            if paid >= before.min(ceiling) {
                continue;
            }
            let depth = self.point(faster).map_or(0, |point| point.depth + 1);
            if depth == WIDEST {
                is_whole = false;
                continue;
            }
            self.points.push(Point { delay, price: paid, node, link, parent, faster, depth });
            self.cheapest[node.index()] = self.points.len() as u32;
            if before >= ceiling && targets.binary_search(&node).is_ok() {
                unreached -= usize::from(faster == NONE);
                if unreached == 0 {
                    ceiling = targets.iter().map(|&target| self.least(target)).fold(0.0, f64::max);
                }
            }
            if paid < ceiling && (node == root || !self.topology.is_stub(node)) {
                self.extend(node, horizon, &price);
            }
        }
        is_whole
    }

    /// The work that the last search did, in a budget's units.
    pub fn work(&self) -> u64 {
        1 + self.points.len() as u64 / 8
    }

    /// A node's front, cheapest and slowest first.
    pub fn at(&self, node: NodeId) -> impl Iterator<Item = &Point> {
        std::iter::successors(self.point(self.cheapest[node.index()]), |point| self.point(point.faster))
    }

    /// A point's hops, outwards from the root or else in towards it.
    pub fn hops(&self, point: &Point, outwards: bool) -> SmallVec<[Hop; 32]> {
        let (mut hops, mut at) = (SmallVec::new(), point);
        while let Some(parent) = self.point(at.parent) {
            hops.push(Hop { link: at.link, to: if outwards { at.node } else { parent.node } });
            at = parent;
        }
        if outwards {
            hops.reverse();
        }
        hops
    }

    /// Queues each way onward from the latest point, which is at `node`.
    fn extend(&mut self, node: NodeId, horizon: Delay, price: impl Fn(LinkId) -> Option<f64>) {
        let parent = self.points.len();
        let Point { delay, price: paid, .. } = self.points[parent - 1];
        for edge in self.topology.edges(node) {
            let (delay, to_beat) = (delay + edge.delay, self.least(edge.to));
            if delay <= horizon
                && paid < to_beat
                && self.topology.is_open(edge)
                && let Some(paid) = price(edge.link).map(|price| paid + price).filter(|&paid| paid < to_beat)
            {
                self.queue.push(Reverse((delay, paid.to_bits(), parent as u32, edge.link, edge.to)));
            }
        }
    }

    #[inline]
    fn least(&self, node: NodeId) -> f64 {
        self.point(self.cheapest[node.index()]).map_or(f64::INFINITY, |point| point.price)
    }

    #[inline]
    fn point(&self, number: u32) -> Option<&Point> {
        self.points.get((number as usize).wrapping_sub(1))
    }
}
