//! One station at a time, as the engine asks.

use serde_json::{Value, json};

use super::super::BaseStations;
use super::{centre, link, radio, station};
use crate::ledger::Ledger;
use crate::model::{Delay, Placement, Plan, Reason, ReasonCode, Route, Routes, Scenario};
use crate::planner::{Context, Planner, Prior};
use crate::testing::{assert_valid, scenario};

/// Places a scenario's one demand, and has the verifier check it.
pub fn placed(case: &Scenario, prior: Prior) -> Result<Route, Reason> {
    let (cx, demand) = (Context::new(&case.topology, &case.policy), &case.demands[0]);
    let fit = BaseStations.place(&cx, &mut Ledger::new(&case.topology, &case.policy), demand, prior)?;
    let route = (*fit.routes.primary).clone();
    assert_eq!(BaseStations.remeasure(&cx, demand, &route), Some(route.delay));
    assert_valid(
        case,
        &Plan { placements: vec![Placement::served(demand.clone(), fit.routes, None)], ..Plan::default() },
    );
    Ok(route)
}

/// A radio with two fibres and a slow, thin link to one CU, and a long way to a dearer CU.
fn network() -> Value {
    let mut demand = station("b", "ru", 100.0);
    demand["base_station"]["services"] = json!([{"name": "video", "rate_mbps": 10, "cpu_per_mbps": 0.1}]);
    let spare = json!({"id": "spare", "compute": {"cpu": 8, "instance_cost": 0.9}});
    let nodes = [radio("ru"), centre("cu", 8.0), spare, json!({"id": "x"}), json!({"id": "y"})];
    let links = [
        link("ru", "cu", 3000.0, 0.1),
        link("ru", "x", 3000.0, 0.1),
        link("ru", "y", 200.0, 0.5),
        link("ru", "spare", 200.0, 10.0),
        link("x", "cu", 3000.0, 0.1),
        link("y", "cu", 200.0, 0.5),
    ];
    json!({"topology": {"nodes": nodes, "links": links}, "demands": [demand]})
}

/// `network` with some values replaced, each named by its JSON pointer.
fn edited(edits: &[(&str, Value)]) -> Scenario {
    let mut json = network();
    for (pointer, value) in edits {
        let (parent, key) = pointer.rsplit_once('/').unwrap();
        json.pointer_mut(parent).unwrap()[key] = value.clone();
    }
    scenario(json)
}

/// Its split, and the nodes of its flows.
fn summary(case: &Scenario, route: &Route) -> String {
    let name = |node| case.topology.node(node).name.to_string();
    let flows = route.flows.iter().map(|flow| flow.path.nodes().map(name).collect::<Vec<_>>().join(">"));
    format!("{} {}", route.split.as_deref().unwrap(), flows.collect::<Vec<_>>().join(" "))
}

fn outcome(edits: &[(&str, Value)]) -> String {
    let case = edited(edits);
    placed(&case, Prior::Lost)
        .map_or_else(|reason| format!("{:?} {}", reason.code, reason.message), |route| summary(&case, &route))
}

#[test]
fn after_each_failure_it_reroutes_then_falls_back_then_moves_to_another_cu() {
    let failures = [
        "/topology/links/0/down",
        "/topology/links/1/down",
        "/topology/nodes/1/down",
        "/topology/links/3/down",
    ];
    let after = |count: usize| outcome(&failures.map(|pointer| (pointer, json!(true)))[..count]);
    assert_eq!(after(0), "c-ran ru>cu");
    assert_eq!(after(1), "c-ran ru>x>cu");
    assert_eq!(after(2), "mac-phy ru>y>cu");
    assert_eq!(after(3), "pdcp-rlc ru>spare");
    assert!(after(4).starts_with("Unreachable"), "{}", after(4));
}

#[test]
fn traffic_is_split_only_when_no_one_path_has_room() {
    let thin = |pointer| (pointer, json!(2000));
    assert_eq!(outcome(&[thin("/topology/links/0/capacity_mbps")]), "c-ran ru>x>cu");
    let both = ["/topology/links/0/capacity_mbps", "/topology/links/1/capacity_mbps"].map(thin);
    assert_eq!(outcome(&both), "c-ran ru>cu ru>x>cu");
}

#[test]
fn a_fast_path_that_blocks_both_others_is_given_up() {
    let nodes = [radio("ru"), centre("cu", 8.0), json!({"id": "x"}), json!({"id": "y"})];
    let ways = [("ru", "x", 1.0), ("x", "y", 1.0), ("y", "cu", 1.0), ("ru", "y", 5.0), ("x", "cu", 5.0)];
    let links = ways.map(|(a, b, delay_ms)| link(a, b, 50.0, delay_ms));
    let mut demand = station("b", "ru", 100.0);
    demand["max_delay_ms"] = json!(6);
    let case = scenario(json!({"topology": {"nodes": nodes, "links": links}, "demands": [demand]}));
    assert_eq!(placed(&case, Prior::New).unwrap().delay, Delay::new(6.0));
}

