//! A first plan: admit each station on its most frugal design, and only then spend what is left on cost.

use super::board::Board;
use super::instance::Instance;
use super::place::Placer;
use super::survey::Survey;
use super::tariff::Tariff;
use crate::ledger::Resource;
use crate::planner::Budget;

/// The work that may go on detours for a batch whose budget is spent.
const GRACE: u64 = 2_000;
const GRACE_PER_STATION: u64 = 30;

/// Admits whichever stations fit, priority by priority. `prices` are those of `tariff::contention`.
pub fn admit(instance: &mut Instance, board: &mut Board, prices: &[f64], budget: &mut Budget) {
    let tariff = Tariff::of_room(instance, prices);
    let mut order = instance.ranks.order();
    order.retain(|&station| board.layout(station).is_none());
    let mut grace = Budget::work(GRACE + GRACE_PER_STATION * order.len() as u64);
    let mut spend = |work| !budget.is_cancelled() && (grace.spend(work) | budget.spend(work));
    let turns: Vec<_> = order.chunk_by(|&a, &b| instance.ranks.of(a) == instance.ranks.of(b)).collect();
    for turn in turns {
        let mut waiting = turn.to_vec();
        waiting.retain(|&station| !board.refit(instance, station, tariff));
        admit_on_detours(instance, board, &mut waiting, tariff, &mut spend);
        for station in waiting {
            let is_hopeless = instance.is_whole && instance.offers[station].is_empty();
            if !is_hopeless && spend(instance.topology.node_slots() as u64 / 4) {
                admit_by_search(instance, board, station, tariff);
            }
        }
    }
}

/// A plan from nothing, for the algorithms that need one to start from.
pub fn plan(instance: &mut Instance, prices: &[f64], budget: &mut Budget) -> Board {
    let mut board = Board::empty(instance);
    admit(instance, &mut board, prices, budget);
    cheapen(instance, &mut board, instance.placeable());
    board
}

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
    spend: &mut impl FnMut(u64) -> bool,
) {
    for whole_rate in [true, false] {
        loop {
            let least_rate = |station: usize| {
                let designs = instance.offers[station].iter().flat_map(|offer| &offer.designs);
                let hosted = designs.filter(|design| design.fits_hosts(|resource| board.free(resource)));
                Some((station, hosted.map(|design| design.rate.raw()).min()?))
            };
            let (hopeful, rates): (Vec<_>, Vec<_>) = waiting.iter().copied().filter_map(least_rate).unzip();
            let Some(&largest) = rates.iter().max().filter(|_| spend(0)) else { return };
            let floor = if whole_rate { largest } else { 1 };
            let survey = Survey::new(instance, hopeful.iter().copied());
            spend(survey.learn(instance, |link| board.free(Resource::Link(link)) >= floor));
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
