//! Moves running demands out of the way of one that lacks something.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::order::take_with_retunes;
use super::rehearsal::{Rehearsal, is_whole};
use super::replan::admit_together;
use crate::ledger::{Ledger, Resource, for_each_hold, for_each_vm_hold};
use crate::model::{Element, Reason, ReasonCode, Routes, Vm};
use crate::planner::{Context, Prior, planner_for};

/// How many sets of routes are tried for one demand.
const ROUTES_TRIED: usize = 5;
/// How many of a resource's holders are asked to leave it before it is given up on.
const HOLDERS_TRIED: usize = 12;
/// The most demands or VMs that are moved for one demand.
const MOST_PUSHED: usize = 16;

pub fn make_room(rehearsal: &mut Rehearsal) {
    // Moving cannot help where even an empty network would not, unless it is the demand's own primary that is in the way.
    let may_be_helped = |&index: &usize| {
        let placement = rehearsal.placements[index];
        placement.reason.as_ref().is_some_and(|reason| {
            reason.code != ReasonCode::AwaitingRepair
                && (placement.routes.is_some() || !reason.code.is_structural())
        })
    };
    let mut lacking: Vec<usize> = (0..rehearsal.placements.len()).filter(may_be_helped).collect();
    if lacking.is_empty() {
        return;
    }
    lacking.sort_by_cached_key(|&index| {
        let (demand, is_served) = (rehearsal.demand(index), rehearsal.routes(index).is_some());
        (Reverse(demand.priority), is_served, demand.kind(), rehearsal.tie_break(index))
    });
    let (mut clearing, mut unhelped) = (Clearing::new(rehearsal), Vec::new());
    rehearsal.within(0.6, |rehearsal| {
        for index in lacking {
            if !rehearsal.may_go_on() {
                break;
            } else if let Some(reason) = obstacle_left(rehearsal, index)
                && !reason.code.is_structural()
                && !clearing.clear_way(rehearsal, index)
            {
                unhelped.push((index, reason));
            }
        }
    });
    admit_together(rehearsal, &unhelped);
}

/// Gives a demand all that it asks for if that takes no move but its own. Otherwise says what is in the way.
fn obstacle_left(rehearsal: &mut Rehearsal, index: usize) -> Option<Reason> {
    if rehearsal.is_whole(index) {
        return None;
    }
    let is_waiting = rehearsal.routes(index).is_none();
    match rehearsal.place(index, Prior::New) {
        // Repair is about to do that, and needs no plan.
        Ok(_) if is_waiting && rehearsal.steps.is_empty() => None,
        Ok(target) => {
            let is_gain = is_waiting || is_whole(rehearsal.demand(index), &target[0].1);
            let is_helped = is_gain && take_with_retunes(rehearsal, target).is_ok();
            rehearsal.placements[index].reason.as_deref().filter(|_| !is_helped).cloned()
        }
        Err(reason) => Some(reason),
    }
}

/// Finds the routes that a demand would take if the others were not there.
pub struct Clearing {
    empty: Ledger,
}

impl Clearing {
    pub fn new(rehearsal: &Rehearsal) -> Self {
        Self { empty: Ledger::new(rehearsal.topology(), rehearsal.network.policy) }
    }

    /// Where a resource cannot be cleared, its holders are put back and the demand is asked again.
    pub fn clear_way(&mut self, rehearsal: &mut Rehearsal, index: usize) -> bool {
        let (demand, network) = (rehearsal.demand(index), rehearsal.network);
        let cx = Context::new(network.cautious, network.policy);
        let (mut staying, mut is_clear) = (BTreeSet::from([index]), false);
        let mut put_back = Vec::new();
        for _ in 0..ROUTES_TRIED {
            self.empty.skip_vm_ids_below(rehearsal.ledger.next_vm_id());
            let fit = planner_for(demand.kind()).place(&cx, &mut self.empty, demand, Prior::New);
            let Some(wish) = fit.ok().filter(|fit| fit.shortfall.is_none()) else { break };
            let outcome =
                rehearsal.push_aside(index, &wish.routes, &|rehearsal, other| rehearsal.is_movable(other));
            is_clear = outcome.is_ok();
            let Some(element) = outcome.err().flatten().and_then(Resource::element) else { break };
            let mut holders = rehearsal.holders(element);
            holders.retain(|&holder| staying.insert(holder));
            if holders.is_empty() || rehearsal.budget.is_spent() {
                break;
            }
            for holder in rehearsal.served(&holders) {
                self.empty.reserve(&holder.routes);
                put_back.push(holder.routes);
            }
        }
        put_back.iter().for_each(|routes| self.empty.release(routes));
        is_clear
    }
}

