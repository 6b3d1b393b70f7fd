//! Small random cases, held to a search of every path and every VM.

use std::sync::Arc;

use super::super::draft::{self, Step};
use super::super::size::{self, Size};
use super::super::{Chains, Queues, objective, spec};
use super::{awkward, place, shortfall};
use crate::ledger::Ledger;
use crate::model::{Demand, Placement, Plan, ReasonCode, Routes, Scenario, Vm, VmId};
use crate::planner::search::{Ranks, Shortfall};
use crate::planner::{AUTO, Context, Planner, Prior};
use crate::testing::{all_paths, as_json, assert_valid, empty_ledger, random, solved};

/// Every way to give one chain these sizes in the free capacity, by exhaustion.
fn every_route(
    scenario: &Scenario,
    ledger: &mut Ledger,
    demand: &Demand,
    sizes: &[Size],
    steps: Vec<Step>,
) -> Vec<Routes> {
    let cx = Context::new(&scenario.topology, &scenario.policy);
    let routes = draft::routes(Queues::at_worst(&cx), demand, steps.clone());
    if routes.primary.delay > draft::deadline(demand) || !ledger.shortages(&routes).is_empty() {
        return Vec::new();
    }
    let Some(&size) = sizes.get(steps.len()) else { return vec![routes] };
    let paths = all_paths(cx.topology, steps.last().map_or(demand.source, |step| step.vm.node));
    let mut found = Vec::new();
    for path in paths.into_iter().filter(|path| cx.topology.can_host(path.end()) && demand.allows(path.end()))
    {
        let running: Vec<_> = ledger.vms().chain(steps.iter().map(|step| &step.vm)).cloned().collect();
        let id = VmId(running.iter().map(|vm| vm.id.0 + 1).max().unwrap_or(0));
        let new = cx
            .policy
            .flavors
            .iter()
            .map(|flavor| Arc::new(Vm { id, node: path.end(), flavor: flavor.clone() }));
        for vm in running.into_iter().filter(|vm| vm.node == path.end()).chain(new) {
            let longer = [&steps[..], &[Step { path: path.clone(), vm, size }]].concat();
            found.extend(every_route(scenario, ledger, demand, sizes, longer));
        }
    }
    found
}

/// The best plan that begins with `plan`, by exhaustion.
fn optimum(
    scenario: &Scenario,
    ledger: &mut Ledger,
    plan: &mut Vec<Option<Routes>>,
    degraded: usize,
) -> (Shortfall, f64) {
    let Some(demand) = scenario.demands.get(plan.len()) else {
        let cost =
            objective(&Context::new(&scenario.topology, &scenario.policy), ledger, plan.iter().flatten());
        return (Ranks::new(&scenario.demands).shortfall(|chain| plan[chain].is_some(), degraded), cost);
    };
    let mut options = vec![None];
    for sizes in [size::whole(demand), size::least(demand)]
        .into_iter()
        .take(if spec(demand).max_degradation > 0.0 { 2 } else { 1 })
    {
        options.extend(every_route(scenario, ledger, demand, &sizes, Vec::new()).into_iter().map(Some));
    }
    let outcomes = options.into_iter().map(|routes| {
        let is_cut = routes.as_ref().is_some_and(|routes| !Chains.is_whole(demand, routes));
        routes.iter().for_each(|routes| ledger.reserve(routes));
        plan.push(routes);
        let outcome = optimum(scenario, ledger, plan, degraded + usize::from(is_cut));
        plan.pop().flatten().iter().for_each(|routes| ledger.release(routes));
        outcome
    });
    outcomes.min_by(|a, b| a.partial_cmp(b).unwrap()).unwrap()
}

#[test]
fn auto_and_exact_match_brute_force() {
    let mut misses = Vec::new();
    for seed in 0..120 {
        let (chains, longest) = if seed % 2 == 0 { (3, 1) } else { (2, 2) };
        let scenario = awkward(&mut random(seed), chains, longest);
        let (least_short, least_cost) = optimum(&scenario, &mut empty_ledger(&scenario), &mut Vec::new(), 0);
        // Exact does not see its own queues grow, and these are slow ones.
        for (algorithm, tolerance) in [(AUTO, 1.01), ("exact", 1.25)] {
            let plan = solved(&scenario, algorithm, 12_000);
            let score = &plan.scores[0];
            assert!(
                score.bounds.objective.is_none_or(|bound| bound <= least_cost + 1e-6),
                "{algorithm}, seed {seed}"
            );
            // A cut chain gets back what it can afterwards, which adds to the queues.
            let is_cheap = least_short.degraded > 0 || score.objective <= tolerance * least_cost + 1e-6;
            if shortfall(&scenario, &plan) != least_short || !is_cheap {
                let json = as_json(&scenario);
                misses.push(format!(
                    "{algorithm} misses {least_short:?} at {least_cost} with {} in {json}",
                    score.objective
                ));
            }
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn an_arrival_is_refused_only_if_no_route_exists() {
    for seed in 0..200 {
        let scenario = awkward(&mut random(seed), 5, 3);
        let (mut ledger, mut placements) = (empty_ledger(&scenario), Vec::new());
        for (index, demand) in scenario.demands.iter().enumerate() {
            let exists = |ledger: &mut Ledger, sizes: &[Size]| {
                !every_route(&scenario, ledger, demand, sizes, Vec::new()).is_empty()
            };
            let answer = place(&scenario, &mut ledger, index, Prior::New);
            match &answer {
                Ok(fit) => {
                    assert!(
                        fit.shortfall.is_none() || !exists(&mut ledger, &size::whole(demand)),
                        "seed {seed}"
                    );
                    assert!(ledger.try_reserve(&fit.routes), "seed {seed}");
                }
                Err(reason) if reason.code == ReasonCode::SearchLimit => {}
                Err(reason) => {
                    let ledger =
                        if reason.code.is_structural() { &mut empty_ledger(&scenario) } else { &mut ledger };
                    assert!(!exists(ledger, &size::least(demand)), "seed {seed}: {reason:?}");
                }
            }
            placements.push(match answer {
                Ok(fit) => Placement::served(demand.clone(), fit.routes, fit.shortfall.map(Arc::new)),
                Err(reason) => Placement::unplaced(demand.clone(), reason),
            });
        }
        assert_valid(&scenario, &Plan { placements, ..Plan::default() });
    }
}
