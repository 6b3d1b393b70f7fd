//! Several kinds on one network: admission first, in order of priority and kind, and only then cost.

mod admission;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use super::draft::{Draft, Record, precedence};
use super::{Aim, Budget};
use crate::model::{Kind, Refusal, Routes};
use admission::Admission;

/// Shares of the budget that is left when each phase begins.
const ALONE: f64 = 0.4;
const ADMISSION: f64 = 0.6;

/// Some demands of one kind, by index.
type Group = (Kind, Vec<usize>);

/// What a kind does with the network to itself.
struct Solo {
    routes: Vec<Option<Routes>>,
    record: Record,
    retunes_peers: bool,
}

pub(super) fn plan(draft: &mut Draft, mut budget: Budget) -> Result<(), Refusal> {
    let by_kind: Vec<Group> =
        draft.kinds().into_iter().map(|kind| (kind, draft.members(kind).to_vec())).collect();
    let mut solos = BTreeMap::new();
    if draft.batch.start.iter().all(Option::is_none) && !budget.is_spent() {
        for (kind, members, part) in shares(budget.hand_over(ALONE), &by_kind) {
            solos.insert(kind, solo(draft, kind, members, part)?);
        }
    }
    if !adopt_if_compatible(draft, &solos) {
        admit(draft, budget.hand_over(ADMISSION))?;
    }
    improve(draft, by_kind, budget)?;

    // A kind alone has more room than it can have beside the others, so what that proved holds for any plan.
    // Peers are the exception, since one that is retuned may give room up.
    let has_peers = !draft.batch.peers.is_empty();
    for (kind, record) in &mut draft.records {
        let solo = solos.get(kind).filter(|_| !has_peers);
        (record.bounds, record.admitted) =
            solo.map(|solo| (solo.record.bounds, solo.record.admitted)).unwrap_or_default();
    }
    Ok(())
}

fn solo(draft: &mut Draft, kind: Kind, members: &[usize], budget: Budget) -> Result<Solo, Refusal> {
    let mut alone = draft.clone();
    alone.records.retain(|&other, _| other == kind);
    alone.plan(kind, members, Aim::Objective, budget)?;
    let record = std::mem::take(alone.record(kind));
    draft.record(kind).elapsed = record.elapsed;
    let routes = members.iter().map(|&index| alone.routes(index).cloned()).collect();
    Ok(Solo { routes, record, retunes_peers: alone.batch.peers != draft.batch.peers })
}

/// Takes every kind's own plan if together they fit, since then none is in another's way.
fn adopt_if_compatible(draft: &mut Draft, solos: &BTreeMap<Kind, Solo>) -> bool {
    if solos.is_empty() || solos.values().any(|solo| solo.retunes_peers) {
        return false;
    }
    let mut changes = Vec::new();
    for (&kind, solo) in solos {
        let members = draft.members(kind).to_vec();
        changes.extend(
            members.iter().zip(&solo.routes).map(|(&index, routes)| draft.assign(index, routes.clone())),
        );
        if !draft.fits(&members) {
            draft.take_back(changes);
            return false;
        }
    }
    draft.records = solos.iter().map(|(&kind, solo)| (kind, solo.record.clone())).collect();
    true
}

/// Takes the waiting demands in order of precedence, in turns that end wherever the kind changes.
fn admit(draft: &mut Draft, budget: Budget) -> Result<(), Refusal> {
    let demands = draft.batch.demands;
    let mut waiting: Vec<usize> = (0..demands.len()).filter(|&index| draft.routes(index).is_none()).collect();
    waiting.sort_by_key(|&index| precedence(&demands[index]));
    let runs = waiting.chunk_by(|&a, &b| demands[a].kind() == demands[b].kind());
    let turns: Vec<Group> = runs.map(|run| (demands[run[0]].kind(), run.to_vec())).collect();

    let mut admission = Admission::new(draft);
    for (done, (kind, members, part)) in shares(budget, &turns).enumerate() {
        let aim = if done + 1 == turns.len() { Aim::Objective } else { Aim::Frugality };
        admission.take_turn(kind, members, aim, part)?;
    }
    Ok(())
}

/// Lets each kind seek its own objective in the room that is left.
fn improve(draft: &mut Draft, mut by_kind: Vec<Group>, budget: Budget) -> Result<(), Refusal> {
    // Only `auto` begins from a plan, and so only it is sure to keep what was admitted.
    by_kind.retain(|&(kind, _)| draft.is_auto(kind));
    for (kind, members, part) in shares(budget, &by_kind) {
        // Room that comes free now is for the first in line, so a kind may admit nobody who stands behind another's.
        let waiting = (0..draft.batch.demands.len()).filter(|&index| draft.routes(index).is_none());
        let rival =
            waiting.map(|index| precedence(draft.demand(index))).filter(|rival| rival.1 != kind).min();
        let takes_part = |&index: &usize| {
            draft.routes(index).is_some() || rival.is_none_or(|rival| precedence(draft.demand(index)) < rival)
        };
        let members: Vec<usize> = members.iter().copied().filter(takes_part).collect();
        if !members.is_empty() && !part.is_spent() {
            draft.plan(kind, &members, Aim::Objective, part)?;
        }
    }
    Ok(())
}

/// Divides a budget among groups by their size. The time that one leaves goes to the rest.
fn shares(mut budget: Budget, groups: &[Group]) -> impl Iterator<Item = (Kind, &[usize], Budget)> {
    let weight = |members: &[usize]| (members.len() as f64).sqrt();
    let mut left: f64 = groups.iter().map(|(_, members)| weight(members)).sum();
    groups.iter().map(move |(kind, members)| {
        let share = (weight(members) / left).min(1.0);
        left -= weight(members);
        (*kind, &members[..], budget.hand_over(share))
    })
}
