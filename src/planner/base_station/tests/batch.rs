//! Whole plans: the paper's findings, and what the engine relies on in `auto`.

use serde_json::{Value, json};

use super::{centre, link, radio, score, station};
use crate::model::{Kind, Plan, Routes, Scenario};
use crate::planner::{self, Algorithms, Batch, Budget, Options};
use crate::testing::{assert_valid, generated, placement, routes_of, scenario, solved};

const WORK: u64 = 20_000;

fn centralised(recipe: &str) -> [f64; 2] {
    let plan = solved(&generated(recipe), "auto", WORK);
    assert_eq!(score(&plan).admitted, score(&plan).offered);
    ["radio_centralised", "services_centralised"].map(|name| score(&plan).details[name])
}

fn assert_moves_out(shares: &[[f64; 2]]) {
    let (first, last) = (shares[0], shares[shares.len() - 1]);
    assert!(shares.windows(2).all(|pair| pair[1][0] <= pair[0][0] && pair[1][1] <= pair[0][1]), "{shares:?}");
    assert!(last[0] < first[0] && last[1] < first[1], "{shares:?}");
}

/// Radios on their own fibres to a switch, which has one `trunk` to the CU.
fn star(rates_mbps: &[f64], trunk_mbps: f64) -> Value {
    let ids: Vec<_> = (0..rates_mbps.len()).map(|i| format!("ru{i}")).collect();
    let nodes: Vec<_> =
        ids.iter().map(|id| radio(id)).chain([centre("cu", 50.0), json!({"id": "hub"})]).collect();
    let links: Vec<_> = ids
        .iter()
        .map(|id| link(id, "hub", 1e4, 0.05))
        .chain([link("hub", "cu", trunk_mbps, 0.05)])
        .collect();
    let mut demands: Vec<_> = ids.iter().zip(rates_mbps).map(|(id, &rate)| station(id, id, rate)).collect();
    demands.iter_mut().for_each(|demand| demand["allowed_hosts"] = json!(["cu"]));
    json!({"topology": {"nodes": nodes, "links": links}, "demands": demands})
}

fn resolved(case: &Scenario, start: Vec<Option<Routes>>) -> Plan {
    let batch = Batch { start, ..Batch::of(case) };
    let plan = batch.solve(&Options { seed: 7, ..Options::new(Budget::work(WORK)) }).unwrap().plan;
    assert_valid(case, &plan);
    plan
}

#[test]
fn functions_move_out_to_the_radio_as_mec_load_rises() {
    assert_moves_out(
        &[0.5, 2.0, 5.0].map(|mbps| centralised(&format!("splits count=32 cu_cpu=12 service_mbps={mbps}"))),
    );
}

#[test]
fn functions_move_out_to_the_radio_as_routing_cost_rises() {
    assert_moves_out(
        &[0, 2, 100].map(|cost| centralised(&format!("splits count=32 service_mbps=3 cost_per_gbps={cost}"))),
    );
}

#[test]
fn the_optimised_design_never_costs_more_than_a_feasible_baseline() {
    let mut winners = Vec::new();
    for cost_per_mbps in [0.0, 1e-4, 1e-2] {
        let mut json = star(&[50.0, 100.0, 150.0], 1e4);
        json["topology"]["links"][3]["cost_per_mbps"] = json!(cost_per_mbps);
        for demand in json["demands"].as_array_mut().unwrap() {
            demand["base_station"]["services"] = json!([{"name": "s", "rate_mbps": 5, "cpu_per_mbps": 0.1}]);
        }
        let case = scenario(json);
        let [auto, exact, benders, d_ran, c_ran] =
            ["auto", "exact", "benders", "d-ran", "c-ran"].map(|algorithm| {
                let plan = solved(&case, algorithm, u64::from(u16::MAX));
                assert_eq!(score(&plan).admitted, 3, "{algorithm}");
                score(&plan).objective
            });
        assert!([auto, exact, benders].iter().all(|&cost| cost <= d_ran.min(c_ran) + 1e-9));
        winners.push(if d_ran < c_ran { "d-ran" } else { "c-ran" });
    }
    assert_eq!(winners, ["c-ran", "c-ran", "d-ran"]);
}

#[test]
fn the_baselines_fix_the_design_and_optimise_the_routing() {
    // The cheap trunk holds one station and a half, so the rest goes the dear way.
    let mut json = star(&[100.0, 100.0], 3750.0);
    let dear = json!({"id": "dear", "a": "hub", "b": "cu", "delay_ms": 0.01, "cost_per_mbps": 0.001});
    json["topology"]["links"].as_array_mut().unwrap().push(dear);
    let case = scenario(json);
    for (algorithm, radio_share, routing_cost) in [("d-ran", 0.0, 0.0), ("c-ran", 1.0, 1.25)] {
        let plan = solved(&case, algorithm, WORK);
        let details = &score(&plan).details;
        assert_eq!(
            (details[&format!("split.{algorithm}")], details["radio_centralised"]),
            (2.0, radio_share)
        );
        assert!(
            (details["routing_cost"] - routing_cost).abs() < 1e-6 && score(&plan).notes.is_empty(),
            "{details:?}"
        );
    }
}

