//! `xhaul sweep`

use anyhow::Result;

use super::input::{Input, number};
use super::output::{self, plain, say};
use super::progress::Progress;
use super::simulate::{algorithm, count};
use crate::experiments::sweep::{self, Point, Study};
use crate::model::{Kind, limits};

const PAPERS_REQUESTS: usize = 6000;

#[derive(clap::Args)]
#[command(
    mut_arg("files", |files| files.required(false)),
    after_help = "The scenario's hosts are the sites on offer, and those that are opened share all of its compute.\n\
        With no FILE, 60 stations hang from a ring of 20 sites.\n\
        TOTAL is chain_delay_cost x link delay + --migration-cost x migration delay + cost, for one admitted request."
)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Try from one cloud up to this many
    #[arg(long, value_name = "N", default_value_t = 15, value_parser = count(1))]
    max_clouds: usize,
    /// The utilisation of every link, from 0 to 0.99
    #[arg(long, default_value_t = 0.6, value_parser = |text: &str| number(text, 0.99))]
    load: f64,
    /// How many requests arrive [default: the number of chains in the scenario, or 6000 with no FILE]
    #[arg(long, value_name = "N", value_parser = count(1))]
    requests: Option<usize>,
    /// What a second of migration costs
    #[arg(long, value_name = "COST", default_value_t = 1.0, value_parser = |text: &str| number(text, limits::AMOUNT))]
    migration_cost: f64,
    /// What places the requests
    #[arg(long, value_name = "NAME", default_value = "bnb-asc", value_parser = algorithm())]
    algorithm: &'static str,
    /// The same seed gives the same requests
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Print the points, and the best number of clouds, as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let Args { max_clouds, load, migration_cost, algorithm, seed, .. } = args;
    let scenario = if args.input.files.is_empty() {
        sweep::paper_scenario(args.requests.unwrap_or(PAPERS_REQUESTS))?
    } else {
        args.input.read()?.0
    };
    let chains = scenario.demands.iter().filter(|demand| demand.kind() == Kind::Chain).count();
    let requests = args.requests.unwrap_or(chains);
    let progress = Progress::new("placing the requests on each number of clouds");
    let points = sweep::sweep(
        &scenario,
        &Study { most_clouds: max_clouds, requests, load, migration_cost, algorithm, seed },
    )?;
    drop(progress);

    let best = sweep::best(&points, requests);
    if args.json {
        return output::json(
            &serde_json::json!({"points": points, "best_clouds": best.map(|best| best.clouds)}),
        );
    }
    let headings = [
        ">clouds",
        ">refused",
        ">hops",
        ">link delay ms",
        ">migrations",
        ">migration delay s",
        ">cost",
        ">total",
    ];
    output::table(headings, points.iter().map(row))?;
    Ok(match best {
        Some(best) => say!(
            "\nAt a load of {load}, open {}: {}.",
            output::count(best.clouds, "cloud"),
            plain(&best.sites.join(", "))
        ),
        None => say!("\nNo number of clouds admits a request. `xhaul solve` says what is in the way."),
    }?)
}

fn row(point: &Point) -> [String; 8] {
    [
        point.clouds.to_string(),
        point.refused.to_string(),
        format!("{:.2}", point.hops),
        format!("{:.3}", point.link_delay_ms),
        point.migrations.to_string(),
        format!("{:.1}", point.migration_delay_s),
        format!("{:.1}", point.cost),
        format!("{:.4}", point.total),
    ]
}
