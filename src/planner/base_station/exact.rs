//! `exact`: designs and routing together, as one mixed-integer program.

use super::board::Board;
use super::carriage::{Carriage, Shares};
use super::instance::Instance;
use super::layout::Layout;
use super::master::{Master, Stage, adopt_rounded, adopt_routed};
use super::stages;
use crate::lp::{Sense, Var};
use crate::model::{Mbps, Refusal};
use crate::planner::search::Run;
use crate::planner::{Budget, Problem, Proposal};

pub fn solve(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    Ok(stages::solve(problem, run, &mut improve)?.0)
}

/// The linear relaxation comes first. It gives a bound and a good start even if the time runs out later.
pub fn improve(instance: &Instance, stage: Stage, board: &mut Board, budget: &mut Budget) -> Option<f64> {
    let (Master { program, picks }, _) = formulate(instance, stage, board, false);
    let relaxed = program.solve(budget.time_left(), None).ok().filter(|solution| solution.proven)?;
    adopt_rounded(instance, board, &picks, &relaxed);
    let bound = Some(relaxed.objective);
    if stage.is_closed(instance, board, bound) || budget.is_spent() {
        return bound;
    }

    let (Master { program, picks }, shares) = formulate(instance, stage, board, true);
    let mut start = Vec::new();
    for (pick, shares) in picks.iter().zip(&shares).filter(|(pick, _)| pick.is_on(board)) {
        start.push((pick.var, 1.0));
        start.extend(board.layout(pick.station).into_iter().flat_map(|layout| shares_in(layout, shares)));
    }
    let Ok(solution) = program.solve(budget.time_left(), Some(&start)) else { return bound };
    let routed = picks.iter().zip(&shares).filter(|(pick, _)| solution.is_set(pick.var));
    adopt_routed(instance, board, routed, &solution);
    if solution.proven { Some(solution.objective) } else { bound }
}

/// The master, with shares for each pick that add up to it.
fn formulate<'a>(
    instance: &'a Instance,
    stage: Stage,
    board: &Board,
    whole: bool,
) -> (Master<'a>, Vec<Shares<'a>>) {
    let (mut master, mut carriage) = (Master::new(instance, stage, board, whole), Carriage::default());
    let mut all_shares = Vec::new();
    for pick in &master.picks {
        let shares = carriage.add(&mut master.program, pick.design, &pick.offer.lanes, stage.cost_weight());
        master.program.row(
            shares.iter().map(|&(_, var)| (var, 1.0)).chain([(pick.var, -1.0)]),
            Sense::Equal,
            0.0,
        );
        all_shares.push(shares);
    }
    carriage.limit(&mut master.program, &|resource| instance.limit(resource));
    (master, all_shares)
}

fn shares_in<'a>(layout: &'a Layout, shares: &'a Shares) -> impl Iterator<Item = (Var, f64)> + 'a {
    layout.flows.iter().filter_map(|(used, rate)| {
        let &(_, var) = shares.iter().find(|(lane, _)| lane.path == used.path)?;
        Some((
            var,
            if layout.design.rate == Mbps::ZERO { 1.0 } else { rate.get() / layout.design.rate.get() },
        ))
    })
}
