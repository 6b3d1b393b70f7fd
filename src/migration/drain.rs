//! Moves primaries, backups and VMs off drained nodes and links.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::rehearsal::Rehearsal;
use super::replan::admit_together;
use super::room::Clearing;
use crate::model::{Element, Reason, Vm};

/// What a drain is about, and what it has to leave behind.
#[derive(Default)]
pub struct Leftovers {
    /// The drained elements that held something to begin with.
    pub drained: BTreeSet<Element>,
    pub stuck: BTreeMap<usize, Reason>,
}

pub fn drain(rehearsal: &mut Rehearsal) -> Leftovers {
    let mut left = Leftovers::default();
    if rehearsal.topology().drained().next().is_none() {
        return left;
    }
    let mut leaving: Vec<usize> =
        (0..rehearsal.placements.len()).filter(|&index| must_move(rehearsal, index)).collect();
    leaving.sort_by_cached_key(|&index| {
        (
            Reverse(rehearsal.demand(index).priority),
            rehearsal.demand(index).kind(),
            rehearsal.tie_break(index),
        )
    });
    left.drained = leaving.iter().flat_map(|&index| drained_under(rehearsal, index)).collect();

    let mut vms_tried = BTreeSet::new();
    for (done, &index) in leaving.iter().enumerate() {
        // However short the time, one demand is tried, so that a drain always gets somewhere.
        if done > 0 && must_move(rehearsal, index) && !rehearsal.may_go_on() {
            break;
        }
        while let Some(vm) = drained_vms(rehearsal, index).into_iter().find(|vm| vms_tried.insert(vm.id)) {
            rehearsal.vacate(&vm);
        }
        let has_moves_left = rehearsal.move_count < rehearsal.max_moves;
        if must_move(rehearsal, index)
            && (has_moves_left || rehearsal.may_go_on())
            && let Err(reason) = rehearsal.escape(index)
        {
            left.stuck.insert(index, reason);
        }
    }
    leaving.retain(|index| left.stuck.get(index).is_some_and(|reason| !reason.code.is_structural()));
    if !leaving.is_empty() {
        rehearsal.within(0.5, |rehearsal| make_way(rehearsal, &leaving));
    }
    left.stuck.retain(|&index, _| must_move(rehearsal, index));
    left.stuck.keys().for_each(|&index| move_one_route(rehearsal, index));
    left
}

/// For demands that lack only room: the others may have left some, or can be moved to give it.
fn make_way(rehearsal: &mut Rehearsal, stuck: &[usize]) {
    let mut clearing = Clearing::new(rehearsal);
    let mut still_stuck = Vec::new();
    for &index in stuck {
        if must_move(rehearsal, index) && rehearsal.may_go_on() {
            let Err(reason) = rehearsal.escape(index) else { continue };
            if !clearing.clear_way(rehearsal, index) {
                still_stuck.push((index, reason));
            }
        }
    }
    still_stuck.retain(|&(index, _)| must_move(rehearsal, index));
    rehearsal.within(0.5, |rehearsal| admit_together(rehearsal, &still_stuck));
}

/// Of a pair that cannot leave together, one route may still go. The primary is tried first.
fn move_one_route(rehearsal: &mut Rehearsal, index: usize) {
    let (topology, demand) = (rehearsal.topology(), rehearsal.demand(index));
    let Some(routes) = rehearsal.routes(index).cloned() else { return };
    if let Some(backup) = &routes.backup
        && routes.iter().all(|route| route.drained(topology, demand).next().is_some())
        && rehearsal.may_go_on()
        && !rehearsal.replace_all_but(index, &backup.route)
    {
        rehearsal.replace_all_but(index, &routes.primary);
    }
}

fn drained_under<'a>(rehearsal: &'a Rehearsal, index: usize) -> impl Iterator<Item = Element> + 'a {
    let routes = rehearsal.routes(index).into_iter().flat_map(|routes| routes.iter());
    routes.flat_map(move |route| route.drained(rehearsal.topology(), rehearsal.demand(index)))
}

fn must_move(rehearsal: &Rehearsal, index: usize) -> bool {
    drained_under(rehearsal, index).next().is_some()
}

fn drained_vms(rehearsal: &Rehearsal, index: usize) -> Vec<Arc<Vm>> {
    let vms = rehearsal.routes(index).into_iter().flat_map(|routes| routes.vms());
    vms.filter(|vm| rehearsal.topology().is_drained(Element::Node(vm.node))).cloned().collect()
}
