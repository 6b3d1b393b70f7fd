//! `benders`: the decomposition of Garcia-Saavedra et al. A master chooses the designs, a linear program
//! routes them, and that program's duals come back to the master as cuts.

use rustc_hash::FxHashMap;

use super::board::Board;
use super::carriage::{Carriage, Shares};
use super::instance::Instance;
use super::master::{Master, Pick, Stage, TOLERANCE, adopt_rounded, adopt_routed};
use super::stages;
use crate::ledger::Resource;
use crate::lp::{Program, Row, Sense, Solution, Unsolved};
use crate::model::{LinkId, Mbps, Refusal};
use crate::planner::search::Run;
use crate::planner::{Budget, Problem, Proposal};

/// Rounds with a fractional master, before its picks are made whole.
const MOST_RELAXED_ROUNDS: usize = 50;
/// Picks and duals below this are a solver's noise.
const NOISE: f64 = 1e-9;

pub fn solve(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    let mut benders = Benders::default();
    let method = &mut |instance: &Instance, stage, board: &mut Board, budget: &mut Budget| {
        benders.improve(instance, stage, board, budget)
    };
    let (mut proposal, proof) = stages::solve(problem, run, method)?;
    let count = |bounds_cost| benders.cuts.iter().filter(|cut| cut.bounds_cost == bounds_cost).count() as f64;
    let details = [
        ("iterations", benders.iterations as f64),
        ("optimality_cuts", count(true)),
        ("feasibility_cuts", count(false)),
        ("lower_bound", proof.least_cost.unwrap_or(0.0)),
        ("upper_bound", proof.cost),
    ];
    proposal.details.extend(details.map(|(name, value)| (name.to_owned(), value)));
    Ok(proposal)
}

/// `Σ weight · pick − allowance` is at most the routing cost (an optimality cut), or at most zero (a feasibility cut).
struct Cut {
    weights: Vec<f64>,
    allowance: f64,
    bounds_cost: bool,
}

impl Cut {
    /// The routing program's dual function at these link prices. The dual of each design's own row is the most
    /// that its paths allow, so the cut holds for every choice of designs however rough the prices are.
    fn new(instance: &Instance, picks: &[Pick], prices: &FxHashMap<LinkId, f64>, bounds_cost: bool) -> Self {
        let weight = |Pick { offer, design, .. }: &Pick| {
            let on_lanes = offer.lanes.iter().filter(|lane| design.may_take(lane)).map(|lane| {
                let toll: f64 = lane.path.links().filter_map(|link| prices.get(&link)).sum();
                f64::from(bounds_cost) * design.cost_along(lane) + design.rate.get() * toll
            });
            on_lanes.fold(f64::INFINITY, f64::min)
        };
        let rent = |(&link, price): (&LinkId, &f64)| {
            price * Mbps::from_raw(instance.limit(Resource::Link(link))).get()
        };
        Self {
            weights: picks.iter().map(weight).collect(),
            allowance: prices.iter().map(rent).sum(),
            bounds_cost,
        }
    }

    fn at(&self, values: &[f64]) -> f64 {
        self.weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f64>() - self.allowance
    }
}

#[derive(Default)]
struct Benders {
    cuts: Vec<Cut>,
    iterations: usize,
}

impl Benders {
    /// As the paper suggests, the first cuts come cheaply from the master's linear relaxation.
    fn improve(
        &mut self,
        instance: &Instance,
        stage: Stage,
        board: &mut Board,
        budget: &mut Budget,
    ) -> Option<f64> {
        let mut bound = None;
        for (whole, share, rounds) in [(false, 0.7, MOST_RELAXED_ROUNDS), (true, 1.0, usize::MAX)] {
            let mut part = budget.part(share);
            for _ in 0..rounds {
                let is_over = stage.is_closed(instance, board, bound) || !part.spend(1000) || part.is_spent();
                if is_over || self.iterate(instance, stage, board, whole, &mut bound, &part).is_none() {
                    break;
                }
            }
            budget.absorb(&part);
        }
        bound
    }

