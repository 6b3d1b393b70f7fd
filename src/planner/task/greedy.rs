//! The first plan: each task in turn takes the fastest routes that are free.

use super::Assignment;
use crate::ledger::Ledger;
use crate::model::{Demand, Protection, Routes};
use crate::planner::search::{Ranks, side_by_side};
use crate::planner::single::{self, NO_PENALTY, Space};
use crate::planner::{Prior, Problem};
use crate::routing::{Miss, Query, Room};

/// About what one call of `routes` costs.
pub const WORK: u64 = 10;
/// A batch of at least this many is searched on two threads, this many at a time.
const CHUNK: usize = 4096;

/// Keeps the starting routes, protects those that lack a backup, and adds the other tasks by priority.
/// The ledger that it returns holds the plan.
pub fn plan(problem: &Problem, ranks: &Ranks) -> (Assignment, Ledger) {
    let (mut ledger, mut plan) = (problem.ledger.clone(), problem.start.to_vec());
    plan.iter().flatten().for_each(|routes| ledger.reserve(routes));
    let (running, waiting): (Vec<_>, Vec<_>) =
        ranks.order().into_iter().partition(|&task| plan[task].is_some());
    for chunk in waiting.chunks(CHUNK) {
        let mut guesses =
            (chunk.len() == CHUNK).then(|| guess(problem, &ledger, chunk)).into_iter().flatten();
        for &task in chunk {
            plan[task] = match guesses.next() {
                Some(None) => None,
                Some(Some(routes)) if ledger.try_reserve(&routes) => Some(routes),
                _ => fastest(problem, &ledger, task).inspect(|routes| ledger.reserve(routes)),
            };
        }
    }
    for task in running.into_iter().filter(|&task| problem.demands[task].is_protected()) {
        if let Some(lone) = plan[task].as_mut().filter(|routes| routes.backup.is_none()) {
            ledger.release(lone);
            let demand = &problem.demands[task];
            let kept = single::place(&problem.cx, &ledger, demand, Prior::Degraded(lone), NO_PENALTY);
            let kept = kept.ok().filter(|fit| fit.shortfall.is_none()).map(|fit| fit.routes);
            if let Some(whole) = kept.or_else(|| fastest(problem, &ledger, task)) {
                *lone = whole;
            }
            ledger.reserve(lone);
        }
    }
    (plan, ledger)
}

/// What each task would take if it came first. Most of that is still free when its turn comes.
fn guess(problem: &Problem, ledger: &Ledger, tasks: &[usize]) -> Vec<Option<Routes>> {
    let search =
        |tasks: &[usize]| tasks.iter().map(|&task| fastest(problem, ledger, task)).collect::<Vec<_>>();
    let (near, far) = tasks.split_at(tasks.len() / 2);
    let (mut guesses, more) = side_by_side(|| search(near), || search(far));
    guesses.extend(more);
    guesses
}

fn fastest(problem: &Problem, ledger: &Ledger, task: usize) -> Option<Routes> {
    let demand = &problem.demands[task];
    let query = Space::new(problem.cx.topology, ledger, demand).query();
    routes(&query, demand, demand.protection, &|| false).ok()
}

/// As `single::place` for a new demand, but with no reason worked out, which costs more than the search.
pub fn routes(
    query: &Query<impl Room>,
    demand: &Demand,
    protection: Protection,
    give_up: &dyn Fn() -> bool,
) -> Result<Routes, Miss> {
    let route = |reach| single::route_of(demand, reach);
    if protection == Protection::None {
        return query.primary().map(route).map(Routes::single).ok_or(Miss::Impossible);
    }
    let [primary, backup] = query.pair(give_up)?.map(route);
    Ok(Routes::pair(query.topology, protection, primary, backup))
}
