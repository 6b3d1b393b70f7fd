//! Health, reflection, metrics, logs, shutdown, and the Solve RPC.

use std::process::Stdio;

use serde_json::{Value, json};
use tonic::Code;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::{ServerReflectionRequest, server_reflection_response::MessageResponse};
use xhaul::v1::{self, solve_response::Update};

use crate::harness::*;

#[tokio::test]
async fn every_service_is_listed_by_reflection_and_is_healthy() {
    let server = Server::start(&[]);
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut answers = ServerReflectionClient::new(server.channel.clone())
        .server_reflection_info(tokio_stream::once(request))
        .await
        .unwrap()
        .into_inner();
    let Some(MessageResponse::ListServicesResponse(listed)) = next(&mut answers).await.message_response
    else {
        panic!("no list")
    };
    let ours: Vec<_> = listed
        .service
        .into_iter()
        .map(|service| service.name)
        .filter(|name| name.starts_with("xhaul."))
        .collect();
    assert!(ours.contains(&"xhaul.v1.FailureService".to_string()));
    for service in ours.into_iter().chain([String::new()]) {
        let health =
            HealthClient::new(server.channel.clone()).check(HealthCheckRequest { service }).await.unwrap();
        assert_eq!(health.into_inner().status(), ServingStatus::Serving);
    }
}

#[tokio::test]
async fn metrics_share_the_port() {
    let server = Server::with(star(2)).await;
    server.put(task("t", 1.0, 1.0, dedicated())).await;
    server.fail(json!({"links": ["s-h1"]})).await;
    let metrics = server.http_get("/metrics", "");
    for line in [
        r#"xhaul_demands{kind="task",status="degraded"} 1"#,
        r#"xhaul_links{state="down"} 1"#,
        r#"xhaul_event_seconds_count{event="failure"} 1"#,
    ] {
        assert!(metrics.contains(line), "{line} is not in {metrics}");
    }
}

#[tokio::test]
async fn shutdown_ends_watches_and_leaves_a_log_of_json_lines() {
    let mut serve = xhaul(&["serve", "--listen", "127.0.0.1:0"]);
    let mut server = Server::spawn(serve.env("XHAUL_LOG_JSON", "1").stderr(Stdio::piped()));
    server.replace(json!({"nodes": [{"id": "two\nlines"}]})).await;
    server.fail(json!({"nodes": ["two\nlines"]})).await;
    let mut watch = server.watch(0, json!({})).await;
    next(&mut watch).await;
    server.signal("TERM");
    assert_eq!(watch.message().await.unwrap_err().code(), Code::Unavailable);
    assert!(eventually("it exits", async || server.process.try_wait().unwrap()).await.success());
    let log = std::io::read_to_string(server.process.stderr.take().unwrap()).unwrap();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines
            .iter()
            .any(|line| line["message"] == "failure" && line["elements"].as_str().unwrap().contains("two")),
        "{log}"
    );
}

#[tokio::test]
async fn solve_leaves_the_live_state_alone() {
    let (server, scenario) = (Server::with(star(1)).await, generated("tasks count=50"));
    let before = server.revision().await;
    let request = v1::SolveRequest {
        scenario: Some(scenario.clone()),
        time_limit_ms: Some(100.0),
        ..Default::default()
    };
    let mut updates = server.placements().solve(request).await.unwrap().into_inner();
    let plan = loop {
        if let Some(Update::Plan(plan)) = next(&mut updates).await.update {
            break plan;
        }
    };
    assert_eq!((plan.scores[0].admitted, xhaul::verify(&scenario, &plan).unwrap()), (50, vec![]));
    assert_eq!(server.revision().await, before);
}

#[tokio::test]
async fn a_solve_stops_when_its_caller_goes_away() {
    let server = Server::start(&["--max-solves", "1"]);
    let scenario = Some(generated("tasks nodes=25 count=400 protection=shared"));
    let endless = v1::SolveRequest { scenario, time_limit_ms: Some(3_600_000.0), ..Default::default() };
    let first = server.placements().solve(endless.clone()).await.unwrap();
    assert_eq!(server.placements().solve(endless.clone()).await.unwrap_err().code(), Code::ResourceExhausted);
    drop(first);
    // The turn is given up only once the search has ended.
    eventually("another solve is let in", async || server.placements().solve(endless.clone()).await.ok())
        .await;
}
