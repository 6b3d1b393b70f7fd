//! Switch and repair.

use serde_json::json;
use xhaul::v1::PlacementStatus::{Degraded, Placed, Unplaced};
use xhaul::v1::{self, ReasonCode};

use crate::harness::*;

fn links(placement: &v1::Placement) -> impl Iterator<Item = &String> {
    placement
        .primary
        .iter()
        .chain(&placement.backup)
        .flat_map(|route| &route.flows)
        .flat_map(|flow| &flow.links)
}

#[tokio::test]
async fn the_reply_to_a_failure_already_has_the_backup_as_primary() {
    let server = Server::with(star(3)).await;
    let before = server.put(task("t", 1.0, 1.0, dedicated())).await;
    let reply = server.fail(json!({"links": ["s-h1"]})).await;
    assert_eq!((&reply.changed[0].primary, reply.changed[0].status()), (&before.backup, Degraded));
    assert_eq!(hosts(&server.until("t", Placed).await), ["h2", "h3"]);
}

#[tokio::test]
async fn never_overbooked_never_on_a_dead_element() {
    // A second and a third failure arrive while the first is being repaired. Every revision is checked.
    let server = Server::running("metro sites=96 count=900").await;
    let mut watch = server.watch(server.revision().await, json!({})).await;
    let mut failed = Vec::new();
    for link in
        ["core0~hub0.0", "hub0.3~core1", "core1~hub1.0", "hub1.1~hub1.2", "hub2.0~hub2.1", "core0~core1"]
    {
        failed.push((server.fail(json!({"links": [link]})).await.revision, link));
    }
    let last = server.repaired().await.iter().map(|placement| placement.revision).max().unwrap();
    let mut repairs = 0;
    loop {
        let message = next(&mut watch).await;
        for placement in &message.changed {
            let is_dead =
                |link: &String| failed.iter().any(|(at, dead)| *at <= message.revision && link == dead);
            assert!(!links(placement).any(is_dead), "{placement:?}");
            repairs += usize::from(placement.status() == Placed);
        }
        if message.revision >= last && !message.partial {
            break;
        }
    }
    assert!(repairs > 0);
}

#[tokio::test]
async fn a_batch_planned_before_a_failure_is_not_committed_over_the_dead_link() {
    let v1::Scenario { topology, demands, .. } = generated("tasks nodes=25 count=500");
    let dead: Vec<_> =
        topology.as_ref().unwrap().links.iter().step_by(4).map(|link| link.id.clone()).collect();
    let server = Server::with(json!(topology)).await;
    let request = v1::PutDemandsRequest { demands, time_limit_ms: Some(600.0), ..Default::default() };
    let fail_meanwhile = async {
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        server.fail(json!({"links": dead})).await
    };
    let mut client = server.placements();
    tokio::join!(client.put_demands(request), fail_meanwhile).0.unwrap();
    assert!(server.repaired().await.iter().filter(|placement| placement.status() == Placed).count() > 200);
}

#[tokio::test]
async fn no_protected_task_is_without_service_after_any_single_link_failure() {
    let server = Server::running("tasks nodes=16 count=40 protection=dedicated").await;
    for link in generated("tasks nodes=16 count=40").topology.unwrap().links {
        let reply = server.fail(json!({"links": [link.id]})).await;
        assert!(reply.changed.iter().all(|placement| placement.primary.is_some()), "{}", link.id);
        server.repaired().await;
        server.recover(json!({"links": [link.id]})).await;
        let lacking = async || server.list(json!({"statuses": [2, 3]})).await.placements;
        eventually("all are protected again", async || lacking().await.is_empty().then_some(())).await;
    }
}

#[tokio::test]
async fn a_quick_down_and_up_leaves_no_demand_down() {
    let server = Server::with(star(1)).await;
    server.put(task("t", 1.0, 1.0, json!({}))).await;
    for _ in 0..30 {
        server.fail(json!({"links": ["s-h1"]})).await;
        server.recover(json!({"links": ["s-h1"]})).await;
    }
    server.until("t", Placed).await;
}

#[tokio::test]
async fn self_healing() {
    let server = Server::with(star(2)).await;
    server.put(task("t", 1.0, 1.0, dedicated())).await;
    server.fail(json!({"nodes": ["h1", "h2"]})).await;
    assert_eq!(reason(&server.until("t", Unplaced).await), ReasonCode::NoHost);
    server.put(task("new", 1.0, 1.0, dedicated())).await;

    // One that has run returns on one route, and a new one waits for two.
    server.recover(json!({"nodes": ["h2"]})).await;
    assert_eq!(hosts(&server.until("t", Degraded).await), ["h2", ""]);
    assert_eq!(server.get("new").await.status(), Unplaced);

    // With both routes healthy again, neither the status nor the reason lingers.
    server.recover(json!({"nodes": ["h1"]})).await;
    let healed = server.until("t", Placed).await;
    assert_eq!((hosts(&healed), &healed.reason), (["h2", "h1"], &None));
    assert_eq!(hosts(&server.until("new", Placed).await), ["h1", "h2"]);
}

#[tokio::test]
async fn stable() {
    let server = Server::with(star(3)).await;
    let demand = task("t", 1.0, 1.0, json!({}));
    server.put(demand.clone()).await;
    server.fail(json!({"links": ["s-h1"]})).await;
    let moved = server.until("t", Placed).await;
    assert_eq!(
        server.fail(json!({"links": ["s-h1"]})).await.revision,
        moved.revision,
        "the same failure twice"
    );

    let recovered = server.recover(json!({"links": ["s-h1"]})).await;
    assert_eq!(server.recover(json!({"links": ["s-h1"]})).await, recovered, "the same recovery twice");
    assert_eq!(server.put(demand).await, moved, "the same demand twice, and nothing flips back");
    let replaced = server.replace(star(3)).await;
    assert_eq!((replaced.revision, replaced.changed), (recovered, 0), "the same topology twice");
}

#[tokio::test]
async fn a_link_that_flaps_is_held_back_unless_it_is_the_only_way() {
    let server = Server::with(star(2)).await;
    for expected in ["h1", "h2"] {
        server.fail(json!({"links": ["s-h1"]})).await;
        server.recover(json!({"links": ["s-h1"]})).await;
        assert_eq!(hosts(&server.put(task("t", 1.0, 1.0, json!({}))).await)[0], expected);
        server.remove(&["t"]).await.unwrap();
    }
    let batch = server
        .try_put(json!([task("a", 1.0, 1.0, json!({})), task("b", 1.0, 1.0, dedicated())]))
        .await
        .unwrap();
    assert_eq!([hosts(&batch.placements[0]), hosts(&batch.placements[1])], [["h2", ""], ["h1", "h2"]]);
}

#[tokio::test]
async fn a_link_fails_by_its_port_or_its_risk_group_and_each_cause_recovers_alone() {
    let mut topology = star(1);
    topology["links"][0]["b_port"] = json!("7");
    topology["links"][0]["risk_groups"] = json!(["duct"]);
    let server = Server::with(topology).await;
    server.put(task("t", 1.0, 1.0, json!({}))).await;
    let by_port = json!({"ports": [{"node": "h1", "port": "7"}]});
    assert_eq!(server.fail(by_port.clone()).await.changed[0].status(), Unplaced);
    server.fail(json!({"risk_groups": ["duct"]})).await;
    server.recover(by_port).await;
    assert_eq!(
        server.put(task("new", 1.0, 1.0, json!({}))).await.reason.unwrap().obstacles[0].risk_group,
        "duct"
    );
    server.recover(json!({"risk_groups": ["duct"]})).await;
    server.until("t", Placed).await;
}
