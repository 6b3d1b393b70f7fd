//! Refusals.

use serde_json::json;
use tonic::Code::{InvalidArgument, NotFound, ResourceExhausted};
use tonic::{Code, Status};
use tonic_types::StatusExt;
use xhaul::v1;

use crate::harness::*;

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(reply: Result<T, Status>, code: Code, field: &str) {
    let status = reply.expect_err(field);
    let violation = status.get_details_bad_request().expect(field).field_violations.remove(0);
    assert_eq!((status.code(), &*violation.field), (code, field), "{status}");
    assert!(status.message().starts_with(field) && !violation.description.is_empty());
}

#[tokio::test]
async fn refusals_are_atomic_and_say_why() {
    let server = Server::with(star(2)).await;
    let before = server.put(task("t", 1.0, 1.0, json!({}))).await;
    let bad = |more| task("bad", 1.0, 1.0, more);
    for (demand, code, field) in [
        (bad(json!({"id": ""})), InvalidArgument, "id"),
        (bad(json!({"id": "good"})), InvalidArgument, "id"),
        (bad(json!({"id": "x".repeat(100_000)})), ResourceExhausted, "id"),
        (bad(json!({"source": "nowhere"})), NotFound, "source"),
        (bad(json!({"allowed_hosts": ["h1", "h9"]})), NotFound, "allowed_hosts[1]"),
        (bad(json!({"task": {"cpu": "NaN"}})), InvalidArgument, "task.cpu"),
        (bad(json!({"task": {"rate_mbps": -1}})), InvalidArgument, "task.rate_mbps"),
        (bad(json!({"task": {"memory_gb": 1e300}})), InvalidArgument, "task.memory_gb"),
        (bad(json!({"max_delay_ms": "Infinity"})), InvalidArgument, "max_delay_ms"),
        (bad(json!({"node_disjoint": true})), InvalidArgument, "node_disjoint"),
        (json!({"id": "bad", "source": "s"}), InvalidArgument, "kind"),
        (
            json!({"id": "bad", "source": "s", "protection": 1, "chain": {"functions": [{}]}}),
            InvalidArgument,
            "protection",
        ),
        (json!({"id": "bad", "source": "s", "chain": {}}), InvalidArgument, "chain.functions"),
        (json!({"id": "bad", "source": "s", "base_station": {}}), InvalidArgument, "source"),
        (
            json!({"id": "bad", "source": "h1", "base_station": {"services": [{"name": "cu"}]}}),
            InvalidArgument,
            "base_station.services[0].name",
        ),
        (
            json!({"id": "bad", "source": "s", "offload": {"cycles": 1, "bits": 1, "max_power_w": 1}}),
            InvalidArgument,
            "offload.channels",
        ),
    ] {
        assert_refused(
            server.try_put(json!([task("good", 1.0, 1.0, json!({})), demand])).await,
            code,
            &format!("demands[1].{field}"),
        );
    }
    for (event, code, field) in [
        (json!({}), InvalidArgument, ""),
        (json!({"put_link": {"id": "l", "a": "s", "b": "nowhere"}}), NotFound, ".put_link.b"),
        (json!({"put_link": {"id": "l", "a": "s", "b": "s"}}), InvalidArgument, ".put_link.b"),
        (
            json!({"put_link": {"id": "l", "a": "s", "b": "h1", "delay_ms": -1}}),
            InvalidArgument,
            ".put_link.delay_ms",
        ),
        (
            json!({"put_node": {"id": "n", "position": {"latitude": 91}}}),
            InvalidArgument,
            ".put_node.position.latitude",
        ),
        (json!({"remove_link": "nothing"}), NotFound, ".remove_link"),
    ] {
        assert_refused(
            server.update(json!([{"remove_node": "h2"}, event])).await,
            code,
            &format!("events[1]{field}"),
        );
    }
    for (report, code, field) in [
        (json!({}), InvalidArgument, "links"),
        (json!({"links": ["s-h1", "nothing"]}), NotFound, "links[1]"),
        (json!({"nodes": ["h1"], "risk_groups": ["nothing"]}), NotFound, "risk_groups[0]"),
        (json!({"ports": [{"node": "s", "port": ""}]}), NotFound, "ports[0].port"),
    ] {
        assert_refused(
            server.failures().report_failure(message::<v1::ReportFailureRequest>(report)).await,
            code,
            field,
        );
    }
    let twice: v1::ReplaceTopologyRequest =
        message(json!({"topology": {"nodes": [{"id": "a"}, {"id": "a"}]}}));
    assert_refused(server.topology().replace_topology(twice).await, InvalidArgument, "topology.nodes[1].id");
    assert_refused(
        server.topology().replace_topology(v1::ReplaceTopologyRequest::default()).await,
        InvalidArgument,
        "topology",
    );
    assert_refused(server.remove(&["t", "nothing"]).await, NotFound, "ids[1]");
    assert_refused(
        server.set_policy(json!({"max_utilization": 1.5})).await,
        InvalidArgument,
        "policy.max_utilization",
    );
    let list = async |request| {
        server.placements().list_placements(message::<v1::ListPlacementsRequest>(request)).await
    };
    assert_refused(list(json!({"page_token": "junk"})).await, InvalidArgument, "page_token");
    assert_refused(list(json!({"filter": {"kinds": ["tusk"]}})).await, InvalidArgument, "filter.kinds[0]");

    assert_eq!((server.revision().await, server.verified().await), (before.revision, vec![before]));
}

#[tokio::test]
async fn a_request_that_is_another_message_is_refused() {
    let server = Server::start(&[]);
    for method in [
        "PlacementService/PutDemands",
        "PlacementService/SetPolicy",
        "PlacementService/Solve",
        "TopologyService/UpdateTopology",
        "TopologyService/ReplaceTopology",
    ] {
        for length in [1, 100_000] {
            let mut client = tonic::client::Grpc::new(server.channel.clone());
            client.ready().await.unwrap();
            let (path, codec) = (format!("/xhaul.v1.{method}"), tonic_prost::ProstCodec::<_, ()>::default());
            let reply = client.unary(tonic::Request::new("?".repeat(length)), path.parse().unwrap(), codec);
            let status = reply.await.unwrap_err();
            assert!(status.code() == InvalidArgument && status.message().contains("decode"), "{status}");
        }
    }
}
