//! How soon many watchers see a switch, while one of them has stalled.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use http::uri::PathAndQuery;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tonic::Streaming;

use super::readings::Target::AtMost;
use super::readings::{Readings, Samples};
use super::rig::{Rig, fail, recover};
use crate::cli::client::Client;
use crate::wire::v1;

const WATCHERS: usize = 200;
/// Long enough for all of them to take in one failure's repair and recovery before the next.
const PAUSE: Duration = Duration::from_millis(60);

/// A `WatchPlacementsResponse` that is received whole but not unpacked. Real watchers unpack on their own
/// machines, and here 200 of them would be measuring each other.
#[derive(Clone, prost::Message)]
struct Envelope {
    #[prost(uint64, tag = 1)]
    revision: u64,
    #[prost(bool, tag = 3)]
    partial: bool,
}

/// On a connection of its own.
async fn watch(address: &str, after_revision: u64) -> Result<Streaming<Envelope>> {
    let mut grpc = tonic::client::Grpc::new(Client::connect(address).await?.transport);
    grpc.ready().await?;
    let request = tonic::Request::new(v1::WatchPlacementsRequest { after_revision, filter: None });
    let path = PathAndQuery::from_static("/xhaul.v1.PlacementService/WatchPlacements");
    Ok(grpc.server_streaming(request, path, tonic_prost::ProstCodec::default()).await?.into_inner())
}

pub async fn fan_out(rig: &mut Rig, count: usize, readings: &mut Readings) -> Result<()> {
    let now = rig.client.placements().get_policy(v1::GetPolicyRequest {}).await?.into_inner().revision;
    // It asks for the whole state and reads none of it, so its buffers are full from the start.
    let _stalled = watch(&rig.address, 0).await?;
    let ((sender, mut sightings), mut readers) = (mpsc::unbounded_channel(), JoinSet::new());
    for _ in 1..WATCHERS {
        let (mut stream, sender) = (watch(&rig.address, now).await?, sender.clone());
        readers.spawn(async move {
            while let Ok(Some(Envelope { revision, partial })) = stream.message().await {
                if !partial && sender.send((revision, Instant::now())).is_err() {
                    break;
                }
            }
        });
    }
    let mut delays = Samples::default();
    for link in rig.links(count) {
        tokio::time::sleep(PAUSE).await;
        let began = Instant::now();
        let reply = fail(&rig.client, &link).await?;
        let mut waiting = if reply.changed.is_empty() { 0 } else { WATCHERS - 1 };
        while waiting > 0 {
            let sighting =
                tokio::time::timeout(Duration::from_secs(30), sightings.recv()).await.ok().flatten();
            let (revision, at) = sighting.context("a watcher never saw the switch")?;
            if revision == reply.revision {
                delays.push(at - began);
                waiting -= 1;
            }
        }
        recover(&rig.client, &link).await?;
    }
    readings.add("Switch seen by 199 watchers beside a stalled one, median", delays.median(), "ms", None);
    readings.add("Switch seen by 199 watchers beside a stalled one, p99", delays.p99(), "ms", AtMost(10.0));
    Ok(())
}
