//! Stands in for `cluster` in a build without the feature `etcd`, so that asking for etcd is refused and not ignored.

use anyhow::{Result, bail};
use tokio::net::TcpListener;

use crate::api::Settings;
use crate::engine::Image;

const ABSENT: &str =
    "this xhaul was built without etcd; build it with `cargo build --release --features etcd`";

#[derive(clap::Args)]
pub struct Etcd {
    /// Needs a build with the feature etcd
    #[arg(
        long,
        value_name = "ADDRS",
        env = "XHAUL_ETCD",
        help_heading = "Cluster",
        conflicts_with = "data_dir"
    )]
    etcd: Option<String>,
}

#[derive(clap::Args)]
pub struct Cluster {
    #[command(flatten)]
    pub etcd: Etcd,
}

impl Etcd {
    pub fn is_given(&self) -> bool {
        self.etcd.is_some()
    }

    pub async fn restore(&self, _: &Image) -> Result<String> {
        bail!(ABSENT)
    }
}

pub async fn serve(_: &super::serve::Args, _: TcpListener, _: Settings) -> Result<()> {
    bail!(ABSENT)
}
