//! Asks a kind's planner for a better plan for many demands together, and makes as few of its moves as matter.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::order::carry_out;
use super::prune::{Slack, prune};
use super::rehearsal::{Rehearsal, Target, is_no_worse, is_whole};
use crate::ledger::Ledger;
use crate::model::{Cause, Demand, Kind, Reason, Routes};
use crate::planner::{Batch, Options, planner_for};

/// The most running demands that are planned together.
pub const WINDOW: usize = 2000;
/// The most demands that one search seeks room for.
const MOST_LACKING: usize = 200;
/// The planner's share of the budget. Pruning and ordering take the rest.
const SOLVING: f64 = 0.7;

/// Lowers the objective of `scope`, which is of one kind, by at least the least gain, or changes nothing.
pub fn consolidate(rehearsal: &mut Rehearsal, scope: &[usize]) {
    let mut members = scope.to_vec();
    members.retain(|&index| {
        rehearsal.is_whole(index) && !rehearsal.has_moved(index) && can_start(rehearsal, index)
    });
    let Some(&first) = members.first() else { return };
    let planner = planner_for(rehearsal.demand(first).kind());
    // What the rest of the network adds to the objective is not this search's to gain.
    let fixed = planner.objective(&rehearsal.cx(), &ledger_without(rehearsal, scope), &[]);
    let (mark, before) = (rehearsal.mark(), rehearsal.objective(scope));
    let least_gain = (before - fixed) * rehearsal.terms.min_gain.max(1e-9);
    if least_gain <= 0.0 {
        return;
    }
    let target = solve(rehearsal, &members, &[]);
    // Half the least gain may be given up for fewer moves. That is too little to be proposed next time.
    let slack = Slack::Objective { scope, at_most: before - least_gain, loss: least_gain / 2.0 };
    make_moves(rehearsal, target, slack);
    if rehearsal.objective(scope) > before - least_gain {
        rehearsal.rewind(mark);
    }
}

/// Repacks the demands around those that no simple move could help, kind by kind.
pub fn admit_together(rehearsal: &mut Rehearsal, lacking: &[(usize, Reason)]) {
    let kinds: BTreeSet<Kind> = lacking.iter().map(|&(index, _)| rehearsal.demand(index).kind()).collect();
    for (done, &kind) in kinds.iter().enumerate() {
        let of_kind = lacking.iter().filter(|&&(index, _)| rehearsal.demand(index).kind() == kind);
        let (lacking, reasons): (Vec<usize>, Vec<&Reason>) =
            of_kind.take(MOST_LACKING).map(|(index, reason)| (*index, reason)).unzip();
        if rehearsal.may_go_on() {
            let members = neighbours(rehearsal, kind, &lacking, &reasons);
            rehearsal
                .within(1.0 / (kinds.len() - done) as f64, |rehearsal| admit(rehearsal, members, &lacking));
        }
    }
}

fn admit(rehearsal: &mut Rehearsal, mut members: Vec<usize>, lacking: &[usize]) {
    let is_drain = rehearsal.cause == Cause::Drain;
    let (degraded, mut homeless): (Vec<usize>, Vec<usize>) =
        lacking.iter().partition(|&&index| !is_drain && rehearsal.routes(index).is_some());
    members.extend(degraded.into_iter().filter(|&index| can_start(rehearsal, index)));
    homeless.sort_by_key(|&index| rehearsal.demand(index).priority);
    let target = solve(rehearsal, &members, &homeless);
    let gains = |(index, to): &&(usize, _)| {
        homeless.contains(index)
            || (lacking.contains(index)
                && !rehearsal.is_whole(*index)
                && is_whole(rehearsal.demand(*index), to))
    };
    let helped: Target = target.iter().filter(gains).cloned().collect();
    if helped.is_empty() {
        return;
    }
    let mark = rehearsal.mark();
    make_moves(rehearsal, target, Slack::AllBut(&helped.iter().map(|(index, _)| *index).collect::<Vec<_>>()));
    if !helped.iter().any(|(index, to)| rehearsal.routes(*index).is_some_and(|now| now.holds_the_same_as(to)))
    {
        rehearsal.rewind(mark);
    }
}

