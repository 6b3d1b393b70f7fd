//! Every simple path to a host, best first: Yen's method, with Lawler's partition so that none is found twice.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::nearest::{Reach, Stay, nearest_with_tree};
use crate::model::{Delay, Edge, Hop, LinkId, NodeId, Path, Topology};

/// What a route does at a node: takes a link, or (`None`) ends there.
type Step = Option<LinkId>;

/// The best of the routes that share its first `fixed` hops and then take none of the steps `barred`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    reach: Reach,
    fixed: usize,
    barred: Vec<Step>,
}

/// An iterator over routes in order of rank. Each is worked out only when it is asked for.
pub struct Ranked<'a, A, H> {
    topology: &'a Topology,
    source: NodeId,
    deadline: Delay,
    allow: A,
    host: H,
    candidates: BinaryHeap<Reverse<Candidate>>,
    last: Option<Candidate>,
    work: usize,
}

/// The `k` fastest simple paths between two nodes that are within `deadline`, fastest first.
pub fn k_shortest(
    topology: &Topology,
    from: NodeId,
    to: NodeId,
    k: usize,
    deadline: Delay,
    allow: impl Fn(&Edge) -> bool,
) -> Vec<Reach> {
    Ranked::new(topology, from, deadline, allow, |node| (node == to).then(Stay::default)).take(k).collect()
}

impl<'a, A: Fn(&Edge) -> bool, H: Fn(NodeId) -> Option<Stay>> Ranked<'a, A, H> {
    /// The arguments are those of `nearest`.
    pub fn new(topology: &'a Topology, source: NodeId, deadline: Delay, allow: A, host: H) -> Self {
        let candidates = BinaryHeap::new();
        let mut ranked = Self { topology, source, deadline, allow, host, candidates, last: None, work: 0 };
        ranked.consider(&[], Vec::new());
        ranked
    }

    /// How many nodes its searches have settled so far.
    pub fn work(&self) -> usize {
        self.work
    }

    fn consider(&mut self, prefix: &[Hop], barred: Vec<Step>) {
        let spur = prefix.last().map_or(self.source, |hop| hop.to);
        let spent: Delay = prefix.iter().map(|hop| self.topology.link(hop.link).delay).sum();
        let may_leave = prefix.is_empty() || !self.topology.is_stub(spur);
        let behind = |node| node == self.source || prefix.iter().any(|hop| hop.to == node);
        let (found, tree) = nearest_with_tree(
            self.topology,
            spur,
            self.deadline - spent,
            |edge| may_leave && !behind(edge.to) && !barred.contains(&Some(edge.link)) && (self.allow)(edge),
            |node| if node == spur && barred.contains(&None) { None } else { (self.host)(node) },
        );
        self.work += tree.settled().len();
        if let Some(rest) = found {
            let path = Path::new(self.source, [prefix, rest.path.hops()].concat());
            let reach = Reach { rank: rest.rank + spent, delay: rest.delay + spent, path };
            self.candidates.push(Reverse(Candidate { reach, fixed: prefix.len(), barred }));
        }
    }
}

impl<A: Fn(&Edge) -> bool, H: Fn(NodeId) -> Option<Stay>> Iterator for Ranked<'_, A, H> {
    type Item = Reach;

    fn next(&mut self) -> Option<Reach> {
        if let Some(Candidate { reach, fixed, mut barred }) = self.last.take() {
            let hops = reach.path.hops();
            for kept in fixed..=hops.len() {
                barred.push(hops.get(kept).map(|hop| hop.link));
                self.consider(&hops[..kept], std::mem::take(&mut barred));
            }
        }
        let Reverse(best) = self.candidates.pop()?;
        Some(self.last.insert(best).reach.clone())
    }
}
