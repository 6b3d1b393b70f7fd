use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::facility::{Instance, Search};
use super::*;
use crate::model::{Kind, Plan, Scenario};
use crate::planner::search::{Random, Shortfall};
use crate::planner::single::brute_force::{all_choices, for_each_plan};
use crate::planner::{Aim, Algorithms, Batch, Budget, Options};
use crate::testing::{
    assert_valid, empty_ledger, generated, placement, random, random_topology, scenario, solved,
};

const HEURISTICS: [&str; 3] = ["matroid", "b-matching", "knapsack"];

/// Antennas `a0`, `a1` and so on with a fibre to each pool. A pool is its cores and its activation cost,
/// and a cell is its cores and its delay to each pool.
fn direct(pools: &[(u32, f64)], cells: &[(u32, Vec<f64>)]) -> Value {
    let pool = |(j, (cpu, fee)): (usize, &(u32, f64))| json!({"id": format!("p{j}"), "stub": true, "compute": {"cpu": cpu, "activation_cost": fee}});
    let antennas = (0..cells.len()).map(|i| json!({"id": format!("a{i}"), "stub": true}));
    let (mut links, mut demands) = (Vec::new(), Vec::new());
    for (i, (cpu, delays)) in cells.iter().enumerate() {
        let link = |(j, delay)| json!({"id": format!("a{i}-p{j}"), "a": format!("a{i}"), "b": format!("p{j}"), "delay_ms": delay});
        links.extend(delays.iter().enumerate().map(link));
        demands.push(json!({"id": format!("c{i}"), "source": format!("a{i}"), "cell": {"cpu": cpu}}));
    }
    let nodes: Vec<_> = pools.iter().enumerate().map(pool).chain(antennas).collect();
    json!({"topology": {"nodes": nodes, "links": links}, "demands": demands})
}

fn random_direct(random: &mut Random, pools: usize, cells: usize) -> Value {
    let pool = |_| (random.random_range(4..5 * cells as u32), f64::from(random.random_range(0..12)));
    let pools: Vec<_> = (0..pools).map(pool).collect();
    let cell =
        |_| (random.random_range(1..10), pools.iter().map(|_| random.random_range(0.0..5.0)).collect());
    direct(&pools, &(0..cells).map(cell).collect::<Vec<_>>())
}

