//! Small random cases, held to a search of every design and every path that shares no code with the planner.

use std::time::Duration;

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::score;
use crate::lp::{Program, Sense};
use crate::model::{Demand, Element, NodeId, Path, Plan, ReasonCode, Scenario, Spec, Split};
use crate::planner::search::Random;
use crate::planner::{self, Budget, Options, Prior};
use crate::testing::{all_paths, assert_valid, random, random_topology, scenario, solved};

/// A split, a CU and a place for each service.
struct Choice {
    /// Node, cores and gigabytes.
    sites: Vec<(NodeId, f64, f64)>,
    rate: f64,
    cost: f64,
    /// The paths that are in time, each with the cost of sending everything along it.
    paths: Vec<(Path, f64)>,
}

fn choice(scenario: &Scenario, demand: &Demand, split: &Split, cu: NodeId, at_ru: usize) -> Option<Choice> {
    let (topology, policy, ru) = (&scenario.topology, &scenario.policy, demand.source);
    let Spec::BaseStation(spec) = &demand.spec else { return None };
    let traffic = spec.rate.get() + spec.services.iter().map(|service| service.rate.get()).sum::<f64>();
    let mut sites = vec![
        (ru, split.ru_cpu_per_mbps * traffic, split.ru_memory.get()),
        (cu, split.cu_cpu_per_mbps * traffic, split.cu_memory.get()),
    ];
    let (mut sent, mut limit) = (traffic, split.max_delay.min(demand.deadline()).get());
    let (mut cost, mut per_ms) = (0.0, 0.0);
    for (bit, service) in spec.services.iter().enumerate() {
        let (host, rate) = (if at_ru >> bit & 1 == 1 { ru } else { cu }, service.rate.get());
        let share = rate * service.cpu_per_mbps / topology.compute(host)?.cpu.get();
        let processing = policy.service_linear_ms * share + policy.service_quadratic_ms * share * share;
        let slack = service.max_delay.map_or(f64::MAX, |limit| limit.get()) - processing;
        sites.push((host, rate * service.cpu_per_mbps, service.memory.get()));
        cost += service.delay_cost * rate * processing;
        if host == cu {
            (limit, per_ms) = (limit.min(slack), per_ms + service.delay_cost * rate);
        } else if slack < 0.0 || !split.full_stack || topology.is_drained(Element::Node(ru)) {
            return None;
        } else {
            sent -= rate;
        }
    }
    for &(node, cpu, _) in &sites {
        cost += topology.compute(node)?.instance_cost + topology.compute(node)?.cpu_cost * cpu;
    }
    let rate = split.rate_factor * sent + split.fixed_rate.get();
    let costed = all_paths(topology, ru).into_iter().filter_map(|path| {
        let (delay, toll) = (path.delay(topology).get(), path.cost_per_mbps(topology));
        (path.end() == cu && delay <= limit).then_some((path, rate * toll + per_ms * delay))
    });
    Some(Choice { sites, rate, cost, paths: costed.collect() }).filter(|choice| !choice.paths.is_empty())
}

fn choices(scenario: &Scenario, demand: &Demand) -> Vec<Choice> {
    let Spec::BaseStation(spec) = &demand.spec else { return Vec::new() };
    let is_cu = |&cu: &NodeId| cu != demand.source && scenario.topology.can_host(cu) && demand.allows(cu);
    let mut all = Vec::new();
    for cu in scenario.topology.nodes().filter(is_cu) {
        for split in &scenario.policy.splits {
            all.extend(
                (0..1 << spec.services.len()).filter_map(|at_ru| choice(scenario, demand, split, cu, at_ru)),
            );
        }
    }
    all
}

