//! A figure as an SVG plot.

use std::f64::consts::TAU;
use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::axis::Axis;
use super::number;
use crate::experiments::{Figure, Means};

const PAGE: (u32, u32) = (900, 480);
/// Where the chart ends and its legend begins.
const LEGEND_X: i32 = 680;
const FONT: &str = "sans-serif";

/// A colour, and a marker as a polygon's corners and radius. The markers differ in size as well as in
/// shape, so that series which coincide can all be seen.
const PENS: [(RGBColor, u32, f64); 7] = [
    (RGBColor(0, 114, 178), 12, 3.0),
    (RGBColor(213, 94, 0), 4, 7.0),
    (RGBColor(0, 158, 115), 3, 8.0),
    (RGBColor(204, 121, 167), 12, 7.0),
    (RGBColor(230, 159, 0), 4, 10.0),
    (RGBColor(86, 180, 233), 3, 11.0),
    (RGBColor(0, 0, 0), 12, 10.0),
];

type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Pixel = (i32, i32);

pub fn write(about: &Figure, Means { series, rows }: &Means, path: &Path) -> Result<()> {
    let xs: Vec<f64> = rows.iter().map(|(x, _)| *x).collect();
    let ys: Vec<f64> = rows.iter().flat_map(|(_, ys)| ys).flatten().copied().collect();
    let (x_axis, y_axis) = (Axis::of_settings(&xs), Axis::of_results(&ys, about.is_logarithmic));
    let (x_label, y_label) = (x_axis.describe(about.x_label), y_axis.describe(about.y_label));

    let page = SVGBackend::new(path, PAGE).into_drawing_area();
    page.fill(&WHITE)?;
    let (body, _) = page.margin(8, 0, 0, 0).titled(about.title, (FONT, 22))?.split_horizontally(LEGEND_X);
    let mut chart = ChartBuilder::on(&body)
        .margin(14)
        .x_label_area_size(48)
        .y_label_area_size(80)
        .build_cartesian_2d(x_axis, y_axis)?;
    let tick = |value: &f64| number(*value);
    chart
        .configure_mesh()
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 16))
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .x_desc(x_label)
        .y_desc(y_label)
        .draw()?;

    // The first series is drawn last, so that it lies on top.
    for (column, pen) in Pen::for_each_of(series).iter().enumerate().rev() {
        let points = rows.iter().filter_map(|(x, ys)| Some(chart.backend_coord(&(*x, ys[column]?))));
        let points: Vec<Pixel> = points.collect();
        pen.draw(&page, &points, &points)?;
        let y = 64 + 26 * column as i32;
        pen.draw(&page, &[(LEGEND_X, y), (LEGEND_X + 44, y)], &[(LEGEND_X + 22, y)])?;
        page.draw(&Text::new(series[column], (LEGEND_X + 52, y - 6), (FONT, 16)))?;
    }
    Ok(page.present()?)
}

/// How one series is drawn.
struct Pen {
    /// An index into `PENS`.
    family: usize,
    is_dashed: bool,
}

impl Pen {
    /// Series whose names agree up to a comma share a colour, and all but the first of them are dashed.
    fn for_each_of(series: &[&str]) -> Vec<Self> {
        let mut families = Vec::new();
        let pen = |name: &&str| {
            let family = name.split(',').next().map(String::from);
            let known = families.iter().position(|known| *known == family);
            if known.is_none() {
                families.push(family);
            }
            Self { family: known.unwrap_or(families.len() - 1), is_dashed: known.is_some() }
        };
        series.iter().map(pen).collect()
    }

    fn draw(&self, page: &Page, line: &[Pixel], markers: &[Pixel]) -> Result<()> {
        let (colour, corners, radius) = PENS[self.family % PENS.len()];
        if self.is_dashed {
            page.draw(&DashedPathElement::new(line.iter().copied(), 6, 5, colour.stroke_width(2)))?;
        } else {
            page.draw(&PathElement::new(line, colour.stroke_width(2)))?;
        }
        for (x, y) in markers {
            let corner = |number| {
                let (sin, cos) = (TAU * f64::from(number) / f64::from(corners)).sin_cos();
                (x + (radius * sin).round() as i32, y - (radius * cos).round() as i32)
            };
            page.draw(&PathElement::new(Vec::from_iter((0..=corners).map(corner)), colour.stroke_width(1)))?;
        }
        Ok(())
    }
}
