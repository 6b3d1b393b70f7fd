//! The flags of `xhaul serve` that say who may call it, and how much.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::builder::BoolishValueParser;
use tonic::transport::ServerTlsConfig;

use super::pem::{certificate, identity};
use crate::api::{Settings, Tokens};

#[derive(clap::Args)]
#[command(next_help_heading = "Access and limits")]
pub struct Exposure {
    /// Require bearer tokens. Each line of the file is a role (reader, writer or admin) and a token
    #[arg(long, value_name = "FILE", env = "XHAUL_TOKENS")]
    tokens: Option<PathBuf>,
    /// Answer gRPC health checks without a token, for probes that cannot send one
    #[arg(long, env = "XHAUL_OPEN_HEALTH", value_parser = BoolishValueParser::new(), requires = "tokens")]
    open_health: bool,
    /// Serve TLS with this certificate chain (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_TLS_CERT", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_TLS_KEY", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Require client certificates signed by this CA (PEM). Without --tokens, each such client is an admin
    #[arg(long, value_name = "FILE", env = "XHAUL_TLS_CLIENT_CA", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,
    /// Listen beyond loopback although anybody there can then take the network down
    #[arg(long, env = "XHAUL_ALLOW_UNAUTHENTICATED", value_parser = BoolishValueParser::new())]
    allow_unauthenticated: bool,
    /// The largest request
    #[arg(long, value_name = "MIB", env = "XHAUL_MAX_REQUEST_MIB", value_parser = limit(), default_value_t = (Settings::default().max_request_bytes >> 20) as u16)]
    max_request_mib: u16,
    /// The most calls in progress. Failure reports, topology streams, health and status checks never count
    #[arg(long, value_name = "N", env = "XHAUL_MAX_CALLS", value_parser = limit(), default_value_t = Settings::default().max_calls as u16)]
    max_calls: u16,
    /// The most open watches
    #[arg(long, value_name = "N", env = "XHAUL_MAX_WATCHERS", value_parser = limit(), default_value_t = Settings::default().max_watchers as u16)]
    max_watchers: u16,
    /// The most solves, what-ifs and audits at once
    #[arg(long, value_name = "N", env = "XHAUL_MAX_SOLVES", value_parser = limit(), default_value_t = Settings::default().max_solves as u16)]
    max_solves: u16,
}

fn limit() -> clap::builder::RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..)
}

impl Exposure {
    pub fn settings(&self, address: SocketAddr) -> Result<Settings> {
        let is_exposed = !address.ip().to_canonical().is_loopback();
        ensure!(
            !is_exposed
                || self.tokens.is_some()
                || self.tls_client_ca.is_some()
                || self.allow_unauthenticated,
            "{address} is beyond loopback, and nothing would check who calls; add --tokens or --tls-client-ca, or else --allow-unauthenticated"
        );
        if is_exposed && self.tokens.is_some() && self.tls_cert.is_none() {
            tracing::warn!("tokens will cross the network in the clear; add --tls-cert and --tls-key");
        }
        let mut tls = identity(&self.tls_cert, &self.tls_key)?
            .map(|identity| ServerTlsConfig::new().identity(identity));
        if let Some(path) = &self.tls_client_ca {
            let authority = certificate(path)?;
            tls = tls.map(|tls| tls.client_ca_root(authority));
        }
        Ok(Settings {
            tls,
            tokens: self.tokens.as_deref().map(Tokens::read).transpose()?,
            open_health: self.open_health,
            max_request_bytes: usize::from(self.max_request_mib) << 20,
            max_calls: self.max_calls.into(),
            max_watchers: self.max_watchers.into(),
            max_solves: self.max_solves.into(),
        })
    }
}
