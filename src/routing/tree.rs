//! Dijkstra's search, on arrays that are reused from one search to the next.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::ControlFlow;

use smallvec::SmallVec;

use crate::model::{Edge, Element, Hop, LinkId, NodeId, Path, Topology};

#[derive(Clone, Copy)]
struct Label {
    /// The search that wrote this label. Any other search sees the node as unreached.
    search: u64,
    distance: i64,
    hops: u32,
    from: NodeId,
    link: LinkId,
}

#[derive(Default)]
struct Scratch {
    search: u64,
    labels: Vec<Label>,
    queue: BinaryHeap<Reverse<(i64, u32, NodeId)>>,
    settled: Vec<NodeId>,
}

thread_local! {
    static SPARE: RefCell<Vec<Scratch>> = const { RefCell::new(Vec::new()) };
}

/// The least-weight paths from one node. Among equals, the one with the fewest hops.
///
/// It borrows arrays as long as the network from a pool, so take what is needed from it and let it go.
pub struct Tree {
    source: NodeId,
    scratch: Scratch,
}

/// Every node that can be reached. `weight` is never negative, and `None` forbids an edge.
pub fn tree(topology: &Topology, source: NodeId, weight: impl FnMut(&Edge) -> Option<i64>) -> Tree {
    explore(topology, source, weight, |_, _| ControlFlow::Continue(()))
}

/// Settles nodes in order of distance, and shows each to `visit` until that breaks.
pub fn explore(
    topology: &Topology,
    source: NodeId,
    mut weight: impl FnMut(&Edge) -> Option<i64>,
    mut visit: impl FnMut(NodeId, i64) -> ControlFlow<()>,
) -> Tree {
    let mut scratch = SPARE.with_borrow_mut(Vec::pop).unwrap_or_default();
    scratch.search += 1;
    let Scratch { search, labels, queue, settled } = &mut scratch;
    let root = Label { search: *search, distance: 0, hops: 0, from: source, link: LinkId::from_index(0) };
    if labels.len() < topology.node_slots() {
        labels.resize(topology.node_slots(), Label { search: 0, ..root });
    }
    queue.clear();
    settled.clear();
    if topology.is_up(Element::Node(source)) {
        labels[source.index()] = root;
        queue.push(Reverse((0, 0, source)));
    }
    while let Some(Reverse((distance, hops, node))) = queue.pop() {
        let label = &labels[node.index()];
        if (label.distance, label.hops) != (distance, hops) {
            continue;
        }
        settled.push(node);
        if visit(node, distance).is_break() {
            break;
        }
        if node != source && topology.is_stub(node) {
            continue;
        }
        for edge in topology.edges(node) {
            let next = &mut labels[edge.to.index()];
            let reached = next.search == *search;
            if (reached && next.distance < distance) || !topology.is_open(edge) {
                continue;
            }
            let Some(distance) = weight(edge).map(|weight| distance.saturating_add(weight)) else { continue };
            if !reached || (distance, hops + 1) < (next.distance, next.hops) {
                *next = Label { search: *search, distance, hops: hops + 1, from: node, link: edge.link };
                queue.push(Reverse((distance, hops + 1, edge.to)));
            }
        }
    }
    Tree { source, scratch }
}

/// The answer of a visitor to `explore`.
#[inline]
pub fn stop_if(is_done: bool) -> ControlFlow<()> {
    if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

impl Tree {
    /// The nodes whose distance is final, nearest first.
    pub fn settled(&self) -> &[NodeId] {
        &self.scratch.settled
    }

    /// For a node that is reached but not settled, this is only an upper bound.
    pub fn distance(&self, node: NodeId) -> Option<i64> {
        self.label(node).map(|label| label.distance)
    }

    pub fn path_to(&self, node: NodeId) -> Option<Path> {
        self.label(node)?;
        let mut hops: SmallVec<[Hop; 32]> = self.hops_back_from(node).collect();
        hops.reverse();
        Some(if hops.is_empty() { Path::at(node) } else { Path::new(self.source, &hops[..]) })
    }

    /// The hops of the path to a node, last first, without building the path.
    pub fn hops_back_from(&self, mut node: NodeId) -> impl Iterator<Item = Hop> + '_ {
        std::iter::from_fn(move || {
            let label = self.label(node).filter(|label| label.hops > 0)?;
            Some(Hop { link: label.link, to: std::mem::replace(&mut node, label.from) })
        })
    }

    fn label(&self, node: NodeId) -> Option<&Label> {
        self.scratch.labels.get(node.index()).filter(|label| label.search == self.scratch.search)
    }
}

impl Drop for Tree {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.scratch)));
    }
}
