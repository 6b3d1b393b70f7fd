//! Disjoint pairs, and backups that share.

use serde_json::json;
use xhaul::v1::PlacementStatus::{Degraded, Placed, Unplaced};
use xhaul::v1::{Limit, ReasonCode};

use crate::harness::*;

#[tokio::test]
async fn the_shortest_path_does_not_block_the_only_disjoint_pair() {
    // The shortest path, s-a-b-h1, takes a link of each of the two routes that exist.
    let links = [
        ("s", "a", 9.0, 1.0),
        ("a", "b", 9.0, 1.0),
        ("b", "h1", 9.0, 1.0),
        ("s", "b", 9.0, 5.0),
        ("a", "h2", 9.0, 5.0),
    ];
    let server = Server::with(network(&[("h1", 9.0), ("h2", 9.0)], &links)).await;
    let placement = server.put(task("t", 1.0, 1.0, dedicated())).await;
    let mut paths =
        [placement.primary, placement.backup].map(|route| route.unwrap().flows[0].nodes.join("-"));
    paths.sort();
    assert_eq!(paths, ["s-a-h2", "s-b-h1"]);
}

#[tokio::test]
async fn a_backup_does_not_use_its_primarys_link_in_the_other_direction() {
    // The only way to h2 that avoids s-a would come back over a-b, which the fastest route to h1 crosses.
    let links = [
        ("s", "a", 9.0, 1.0),
        ("a", "b", 9.0, 1.0),
        ("b", "h1", 9.0, 1.0),
        ("s", "b", 9.0, 2.5),
        ("a", "h2", 9.0, 3.0),
    ];
    let server = Server::with(network(&[("h1", 9.0), ("h2", 9.0)], &links)).await;
    server.put(task("t", 1.0, 1.0, json!({}))).await;
    let protected = server.put(task("t", 1.0, 1.0, dedicated())).await;
    let [primary, backup] =
        [protected.primary, protected.backup].map(|route| route.unwrap().flows.remove(0).links);
    assert!(primary.iter().all(|link| !backup.contains(link)), "{primary:?} and {backup:?}");
    server.verified().await;
}

#[tokio::test]
async fn node_disjointness_is_honoured() {
    let links = [
        ("s", "a", 9.0, 1.0),
        ("s", "b", 9.0, 1.0),
        ("a", "m", 9.0, 1.0),
        ("b", "m", 9.0, 1.0),
        ("m", "h1", 9.0, 1.0),
        ("m", "h2", 9.0, 1.0),
    ];
    let server = Server::with(network(&[("h1", 9.0), ("h2", 9.0)], &links)).await;
    assert_eq!(server.put(task("links", 1.0, 1.0, dedicated())).await.status(), Placed);
    let reason = server
        .put(task("nodes", 1.0, 1.0, json!({"protection": 1, "node_disjoint": true})))
        .await
        .reason
        .unwrap();
    assert_eq!(
        (reason.code(), &*reason.obstacles[0].node, reason.obstacles[0].limit()),
        (ReasonCode::NoDisjointRoute, "m", Limit::SharedRisk)
    );

    server
        .update(json!([{"put_link": {"id": "bypass", "a": "b", "b": "h2", "delay_ms": 50}}]))
        .await
        .unwrap();
    assert_eq!(server.until("nodes", Placed).await.backup.unwrap().flows[0].links, ["s-b", "bypass"]);
}

#[tokio::test]
async fn a_pair_that_comes_to_share_a_risk_group_gets_another_backup() {
    let mut topology = star(3);
    let server = Server::with(topology.clone()).await;
    server.put(task("t", 1.0, 1.0, dedicated())).await;
    (0..2).for_each(|link| topology["links"][link]["risk_groups"] = json!(["duct"]));
    assert_eq!(server.replace(topology).await.changed, 2);
    assert_eq!(hosts(&server.until("t", Placed).await), ["h1", "h3"]);
}

/// Two demands that fill h1 and h2, and both count on h3.
async fn sharing_one_host() -> Server {
    let server = Server::with(star(3)).await;
    for (id, host, priority) in [("a", "h1", 0), ("b", "h2", 1)] {
        let more =
            json!({"protection": "PROTECTION_SHARED", "allowed_hosts": [host, "h3"], "priority": priority});
        assert_eq!(hosts(&server.put(task(id, 10.0, 10.0, more)).await), [host, "h3"]);
    }
    server
}

#[tokio::test]
async fn a_switch_withdraws_the_shared_backups_that_it_can_no_longer_guarantee() {
    let server = sharing_one_host().await;
    assert_eq!(
        server.put(task("squatter", 1.0, 1.0, json!({}))).await.status(),
        Unplaced,
        "spare capacity is not free"
    );
    let mut changed = server.fail(json!({"nodes": ["h1"]})).await.changed;
    changed.sort_by(|x, y| x.demand_id.cmp(&y.demand_id));
    assert_eq!(
        changed.iter().map(|p| (hosts(p), p.status())).collect::<Vec<_>>(),
        [(["h3", ""], Degraded), (["h2", ""], Degraded)]
    );
    server.repaired().await;
}

#[tokio::test]
async fn overlapping_failures_start_the_shared_backup_of_the_highest_priority() {
    let server = sharing_one_host().await;
    server.fail(json!({"nodes": ["h1", "h2"]})).await;
    let placements = server.repaired().await;
    assert_eq!([hosts(&placements[0]), hosts(&placements[1])], [["", ""], ["h3", ""]]);
}

#[tokio::test]
async fn every_shared_backup_starts_whichever_one_link_fails() {
    let recipe = "tasks nodes=12 count=150 protection=shared";
    let server = Server::running(recipe).await;
    let mut started = 0;
    for link in generated(recipe).topology.unwrap().links {
        let before = server.repaired().await;
        let was_protected = |id: &String| {
            before.iter().any(|placement| placement.demand_id == *id && placement.backup.is_some())
        };
        for placement in server
            .fail(json!({"links": [link.id]}))
            .await
            .changed
            .iter()
            .filter(|p| was_protected(&p.demand_id))
        {
            assert!(placement.primary.is_some(), "{} lost service with {}", placement.demand_id, link.id);
            started += 1;
        }
        server.recover(json!({"links": [link.id]})).await;
    }
    assert!(started > 100);
}
