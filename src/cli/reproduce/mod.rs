//! `xhaul reproduce`

mod axis;
mod plot;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};

use super::output::say;
use super::progress::Progress;
use crate::experiments::{self, Effort, Figure, Means};
use crate::model::{Kind, figure};

#[derive(clap::Args)]
pub struct Args {
    /// The kinds whose papers to rerun [default: all five]
    #[arg(value_name = "KIND", value_parser = kind)]
    kinds: Vec<Kind>,
    /// The folder for a CSV table and an SVG plot of each figure
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
    /// Average each point over this many seeds
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// How long each solve may take
    #[arg(long, value_name = "TIME", default_value = "250ms", value_parser = super::duration)]
    time_limit: Duration,
    /// Run only the first points of each figure, on small scenarios
    #[arg(long)]
    brief: bool,
}

fn kind(name: &str) -> Result<Kind, String> {
    Kind::from_name(&name.replace('-', "_"))
        .ok_or_else(|| format!("the kinds are {}", Kind::ALL.map(Kind::name).join(", ")))
}

pub fn run(args: Args) -> Result<()> {
    let effort = Effort { seeds: args.seeds, time_limit: args.time_limit, brief: args.brief };
    std::fs::create_dir_all(&args.out)
        .with_context(|| format!("cannot make the folder {}", args.out.display()))?;
    for kind in if args.kinds.is_empty() { Kind::ALL.to_vec() } else { args.kinds } {
        let progress = Progress::new(&format!("rerunning the experiments for kind {kind}"));
        let figures = experiments::run(kind, effort)?;
        drop(progress);
        for figure in &figures {
            report(figure, &args.out.join(format!("{kind}-{}", figure.name)))?;
        }
    }
    Ok(say!("The tables and plots are in {}.", args.out.display())?)
}

/// Prints a figure's table, and writes its two files. One in which nothing was measured is left out.
fn report(figure: &Figure, stem: &Path) -> Result<()> {
    let means = figure.means();
    if means.rows.is_empty() {
        return Ok(());
    }
    let cells = cells(figure.x_label, &means);
    let mut table = comfy_table::Table::new();
    table.load_style(comfy_table::presets::NOTHING).add_rows(&cells);
    table.column_iter_mut().for_each(|column| column.set_cell_alignment(comfy_table::CellAlignment::Right));
    say!("{}: {}\n{}\n", figure.title, figure.y_label, table.trim_fmt())?;

    let [csv, svg] = ["csv", "svg"].map(|extension| stem.with_extension(extension));
    write_csv(&cells, &csv).with_context(|| format!("cannot write {}", csv.display()))?;
    plot::write(figure, &means, &svg).with_context(|| format!("cannot write {}", svg.display()))
}

/// The rows of a table, its header first.
fn cells(x_label: &str, means: &Means) -> Vec<Vec<String>> {
    let header = [x_label].iter().chain(&means.series).map(|name| name.to_string()).collect();
    let row = |(x, ys): &(f64, Vec<Option<f64>>)| {
        [Some(*x)].iter().chain(ys).map(|y| y.map(number).unwrap_or_default()).collect()
    };
    std::iter::once(header).chain(means.rows.iter().map(row)).collect()
}

/// Rounds away the noise of floating point, which would show a gap of nothing as `2e-14`.
fn number(value: f64) -> String {
    figure((value * 1e9).round() / 1e9)
}

fn write_csv(rows: &[Vec<String>], path: &Path) -> Result<()> {
    let mut writer = csv::Writer::from_path(path)?;
    rows.iter().try_for_each(|row| writer.write_record(row))?;
    Ok(writer.flush()?)
}
