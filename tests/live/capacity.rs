//! Admission and release.

use futures_util::future::join_all;
use serde_json::json;
use tonic::Code;
use xhaul::v1::PlacementStatus::{Placed, Unplaced};
use xhaul::v1::{self, Limit, ReasonCode};

use crate::harness::*;

#[tokio::test]
async fn two_concurrent_requests_never_both_get_the_last_capacity() {
    let server = Server::with(star(1)).await;
    // Single puts search on the writer, and batches on a snapshot. Both race here.
    let singles = (0..8).map(|i| json!([task(&format!("one{i}"), 6.0, 1.0, json!({}))]));
    let batches = (0..4).map(|i| {
        json!([task(&format!("a{i}"), 6.0, 1.0, json!({})), task(&format!("b{i}"), 6.0, 1.0, json!({}))])
    });
    let replies = join_all(batches.chain(singles).map(|demands| server.try_put(demands))).await;
    let granted =
        replies.into_iter().flat_map(|reply| reply.unwrap().placements).filter(|p| p.status() == Placed);
    assert_eq!(granted.count(), 1);
    assert_eq!(server.repaired().await.iter().filter(|p| p.status() == Placed).count(), 1);
}

#[tokio::test]
async fn an_enlarged_demand_goes_through_admission() {
    let server = Server::with(star(1)).await;
    server.put(task("other", 4.0, 1.0, json!({}))).await;
    let before = server.put(task("grows", 5.0, 1.0, json!({}))).await;

    let refusal = server
        .try_put(json!([task("new", 0.0, 1.0, json!({})), task("grows", 7.0, 1.0, json!({}))]))
        .await
        .unwrap_err();
    assert_eq!(refusal.code(), Code::FailedPrecondition);
    assert!(
        refusal.message().starts_with("demands[1]") && refusal.message().contains("1 cores short"),
        "{refusal}"
    );
    assert_eq!((server.get("grows").await, server.revision().await), (before.clone(), before.revision));

    assert_eq!(server.put(task("grows", 6.0, 1.0, json!({}))).await.primary.unwrap().sites[0].cpu, 6.0);
    let swapped = server
        .try_put(json!([task("other", 6.0, 1.0, json!({})), task("grows", 4.0, 1.0, json!({}))]))
        .await
        .unwrap();
    assert!(swapped.placements.iter().all(|placement| placement.status() == Placed));
    server.verified().await;
}

#[tokio::test]
async fn a_changed_demand_stays_on_its_route_if_it_can() {
    let server = Server::with(star(2)).await;
    server.put(task("filler", 10.0, 1.0, json!({}))).await;
    server.put(task("t", 1.0, 1.0, json!({}))).await;
    server.remove(&["filler"]).await.unwrap();
    assert_eq!(hosts(&server.put(task("t", 2.0, 5.0, json!({}))).await), ["h2", ""]);
    assert_eq!(hosts(&server.put(task("t", 2.0, 5.0, dedicated())).await), ["h2", "h1"]);
}

#[tokio::test]
async fn released_capacity_does_not_leak() {
    let server = Server::with(star(3)).await;
    let empty = server.loads().await;
    for round in 0..20 {
        let protection = json!({"protection": round % 3});
        server.put(task("a", 0.1 * f64::from(round), 1.0 / 3.0, protection.clone())).await;
        server.put(task("b", 0.7, 0.3, protection)).await;
        server.fail(json!({"links": ["s-h1"]})).await;
        server.recover(json!({"links": ["s-h1"]})).await;
        server.remove(&["a", "b"]).await.unwrap();
    }
    let after = server.loads().await;
    assert_eq!((after.links, after.hosts), (empty.links, empty.hosts));
}

#[tokio::test]
async fn a_request_for_exactly_what_is_free_is_admitted() {
    let server = Server::with(network(&[("h", 0.3)], &[("s", "h", 0.7, 0.1)])).await;
    server.put(task("first", 0.1, 0.4, json!({}))).await;
    assert_eq!(server.put(task("rest", 0.2, 0.3, json!({"max_delay_ms": 0.1}))).await.status(), Placed);
    assert_eq!(server.put(task("more", 0.0, 0.001, json!({}))).await.status(), Unplaced);
}

