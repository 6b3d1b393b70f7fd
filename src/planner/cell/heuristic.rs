//! What the paper's three heuristics have in common: one survey, and then each priority in turn.

use super::facility::Instance;
use super::layout::Layout;
use super::survey;
use crate::model::{Demand, Refusal};
use crate::planner::notes::{refuse_any, untried};
use crate::planner::{Budget, Proposal};

/// Assigns some cells of one priority, in the room that the layout has left.
type Heuristic = fn(&Instance, &[usize], &mut Layout, &mut Budget);

pub fn solve(
    name: &str,
    assign: Heuristic,
    mut layout: Layout,
    budget: &mut Budget,
) -> Result<Proposal, Refusal> {
    /// A heuristic has no plan until it ends, so it gets this much work even when the time is up.
    const LEAST_WORK: u64 = 50_000;

    let remedy = format!("is protected, and {name} finds no backups; use auto or exact");
    refuse_any(layout.problem, Demand::is_protected, &remedy)?;
    let mut least = Budget::work(LEAST_WORK);
    let budget = if budget.work_left() < LEAST_WORK && !budget.is_cancelled() { &mut least } else { budget };
    let Some(instance) = survey::survey(&layout, budget) else {
        let notes = vec![untried(layout.cells().len(), "cells")];
        return Ok(Proposal { routes: layout.into_routes(), notes, ..Proposal::default() });
    };
    let (ranks, mut notes) = (layout.ranks, Vec::new());
    for cells in ranks.order().chunk_by(|&a, &b| ranks.of(a) == ranks.of(b)) {
        assign(&instance, cells, &mut layout, budget);
    }
    if instance.is_truncated() {
        notes.push(format!("{name} had time or memory only for the pools nearest each cell"));
    }
    if budget.is_spent() {
        notes.push(format!("{name} reached its time limit before it had tried every cell"));
    }
    Ok(Proposal { routes: layout.into_routes(), notes, ..Proposal::default() })
}
