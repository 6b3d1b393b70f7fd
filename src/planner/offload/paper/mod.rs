//! The two methods of Tajallifar et al., "QoS-Aware Joint Power Allocation and Task Offloading in a
//! MEC/NFV-enabled C-RAN Network". Numbers of equations and algorithms are the paper's.

mod conic;
mod dpato;
mod hosting;
mod jpato;
mod power;

pub use dpato::dpato;
pub use jpato::jpato;

use super::fleet::Fleet;
use super::group::{Group, Layout};
use crate::model::Refusal;
use crate::planner::notes::too_large;
use crate::planner::search::{Ranks, Run};
use crate::planner::{Aim, Budget, Problem, Proposal};

/// The conic programs are dense in the devices.
const MOST_DEVICES: usize = 200;
/// A loop ends when a round gains less than this share, or after so many rounds.
const TOLERANCE: f64 = 1e-3;
const MOST_ROUNDS: usize = 30;
/// A device is late if it is past its deadline by more than this many ms for each ms of that.
const PUNCTUAL: f64 = 1e-12;

/// Runs `method`, which returns a layout that is on time even if the budget runs out.
pub fn solve(
    problem: &Problem,
    name: &str,
    run: &mut Run,
    method: impl FnOnce(&Group, &mut Run) -> Layout,
) -> Result<Proposal, Refusal> {
    let count = problem.demands.len();
    if count > MOST_DEVICES {
        return Err(too_large(name, MOST_DEVICES, "offloads", count));
    } else if Ranks::new(problem.demands).count() > 1 {
        return Err(Refusal::invalid(
            "demands",
            format!("{name} knows no priorities; give all offloads one, or use auto"),
        ));
    }
    let mut ledger = problem.ledger.clone();
    let mut fleet = Fleet::new(problem.cx, &mut ledger, problem.demands.iter().map(|demand| &**demand));
    let all: Vec<usize> = fleet.own().collect();
    if let Some((group, _)) = Group::new(&mut fleet, &all, Aim::Objective, None, &mut Budget::work(u64::MAX))
    {
        let changes = group.routes(problem.cx.topology, &method(&group, run));
        // The method does not see what it does to devices that already run. Those come first.
        if !fleet.apply(changes.clone()) {
            for change in changes {
                fleet.apply(vec![change]);
            }
        }
    }
    let cut_short = run
        .budget
        .is_spent()
        .then(|| format!("{name} was stopped at its limit, and finished without its convex steps"));
    let routes = all.into_iter().map(|index| fleet.routes(index)).collect();
    Ok(Proposal {
        routes,
        retuned: fleet.retuned(),
        notes: cut_short.into_iter().collect(),
        ..Proposal::default()
    })
}

/// Repeats `round`, which returns the value to be lowered, until it settles.
fn converge(run: &mut Run, mut round: impl FnMut(&mut Run) -> f64) {
    let mut last = f64::MAX;
    for _ in 0..MOST_ROUNDS {
        let value = round(run);
        if value <= 0.0 || last - value <= TOLERANCE * last || run.budget.is_spent() {
            break;
        }
        last = value;
    }
}

/// The devices to turn out, given each one's elastic variable: the latest, or with no time left a few of them.
fn rejected(group: &Group, elastic: &[f64], run: &Run) -> Vec<usize> {
    let is_late = |&k: &usize| elastic[k] > PUNCTUAL * group.members[k].device.demand.deadline().get();
    let mut late: Vec<usize> = (0..elastic.len()).filter(is_late).collect();
    late.sort_by(|&a, &b| elastic[b].total_cmp(&elastic[a]));
    late.truncate(if run.budget.is_spent() { late.len().div_ceil(8) } else { 1 });
    late
}
