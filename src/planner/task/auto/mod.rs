//! `auto`: most admitted, then least worst delay, then least total delay, with bounds over all paths.
//!
//! Each step sets a goal: a cap on delay, and how many tasks may be left out. [`repair`] tries to meet it, and
//! [`relax`] to prove that nothing can. [`search`] bisects on goals, in rounds of growing effort.

mod catalog;
mod certificate;
mod exhaust;
mod instance;
mod menu;
mod pick;
mod polish;
mod pricing;
mod proofs;
mod relax;
mod repair;
mod search;
mod share;
mod state;
#[cfg(test)]
mod tests;
mod walk;

use instance::Instance;
use search::{Effort, Search};

use super::greedy;
use crate::model::{Bounds, Protection};
use crate::planner::search::{Cancel, Ranks, Run};
use crate::planner::{Problem, Proposal};

/// Shares of the budget that is left. The rest of the first two is for the total delay and the spare capacity.
const FIRST_TWO_CRITERIA: f64 = 0.92;
const FIRST_TWO_WHEN_SHARING: f64 = 0.8;
const ADMISSION: f64 = 0.65;
/// After this much of the budget, one more admission would leave no time to bring its delay down.
const LAST_ADMISSION: f64 = 0.75;
/// Setting the search up and taking it down cannot be interrupted, and takes about this much work for each task.
const OVERHEAD_PER_TASK: u64 = 1;

const FIRST_ROUND: Effort = Effort { level: 1, proves: false, from_fractions: false };

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    let ranks = Ranks::new(problem.demands);
    let (first, ledger) = greedy::plan(problem, &ranks);
    let overhead = OVERHEAD_PER_TASK * first.len() as u64;
    if first.is_empty() || run.budget.work_left() <= 2 * overhead {
        let bounds = Bounds { admitted: Some(first.len()), ..Bounds::default() };
        return Proposal { routes: first, bounds, ..Proposal::default() };
    }
    let instance = Instance::new(problem, ranks, &first);
    let mut search = Search::new(&instance, &first, ledger);
    search.report(run);
    run.phase(1.0 - overhead as f64 / run.budget.work_left().max(overhead) as f64, |run| {
        if instance.tasks().any(|task| instance.protection(task) == Protection::Shared) {
            run.phase(FIRST_TWO_WHEN_SHARING, |run| close_the_gaps(&instance, &mut search, run));
            run.phase(0.4, |run| search.polish(run));
            search.share(run);
        } else {
            run.phase(FIRST_TWO_CRITERIA, |run| close_the_gaps(&instance, &mut search, run));
            search.polish(run);
        }
    });
    Proposal { bounds: search.standing().bounds, routes: search.best, ..Proposal::default() }
}

/// The first round is enough for most batches. Later ones run on two threads, which compare notes after each.
fn close_the_gaps(instance: &Instance, search: &mut Search, run: &mut Run) {
    round(search, FIRST_ROUND, true, run);
    let (mut twin, mut level) = (None, 1_usize);
    let overhead = OVERHEAD_PER_TASK * instance.tasks().len() as u64;
    while instance.may_overbook && !search.is_proven() && run.budget.work_left() > 2 * overhead {
        let (may_admit, proven) = (run.budget.fraction_spent() < LAST_ADMISSION, Cancel::default());
        if !may_admit && search.is_fastest() {
            break;
        }
        level = level.saturating_mul(2);
        let twin = twin.get_or_insert_with(|| search.twin());
        let race = |search: &mut Search, proves: bool, run: &mut Run| {
            run.budget = run.budget.clone().until(proven.clone());
            round(search, Effort { level, proves, from_fractions: true }, may_admit, run);
            if search.is_proven() && !run.budget.is_repeatable() {
                proven.cancel();
            }
        };
        run.both(1.0, |run| race(search, true, run), |run| race(twin, false, run));
        search.learn_from(twin, run);
        twin.learn_from(search, run);
        run.budget.spend(level as u64);
    }
}

fn round(search: &mut Search, effort: Effort, may_admit: bool, run: &mut Run) {
    if may_admit {
        run.phase(ADMISSION, |run| search.admit_more(effort, run));
    }
    search.lower_worst(effort, run);
    if !search.is_proven() {
        search.exhaust(effort.level, run);
    }
}
