//! `xhaul generate`

use anyhow::Result;

use super::output;
use crate::generate::{self, FAMILIES, Family};

#[derive(clap::Args)]
#[command(after_help = families())]
pub struct Args {
    /// A family, then any of its settings as KEY=VALUE
    #[arg(required = true, value_name = "FAMILY")]
    recipe: Vec<String>,
    /// The same as the setting seed=N [default: 1]
    #[arg(long)]
    seed: Option<u64>,
}

pub fn run(mut args: Args) -> Result<()> {
    args.recipe.extend(args.seed.map(|seed| format!("seed={seed}")));
    let scenario = generate::scenario(&args.recipe.join(" "))?;
    // Extreme settings can add up to a number that a scenario may not hold.
    crate::wire::read_scenario(&scenario)?;
    output::json(&scenario)
}

fn families() -> String {
    let entry = |Family { name, about, settings, .. }: &Family| {
        let settings: Vec<_> = settings.iter().map(|(key, default)| format!("{key}={default}")).collect();
        format!("  {name:<9} {about}\n            {}\n", settings.join(" "))
    };
    format!("Families, with their defaults:\n{}", FAMILIES.iter().map(entry).collect::<String>())
}