/// The least cost of these choices together, if they fit.
fn routed_cost(scenario: &Scenario, chosen: &[&Choice]) -> Option<f64> {
    let topology = &scenario.topology;
    for host in topology.hosts() {
        let here = chosen.iter().flat_map(|choice| &choice.sites).filter(|site| site.0 == host);
        let (cpu, memory) = here.fold((0.0, 0.0), |sum, site| (sum.0 + site.1, sum.1 + site.2));
        let compute = topology.compute(host)?;
        if cpu > compute.cpu.get() + 1e-9 || compute.memory.is_some_and(|limit| memory > limit.get()) {
            return None;
        }
    }
    let mut program = Program::default();
    let capacity =
        |link| topology.link(link).capacity.map_or(1e9, |c| c.get() * scenario.policy.max_utilization);
    let rows: Vec<_> = topology.links().map(|link| program.row([], Sense::AtMost, capacity(link))).collect();
    for choice in chosen {
        let whole = program.row([], Sense::Equal, 1.0);
        for (path, cost) in &choice.paths {
            let share = program.real(*cost, 1.0);
            program.add(whole, share, 1.0);
            path.links().for_each(|link| program.add(rows[link.index()], share, choice.rate));
        }
    }
    Some(program.solve(None, None).ok()?.objective + chosen.iter().map(|choice| choice.cost).sum::<f64>())
}

/// The numbers left out at priorities 1 and 0, and the cost.
type Quality = ([usize; 2], f64);

fn optimum(scenario: &Scenario) -> Quality {
    fn extend<'a>(
        scenario: &Scenario,
        rest: &'a [(usize, Vec<Choice>)],
        chosen: &[&'a Choice],
        out: [usize; 2],
        best: &mut Quality,
    ) {
        let Some(cost) = routed_cost(scenario, chosen).filter(|&cost| (out, cost) < *best) else { return };
        let Some(((rank, choices), rest)) = rest.split_first() else { return *best = (out, cost) };
        for choice in choices {
            extend(scenario, rest, &[chosen, &[choice]].concat(), out, best);
        }
        extend(scenario, rest, chosen, std::array::from_fn(|r| out[r] + usize::from(r == *rank)), best);
    }
    let all: Vec<_> =
        scenario.demands.iter().map(|d| (usize::from(d.priority == 0), choices(scenario, d))).collect();
    let mut best = ([usize::MAX; 2], 0.0);
    extend(scenario, &all, &[], [0; 2], &mut best);
    best
}

fn quality(plan: &Plan) -> Quality {
    let out = |priority| {
        plan.placements.iter().filter(|p| p.routes.is_none() && p.demand.priority == priority).count()
    };
    ([out(1), out(0)], score(plan).objective)
}

fn random_station(random: &mut Random, index: usize, priorities: i32) -> Value {
    let service = |number| {
        json!({"name": format!("s{number}"), "rate_mbps": random.random_range(1..8), "cpu_per_mbps": 0.2,
               "memory_gb": random.random_range(0..3), "delay_cost": random.random_range(0..3) as f64 / 50.0,
               "max_delay_ms": random.random_bool(0.3).then(|| random.random_range(1..9))})
    };
    let services: Vec<_> = (0..[2, 1, 0, 4][index]).map(service).collect();
    json!({"id": format!("b{index}"), "source": format!("n{}", random.random_range(0..3)),
           "priority": random.random_range(0..priorities),
           "allowed_hosts": ([json!(["n4"]), json!(["n3", "n4"]), json!([])]).choose(random),
           "max_delay_ms": random.random_bool(0.2).then(|| random.random_range(3..10)),
           "base_station": {"rate_mbps": random.random_range(10..70), "services": services}})
}

/// Five hosts, tight links, and a split table of the user's own.
fn random_case(seed: u64, stations: std::ops::Range<usize>) -> Scenario {
    let random = &mut random(seed);
    let mut topology = random_topology(random, 5, 8);
    for (index, node) in topology["nodes"].as_array_mut().unwrap().iter_mut().enumerate() {
        let price = if index < 3 { 1.0 } else { random.random_range(0.1..0.5) };
        node["compute"] = json!({"cpu": random.random_range(2..6), "memory_gb": random.random_range(2..9),
                                 "instance_cost": price, "cpu_cost": price});
    }
    for link in topology["links"].as_array_mut().unwrap() {
        link["cost_per_mbps"] = json!(random.random_range(0..5) as f64 / 1000.0);
    }
    let splits = json!([
        {"name": "far", "ru_cpu_per_mbps": 0.04, "rate_factor": 1, "max_delay_ms": 12, "full_stack": true},
        {"name": "mid", "ru_cpu_per_mbps": 0.02, "cu_cpu_per_mbps": 0.02, "cu_memory_gb": 1, "rate_factor": 1.2,
         "fixed_rate_mbps": 5, "max_delay_ms": 7},
        {"name": "near", "cu_cpu_per_mbps": 0.04, "fixed_rate_mbps": 90, "max_delay_ms": 5},
    ]);
    let demands: Vec<_> =
        stations.map(|index| random_station(random, index, 1 + (seed % 2) as i32)).collect();
    let policy = json!({"splits": splits, "max_utilization": ([0.8, 1.0]).choose(random)});
    scenario(json!({"topology": topology, "demands": demands, "policy": policy}))
}

