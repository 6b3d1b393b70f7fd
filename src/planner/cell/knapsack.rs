//! The paper's Algorithm 2: fill the pools smallest first, each with as many cells as it can hold.

use super::facility::Instance;
use super::layout::Layout;
use super::matroid::offer;
use crate::planner::{Budget, single};

/// Every cell has the same profit, so taking the smallest first solves each pool's knapsack exactly.
pub fn assign(instance: &Instance, cells: &[usize], layout: &mut Layout, budget: &mut Budget) {
    let mut edges: Vec<_> = cells.iter().flat_map(|&cell| instance.choices_of(cell)).collect();
    edges.sort_by_cached_key(|edge| {
        let capacity = layout.ledger().free_cpu(instance.pools[edge.pool()].node);
        // Costs are never negative, so their bits are in their order.
        (capacity, edge.pool, single::workload(layout.demand(edge.cell())).cpu, edge.cost.to_bits())
    });
    for edge in edges {
        if !offer(instance, edge.cell(), edge.pool(), layout, budget) {
            return;
        }
    }
}
