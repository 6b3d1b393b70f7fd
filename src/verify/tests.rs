//! The verifier is tested on broken plans: each case spoils one thing in a valid one.

use serde_json::{Value, json};

use super::*;
use crate::{testing, wire};

fn route(host: &str, links: &[&str], nodes: &[&str], delay_ms: f64) -> Value {
    json!({"sites": [{"node": host, "cpu": 2}], "flows": [{"nodes": nodes, "links": links, "rate_mbps": 10}], "delay_ms": delay_ms})
}

/// One demand of each kind, with a plan worked out by arithmetic rather than by a planner.
fn sound() -> Value {
    let link =
        |id: &str, a: &str, b: &str| json!({"id": id, "a": a, "b": b, "delay_ms": 1, "risk_groups": []});
    let task = |id: &str| json!({"id": id, "source": "s", "protection": "PROTECTION_SHARED", "task": {"cpu": 2, "rate_mbps": 10}});
    let protected = |id: &str| {
        json!({"demand_id": id, "status": 1,
        "primary": route("h1", &["sm", "mh1"], &["s", "m", "h1"], 2.0), "backup": route("h2", &["sm2", "mh2"], &["s", "m", "h2"], 2.0)})
    };
    let to_h3 = |rate: f64| json!([{"nodes": ["s", "h3"], "links": ["sh3"], "rate_mbps": rate}]);
    json!({
        "scenario": {
            "topology": {
                "nodes": [{"id": "s", "compute": {"cpu": 1}, "radio": {"bandwidth_mhz": 1, "noise_dbm_per_hz": -90}}, {"id": "m"},
                          {"id": "h1", "compute": {"cpu": 4}}, {"id": "h2", "compute": {"cpu": 4}},
                          {"id": "h3", "compute": {"cpu": 20, "activation_cost": 5, "instance_cost": 1}}],
                "links": [link("sm", "s", "m"), link("sm2", "s", "m"), link("mh1", "m", "h1"), link("mh2", "m", "h2"), link("sh3", "s", "h3")]},
            "policy": {},
            "demands": [task("t0"), task("t1"),
                {"id": "c", "source": "s", "cell": {"cpu": 2, "rate_mbps": 10}},
                {"id": "b", "source": "s", "base_station": {"rate_mbps": 100}},
                {"id": "v", "source": "s", "chain": {"functions": [{"cpu": 3, "rate_mbps": 5}]}},
                {"id": "o", "source": "s", "max_delay_ms": 4,
                 "offload": {"cycles": 1e6, "bits": 1000, "max_power_w": 1, "channels": [{"node": "s", "re": [0.01]}]}}]},
        "plan": {
            "vms": [{"id": "box", "node": "h3", "flavor": "2xlarge"}],
            "scores": [{"kind": "task", "admitted": 2, "objective": 2}],
            "placements": [protected("t0"), protected("t1"),
                {"demand_id": "c", "status": 1, "primary": route("h3", &["sh3"], &["s", "h3"], 1.0)},
                {"demand_id": "b", "status": 1, "primary": {"split": "pdcp-rlc", "delay_ms": 1, "flows": to_h3(100.0),
                    "sites": [{"function": "ru", "node": "s", "cpu": 0.4}, {"function": "cu", "node": "h3", "cpu": 0.1}]}},
                {"demand_id": "v", "status": 1, "primary": {"delay_ms": 1, "flows": to_h3(5.0), "sites": [{"node": "h3", "cpu": 3, "vm_id": "box"}]}},
                {"demand_id": "o", "status": 1, "primary": {"delay_ms": 4, "tx_power_w": 0.01, "flows": to_h3(1.0), "sites": [{"node": "h3", "cpu": 1}]}}]}
    })
}

fn verdict(case: &Value) -> Result<BTreeMap<Kind, Tally>, Vec<String>> {
    let scenario = testing::scenario(case["scenario"].clone());
    let plan = wire::read_plan(&serde_json::from_value(case["plan"].clone()).unwrap(), &scenario).unwrap();
    verify(&scenario, &plan, Drained::Forbidden)
}

#[test]
fn a_sound_plan_gets_its_true_objectives() {
    let tallies = verdict(&sound()).unwrap();
    for (kind, objective) in Kind::ALL.into_iter().zip([1.0, 6.0, 1.532, 0.01, 2.0]) {
        assert!(close(tallies[&kind].objective, objective), "{kind}: {tallies:?}");
    }
}

#[test]
fn each_broken_rule_is_named() {
    let cases = [
        ("/scenario/topology/links/0", "down", json!(true), "which is down"),
        ("/scenario/topology/links/0", "drained", json!(true), "which is drained"),
        ("/scenario/topology/links/0", "capacity_mbps", json!(19), "traffic on link \"sm\""),
        ("/scenario/topology/links/1", "capacity_mbps", json!(19), "if link \"sm\" fails"),
        ("/scenario/topology/links/0", "delay_ms", json!(2), "but takes 3 ms"),
        ("/scenario/topology/links/2", "a", json!("s"), "does not join"),
        ("/scenario/topology/nodes/1", "stub", json!(true), "through the stub"),
        ("/scenario/topology/nodes/1", "risk_groups", json!(["duct"]), "risk group \"duct\""),
        ("/scenario/topology/nodes/2", "drained", json!(true), "is drained"),
        ("/scenario/topology/nodes/4/compute", "cpu", json!(11), "cpu used on node \"h3\""),
        ("/scenario/topology/nodes/0/radio", "noise_dbm_per_hz", json!(-89), "its channel carries"),
        ("/scenario/policy", "vm_budget", json!(0.5), "cost of the VMs"),
        ("/scenario/demands/0", "node_disjoint", json!(true), "depend on node \"m\""),
        ("/scenario/demands/0", "max_delay_ms", json!(1.9), "past its deadline"),
        ("/scenario/demands/0", "allowed_hosts", json!(["h1"]), "not allowed"),
        ("/scenario/demands/0", "protection", json!(0), "did not ask for"),
        ("/scenario/demands/2", "protection", json!(1), "should be Degraded"),
        ("/scenario/demands/2/cell", "cpu", json!(3), "but needs 3"),
        ("/scenario/demands/4/chain/functions/0", "cpu", json!(4), "max_degradation"),
        ("/scenario/demands/5/offload", "max_power_w", json!(0.001), "outside its budget"),
        (
            "/plan/placements/0",
            "backup",
            route("h2", &["sm", "mh2"], &["s", "m", "h2"], 2.0),
            "depend on link \"sm\"",
        ),
        ("/plan/placements/3/primary/flows/0", "rate_mbps", json!(90), "fronthaul"),
        ("/plan/placements/4/primary/sites/0", "cpu", json!(9), "cpu used in vm"),
        ("/plan/scores/0", "objective", json!(1), "states the objective"),
        ("/plan/scores/0", "objective_bound", json!(2.1), "beats its objective_bound"),
        ("/plan", "placements", json!([]), "no placement"),
    ];
    for (parent, key, value, expected) in cases {
        let mut case = sound();
        case.pointer_mut(parent).unwrap()[key] = value;
        let faults = verdict(&case).expect_err(expected);
        assert!(faults.iter().any(|fault| fault.contains(expected)), "{parent}/{key}: {faults:?}");
    }
}
