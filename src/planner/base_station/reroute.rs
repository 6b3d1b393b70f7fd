//! Routes a few stations again together, by one linear program, on the designs that they have.
//!
//! Every other move lets one station at a time fill its best lanes. That never finds a plan in which a station
//! takes only part of a lane, and leaves the rest to another that gains more from it.

use rand::seq::IndexedRandom;
use rustc_hash::FxHashSet;

use super::board::{Board, ROUNDING};
use super::carriage::{Carriage, settle};
use super::design::Design;
use super::instance::Instance;
use super::layout::Lane;
use super::tariff::Tariff;
use super::trial::Trial;
use crate::ledger::Resource;
use crate::lp::Program;
use crate::model::LinkId;
use crate::planner::search::Run;

const MOST_REROUTED: usize = 12;
/// The work of one program, and what each of its shares adds.
const PROGRAM_WORK: u64 = 50;
const SHARE_WORK: u64 = 4;

/// A station that is served, with its design and the lanes to its CU.
#[derive(Clone, Copy)]
struct Sender<'a> {
    station: usize,
    design: &'a Design,
    lanes: &'a [Lane],
}

/// Reroutes some station that is off its cheapest lane, along with its rivals, if that costs less.
pub fn reroute(instance: &Instance, board: &mut Board, run: &mut Run) {
    let cost = Tariff::of_cost(instance);
    let senders: Vec<_> =
        instance.placeable().filter_map(|station| sender(instance, board, station)).collect();
    let is_detoured = |sender: &&Sender| {
        let least = cost.at_best(sender.design, sender.lanes);
        board.layout(sender.station).is_some_and(|layout| layout.cost * (1.0 - ROUNDING) > least)
    };
    let detoured: Vec<_> = senders.iter().filter(is_detoured).collect();
    let Some(&&first) = detoured.choose(&mut run.random) else { return };
    let group = with_rivals(board, first, &senders);
    let lanes: usize = group.iter().map(|sender| sender.lanes.len()).sum();
    if !run.budget.spend(PROGRAM_WORK + SHARE_WORK * lanes as u64 + senders.len() as u64 / 4) {
        return;
    }

    let (mut trial, mut program, mut carriage) = (Trial::default(), Program::default(), Carriage::default());
    let mut shares = Vec::new();
    for sender in &group {
        trial.set(board, sender.station, None);
        shares.push(carriage.add_in_all(&mut program, sender.design, sender.lanes, 1.0, 1.0));
    }
    carriage.limit(&mut program, &|resource| board.free(resource));
    if let Ok(solution) = program.solve(run.budget.time_left(), None) {
        for (sender, shares) in group.iter().zip(&shares) {
            let layout = settle(*sender.design, shares, &solution, &|resource| board.free(resource));
            trial.set(board, sender.station, layout);
        }
    }
    if trial.admission(instance, board).is_lt() || trial.saving(board, cost) <= 0.0 {
        trial.undo(board);
    }
}

/// `None` also for a station that runs on a design that no new route may have.
fn sender<'a>(instance: &'a Instance, board: &Board, station: usize) -> Option<Sender<'a>> {
    let held = &board.layout(station)?.design;
    let offer = instance.offers[station].iter().find(|offer| offer.cu == held.cu)?;
    let design = offer.designs.iter().find(|&design| design == held)?;
    Some(Sender { station, design, lanes: &offer.lanes })
}

/// A station, those that hold the links that it is short of, those that hold what they are short of, and so on.
fn with_rivals<'a>(board: &Board, first: Sender<'a>, senders: &[Sender<'a>]) -> Vec<Sender<'a>> {
    // Each search starts just past `first`, so that a large batch does not always offer the same few rivals.
    let (before, after) = senders.split_at(senders.partition_point(|other| other.station <= first.station));
    let (mut group, mut next) = (vec![first], 0);
    while next < group.len() && group.len() < MOST_REROUTED {
        let Sender { design, lanes, .. } = group[next];
        let links = lanes.iter().filter(|lane| design.may_take(lane)).flat_map(|lane| lane.path.links());
        let short: FxHashSet<LinkId> =
            links.filter(|&link| board.free(Resource::Link(link)) < design.rate.raw()).collect();
        let is_rival = |other: &&Sender| {
            let mut flows = board.layout(other.station).into_iter().flat_map(|layout| &layout.flows);
            flows.any(|(lane, _)| lane.path.links().any(|link| short.contains(&link)))
                && group.iter().all(|member| member.station != other.station)
        };
        let rivals: Vec<_> =
            after.iter().chain(before).filter(is_rival).take(MOST_REROUTED - group.len()).collect();
        group.extend(rivals);
        next += 1;
    }
    group
}
