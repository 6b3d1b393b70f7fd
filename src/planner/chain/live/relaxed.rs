//! The fastest route if each function had the free capacity to itself. Where there is none, no route exists.
//!
//! This is Dijkstra's search over one copy of the network for each function.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::berth;
use crate::model::{Delay, Element, Hop, LinkId, NodeId, Path};
use crate::planner::chain::draft::{Scene, deadline, longest_delay};
use crate::planner::chain::size::Size;

/// Which limits count.
#[derive(Clone, Copy)]
pub struct Limits {
    pub hosts: bool,
    pub links: bool,
    pub deadline: bool,
}

impl Limits {
    pub const ALL: Self = Self { hosts: true, links: true, deadline: true };
    pub const NONE: Self = Self { hosts: false, links: false, deadline: false };
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Point {
    functions_left: usize,
    node: NodeId,
    /// False at a stub that traffic has come into, and cannot pass through.
    may_leave: bool,
}

/// The delay to a point, the point before it, and the link between them unless a function is.
type Labels = FxHashMap<Point, (Delay, Option<(Point, Option<LinkId>)>)>;

/// The path into each function.
pub fn fastest(scene: &Scene, sizes: &[Size], limits: Limits) -> Option<Vec<Path>> {
    let (topology, empty) = (scene.cx.topology, scene.draft());
    let latest = if limits.deadline { deadline(scene.demand) } else { longest_delay() };
    let start = Point { functions_left: sizes.len(), node: scene.demand.source, may_leave: true };
    topology.is_up(Element::Node(start.node)).then_some(())?;
    let mut labels = Labels::from_iter([(start, (Delay::ZERO, None))]);
    let mut queue = BinaryHeap::from([Reverse((Delay::ZERO, start))]);
    while let Some(Reverse((delay, point))) = queue.pop() {
        let Point { functions_left, node, may_leave } = point;
        if functions_left == 0 {
            return Some(paths_to(point, &labels));
        } else if (scene.cx.give_up)() {
            return None;
        } else if labels[&point].0 < delay {
            continue;
        }
        scene.count_nodes(2);
        let size = sizes[sizes.len() - functions_left];
        let mut reach = |next: Point, added: Delay, link| {
            let delay = delay + added;
            if delay <= latest && labels.get(&next).is_none_or(|label| delay < label.0) {
                labels.insert(next, (delay, Some((point, link))));
                queue.push(Reverse((delay, next)));
            }
        };
        let has_room = || empty.can_enter(node, size.rate()) && berth::exists(&empty, node, size);
        if scene.may_host(node) && (!limits.hosts || has_room()) {
            reach(
                Point { functions_left: functions_left - 1, node, may_leave: true },
                scene.at_worst.host(node),
                None,
            );
        }
        for edge in topology.edges(node).iter().filter(|edge| may_leave && topology.is_open(edge)) {
            let has_room = !limits.links || size.rate() <= scene.ledger.free_rate(edge.link).raw();
            if let Some(weight) = scene.at_worst.weigh(edge).filter(|_| has_room) {
                let next = Point { functions_left, node: edge.to, may_leave: !topology.is_stub(edge.to) };
                reach(next, Delay::from_raw(weight), Some(edge.link));
            }
        }
    }
    None
}

fn paths_to(mut point: Point, labels: &Labels) -> Vec<Path> {
    let mut trail = Vec::new();
    while let Some((before, link)) = labels[&point].1 {
        trail.push(link.map(|link| Hop { link, to: point.node }));
        point = before;
    }
    let (mut paths, mut from, mut hops) = (Vec::new(), point.node, Vec::new());
    for hop in trail.into_iter().rev() {
        if let Some(hop) = hop {
            hops.push(hop);
        } else {
            let path = Path::new(from, std::mem::take(&mut hops));
            from = path.end();
            paths.push(path);
        }
    }
    paths
}
