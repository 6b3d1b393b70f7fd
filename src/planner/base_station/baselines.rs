//! `d-ran` and `c-ran`: every station on one design, with its routing and its CU still optimised.

use rand::RngExt;

use super::auto::Search;
use super::board::Board;
use super::design::Menu;
use super::instance::Instance;
use super::{exact, stages};
use crate::model::{Bounds, Policy, Refusal, Split};
use crate::planner::search::{Run, Standing};
use crate::planner::{Aim, Problem, Proposal};

/// Every function and every service at the radio.
pub fn d_ran(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    let split =
        split_for(problem.cx.policy, "d-ran", |split| split.full_stack.then_some(split.cu_cpu_per_mbps));
    let missing =
        || Refusal::invalid("policy.splits", "d-ran needs a full_stack split; add one, or use auto");
    Ok(solve(problem, Menu::Only { split: split.ok_or_else(missing)?, services_at_ru: true }, run))
}

/// Every function and every service at the CU.
pub fn c_ran(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    let split =
        split_for(problem.cx.policy, "c-ran", |split| (!split.full_stack).then_some(split.ru_cpu_per_mbps));
    let missing = || {
        Refusal::invalid("policy.splits", "c-ran needs a split that is not full_stack; add one, or use auto")
    };
    Ok(solve(problem, Menu::Only { split: split.ok_or_else(missing)?, services_at_ru: false }, run))
}

/// Of the splits that have a `distance` from the ideal, the one called `name`, or else the nearest.
fn split_for(policy: &Policy, name: &str, distance: impl Fn(&Split) -> Option<f64>) -> Option<usize> {
    let rated = policy.splits.iter().enumerate().filter_map(|(index, split)| {
        Some((index, distance(split).map(|distance| if &*split.name == name { -1.0 } else { distance })?))
    });
    rated.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(index, _)| index)
}

/// `auto`'s search often proves the routing optimal at once. Where it does not, the exact program takes over.
fn solve(problem: &Problem, menu: Menu, run: &mut Run) -> Proposal {
    let instance = Instance::new(&Problem { aim: Aim::Objective, ..*problem }, menu);
    let (empty, is_small) = (Board::empty(&instance), instance.designs().count() <= stages::MOST_DESIGNS);
    let seed = run.random.random();
    // What is proved of one design says nothing of the best plan, so no bound goes out.
    let quiet = |standing| run.report(Standing { bounds: Bounds::default(), ..standing });
    let mut inner = Run::new(run.budget.part(1.0), seed, &quiet);
    let mut search = Search::new(instance, empty, &mut inner);
    inner.phase(if is_small { 0.3 } else { 1.0 }, |run| search.improve(Aim::Objective, run));
    let is_proven = search.is_proven()
        || (is_small
            && stages::improve(&mut search.instance, &mut search.board, &mut inner, &mut exact::improve)
                .is_complete);
    stages::proposal(&search.instance, &search.board, Bounds::default(), is_proven)
}
