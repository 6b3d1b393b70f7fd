//! Watches.

use std::collections::BTreeMap;

use serde_json::json;
use tonic::Streaming;
use tonic::transport::Channel;
use xhaul::v1::placement_service_client::PlacementServiceClient;
use xhaul::v1::{self, topology_event::Change};

use crate::harness::*;

/// What a client makes of a watch.
#[derive(Default)]
struct Copy {
    placements: BTreeMap<String, v1::Placement>,
    revision: u64,
    resets: usize,
}

impl Copy {
    async fn follow(&mut self, watch: &mut Streaming<v1::WatchPlacementsResponse>, until: u64) {
        while self.revision < until {
            let message = next(watch).await;
            assert!(
                message.revision > self.revision,
                "revision {} came after {}",
                message.revision,
                self.revision
            );
            if message.reset {
                self.placements.clear();
                self.resets += 1;
            }
            message
                .removed
                .iter()
                .for_each(|id| assert!(self.placements.remove(id).is_some(), "{id} was never sent"));
            self.placements.extend(
                message.changed.into_iter().map(|placement| (placement.demand_id.clone(), placement)),
            );
            if !message.partial {
                self.revision = message.revision;
            }
        }
    }

    fn listed(&self) -> Vec<v1::Placement> {
        self.placements.values().cloned().collect()
    }
}

#[tokio::test]
async fn watches_are_ordered_unique_gapless_and_resumable() {
    let (server, mut copy) = (Server::with(star(3)).await, Copy::default());
    copy.follow(&mut server.watch(0, json!({})).await, 1).await;
    for round in 0..12 {
        let (id, link) = (format!("t{}", round % 5), json!({"links": [format!("s-h{}", 1 + round % 3)]}));
        server.put(task(&id, 1.0, f64::from(round), dedicated())).await;
        server.fail(link.clone()).await;
        server.recover(link).await;
        server.until(&id, v1::PlacementStatus::Placed).await;
        let revision = server.remove(&[&id]).await.unwrap();
        // Each round is read by a new watch, which resumes where the last left off.
        copy.follow(&mut server.watch(copy.revision, json!({})).await, revision).await;
        assert_eq!(copy.listed(), server.list(json!({})).await.placements);
    }
    assert_eq!(copy.resets, 1);
}

#[tokio::test]
async fn a_watch_resumed_at_the_oldest_revision_held_misses_no_removal() {
    let server = Server::start(&["--history", "3"]);
    server.replace(star(1)).await;
    let mut revisions = Vec::new();
    for id in ["a", "b", "c", "d"] {
        revisions.push(server.put(task(id, 1.0, 1.0, json!({}))).await.revision);
    }
    for id in ["a", "b", "c"] {
        server.remove(&[id]).await.unwrap();
    }
    let mut oldest = server.watch(revisions[3], json!({})).await;
    for id in ["a", "b", "c"] {
        let message = next(&mut oldest).await;
        assert_eq!((message.reset, message.removed), (false, vec![id.to_string()]));
    }
    for not_held in [revisions[2], u64::MAX] {
        let message = next(&mut server.watch(not_held, json!({})).await).await;
        assert_eq!((message.reset, message.changed.len()), (true, 1));
    }
}

#[tokio::test]
async fn a_stalled_watcher_is_reset_and_holds_nobody_up() {
    let server = Server::start(&["--history", "8"]);
    server.replace(star(1)).await;
    let narrow =
        Channel::from_shared(format!("http://{}", server.address)).unwrap().initial_stream_window_size(4096);
    let mut client = PlacementServiceClient::new(narrow.connect().await.unwrap());
    let mut stalled =
        client.watch_placements(v1::WatchPlacementsRequest::default()).await.unwrap().into_inner();
    let (mut brisk, mut brisk_copy, mut stalled_copy) =
        (server.watch(0, json!({})).await, Copy::default(), Copy::default());
    brisk_copy.follow(&mut brisk, 1).await;
    stalled_copy.follow(&mut stalled, 1).await;

    // Each round changes 100 placements with long ids: 3 MB in all, far more than the transport buffers.
    let demands: Vec<_> = (0..100).map(|i| task(&format!("{i:0250}"), 0.0, 0.0, json!({}))).collect();
    brisk_copy.follow(&mut brisk, server.try_put(json!(demands)).await.unwrap().revision).await;
    for round in 2..100 {
        let revision = server
            .update(json!([{"put_link": {"id": "s-h1", "a": "s", "b": "h1", "delay_ms": round}}]))
            .await
            .unwrap();
        brisk_copy.follow(&mut brisk, revision).await;
    }
    stalled_copy.follow(&mut stalled, brisk_copy.revision).await;
    assert_eq!(brisk_copy.resets, 1);
    assert!(stalled_copy.resets > 1, "the server kept a queue for the stalled watcher");
    assert_eq!(stalled_copy.listed(), brisk_copy.listed());
}

#[tokio::test]
async fn a_placement_that_leaves_a_filter_is_removed_from_its_watch() {
    let server = Server::with(star(2)).await;
    server.put(task("t", 1.0, 1.0, json!({}))).await;
    let mut watch = server.watch(0, json!({"hosts": ["h1"]})).await;
    assert_eq!(next(&mut watch).await.changed.len(), 1);
    server.put(task("elsewhere", 1.0, 1.0, json!({"allowed_hosts": ["h2"]}))).await;
    let failure = server.fail(json!({"nodes": ["h1"]})).await;
    let message = next(&mut watch).await;
    assert_eq!((message.revision, message.removed), (failure.revision, vec!["t".to_string()]));
}

#[tokio::test]
async fn the_topology_watch_can_feed_another_server() {
    let (server, follower) = (Server::with(star(2)).await, Server::start(&[]));
    let mut watch =
        server.topology().watch_topology(v1::WatchTopologyRequest::default()).await.unwrap().into_inner();
    follower.update(json!(next(&mut watch).await.events)).await.unwrap();

    server.fail(json!({"links": ["s-h1"]})).await;
    server.recover(json!({"links": ["s-h1"]})).await;
    server.update(json!([{"remove_node": "h2"}, {"put_node": {"id": "x", "risk_groups": ["rack"]}}, {"put_link": {"id": "l", "a": "s", "b": "x"}}])).await.unwrap();
    for round in 0..3 {
        let events = next(&mut watch).await.events;
        assert!(round > 0 || matches!(&events[0].change, Some(Change::PutLink(link)) if link.down()));
        follower.update(json!(events)).await.unwrap();
    }
    let read = async |server: &Server| {
        server.topology().get_topology(v1::GetTopologyRequest::default()).await.unwrap().into_inner().topology
    };
    assert_eq!(read(&follower).await, read(&server).await);
    server.fail(json!({"risk_groups": ["rack"]})).await;
    assert_eq!(next(&mut watch).await.failed_risk_groups, ["rack"]);
}

#[tokio::test]
async fn a_watch_with_a_bad_filter_is_refused_at_once() {
    let filter = v1::Filter { statuses: vec![99], ..Default::default() };
    let request = v1::WatchPlacementsRequest { after_revision: 0, filter: Some(filter) };
    let refusal = Server::start(&[]).placements().watch_placements(request).await.unwrap_err();
    assert_eq!(refusal.code(), tonic::Code::InvalidArgument);
    assert!(refusal.message().contains("filter.statuses[0]"), "{refusal}");
}