#[tokio::test]
async fn freed_room_goes_to_the_highest_priority_that_waits() {
    let server = Server::with(star(1)).await;
    for (id, priority) in [("running", 0), ("low", 1), ("high", 2)] {
        server.put(task(id, 10.0, 1.0, json!({"priority": priority}))).await;
    }
    assert_eq!(server.get("running").await.status(), Placed, "preemption is off by default");
    server.remove(&["running"]).await.unwrap();
    assert_eq!(server.put(task("newcomer", 10.0, 1.0, json!({}))).await.status(), Unplaced);
    server.until("high", Placed).await;
    assert_eq!(server.get("low").await.status(), Unplaced);
}

#[tokio::test]
async fn preemption_takes_only_what_it_must_from_strictly_lower_priorities() {
    let server = Server::with(star(1)).await;
    server.set_policy(json!({"preemption": true})).await.unwrap();
    for (id, cpu, priority) in [("tiny", 1.0, 0), ("low", 4.0, 1), ("equal", 5.0, 2)] {
        server.put(task(id, cpu, 1.0, json!({"priority": priority}))).await;
    }
    let before = server.get("tiny").await;
    assert_eq!(server.put(task("hopeless", 6.0, 1.0, json!({"priority": 2}))).await.status(), Unplaced);
    assert_eq!(server.put(task("urgent", 4.0, 1.0, json!({"priority": 2}))).await.status(), Placed);
    server.until("low", Unplaced).await;
    assert_eq!((server.get("tiny").await, server.get("equal").await.status()), (before, Placed));
    server.verified().await;
}

#[tokio::test]
async fn a_batch_is_planned_together() {
    // One at a time, the first would take the near host, which is the only one that the second can use.
    let server = Server::with(star(2)).await;
    let demands =
        json!([task("any", 10.0, 1.0, json!({})), task("hurried", 10.0, 1.0, json!({"max_delay_ms": 1}))]);
    let request: v1::PutDemandsRequest = message(json!({"demands": demands, "time_limit_ms": 5000}));
    let placements = server.placements().put_demands(request).await.unwrap().into_inner().placements;
    assert_eq!([hosts(&placements[0])[0], hosts(&placements[1])[0]], ["h2", "h1"]);
}

#[tokio::test]
async fn a_dry_run_answers_and_keeps_nothing() {
    let server = Server::with(star(1)).await;
    let before = server.put(task("t", 4.0, 1.0, json!({}))).await;
    for (demands, expected) in [
        (json!([task("a", 6.0, 1.0, json!({}))]), vec![Placed]),
        (json!([task("t", 9.0, 1.0, json!({})), task("b", 6.0, 1.0, json!({}))]), vec![Placed, Unplaced]),
    ] {
        let request: v1::PutDemandsRequest = message(json!({"demands": demands, "dry_run": true}));
        let reply = server.placements().put_demands(request).await.unwrap().into_inner();
        assert_eq!(reply.placements.iter().map(v1::Placement::status).collect::<Vec<_>>(), expected);
        assert_eq!(
            (server.verified().await, server.revision().await),
            (vec![before.clone()], before.revision)
        );
    }
}

#[tokio::test]
async fn a_reason_names_what_is_in_the_way_and_by_how_much() {
    let server = Server::with(star(1)).await;
    let cases = [
        (
            task("wide", 1.0, 130.0, json!({})),
            ReasonCode::LinkCapacity,
            ("s-h1", "", Limit::CapacityMbps, 130.0, 100.0),
        ),
        (task("heavy", 12.0, 1.0, json!({})), ReasonCode::HostCapacity, ("", "h1", Limit::Cpu, 12.0, 10.0)),
        (
            task("hurried", 1.0, 1.0, json!({"max_delay_ms": 0.4})),
            ReasonCode::Deadline,
            ("", "h1", Limit::DelayMs, 1.0, 0.4),
        ),
    ];
    for (demand, code, expected) in cases {
        let reason = server.put(demand).await.reason.unwrap();
        let [obstacle] = &reason.obstacles[..] else { panic!("{reason:?}") };
        assert_eq!(
            (
                reason.code(),
                (&*obstacle.link, &*obstacle.node, obstacle.limit(), obstacle.needed, obstacle.available)
            ),
            (code, expected)
        );
    }
    server.fail(json!({"links": ["s-h1"]})).await;
    let reason = server.put(task("cut-off", 1.0, 1.0, json!({}))).await.reason.unwrap();
    assert_eq!(
        (reason.code(), &*reason.message),
        (ReasonCode::Unreachable, r#"no path leads to a host: link "s-h1" is down"#)
    );
}
