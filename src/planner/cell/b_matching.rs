//! The paper's minimum-weight b-matching, in which a pool takes as many cells as it has room for on average.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::facility::{Choice, Instance};
use super::layout::Layout;
use super::matroid;
use crate::model::SCALE;
use crate::planner::{Budget, single};

pub fn assign(instance: &Instance, cells: &[usize], layout: &mut Layout, budget: &mut Budget) {
    let mut matching = Matching::new(instance, degrees(instance, cells, layout));
    let mut share = budget.part(0.5);
    for &cell in cells {
        if !share.spend(matching.add(cell)) {
            break;
        }
    }
    budget.absorb(&share);

    // An average can overfill a pool. It keeps its nearest cells, and the rest go wherever there is room.
    let mut edges = matching.edges();
    edges.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    if edges.iter().all(|edge| matroid::offer(instance, edge.cell(), edge.pool(), layout, budget)) {
        matroid::assign(instance, cells, layout, budget);
    }
}

/// Each pool's b: its free cores over the mean demand of the cells that can reach it.
fn degrees(instance: &Instance, cells: &[usize], layout: &Layout) -> Vec<usize> {
    let mut reaching = vec![(0, 0); instance.pools.len()];
    for edge in cells.iter().flat_map(|&cell| instance.choices_of(cell)) {
        let (count, cpu) = &mut reaching[edge.pool()];
        *count += 1;
        *cpu += i128::from(single::workload(layout.demand(edge.cell())).cpu.raw());
    }
    let free = instance.pools.iter().map(|pool| i128::from(layout.ledger().free_cpu(pool.node).raw().max(0)));
    let degree = |((count, cpu), free): ((i128, i128), i128)| {
        (free * count).checked_div(cpu).unwrap_or(count).min(count)
    };
    reaching.into_iter().zip(free).map(|pool| degree(pool) as usize).collect()
}

/// A least-cost flow from cells to pools, grown by successive shortest paths.
/// One more pool, with no limit and a prohibitive cost, stands for rejection.
struct Matching<'a> {
    instance: &'a Instance,
    degrees: Vec<usize>,
    members: Vec<Vec<Choice>>,
    /// Potentials, which keep every reduced cost from being negative.
    prices: Vec<i128>,
}

impl<'a> Matching<'a> {
    /// Above the cost of any augmenting path, in raw steps.
    const REJECTION: i128 = 1 << 90;

    fn new(instance: &'a Instance, mut degrees: Vec<usize>) -> Self {
        degrees.push(usize::MAX);
        Self { instance, members: vec![Vec::new(); degrees.len()], prices: vec![0; degrees.len()], degrees }
    }

    fn edges(mut self) -> Vec<Choice> {
        self.members.pop();
        self.members.concat()
    }

    /// Matches one more cell, moving others along the cheapest chain of pools. Returns the work done.
    fn add(&mut self, cell: usize) -> u64 {
        let mut labels: Vec<(i128, Option<(usize, Choice)>)> = vec![(i128::MAX, None); self.degrees.len()];
        let (mut queue, mut settled, mut looked) = (BinaryHeap::new(), Vec::new(), labels.len());
        let mut leave =
            |cell: usize, from: usize, base: i128, labels: &mut [_], queue: &mut BinaryHeap<_>| {
                let rejection =
                    Choice { cell: cell as u32, pool: self.instance.pools.len() as u32, cost: 0.0 };
                for &edge in self.instance.choices_of(cell).iter().chain([&rejection]) {
                    let (distance, (known, _)) = (base + self.priced(edge), labels[edge.pool()]);
                    if distance < known {
                        labels[edge.pool()] = (distance, Some((from, edge)));
                        queue.push(Reverse((distance, edge.pool())));
                    }
                    looked += 1;
                }
            };
        leave(cell, usize::MAX, 0, &mut labels, &mut queue);
        let (length, mut pool) = loop {
            let Reverse((distance, pool)) = queue.pop().expect("rejection always has room");
            if distance > labels[pool].0 {
                continue;
            } else if self.members[pool].len() < self.degrees[pool] {
                break (distance, pool);
            }
            settled.push(pool);
            for &member in &self.members[pool] {
                leave(member.cell(), pool, distance - self.priced(member), &mut labels, &mut queue);
            }
        };
        settled.into_iter().for_each(|pool| self.prices[pool] += length - labels[pool].0);
        while let Some(&(_, Some((from, edge)))) = labels.get(pool) {
            self.members[pool].push(edge);
            if let Some(members) = self.members.get_mut(from) {
                members.retain(|member| member.cell != edge.cell);
            }
            pool = from;
        }
        1 + looked as u64 / 128
    }

    fn priced(&self, edge: Choice) -> i128 {
        let is_rejection = edge.pool() == self.instance.pools.len();
        self.prices[edge.pool()]
            + if is_rejection { Self::REJECTION } else { i128::from((edge.cost * SCALE) as i64) }
    }
}
