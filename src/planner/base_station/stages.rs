//! Takes an exact method through its objectives in order, over candidate paths: admission for each priority,
//! and then cost.

use super::board::Board;
use super::design::Menu;
use super::greedy;
use super::instance::Instance;
use super::layout::Lane;
use super::master::Stage;
use super::tariff::contention;
use crate::model::{Bounds, Edge, Refusal, RefusalKind};
use crate::planner::search::Run;
use crate::planner::{Budget, Problem, Proposal};
use crate::routing::{Ranked, Stay};

/// Pairs of a design and a path that a program may hold.
const MOST_COLUMNS: usize = 250_000;
/// Candidate paths for each RU and CU: many in a small batch, so that they are often all that there are.
const PATHS: std::ops::RangeInclusive<usize> = 4..=64;
const PATHS_IN_ALL: usize = 800;
pub const UNPROVEN: &str = "stopped before it proved this plan optimal";

/// Improves a plan at one stage, and returns the lower bound that it proved on the stage's objective.
pub type Method<'a> = &'a mut dyn FnMut(&Instance, Stage, &mut Board, &mut Budget) -> Option<f64>;

/// Runs a method from the greedy plan. Also returns its bound on the cost, given what each priority admits.
pub fn solve(
    problem: &Problem,
    name: &str,
    run: &mut Run,
    method: Method,
) -> Result<(Proposal, Option<f64>), Refusal> {
    let mut instance = Instance::new(problem, Menu::Any);
    if !is_small_enough(&instance) {
        let message = format!(
            "{name} holds at most {MOST_COLUMNS} pairs of a design and a path; use auto for this many stations"
        );
        return Err(Refusal::new(RefusalKind::OverLimit, "algorithms", message));
    }
    let prices = contention(&instance);
    let board = greedy::plan(&mut instance, &prices, &mut run.budget);
    Ok(solve_from(instance, board, run, method))
}

pub fn is_small_enough(instance: &Instance) -> bool {
    instance.designs().count() * PATHS.start() <= MOST_COLUMNS
}

pub fn solve_from(
    mut instance: Instance,
    mut board: Board,
    run: &mut Run,
    method: Method,
) -> (Proposal, Option<f64>) {
    let is_every_path = run.phase(0.25, |run| list_paths(&mut instance, &board, &mut run.budget));
    instance.drop_late_designs();
    let (instance, mut is_proven) = (&instance, true);
    let mut bounds =
        Bounds { admitted: None, objective: None, over_candidates: !(is_every_path && instance.is_whole) };
    let mut most_admitted = instance.placeable().count();
    let mut next_rank = 0;
    while let Some(rank) =
        board.waiting(instance).iter().map(|&s| instance.ranks.of(s)).filter(|&r| r >= next_rank).min()
    {
        if run.budget.is_spent() {
            is_proven = false;
            break;
        }
        run.report(board.standing(bounds));
        let bound = run.phase(0.6, |run| method(instance, Stage::Admit(rank), &mut board, &mut run.budget));
        is_proven &= Stage::Admit(rank).is_closed(instance, &board, bound);
        if let Some(bound) = bound.filter(|_| instance.ranks.count() == 1) {
            most_admitted = (1e-4 - bound) as usize;
        }
        next_rank = rank + 1;
    }
    run.report(board.standing(bounds));
    let before = board.shortfall(instance);
    let least_cost = (!run.budget.is_spent())
        .then(|| method(instance, Stage::Cost, &mut board, &mut run.budget))
        .flatten();
    let least_cost =
        least_cost.filter(|_| before == board.shortfall(instance)).map(|bound| bound.min(board.cost()));
    is_proven &= Stage::Cost.is_closed(instance, &board, least_cost);
    bounds.admitted = Some(most_admitted.max(board.admitted()));
    // A plan that admitted as many, but of lower priorities, could cost less.
    bounds.objective =
        least_cost.filter(|_| instance.ranks.count() == 1 || board.waiting(instance).is_empty());
    let notes = Vec::from_iter((!is_proven).then(|| UNPROVEN.to_owned()));
    (Proposal { routes: board.routes(instance), bounds, notes, ..Proposal::default() }, least_cost)
}

/// Adds each offer's fastest paths to its lanes. Returns whether those are all that there are.
fn list_paths(instance: &mut Instance, board: &Board, budget: &mut Budget) -> bool {
    for station in 0..instance.len() {
        board.layout(station).inspect(|layout| instance.learn(station, layout));
    }
    let (topology, offers) = (instance.topology, instance.offers.iter().flatten().count());
    let count = (PATHS_IN_ALL / offers.max(1)).clamp(*PATHS.start(), *PATHS.end());
    let allow = |edge: &Edge| instance.limits[edge.link.index()] >= instance.least_room;
    let mut is_every_path = true;
    for offer in instance.offers.iter_mut().flatten() {
        let (cu, mut counted) = (offer.cu, 0);
        if budget.is_spent() {
            return false;
        }
        let mut paths =
            Ranked::new(topology, offer.ru, offer.horizon(), allow, |node| (node == cu).then(Stay::default));
        let mut listed = 0;
        while let Some(reach) = paths.next() {
            if offer.lanes.iter().all(|lane| lane.path != reach.path) {
                offer.lanes.push(Lane::new(topology, reach.path));
            }
            listed += 1;
            let work = paths.work() - std::mem::replace(&mut counted, paths.work());
            if !budget.spend(work as u64 / 10) || listed == count {
                is_every_path = false;
                break;
            }
        }
    }
    is_every_path
}