    /// Solves the master and routes its answer. Returns `None` unless that gave a cut that the answer breaks.
    fn iterate(
        &mut self,
        instance: &Instance,
        stage: Stage,
        board: &mut Board,
        whole: bool,
        bound: &mut Option<f64>,
        budget: &Budget,
    ) -> Option<()> {
        self.iterations += 1;
        let Master { mut program, picks } = Master::new(instance, stage, board, whole);
        let routing_cost = program.real(stage.cost_weight(), f64::INFINITY);
        for cut in &self.cuts {
            let terms = picks.iter().zip(&cut.weights).filter(|(_, weight)| **weight > 0.0);
            let terms = terms.map(|(pick, &weight)| (pick.var, weight));
            program.row(
                terms.chain(cut.bounds_cost.then_some((routing_cost, -1.0))),
                Sense::AtMost,
                cut.allowance,
            );
        }
        let present: Vec<_> = picks.iter().map(|pick| f64::from(pick.is_on(board))).collect();
        let mut start: Vec<_> = picks.iter().map(|pick| pick.var).zip(present.iter().copied()).collect();
        start.push((routing_cost, self.cuts.iter().map(|cut| cut.at(&present)).fold(0.0, f64::max)));
        // Some time is kept back for routing whatever the master has found by then.
        let solution = program.solve(budget.part(0.8).time_left(), whole.then_some(&start)).ok()?;
        if solution.proven {
            *bound = Some(bound.map_or(solution.objective, |bound| bound.max(solution.objective)));
        }
        if !whole {
            adopt_rounded(instance, board, &picks, &solution);
        }

        let value =
            |pick: &Pick| if whole { solution.value(pick.var).round() } else { solution.value(pick.var) };
        let values: Vec<_> = picks.iter().map(value).collect();
        let subproblem = Subproblem::new(instance, &picks, &values, stage.cost_weight());
        let (cut, estimate) = match subproblem.program.solve(budget.time_left(), None) {
            Ok(routed) => {
                if whole {
                    adopt_routed(
                        instance,
                        board,
                        subproblem.shares.iter().map(|(pick, shares)| (*pick, shares)),
                        &routed,
                    );
                }
                let cut =
                    (stage == Stage::Cost).then(|| subproblem.optimality_cut(&values, &routed, budget))??;
                (cut, solution.value(routing_cost) + 0.1 * TOLERANCE * solution.objective)
            }
            Err(Unsolved::Infeasible) => {
                (Subproblem::new(instance, &picks, &values, 0.0).feasibility_cut(budget)?, NOISE)
            }
            Err(Unsolved::GaveUp(_)) => return None,
        };
        (cut.at(&values) > estimate).then(|| self.cuts.push(cut))
    }
}

/// The routing of the master's answer.
struct Subproblem<'a> {
    instance: &'a Instance<'a>,
    picks: &'a [Pick<'a>],
    program: Program,
    shares: Vec<(&'a Pick<'a>, Shares<'a>)>,
    links: Vec<(LinkId, Row)>,
}

impl<'a> Subproblem<'a> {
    fn new(instance: &'a Instance, picks: &'a [Pick], values: &[f64], cost_weight: f64) -> Self {
        let (mut program, mut carriage, mut shares) = (Program::default(), Carriage::default(), Vec::new());
        for (pick, &value) in picks.iter().zip(values).filter(|&(_, &value)| value > NOISE) {
            let of_pick =
                carriage.add_in_all(&mut program, pick.design, &pick.offer.lanes, cost_weight, value);
            shares.push((pick, of_pick));
        }
        let links = carriage.limit(&mut program, &|resource| instance.limit(resource));
        Self { instance, picks, program, shares, links }
    }

    fn optimality_cut(&self, values: &[f64], routed: &Solution, budget: &Budget) -> Option<Cut> {
        // Where no link binds, the duals are all zero and need no solving for.
        let uncongested = Cut::new(self.instance, self.picks, &FxHashMap::default(), true);
        if uncongested.at(values) >= routed.objective * (1.0 - NOISE) {
            return Some(uncongested);
        }
        self.cut(budget, true)
    }

    /// A slack column on each link makes the program feasible. The duals of the least total slack are a ray
    /// of the original's dual.
    fn feasibility_cut(mut self, budget: &Budget) -> Option<Cut> {
        for &(_, row) in &self.links {
            let slack = self.program.real(1.0, f64::INFINITY);
            self.program.add(row, slack, -1.0);
        }
        self.cut(budget, false)
    }

    fn cut(&self, budget: &Budget, bounds_cost: bool) -> Option<Cut> {
        let solution = self.program.solve_with_duals(budget.time_left()).ok()?;
        let prices = self.links.iter().map(|&(link, row)| (link, -solution.dual(row)));
        let floor = 1e-7 * prices.clone().map(|(_, price)| price).fold(0.0, f64::max);
        let prices = prices.filter(|&(_, price)| price > floor).collect();
        Some(Cut::new(self.instance, self.picks, &prices, bounds_cost))
    }
}
