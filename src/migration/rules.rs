//! Whether what was planned on one revision still makes sense at a later one.

use super::rehearsal::{Rehearsal, Target};
use super::{Network, Terms};
use crate::ledger::Ledger;
use crate::model::{Demand, Element, MigrationPlan, Move, Obstacle, Routes, Step, Subject, Topology};
use crate::planner::Budget;

/// Plays a plan through on a later revision, and says why it would not reach its end, if it would not.
pub fn recheck(network: Network, plan: &MigrationPlan) -> Option<String> {
    let terms = Terms::default();
    let mut rehearsal = Rehearsal::new(network, &terms, Budget::work(0));
    lapsed(plan, network.topology).or_else(|| {
        let mut steps = plan.steps.iter().zip(1..);
        steps.find_map(|(step, number)| {
            Some(format!("step {number} cannot start: {}", replay(&mut rehearsal, plan, step).err()?))
        })
    })
}

/// Passes over what the engine would: a demand that is gone, and a waiting one that has been placed.
fn replay(rehearsal: &mut Rehearsal, plan: &MigrationPlan, step: &Step) -> Result<(), String> {
    let mut target = Target::new();
    for each in &step.moves {
        let index = rehearsal.find(&each.demand.id);
        if each.from.is_none() && index.is_none_or(|index| rehearsal.routes(index).is_some()) {
            return Ok(());
        }
        let Some(index) = index else { continue };
        let now = (&**rehearsal.demand(index), rehearsal.routes(index));
        why_not(plan, each, now, rehearsal.topology(), &rehearsal.ledger).map_or(Ok(()), Err)?;
        target.push((index, each.to.clone()));
    }
    if target.is_empty() {
        return Ok(());
    }
    rehearsal.take_step(&target, None).map_err(|hitch| rehearsal.explain(hitch).message)
}

/// Why a plan's cause has gone away, if it has.
pub fn lapsed(plan: &MigrationPlan, topology: &Topology) -> Option<String> {
    let is_undrained =
        |subject: &&Subject| subject.find(topology).is_some_and(|element| !topology.is_drained(element));
    plan.drained.iter().find(is_undrained).map(|subject| format!("{subject} is no longer drained"))
}

/// What now keeps a move from starting, apart from room and delay. Its demand is `demand` and has `routes`.
pub fn why_not(
    plan: &MigrationPlan,
    each: &Move,
    (demand, routes): (&Demand, Option<&Routes>),
    topology: &Topology,
    ledger: &Ledger,
) -> Option<String> {
    let is_where_it_was = match (routes, &each.from) {
        (Some(routes), Some(from)) => routes.holds_the_same_as(from),
        (routes, from) => routes.is_none() && from.is_none(),
    };
    if !is_where_it_was || !demand.needs_the_same_as(&each.demand) {
        return Some(format!("demand {:?} has changed", demand.id));
    }
    for element in each.to.iter().flat_map(|route| &route.flows).flat_map(|flow| flow.path.elements()) {
        // An id may have passed to another element.
        if !topology.exists(element) || topology.name(element) != plan.topology.name(element) {
            return Some(format!("{} is gone", Subject::of(&plan.topology, element)));
        } else if !topology.is_up(element) {
            return Obstacle::closed(topology, element).map(|obstacle| obstacle.to_string());
        }
    }
    let is_new = |element: &Element| {
        !routes
            .iter()
            .flat_map(|routes| routes.iter())
            .any(|old| old.drained(topology, demand).any(|e| e == *element))
    };
    if let Some(element) = each.to.iter().flat_map(|route| route.drained(topology, demand)).find(is_new) {
        return Some(format!("{} is drained", Subject::of(topology, element)));
    }
    let taken = each.to.vms().find(|vm| ledger.vm(vm.id).is_some_and(|running| running != *vm));
    taken.map(|vm| format!("the id {} has gone to another VM", vm.id))
}
