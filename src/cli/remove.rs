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
    /// Pass over unknown ids, which otherwise stop the command from removing any
    #[arg(long)]
    allow_missing: bool,
    /// Print the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(args: Args) -> Result<()> {
    let named = count(args.ids.len(), "demand");
    let request = v1::RemoveDemandsRequest { ids: args.ids, allow_missing: args.allow_missing };
    let reply = args.remote.connect().await?.placements().remove_demands(request).await?.into_inner();
    if args.json {
        return output::json(&reply);
    }
    Ok(say!("Removed {named}{}.", if args.allow_missing { ", less any that did not exist" } else { "" })?)
}
