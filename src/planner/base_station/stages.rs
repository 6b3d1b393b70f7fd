//! Takes an exact method through its objectives in order, over candidate paths: admission for each priority,
//! and then cost.

use super::board::Board;
use super::design::Menu;
use super::greedy;
use super::instance::Instance;
use super::master::Stage;
use super::survey::list_paths;
use super::tariff::contention;
use crate::model::{Bounds, Refusal};
use crate::planner::notes::{too_large, unproven};
use crate::planner::search::Run;
use crate::planner::{Budget, Problem, Proposal};

/// The most that a program may hold.
pub const MOST_DESIGNS: usize = 50_000;
/// Candidate paths for each RU and CU: many in a small batch, so that they are often all that there are.
const FEWEST_PATHS: usize = 4;
const MOST_PATHS: usize = 64;
const PATHS_IN_ALL: usize = 800;

/// Improves a plan at one stage, and returns the lower bound that it proved on the stage's objective.
pub type Method<'a> = &'a mut dyn FnMut(&Instance, Stage, &mut Board, &mut Budget) -> Option<f64>;

pub struct Proof {
    pub bounds: Bounds,
    /// A bound on the cost of admitting as many of each priority.
    pub least_cost: Option<f64>,
    pub cost: f64,
    /// The plan is optimal over the candidates.
    pub is_complete: bool,
}

/// Runs a method from the greedy plan.
pub fn solve(problem: &Problem, run: &mut Run, method: Method) -> Result<(Proposal, Proof), Refusal> {
    let mut instance = Instance::new(problem, Menu::Any);
    let count = instance.designs().count();
    if count > MOST_DESIGNS {
        return Err(too_large("an exact method", MOST_DESIGNS, "designs", count));
    }
    let (prices, mut board) = (contention(&instance), Board::empty(&instance));
    greedy::first_plan(&mut instance, &mut board, &prices, &mut run.budget);
    let proof = improve(&mut instance, &mut board, run, method);
    Ok((proposal(&instance, &board, proof.bounds, proof.is_complete), proof))
}

pub fn proposal(instance: &Instance, board: &Board, bounds: Bounds, is_proven: bool) -> Proposal {
    let notes = Vec::from_iter((!is_proven).then(|| unproven("the best plan")));
    Proposal { routes: board.routes(instance), bounds, notes, ..Proposal::default() }
}

pub fn improve(instance: &mut Instance, board: &mut Board, run: &mut Run, method: Method) -> Proof {
    let over_candidates = !(list_candidates(instance, board, run) && instance.is_whole);
    let (instance, has_one_rank) = (&*instance, instance.ranks.count() == 1);
    let (mut most_admitted, mut is_complete, mut next_rank) = (instance.placeable().count(), true, 0);
    let first_short = |board: &Board, from| {
        board
            .waiting(instance)
            .into_iter()
            .map(|station| instance.ranks.of(station))
            .filter(|&rank| rank >= from)
            .min()
    };
    while let Some(rank) = first_short(board, next_rank).filter(|_| !run.budget.is_spent()) {
        run.report(board.standing(Bounds::default()));
        let bound = run.phase(0.6, |run| method(instance, Stage::Admit(rank), board, &mut run.budget));
        is_complete &= Stage::Admit(rank).is_closed(instance, board, bound);
        if let Some(bound) = bound.filter(|_| has_one_rank) {
            most_admitted = (1e-4 - bound) as usize;
        }
        next_rank = rank + 1;
    }

    run.report(board.standing(Bounds::default()));
    let before = board.shortfall(instance);
    let bound =
        if run.budget.is_spent() { None } else { method(instance, Stage::Cost, board, &mut run.budget) };
    let least_cost =
        bound.filter(|_| before == board.shortfall(instance)).map(|bound| bound.min(board.cost()));
    is_complete &= Stage::Cost.is_closed(instance, board, least_cost);
    // A plan that admitted as many, but of lower priorities, could cost less.
    let objective = least_cost.filter(|_| has_one_rank || board.waiting(instance).is_empty());
    let bounds = Bounds { admitted: Some(most_admitted.max(board.admitted())), objective, over_candidates };
    Proof { bounds, least_cost, cost: board.cost(), is_complete }
}

/// Returns whether the candidates are all the paths that there are.
fn list_candidates(instance: &mut Instance, board: &Board, run: &mut Run) -> bool {
    for station in 0..instance.len() {
        board.layout(station).inspect(|layout| instance.learn(station, layout));
    }
    let count =
        (PATHS_IN_ALL / instance.offers.iter().flatten().count().max(1)).clamp(FEWEST_PATHS, MOST_PATHS);
    let is_every_path = run.phase(0.25, |run| list_paths(instance, count, &mut run.budget));
    instance.drop_late_designs();
    is_every_path
}
