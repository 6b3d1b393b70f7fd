//! The papers' main experiments, rerun on generated scenarios with `auto` beside each paper's algorithms.

mod base_station;
mod cell;
mod chain;
mod offload;
pub mod simulation;
mod siting;
pub mod sweep;
mod task;

use std::time::Duration;

use anyhow::{Result, bail};

use crate::model::{Kind, Plan, Scenario};
use crate::planner::{self, Algorithms, Budget, Options};
use crate::verify::{Drained, verify};
use crate::{generate, wire};

/// How thoroughly to run.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// Each point is the mean over the seeds from 1 to this.
    pub seeds: u64,
    /// For each solve.
    pub time_limit: Duration,
    /// Only the first two points of each figure, on small scenarios.
    pub brief: bool,
}

/// One table, and one plot with a line for each series.
#[derive(Clone, Debug, Default)]
pub struct Figure {
    /// Its files are named after this.
    pub name: &'static str,
    pub title: &'static str,
    pub x_label: &'static str,
    pub y_label: &'static str,
    /// Series, x and y. Values at the same series and x are averaged.
    pub points: Vec<(String, f64, f64)>,
}

impl Figure {
    fn new(name: &'static str, title: &'static str, x_label: &'static str, y_label: &'static str) -> Self {
        Self { name, title, x_label, y_label, points: Vec::new() }
    }

    fn add(&mut self, series: &str, x: f64, y: f64) {
        self.points.push((series.into(), x, y));
    }
}

/// Reruns the experiments of the paper behind a kind.
pub fn run(kind: Kind, effort: Effort) -> Result<Vec<Figure>> {
    match kind {
        Kind::BaseStation => base_station::figures(effort),
        Kind::Cell => cell::figures(effort),
        Kind::Chain => chain::figures(effort),
        Kind::Offload => offload::figures(effort),
        Kind::Task => task::figures(effort),
    }
}

impl Effort {
    /// The values along an x axis.
    fn points<T>(self, all: &[T]) -> &[T] {
        if self.brief { &all[..all.len().min(2)] } else { all }
    }

    /// The scenario of a `generate` recipe under each seed.
    fn scenarios(self, recipe: &str) -> Result<Vec<Scenario>> {
        (1..=self.seeds)
            .map(|seed| Ok(wire::read_scenario(&generate::scenario(&format!("{recipe} seed={seed}"))?)?))
            .collect()
    }

    /// A plan that has passed the verifier, for a scenario of one kind.
    fn solve(self, scenario: &Scenario, algorithm: &str) -> Result<Plan> {
        let algorithms = Algorithms::parse(&[algorithm.into()], &[scenario.demands[0].kind()])?;
        let plan =
            planner::solve(scenario, &Options { algorithms, ..Options::new(Budget::time(self.time_limit)) })?;
        match verify(scenario, &plan, Drained::Forbidden) {
            Ok(_) => Ok(plan),
            Err(faults) => bail!("{algorithm} made an invalid plan: {}", faults[0]),
        }
    }
}
