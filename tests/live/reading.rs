//! Listings, and replies that a default client can take.

use serde_json::json;
use xhaul::v1;

use crate::harness::*;

#[tokio::test]
async fn default_clients_work() {
    // Over a path of 40 long names, each placement is 20 kB, and 300 of them pass 4 MiB.
    let names: Vec<String> =
        std::iter::once("s".into()).chain((0..40).map(|i| format!("{i:0120}"))).collect();
    let links: Vec<_> = names.windows(2).map(|pair| (&*pair[0], &*pair[1], 1e6, 0.1)).collect();
    let mut topology =
        network(&[(&names[40], 1e6), ("near", 1e6)], &[&links[..], &[("s", "near", 1e6, 0.1)]].concat());
    let notes: serde_json::Map<_, _> = (0..60).map(|i| (i.to_string(), json!("x".repeat(1000)))).collect();
    topology["links"].as_array_mut().unwrap().iter_mut().for_each(|link| link["labels"] = json!(notes));
    topology["nodes"].as_array_mut().unwrap().iter_mut().for_each(|node| node["labels"] = json!(notes));
    let server = Server::with(topology).await;
    let demands: Vec<_> = (0..400).map(|i| task(&format!("t{i}"), 1.0, 1.0, dedicated())).collect();

    let request: v1::PutDemandsRequest = message(json!({"demands": demands, "time_limit_ms": 0}));
    let put = server.placements().put_demands(request).await.unwrap().into_inner();
    assert!(put.omitted > 0 && put.placements.len() + put.omitted as usize == 400);
    assert_eq!(server.list(json!({})).await.placements.len(), 400);
    let mut watch = server.watch(put.revision, json!({})).await;
    let failure = server.fail(json!({"nodes": ["near"]})).await;
    assert!(failure.omitted > 0 && failure.changed.len() + failure.omitted as usize == 400);

    let mut watched = 0;
    while watched < 400 {
        let message = next(&mut watch).await;
        watched += message.changed.len();
        assert_eq!((message.revision, message.partial), (failure.revision, watched < 400));
    }
    let whole: v1::Topology = serde_json::from_str(&server.run(&["list", "topology", "--json"])).unwrap();
    assert_eq!((whole.nodes.len(), whole.links.len()), (42, 41));
}

#[tokio::test]
async fn all_the_pages_of_a_listing_come_from_one_revision() {
    let server = Server::with(star(1)).await;
    for id in ["a", "b", "c"] {
        server.put(task(id, 1.0, 1.0, json!({}))).await;
    }
    let page = async |page_token| {
        let request = v1::ListPlacementsRequest { page_size: 2, page_token, filter: None };
        server.placements().list_placements(request).await.unwrap().into_inner()
    };
    let (first, last) = (page(String::new()).await, server.get("c").await);
    server.remove(&["c"]).await.unwrap();
    let second = page(first.next_page_token).await;
    assert_eq!(
        (second.placements, second.revision, &*second.next_page_token),
        (vec![last], first.revision, "")
    );
}

#[tokio::test]
async fn each_filter_selects_what_it_says() {
    let server = Server::with(star(2)).await;
    server.put(task("plain", 1.0, 1.0, json!({"labels": {"slice": "video", "tier": "1"}}))).await;
    server.put(task("safe", 1.0, 1.0, json!({"protection": 1, "labels": {"slice": "video"}}))).await;
    server.put(json!({"id": "stuck", "source": "h2", "cell": {"cpu": 99}})).await;
    for (filter, expected) in [
        (json!({"sources": ["h2"]}), "stuck"),
        (json!({"hosts": ["h2"]}), "safe"),
        (json!({"links": ["s-h1", "unknown"]}), "plain safe"),
        (json!({"statuses": ["PLACEMENT_STATUS_UNPLACED"]}), "stuck"),
        (json!({"kinds": ["task"]}), "plain safe"),
        (json!({"labels": {"slice": "video", "tier": "1"}}), "plain"),
        (json!({"demand_ids": ["safe", "stuck"], "kinds": ["cell"]}), "stuck"),
    ] {
        let ids: Vec<_> = server
            .list(filter.clone())
            .await
            .placements
            .into_iter()
            .map(|placement| placement.demand_id)
            .collect();
        assert_eq!(ids.join(" "), expected, "{filter}");
    }
}

#[tokio::test]
async fn demands_of_every_kind_read_back_as_they_were_put() {
    let v1::Scenario { topology, mut demands, .. } = generated("mixed sites=8 count=2");
    let server = Server::with(json!(topology)).await;
    server.try_put(json!(demands)).await.unwrap();
    demands.sort_by(|a, b| a.id.cmp(&b.id));
    assert_eq!(
        server
            .placements()
            .list_demands(v1::ListDemandsRequest::default())
            .await
            .unwrap()
            .into_inner()
            .demands,
        demands
    );
    assert!(
        server.verified().await.iter().all(|placement| placement.status() == v1::PlacementStatus::Placed)
    );
}
