//! TopologyService.

use futures_util::{StreamExt, TryFutureExt, TryStreamExt, stream};
use tonic::{Request, Response, Status, Streaming};

use super::status::{in_band, shutting_down, unreadable};
use super::topology_pages::{TopologyWatch, loads_page, topology_page};
use super::{Api, Reply, Stream};
use crate::engine::Engine;
use crate::model::{Refusal, Within};
use crate::wire::server::topology_service_server::TopologyService;
use crate::wire::{Encoded, read_events, read_topology_changes, v1};

/// Streamed batches that have already arrived are handed to the engine together, up to this many.
const BATCHES_AT_ONCE: usize = 1024;
/// A stream goes on being applied while this many such handfuls wait to become durable.
const AWAITING_COMMIT: usize = 64;

#[tonic::async_trait]
impl TopologyService for Api {
    async fn update_topology(&self, request: Request<Encoded>) -> Reply<v1::UpdateTopologyResponse> {
        let update = self.write(move |engine| {
            let v1::UpdateTopologyRequest { events } = request.get_ref().read()?;
            engine.update_topology(read_events(&events)?)
        });
        Ok(Response::new(v1::UpdateTopologyResponse { revision: update.await?.number }))
    }

    type StreamTopologyStream = Stream<v1::StreamTopologyResponse>;

    async fn stream_topology(
        &self,
        request: Request<Streaming<Encoded>>,
    ) -> Reply<Self::StreamTopologyStream> {
        let arrivals = (self.clone(), request.into_inner().ready_chunks(BATCHES_AT_ONCE));
        let answers = stream::try_unfold(arrivals, async |(mut api, mut arrivals)| {
            let batches = tokio::select! {
                batches = arrivals.next() => batches,
                _ = api.closing.wait_for(|&closing| closing) => return Err(shutting_down()),
            };
            let Some(batches) = batches else { return Ok(None) };
            let answers = api.begin_write(|engine| Ok(answer_each(engine, batches))).await?;
            Ok(Some((answers, (api, arrivals))))
        });
        let durable =
            answers.map(futures_util::future::ready).map(TryFutureExt::try_flatten).buffered(AWAITING_COMMIT);
        Ok(Response::new(durable.map_ok(stream::iter).try_flatten().boxed()))
    }

    async fn replace_topology(&self, request: Request<Encoded>) -> Reply<v1::ReplaceTopologyResponse> {
        let (applied, changed) = self
            .write(move |engine| {
                let v1::ReplaceTopologyRequest { topology } = request.get_ref().read()?;
                let absent =
                    || Refusal::invalid("topology", "it is absent; to remove everything, give an empty one");
                engine.replace_topology(
                    read_topology_changes(&topology.ok_or_else(absent)?).within("topology")?,
                )
            })
            .await?;
        tracing::info!(revision = applied.number, changed, "replaced the topology");
        Ok(Response::new(v1::ReplaceTopologyResponse { revision: applied.number, changed: changed as u32 }))
    }

    async fn get_topology(&self, request: Request<v1::GetTopologyRequest>) -> Reply<Encoded> {
        self.answer(move |api| {
            let page = api.listings.open(api.engine.feed(), &request.get_ref().page_token)?;
            let (topology, next) = topology_page(&page.snapshot.topology, page.offset()?);
            let next_page_token = api.listings.token(&page, next);
            Ok(v1::GetTopologyResponse {
                topology: Some(topology),
                revision: page.snapshot.revision,
                next_page_token,
            })
        })
        .await
    }

    async fn list_loads(&self, request: Request<v1::ListLoadsRequest>) -> Reply<Encoded> {
        self.answer(move |api| {
            let page = api.listings.open(api.engine.feed(), &request.get_ref().page_token)?;
            let (loads, next) = loads_page(&page.snapshot.topology, &page.snapshot.ledger, page.offset()?);
            Ok(v1::ListLoadsResponse {
                revision: page.snapshot.revision,
                next_page_token: api.listings.token(&page, next),
                ..loads
            })
        })
        .await
    }

    type WatchTopologyStream = Stream<v1::WatchTopologyResponse>;

    async fn watch_topology(
        &self,
        request: Request<v1::WatchTopologyRequest>,
    ) -> Reply<Self::WatchTopologyStream> {
        Ok(Response::new(self.watch(TopologyWatch, request.get_ref().after_revision)))
    }
}

/// A stream that has broken is still answered for all that came before.
fn answer_each(
    engine: &Engine,
    batches: Vec<Result<Encoded, Status>>,
) -> Vec<Result<v1::StreamTopologyResponse, Status>> {
    let (mut revision, mut sound) = (engine.feed().head().number, Vec::with_capacity(batches.len()));
    let mut read = |batch: Encoded| {
        let v1::StreamTopologyRequest { events } = batch.read()?;
        read_events(&events).map(|changes| sound.push(changes))
    };
    let checks: Vec<_> = batches.into_iter().map(|batch| batch.map(&mut read)).collect();
    let mut outcomes = engine.update_topology_each(sound).into_iter();
    let mut answer = |check: Result<(), Refusal>| {
        let outcome = check.and_then(|()| outcomes.next().expect("one outcome for each sound batch"));
        let refusal = outcome.map(|applied| revision = applied.number).err().map(in_band);
        v1::StreamTopologyResponse { revision, refusal }
    };
    checks
        .into_iter()
        .map(|check| check.map(&mut answer).map_err(|status| unreadable(&status).unwrap_or(status)))
        .collect()
}
