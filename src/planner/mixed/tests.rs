use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use crate::ledger::Ledger;
use crate::model::{Kind, Plan, Scenario};
use crate::planner::search::Random;
use crate::planner::{self, AUTO, Algorithms, Budget, Context, Options, Prior, Served, planner_for};
use crate::testing::{assert_valid, placement, random, random_topology, routes_of, scenario, solved_from};

const WORK: u64 = 20_000;

fn solved(scenario: &Scenario, choices: &[String], work: u64) -> Plan {
    let algorithms = Algorithms::parse(choices, &scenario.kinds()).unwrap();
    let plan = planner::solve(scenario, &Options { algorithms, ..Options::new(Budget::work(work)) }).unwrap();
    assert_valid(scenario, &plan);
    plan
}

fn admitted(plan: &Plan) -> Vec<&str> {
    plan.placements.iter().filter(|one| one.routes.is_some()).map(|one| &*one.demand.id).collect()
}

/// A demand, named after its kind, that needs three cores of a host and can do with no less than two and a half.
fn demand(kind: Kind, source: &str, priority: i32) -> Value {
    let mut demand = json!({"id": kind.name(), "source": source, "priority": priority, "max_delay_ms": 20});
    demand[kind.name()] = match kind {
        Kind::BaseStation => json!({"rate_mbps": 10}),
        Kind::Cell | Kind::Task => json!({"cpu": 3, "rate_mbps": 10}),
        Kind::Chain => json!({"functions": [{"name": "f", "cpu": 3, "rate_mbps": 10}]}),
        Kind::Offload => {
            json!({"cycles": 5e7, "bits": 1e4, "max_power_w": 0.5, "channels": [{"node": source, "re": [1e-4]}]})
        }
    };
    demand
}

fn policy() -> Value {
    json!({"splits": [{"name": "central", "cu_cpu_per_mbps": 0.3, "rate_factor": 1, "max_delay_ms": 30}],
           "flavors": [{"name": "vm", "cpu": 3, "memory_gb": 8, "storage_gb": 8, "network_mbps": 1000, "cost": 1}]})
}

fn radio() -> Value {
    json!({"bandwidth_mhz": 20, "noise_dbm_per_hz": -165})
}

/// A mast with a near host, and a far one behind it that is worse by every kind's objective.
fn line([near, far]: [u32; 2], demands: &[Value]) -> Scenario {
    scenario(json!({
        "topology": {
            "nodes": [{"id": "mast", "compute": {"cpu": 0.1}, "radio": radio()},
                      {"id": "near", "compute": {"cpu": near}}, {"id": "far", "compute": {"cpu": far}}],
            "links": [{"id": "access", "a": "mast", "b": "near", "delay_ms": 0.1},
                      {"id": "core", "a": "near", "b": "far", "delay_ms": 0.1, "cost_per_mbps": 0.1}]},
        "demands": demands, "policy": policy()}))
}

/// Every two different kinds, in both orders.
fn pairs() -> impl Iterator<Item = (Kind, Kind)> {
    Kind::ALL.into_iter().flat_map(|a| Kind::ALL.map(|b| (a, b))).filter(|(a, b)| a != b)
}

fn example() -> Scenario {
    scenario(serde_json::from_str(include_str!("../../../examples/scenarios/five-kinds.json")).unwrap())
}

#[test]
fn the_higher_priority_gets_the_room_whatever_its_kind() {
    for (high, low) in pairs() {
        let case = line([4, 0], &[demand(low, "mast", 0), demand(high, "mast", 1)]);
        for work in [0, WORK] {
            assert_eq!(admitted(&solved(&case, &[], work)), [high.name()], "beside {low}, with {work}");
        }
    }
}

#[test]
fn within_a_priority_the_radio_comes_first() {
    let order = [Kind::BaseStation, Kind::Cell, Kind::Chain, Kind::Offload, Kind::Task];
    for first in 0..order.len() {
        let demands: Vec<_> = order[first..].iter().rev().map(|&kind| demand(kind, "mast", 0)).collect();
        for work in [0, WORK] {
            assert_eq!(admitted(&solved(&line([4, 0], &demands), &[], work)), [order[first].name()]);
        }
    }
}

