//! What an experiment measures, and its means over the seeds.

use std::collections::BTreeMap;

use crate::planner::AUTO;

/// One table, and one plot with a line for each series.
#[derive(Clone, Debug, Default)]
pub struct Figure {
    /// Its files are named after its kind and this.
    pub name: &'static str,
    pub title: &'static str,
    pub x_label: &'static str,
    pub y_label: &'static str,
    /// Whether its values span orders of magnitude.
    pub is_logarithmic: bool,
    /// Series, x and y.
    points: Vec<(String, f64, f64)>,
}

/// A figure's means: a row for each x, and a column for each series.
pub struct Means<'a> {
    /// `auto` comes first.
    pub series: Vec<&'a str>,
    /// In order of x.
    pub rows: Vec<(f64, Vec<Option<f64>>)>,
}

impl Figure {
    pub(super) fn new(
        name: &'static str,
        title: &'static str,
        x_label: &'static str,
        y_label: &'static str,
    ) -> Self {
        Self { name, title, x_label, y_label, ..Self::default() }
    }

    pub(super) fn logarithmic(self) -> Self {
        Self { is_logarithmic: true, ..self }
    }

    /// Series that differ only after a comma, as in `rrta, 25 nodes`, are plotted in one colour.
    pub(super) fn add(&mut self, series: &str, x: f64, y: f64) {
        if y.is_finite() {
            self.points.push((series.into(), x, y));
        }
    }

    pub fn means(&self) -> Means<'_> {
        let (mut series, mut xs) = (Vec::new(), Vec::new());
        let mut values = BTreeMap::<_, Vec<f64>>::new();
        for (name, x, y) in &self.points {
            if !series.contains(&name.as_str()) {
                series.push(name.as_str());
            }
            xs.push(*x);
            values.entry((name.as_str(), x.to_bits())).or_default().push(*y);
        }
        series.sort_by_key(|&name| name != AUTO);
        xs.sort_by(f64::total_cmp);
        xs.dedup();
        let mean = |name, x: f64| {
            values.get(&(name, x.to_bits())).map(|ys| ys.iter().sum::<f64>() / ys.len() as f64)
        };
        let rows = xs.into_iter().map(|x| (x, series.iter().map(|&name| mean(name, x)).collect())).collect();
        Means { series, rows }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_at_one_point_are_averaged_and_a_missing_one_leaves_a_gap() {
        let mut figure = Figure::default();
        for (series, x, y) in
            [("exact", 2.0, 1.0), ("exact", 2.0, 4.0), (AUTO, 1.0, 3.0), (AUTO, 2.0, f64::NAN)]
        {
            figure.add(series, x, y);
        }
        let Means { series, rows } = figure.means();
        assert_eq!(series, [AUTO, "exact"]);
        assert_eq!(rows, [(1.0, vec![Some(3.0), None]), (2.0, vec![None, Some(2.5)])]);
    }
}
