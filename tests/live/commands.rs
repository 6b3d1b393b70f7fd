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

#[test]
fn a_slip_in_a_setting_is_refused_with_its_remedy() {
    assert!(
        run_failing(&["serve", "--listen", "127.0.0.1:0", "--log", "verbose"]).contains("debug or trace")
    );
    assert!(run_failing(&["serve", "--listen", "0"]).contains("HOST:PORT"));
    assert!(run_failing(&["list", "--server", "127.0.0.1:"]).contains("HOST:PORT"));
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
async fn a_watch_resumes_after_a_restart() {
    let server = Server::start(&["--scenario", CAMPUS]);
    let address = server.address.clone();
    let mut watch = xhaul(&["watch", "--server", &address]).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(watch.stdout.take().unwrap()).lines().map(Result::unwrap);
    let mut resets = lines.filter(|line| line.ends_with("the whole state follows"));
    let first = resets.next();
    drop(server);
    let _server = Server::spawn(&mut xhaul(&["serve", "--listen", &address, "--log", "error"]));
    let second = resets.next();
    watch.kill().unwrap();
    watch.wait().unwrap();
    assert!(first.is_some() && second > first, "{first:?} and {second:?}");
}

#[tokio::test]
async fn tables_are_loaded_on_top_of_the_servers_nodes() {
    let (server, folder) = (Server::with(star(2)).await, tempfile::tempdir().unwrap());
    let load = |name: &str, text: &str| {
        let file = write(folder.path(), name, text);
        let output = xhaul(&["load", &file, "--server", &server.address]).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    server.fail(json!({"nodes": ["h2"]})).await;
    assert_eq!(
        load("demands.csv", "id,source,kind,cpu\nvideo,s,task,2\n"),
        "Loaded 0 nodes, 0 links and 1 demand: 1 placed, 0 degraded, 0 unplaced.\n"
    );
    let placed = server.get("video").await;
    assert_eq!(
        load("links.csv", "a,b,capacity_mbps,delay_ms\nh1,h2,10,1\n"),
        "Loaded 0 nodes, 1 link and 0 demands.\n"
    );
    assert_eq!(load("hosts.csv", "id,memory_gb\nh2,64\n"), "Loaded 1 node, 0 links and 0 demands.\n");
    let topology: v1::Topology = serde_json::from_str(&server.run(&["list", "topology", "--json"])).unwrap();
    let h2 = topology.nodes.iter().find(|node| node.id == "h2").unwrap();
    assert_eq!((h2.compute.unwrap().cpu, h2.compute.unwrap().memory_gb, h2.down()), (10.0, Some(64.0), true));
    assert_eq!((topology.links.len(), server.get("video").await), (3, placed));

    let error = load("slip.csv", "id,source,cpu\naudio,atlantis,2\n");
    assert!(error.contains("slip.csv: row 2, column 2") && error.contains("atlantis"), "{error}");
}

#[tokio::test]
async fn a_file_with_no_topology_cannot_replace_the_servers() {
    let (server, folder) = (Server::with(star(2)).await, tempfile::tempdir().unwrap());
    let before = server.revision().await;
    let policy = write(folder.path(), "policy.json", r#"{"policy": {"preemption": true}}"#);
    assert!(run_failing(&["load", &policy, "--replace", "--server", &server.address]).contains("no nodes"));
    assert_eq!(server.revision().await, before);
}

#[tokio::test]
async fn an_unknown_id_stops_a_removal_unless_that_is_allowed() {
    let server = Server::start(&["--scenario", CAMPUS]);
    run_failing(&["remove", "replays", "atlantis", "--server", &server.address]);
    assert_eq!(server.verified().await.len(), 4);
    server.run(&["remove", "replays", "atlantis", "--allow-missing"]);
    assert_eq!(server.verified().await.len(), 3);
}

#[tokio::test]
async fn a_name_cannot_steer_the_terminal() {
    let server = Server::with(star(1)).await;
    server.put(task("\u{1b}[2Jgone\nforged", 1.0, 1.0, json!({}))).await;
    assert!(server.run(&["list"]).contains(r"\u{1b}[2Jgone\nforged"));
}