#[test]
fn a_drained_source_takes_its_ru_but_no_service() {
    let drained = ("/topology/nodes/0/drained", json!(true));
    let strict = ("/demands/0/base_station/services/0/max_delay_ms", json!(0.1));
    let quick = ("/topology/nodes/0/compute/cpu", json!(50));
    assert_eq!(outcome(std::slice::from_ref(&drained)), "c-ran ru>cu");
    assert_eq!(outcome(&[strict.clone(), quick.clone()]), "d-ran ru>cu");
    let refused = outcome(&[strict, quick, drained]);
    assert!(
        refused.starts_with(r#"Deadline service "video""#) && refused.ends_with(r#"node "ru" is drained"#),
        "{refused}"
    );
}

#[test]
fn a_reason_names_what_is_in_the_way_and_by_how_much() {
    let only_spare = ("/demands/0/allowed_hosts", json!(["spare"]));
    let refused = |pointer, value| outcome(&[only_spare.clone(), (pointer, value)]);
    assert_eq!(
        refused("/demands/0/max_delay_ms", json!(4)),
        r#"Deadline no CU is near enough for any split: the route to node "spare" takes 10 ms, 6 past the limit of 4"#
    );
    assert_eq!(
        refused("/topology/links/3/capacity_mbps", json!(70)),
        r#"LinkCapacity no path has room: link "ru-spare" is 30 Mb/s short (100 needed, 70 free)"#
    );
    assert_eq!(
        refused("/topology/nodes/0/compute/cpu", json!(0.4)),
        r#"HostCapacity no host within reach has room: node "ru" is 0.04 cores short (0.44 needed, 0.4 free)"#
    );
    assert!(refused("/topology/nodes/2/drained", json!(true)).starts_with("NoHost"));
    assert!(refused("/topology/nodes/0/down", json!(true)).starts_with("SourceUnavailable"));
}

#[test]
fn a_changed_station_keeps_its_split_and_path_while_they_serve() {
    let degraded =
        edited(&["/topology/links/0/down", "/topology/links/1/down"].map(|pointer| (pointer, json!(true))));
    let routes = Routes::single(placed(&degraded, Prior::New).unwrap());
    let changed_to = |rate_mbps| {
        let case = edited(&[("/demands/0/base_station/rate_mbps", json!(rate_mbps))]);
        summary(&case, &placed(&case, Prior::Changed { routes: &routes, was_degraded: false }).unwrap())
    };
    assert_eq!(changed_to(150), "mac-phy ru>y>cu");
    assert_eq!(changed_to(189), "pdcp-rlc ru>y>cu");
    assert_eq!(changed_to(300), "c-ran ru>cu");
}

#[test]
fn a_route_lapses_when_its_path_slows_or_its_split_changes() {
    let route = placed(&edited(&[]), Prior::New).unwrap();
    let remeasured = |pointer, value| {
        let case = edited(&[(pointer, value)]);
        BaseStations.remeasure(&Context::new(&case.topology, &case.policy), &case.demands[0], &route)
    };
    assert_eq!(remeasured("/topology/links/0/delay_ms", json!(0.25)), Some(Delay::new(0.25)));
    assert_eq!(remeasured("/topology/links/0/delay_ms", json!(0.26)), None);
    let table = |name, rate| json!({"splits": [{"name": name, "cu_cpu_per_mbps": 0.005, "fixed_rate_mbps": rate, "max_delay_ms": 1}]});
    assert_eq!(remeasured("/policy", table("c-ran", 2500)), Some(route.delay));
    assert_eq!(remeasured("/policy", table("c-ran", 2600)), None);
    assert_eq!(remeasured("/policy", table("option-8", 2500)), None);
}

#[test]
fn amounts_of_zero_and_of_absurd_size_get_an_answer() {
    let idle = edited(&[
        ("/demands/0/base_station", json!({})),
        ("/demands/0/allowed_hosts", json!(["spare"])),
        ("/topology/links/3/capacity_mbps", json!(0)),
    ]);
    assert_eq!(summary(&idle, &placed(&idle, Prior::New).unwrap()), "d-ran ru>spare");
    let huge = json!({"rate_mbps": 1e9, "services": [{"name": "s", "rate_mbps": 1e9, "cpu_per_mbps": 1e9}]});
    let case = edited(&[("/demands/0/base_station", huge)]);
    assert_eq!(placed(&case, Prior::New).unwrap_err().code, ReasonCode::HostCapacity);
    for algorithm in BaseStations.algorithms() {
        crate::testing::solved(&idle, algorithm, 10_000);
        crate::testing::solved(&case, algorithm, 10_000);
    }
}
