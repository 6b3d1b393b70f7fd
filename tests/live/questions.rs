//! What-if, audit and explain.

use serde_json::json;
use xhaul::v1;

use crate::harness::*;

#[tokio::test]
async fn what_if_foretells_the_real_switch_and_repair_and_changes_nothing() {
    let server = Server::running("metro sites=64 count=400").await;
    let (before, revision) = (server.repaired().await, server.revision().await);
    let report = json!({"nodes": ["hub0.1"], "links": ["core1~hub1.0"]});
    let foretold =
        server.failures().what_if(message::<v1::WhatIfRequest>(report.clone())).await.unwrap().into_inner();
    assert_eq!((server.verified().await, server.revision().await), (before, revision));

    assert_eq!(server.fail(report).await.changed.len(), foretold.impact.unwrap().hit as usize);
    server.repaired().await;
    assert!(foretold.changed.len() > 20);
    for placement in foretold.changed {
        let real = server.get(&placement.demand_id).await;
        assert_eq!((real.primary, real.backup), (placement.primary, placement.backup), "{}", real.demand_id);
    }
}

#[tokio::test]
async fn an_audit_ranks_every_single_failure_and_names_the_single_points() {
    let mut topology = network(
        &[("h1", 10.0), ("h2", 10.0)],
        &[("s", "h1", 9.0, 1.0), ("s", "h2", 9.0, 2.0), ("leaf", "s", 9.0, 1.0)],
    );
    (0..2).for_each(|link| topology["links"][link]["risk_groups"] = json!(["duct"]));
    let server = Server::with(topology).await;
    server
        .try_put(json!([task("near", 1.0, 1.0, json!({})), task("far", 1.0, 1.0, json!({"source": "leaf"}))]))
        .await
        .unwrap();
    let audit: v1::AuditResponse = serde_json::from_str(&server.run(&["audit", "--json"])).unwrap();
    let rows = audit.failures.iter().map(|failure| {
        let impact = failure.impact.as_ref().unwrap();
        (
            format!("{}{}{}", failure.link, failure.node, failure.risk_group),
            impact.lost,
            impact.interrupted,
            impact.lost_with_source,
        )
    });
    let expected = [
        ("duct", 2, 2, 0),
        ("s", 1, 1, 1),
        ("leaf-s", 1, 1, 0),
        ("h1", 0, 2, 0),
        ("s-h1", 0, 2, 0),
        ("leaf", 0, 0, 1),
    ];
    assert_eq!(
        rows.collect::<Vec<_>>(),
        expected.map(|(name, lost, interrupted, with_source)| (
            name.to_string(),
            lost,
            interrupted,
            with_source
        ))
    );
    assert_eq!((audit.examined, audit.total, audit.single_points_of_failure), (8, 8, 3));
    assert!(server.run(&["audit"]).contains("single point of failure for far, near"));
}

#[tokio::test]
async fn explain_says_why_here_or_what_would_help() {
    let server = Server::with(star(2)).await;
    server.put(task("first", 8.0, 1.0, json!({}))).await;
    server.put(task("second", 5.0, 1.0, json!({}))).await;
    server.put(task("third", 6.0, 1.0, json!({"priority": 1}))).await;
    assert!(server.run(&["explain", "first"]).contains("even with the network to itself"));
    assert!(server.run(&["explain", "second"]).contains(r#"On that route, node "h1" is 3 cores short"#));
    let third = server.run(&["explain", "third"]);
    assert!(
        third.contains(r#"Free or add 4 cores on node "h1"."#) && third.contains("preemption"),
        "{third}"
    );
}