/// Cells of every sort on an awkward network.
fn random_mesh(random: &mut Random, cells: usize, protections: u32) -> Scenario {
    let mut topology = random_topology(random, 6, 8);
    for node in
        topology["nodes"].as_array_mut().unwrap().iter_mut().filter(|node| node["compute"].is_object())
    {
        node["compute"]["activation_cost"] = json!(random.random_range(0..6));
        node["compute"]["memory_gb"] = json!(random.random_range(3..9));
    }
    let hosts: Vec<_> = topology["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|n| n["compute"].is_object())
        .map(|n| n["id"].clone())
        .collect();
    let (ranks, utilization) = (random.random_range(1..3), *[1.0, 0.7].choose(random).unwrap());
    let demand = |i| {
        let cell = json!({"cpu": random.random_range(0..4), "memory_gb": random.random_range(0..3), "rate_mbps": random.random_range(0..4) * 10});
        let (protection, allowed) =
            (random.random_range(0..protections), if random.random_bool(0.15) { 2 } else { 0 });
        json!({"id": format!("c{i}"), "source": format!("n{}", random.random_range(0..6)), "cell": cell,
               "priority": random.random_range(0..ranks), "max_delay_ms": random.random_range(4..14),
               "protection": protection, "node_disjoint": protection > 0 && random.random_bool(0.3),
               "allowed_hosts": hosts.sample(random, allowed).collect::<Vec<_>>()})
    };
    let demands: Vec<_> = (0..cells).map(demand).collect();
    scenario(json!({"topology": topology, "demands": demands, "policy": {"max_utilization": utilization}}))
}

/// What trying every plan finds: the best, and the least cost for each number of cells admitted.
struct Truth {
    best: (Shortfall, f64),
    cheapest: BTreeMap<usize, f64>,
}

impl Truth {
    fn of(scenario: &Scenario) -> Self {
        let ways: Vec<_> =
            scenario.demands.iter().map(|demand| all_choices(&scenario.topology, demand)).collect();
        let ranks = Ranks::new(&scenario.demands);
        let mut truth = Self { best: (ranks.shortfall(|_| false, 0), 0.0), cheapest: BTreeMap::new() };
        let mut ledger = Ledger::new(&scenario.topology, &scenario.policy);
        for_each_plan(&ways, &mut ledger, &mut Vec::new(), &mut |plan| {
            let routes = || plan.iter().flatten().flat_map(|routes| routes.iter());
            let pools: std::collections::BTreeSet<_> = routes().map(|route| route.path().end()).collect();
            let fees: f64 =
                pools.iter().map(|&pool| scenario.topology.compute(pool).unwrap().activation_cost).sum();
            let cost = fees + routes().map(|route| route.delay.get()).sum::<f64>();
            let least = truth.cheapest.entry(plan.iter().flatten().count()).or_insert(cost);
            *least = least.min(cost);
            let quality = (ranks.shortfall(|cell| plan[cell].is_some(), 0), cost);
            if quality < truth.best {
                truth.best = quality;
            }
        });
        truth
    }

    fn assert_bounds(&self, plan: &Plan, case: &str) {
        let (score, most) = (&plan.scores[0], *self.cheapest.keys().last().unwrap());
        assert!(score.bounds.admitted.unwrap() >= most, "{case}: {score:?}");
        assert!(
            score.bounds.objective.unwrap() <= self.cheapest[&score.admitted] + 1e-6,
            "{case}: {score:?}"
        );
    }

    fn assert_reached(&self, scenario: &Scenario, plan: &Plan, case: &str) {
        let shortfall =
            Ranks::new(&scenario.demands).shortfall(|cell| plan.placements[cell].routes.is_some(), 0);
        assert_eq!(shortfall, self.best.0, "{case}");
        assert!(
            (plan.scores[0].objective - self.best.1).abs() < 1e-5,
            "{case}: {:?} is not {}",
            plan.scores[0],
            self.best.1
        );
        self.assert_bounds(plan, case);
    }
}

fn pool_of<'a>(scenario: &'a Scenario, plan: &Plan, id: &str) -> &'a str {
    placement(plan, id)
        .routes
        .as_ref()
        .map_or("none", |routes| &scenario.topology.node(routes.primary.path().end()).name)
}

fn replanned(
    scenario: &Scenario,
    ledger: Ledger,
    demands: &[Arc<Demand>],
    start: Vec<Option<Routes>>,
) -> Plan {
    let batch = Batch { ledger, demands, start, ..Batch::of(scenario) };
    batch.solve(&Options::new(Budget::work(20_000))).unwrap().plan
}

fn surveyed(scenario: &Scenario, test: impl FnOnce(&Instance, &Layout)) {
    let (demands, cx) = (&scenario.demands, Context::new(&scenario.topology, &scenario.policy));
    let (ledger, ranks, start) = (&empty_ledger(scenario), Ranks::new(demands), &vec![None; demands.len()]);
    let problem = Problem { cx, ledger, demands, start, aim: Aim::Objective };
    let empty = Layout::new(&problem, &ranks);
    test(&survey::survey(&empty, &mut Budget::work(10_000)).unwrap(), &empty);
}

#[test]
fn auto_and_exact_equal_brute_force_on_awkward_networks() {
    for seed in 0..120 {
        let scenario = random_mesh(&mut random(seed), 4, 1 + seed as u32 % 3);
        let truth = Truth::of(&scenario);
        for algorithm in ["auto", "exact"] {
            let plan = solved(&scenario, algorithm, 20_000);
            truth.assert_reached(&scenario, &plan, &format!("{algorithm}, seed {seed}"));
            assert!(
                algorithm == "auto" || plan.scores[0].notes.is_empty(),
                "seed {seed}: {:?}",
                plan.scores[0]
            );
        }
    }
}

