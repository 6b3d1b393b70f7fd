//! A bound on admission from link capacity alone: let every cell's traffic split freely and end at any pool.
//!
//! The traffic that sources can send at once forms a polymatroid, so serving the smallest cells first, each by
//! a maximum flow, admits the most that this relaxation can.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::facility::Instance;
use super::layout::Layout;
use crate::model::{LinkId, NodeId};
use crate::planner::search::grain;
use crate::planner::{Budget, single};

/// No plan admits more cells. `empty` has none placed. `None` if the budget runs out.
pub fn most_admitted(instance: &Instance, empty: &Layout, budget: &mut Budget) -> Option<usize> {
    let rate = |cell| single::workload(empty.demand(cell)).rate.raw();
    let hopeful = instance.clients.iter().enumerate().filter(|(_, client)| client.is_hopeful());
    let mut senders: Vec<(i64, usize)> = hopeful
        .map(|(cell, client)| (rate(cell) * if client.is_shared { 1 } else { client.legs as i64 }, cell))
        .collect();
    senders.sort_unstable();
    let mut flows = Flows {
        empty,
        grain: grain(senders.iter().map(|&(_, cell)| rate(cell))),
        pools: instance.pools.iter().map(|pool| pool.node).collect(),
        carried: FxHashMap::default(),
        cut_off: FxHashSet::default(),
    };
    let mut admitted = 1e-6;
    for (traffic, cell) in senders {
        let mut left = traffic;
        while let Some(sent) = (left > 0).then(|| flows.augment(empty.demand(cell).source, left, budget)) {
            match sent? {
                0 => break,
                sent => left -= sent,
            }
        }
        admitted += 1.0 - left as f64 / traffic.max(1) as f64;
    }
    Some(admitted as usize)
}

struct Flows<'a> {
    empty: &'a Layout<'a>,
    /// Every rate is a multiple of this, so no link can use what it has beyond such a multiple.
    grain: i64,
    pools: FxHashSet<NodeId>,
    /// From each link's first end to its second.
    carried: FxHashMap<LinkId, i64>,
    /// Behind a full cut, and so for good.
    cut_off: FxHashSet<NodeId>,
}

impl Flows<'_> {
    /// Sends up to `most` along a path with the fewest hops, and returns how much.
    fn augment(&mut self, source: NodeId, most: i64, budget: &mut Budget) -> Option<i64> {
        let topology = self.empty.topology();
        let mut came_by: FxHashMap<NodeId, Option<(NodeId, LinkId)>> = [(source, None)].into_iter().collect();
        let mut queue = VecDeque::from([(source, most)]);
        while let Some((mut node, amount)) = queue.pop_front() {
            if self.pools.contains(&node) {
                while let Some((from, link)) = came_by[&node] {
                    *self.carried.entry(link).or_default() += self.direction(from, link) * amount;
                    node = from;
                }
                return Some(amount);
            }
            budget.spend(1 + topology.edges(node).len() as u64 / 16).then_some(())?;
            for edge in
                topology.edges(node).iter().filter(|e| topology.is_open(e) && !self.cut_off.contains(&e.to))
            {
                let free = self.empty.ledger().free_rate(edge.link).raw().max(0);
                let carried = self.direction(node, edge.link) * self.carried.get(&edge.link).unwrap_or(&0);
                let room = free - free % self.grain - carried;
                if room > 0 && !came_by.contains_key(&edge.to) {
                    came_by.insert(edge.to, Some((node, edge.link)));
                    queue.push_back((edge.to, amount.min(room)));
                }
            }
        }
        self.cut_off.extend(came_by.into_keys());
        Some(0)
    }

    fn direction(&self, from: NodeId, link: LinkId) -> i64 {
        if self.empty.topology().ends(link).0 == from { 1 } else { -1 }
    }
}
