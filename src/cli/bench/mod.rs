//! `xhaul bench`: the headline figures, measured from outside on a real server with a data directory.

mod failover;
mod lifecycle;
mod readings;
mod rig;
mod throughput;
mod watchers;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::ValueEnum;

use super::input::Reading;
use super::progress::Progress;
use crate::generate;
use readings::Readings;
use rig::{Network, Rig};

#[derive(clap::Args)]
pub struct Args {
    /// Radio sites in the generated metro network
    #[arg(long, default_value_t = 9000, value_parser = clap::value_parser!(u32).range(320..))]
    sites: u32,
    /// Protected tasks on it
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1000..))]
    count: u32,
    /// Seeds the network
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Measure on this scenario instead. The comparisons with a tenth of the size are then left out
    #[arg(long, value_name = "FILE", conflicts_with_all = ["sites", "count", "seed"])]
    scenario: Option<PathBuf>,
    /// Failures in each series
    #[arg(long, default_value_t = 200, value_parser = clap::value_parser!(u16).range(1..))]
    failures: u16,
    /// How long to churn while memory is watched
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = super::duration)]
    churn: Duration,
    /// Run only these parts [default: all]
    #[arg(long, value_enum, value_delimiter = ',')]
    only: Vec<Part>,
    /// Print the readings as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Part {
    Solve,
    Failover,
    /// Failover during a large batch, and during a solve
    Busy,
    Watchers,
    Reads,
    Stream,
    Restart,
    Memory,
    /// Admitting one more device beside 100
    Offload,
}

pub async fn run(args: Args) -> Result<()> {
    let mut progress = Progress::new("starting a server");
    let metro = |divisor: u32| {
        generate::scenario(&format!(
            "metro sites={} count={} seed={}",
            args.sites / divisor,
            args.count / divisor,
            args.seed
        ))
    };
    let (full, tenth) = match &args.scenario {
        Some(file) => (Network::new(args.reading.read(std::slice::from_ref(file))?.message)?, None),
        None => (Network::new(metro(1)?)?, Some(Network::new(metro(10)?)?)),
    };
    let (mut rig, mut readings) = (Rig::start(&full).await?, Readings::default());
    let failures = usize::from(args.failures);
    for &part in Part::value_variants().iter().filter(|part| args.only.is_empty() || args.only.contains(part))
    {
        drop(progress);
        progress = Progress::new(&format!("measuring: {part:?}").to_lowercase());
        match part {
            Part::Solve => lifecycle::first_plan(&full, tenth.as_ref(), &mut readings).await?,
            Part::Failover => {
                failover::quiet(&mut rig, &full, tenth.as_ref(), failures, &mut readings).await?
            }
            Part::Busy => failover::busy(&mut rig, &full, failures, &mut readings).await?,
            Part::Watchers => watchers::fan_out(&mut rig, failures.div_ceil(4), &mut readings).await?,
            Part::Reads => throughput::reads(&mut rig, &full, &mut readings).await?,
            Part::Stream => throughput::stream(&rig, &full, &mut readings).await?,
            Part::Restart => lifecycle::restart(&mut rig, &mut readings).await?,
            Part::Memory => lifecycle::memory(&mut rig, &full, args.churn, &mut readings).await?,
            Part::Offload => throughput::offload(args.seed, &mut readings).await?,
        }
    }
    drop(progress);
    rig.stop().await?;
    readings.print(args.json)
}
