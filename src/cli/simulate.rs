//! `xhaul simulate`

use anyhow::Result;
use clap::builder::{PossibleValuesParser, RangedU64ValueParser, TypedValueParser};

use super::input::Input;
use super::output;
use super::progress::Progress;
use crate::experiments::simulation::{self, Outcome, Sample, Traffic};
use crate::model::Kind;
use crate::{generate, wire};

/// Five clouds with a tenth more cpu than the chains that run at once ask for.
const TIGHT_CLOUDS: &str = "chains count=1000 room=1.1 degradation=0.2";

#[derive(clap::Args)]
#[command(
    mut_arg("files", |files| files.required(false)),
    after_help = format!("Requests are copies of the scenario's chains, and its other demands stay throughout.\n\
        With no FILE, the scenario is that of `xhaul generate {TIGHT_CLOUDS}`.")
)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// The algorithms to run, separated by commas [default: all]
    #[arg(long = "algorithm", value_name = "NAME", value_delimiter = ',', value_parser = algorithm())]
    algorithms: Vec<&'static str>,
    /// How many requests arrive
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = count(1))]
    requests: usize,
    /// How many arrivals a request stays for, on average [default: the number of chains in the scenario]
    #[arg(long, value_name = "N", value_parser = count(1))]
    stay: Option<usize>,
    /// Let no request leave, so that the clouds fill up
    #[arg(long, conflicts_with = "stay")]
    no_departures: bool,
    /// How many times a host, or a link that does not end at a stub, fails
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = count(0))]
    failures: usize,
    /// How many arrivals a failure lasts for, on average
    #[arg(long, value_name = "N", default_value_t = 50, value_parser = count(1))]
    outage: usize,
    /// The same seed gives the same arrivals, departures and failures
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print a JSON array, with each algorithm's measures and their course over the run
    #[arg(long)]
    json: bool,
}

pub(super) fn algorithm() -> impl TypedValueParser<Value = &'static str> {
    PossibleValuesParser::new(simulation::algorithms())
        .try_map(|given| simulation::algorithms().find(|&name| name == given).ok_or("it is unknown"))
}

pub(super) fn count(least: u64) -> RangedU64ValueParser<usize> {
    (least..=1_000_000).into()
}

pub fn run(args: Args) -> Result<()> {
    let scenario = if args.input.files.is_empty() {
        wire::read_scenario(&generate::scenario(TIGHT_CLOUDS)?)?
    } else {
        args.input.read()?.0
    };
    let chains = scenario.demands.iter().filter(|demand| demand.kind() == Kind::Chain).count();
    let stay = (!args.no_departures).then(|| args.stay.unwrap_or(chains) as f64);
    let traffic = Traffic {
        requests: args.requests,
        stay,
        failures: args.failures,
        outage: args.outage as f64,
        seed: args.seed,
    };
    let algorithms =
        if args.algorithms.is_empty() { simulation::algorithms().collect() } else { args.algorithms };
    let outcomes = algorithms.into_iter().map(|algorithm| {
        let _progress = Progress::new(&format!(
            "simulating {} under {algorithm}",
            output::count(traffic.requests, "request")
        ));
        simulation::simulate(&scenario, &traffic, algorithm)
    });
    let outcomes = outcomes.collect::<Result<Vec<_>>>()?;
    if args.json {
        return output::json(&outcomes);
    }
    let headings = [
        "algorithm",
        ">refused",
        ">degraded",
        ">migrations",
        ">repaired",
        ">lost",
        ">running",
        ">delay ms",
        ">vm cores",
        ">vm cost",
        ">objective",
        ">us/request",
    ];
    output::table(headings, outcomes.iter().map(row))
}

fn row(outcome: &Outcome) -> [String; 12] {
    let Sample { counts, levels, placing_s } = outcome.overall;
    [
        outcome.algorithm.into(),
        counts.refused.to_string(),
        counts.degraded.to_string(),
        counts.migrations.to_string(),
        counts.repaired.to_string(),
        counts.lost.to_string(),
        format!("{:.1}", levels.chains),
        format!("{:.4}", levels.delay_ms),
        format!("{:.0}", levels.vm_cores),
        format!("{:.2}", levels.vm_cost),
        format!("{:.2}", levels.objective),
        format!("{:.0}", 1e6 * placing_s / counts.requests as f64),
    ]
}
