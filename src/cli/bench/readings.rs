//! Measured figures, beside their targets.

use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use crate::cli::output;
use crate::cli::tables::brief;
use crate::model::figure;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
}

#[derive(Serialize)]
struct Reading {
    name: String,
    value: f64,
    unit: &'static str,
    target: Option<Target>,
    met: Option<bool>,
}

#[derive(Default)]
pub struct Readings(Vec<Reading>);

impl Readings {
    pub fn add(
        &mut self,
        name: impl Into<String>,
        value: f64,
        unit: &'static str,
        target: impl Into<Option<Target>>,
    ) {
        let target = target.into();
        let met = target.map(|target| match target {
            Target::AtMost(limit) => value <= limit,
            Target::AtLeast(limit) => value >= limit,
        });
        self.0.push(Reading { name: name.into(), value, unit, target, met });
    }

    pub fn print(self, json: bool) -> Result<()> {
        if json {
            return output::json(&self.0);
        }
        let row = |Reading { name, value, unit, target, met }| {
            let target = match target {
                Some(Target::AtMost(limit)) => format!("at most {}", figure(limit)),
                Some(Target::AtLeast(limit)) => format!("at least {}", figure(limit)),
                None => String::new(),
            };
            [
                name,
                brief(value),
                unit.into(),
                target,
                met.map_or("", |met| if met { "met" } else { "MISSED" }).into(),
            ]
        };
        output::table(["what", ">measured", "", "target", ""], self.0.into_iter().map(row))
    }
}

/// Times, in milliseconds.
#[derive(Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn push(&mut self, time: Duration) {
        self.0.push(time.as_secs_f64() * 1e3);
    }

    pub fn median(&self) -> f64 {
        self.rank(0.5)
    }

    pub fn p99(&self) -> f64 {
        self.rank(0.99)
    }

    /// The least sample that this share of them do not exceed.
    fn rank(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted
            .get(((share * sorted.len() as f64).ceil() as usize).saturating_sub(1))
            .copied()
            .unwrap_or(f64::NAN)
    }
}
