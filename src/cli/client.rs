//! How the client commands reach a server.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tonic::Code;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};

use super::address::{DEFAULT_ADDRESS, with_port};
use super::pem::{certificate, identity};
use crate::wire::v1;
use crate::wire::v1::admin_service_client::AdminServiceClient;
use crate::wire::v1::failure_service_client::FailureServiceClient;
use crate::wire::v1::migration_service_client::MigrationServiceClient;
use crate::wire::v1::placement_service_client::PlacementServiceClient;
use crate::wire::v1::topology_service_client::TopologyServiceClient;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Ends a call to a server that has gone silent, so that a watch can look for its successor.
const KEEPALIVE: Duration = Duration::from_secs(5);

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Connection")]
pub struct Remote {
    /// The server's address. Of several, separated by commas, the one that leads is used
    #[arg(long, value_name = "ADDR", env = "XHAUL_SERVER", default_value = DEFAULT_ADDRESS)]
    server: String,
    /// Read the bearer token from this file [default: the variable XHAUL_TOKEN]
    #[arg(long, value_name = "FILE", env = "XHAUL_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Use TLS, and trust this CA (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_CA")]
    ca: Option<PathBuf>,
    /// Present this certificate chain (PEM), for mutual TLS
    #[arg(long, value_name = "FILE", env = "XHAUL_CERT", requires_all = ["key", "ca"])]
    cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_KEY", requires = "cert")]
    key: Option<PathBuf>,
}

impl Remote {
    pub async fn connect(&self) -> Result<Client> {
        let (tls, bearer) = (self.tls()?, self.bearer()?);
        let connect = |address| Client::connect_with(address, tls.clone(), bearer.clone());
        match self.server.split(',').map(str::trim).collect::<Vec<_>>()[..] {
            [address] => connect(address).await,
            ref addresses => super::leader::find(addresses, connect).await,
        }
    }

    fn tls(&self) -> Result<Option<ClientTlsConfig>> {
        let Some(ca) = &self.ca else { return Ok(None) };
        let tls = ClientTlsConfig::new().ca_certificate(certificate(ca)?);
        Ok(Some(identity(&self.cert, &self.key)?.into_iter().fold(tls, ClientTlsConfig::identity)))
    }

    fn bearer(&self) -> Result<Bearer> {
        let token = match (&self.token_file, std::env::var("XHAUL_TOKEN")) {
            (Some(path), _) => {
                let bytes = std::fs::read(path)
                    .with_context(|| format!("cannot read the token in {}", path.display()))?;
                encoding_rs::UTF_8.decode(&bytes).0.into_owned()
            }
            (None, Ok(token)) => token,
            (None, Err(_)) => return Ok(Bearer(None)),
        };
        ensure!(
            token.split_whitespace().count() <= 1,
            "give one token alone, without the role that it has in the server's file"
        );
        let mut header: AsciiMetadataValue =
            format!("Bearer {}", token.trim()).parse().context("the token must be ASCII")?;
        header.set_sensitive(true);
        Ok(Bearer(Some(header)))
    }
}

/// What to check after a call has failed for a reason that lies in the connection's flags.
pub fn advice(error: &anyhow::Error) -> Option<&'static str> {
    let is_transport = error.chain().any(|cause| cause.is::<tonic::transport::Error>());
    match error.downcast_ref().map(tonic::Status::code) {
        Some(Code::Unauthenticated) => {
            Some("Give a token with --token-file, or in the variable XHAUL_TOKEN.")
        }
        _ if is_transport => Some(
            "Check that `xhaul serve` is running there. If it uses TLS, and only then, give --ca, and perhaps --cert and --key.",
        ),
        _ => None,
    }
}

/// Adds the token, if there is one, to each call.
#[derive(Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: tonic::Request<()>) -> Result<tonic::Request<()>, tonic::Status> {
        if let Some(header) = &self.0 {
            request.metadata_mut().insert("authorization", header.clone());
        }
        Ok(request)
    }
}

/// What the generated clients send their calls through.
pub type Transport = InterceptedService<Channel, Bearer>;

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
    /// Without TLS or a token.
    pub async fn connect(address: &str) -> Result<Self> {
        Self::connect_with(address, None, Bearer(None)).await
    }

    async fn connect_with(address: &str, tls: Option<ClientTlsConfig>, bearer: Bearer) -> Result<Self> {
        let scheme = if tls.is_some() { "https" } else { "http" };
        let host = match address.split_once("://") {
            Some((_, host)) => host,
            None => with_port(address)?,
        };
        ensure!(
            tls.is_some() || !address.starts_with("https://"),
            "{address} uses TLS; give --ca with the CA that signed its certificate"
        );
        let mut endpoint = Endpoint::from_shared(format!("{scheme}://{host}"))
            .with_context(|| format!("{address:?} is not an address"))?;
        if let Some(tls) = tls {
            endpoint = endpoint.tls_config(tls).context("cannot use the CA, certificate or key")?;
        }
        let endpoint = endpoint.http2_keep_alive_interval(KEEPALIVE).keep_alive_timeout(2 * KEEPALIVE);
        let channel = endpoint.connect_timeout(CONNECT_TIMEOUT).connect().await;
        let channel = channel.with_context(|| format!("cannot reach a server at {address}"))?;
        Ok(Self { transport: InterceptedService::new(channel, bearer) })
    }

    pub fn admin(&self) -> AdminServiceClient<Transport> {
        AdminServiceClient::new(self.transport.clone())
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

    pub fn migrations(&self) -> MigrationServiceClient<Transport> {
        MigrationServiceClient::new(self.transport.clone())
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
