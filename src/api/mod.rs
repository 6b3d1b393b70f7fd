//! The gRPC services. They convert, call the engine, and convert back.

mod access;
mod admin;
mod broadcast;
mod deadline;
mod failure;
mod filter;
mod gate;
mod migration;
mod migration_pages;
mod paging;
mod placement;
mod placement_watch;
mod questions;
mod replies;
mod scrape;
mod server;
mod solve;
#[cfg(feature = "etcd")]
mod standby;
mod status;
mod tokens;
mod topology;
mod topology_pages;
mod watch;

use std::sync::Arc;

use prost::Message;
use tokio::sync::Semaphore;
use tonic::{Response, Status};

pub use server::{Server, Settings};
#[cfg(feature = "etcd")]
pub use standby::Member;
pub use tokens::Tokens;

use crate::engine::{Engine, Journal};
use crate::model::{Refusal, RefusalKind};
use crate::wire::Encoded;
use paging::Listings;
use placement_watch::SharedPages;

/// A reply stops growing here, which leaves room for its last entry under gRPC's default limit of 4 MiB.
const REPLY_BYTES: usize = 3 << 20;
/// Streams use smaller messages, so that no one of them holds up a connection.
const STREAM_BYTES: usize = 128 << 10;

type Reply<T> = Result<Response<T>, Status>;
type Stream<T> = futures_util::stream::BoxStream<'static, Result<T, Status>>;

/// Implements every service.
#[derive(Clone)]
struct Api {
    engine: Arc<Engine>,
    /// Its address as the leader of a cluster.
    advertised: Arc<str>,
    listings: Arc<Listings>,
    shared_pages: Arc<SharedPages>,
    solves: Arc<Semaphore>,
    /// Turns true when the server shuts down.
    closing: tokio::sync::watch::Receiver<bool>,
}

impl Api {
    /// Runs work that only reads, but may take a while, off the threads that answer failure reports.
    async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Api) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Status> {
        let api = self.clone();
        match tokio::task::spawn_blocking(move || work(&api)).await {
            Ok(result) => Ok(result?),
            Err(_) => Err(Status::internal("a fault in xhaul stopped this call; see the server's log")),
        }
    }

    /// As `read`, for a reply that may be large.
    async fn answer<M: Message>(
        &self,
        work: impl FnOnce(&Api) -> Result<M, Refusal> + Send + 'static,
    ) -> Reply<Encoded> {
        self.read(|api| work(api).map(|reply| Encoded::of(&reply))).await.map(Response::new)
    }

    /// A turn to run a long search. Hold it until the search has ended.
    fn turn_to_solve(&self) -> Result<tokio::sync::OwnedSemaphorePermit, Refusal> {
        let busy = "as many solves, what-ifs and audits are running as --max-solves allows; try again later";
        self.solves.clone().try_acquire_owned().map_err(|_| Refusal::new(RefusalKind::OverLimit, "", busy))
    }

    /// Every call that changes the state, apart from a failure report, goes through here.
    async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Engine) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Status> {
        self.begin_write(work).await?.await
    }

    /// Makes a change. The future that it returns gives the result, once the change is durable.
    async fn begin_write<T: Send + 'static, W: FnOnce(&Engine) -> Result<T, Refusal> + Send + 'static>(
        &self,
        work: W,
    ) -> Result<impl Future<Output = Result<T, Status>> + use<T, W>, Status> {
        let engine = self.engine.clone();
        engine.journal().map_or(Ok(()), Journal::admit)?;
        let result = self.read(move |api| work(&api.engine)).await?;
        // A call that changed nothing vouches for the state too, so it waits like any other.
        let revision = engine.feed().head().number;
        Ok(async move {
            if let Some(journal) = engine.journal() {
                journal.wait_for(revision).await?;
            }
            Ok(result)
        })
    }
}
