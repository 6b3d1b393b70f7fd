//! The papers' main experiments, rerun on generated scenarios with `auto` beside each paper's algorithms.

mod base_station;
mod cell;
mod chain;
mod figure;
mod offload;
pub mod simulation;
mod siting;
pub mod sweep;
mod task;

use std::time::Duration;

use anyhow::{Result, bail};

pub use figure::{Figure, Means};

use crate::model::{Kind, Plan, Scenario, Score};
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
        let plan = planner::solve(scenario, &Options { algorithms, ..self.options() })?;
        verified(scenario, plan, algorithm)
    }

    /// The score of such a plan.
    fn score(self, scenario: &Scenario, algorithm: &str) -> Result<Score> {
        Ok(self.solve(scenario, algorithm)?.scores.remove(0))
    }

    fn options(self) -> Options<'static> {
        Options::new(Budget::time(self.time_limit))
    }
}

fn verified(scenario: &Scenario, plan: Plan, algorithm: &str) -> Result<Plan> {
    match verify(scenario, &plan, Drained::Forbidden) {
        Ok(_) => Ok(plan),
        Err(faults) => bail!("{algorithm} made an invalid plan: {}", faults[0]),
    }
}
