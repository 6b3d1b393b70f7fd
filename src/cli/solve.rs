//! `xhaul solve`

use std::time::Duration;

use anyhow::Result;
use serde::ser::{Serialize, SerializeMap, Serializer};

use super::input::Input;
use super::output::{self, say};
use super::progress::Progress;
use super::signals::cancel_on_interrupt;
use super::tables;
use crate::model::{Placement, Plan, Refusal, Scenario, Topology, figure};
use crate::planner::search::Cancel;
use crate::planner::{self, Algorithms, Budget, Options};
use crate::{formats, wire};

/// A plan of more demands than this is summed up, unless `--all` is given.
const ROWS: usize = 40;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// An algorithm, for every kind that has it, or KIND=NAME. May be repeated [default: auto]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    algorithm: Vec<String>,
    #[command(flatten)]
    search: Search,
    /// Show every placement, however many there are
    #[arg(long)]
    all: bool,
    /// Print the plan as JSON
    #[arg(long)]
    json: bool,
    /// Print the plan as CSV, with a row for each demand
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

#[derive(clap::Args)]
pub struct Search {
    /// How long to search, such as 250ms or 2m. 0s gives the first valid plan
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = super::duration)]
    time_limit: Duration,
    /// Search for this much work instead (a unit is about 1 µs), so that a seed always gives the same plan
    #[arg(long, value_name = "UNITS", conflicts_with = "time_limit")]
    work_limit: Option<u64>,
    /// Seeds every random choice
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl Search {
    /// Solves, with progress on the terminal.
    pub fn run(&self, scenario: &Scenario, algorithms: Algorithms, cancel: &Cancel) -> Result<Plan, Refusal> {
        let progress = Progress::new("looking for a first plan");
        let budget =
            self.work_limit.map_or_else(|| Budget::time(self.time_limit), Budget::work).until(cancel.clone());
        planner::solve(
            scenario,
            &Options { algorithms, budget, seed: self.seed, progress: &|score| progress.show(score) },
        )
    }
}

pub fn run(args: Args) -> Result<()> {
    let (scenario, given) = args.input.read()?;
    let algorithms = Algorithms::parse(&args.algorithm, &scenario.kinds())
        .map_err(|refusal| anyhow::anyhow!("--algorithm: {}", refusal.message))?;
    let plan = args.search.run(&scenario, algorithms, &cancel_on_interrupt()?)?;
    let shown = if args.json {
        output::json(&Json(&scenario.topology, &plan))
    } else if args.csv {
        let placements = plan.placements.iter().map(|one| wire::write_placement(&scenario.topology, one));
        formats::write_plan_csv(placements, std::io::stdout().lock()).map_err(Into::into)
    } else {
        show(&scenario.topology, &plan, args.all)
    };
    // The process is about to end, and freeing a large plan piece by piece takes a tenth of a second.
    std::mem::forget((scenario, given, plan));
    shown
}

fn show(topology: &Topology, plan: &Plan, all: bool) -> Result<()> {
    let total = plan.placements.len();
    if total == 0 {
        return Ok(say!("The scenario has no demands.")?);
    }
    let is_long = total > ROWS && !all;
    let shown = plan.placements.iter().filter(|placement| !is_long || placement.reason.is_some());
    let rows: Vec<_> = shown
        .take(if is_long { ROWS / 2 } else { total })
        .map(|p| wire::write_placement(topology, p))
        .collect();
    if !rows.is_empty() {
        tables::placements(&rows)?;
        say!()?;
    }
    tables::scores(&plan.scores)?;
    for score in plan.scores.iter().filter(|score| !score.details.is_empty()) {
        let details: Vec<_> = score
            .details
            .iter()
            .map(|(name, &value)| format!("{} {}", output::plain(name), figure(value)))
            .collect();
        say!("{}: {}", score.kind, details.join(", "))?;
    }
    if is_long {
        say!("\n{} placements are not shown; add --all or --json to see them.", total - rows.len())?;
    }
    Ok(())
}

/// The JSON of `v1::Plan`, converted one placement at a time so that a large plan is never held twice.
struct Json<'a, T: ?Sized>(&'a Topology, &'a T);

impl Serialize for Json<'_, Plan> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Json(topology, plan) = *self;
        let vms = wire::write_vms(
            topology,
            plan.placements.iter().flat_map(Placement::running).flat_map(|route| route.vms()),
        );
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("placements", &Json(topology, &plan.placements[..]))?;
        if !vms.is_empty() {
            map.serialize_entry("vms", &vms)?;
        }
        map.serialize_entry("scores", &plan.scores.iter().map(wire::write_score).collect::<Vec<_>>())?;
        map.end()
    }
}

impl Serialize for Json<'_, [Placement]> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.1.iter().map(|placement| wire::write_placement(self.0, placement)))
    }
}