/// Makes the moves of a target that are needed and can be ordered.
fn make_moves(rehearsal: &mut Rehearsal, target: Target, slack: Slack) {
    let mark = rehearsal.mark();
    let target = prune(rehearsal, target, slack);
    if carry_out(rehearsal, target) {
        return;
    }
    // Some of the moves that were made were only for the sake of those left out.
    let reached = rehearsal.rewind_to_target(mark);
    let target = prune(rehearsal, reached, slack);
    carry_out(rehearsal, target);
}

/// The running demands of a kind that may make room: all of them, or on a large network those on the obstacles.
fn neighbours(rehearsal: &mut Rehearsal, kind: Kind, lacking: &[usize], reasons: &[&Reason]) -> Vec<usize> {
    let mut near = rehearsal.of_kind(kind).to_vec();
    if near.len() > WINDOW {
        let topology = rehearsal.topology();
        let obstacles = reasons.iter().flat_map(|reason| &reason.obstacles);
        let elements = obstacles.filter_map(|obstacle| obstacle.subject.find(topology));
        let mut found = BTreeSet::new();
        for element in elements {
            if found.len() < WINDOW {
                found.extend(
                    rehearsal.holders(element).into_iter().filter(|&i| rehearsal.demand(i).kind() == kind),
                );
            }
        }
        near = found.into_iter().take(WINDOW).collect();
    }
    near.retain(|&index| !lacking.contains(&index) && can_start(rehearsal, index));
    near
}

/// Whether a planner may be given a demand's routes to begin from.
fn can_start(rehearsal: &Rehearsal, index: usize) -> bool {
    let (topology, demand) = (rehearsal.network.cautious, rehearsal.demand(index));
    let is_open =
        |routes: &Routes| routes.iter().all(|route| route.drained(topology, demand).next().is_none());
    rehearsal.is_movable(index) && rehearsal.routes(index).is_some_and(is_open)
}

/// The planner's moves for `members`, and its routes for those of `homeless` that it finds room for.
/// `homeless` is in order of priority, lowest first.
fn solve(rehearsal: &mut Rehearsal, members: &[usize], homeless: &[usize]) -> Target {
    let indices = [members, homeless].concat();
    let Some(&first) = indices.first() else { return Target::new() };
    let mut demands: Vec<_> = members.iter().map(|&index| rehearsal.demand(index).clone()).collect();
    // They rank below every running demand, so that none of those is given up for them.
    for demand in homeless.iter().map(|&index| rehearsal.demand(index)) {
        let rank = homeless.partition_point(|&other| rehearsal.demand(other).priority < demand.priority);
        demands.push(Arc::new(Demand { priority: i32::MIN + rank as i32, ..Demand::clone(demand) }));
    }
    let inside: BTreeSet<usize> = indices.iter().copied().collect();
    let mut peers = rehearsal.peers(rehearsal.demand(first).kind());
    peers.retain(|peer| !inside.contains(peer));
    let batch = Batch {
        topology: rehearsal.network.cautious,
        policy: rehearsal.network.policy,
        ledger: ledger_without(rehearsal, &indices),
        peers: rehearsal.served(&peers),
        demands: &demands,
        start: members.iter().map(|&index| rehearsal.routes(index).cloned()).collect(),
    };
    let budget = rehearsal.budget.part(SOLVING);
    rehearsal.budget.spend(budget.work_left());
    let Ok(outcome) = batch.solve(&Options { seed: rehearsal.terms.seed, ..Options::new(budget) }) else {
        return Target::new();
    };
    let planned =
        indices.into_iter().zip(outcome.plan.placements).filter_map(|(index, p)| Some((index, p.routes?)));
    let retuned =
        outcome.retuned.into_iter().filter_map(|peer| Some((rehearsal.find(&peer.demand.id)?, peer.routes)));
    let is_a_change = |(index, to): &(usize, _)| {
        let from = rehearsal.routes(*index);
        from.is_none_or(|from| !from.holds_the_same_as(to)) && is_no_worse(rehearsal.demand(*index), from, to)
    };
    planned.chain(retuned).filter(is_a_change).collect()
}

fn ledger_without(rehearsal: &Rehearsal, indices: &[usize]) -> Ledger {
    let mut ledger = rehearsal.ledger.clone();
    indices.iter().filter_map(|&index| rehearsal.routes(index)).for_each(|routes| ledger.release(routes));
    ledger
}
