//! `xhaul verify`

use std::path::PathBuf;

use anyhow::{Result, bail};
use serde_json::json;

use super::input::Input;
use super::output::{self, count, plain, say};
use crate::model::figure;
use crate::verify::{Drained, verify};

const FAULTS_SHOWN: usize = 40;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// A plan, as `solve --json` or `list --json` prints it
    plan: PathBuf,
    /// Accept routes over drained nodes and links, as a live network has until they are migrated
    #[arg(long)]
    allow_drained: bool,
    /// Print the verdict as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (scenario, _) = args.input.read()?;
    let drained = if args.allow_drained { Drained::Tolerated } else { Drained::Forbidden };
    let plan = args.input.reading.plan(&args.plan, &scenario)?;
    let (tallies, faults) = match verify(&scenario, &plan, drained) {
        Ok(tallies) => (tallies, Vec::new()),
        Err(faults) => (Default::default(), faults),
    };
    if args.json {
        let scores = tallies.iter().map(|(kind, t)| json!({"kind": kind.name(), "offered": t.offered, "admitted": t.admitted, "objective": t.objective}));
        output::json(
            &json!({"valid": faults.is_empty(), "faults": faults, "scores": scores.collect::<Vec<_>>()}),
        )?;
    } else if faults.is_empty() {
        say!("The plan is valid.")?;
        let rows = tallies.iter().map(|(kind, t)| {
            [kind.to_string(), format!("{} of {}", t.admitted, t.offered), figure(t.objective)]
        });
        output::table(["kind", ">admitted", ">objective"], rows)?;
    } else {
        faults.iter().take(FAULTS_SHOWN).try_for_each(|fault| say!("{}", plain(fault)))?;
    }
    if !faults.is_empty() {
        bail!("the plan has {}", count(faults.len(), "fault"));
    }
    Ok(())
}
