//! `xhaul reproduce`

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use plotters::prelude::*;

use super::output::say;
use super::progress::Progress;
use crate::experiments::{self, Effort, Figure};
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
    /// For each solve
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
        for figure in figures.iter().filter(|figure| !figure.points.is_empty()) {
            let (grid, file) =
                (Grid::new(figure), |ending| args.out.join(format!("{kind}-{}.{ending}", figure.name)));
            grid.print()?;
            grid.write_csv(&file("csv"))
                .with_context(|| format!("cannot write {}", file("csv").display()))?;
            grid.plot(&file("svg")).with_context(|| format!("cannot write {}", file("svg").display()))?;
        }
    }
    Ok(say!("The tables and plots are in {}.", args.out.display())?)
}

/// A figure's means: a row for each x, and a column for each series.
struct Grid<'a> {
    figure: &'a Figure,
    series: Vec<&'a str>,
    rows: Vec<(f64, Vec<Option<f64>>)>,
}

impl<'a> Grid<'a> {
    fn new(figure: &'a Figure) -> Self {
        let (mut series, mut xs) = (Vec::new(), Vec::new());
        let mut sums = BTreeMap::<_, (f64, f64)>::new();
        for (name, x, y) in figure.points.iter().filter(|(_, x, y)| x.is_finite() && y.is_finite()) {
            series.extend((!series.contains(&name.as_str())).then_some(name.as_str()));
            xs.extend((!xs.contains(x)).then_some(*x));
            let (sum, count) = sums.entry((name.as_str(), x.to_bits())).or_default();
            (*sum, *count) = (*sum + y, *count + 1.0);
        }
        xs.sort_by(f64::total_cmp);
        let row = |x: f64| {
            (
                x,
                series
                    .iter()
                    .map(|&name| sums.get(&(name, x.to_bits())).map(|(sum, count)| sum / count))
                    .collect(),
            )
        };
        Self { figure, rows: xs.into_iter().map(row).collect(), series }
    }

    fn cells(&self) -> impl Iterator<Item = Vec<String>> + '_ {
        let header = [self.figure.x_label].iter().chain(&self.series).map(|name| name.to_string()).collect();
        let row = |(x, ys): &(f64, Vec<Option<f64>>)| {
            [Some(*x)].iter().chain(ys).map(|y| y.map(figure).unwrap_or_default()).collect()
        };
        std::iter::once(header).chain(self.rows.iter().map(row))
    }

    fn print(&self) -> Result<()> {
        let mut table = comfy_table::Table::new();
        table.load_style(comfy_table::presets::NOTHING).add_rows(self.cells());
        table
            .column_iter_mut()
            .for_each(|column| column.set_cell_alignment(comfy_table::CellAlignment::Right));
        Ok(say!("{} ({})\n{}\n", self.figure.title, self.figure.y_label, table.trim_fmt())?)
    }

    fn write_csv(&self, path: &Path) -> Result<()> {
        let mut writer = csv::Writer::from_path(path)?;
        self.cells().try_for_each(|row| writer.write_record(row))?;
        Ok(writer.flush()?)
    }

    fn plot(&self, path: &Path) -> Result<()> {
        const COLOURS: [RGBColor; 8] = [
            RGBColor(0, 114, 178),
            RGBColor(213, 94, 0),
            RGBColor(0, 158, 115),
            RGBColor(204, 121, 167),
            RGBColor(230, 159, 0),
            RGBColor(86, 180, 233),
            RGBColor(0, 0, 0),
            RGBColor(140, 140, 140),
        ];
        let span = |values: Vec<f64>, from_zero: bool| {
            let low = values.iter().copied().fold(if from_zero { 0.0 } else { f64::MAX }, f64::min);
            let high = values.iter().copied().fold(low, f64::max);
            let margin = if high > low { 0.04 * (high - low) } else { 1.0 };
            (if from_zero && low == 0.0 { low } else { low - margin })..high + margin
        };
        let xs = span(self.rows.iter().map(|(x, _)| *x).collect(), false);
        let ys = span(self.rows.iter().flat_map(|(_, ys)| ys).flatten().copied().collect(), true);

        let page = SVGBackend::new(path, (880, 480)).into_drawing_area();
        page.fill(&WHITE)?;
        let (body, key) = page.titled(self.figure.title, ("sans-serif", 20))?.split_horizontally(680);
        let mut chart = ChartBuilder::on(&body)
            .margin(12)
            .x_label_area_size(44)
            .y_label_area_size(72)
            .build_cartesian_2d(xs, ys)?;
        let label = |value: &f64| figure(*value);
        (chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .label_style(("sans-serif", 14)))
        .x_label_formatter(&label)
        .y_label_formatter(&label)
        .x_desc(self.figure.x_label)
        .y_desc(self.figure.y_label)
        .draw()?;
        for (column, (name, colour)) in self.series.iter().zip(COLOURS.iter().cycle()).enumerate() {
            let points = self.rows.iter().filter_map(|(x, ys)| Some((*x, ys[column]?)));
            chart.draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(3))?;
            let y = 24 + 22 * column as i32;
            key.draw(&PathElement::new([(0, y), (20, y)], colour.stroke_width(3)))?;
            key.draw(&Text::new(*name, (28, y - 6), ("sans-serif", 15)))?;
        }
        Ok(page.present()?)
    }
}
