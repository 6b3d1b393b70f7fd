//! `xhaul drain` and `xhaul undrain`

use anyhow::Result;
use tonic::Code;

use super::client::{Client, Remote};
use super::migrate;
use super::output::{self, say};
use crate::wire::v1;
use crate::wire::v1::topology_event::Change::{DrainLink, DrainNode, UndrainLink, UndrainNode};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    elements: Elements,
    /// Print the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

/// Each flag may be repeated.
#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Elements {
    /// A node. A drained node still forwards: to empty it of traffic, drain its links too
    #[arg(long = "node", value_name = "ID")]
    nodes: Vec<String>,
    /// A link
    #[arg(long = "link", value_name = "ID")]
    links: Vec<String>,
}

pub async fn drain(args: Args) -> Result<()> {
    let client = args.remote.connect().await?;
    let revision = mark(&client, &args.elements, true).await?.revision;
    if !args.json {
        say!("Drained: no new route goes there.\n")?;
    }
    let request =
        v1::ProposeMigrationRequest { causes: vec![v1::MigrationCause::Drain.into()], ..Default::default() };
    let Err(error) = migrate::propose(&client, request, args.json).await else { return Ok(()) };
    // With auto-migrate, the migration that is in the way may be this very drain.
    match error.downcast_ref::<tonic::Status>().filter(|status| status.code() == Code::FailedPrecondition) {
        Some(_) if args.json => output::json(&v1::GetMigrationResponse { revision, ..Default::default() }),
        Some(_) => Ok(say!(
            "A migration is under way. Whatever it leaves is planned next: see `xhaul migrate list`."
        )?),
        None => Err(error),
    }
}

pub async fn undrain(args: Args) -> Result<()> {
    let reply = mark(&args.remote.connect().await?, &args.elements, false).await?;
    if args.json {
        output::json(&reply)
    } else {
        Ok(say!("Undrained. Running routes stay until a migration moves them.")?)
    }
}

async fn mark(client: &Client, elements: &Elements, drained: bool) -> Result<v1::UpdateTopologyResponse> {
    let nodes = elements.nodes.iter().cloned().map(if drained { DrainNode } else { UndrainNode });
    let links = elements.links.iter().cloned().map(if drained { DrainLink } else { UndrainLink });
    let events = nodes.chain(links).map(|change| v1::TopologyEvent { change: Some(change) }).collect();
    Ok(client.topology().update_topology(v1::UpdateTopologyRequest { events }).await?.into_inner())
}
