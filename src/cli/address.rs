//! Addresses, as the server and its clients are given them.

use anyhow::{Result, ensure};

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:50051";

/// Refuses a host or a port on its own.
pub fn with_port(address: &str) -> Result<&str> {
    let parts = address.rsplit_once(':');
    ensure!(
        parts.is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok()),
        "{address:?} is not an address; write it as HOST:PORT, such as {DEFAULT_ADDRESS}"
    );
    Ok(address)
}
