mod batch;
mod brute_force;
mod live;

use rand::RngExt;
use serde_json::{Value, json};

use super::Chains;
use crate::ledger::Ledger;
use crate::model::{Plan, Reason, Scenario, Status};
use crate::planner::search::{Random, Ranks, Shortfall};
use crate::planner::{Context, Fit, Planner, Prior};
use crate::testing::{random_topology, scenario};

fn chain(id: &str, cores: &[f64], more: Value) -> Value {
    let functions: Vec<_> =
        cores.iter().map(|cpu| json!({"name": "f", "cpu": cpu, "rate_mbps": 100})).collect();
    let mut demand = json!({"id": id, "source": "bs", "chain": {"functions": functions}});
    for (key, value) in more.as_object().into_iter().flatten() {
        let owner = if key == "max_degradation" { &mut demand["chain"] } else { &mut demand };
        owner[key] = value.clone();
    }
    demand
}

/// A station, a cloud 1 ms away, and another 1 ms beyond that.
fn two_clouds([near, far]: [f64; 2], demands: &[Value], policy: Value) -> Scenario {
    scenario(json!({
        "topology": {
            "nodes": [{"id": "bs", "stub": true}, {"id": "near", "compute": {"cpu": near}}, {"id": "far", "compute": {"cpu": far}}],
            "links": [{"id": "access", "a": "bs", "b": "near", "delay_ms": 1},
                      {"id": "core", "a": "near", "b": "far", "delay_ms": 1, "capacity_mbps": 1000}]},
        "demands": demands, "policy": policy}))
}

fn place(scenario: &Scenario, ledger: &mut Ledger, index: usize, prior: Prior) -> Result<Fit, Reason> {
    let before = ledger.clone();
    let fit = Chains.place(
        &Context::new(&scenario.topology, &scenario.policy),
        ledger,
        &scenario.demands[index],
        prior,
    );
    assert_eq!(*ledger, before, "the ledger is left as it was found");
    fit
}

fn shortfall(scenario: &Scenario, plan: &Plan) -> Shortfall {
    let degraded = plan.placements.iter().filter(|placement| placement.status() == Status::Degraded).count();
    Ranks::new(&scenario.demands).shortfall(|chain| plan.placements[chain].routes.is_some(), degraded)
}

fn awkward(random: &mut Random, chains: usize, longest: usize) -> Scenario {
    let mut topology = random_topology(random, 4, 5);
    for node in
        topology["nodes"].as_array_mut().unwrap().iter_mut().filter(|node| node["compute"].is_object())
    {
        node["compute"]["network_mbps"] =
            json!(random.random_bool(0.4).then(|| random.random_range(0..12) * 10));
    }
    let has_priorities = random.random_bool(0.3);
    let demand = |index| {
        let function = |random: &mut Random| json!({"cpu": random.random_range(0..4), "memory_gb": random.random_range(0..3), "rate_mbps": random.random_range(0..4) * 10});
        let functions: Vec<_> = (0..random.random_range(1..=longest)).map(|_| function(random)).collect();
        let hosts = topology["nodes"].as_array().unwrap().iter().filter(|node| node["compute"].is_object());
        let allowed: Vec<_> = hosts.filter(|_| random.random_bool(0.15)).map(|node| &node["id"]).collect();
        json!({"id": format!("c{index}"), "source": format!("n{}", random.random_range(0..4)), "allowed_hosts": allowed,
               "priority": if has_priorities { random.random_range(0..2) } else { 0 },
               "max_delay_ms": random.random_bool(0.5).then(|| random.random_range(5..40)),
               "chain": {"functions": functions, "max_degradation": if random.random_bool(0.2) { 0.5 } else { 0.0 }}})
    };
    let demands: Vec<_> = (0..chains).map(demand).collect();
    let flavors = json!([
        {"name": "small", "cpu": 2, "memory_gb": 4, "network_mbps": 40, "cost": random.random_range(0..4)},
        {"name": "large", "cpu": 4, "memory_gb": 3, "network_mbps": 50, "cost": random.random_range(1..6)}]);
    let policy = json!({"flavors": flavors, "max_utilization": 0.9, "vm_budget": random.random_bool(0.3).then(|| random.random_range(0..9))});
    scenario(json!({"topology": topology, "demands": demands, "policy": policy}))
}