const CASES: u64 = 60;

#[test]
fn exact_and_benders_equal_brute_force() {
    let mut cuts = [0.0; 2];
    for seed in 0..CASES {
        let case = random_case(seed, 0..3);
        let (out, cost) = optimum(&case);
        for algorithm in ["exact", "benders"] {
            let plan = solved(&case, algorithm, u64::MAX);
            let (found, score) = (quality(&plan), score(&plan));
            assert!(
                found.0 == out && (found.1 - cost).abs() < 1e-4,
                "{algorithm} {seed}: {found:?}, not {out:?} {cost}"
            );
            assert!(score.notes.is_empty() && !score.bounds.over_candidates, "{algorithm} {seed}: {score:?}");
            if algorithm == "benders" {
                let [lower, upper] = ["lower_bound", "upper_bound"].map(|name| score.details[name]);
                assert!((lower - cost).abs() < 1e-4 && (upper - cost).abs() < 1e-4, "{seed}: {score:?}");
                cuts =
                    [cuts[0] + score.details["optimality_cuts"], cuts[1] + score.details["feasibility_cuts"]];
            }
        }
    }
    assert!(cuts.iter().all(|&count| count >= 10.0), "the cases need both sorts of cut: {cuts:?}");
}

#[test]
fn auto_admits_what_brute_force_does_and_its_bounds_hold() {
    // Case 71 needs a detour that no prices call for. In 127 and 274, two stations must share their best lanes.
    for seed in (0..CASES).chain([71, 127, 274]) {
        let case = random_case(seed, 0..3);
        let ((out, cost), plan) = (optimum(&case), solved(&case, "auto", 20_000));
        let (found, bounds) = (quality(&plan), score(&plan).bounds);
        assert!(found.0 == out && found.1 <= 1.003 * cost, "{seed}: {found:?}, not {out:?} {cost}");
        assert!(
            bounds.objective.is_some_and(|bound| bound <= cost + 1e-6),
            "{seed}: {bounds:?} against {cost}"
        );
    }
}

#[test]
fn given_time_auto_solves_a_tiny_case_exactly() {
    for seed in 0..CASES / 3 {
        let case = random_case(seed, 0..3);
        // It returns as soon as it has its proof.
        let plan = planner::solve(&case, &Options::new(Budget::time(Duration::from_secs(2)))).unwrap();
        assert_valid(&case, &plan);
        let (found, (out, cost)) = (quality(&plan), optimum(&case));
        assert!(found.0 == out && (found.1 - cost).abs() < 1e-4, "{seed}: {found:?}, not {out:?} {cost}");
    }
}

#[test]
fn a_station_with_four_services_is_placed_whenever_it_fits() {
    let mut multipath = 0;
    for seed in 0..5 * CASES {
        let case = random_case(seed, 3..4);
        let fits =
            choices(&case, &case.demands[0]).iter().any(|choice| routed_cost(&case, &[choice]).is_some());
        let placed = super::live::placed(&case, Prior::New);
        assert_eq!(placed.is_ok(), fits, "{seed}: {placed:?}");
        match placed {
            Ok(route) => multipath += usize::from(route.flows.len() > 1),
            Err(reason) => assert!(reason.code != ReasonCode::SearchLimit, "{seed}: {reason:?}"),
        }
    }
    assert!(multipath >= 10, "only {multipath} cases needed several paths");
}
