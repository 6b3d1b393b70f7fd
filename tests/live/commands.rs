//! The command line.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};
use xhaul::v1;

use crate::harness::*;

const CAMPUS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/scenarios/campus.json");

#[test]
fn the_demo_survives_both_failures() {
    let story = run(&["demo"]);
    for line in [
        "Cut the busiest link",
        "Killed the busiest host",
        "went to their backup",
        "verifier finds every route",
    ] {
        assert!(story.contains(line), "{story}");
    }
}

#[test]
fn the_benchmark_measures_every_part_on_a_small_network() {
    let flags = ["--sites", "320", "--count", "1000", "--failures", "4", "--churn", "1s"];
    let parts = ["--only", "solve,failover,busy,watchers,reads,restart,memory,offload"];
    let readings: Vec<Value> =
        serde_json::from_str(&run(&[&["bench", "--json"], &flags[..], &parts].concat())).unwrap();
    assert!(
        readings.len() > 25 && readings.iter().all(|reading| reading["value"].as_f64() > Some(0.0)),
        "{readings:?}"
    );
}

#[test]
fn every_example_scenario_solves_to_a_plan_that_verifies() {
    let folder = tempfile::tempdir().unwrap();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/scenarios")).unwrap() {
        let scenario = entry.unwrap().path().to_str().unwrap().to_string();
        let plan =
            write(folder.path(), "plan.json", run(&["solve", &scenario, "--time-limit", "0.05s", "--json"]));
        assert!(run(&["verify", &scenario, &plan]).starts_with("The plan is valid."), "{scenario}");
    }
}

#[test]
fn verify_fails_a_plan_that_was_tampered_with() {
    let folder = tempfile::tempdir().unwrap();
    let mut plan: Value = serde_json::from_str(&run(&["solve", CAMPUS, "--json"])).unwrap();
    plan["placements"][0]["backup"] = plan["placements"][0]["primary"].clone();
    assert!(
        run_failing(&["verify", CAMPUS, &write(folder.path(), "plan.json", plan.to_string())])
            .contains("1 fault")
    );
}

#[test]
fn a_work_limit_makes_a_seed_repeatable() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = write(folder.path(), "mixed.json", run(&["generate", "mixed", "sites=32", "count=100"]));
    let solve = || {
        serde_json::from_str::<v1::Plan>(&run(&[
            "solve",
            &scenario,
            "--work-limit",
            "50000",
            "--seed",
            "3",
            "--json",
        ]))
        .unwrap()
    };
    assert_eq!(solve().placements, solve().placements);
}

#[test]
fn compare_runs_every_algorithm_of_the_kind() {
    let folder = tempfile::tempdir().unwrap();
    let scenario = write(folder.path(), "tasks.json", run(&["generate", "tasks", "nodes=8", "count=6"]));
    let scores: Vec<v1::Score> = serde_json::from_str(&run(&["compare", &scenario, "--json"])).unwrap();
    let names: Vec<_> = scores.iter().map(|score| &*score.algorithm).collect();
    assert!(
        ["auto", "exact", "rrta", "ssta", "ctc-all", "random"].iter().all(|name| names.contains(name)),
        "{names:?}"
    );
    assert!(scores.iter().all(|score| score.admitted <= scores[0].admitted));
}

#[test]
fn a_bad_file_gets_its_line_and_column() {
    let folder = tempfile::tempdir().unwrap();
    let error =
        run_failing(&["solve", &write(folder.path(), "bad.json", "{\"topology\": {\n  \"nodes\": [}\n}")]);
    assert!(error.contains("bad.json") && (error.contains("line 2") || error.contains(":2:")), "{error}");
    assert!(run_failing(&["solve", CAMPUS, "--algorithm", "benders"]).contains("task has auto"));
}

#[tokio::test]
async fn an_operator_loads_lists_watches_fails_and_recovers() {
    let server = Server::start(&[]);
    assert!(server.run(&["load", CAMPUS]).contains("4 placed, 0 degraded, 0 unplaced"));
    let after = server.revision().await.to_string();
    let mut watch =
        xhaul(&["watch", "--after", &after, "--demand", "robot-arm", "--server", &server.address])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();

    assert!(server.run(&["fail", "--port", "factory=1"]).contains("robot-arm"));
    let line = BufReader::new(watch.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(line.contains("robot-arm degraded"), "{line}");
    watch.kill().unwrap();
    watch.wait().unwrap();
    assert!(server.run(&["list", "--status", "degraded"]).contains("robot-arm"));
    server.run(&["recover", "--link", "factory-north"]);
    server.until("robot-arm", v1::PlacementStatus::Placed).await;

    let folder = tempfile::tempdir().unwrap();
    let scenario = write(folder.path(), "scenario.json", server.run(&["list", "scenario"]));
    run(&["verify", &scenario, &write(folder.path(), "plan.json", server.run(&["list", "--json"]))]);
    assert!(
        run_failing(&["fail", "--node", "atlantis", "--server", &server.address])
            .contains(r#"nodes[0]: there is no node "atlantis""#)
    );
}

#[tokio::test]
async fn a_name_cannot_steer_the_terminal() {
    let server = Server::with(star(1)).await;
    server.put(task("\u{1b}[2Jgone\nforged", 1.0, 1.0, json!({}))).await;
    assert!(server.run(&["list"]).contains(r"\u{1b}[2Jgone\nforged"));
}