#[test]
fn no_kind_keeps_for_its_objective_the_only_host_that_another_can_use() {
    for (free, tied) in pairs() {
        for priority in [0, -1] {
            let mut demands = [demand(free, "mast", 0), demand(tied, "mast", priority)];
            demands[1]["allowed_hosts"] = json!(["near"]);
            let plan = solved(&line([4, 4], &demands), &[], WORK);
            assert_eq!(admitted(&plan), [free.name(), tied.name()], "at priority {priority}");
        }
    }
}

#[test]
fn a_demand_that_cannot_step_aside_is_passed_over_for_one_that_can() {
    let mut demands = [Kind::BaseStation, Kind::Cell, Kind::Task].map(|kind| demand(kind, "mast", 0));
    for tied in [0, 2] {
        demands[tied]["allowed_hosts"] = json!(["near"]);
    }
    assert_eq!(admitted(&solved(&line([6, 3], &demands), &[], WORK)).len(), 3);
}

#[test]
fn running_demands_step_aside_too() {
    let mut demands = [demand(Kind::Cell, "mast", 1), demand(Kind::Task, "mast", 0)];
    demands[1]["allowed_hosts"] = json!(["near"]);
    let start = routes_of(&solved(&line([4, 4], &demands[..1]), &[], WORK));
    assert_eq!(admitted(&solved_from(&line([4, 4], &demands), start, WORK)).len(), 2);
}

#[test]
fn a_bound_is_that_of_the_kind_alone() {
    let mut demands = [demand(Kind::Cell, "mast", 0), demand(Kind::Task, "mast", 0)];
    demands[1]["allowed_hosts"] = json!(["near"]);
    let cells = &solved(&line([4, 4], &demands), &[], WORK).scores[0];
    assert_eq!((cells.objective, cells.bounds.objective), (0.2, Some(0.1)));
}

#[test]
fn each_kind_takes_its_own_algorithm() {
    for kind in Kind::ALL {
        let other = if kind == Kind::Task { Kind::Cell } else { Kind::Task };
        let mut demands = [demand(kind, "mast", 1), demand(other, "mast", 0)];
        demands.iter_mut().for_each(|demand| demand["allowed_hosts"] = json!(["near"]));
        // The one split here is not a full stack.
        for name in planner_for(kind).algorithms().iter().filter(|&&name| name != "d-ran") {
            let plan = solved(&line([4, 0], &demands), &[format!("{kind}={name}")], 10 * WORK);
            for score in &plan.scores {
                assert_eq!(score.algorithm, if score.kind == kind { *name } else { AUTO });
            }
            // The disjoint baseline gives the radio half the time, and then needs more cores than there are.
            let winner = if *name == "dpato" { other } else { kind };
            assert_eq!(admitted(&plan), [winner.name()], "{kind}={name}");
        }
    }
}

#[test]
fn many_priorities_are_kept_in_order_without_a_search_for_each() {
    let demand = |priority: i32| {
        let mut demand = demand([Kind::Cell, Kind::Task][priority as usize % 2], "mast", priority);
        demand["id"] = json!(priority.to_string());
        demand
    };
    let case = line([300, 300], &(0..1000).map(demand).collect::<Vec<_>>());
    let fewest_offered = std::sync::Mutex::new(usize::MAX);
    let progress = |score: crate::model::Score| {
        let mut fewest = fewest_offered.lock().unwrap();
        *fewest = score.offered.min(*fewest);
    };
    let plan = planner::solve(&case, &Options { progress: &progress, ..Options::new(Budget::work(100_000)) })
        .unwrap();
    assert_valid(&case, &plan);
    assert!(plan.placements.iter().all(|one| one.routes.is_some() == (one.demand.priority >= 800)));
    // Every search reports, and none was for a single turn.
    assert!((100..=500).contains(&*fewest_offered.lock().unwrap()));
}

