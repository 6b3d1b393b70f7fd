//! `xhaul watch`

use std::time::Duration;

use anyhow::Result;
use tonic::Code;

use super::client::{Client, Remote};
use super::filter::Filter;
use super::output::{self, plain, say};
use super::tables;
use crate::wire::v1;

const RETRY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Args {
    /// Resume after this revision, rather than begin with the whole state
    #[arg(long, value_name = "REVISION", default_value_t = 0)]
    after: u64,
    /// Print each message as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    remote: Remote,
}

/// Goes on until it is interrupted, resuming whenever it loses the server.
pub async fn run(args: Args) -> Result<()> {
    let mut request =
        v1::WatchPlacementsRequest { after_revision: args.after, filter: Some(args.filter.into()) };
    let mut client = args.remote.connect().await?;
    loop {
        if let Err(error) = follow(&client, &mut request, args.json).await {
            let code = error.downcast_ref::<tonic::Status>().map(tonic::Status::code);
            if !matches!(code, Some(Code::Unavailable | Code::Unknown | Code::Cancelled | Code::Internal)) {
                return Err(error);
            }
            eprintln!(
                "xhaul: lost the server, and will resume when it is back: {}",
                output::describe(&error)
            );
        }
        client = loop {
            tokio::time::sleep(RETRY).await;
            if let Ok(client) = args.remote.connect().await {
                break client;
            }
        };
    }
}

/// Keeps `request.after_revision` at the last revision that was printed whole.
async fn follow(client: &Client, request: &mut v1::WatchPlacementsRequest, json: bool) -> Result<()> {
    let mut stream = client.placements().watch_placements(request.clone()).await?.into_inner();
    while let Some(message) = stream.message().await? {
        if json {
            output::json(&message)?
        } else {
            show(&message)?
        }
        if !message.partial {
            request.after_revision = message.revision;
        } else if message.reset {
            request.after_revision = 0;
        }
    }
    Ok(())
}

fn show(message: &v1::WatchPlacementsResponse) -> Result<()> {
    let line = |text: String| say!("{}  {}", message.revision, plain(&text));
    if message.reset {
        line("the whole state follows".into())?;
    }
    message
        .started_vms
        .iter()
        .try_for_each(|vm| line(format!("{} started on {} as {}", vm.id, vm.node, vm.flavor)))?;
    for placement in &message.changed {
        let primary = placement.primary.iter().map(tables::route);
        let backup = placement.backup.iter().map(|route| format!("backup {}", tables::route(route)));
        let parts: Vec<_> = primary
            .chain(backup)
            .chain(placement.reason.iter().map(|reason| reason.message.clone()))
            .collect();
        line(format!("{} {}: {}", placement.demand_id, tables::status(placement), parts.join("; ")))?;
    }
    message.removed.iter().try_for_each(|id| line(format!("{id} gone")))?;
    Ok(message.stopped_vms.iter().try_for_each(|id| line(format!("{id} stopped")))?)
}