/// Small batches would otherwise be settled by the integer program.
#[test]
fn the_relaxation_alone_proves_the_optimum_of_the_papers_model() {
    for seed in 0..60 {
        let random = &mut random(seed);
        let mut json = random_direct(random, 3, 6);
        for demand in json["demands"].as_array_mut().unwrap() {
            demand["protection"] = json!(u32::from(seed % 2 == 1 && random.random_bool(0.4)));
            demand["priority"] = json!(random.random_range(0..1 + seed % 3));
        }
        let scenario = scenario(json);
        surveyed(&scenario, |instance, empty| {
            let run = &mut Run::new(Budget::work(30_000), seed, &|_| {});
            let mut search = Search::new(instance, empty);
            search.improve(run);

            let (pools, (shortfall, cost)) = (search.assignment().unwrap(), Truth::of(&scenario).best);
            let mut layout = empty.clone();
            for (cell, choices) in pools.iter().enumerate().filter(|(_, choices)| !choices.is_empty()) {
                let nodes: Vec<_> = choices.iter().map(|choice| instance.pools[choice.pool()].node).collect();
                assert!(layout.place_on(cell, &nodes), "seed {seed}");
            }
            assert_eq!(layout.quality().shortfall, shortfall, "seed {seed}");
            assert!((layout.cost() - cost).abs() < 1e-6, "seed {seed}: {} is not {cost}", layout.cost());
            assert!(
                search.proves(&layout) || shortfall.unplaced.iter().any(|&count| count > 0),
                "seed {seed}"
            );
        });
    }
}

#[test]
fn the_relaxations_bounds_are_never_beaten() {
    for seed in 0..120 {
        let scenario = random_mesh(&mut random(1000 + seed), 4, 3);
        let truth = Truth::of(&scenario);
        surveyed(&scenario, |instance, empty| {
            let by_links = fronthaul::most_admitted(instance, empty, &mut Budget::work(1000)).unwrap();
            let most = facility::most_admitted(instance, 0, &mut Budget::work(1000)).min(by_links);
            for (&admitted, &cost) in &truth.cheapest {
                // Told of a worse plan than the best, it has to prove the bound for itself.
                let least = facility::least_cost(instance, admitted, cost + 3.0, &mut Budget::work(1000));
                assert!(
                    admitted <= most && least <= cost + 1e-6,
                    "seed {seed}: {admitted} at {cost}, not {most} at {least}"
                );
            }
        });
    }
}

#[test]
fn link_prices_give_a_bound_that_is_valid_and_often_tighter() {
    let mut tighter = 0;
    for seed in 0..150 {
        let scenario = random_mesh(&mut random(2000 + seed), 5, if seed % 5 == 0 { 3 } else { 1 });
        let truth = Truth::of(&scenario);
        surveyed(&scenario, |instance, empty| {
            let (&admitted, &cost) = truth.cheapest.last_key_value().unwrap();
            let priced =
                congestion::least_cost(instance, empty, admitted, cost + 1.0, &mut Budget::work(1000));
            let json = || crate::testing::as_json(&scenario);
            assert!(priced <= cost + 1e-6, "seed {seed}: {priced} is above {cost} in {}", json());
            let unpriced = facility::least_cost(instance, admitted, cost + 1.0, &mut Budget::work(1000));
            tighter += usize::from(priced > unpriced + 0.01);
        });
    }
    assert!(tighter > 0);
}

#[test]
fn larger_batches_are_valid_and_no_heuristic_beats_auto() {
    for seed in 0..12 {
        let scenario = random_mesh(&mut random(seed), 14, 1 + seed as u32 % 3);
        let quality = |plan: Plan| {
            let shortfall =
                Ranks::new(&scenario.demands).shortfall(|cell| plan.placements[cell].routes.is_some(), 0);
            (shortfall, (plan.scores[0].objective * 1e6).round() as i64)
        };
        let auto = quality(solved(&scenario, "auto", 30_000));
        for algorithm in HEURISTICS.into_iter().filter(|_| seed % 3 == 0) {
            assert!(auto <= quality(solved(&scenario, algorithm, 0)), "{algorithm}, seed {seed}");
        }
        assert!(auto <= quality(solved(&scenario, "auto", 0)), "seed {seed}");
    }
}

#[test]
fn auto_is_repeatable_and_close_to_its_bound_on_the_papers_setting() {
    let scenario = generated("cells count=60 pools=10");
    let [first, second] = [(); 2].map(|()| solved(&scenario, "auto", 40_000));
    assert_eq!(first.placements, second.placements);
    let score = &first.scores[0];
    assert!(score.admitted == 60 && score.objective < 1.005 * score.bounds.objective.unwrap(), "{score:?}");
}

