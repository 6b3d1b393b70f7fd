//! The fastest way to a host, within a deadline.

use std::ops::ControlFlow;

use super::tree::{Tree, explore};
use crate::model::{Delay, Edge, NodeId, Path, Topology};

/// What ending on a host adds to a route.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stay {
    /// Counts towards the deadline.
    pub delay: Delay,
    /// Counts only in the choice between hosts.
    pub penalty: Delay,
}

/// A path to a host.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Reach {
    /// What routes are chosen by: the delay plus the host's penalty.
    pub rank: Delay,
    /// The path's delay plus the host's.
    pub delay: Delay,
    pub path: Path,
}

impl Reach {
    pub(super) fn new(path: Path, travel: Delay, stay: Stay) -> Self {
        Self { rank: travel + stay.delay + stay.penalty, delay: travel + stay.delay, path }
    }
}

/// The best-ranked route within `deadline` to any node that `host` accepts, over the edges that `allow` does.
pub fn nearest(
    topology: &Topology,
    source: NodeId,
    deadline: Delay,
    allow: impl FnMut(&Edge) -> bool,
    host: impl FnMut(NodeId) -> Option<Stay>,
) -> Option<Reach> {
    nearest_with_tree(topology, source, deadline, allow, host).0
}

/// The fastest path between two nodes, if it is within `deadline`.
pub fn shortest(
    topology: &Topology,
    from: NodeId,
    to: NodeId,
    deadline: Delay,
    allow: impl FnMut(&Edge) -> bool,
) -> Option<Reach> {
    nearest(topology, from, deadline, allow, |node| (node == to).then(Stay::default))
}

pub(super) fn nearest_with_tree(
    topology: &Topology,
    source: NodeId,
    deadline: Delay,
    mut allow: impl FnMut(&Edge) -> bool,
    mut host: impl FnMut(NodeId) -> Option<Stay>,
) -> (Option<Reach>, Tree) {
    let mut best: Option<(Delay, NodeId, Delay, Stay)> = None;
    let tree = explore(
        topology,
        source,
        |edge| allow(edge).then_some(edge.delay.raw()),
        |node, distance| {
            let travel = Delay::from_raw(distance);
            if travel > deadline || best.is_some_and(|(rank, ..)| rank <= travel) {
                return ControlFlow::Break(());
            }
            // A sum that saturates is too slow even for a demand with no deadline.
            if let Some(stay) =
                host(node).filter(|stay| travel + stay.delay <= deadline && travel + stay.delay < Delay::MAX)
            {
                let rank = travel + stay.delay + stay.penalty;
                if best.is_none_or(|(least, ..)| rank < least) {
                    best = Some((rank, node, travel, stay));
                }
                if rank == travel {
                    return ControlFlow::Break(());
                }
            }
            ControlFlow::Continue(())
        },
    );
    let reach = best.and_then(|(_, node, travel, stay)| Some(Reach::new(tree.path_to(node)?, travel, stay)));
    (reach, tree)
}
