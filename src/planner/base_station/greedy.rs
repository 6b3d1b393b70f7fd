//! A first plan: admit each station on its most frugal design, and only then spend what is left on cost.

use super::board::Board;
use super::instance::Instance;
use super::place::Placer;
use super::survey::Survey;
use super::tariff::Tariff;
use crate::ledger::Resource;
use crate::planner::{Aim, Budget};

/// The work that a first plan may put into detours even if the budget is spent.
const GRACE: u64 = 2_000;
const GRACE_PER_STATION: u64 = 200;

/// Adds to `board` whichever stations fit beside it. `prices` are those of `tariff::contention`.
pub fn first_plan(instance: &mut Instance, board: &mut Board, prices: &[f64], budget: &mut Budget) {
    let newcomers: Vec<_> = (0..instance.len()).filter(|&station| board.layout(station).is_none()).collect();
    let grace = GRACE + GRACE_PER_STATION * newcomers.len() as u64;
    let mut part = if budget.work_left() / 2 < grace { Budget::work(grace) } else { budget.part(0.5) };
    admit(instance, board, prices, &mut part);
    budget.absorb(&part);
    if instance.problem.aim == Aim::Objective {
        cheapen(instance, board, newcomers.into_iter());
    }
}

/// Admits whichever stations fit, priority by priority. The budget limits only the search for new lanes.
pub fn admit(instance: &mut Instance, board: &mut Board, prices: &[f64], budget: &mut Budget) {
    let tariff = Tariff::of_room(instance, prices);
    let mut order = instance.ranks.order();
    order.retain(|&station| board.layout(station).is_none());
    let turns: Vec<_> = order.chunk_by(|&a, &b| instance.ranks.of(a) == instance.ranks.of(b)).collect();
    for turn in turns {
        let mut waiting = turn.to_vec();
        waiting.retain(|&station| !board.refit(instance, station, tariff));
        admit_on_detours(instance, board, &mut waiting, tariff, budget);
        for station in waiting {
            let is_hopeless = instance.is_whole && instance.offers[station].is_empty();
            if !is_hopeless && budget.spend(instance.topology.node_slots() as u64 / 4) {
                admit_by_search(instance, board, station, tariff);
            }
        }
    }
}

/// Moves each station to its cheapest layout that fits, which also admits one that has none.
pub fn cheapen(instance: &Instance, board: &mut Board, stations: impl Iterator<Item = usize>) {
    for station in stations {
        board.refit(instance, station, Tariff::of_cost(instance));
    }
}

/// Looks for lanes around the links that are full, for all the waiting stations at once.
fn admit_on_detours(
    instance: &mut Instance,
    board: &mut Board,
    waiting: &mut Vec<usize>,
    tariff: Tariff,
    budget: &mut Budget,
) {
    for whole_rate in [true, false] {
        loop {
            let least_rate = |station: usize| {
                let designs = instance.offers[station].iter().flat_map(|offer| &offer.designs);
                let hosted = designs.filter(|design| design.fits_hosts(|resource| board.free(resource)));
                Some((station, hosted.map(|design| design.rate.raw()).min()?))
            };
            let (hopeful, rates): (Vec<_>, Vec<_>) = waiting.iter().copied().filter_map(least_rate).unzip();
            let Some(&largest) = rates.iter().max().filter(|_| !budget.is_spent()) else { return };
            let floor = if whole_rate { largest } else { 1 };
            let survey = Survey::new(instance, hopeful.iter().copied());
            budget.spend(survey.learn(instance, |link| board.free(Resource::Link(link)) >= floor));
            let before = waiting.len();
            waiting.retain(|&station| !board.refit(instance, station, tariff));
            if waiting.len() == before {
                break;
            }
        }
    }
}

/// Falls back on the complete search, which knows CUs and flows that the instance does not.
fn admit_by_search(instance: &mut Instance, board: &mut Board, station: usize, tariff: Tariff) {
    let free = |resource| board.free(resource);
    let found = Placer { designer: instance.designer(station), free: &free, give_up: &|| false }.search();
    if let Ok(layout) = found {
        instance.learn(station, &layout);
        board.set(station, Some(layout));
        board.refit(instance, station, tariff);
    }
}
