//! For tests: every plan for a few tasks or cells, found by exhaustion.

use std::sync::Arc;

use crate::ledger::Ledger;
use crate::model::{Demand, Path, Protection, Routes, Topology};
use crate::testing::all_paths;

/// Every route or pair that the rules allow a demand, capacities aside.
pub fn all_choices(topology: &Topology, demand: &Demand) -> Vec<Routes> {
    let workload = super::workload(demand);
    let route = |path: Path| {
        let delay = path.delay(topology) + super::processing(topology, workload, path.end())?;
        let is_allowed =
            topology.can_host(path.end()) && demand.allows(path.end()) && delay <= demand.deadline();
        is_allowed.then(|| Arc::new(super::route(workload, path, delay)))
    };
    let routes: Vec<_> = all_paths(topology, demand.source).into_iter().filter_map(route).collect();
    if !demand.is_protected() {
        return routes.into_iter().map(Routes::single).collect();
    }
    let pairs = routes.iter().flat_map(|a| routes.iter().map(move |b| (a, b)));
    let pairs = pairs.filter(|(a, b)| demand.protection == Protection::Shared || a.path() < b.path());
    let apart = pairs.filter(|(a, b)| a.path().conflict(b.path(), topology, demand.node_disjoint).is_none());
    apart.map(|(a, b)| Routes::pair(topology, demand.protection, a.clone(), b.clone())).collect()
}

/// Visits every way to finish `plan` that fits in `ledger`, with each demand on one of its `choices` or left out.
pub fn for_each_plan(
    choices: &[Vec<Routes>],
    ledger: &mut Ledger,
    plan: &mut Vec<Option<Routes>>,
    visit: &mut impl FnMut(&[Option<Routes>]),
) {
    let Some(next) = choices.get(plan.len()) else { return visit(plan) };
    for routes in next.iter().map(Some).chain([None]) {
        if routes.is_none_or(|routes| ledger.try_reserve(routes)) {
            plan.push(routes.cloned());
            for_each_plan(choices, ledger, plan, visit);
            plan.pop().flatten().inspect(|routes| ledger.release(routes));
        }
    }
}