#[test]
fn each_heuristic_follows_its_own_rule() {
    // Only one cell fits on the small pool. `c0` is nearest to it, but `c1` has more to lose.
    let scenario = scenario(direct(
        &[(5, 1.0), (20, 1.0)],
        &[(5, vec![1.0, 2.0]), (5, vec![1.5, 9.0]), (4, vec![8.0, 1.0])],
    ));
    for (algorithm, on_small_pool) in [("matroid", "c0"), ("b-matching", "c1"), ("knapsack", "c2")] {
        let plan = solved(&scenario, algorithm, 0);
        for id in ["c0", "c1", "c2"] {
            assert_eq!(
                pool_of(&scenario, &plan, id),
                if id == on_small_pool { "p0" } else { "p1" },
                "{algorithm}"
            );
        }
    }
}

#[test]
fn b_matching_is_optimal_when_cells_are_equal_and_pools_are_free() {
    for seed in 0..40 {
        let random = &mut random(seed);
        let pools: Vec<_> = (0..3).map(|_| (random.random_range(2..8), 0.0)).collect();
        let cells: Vec<_> =
            (0..6).map(|_| (2, (0..3).map(|_| random.random_range(0.0..5.0)).collect())).collect();
        let scenario = scenario(direct(&pools, &cells));
        let (score, truth) = (&solved(&scenario, "b-matching", 0).scores[0], Truth::of(&scenario));
        assert_eq!(vec![6 - score.admitted], truth.best.0.unplaced, "seed {seed}");
        assert!((score.objective - truth.best.1).abs() < 1e-6, "seed {seed}");
    }
}

