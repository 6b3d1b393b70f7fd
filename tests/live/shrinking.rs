//! Changes to the topology and the policy under running demands.

use serde_json::{Value, json};
use tonic::Code;
use xhaul::v1::PlacementStatus::{Placed, Unplaced};
use xhaul::v1::{self, ReasonCode};

use crate::harness::*;

fn first_link(capacity_mbps: f64, delay_ms: f64) -> Value {
    json!([{"put_link": {"id": "s-h1", "a": "s", "b": "h1", "capacity_mbps": capacity_mbps, "delay_ms": delay_ms}}])
}

async fn statuses(server: &Server) -> Vec<v1::PlacementStatus> {
    server.repaired().await.iter().map(v1::Placement::status).collect()
}

#[tokio::test]
async fn shrinking_is_handled() {
    let server = Server::with(star(1)).await;
    for (id, priority) in [("a", 2), ("b", 1), ("c", 3)] {
        server.put(task(id, 3.0, 30.0, json!({"priority": priority, "max_delay_ms": 2 * priority}))).await;
    }
    let untouched = server.get("c").await;
    server.update(first_link(60.0, 1.0)).await.unwrap();
    assert_eq!(statuses(&server).await, [Placed, Unplaced, Placed]);
    server.update(json!([{"put_node": {"id": "h1", "compute": {"cpu": 5}}}])).await.unwrap();
    assert_eq!(statuses(&server).await, [Unplaced, Unplaced, Placed]);
    assert_eq!(server.get("c").await, untouched);

    server.replace(star(1)).await;
    server.until("b", Placed).await;
    server.update(first_link(100.0, 3.0)).await.unwrap();
    assert_eq!(statuses(&server).await, [Placed, Unplaced, Placed]);
    assert_eq!(server.get("c").await.primary.unwrap().delay_ms, 3.0);

    server.set_policy(json!({"max_utilization": 0.5})).await.unwrap();
    assert_eq!(statuses(&server).await, [Unplaced, Unplaced, Placed]);
    server.update(json!([{"remove_link": "s-h1"}])).await.unwrap();
    assert_eq!(statuses(&server).await, [Unplaced; 3]);
}

#[tokio::test]
async fn a_primary_that_no_longer_fits_switches_to_its_backup_in_the_same_revision() {
    let server = Server::with(star(2)).await;
    let before = server.put(task("t", 1.0, 50.0, dedicated())).await;
    let mut watch = server.watch(before.revision, json!({})).await;
    let revision = server.update(first_link(10.0, 1.0)).await.unwrap();
    let message = next(&mut watch).await;
    assert_eq!((message.revision, &message.changed[0].primary), (revision, &before.backup));
}

#[tokio::test]
async fn a_demand_waits_for_its_removed_source_to_return() {
    let server = Server::with(star(1)).await;
    server.put(task("t", 1.0, 1.0, json!({}))).await;
    server.update(json!([{"remove_node": "s"}])).await.unwrap();
    assert_eq!(reason(&server.until("t", Unplaced).await), ReasonCode::SourceUnavailable);
    assert_eq!(server.replace(star(1)).await.changed, 2);
    server.until("t", Placed).await;
}

#[tokio::test]
async fn a_drain_event_changes_the_mark_and_nothing_else() {
    let server = Server::with(star(1)).await;
    server.fail(json!({"links": ["s-h1"]})).await;
    let topology = async || {
        let reply = server.topology().get_topology(v1::GetTopologyRequest::default()).await.unwrap();
        reply.into_inner().topology.unwrap()
    };
    let before = topology().await;
    let mut drained = before.clone();
    drained.links[0].drained = Some(true);
    drained.nodes.iter_mut().find(|node| node.id == "h1").unwrap().drained = Some(true);

    let revision = server.update(json!([{"drain_node": "h1"}, {"drain_link": "s-h1"}])).await.unwrap();
    assert_eq!(topology().await, drained);
    assert_eq!(server.update(json!([{"drain_node": "h1"}])).await.unwrap(), revision);
    let refusal = server.update(json!([{"undrain_node": "h1"}, {"undrain_link": "h1"}])).await.unwrap_err();
    assert!(refusal.message().starts_with("events[1].undrain_link: there is no link"), "{refusal}");
    assert_eq!(topology().await, drained);
    server.update(json!([{"undrain_node": "h1"}, {"undrain_link": "s-h1"}])).await.unwrap();
    assert_eq!(topology().await, before);
}

#[tokio::test]
async fn an_update_that_leaves_out_down_and_drained_keeps_them() {
    let server = Server::with(star(3)).await;
    let running = server.put(task("running", 1.0, 1.0, json!({}))).await;
    server
        .update(json!([{"put_node": {"id": "h1", "compute": {"cpu": 10}, "drained": true}}]))
        .await
        .unwrap();
    server.fail(json!({"links": ["s-h2"]})).await;
    assert_eq!(server.replace(star(3)).await.changed, 0);
    assert_eq!(hosts(&server.put(task("new", 1.0, 1.0, json!({}))).await)[0], "h3");
    assert_eq!(server.get("running").await.primary, running.primary, "a drain alone moves nothing");
}

#[tokio::test]
async fn a_refused_batch_leaves_the_stream_open() {
    let server = Server::with(star(1)).await;
    let batches = [
        json!({"events": [{"put_node": {"id": "x"}}, {"put_link": {"id": "l", "a": "x", "b": "nowhere"}}]}),
        json!({"events": [{"put_node": {"id": "y"}}]}),
    ];
    let before = server.revision().await;
    let requests = tokio_stream::iter(batches.map(message::<v1::StreamTopologyRequest>));
    let mut answers = server.topology().stream_topology(requests).await.unwrap().into_inner();
    let (refused, accepted) = (next(&mut answers).await, next(&mut answers).await);
    let refusal = refused.refusal.unwrap();
    assert_eq!(
        (refusal.code, &*refusal.field, refused.revision),
        (Code::NotFound as i32, "events[1].put_link.b", before)
    );
    assert_eq!((accepted.revision, accepted.refusal), (before + 1, None));
    assert_eq!(server.update(json!([{"remove_node": "x"}])).await.unwrap_err().code(), Code::NotFound);
}
