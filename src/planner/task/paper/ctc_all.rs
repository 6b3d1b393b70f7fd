//! CTC-All: the shortest path, where a link or host weighs its delay over the capacity that it has left.

use std::ops::ControlFlow;

use super::sequential::{self, View};
use crate::model::{Delay, Edge, Path};
use crate::planner::search::Run;
use crate::planner::{Problem, Proposal};
use crate::routing::{self, Room};

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    sequential::solve(problem, run, |view, _| lightest(view))
}

fn lightest(view: &View) -> Option<Path> {
    let View { query, ledger, role, .. } = view;
    let link_weight = |edge: &Edge| {
        let has_room = view.has(edge) && query.room.link(edge.link, *role);
        has_room.then(|| weight(edge.delay, ledger.free_rate(edge.link).get()))
    };
    let mut best = None;
    let tree = routing::explore(query.topology, query.source, link_weight, |node, distance| {
        if best.is_some_and(|(least, _)| least <= distance) {
            return ControlFlow::Break(());
        }
        if let Some(processing) = view.processing(node) {
            let total = (distance.saturating_add(weight(processing, ledger.free_cpu(node).get())), node);
            best = Some(best.map_or(total, |best| total.min(best)));
        }
        ControlFlow::Continue(())
    });
    tree.path_to(best?.1)
}

/// The paper's τ is 1, so hosts and links are weighed alike.
fn weight(delay: Delay, left: f64) -> i64 {
    (delay.raw() as f64 * 1e4 / left.max(1e-3)) as i64
}
