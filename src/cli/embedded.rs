//! A server inside a command's own process, on loopback.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::net::TcpListener;

use super::client::Client;
use crate::api::{Server, Settings};
use crate::engine::{Engine, Retention, Snapshot};
use crate::web::{self, Controls};

pub struct Embedded {
    pub server: Server,
    pub engine: Arc<Engine>,
    pub client: Client,
}

impl Embedded {
    /// Port 0 takes any that is free.
    pub async fn start(state: Snapshot, port: u16, controls: Controls) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))
            .await
            .with_context(|| format!("cannot listen on port {port}"))?;
        let engine = Arc::new(Engine::start(state, Retention::default())?.improving(<_>::default())?);
        let server = Server::start(
            listener,
            engine.clone(),
            web::routes(engine.clone(), controls),
            Settings::default(),
        )
        .await?;
        Ok(Self { client: Client::connect(&server.address().to_string()).await?, server, engine })
    }
}
