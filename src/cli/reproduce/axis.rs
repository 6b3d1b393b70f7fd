//! Where values fall along an axis of a plot, and which of them get a label.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;

const MOST_TICKS: usize = 10;
/// The share of an axis that is kept free beyond the outermost values.
const MARGIN: f64 = 0.04;
/// Values that are closer than this share of the axis would be drawn on top of each other.
const CROWDED: f64 = 0.02;

pub struct Axis {
    scale: Scale,
    ticks: Vec<f64>,
    /// The values at its two ends.
    ends: Range<f64>,
}

enum Scale {
    Linear,
    Logarithmic,
    /// The ticks are evenly spaced, whatever their values.
    Steps,
}

impl Axis {
    /// For the values at which an experiment was run, in order.
    pub fn of_settings(values: &[f64]) -> Self {
        let (low, high) = bounds(values);
        if values.windows(2).any(|pair| pair[1] - pair[0] < CROWDED * (high - low)) {
            return Self { scale: Scale::Steps, ticks: values.to_vec(), ends: low..high };
        }
        let mut axis = Self::linear(low, high);
        if values.iter().all(|value| value.fract() == 0.0) {
            axis.ticks.retain(|tick| (tick - tick.round()).abs() < 1e-9);
        }
        axis
    }

    /// For what was measured. It starts at 0, unless it is logarithmic and the values allow that.
    pub fn of_results(values: &[f64], is_logarithmic: bool) -> Self {
        let (low, high) = bounds(values);
        if !is_logarithmic || low <= 0.0 {
            return Self::linear(low.min(0.0), high);
        }
        let (first, last) = (low.log10().floor() as i32, high.log10().floor() as i32 + 1);
        let ticks = (first..=last).map(|power| 10f64.powi(power)).collect();
        Self { scale: Scale::Logarithmic, ticks, ends: 10f64.powi(first)..10f64.powi(last) }
    }

    fn linear(low: f64, high: f64) -> Self {
        let high = if high > low { high } else { low + 1.0 };
        let margin = MARGIN * (high - low);
        let ends = low - margin..high + margin;
        Self { scale: Scale::Linear, ticks: RangedCoordf64::from(ends.clone()).key_points(MOST_TICKS), ends }
    }

    /// Adds to a label what a reader must know about the scale.
    pub fn describe(&self, label: &str) -> String {
        match self.scale {
            Scale::Linear => label.into(),
            Scale::Logarithmic => format!("{label} (log scale)"),
            Scale::Steps => format!("{label} (not to scale)"),
        }
    }

    /// From 0 at one end to 1 at the other.
    fn position(&self, value: f64) -> f64 {
        let Range { start, end } = self.ends;
        match self.scale {
            Scale::Linear => (value - start) / (end - start),
            Scale::Logarithmic => (value / start).ln() / (end / start).ln(),
            Scale::Steps => {
                let step = self.ticks.partition_point(|&tick| tick < value);
                (step as f64 + 0.5) / self.ticks.len() as f64
            }
        }
    }
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        first + (self.position(*value) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.ends.clone()
    }
}

fn bounds(values: &[f64]) -> (f64, f64) {
    values.iter().fold((f64::MAX, f64::MIN), |(low, high), &value| (low.min(value), high.max(value)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_that_would_crowd_are_spaced_evenly() {
        let settings = [0.0, 0.01, 2.0, 40.0];
        let axis = Axis::of_settings(&settings);
        assert_eq!(settings.map(|value| axis.map(&value, (0, 80))), [10, 30, 50, 70]);
        assert_eq!(Axis::of_settings(&[1.0, 2.0, 3.0]).ticks.len(), 3);
    }

    #[test]
    fn a_logarithmic_axis_spans_whole_powers_of_ten_and_gives_way_to_a_zero() {
        let axis = Axis::of_results(&[2.0, 250.0], true);
        assert_eq!([1.0, 10.0, 1000.0].map(|value| axis.map(&value, (0, 90))), [0, 30, 90]);
        assert_eq!(Axis::of_results(&[0.0, 250.0], true).describe("ms"), "ms");
    }
}
