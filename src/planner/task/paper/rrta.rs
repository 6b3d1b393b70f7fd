//! Randomised rounding: solve the linear relaxation, and draw each task's route by its fractions.

use std::sync::Arc;

use rand::seq::IndexedRandom;

use super::PATHS;
use super::candidates::{self, Candidates};
use super::capacities::Capacities;
use super::solver::SOLVERS;
use crate::ledger::Ledger;
use crate::lp::{Program, Row, Sense, Solution, Var};
use crate::model::{Refusal, Route, Routes};
use crate::planner::notes::refuse_any;
use crate::planner::search::{Budget, Ranks, Run};
use crate::planner::{Problem, Proposal};

/// A fraction below this is the solver's rendering of zero.
const LEAST_FRACTION: f64 = 1e-3;
/// The weight of the mean delay beside the worst. Without it an interior-point method would spread each task
/// over every route that is fast enough on average, where the paper's simplex method ends on a vertex.
const TIE_BREAK: f64 = 0.01;
/// A task enters the program with this many routes, and gains at most as many in each round.
const ROUTES_PER_ROUND: usize = 3;

pub fn solve(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    refuse_any(
        problem,
        |demand| demand.is_protected(),
        "is protected, and rrta finds no backups; use ssta or auto",
    )?;
    Ok(primaries(problem, "rrta", run)?.0)
}

/// One route for each task whose draw fits, and a ledger that holds them.
pub fn primaries(problem: &Problem, algorithm: &str, run: &mut Run) -> Result<(Proposal, Ledger), Refusal> {
    candidates::pairs(problem, algorithm)?;
    let (ranks, candidates) =
        (Ranks::new(problem.demands), Candidates::new(problem, PATHS, &run.budget.part(0.5)));
    let mut relaxation = Relaxation::new(problem.ledger, &candidates.routes, &ranks);
    let (fractions, is_optimal) = relaxation.solve(&run.budget.part(0.95));
    let (mut ledger, mut routes) = (problem.ledger.clone(), vec![None; problem.demands.len()]);
    for task in ranks.order() {
        let local = fractions[task].iter().find(|(route, _)| route.path().hops().is_empty());
        let drawn = local.or_else(|| fractions[task].choose_weighted(&mut run.random, |share| share.1).ok());
        routes[task] =
            drawn.map(|(route, _)| Routes::single(route.clone())).filter(|routes| ledger.try_reserve(routes));
    }
    let note = (!is_optimal).then(|| {
        "the linear program was not solved to the end; the best fractions so far were rounded".into()
    });
    Ok((Proposal { routes, notes: note.into_iter().collect(), ..Proposal::default() }, ledger))
}

/// For each task, the routes that have a positive fraction of it.
type Fractions = Vec<Vec<(Arc<Route>, f64)>>;

/// The paper's linear program. Routes enter it when their reduced cost is negative, which gives the same optimum sooner.
struct Relaxation<'a> {
    ledger: &'a Ledger,
    routes: &'a [Vec<Arc<Route>>],
    program: Program,
    capacities: Capacities<'a>,
    tasks: Vec<TaskRows>,
    /// Delays are measured in this many ms.
    unit: f64,
}

struct TaskRows {
    whole: Row,
    delay: Row,
    /// For each candidate route, its variable if it has entered.
    vars: Vec<Option<Var>>,
}

impl<'a> Relaxation<'a> {
    fn new(ledger: &'a Ledger, routes: &'a [Vec<Arc<Route>>], ranks: &Ranks) -> Self {
        let mut program = Program::default();
        let worst = program.real(1.0, f64::INFINITY);
        let rows = |(task, routes): (usize, &Vec<_>)| {
            // Leaving a task out costs more than any delay, so that the program always has a solution.
            let left_out = program.real(10.0 * (ranks.count() - ranks.of(task)) as f64, f64::INFINITY);
            let whole = program.row([(left_out, 1.0)], Sense::Equal, 1.0);
            TaskRows {
                whole,
                delay: program.row([(worst, -1.0)], Sense::AtMost, 0.0),
                vars: vec![None; routes.len()],
            }
        };
        let tasks = routes.iter().enumerate().map(rows).collect();
        let unit = routes.iter().flatten().map(|route| route.delay.get()).fold(1e-9, f64::max);
        let mut relaxation =
            Self { ledger, routes, program, capacities: Capacities::new(ledger), tasks, unit };
        for (task, routes) in routes.iter().enumerate() {
            (0..routes.len().min(ROUTES_PER_ROUND)).for_each(|index| relaxation.enter(task, index));
        }
        relaxation
    }

    /// Says also whether the fractions are optimal. With no time at all, each task has its fastest route.
    fn solve(&mut self, budget: &Budget) -> (Fractions, bool) {
        let fastest =
            |routes: &Vec<Arc<Route>>| routes.iter().take(1).map(|route| (route.clone(), 1.0)).collect();
        let mut fractions = self.routes.iter().map(fastest).collect();
        loop {
            let program = self.program.clone();
            let Ok(solution) = SOLVERS.run(budget, move |limit| program.solve_with_duals(limit)) else {
                return (fractions, false);
            };
            fractions = (0..self.tasks.len()).map(|task| self.fractions(task, &solution)).collect();
            let entering: Vec<_> =
                (0..self.tasks.len()).flat_map(|task| self.entering(task, &solution)).collect();
            if entering.is_empty() {
                return (fractions, true);
            }
            entering.into_iter().for_each(|(task, index)| self.enter(task, index));
        }
    }

    fn fractions(&self, task: usize, solution: &Solution) -> Vec<(Arc<Route>, f64)> {
        let entered = self.routes[task].iter().zip(&self.tasks[task].vars);
        let shares = entered.filter_map(|(route, var)| Some((route.clone(), solution.value((*var)?))));
        shares.filter(|share| share.1 > LEAST_FRACTION).collect()
    }

    fn entering(&self, task: usize, solution: &Solution) -> Vec<(usize, usize)> {
        let TaskRows { whole, delay, vars } = &self.tasks[task];
        let reduced_cost = |route: &Route| {
            let mut cost = self.cost(route)
                - solution.dual(*whole)
                - solution.dual(*delay) * route.delay.get() / self.unit;
            Capacities::for_each_fraction(self.ledger, route, |resource, fraction| {
                cost -= self.capacities.rows.get(&resource).map_or(0.0, |&row| solution.dual(row) * fraction);
            });
            cost
        };
        let outside = (0..vars.len()).filter(|&index| vars[index].is_none());
        let mut gains: Vec<_> =
            outside.map(|index| (reduced_cost(&self.routes[task][index]), index)).collect();
        gains.retain(|gain| gain.0 < -1e-7);
        gains.sort_by(|a, b| a.0.total_cmp(&b.0));
        gains.into_iter().take(ROUTES_PER_ROUND).map(|(_, index)| (task, index)).collect()
    }

    fn enter(&mut self, task: usize, index: usize) {
        let route = &self.routes[task][index];
        let var = self.program.real(self.cost(route), f64::INFINITY);
        self.program.add(self.tasks[task].whole, var, 1.0);
        self.program.add(self.tasks[task].delay, var, route.delay.get() / self.unit);
        self.capacities.charge(&mut self.program, var, route);
        self.tasks[task].vars[index] = Some(var);
    }

    fn cost(&self, route: &Route) -> f64 {
        TIE_BREAK * route.delay.get() / self.unit / self.tasks.len() as f64
    }
}
