//! `xhaul replay`

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::output::{self, count, say};
use super::tables;
use crate::engine::{Replayed, replay};
use crate::store::read_recording;
use crate::wire;

#[derive(clap::Args)]
pub struct Args {
    /// A file from `xhaul serve --record`
    file: PathBuf,
    /// Stop at this revision
    #[arg(long, value_name = "REVISION")]
    until: Option<u64>,
    /// Print the placements that it ends with, as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let Replayed { snapshot, events, starts } = read_recording(&args.file)
        .and_then(|entries| replay(entries, args.until.unwrap_or(u64::MAX)))
        .with_context(|| format!("cannot replay {}", args.file.display()))?;
    let plan = wire::write_plan(&snapshot.topology, &snapshot.to_plan().1);
    if args.json {
        return output::json(&plan);
    }
    say!(
        "Replayed {} from {}, each with the result that it had.",
        count(events, "event"),
        count(starts, "start")
    )?;
    Ok(say!("At revision {}: {}.", snapshot.revision, tables::census(&plan.placements))?)
}
