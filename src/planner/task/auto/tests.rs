use rand::RngExt;

use super::catalog::Catalog;
use super::instance::Instance;
use super::pick::Tariff;
use super::pricing;
use crate::ledger::{Ledger, Resource};
use crate::model::{Delay, Protection, Scenario};
use crate::planner::search::{Budget, Ranks};
use crate::planner::single::brute_force::all_choices;
use crate::planner::task::slowest;
use crate::planner::task::tests::random_scenario;
use crate::planner::{Aim, Context, Problem};
use crate::testing::random;

/// For each task, under random prices and a random cap: the least cost on its menu, the bound over all paths,
/// the true least cost, and whether the menu claims to be complete.
fn costs(scenario: &Scenario, seed: u64) -> Vec<(f64, f64, f64, bool)> {
    let Scenario { topology, policy, demands } = scenario;
    let (ledger, start) = (Ledger::new(topology, policy), vec![None; demands.len()]);
    let problem = Problem {
        cx: Context::new(topology, policy),
        ledger: &ledger,
        demands,
        start: &start,
        aim: Aim::Objective,
    };
    let instance = Instance::new(&problem, Ranks::new(demands), &start);
    let (mut catalog, budget, random) =
        (Catalog::new(&instance, &start), &mut Budget::work(u64::MAX), &mut random(seed));
    let prices: Vec<f64> = (0..instance.rows()).map(|_| random.random::<f64>().powi(6)).collect();
    let cost = |resource: Resource, amount: i64| {
        let (row, scale) = instance.row(resource);
        if amount <= ledger.free(resource) { prices[row] * scale * amount as f64 } else { f64::INFINITY }
    };
    let (tariff, cap) = (
        Tariff { ledger: &ledger, per_ms: 0.0, standby_per_ms: 0.0, cost },
        Delay::new(random.random_range(6.0..20.0)),
    );
    let mut on_menu = |task| {
        catalog
            .pick((task, instance.protection(task)), cap, &tariff, f64::INFINITY, budget)
            .map(|found| found.0.cost)
    };
    let listed: Vec<_> = instance.tasks().map(|task| on_menu(task).unwrap_or(f64::INFINITY)).collect();
    let mut bounds = listed.clone();
    pricing::over_all_paths(&instance, &mut catalog, (cap, None), &tariff, &mut bounds, budget).unwrap();
    let figures = |task: usize| {
        let in_time =
            all_choices(topology, &demands[task]).into_iter().filter(|routes| slowest(routes) <= cap);
        let least = in_time.map(|routes| tariff.of_routes(&routes)).fold(f64::INFINITY, f64::min);
        (listed[task], bounds[task], least, catalog.is_complete(task, cap, budget))
    };
    instance.tasks().map(figures).collect()
}

#[test]
fn a_complete_menu_gives_the_cheapest_route_or_pair() {
    let mut finite = 0;
    for seed in 0..150 {
        let scenario = random_scenario(seed, (6, 11), 3, &[Protection::None, Protection::Dedicated]);
        for (listed, _, least, is_complete) in costs(&scenario, seed) {
            assert!(
                is_complete && (listed == least || (listed - least).abs() < 1e-9),
                "seed {seed}: {listed}, {least}"
            );
            finite += usize::from(least.is_finite());
        }
    }
    assert!(finite > 150, "only {finite} tasks had a route");
}

#[test]
fn pricing_finds_the_cheap_paths_that_a_menu_lacks() {
    let mut missed = 0;
    for seed in 0..25 {
        let scenario = random_scenario(seed, (9, 24), 3, &[Protection::None]);
        for (listed, bound, least, _) in costs(&scenario, seed) {
            assert!(bound <= least + 1e-9, "seed {seed}: the bound {bound} is above {least}");
            missed += usize::from(listed > least + 1e-9);
        }
    }
    assert!(missed > 0, "every menu already had the cheapest path");
}
