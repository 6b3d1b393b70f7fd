//! The integer program over designs that `exact` and `benders` share, and the way from its solutions to plans.

use std::collections::BTreeMap;

use super::board::Board;
use super::carriage::{Shares, settle};
use super::design::Design;
use super::greedy;
use super::instance::{Instance, Offer};
use super::tariff::Tariff;
use crate::ledger::Resource;
use crate::lp::{Program, Sense, Solution, Var};
use crate::model::SCALE;

/// Bounds within this share of each other have met.
pub const TOLERANCE: f64 = 1e-6;

/// One objective. Each stage keeps what the stages before it admitted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Minimise minus the number admitted of one rank.
    Admit(usize),
    Cost,
}

impl Stage {
    pub fn cost_weight(self) -> f64 {
        f64::from(self == Self::Cost)
    }

    pub fn value(self, instance: &Instance, board: &Board) -> f64 {
        match self {
            Self::Admit(rank) => {
                let served = instance.placeable().filter(|&station| board.layout(station).is_some());
                -(served.filter(|&station| instance.ranks.of(station) == rank).count() as f64)
            }
            Self::Cost => board.cost(),
        }
    }

    /// Whether `bound` shows that no plan beats `board`.
    pub fn is_closed(self, instance: &Instance, board: &Board, bound: Option<f64>) -> bool {
        let value = self.value(instance, board);
        let slack = if self == Self::Cost { TOLERANCE * value + 1e-12 } else { 0.999 };
        bound.is_some_and(|bound| value - bound <= slack)
    }
}

/// A design that a station may be given.
pub struct Pick<'a> {
    pub station: usize,
    pub offer: &'a Offer,
    pub design: &'a Design,
    pub var: Var,
}

/// At most one design for each station, within the hosts' capacities.
pub struct Master<'a> {
    pub program: Program,
    /// The same designs, in the same order, at every stage.
    pub picks: Vec<Pick<'a>>,
}

impl<'a> Master<'a> {
    /// `board` is the best plan so far. Unless the picks are `whole`, this is the linear relaxation.
    pub fn new(instance: &'a Instance, stage: Stage, board: &Board, whole: bool) -> Self {
        let (mut program, mut picks) = (Program::default(), Vec::new());
        let mut hosts: BTreeMap<Resource, Vec<(Var, f64)>> = BTreeMap::new();
        let mut ranks = vec![(Vec::new(), 0.0); instance.ranks.count()];
        let is_settled = |rank| !matches!(stage, Stage::Admit(current) if rank >= current);
        let mut is_short = vec![false; ranks.len()];
        board.waiting(instance).into_iter().for_each(|station| is_short[instance.ranks.of(station)] = true);
        for station in instance.placeable() {
            let (rank, mut terms) = (instance.ranks.of(station), Vec::new());
            for offer in &instance.offers[station] {
                for design in &offer.designs {
                    let cost = stage.cost_weight() * design.cost - f64::from(stage == Stage::Admit(rank));
                    let var = if whole { program.binary(cost) } else { program.real(cost, 1.0) };
                    for (resource, amount) in design.needs() {
                        hosts.entry(resource).or_default().push((var, amount as f64 / SCALE));
                    }
                    terms.push((var, 1.0));
                    picks.push(Pick { station, offer, design, var });
                }
            }
            if is_settled(rank) && is_short[rank] {
                ranks[rank].0.extend(&terms);
                ranks[rank].1 += f64::from(board.layout(station).is_some());
            }
            program.row(
                terms,
                if is_settled(rank) && !is_short[rank] { Sense::Equal } else { Sense::AtMost },
                1.0,
            );
        }
        for (terms, admitted) in ranks {
            program.row(terms, Sense::AtLeast, admitted);
        }
        for (resource, terms) in hosts {
            let limit = instance.limit(resource) as f64 / SCALE;
            if terms.iter().map(|&(_, amount)| amount).sum::<f64>() > limit {
                program.row(terms, Sense::AtMost, limit);
            }
        }
        Self { program, picks }
    }
}

impl Pick<'_> {
    pub fn is_on(&self, board: &Board) -> bool {
        board.layout(self.station).is_some_and(|layout| layout.design == *self.design)
    }
}

/// Takes the plan in which these picks have these shares, if it fits and is better than `board`.
pub fn adopt_routed<'a>(
    instance: &Instance,
    board: &mut Board,
    routed: impl Iterator<Item = (&'a Pick<'a>, &'a Shares<'a>)>,
    solution: &Solution,
) {
    let mut fresh = Board::empty(instance);
    for (pick, shares) in routed {
        let layout = settle(*pick.design, shares, solution, &|resource| fresh.free(resource));
        fresh.set(pick.station, layout);
    }
    let waiting: Vec<_> = instance.ranks.order().into_iter().filter(|&s| fresh.layout(s).is_none()).collect();
    greedy::cheapen(instance, &mut fresh, waiting.into_iter());
    board.adopt(instance, fresh);
}

/// Rounds a fractional solution, from `board` and from nothing, and takes the result if it is better.
pub fn adopt_rounded(instance: &Instance, board: &mut Board, picks: &[Pick], solution: &Solution) {
    let mut favoured: Vec<_> = picks.iter().filter(|pick| solution.is_set(pick.var)).collect();
    favoured.sort_by(|a, b| solution.value(b.var).total_cmp(&solution.value(a.var)));
    for mut rounded in [board.clone(), Board::empty(instance)] {
        // The first pass makes the room that the second takes.
        for pick in favoured.iter().chain(&favoured) {
            let had = rounded.set(pick.station, None);
            let layout = rounded.fit(pick.offer, pick.design, Tariff::of_cost(instance));
            rounded.set(pick.station, layout.or(had));
        }
        greedy::cheapen(instance, &mut rounded, instance.ranks.order().into_iter());
        board.adopt(instance, rounded);
    }
}