/// Whether a demand may be pushed aside.
type MayPush<'a> = &'a dyn Fn(&Rehearsal, usize) -> bool;

impl Rehearsal<'_> {
    /// Moves others until a demand can take `wish`, and then moves it there. If that fails nothing has
    /// changed, and the error has the resource that could not be cleared, if that was the trouble.
    pub fn push_aside(
        &mut self,
        index: usize,
        wish: &Routes,
        may_push: MayPush,
    ) -> Result<(), Option<Resource>> {
        let (mark, from) = (self.mark(), self.routes(index).cloned());
        // With the wish reserved, those in its way find themselves overbooked, and cannot choose to stay.
        let cleared = self.while_reserved(from.as_ref(), wish, |this| {
            for pushed in 0.. {
                let Some(&resource) = this.ledger.overbooked_by(wish).first() else { break };
                if pushed == MOST_PUSHED
                    || !this.relieve(resource, &|this, other| other != index && may_push(this, other))
                {
                    return Err(Some(resource));
                }
            }
            Ok(())
        });
        let moved = cleared.and_then(|()| self.take_step(&[(index, wish.clone())], None).map_err(|_| None));
        moved.inspect_err(|_| self.rewind(mark))
    }

    /// Moves one holder off an overbooked resource: the smallest that is enough, or else the largest.
    fn relieve(&mut self, resource: Resource, may_push: MayPush) -> bool {
        let element = match resource {
            Resource::Vm(id, _) => self.ledger.vm(id).map(|vm| Element::Node(vm.node)),
            _ => resource.element(),
        };
        let free = self.ledger.free(resource);
        let mut holdings: Vec<Holding> = Vec::new();
        for index in element.map(|element| self.holders(element)).unwrap_or_default() {
            if may_push(self, index) {
                holdings.extend(self.holding(index, resource));
            }
        }
        holdings.sort_by_key(|holding| {
            (holding.amount < -free, (holding.amount + free).abs(), holding.vm.as_ref().map(|vm| vm.id))
        });
        holdings.dedup_by(|a, b| a.vm.is_some() && a.vm == b.vm);
        holdings.into_iter().take(HOLDERS_TRIED).any(|Holding { index, vm, .. }| {
            let mark = self.mark();
            let has_left = !self.budget.is_spent()
                && match vm {
                    Some(vm) => {
                        self.tenants(&vm).into_iter().all(|tenant| may_push(self, tenant)) && self.vacate(&vm)
                    }
                    None => self.escape(index).is_ok(),
                };
            let has_helped = has_left && self.ledger.free(resource) > free;
            if !has_helped {
                self.rewind(mark);
            }
            has_helped
        })
    }

    fn holding(&self, index: usize, resource: Resource) -> Option<Holding> {
        let routes = self.routes(index)?;
        let mut amount = 0;
        for vm in routes.vms() {
            for_each_vm_hold(vm, |held, size| amount += if held == resource { size } else { 0 });
            if amount > 0 {
                return Some(Holding { index, amount, vm: Some(vm.clone()) });
            }
        }
        for route in routes.iter() {
            for_each_hold(route, |held, size| amount += if held == resource { size } else { 0 });
        }
        (amount > 0).then_some(Holding { index, amount, vm: None })
    }
}

/// What a demand has of a resource. What its VM takes is freed only when the whole VM goes.
struct Holding {
    index: usize,
    amount: i64,
    vm: Option<Arc<Vm>>,
}
