//! Suurballe's method, for two disjoint paths from one source to two different hosts.
//!
//! The second search may run backwards along the first path, which cancels that stretch of it.
//! So the pair is found even where the shortest path, taken whole, would block every other.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::nearest::{Stay, nearest_with_tree};
use crate::model::{Delay, Edge, Hop, NodeId, Path, Topology};

/// A node, and whether it was entered by a new link although the first path already holds it.
/// Node-disjoint paths can then only back out along the first path.
type State = (NodeId, bool);

/// The disjoint pair of least total delay, or `None` if there is none within twice `deadline` in total.
/// One of the two may still be past the deadline, and risk groups are not looked at.
pub(super) fn least_pair(
    topology: &Topology,
    source: NodeId,
    deadline: Delay,
    node_disjoint: bool,
    allow: impl Fn(&Edge) -> bool,
    host: impl Fn(NodeId) -> Option<Delay>,
) -> Option<[Path; 2]> {
    let stay = |node| host(node).map(|delay| Stay { delay, penalty: Delay::ZERO });
    let (first, tree) = nearest_with_tree(topology, source, deadline, &allow, stay);
    let first = first?;
    let least = first.delay.raw();
    let potential = |node| tree.distance(node).map_or(least, |distance| distance.min(least));
    let slack = (deadline - first.delay).raw().saturating_mul(2);
    // For each node of the first path but the source: the hop back towards the source.
    let back: FxHashMap<NodeId, Hop> = first
        .path
        .nodes()
        .zip(first.path.hops())
        .map(|(from, hop)| (hop.to, Hop { link: hop.link, to: from }))
        .collect();
    let is_taken = |node: NodeId, edge: &Edge| {
        [node, edge.to].iter().any(|end| back.get(end).is_some_and(|hop| hop.link == edge.link))
    };

    let mut labels: FxHashMap<State, (i64, State, Option<Hop>)> = FxHashMap::default();
    let mut queue = BinaryHeap::from([Reverse((0, (source, false)))]);
    labels.insert((source, false), (0, (source, false), None));
    let mut best: Option<(i64, State)> = None;
    while let Some(Reverse((distance, state @ (node, must_back_out)))) = queue.pop() {
        if distance > slack || best.is_some_and(|(total, _)| total <= distance) {
            break;
        } else if labels[&state].0 < distance {
            continue;
        }
        let mut relax = |hop: Hop, must_back_out: bool, reduced: i64| {
            let (next, distance) = ((hop.to, must_back_out), distance.saturating_add(reduced.max(0)));
            if labels.get(&next).is_none_or(|label| distance < label.0) {
                labels.insert(next, (distance, state, Some(hop)));
                queue.push(Reverse((distance, next)));
            }
        };
        if let Some(&hop) = back.get(&node) {
            relax(hop, false, 0);
        }
        if must_back_out {
            continue;
        }
        if node == source || !topology.is_stub(node) {
            for edge in
                topology.edges(node).iter().filter(|e| topology.is_open(e) && !is_taken(node, e) && allow(e))
            {
                let reduced = edge.delay.raw().saturating_add(potential(node) - potential(edge.to));
                relax(
                    Hop { link: edge.link, to: edge.to },
                    node_disjoint && back.contains_key(&edge.to),
                    reduced,
                );
            }
        }
        if let Some(delay) = host(node).filter(|_| node != first.path.end()) {
            let total = distance.saturating_add(delay.raw().saturating_add(potential(node) - least).max(0));
            if total <= slack && best.is_none_or(|(least, _)| total < least) {
                best = Some((total, state));
            }
        }
    }

    let (_, mut state) = best?;
    let mut ends = vec![first.path.end(), state.0];
    let mut arcs: Vec<(NodeId, Hop)> = first.path.nodes().zip(first.path.hops().iter().copied()).collect();
    while let (_, previous, Some(hop)) = labels[&state] {
        match arcs.iter().position(|(_, taken)| taken.link == hop.link) {
            Some(cancelled) => drop(arcs.remove(cancelled)),
            None => arcs.push((previous.0, hop)),
        }
        state = previous;
    }
    Some([walk(source, &mut arcs, &mut ends)?, walk(source, &mut arcs, &mut ends)?])
}

/// Follows `arcs` from the source to one of `ends`, using up both, and cuts out any loop.
fn walk(source: NodeId, arcs: &mut Vec<(NodeId, Hop)>, ends: &mut Vec<NodeId>) -> Option<Path> {
    let (mut at, mut hops) = (source, Vec::<Hop>::new());
    while !ends.contains(&at) {
        let (_, hop) = arcs.remove(arcs.iter().position(|&(from, _)| from == at)?);
        at = hop.to;
        match hops.iter().position(|earlier| earlier.to == at) {
            Some(index) => hops.truncate(index + 1),
            None if at == source => hops.clear(),
            None => hops.push(hop),
        }
    }
    ends.retain(|&end| end != at);
    Some(Path::new(source, hops))
}