#[test]
fn the_heuristics_admit_by_priority_and_refuse_protection() {
    let mut json =
        direct(&[(6, 1.0), (1, 1.0)], &[(3, vec![1.0, 1.0]), (3, vec![1.0, 1.0]), (6, vec![2.0, 1.0])]);
    json["demands"][2]["priority"] = json!(1);
    for algorithm in HEURISTICS {
        let plan = solved(&scenario(json.clone()), algorithm, 0);
        assert!(placement(&plan, "c2").routes.is_some(), "{algorithm}");
        let details = &plan.scores[0].details;
        assert_eq!(
            ["pools_in_use", "pool_utilization", "rejection_rate"].map(|name| details[name]),
            [1.0, 0.5, 2.0 / 3.0]
        );
    }
    json["demands"][1]["protection"] = json!(1);
    for algorithm in HEURISTICS {
        let options =
            Options { algorithms: Algorithms::only(Kind::Cell, algorithm), ..Options::new(Budget::work(0)) };
        let refusal = crate::planner::solve(&scenario(json.clone()), &options).unwrap_err();
        assert!(refusal.message.contains(r#"cell "c1" is protected"#), "{refusal}");
    }
}

#[test]
fn a_heuristic_says_when_it_had_no_time_to_begin() {
    let mut json = direct(&[(10, 0.0)], &[(1, vec![1.0])]);
    let cell = |i| json!({"id": format!("c{i}"), "source": "a0", "cell": {"cpu": 1}});
    json["demands"] = (0..7000).map(cell).collect();
    let score = solved(&scenario(json), "matroid", 0).scores.remove(0);
    assert_eq!(score.admitted, 0);
    assert_eq!(score.notes, ["the time ran out with 7000 cells untried"]);
}

#[test]
fn a_pool_is_free_to_join_only_while_it_holds_a_cell() {
    let mut json =
        direct(&[(10, 5.0), (10, 5.0)], &[(1, vec![1.0, 9.0]), (1, vec![2.0, 1.0]), (1, vec![1.0, 9.0])]);
    json["demands"][2] = json!({"id": "t", "source": "a2", "task": {"cpu": 1}});
    let scenario = scenario(json);
    let (cx, mut ledger) = (Context::new(&scenario.topology, &scenario.policy), empty_ledger(&scenario));
    let place = |ledger: &mut Ledger, index: usize| {
        let demand = &scenario.demands[index];
        crate::planner::planner_for(demand.kind()).place(&cx, ledger, demand, Prior::New).unwrap().routes
    };
    let (task, first) = (place(&mut ledger, 2), place(&mut ledger, 0));
    ledger.reserve(&task);
    assert_eq!(place(&mut ledger, 1).primary.delay.get(), 1.0);
    ledger.reserve(&first);
    assert_eq!(place(&mut ledger, 1).primary.delay.get(), 2.0);

    let score = &replanned(&scenario, ledger.clone(), &scenario.demands[1..2], Vec::new()).scores[0];
    assert_eq!((score.objective, score.bounds.objective), (2.0, Some(2.0)));
    ledger.release(&first);
    assert_eq!(place(&mut ledger, 1).primary.delay.get(), 1.0);
}

#[test]
fn a_cell_moves_only_for_a_gain() {
    // `c0` and `c1` could swap for nothing. `c2` gains by moving.
    let cells = [(5, vec![1.0, 1.0]), (5, vec![1.0, 1.0]), (1, vec![1.0, 3.0])];
    let scenario = scenario(direct(&[(6, 0.0), (6, 0.0)], &cells));
    for pools in [[0, 1, 1], [1, 0, 1]] {
        let way = |(demand, pool): (&Arc<Demand>, usize)| {
            Some(activating(all_choices(&scenario.topology, demand).remove(pool)))
        };
        let start: Vec<_> = scenario.demands.iter().zip(pools).map(way).collect();
        let plan = replanned(&scenario, empty_ledger(&scenario), &scenario.demands, start.clone());
        assert_valid(&scenario, &plan);
        assert_eq!([&plan.placements[0].routes, &plan.placements[1].routes], [&start[0], &start[1]]);
        assert_eq!(pool_of(&scenario, &plan, "c2"), "p0");
    }
}

#[test]
fn a_degraded_cell_keeps_running_and_gets_a_backup_if_there_is_room() {
    for (spare_cores, is_whole) in [(1, false), (5, true)] {
        let mut json = direct(&[(5, 1.0), (spare_cores, 1.0)], &[(5, vec![1.0, 2.0])]);
        let lone =
            all_choices(&scenario(json.clone()).topology, &scenario(json.clone()).demands[0]).remove(0);
        json["demands"][0]["protection"] = json!(1);
        let scenario = scenario(json);
        let plan =
            replanned(&scenario, empty_ledger(&scenario), &scenario.demands, vec![Some(activating(lone))]);
        assert_valid(&scenario, &plan);
        assert_eq!(plan.placements[0].routes.as_ref().unwrap().backup.is_some(), is_whole);
    }
}

#[test]
fn a_full_link_on_the_way_bounds_admission() {
    let nodes = ["a", "b", "c"].map(|id| json!({"id": id}));
    let nodes = [&nodes[..], &[json!({"id": "pool", "compute": {"cpu": 100}})]].concat();
    let link = |(a, b, mbps)| json!({"id": a, "a": a, "b": b, "capacity_mbps": mbps, "delay_ms": 1});
    let links = [("a", "b", 1000), ("b", "c", 75), ("c", "pool", 1000)].map(link);
    let cell =
        |i| json!({"id": format!("c{i}"), "source": "a", "cell": {"cpu": 1, "rate_mbps": 10 + i % 2 * 10}});
    let demands: Vec<_> = (0..12).map(cell).collect();
    let scenario = scenario(json!({"topology": {"nodes": nodes, "links": links}, "demands": demands}));
    let score = &solved(&scenario, "auto", 20_000).scores[0];
    assert_eq!((score.admitted, score.bounds.admitted, score.bounds.objective), (6, Some(6), Some(18.0)));
}

#[test]
fn shared_backups_admit_more_than_dedicated_ones() {
    let admitted = |protection| {
        let scenario = generated(&format!("cells count=70 pools=6 protection={protection}"));
        solved(&scenario, "auto", 30_000).scores[0].admitted
    };
    assert!(admitted("shared") > admitted("dedicated"));
}

#[test]
fn the_example_places_every_cell_and_proves_it_optimal() {
    let scenario =
        scenario(serde_json::from_str(include_str!("../../../examples/scenarios/cells.json")).unwrap());
    let score = &solved(&scenario, "exact", 100_000).scores[0];
    assert_eq!((score.admitted, score.bounds.objective), (score.offered, Some(score.objective)));
}
