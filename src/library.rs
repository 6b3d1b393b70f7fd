//! The public functions, which speak the API's own messages.

use std::time::Duration;

use crate::model::Refusal;
use crate::planner::{self, Algorithms, Budget, Options};
use crate::verify::Drained;
use crate::wire::{self, v1};

/// How [`solve`] searches. Begin from [`SolveOptions::default`], and set the fields that matter:
///
/// ```
/// let mut options = xhaul::SolveOptions::default();
/// options.time_limit = std::time::Duration::from_millis(250);
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SolveOptions {
    /// Each is an algorithm's name, for every kind that has it, or `KIND=NAME`. Other kinds use `auto`.
    pub algorithms: Vec<String>,
    /// One second by default. Zero gives the first valid plan.
    pub time_limit: Duration,
    /// Takes the place of `time_limit`, and makes the plan depend on the seed alone.
    /// A unit is about a microsecond of search.
    pub work_limit: Option<u64>,
    /// Seeds every random choice.
    pub seed: u64,
}

impl Default for SolveOptions {
    fn default() -> Self {
        Self { algorithms: Vec::new(), time_limit: Duration::from_secs(1), work_limit: None, seed: 0 }
    }
}

/// Input that xhaul cannot take. It displays as the field at fault, what is wrong, and the remedy.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(Refusal);

impl Error {
    /// The path of the field at fault, such as `demands[3].task.cpu`. Empty if no one field is.
    pub fn field(&self) -> &str {
        &self.0.field
    }
}

/// Plans a scenario. A demand that does not fit is no error: it is unplaced in the plan, with a reason.
///
/// It blocks for up to the time limit, or until it has a first plan if that takes longer. In async code, call
/// it through `spawn_blocking`.
///
/// # Errors
///
/// If the scenario is malformed, or an algorithm is unknown or cannot take it.
pub fn solve(scenario: &v1::Scenario, options: &SolveOptions) -> Result<v1::Plan, Error> {
    let scenario = wire::read_scenario(scenario).map_err(Error)?;
    let algorithms = Algorithms::parse(&options.algorithms, &scenario.kinds()).map_err(Error)?;
    let budget = options.work_limit.map_or_else(|| Budget::time(options.time_limit), Budget::work);
    let plan = planner::solve(&scenario, &Options { algorithms, seed: options.seed, ..Options::new(budget) })
        .map_err(Error)?;
    Ok(wire::write_plan(&scenario.topology, &plan))
}

/// Checks a plan from any source against its scenario, and returns its faults in words: none, if it is valid.
///
/// A route over a drained node or link counts as a fault.
///
/// # Errors
///
/// If the scenario is malformed. A malformed plan is a fault, and no error.
pub fn verify(scenario: &v1::Scenario, plan: &v1::Plan) -> Result<Vec<String>, Error> {
    let scenario = wire::read_scenario(scenario).map_err(Error)?;
    Ok(match wire::read_plan(plan, &scenario) {
        Ok(plan) => crate::verify::verify(&scenario, &plan, Drained::Forbidden).err().unwrap_or_default(),
        Err(malformed) => vec![malformed.to_string()],
    })
}
