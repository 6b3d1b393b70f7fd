//! Puts the moves of a target in an order in which each has room.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::rehearsal::{Hitch, Rehearsal, Target};
use crate::model::{Routes, Vm, VmId};
use crate::planner::planner_for;

/// How many of the blocked moves are tried as the one to break a cycle for.
const BREAKS_TRIED: usize = 24;

/// Moves that are to be one step.
struct Pending {
    target: Target,
    whole_vm: Option<VmId>,
}

/// Takes every move that can be given room. Returns whether that was all of them.
pub fn carry_out(rehearsal: &mut Rehearsal, target: Target) -> bool {
    let Some((first, _)) = target.first() else { return true };
    // Demands that are tuned to each other may have no valid state between the two plans.
    let is_joint = planner_for(rehearsal.demand(*first).kind()).is_coupled()
        && target.iter().all(|(index, _)| rehearsal.routes(*index).is_some());
    if is_joint && rehearsal.take_step(&target, None).is_ok() {
        return true;
    }
    let (mut pending, mut parked) = (grouped(rehearsal, target), BTreeSet::new());
    while !pending.is_empty() {
        // A VM is started only when nothing else can move, since others that stop may first have to make room for it.
        let goes_on = take_all_ready(rehearsal, &mut pending)
            || take_first_ready(rehearsal, &mut pending)
            || ungroup(&mut pending)
            || break_cycle(rehearsal, &mut pending, &mut parked);
        if !goes_on {
            return false;
        }
    }
    true
}

/// Takes a demand's move together with the retuning of its peers, or else after those that make room for it.
pub fn take_with_retunes(rehearsal: &mut Rehearsal, target: Target) -> Result<(), Hitch> {
    let (mark, together) = (rehearsal.mark(), rehearsal.take_step(&target, None));
    if together.is_ok() || target.len() == 1 {
        return together;
    }
    let mut pending = one_by_one(target);
    while take_all_ready(rehearsal, &mut pending) {}
    if pending.is_empty() { Ok(()) } else { together.inspect_err(|_| rehearsal.rewind(mark)) }
}

fn one_by_one(target: Target) -> Vec<Pending> {
    target.into_iter().map(|each| Pending { target: vec![each], whole_vm: None }).collect()
}

fn take_all_ready(rehearsal: &mut Rehearsal, pending: &mut Vec<Pending>) -> bool {
    let count = pending.len();
    pending.retain(|Pending { target, whole_vm }| {
        let starts_vm =
            target.iter().flat_map(|(_, to)| to.vms()).any(|vm| rehearsal.ledger.vm(vm.id).is_none());
        starts_vm || rehearsal.take_step(target, *whole_vm).is_err()
    });
    pending.len() < count
}

fn take_first_ready(rehearsal: &mut Rehearsal, pending: &mut Vec<Pending>) -> bool {
    let ready = pending.iter().position(|next| rehearsal.take_step(&next.target, next.whole_vm).is_ok());
    ready.map(|position| pending.remove(position)).is_some()
}

/// The moves of a VM that cannot go whole may yet go one by one.
fn ungroup(pending: &mut Vec<Pending>) -> bool {
    let count = pending.len();
    *pending = one_by_one(std::mem::take(pending).into_iter().flat_map(|group| group.target).collect());
    pending.len() > count
}

/// Every move waits for another. Parks one that is in the way in spare room, from where it moves again later.
fn break_cycle(rehearsal: &mut Rehearsal, pending: &mut Vec<Pending>, parked: &mut BTreeSet<usize>) -> bool {
    let before: BTreeMap<usize, Option<Routes>> = pending
        .iter()
        .map(|next| next.target[0].0)
        .map(|index| (index, rehearsal.routes(index).cloned()))
        .collect();
    let may_park = |_: &Rehearsal, index| before.contains_key(&index) && !parked.contains(&index);
    let freed = pending.iter().take(BREAKS_TRIED).position(|next| {
        let (index, to) = &next.target[0];
        rehearsal.push_aside(*index, to, &may_park).is_ok()
    });
    let Some(freed) = freed else { return false };
    pending.remove(freed);
    parked.extend(
        before
            .iter()
            .filter(|(index, was)| rehearsal.routes(**index) != was.as_ref())
            .map(|(index, _)| *index),
    );
    // Spare room may have turned out to be the very place that a demand was bound for.
    pending.retain(|next| {
        next.target
            .iter()
            .any(|(index, to)| rehearsal.routes(*index).is_none_or(|now| !now.holds_the_same_as(to)))
    });
    true
}

/// One step for each VM that the target moves whole, and one for each other move. Those that leave
/// one VM come together, so that it stops early.
fn grouped(rehearsal: &mut Rehearsal, target: Target) -> Vec<Pending> {
    let mut moves: BTreeMap<usize, Routes> = target.into_iter().collect();
    let left: BTreeMap<VmId, Arc<Vm>> = moves
        .keys()
        .filter_map(|&index| rehearsal.routes(index))
        .flat_map(Routes::vms)
        .map(|vm| (vm.id, vm.clone()))
        .collect();
    let mut pending = Vec::new();
    for vm in left.values() {
        let tenants = rehearsal.tenants(vm);
        if goes_whole(rehearsal, vm, &tenants, &moves) {
            let target = tenants.iter().filter_map(|index| moves.remove_entry(index)).collect();
            pending.push(Pending { target, whole_vm: Some(vm.id) });
        }
    }
    let mut singles: Target = moves.into_iter().collect();
    singles.sort_by_key(|(index, _)| {
        rehearsal.routes(*index).and_then(|routes| routes.vms().next()).map(|vm| vm.id)
    });
    pending.extend(one_by_one(singles));
    pending
}

/// Whether all that is in a VM is bound for one new VM of the same flavor.
fn goes_whole(rehearsal: &Rehearsal, vm: &Vm, tenants: &[usize], moves: &BTreeMap<usize, Routes>) -> bool {
    let mut bound_for = BTreeSet::new();
    for index in tenants {
        let Some((from, to)) = rehearsal.routes(*index).zip(moves.get(index)) else { return false };
        for (_, new) in from.vms().zip(to.vms()).filter(|(old, _)| old.id == vm.id) {
            if new.flavor != vm.flavor || rehearsal.ledger.vm(new.id).is_some() {
                return false;
            }
            bound_for.insert(new.id);
        }
    }
    bound_for.len() == 1
}