#[test]
fn a_baseline_that_the_split_table_lacks_is_refused() {
    let mut json = star(&[100.0], 1e4);
    json["policy"] = json!({"splits": [{"name": "only", "rate_factor": 1, "max_delay_ms": 1}]});
    let algorithms = Algorithms::only(Kind::BaseStation, "d-ran");
    let refused = planner::solve(&scenario(json), &Options { algorithms, ..Options::new(Budget::work(0)) });
    assert_eq!(refused.unwrap_err().field, "policy.splits");
}

#[test]
fn the_parts_of_the_cost_add_up_and_the_bound_is_close() {
    let plan = solved(&generated("splits count=64 cu_cpu=12 cus=2 cost_per_gbps=0.5"), "auto", 3 * WORK);
    let score = score(&plan);
    let parts = ["compute_cost", "routing_cost", "delay_cost"].map(|name| score.details[name]);
    assert!(
        parts.iter().all(|&part| part > 0.0) && (parts.iter().sum::<f64>() - score.objective).abs() < 1e-9
    );
    assert!(
        score.objective <= 1.003 * score.bounds.objective.unwrap() && !score.bounds.over_candidates,
        "{score:?}"
    );
}

#[test]
fn admission_comes_before_cost_even_with_no_budget() {
    // One station on c-ran would take the trunk from all the others.
    let plan = solved(&scenario(star(&[100.0; 4], 2550.0)), "auto", 0);
    assert_eq!((score(&plan).admitted, score(&plan).details["split.c-ran"]), (4, 0.0));
}

#[test]
fn it_admits_the_most_and_proves_it_unless_a_priority_says_otherwise() {
    let mut json = star(&[150.0, 70.0, 70.0], 160.0);
    let plan = solved(&scenario(json.clone()), "auto", WORK);
    assert_eq!((score(&plan).admitted, score(&plan).bounds.admitted), (2, Some(2)));
    json["demands"][0]["priority"] = json!(1);
    let plan = solved(&scenario(json), "auto", WORK);
    assert!(score(&plan).admitted == 1 && placement(&plan, "ru0").routes.is_some());
}

#[test]
fn it_finds_the_data_centre_among_many_radios_when_no_host_is_named() {
    let mut case = generated("splits count=64");
    let named = score(&solved(&case, "auto", WORK)).objective;
    case.demands.iter_mut().for_each(|demand| std::sync::Arc::make_mut(demand).allowed_hosts.clear());
    let plan = solved(&case, "auto", 3 * WORK);
    assert!(
        score(&plan).admitted == 64
            && score(&plan).objective <= 1.003 * named
            && score(&plan).bounds.over_candidates
    );
}

#[test]
fn a_station_stays_where_moving_gains_nothing() {
    // The trunk has room for one station on c-ran, and any of them would do.
    let case = scenario(star(&[100.0; 4], 3000.0));
    let best = solved(&case, "auto", WORK);
    let mut other = star(&[100.0; 4], 3000.0);
    other["demands"].as_array_mut().unwrap().reverse();
    let mut start = routes_of(&solved(&scenario(other), "auto", 0));
    start.reverse();
    assert_ne!(start, routes_of(&best));
    assert_eq!(routes_of(&resolved(&case, start.clone())), start);
}

#[test]
fn it_improves_on_a_poor_start_and_repeats_under_a_work_budget() {
    let case = generated("splits count=32 cu_cpu=8");
    let start = solved(&case, "d-ran", WORK);
    let plan = resolved(&case, routes_of(&start));
    assert!(score(&plan).admitted == 32 && score(&plan).objective < score(&start).objective);
    assert_eq!(routes_of(&plan), routes_of(&resolved(&case, routes_of(&start))));
}

#[test]
fn the_example_uses_every_split() {
    let json =
        serde_json::from_str(include_str!("../../../../examples/scenarios/base-stations.json")).unwrap();
    let case = scenario(json);
    let plan = solved(&case, "auto", WORK);
    assert_eq!(score(&plan).admitted, case.demands.len());
    assert!(
        case.policy.splits.iter().all(|split| score(&plan).details[&format!("split.{}", split.name)] > 0.0),
        "{:?}",
        score(&plan)
    );
}
