//! An xApp's side of xhaul: place a protected workload, look it up, and follow it.
//!
//!     xhaul serve
//!     cargo run --example controller
//!     cargo run --example xapp [http://127.0.0.1:50051]

use xhaul::v1::demand::Kind;
use xhaul::v1::placement_service_client::PlacementServiceClient;
use xhaul::v1::{
    Demand, Filter, GetPlacementRequest, Placement, Protection, PutDemandsRequest, Route, Task,
    WatchPlacementsRequest,
};

const ID: &str = "beam-steering";

fn show(placement: &Placement) {
    let host =
        |route: &Option<Route>| route.as_ref().map_or("none".into(), |route| route.sites[0].node.clone());
    let why = placement.reason.as_ref().map_or("", |reason| &reason.message);
    println!(
        "{:?}: host {}, backup {}. {why}",
        placement.status(),
        host(&placement.primary),
        host(&placement.backup)
    );
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args().nth(1).unwrap_or("http://127.0.0.1:50051".into());
    let mut client = PlacementServiceClient::connect(address).await?;

    let demand = Demand {
        id: ID.into(),
        source: "s0".into(),
        max_delay_ms: Some(2.0),
        protection: Protection::Dedicated.into(),
        kind: Some(Kind::Task(Task { cpu: 2.0, rate_mbps: 100.0, work_core_ms: 4.0, ..Default::default() })),
        ..Default::default()
    };
    let revision = client
        .put_demands(PutDemandsRequest { demands: vec![demand], ..Default::default() })
        .await?
        .into_inner()
        .revision;
    client
        .get_placement(GetPlacementRequest { demand_id: ID.into() })
        .await?
        .into_inner()
        .placement
        .iter()
        .for_each(show);

    // Watching from the put's revision misses nothing that has happened since.
    let filter = Some(Filter { demand_ids: vec![ID.into()], ..Default::default() });
    let mut watch = client
        .watch_placements(WatchPlacementsRequest { after_revision: revision, filter })
        .await?
        .into_inner();
    while let Some(message) = watch.message().await? {
        message.changed.iter().for_each(show);
    }
    Ok(())
}
