//! The listener: every service, health, reflection and metrics on one port, and a graceful end.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinHandle;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::ServerTlsConfig;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;
use tower::util::MapResponse;

use super::gate::{Gate, guard};
use super::paging::Listings;
use super::{Api, Tokens, broadcast, scrape};
use crate::engine::Engine;
use crate::wire::DESCRIPTORS;
use crate::wire::server::admin_service_server::AdminServiceServer;
use crate::wire::server::failure_service_server::FailureServiceServer;
use crate::wire::server::migration_service_server::MigrationServiceServer;
use crate::wire::server::placement_service_server::PlacementServiceServer;
use crate::wire::server::topology_service_server::TopologyServiceServer;

/// The names that health checks may ask about. The empty one is the whole server.
const SERVICES: &[&str] = &[
    "",
    AdminServiceServer::<Api>::NAME,
    FailureServiceServer::<Api>::NAME,
    MigrationServiceServer::<Api>::NAME,
    PlacementServiceServer::<Api>::NAME,
    TopologyServiceServer::<Api>::NAME,
];

const WATCH_PLACEMENTS: &str = "/xhaul.v1.PlacementService/WatchPlacements";

/// How long calls in progress may take to finish at shutdown.
const GRACE: Duration = Duration::from_secs(3);
const UPKEEP: Duration = Duration::from_secs(1);
/// Finds the watchers whose hosts have vanished.
const KEEPALIVE: Duration = Duration::from_secs(30);

/// A failure report is read on the thread that answers it, so it may not be large.
const REPORT_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub struct Settings {
    pub tls: Option<ServerTlsConfig>,
    /// Without them, every caller is an admin.
    pub tokens: Option<Tokens>,
    /// Health checks need no token.
    pub open_health: bool,
    pub max_request_bytes: usize,
    pub max_calls: usize,
    pub max_watchers: usize,
    pub max_solves: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            tls: None,
            tokens: None,
            open_health: false,
            max_request_bytes: 64 << 20,
            max_calls: 4096,
            max_watchers: 4096,
            max_solves: 4,
        }
    }
}

pub struct Server {
    address: SocketAddr,
    health: HealthReporter,
    closing: watch::Sender<bool>,
    serving: JoinHandle<Result<(), tonic::transport::Error>>,
}

impl Server {
    /// `pages` are more HTTP routes for the same port. They pass the same check as everything else.
    pub async fn start(
        listener: TcpListener,
        engine: Arc<Engine>,
        pages: axum::Router,
        settings: Settings,
    ) -> Result<Self> {
        let (closing, is_closing) = watch::channel(false);
        let routes = services(engine, String::new(), &settings, is_closing).merge(pages);
        Self::listen(listener, routes, &settings, ServingStatus::Serving, closing).await
    }

    /// Adds health and reflection to `routes`, and puts all behind the gate.
    pub(super) async fn listen(
        listener: TcpListener,
        routes: axum::Router,
        settings: &Settings,
        status: ServingStatus,
        closing: watch::Sender<bool>,
    ) -> Result<Self> {
        scrape::upkeep();
        let (health, health_service) = tonic_health::server::health_reporter();
        report_health(&health, status).await;
        let address = listener.local_addr()?;
        let gate = axum::middleware::from_fn_with_state(
            Arc::new(Gate::new(settings, address.ip().is_loopback())),
            guard,
        );
        let routes = Routes::from(routes).add_service(health_service);
        let routes = routes.add_service(reflection().build_v1()?).add_service(reflection().build_v1alpha()?);
        let routes = Routes::from(routes.into_axum_router().layer(gate));
        let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
        let mut builder =
            tonic::transport::Server::builder().accept_http1(true).http2_keepalive_interval(Some(KEEPALIVE));
        if let Some(tls) = settings.tls.clone() {
            builder = builder.tls_config(tls).context("cannot use the TLS certificate, key or CA")?;
        }
        let serving = tokio::spawn(
            builder.add_routes(routes).serve_with_incoming_shutdown(incoming, closed(closing.subscribe())),
        );
        Ok(Self { address, health, closing, serving })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) async fn report_health(&self, status: ServingStatus) {
        report_health(&self.health, status).await;
    }

    /// Takes no more calls, ends the watches, and lets the other calls finish.
    pub async fn shut_down(mut self) -> Result<()> {
        self.report_health(ServingStatus::NotServing).await;
        self.closing.send_replace(true);
        match tokio::time::timeout(GRACE, &mut self.serving).await {
            Ok(served) => served??,
            Err(_) => self.serving.abort(),
        }
        Ok(())
    }
}

fn reflection() -> tonic_reflection::server::Builder<'static> {
    let ours =
        tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
    ours.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
}

/// All that answers from an engine. `advertised` is empty for a server on its own.
pub(super) fn services(
    engine: Arc<Engine>,
    advertised: String,
    settings: &Settings,
    is_closing: watch::Receiver<bool>,
) -> axum::Router {
    let api = Api {
        engine,
        advertised: advertised.into(),
        listings: Arc::new(Listings::new()),
        shared_pages: Arc::default(),
        solves: Arc::new(Semaphore::new(settings.max_solves)),
        closing: is_closing.clone(),
    };
    tokio::spawn(upkeep(api.listings.clone(), is_closing));

    let limit = settings.max_request_bytes;
    let placements = PlacementServiceServer::new(api.clone()).max_decoding_message_size(limit);
    let routes = Routes::new(
        FailureServiceServer::new(api.clone()).max_decoding_message_size(limit.min(REPORT_BYTES)),
    )
    .add_service(MigrationServiceServer::new(api.clone()).max_decoding_message_size(limit))
    .add_service(placements.clone())
    .add_service(TopologyServiceServer::new(api.clone()).max_decoding_message_size(limit))
    .add_service(AdminServiceServer::new(api.clone()));
    routes
        .into_axum_router()
        .route_service(WATCH_PLACEMENTS, MapResponse::new(placements, broadcast::deliver))
        .route("/metrics", axum::routing::get(scrape::metrics).with_state(api))
}

async fn report_health(health: &HealthReporter, status: ServingStatus) {
    for service in SERVICES {
        health.set_service_status(service, status).await;
    }
}

async fn upkeep(listings: Arc<Listings>, is_closing: watch::Receiver<bool>) {
    while tokio::time::timeout(UPKEEP, closed(is_closing.clone())).await.is_err() {
        let listings = listings.clone();
        tokio::task::spawn_blocking(move || {
            listings.expire();
            scrape::upkeep();
        });
    }
}

/// A server that is dropped counts as closed.
async fn closed(mut is_closing: watch::Receiver<bool>) {
    let _ = is_closing.wait_for(|&closing| closing).await;
}
