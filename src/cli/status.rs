//! `xhaul status`

use anyhow::Result;

use super::client::Remote;
use super::output::{self, plain, say};
use crate::wire::v1;

#[derive(clap::Args)]
pub struct Args {
    /// Print the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(args: Args) -> Result<()> {
    let status = args.remote.connect().await?.admin().get_status(v1::GetStatusRequest {}).await?.into_inner();
    if args.json {
        return output::json(&status);
    }
    let role = match (status.leading, &*status.leader) {
        (true, "") => "serving on its own".into(),
        (true, address) => format!("leading, as {address}"),
        (false, "") => "not serving, and knows of no leader".into(),
        (false, address) => format!("standing by for {address}"),
    };
    say!("{}", plain(&format!("xhaul {} is {role}.", status.version)))?;
    match (status.leading, status.durable_revision) {
        (false, _) => {}
        (true, 0) => say!("It is at revision {}, and stores nothing.", status.revision)?,
        (true, durable) => say!("It is at revision {}, and has stored up to {durable}.", status.revision)?,
    }
    if !status.storage_error.is_empty() {
        say!("It refuses writes: {}", plain(&status.storage_error))?;
    }
    Ok(())
}
