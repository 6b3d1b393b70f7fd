//! Tasks: a host and a path for each, with the least worst delay.

mod auto;
mod greedy;
mod measures;
mod paper;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use super::search::Run;
use super::{AUTO, Context, Fit, Planner, Prior, Problem, Proposal, Served, single};
use crate::ledger::Ledger;
use crate::model::{Delay, Demand, Reason, Refusal, Route, Routes};

/// For each task, its routes if it is admitted.
type Assignment = Vec<Option<Routes>>;

pub struct Tasks;

impl Planner for Tasks {
    fn algorithms(&self) -> &'static [&'static str] {
        &[AUTO, "exact", "rrta", "ssta", "ctc-all", "random"]
    }

    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
        single::place(cx, ledger, demand, prior, single::NO_PENALTY)
    }

    fn solve(&self, problem: &Problem, algorithm: &str, run: &mut Run) -> Result<Proposal, Refusal> {
        match algorithm {
            "exact" => paper::exact::solve(problem, run),
            "rrta" => paper::rrta::solve(problem, run),
            "ssta" => paper::ssta::solve(problem, run),
            "ctc-all" => Ok(paper::ctc_all::solve(problem, run)),
            "random" => Ok(paper::random::solve(problem, run)),
            _ => Ok(auto::solve(problem, run)),
        }
    }

    fn remeasure(&self, cx: &Context, demand: &Demand, route: &Route) -> Option<Delay> {
        single::remeasure(cx.topology, demand, route)
    }

    fn objective(&self, _cx: &Context, _ledger: &Ledger, served: &[Served]) -> f64 {
        served.iter().map(|served| slowest(&served.routes)).max().unwrap_or_default().get()
    }

    fn details(&self, cx: &Context, served: &[Served], _offered: usize) -> BTreeMap<String, f64> {
        measures::of(cx, served)
    }
}

/// The delay of a task's slower route.
fn slowest(routes: &Routes) -> Delay {
    routes.iter().map(|route| route.delay).max().unwrap_or_default()
}

/// The delay of a plan's slowest route.
fn worst_delay(plan: &[Option<Routes>]) -> Delay {
    plan.iter().flatten().map(slowest).max().unwrap_or_default()
}
