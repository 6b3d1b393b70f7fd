//! `xhaul soak`

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;

use super::output::{self, say};
use super::progress::Progress;
use crate::soak::{self, Counts, EVENTS_PER_SEED};

#[derive(clap::Args)]
pub struct Args {
    /// How many events to run. Each 2,000 of them get a new network, from the next seed
    #[arg(long, default_value_t = 100_000)]
    events: u64,
    /// The first seed. A broken promise names its own, which repeats it
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Print the counts as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let (progress, next, networks) =
        (Progress::new("checking every revision"), AtomicU64::new(0), args.events.div_ceil(EVENTS_PER_SEED));
    let work = || -> Result<Vec<Counts>> {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&turn| turn < networks);
        let counts = turns.map(|turn| {
            soak::run(args.seed.wrapping_add(turn), EVENTS_PER_SEED.min(args.events - turn * EVENTS_PER_SEED))
        });
        counts.collect::<Result<_>>().inspect_err(|_| next.store(networks, Ordering::Relaxed))
    };
    let all = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..std::thread::available_parallelism().map_or(1, usize::from))
            .map(|_| scope.spawn(work))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect::<Result<Vec<_>>>()
    })?;
    drop(progress);
    let mut totals = Counts::new();
    all.into_iter().flatten().flatten().for_each(|(what, count)| *totals.entry(what).or_default() += count);
    if args.json {
        return output::json(&totals);
    }
    output::table(
        ["what", ">count"],
        totals.into_iter().map(|(what, count)| [what.into(), count.to_string()]),
    )?;
    Ok(say!("\nEvery promise held at every revision.")?)
}
