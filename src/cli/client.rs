//! How the client commands reach a server.

use std::time::Duration;

use anyhow::{Context, Result};
use tonic::transport::{Channel, Endpoint};

use super::serve::DEFAULT_ADDRESS;
use crate::wire::v1::failure_service_client::FailureServiceClient;
use crate::wire::v1::placement_service_client::PlacementServiceClient;
use crate::wire::v1::topology_service_client::TopologyServiceClient;
use crate::wire::v1::{self};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Connection")]
pub struct Remote {
    /// The server's address
    #[arg(long, value_name = "ADDR", env = "XHAUL_SERVER", default_value = DEFAULT_ADDRESS)]
    server: String,
}

impl Remote {
    pub async fn connect(&self) -> Result<Client> {
        Client::connect(&self.server).await
    }
}

/// What the generated clients send their calls through.
pub type Transport = Channel;

#[derive(Clone)]
pub struct Client {
    pub transport: Transport,
}

/// Gathers every page of a listing into its first.
macro_rules! all_pages {
    ($client:expr, $method:ident, $request:expr) => {{
        let (mut client, mut request) = ($client, $request);
        let mut whole = client.$method(request.clone()).await?.into_inner();
        while !whole.next_page_token.is_empty() {
            request.page_token = std::mem::take(&mut whole.next_page_token);
            let page = client.$method(request.clone()).await?.into_inner();
            // Protobuf's merge appends to lists, at any depth.
            prost::Message::merge(&mut whole, &*prost::Message::encode_to_vec(&page))?;
        }
        whole
    }};
}
pub(super) use all_pages;

impl Client {
    pub async fn connect(address: &str) -> Result<Self> {
        let url = if address.contains("://") { address.into() } else { format!("http://{address}") };
        let endpoint =
            Endpoint::from_shared(url).with_context(|| format!("{address:?} is not an address"))?;
        let channel = endpoint.connect_timeout(CONNECT_TIMEOUT).connect().await;
        Ok(Self {
            transport: channel
                .with_context(|| format!("cannot reach a server at {address}; is `xhaul serve` running?"))?,
        })
    }

    pub fn topology(&self) -> TopologyServiceClient<Transport> {
        TopologyServiceClient::new(self.transport.clone())
    }

    pub fn failures(&self) -> FailureServiceClient<Transport> {
        FailureServiceClient::new(self.transport.clone())
    }

    pub fn placements(&self) -> PlacementServiceClient<Transport> {
        PlacementServiceClient::new(self.transport.clone())
    }

    pub async fn plan(&self, filter: Option<v1::Filter>) -> Result<v1::Plan> {
        let mut listed = all_pages!(
            self.placements(),
            list_placements,
            v1::ListPlacementsRequest { filter, ..Default::default() }
        );
        let mut seen = std::collections::HashSet::new();
        listed.vms.retain(|vm| seen.insert(vm.id.clone()));
        Ok(v1::Plan { placements: listed.placements, vms: listed.vms, scores: Vec::new() })
    }

    pub async fn loads(&self) -> Result<v1::ListLoadsResponse> {
        Ok(all_pages!(self.topology(), list_loads, v1::ListLoadsRequest::default()))
    }

    pub async fn whole_topology(&self) -> Result<v1::Topology> {
        Ok(all_pages!(self.topology(), get_topology, v1::GetTopologyRequest::default())
            .topology
            .unwrap_or_default())
    }
}
