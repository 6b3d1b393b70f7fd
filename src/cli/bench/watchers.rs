//! How soon many watchers see a switch, while one of them has stalled.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use http_body_util::{BodyDataStream, BodyExt, Full};
use parking_lot::Mutex;
use prost::Message;
use tokio::task::JoinSet;
use tonic::body::Body;
use tonic::transport::Endpoint;
use tower::ServiceExt;

use super::readings::Target::AtMost;
use super::readings::{Readings, Samples};
use super::rig::{Rig, fail, recover};
use crate::wire::v1;

const WATCHERS: usize = 200;
/// Long enough for all of them to take in one failure's repair and recovery before the next.
const PAUSE: Duration = Duration::from_millis(60);
/// What gRPC's Python client accepts. With HTTP/2's least, 16 KiB, a switch takes two writes and two reads.
const FRAME_BYTES: u32 = 4 << 20;
/// Before each gRPC message: a flag for compression, and its length.
const PREFIX: usize = 5;
const PATIENCE: Duration = Duration::from_secs(30);

/// A `WatchPlacementsResponse` that is received whole but not unpacked. Real watchers unpack on their own
/// machines, and here 200 of them would be measuring each other.
#[derive(Clone, prost::Message)]
struct Envelope {
    #[prost(uint64, tag = 1)]
    revision: u64,
    #[prost(bool, tag = 3)]
    partial: bool,
}

/// A watch on a connection of its own. It reads the HTTP/2 frames itself, since tonic would copy each message.
struct Watcher {
    frames: BodyDataStream<Body>,
    unread: Bytes,
}

impl Watcher {
    async fn open(address: &str, after_revision: u64) -> Result<Self> {
        let endpoint = Endpoint::from_shared(format!("http://{address}"))?.max_frame_size(FRAME_BYTES);
        let message = v1::WatchPlacementsRequest { after_revision, filter: None }.encode_to_vec();
        let body = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
        let request = http::Request::post("/xhaul.v1.PlacementService/WatchPlacements")
            .header("content-type", "application/grpc")
            .body(Body::new(Full::from(body)))?;
        let response = endpoint.connect().await?.oneshot(request).await?;
        Ok(Self { frames: response.into_body().into_data_stream(), unread: Bytes::new() })
    }

    async fn next(&mut self) -> Option<Envelope> {
        loop {
            if let Some(([_, length @ ..], rest)) = self.unread.split_first_chunk::<PREFIX>()
                && let Some(message) = rest.get(..u32::from_be_bytes(*length) as usize)
            {
                let (envelope, length) = (Envelope::decode(message), message.len());
                self.unread.advance(PREFIX + length);
                return envelope.ok();
            }
            let frame = self.frames.next().await?.ok()?;
            self.unread =
                if self.unread.is_empty() { frame } else { [&*self.unread, &frame].concat().into() };
        }
    }
}

pub async fn fan_out(rig: &mut Rig, count: usize, readings: &mut Readings) -> Result<()> {
    let now = rig.client.placements().get_policy(v1::GetPolicyRequest {}).await?.into_inner().revision;
    // It asks for the whole state and reads none of it, so its buffers are full from the start.
    let _stalled = Watcher::open(&rig.address, 0).await?;
    // The readers only take notes. Waking this task at each message would cost more than reading it.
    let (sightings, mut readers) = (Arc::new(Mutex::new(Vec::new())), JoinSet::new());
    for _ in 1..WATCHERS {
        let (mut watcher, sightings) = (Watcher::open(&rig.address, now).await?, sightings.clone());
        readers.spawn(async move {
            while let Some(Envelope { revision, partial }) = watcher.next().await {
                if !partial {
                    sightings.lock().push((revision, Instant::now()));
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
            ensure!(began.elapsed() < PATIENCE, "a watcher never saw the switch");
            tokio::time::sleep(PAUSE).await;
            for (_, at) in sightings.lock().drain(..).filter(|(revision, _)| *revision == reply.revision) {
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
