//! `xhaul remove`

use anyhow::Result;

use super::client::Remote;
use super::output::{self, count, say};
use crate::wire::v1;

#[derive(clap::Args)]
pub struct Args {
    /// The demands' ids
    #[arg(value_name = "DEMAND", required = true)]
    ids: Vec<String>,
    /// Print the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(args: Args) -> Result<()> {
    let removed = count(args.ids.len(), "demand");
    let request = v1::RemoveDemandsRequest { ids: args.ids, allow_missing: false };
    let reply = args.remote.connect().await?.placements().remove_demands(request).await?.into_inner();
    if args.json { output::json(&reply) } else { Ok(say!("Removed {removed}.")?) }
}
