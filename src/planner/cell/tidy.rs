//! Choices among equally good plans, made once the search is over.

use rustc_hash::FxHashMap;

use super::layout::Layout;
use crate::model::{NodeId, Routes};

/// The most cells that go back together, and the most that are weighed for each place in such a chain.
const LONGEST_CHAIN: usize = 6;
const MOST_WEIGHED: usize = 64;

/// Makes the faster route of each new pair its primary, where it has the room to be.
pub fn put_faster_first(layout: &mut Layout) {
    for cell in layout.cells() {
        let Some(routes @ Routes { primary, backup: Some(backup) }) = layout.routes(cell) else { continue };
        if backup.route.delay < primary.delay && Some(routes) != layout.problem.start[cell].as_ref() {
            let protection = layout.demand(cell).protection;
            layout.try_set(
                cell,
                &Routes::pair(layout.topology(), protection, backup.route.clone(), primary.clone()),
            );
        }
    }
}

/// Returns cells to where they started, unless that makes the plan worse.
pub fn undo_idle_moves(layout: &mut Layout) {
    let moved: Vec<usize> = layout.cells().filter(|&cell| has_moved(layout, cell)).collect();
    let mut newcomers: FxHashMap<NodeId, Vec<usize>> = FxHashMap::default();
    for &cell in &moved {
        layout.pools(cell).for_each(|pool| newcomers.entry(pool).or_default().push(cell));
    }
    for cell in moved {
        send_back(layout, cell, &newcomers);
    }
}

/// A cell that has taken its place goes back too, and so on until all fit.
fn send_back(layout: &mut Layout, first: usize, newcomers: &FxHashMap<NodeId, Vec<usize>>) {
    let (start, before) = (layout.problem.start, layout.quality().clone());
    let homes = |cell: usize| start[cell].iter().flat_map(Routes::iter).map(|route| route.path().end());
    let vacated: Vec<NodeId> = layout.pools(first).collect();
    let (mut undo, mut next) = (Vec::new(), Some(first).filter(|&cell| has_moved(layout, cell)));
    while let Some(cell) = next.filter(|_| undo.len() < LONGEST_CHAIN) {
        undo.push((cell, layout.set(cell, start[cell].clone())));
        let mut returned = undo.iter().filter_map(|&(cell, _)| start[cell].as_ref());
        if returned.all(|routes| layout.ledger().holds_within_limits(routes)) {
            if *layout.quality() <= before {
                return;
            }
            break;
        }
        let rivals = homes(cell).filter_map(|pool| newcomers.get(&pool)).flatten().take(MOST_WEIGHED);
        let rivals = rivals.copied().filter(|&other| has_moved(layout, other));
        next = rivals.max_by_key(|&other| homes(other).any(|pool| vacated.contains(&pool)));
    }
    undo.into_iter().for_each(|(cell, routes)| _ = layout.set(cell, routes));
}

fn has_moved(layout: &Layout, cell: usize) -> bool {
    layout.problem.start[cell].as_ref().is_some_and(|start| layout.routes(cell) != Some(start))
}
