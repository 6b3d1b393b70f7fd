//! A quick proof that an RU cannot reach a CU for lack of room.
//!
//! A search from the radio learns that the links around a CU are full only once it has seen the whole network.
//! Growing both ends in step stops as soon as the smaller side is closed.

use super::design::Free;
use crate::ledger::Resource;
use crate::model::{LinkId, Mbps, NodeId, Topology};

/// Open links that every path between `ends` must cross, and that have less than `rate` free between them.
pub fn thin_cut(topology: &Topology, free: Free, ends: [NodeId; 2], rate: Mbps) -> Option<Vec<LinkId>> {
    let room = |link| Mbps::from_raw(free(Resource::Link(link)).max(0));
    let ways_on = |node| {
        let may_leave = ends.contains(&node) || !topology.is_stub(node);
        topology.edges(node).iter().filter(move |edge| may_leave && topology.is_open(edge))
    };
    // By node: 1 or 2 for the side that has reached it.
    let mut marks = vec![0u8; topology.node_slots()];
    (marks[ends[0].index()], marks[ends[1].index()]) = (1, 2);
    let mut reached = ends.map(|end| vec![end]);
    for turn in 0.. {
        let (side, mark) = (&mut reached[turn % 2], 1 + turn as u8 % 2);
        let Some(&node) = side.get(turn / 2) else {
            let leaving =
                side.iter().flat_map(|&node| ways_on(node)).filter(|edge| marks[edge.to.index()] != mark);
            let links: Vec<_> = leaving.map(|edge| edge.link).collect();
            return (links.iter().map(|&link| room(link)).sum::<Mbps>() < rate).then_some(links);
        };
        for edge in ways_on(node) {
            if marks[edge.to.index()] != mark && room(edge.link) >= rate {
                if std::mem::replace(&mut marks[edge.to.index()], mark) != 0 {
                    return None;
                }
                side.push(edge.to);
            }
        }
    }
    None
}
