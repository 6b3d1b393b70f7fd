//! Cells: a baseband pool and a fronthaul path for each antenna, with the least delay and the fewest pools.

mod auto;
mod b_matching;
mod congestion;
mod exact;
mod facility;
mod fronthaul;
mod heuristic;
mod knapsack;
mod layout;
mod matroid;
mod rebuild;
mod ruin;
mod survey;
#[cfg(test)]
mod tests;
mod tidy;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::layout::Layout;
use super::search::{Ranks, Run};
use super::{AUTO, Context, Fit, Planner, Prior, Problem, Proposal, Served, single};
use crate::ledger::Ledger;
use crate::model::{Delay, Demand, NodeId, Reason, Refusal, Route, Routes, Topology};

pub struct Cells;

impl Planner for Cells {
    fn algorithms(&self) -> &'static [&'static str] {
        &[AUTO, "exact", "matroid", "b-matching", "knapsack"]
    }

    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
        let ledger = &*ledger;
        let fit = single::place(cx, ledger, demand, prior, &|pool| opening_cost(cx.topology, ledger, pool))?;
        Ok(Fit { routes: activating(fit.routes), ..fit })
    }

    fn solve(&self, problem: &Problem, algorithm: &str, run: &mut Run) -> Result<Proposal, Refusal> {
        let ranks = Ranks::new(problem.demands);
        let empty = Layout::new(problem, &ranks);
        match algorithm {
            "exact" => Ok(auto::solve(empty, auto::Finish::Program, run)),
            "matroid" => heuristic::solve(algorithm, matroid::assign, empty, &mut run.budget),
            "b-matching" => heuristic::solve(algorithm, b_matching::assign, empty, &mut run.budget),
            "knapsack" => heuristic::solve(algorithm, knapsack::assign, empty, &mut run.budget),
            _ => Ok(auto::solve(empty, auto::Finish::Rebuild, run)),
        }
    }

    fn remeasure(&self, cx: &Context, demand: &Demand, route: &Route) -> Option<Delay> {
        single::remeasure(cx.topology, demand, route)
    }

    /// A pool that other cells keep in use as well costs these nothing.
    fn objective(&self, cx: &Context, ledger: &Ledger, served: &[Served]) -> f64 {
        let delay: f64 = served.iter().flat_map(|cell| cell.routes.iter()).map(|r| r.delay.get()).sum();
        let own =
            routes_by_pool(served).into_iter().filter(|&(pool, count)| ledger.activations(pool) <= count);
        own.filter_map(|(pool, _)| cx.topology.compute(pool))
            .fold(delay, |sum, pool| sum + pool.activation_cost)
    }

    fn details(&self, cx: &Context, served: &[Served], offered: usize) -> BTreeMap<String, f64> {
        let share = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
        let in_use = routes_by_pool(served).len();
        let details = [
            ("pools_in_use", in_use as f64),
            ("pool_utilization", share(in_use, cx.topology.hosts().count())),
            ("rejection_rate", share(offered.saturating_sub(served.len()), offered)),
        ];
        details.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }
}

/// What one more route on a pool adds to the objective, beyond its delay.
fn opening_cost(topology: &Topology, ledger: &Ledger, pool: NodeId) -> Delay {
    match ledger.activations(pool) {
        0 => topology.compute(pool).map_or(Delay::ZERO, |compute| Delay::new(compute.activation_cost)),
        _ => Delay::ZERO,
    }
}

/// Marks routes as a cell's, so that the ledger knows which pools are in use.
fn activating(mut routes: Routes) -> Routes {
    let backup = routes.backup.as_mut().map(|backup| &mut backup.route);
    for route in std::iter::once(&mut routes.primary).chain(backup).filter(|route| !route.activates_hosts) {
        Arc::make_mut(route).activates_hosts = true;
    }
    routes
}

fn routes_by_pool(served: &[Served]) -> BTreeMap<NodeId, usize> {
    let mut counts = BTreeMap::new();
    for route in served.iter().flat_map(|cell| cell.routes.iter()) {
        *counts.entry(route.path().end()).or_default() += 1;
    }
    counts
}
