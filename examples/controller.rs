//! A controller's side of xhaul: stream the topology, then report a lost port and its return.
//!
//!     xhaul serve
//!     cargo run --example controller [http://127.0.0.1:50051]

use std::time::Duration;

use xhaul::v1::failure_service_client::FailureServiceClient;
use xhaul::v1::topology_event::Change;
use xhaul::v1::topology_service_client::TopologyServiceClient;
use xhaul::v1::{
    Compute, Link, Node, Port, ReportFailureRequest, ReportRecoveryRequest, StreamTopologyRequest,
    TopologyEvent,
};

const SWITCHES: usize = 6;

/// What discovery would find: a ring in which port 1 leads clockwise, with a server on every second switch.
fn discoveries() -> impl Iterator<Item = Change> {
    let name = |index: usize| format!("s{}", index % SWITCHES);
    let switch = move |index: usize| {
        let compute = (index % 2 == 1).then(|| Compute { cpu: 16.0, ..Default::default() });
        Change::PutNode(Node { id: name(index), compute, ..Default::default() })
    };
    let cable = move |index: usize| {
        Change::PutLink(Link {
            id: format!("{}-{}", name(index), name(index + 1)),
            a: name(index),
            a_port: "1".into(),
            b: name(index + 1),
            b_port: "2".into(),
            capacity_mbps: Some(10_000.0),
            delay_ms: 0.1,
            ..Default::default()
        })
    };
    (0..SWITCHES).map(switch).chain((0..SWITCHES).map(cable))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or("http://127.0.0.1:50051".into());
    let channel = tonic::transport::Channel::from_shared(address)?.connect().await?;

    let batches = discoveries()
        .map(|change| StreamTopologyRequest { events: vec![TopologyEvent { change: Some(change) }] });
    let mut answers = TopologyServiceClient::new(channel.clone())
        .stream_topology(tokio_stream::iter(batches))
        .await?
        .into_inner();
    while let Some(answer) = answers.message().await? {
        if let Some(refusal) = answer.refusal {
            return Err(refusal.message.into());
        }
    }
    println!("Streamed a ring of {SWITCHES} switches. Now start the xapp example.");

    let mut failures = FailureServiceClient::new(channel);
    let ports = vec![Port { node: "s0".into(), port: "1".into() }];
    loop {
        tokio::time::sleep(Duration::from_secs(3)).await;
        let reply = failures
            .report_failure(ReportFailureRequest { ports: ports.clone(), ..Default::default() })
            .await?
            .into_inner();
        println!("Port 1 of s0 is down, which changed {} placements.", reply.changed.len());
        // These are the routes to install at once. Repairs follow on the watch.
        for placement in reply.changed {
            let path = placement.primary.map_or("nothing".into(), |route| route.flows[0].nodes.join(" > "));
            println!("  {} runs over {path}", placement.demand_id);
        }

        tokio::time::sleep(Duration::from_secs(3)).await;
        failures
            .report_recovery(ReportRecoveryRequest { ports: ports.clone(), ..Default::default() })
            .await?;
        println!("Port 1 of s0 is back.");
    }
}