#[test]
fn the_example_admits_all_five_kinds() {
    let (case, plan) = (example(), solved(&example(), &[], WORK));
    assert_eq!((plan.scores.len(), admitted(&plan).len()), (5, case.demands.len()));
    let mut hosts = placement(&plan, "firewall").running().flat_map(|route| route.hosts());
    assert!(
        hosts.all(|host| case.topology.compute(host).unwrap().cpu.get() == 32.0),
        "it leaves the edge to others"
    );
}

/// Every kind with every protection, at a few priorities, on an awkward network with too little room.
fn crowded(random: &mut Random) -> Scenario {
    let mut topology = random_topology(random, 7, 11);
    for node in &mut topology["nodes"].as_array_mut().unwrap()[..3] {
        (node["compute"], node["radio"]) = (json!({"cpu": random.random_range(1..8)}), radio());
    }
    let one = |index: usize| {
        let (kind, source) = (Kind::ALL[index % 5], format!("n{}", random.random_range(0..3)));
        let mut demand = demand(kind, &source, random.random_range(0..3));
        demand["id"] = json!(format!("d{index}"));
        match kind {
            Kind::Cell | Kind::Task => {
                demand["protection"] = json!([0, 0, 1, 2].choose(random));
                demand[kind.name()] =
                    json!({"cpu": random.random_range(0..4), "rate_mbps": random.random_range(0..40)});
            }
            Kind::Chain => {
                demand["chain"]["functions"][0]["cpu"] = json!(random.random_range(1..5));
                demand["chain"]["max_degradation"] = json!([0.0, 0.3].choose(random));
            }
            Kind::Offload => demand["offload"]["cycles"] = json!(random.random_range(5e6..5e7)),
            Kind::BaseStation => demand["base_station"]["rate_mbps"] = json!(random.random_range(1..12)),
        }
        demand
    };
    let demands: Vec<_> = (0..12).map(one).collect();
    scenario(json!({"topology": topology, "demands": demands, "policy": policy()}))
}

fn assert_nothing_more_fits(case: &Scenario, plan: &Plan, seed: u64) {
    let mut ledger = Ledger::new(&case.topology, &case.policy);
    let served: Vec<_> = plan.placements.iter().filter_map(Served::of).collect();
    served.iter().for_each(|served| ledger.reserve(&served.routes));
    for left_out in plan.placements.iter().filter(|one| one.routes.is_none()) {
        let kind = left_out.demand.kind();
        let peers: Vec<_> = served.iter().filter(|served| served.demand.kind() == kind).cloned().collect();
        let cx = Context { peers: &peers, ..Context::new(&case.topology, &case.policy) };
        let fit = planner_for(kind).place(&cx, &mut ledger, &left_out.demand, Prior::New);
        assert!(fit.is_err(), "seed {seed}: {} would fit", left_out.demand.id);
    }
}

#[test]
fn plans_of_five_kinds_are_valid_full_and_repeatable_and_no_plan_beats_their_bounds() {
    for seed in 0..40 {
        let case = crowded(&mut random(seed));
        let (quick, plan) = (solved(&case, &[], 0), solved(&case, &[], WORK));
        assert_nothing_more_fits(&case, &plan, seed);
        assert_eq!(routes_of(&plan), routes_of(&solved(&case, &[], WORK)), "seed {seed}");
        for (score, rival) in
            plan.scores.iter().zip(&quick.scores).filter(|(score, _)| !score.bounds.over_candidates)
        {
            assert!(
                score.bounds.admitted.is_none_or(|most| most >= rival.admitted),
                "seed {seed}: {score:?}"
            );
            let least = score.bounds.objective.filter(|_| rival.admitted == score.admitted);
            assert!(least.is_none_or(|least| least <= rival.objective + 1e-6), "seed {seed}: {score:?}");
        }
    }
}
