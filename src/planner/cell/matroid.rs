//! The paper's Algorithm 1: take the fronthaul edges fastest first, wherever the pool still has room.

use super::facility::Instance;
use super::layout::Layout;
use crate::planner::{Budget, single};

pub fn assign(instance: &Instance, cells: &[usize], layout: &mut Layout, budget: &mut Budget) {
    let waiting = cells.iter().filter(|&&cell| layout.routes(cell).is_none());
    let mut edges: Vec<_> = waiting.flat_map(|&cell| instance.choices_of(cell)).collect();
    edges.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    for edge in edges {
        if !offer(instance, edge.cell(), edge.pool(), layout, budget) {
            return;
        }
    }
}

/// Puts a cell on a pool, unless it has one already or lacks the room. Returns whether to go on.
pub fn offer(
    instance: &Instance,
    cell: usize,
    pool: usize,
    layout: &mut Layout,
    budget: &mut Budget,
) -> bool {
    let node = instance.pools[pool].node;
    if layout.routes(cell).is_some()
        || single::workload(layout.demand(cell)).cpu > layout.ledger().free_cpu(node)
    {
        return true;
    }
    let go_on = budget.spend(layout.work_per_find());
    if go_on {
        layout.place_on(cell, &[node]);
    }
    go_on
}
