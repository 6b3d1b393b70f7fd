//! `xhaul watch`

use std::time::Duration;

use anyhow::Result;
use tonic::{Code, Status, Streaming};

use super::client::Remote;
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

type Watch = Streaming<v1::WatchPlacementsResponse>;

/// Once it has begun, it goes on until it is interrupted, resuming whenever it loses the server.
pub async fn run(args: Args) -> Result<()> {
    let mut request =
        v1::WatchPlacementsRequest { after_revision: args.after, filter: Some(args.filter.into()) };
    let mut watch = open(&args.remote, &request).await?;
    loop {
        match follow(watch, &mut request, args.json).await {
            Ok(()) => {}
            Err(error) if error.downcast_ref().is_some_and(may_pass) => {
                eprintln!(
                    "xhaul: lost the server, and will resume when it is back: {}",
                    output::describe(&error)
                );
            }
            Err(error) => return Err(error),
        }
        watch = reopen(&args.remote, &request).await?;
    }
}

async fn open(remote: &Remote, request: &v1::WatchPlacementsRequest) -> Result<Watch> {
    Ok(remote.connect().await?.placements().watch_placements(request.clone()).await?.into_inner())
}

/// Tries until a server takes the watch, or refuses it for good.
async fn reopen(remote: &Remote, request: &v1::WatchPlacementsRequest) -> Result<Watch> {
    loop {
        tokio::time::sleep(RETRY).await;
        match open(remote, request).await {
            Err(error) if error.downcast_ref().is_none_or(may_pass) => {}
            outcome => return outcome,
        }
    }
}

/// The ways in which a call ends when its server stops, stands by or is cut off.
fn may_pass(status: &Status) -> bool {
    matches!(status.code(), Code::Unavailable | Code::Unknown | Code::Cancelled | Code::Internal)
}

/// Keeps `request.after_revision` at the last revision that was printed whole.
async fn follow(mut watch: Watch, request: &mut v1::WatchPlacementsRequest, json: bool) -> Result<()> {
    while let Some(message) = watch.message().await? {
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
