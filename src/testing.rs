//! Helpers for unit tests: scenarios from JSON, and plans that have passed the verifier.

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::ledger::Ledger;
use crate::model::{Element, Hop, NodeId, Path, Placement, Plan, Routes, Scenario, Topology};
use crate::planner::search::Random;
use crate::planner::{self, Algorithms, Batch, Budget, Options};
use crate::verify::{Drained, verify};
use crate::wire;

/// Reads the JSON form of a scenario.
pub fn scenario(json: Value) -> Scenario {
    wire::read_scenario(&serde_json::from_value(json).expect("a well-formed scenario"))
        .expect("a valid scenario")
}

/// The scenario of a `generate` recipe.
pub fn generated(recipe: &str) -> Scenario {
    wire::read_scenario(&crate::generate::scenario(recipe).expect("a known recipe"))
        .expect("a valid scenario")
}

/// Solves a scenario of one kind under a work budget, and fails the test unless the plan is valid.
pub fn solved(scenario: &Scenario, algorithm: &str, work: u64) -> Plan {
    let kinds: Vec<_> = scenario.demands.iter().map(|demand| demand.kind()).collect();
    let algorithms = Algorithms::parse(&[algorithm.into()], &kinds).expect("a known algorithm");
    let plan = planner::solve(scenario, &Options { algorithms, ..Options::new(Budget::work(work)) })
        .expect("a plan");
    assert_valid(scenario, &plan);
    plan
}

/// As `solved`, by `auto` and from these routes.
pub fn solved_from(scenario: &Scenario, start: Vec<Option<Routes>>, work: u64) -> Plan {
    let batch = Batch { start, ..Batch::of(scenario) };
    let plan = batch.solve(&Options::new(Budget::work(work))).expect("a plan").plan;
    assert_valid(scenario, &plan);
    plan
}

pub fn routes_of(plan: &Plan) -> Vec<Option<Routes>> {
    plan.placements.iter().map(|placement| placement.routes.clone()).collect()
}

pub fn empty_ledger(scenario: &Scenario) -> Ledger {
    Ledger::new(&scenario.topology, &scenario.policy)
}

pub fn assert_valid(scenario: &Scenario, plan: &Plan) {
    if let Err(faults) = verify(scenario, plan, Drained::Forbidden) {
        panic!("{faults:#?}\nin {}", as_json(scenario));
    }
}

/// For a failure's message, so that the case can be run again.
pub fn as_json(scenario: &Scenario) -> String {
    serde_json::to_string(&wire::write_scenario(scenario)).unwrap()
}

pub fn placement<'a>(plan: &'a Plan, id: &str) -> &'a Placement {
    plan.placements.iter().find(|placement| &*placement.demand.id == id).expect("a demand of this id")
}

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

/// A small topology with every awkward feature: stubs, parallel and zero-delay links, risk groups,
/// and elements that are down or drained. Its nodes are `n0`, `n1` and so on.
pub fn random_topology(random: &mut Random, nodes: usize, links: usize) -> Value {
    let groups = |random: &mut Random| {
        if random.random_bool(0.15) { json!([format!("g{}", random.random_range(0..2))]) } else { json!([]) }
    };
    let node_list: Vec<_> = (0..nodes)
        .map(|i| {
            let compute = random.random_bool(0.5).then(|| json!({"cpu": random.random_range(2..8)}));
            json!({"id": format!("n{i}"), "compute": compute, "stub": random.random_bool(0.1),
                   "drained": random.random_bool(0.05), "down": random.random_bool(0.03), "risk_groups": groups(random)})
        })
        .collect();
    let link_list: Vec<_> = (0..links)
        .map(|i| {
            let a = if i < nodes { i } else { random.random_range(0..nodes) };
            let b = (a + random.random_range(1..nodes)) % nodes;
            json!({"id": format!("l{i}"), "a": format!("n{a}"), "b": format!("n{b}"),
                   "delay_ms": random.random_range(0..6), "capacity_mbps": random.random_range(2..10) * 10,
                   "drained": random.random_bool(0.03), "down": random.random_bool(0.03), "risk_groups": groups(random)})
        })
        .collect();
    json!({"nodes": node_list, "links": link_list})
}

/// Every simple path from a node that a new route may take, found by exhaustion and not by `routing`.
pub fn all_paths(topology: &Topology, source: NodeId) -> Vec<Path> {
    let mut paths: Vec<Path> =
        topology.is_up(Element::Node(source)).then(|| Path::at(source)).into_iter().collect();
    let mut next = 0;
    while let Some(path) = paths.get(next).cloned() {
        next += 1;
        if path.hops().is_empty() || !topology.is_stub(path.end()) {
            let onward = topology
                .edges(path.end())
                .iter()
                .filter(|e| topology.is_open(e) && path.nodes().all(|n| n != e.to));
            paths.extend(onward.map(|edge| {
                Path::new(source, [path.hops(), &[Hop { link: edge.link, to: edge.to }]].concat())
            }));
        }
    }
    paths
}
