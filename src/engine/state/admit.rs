//! Demands arrive, change and leave.

use std::cmp::Reverse;
use std::sync::Arc;

use super::remeasure::remeasure_all;
use super::switch::awaiting_repair;
use super::{Interrupt, Slot, State, Stop};
use crate::engine::event::Retune;
use crate::model::{
    Demand, Element, Placement, Reason, Refusal, RefusalKind, Routes, Status, Within, limits,
};
use crate::planner::{Prior, planner_for};

impl State {
    pub(super) fn put(&mut self, demands: &[Arc<Demand>], interrupt: Interrupt) -> Result<(), Stop> {
        let is_news =
            |demand: &Arc<Demand>| self.placement(&demand.id).is_none_or(|old| old.demand != *demand);
        let mut pending: Vec<usize> = (0..demands.len()).filter(|&index| is_news(&demands[index])).collect();
        pending.sort_by_key(|&index| (Reverse(demands[index].priority), demands[index].kind()));
        let mut tried = Vec::with_capacity(pending.len());
        // One change may free what another needs, so those that fail go round again while any succeeds.
        while !pending.is_empty() {
            let (before, mut refused) = (pending.len(), Vec::new());
            for index in std::mem::take(&mut pending) {
                if !tried.is_empty() && interrupt() {
                    return Err(Stop::Interrupted);
                }
                let slot = self.table.slot_for(&demands[index].id);
                match self.put_one(slot, &demands[index], interrupt)? {
                    Some(reason) => refused.push((index, reason)),
                    None => tried.push(slot),
                }
            }
            if refused.len() == before {
                let (index, reason) = &refused[0];
                return Err(does_not_fit(&demands[*index], reason))
                    .within_item("demands", *index)
                    .map_err(Stop::from);
            }
            pending = refused.into_iter().map(|(index, _)| index).collect();
        }
        if self.table.len() > limits::DEMANDS {
            return Err(Refusal::over_limit("demands", "demands", self.table.len(), limits::DEMANDS).into());
        }
        tried.into_iter().for_each(|slot| self.waiting.attempted(slot));
        Ok(())
    }

    /// What `put` would leave the demands with. The state stays as it is.
    pub fn rehearse_put(
        &mut self,
        demands: &[Arc<Demand>],
        interrupt: Interrupt,
    ) -> Result<Vec<Arc<Placement>>, Stop> {
        let (next_vm_id, waiting) = (self.ledger.next_vm_id(), std::mem::take(&mut self.waiting));
        let outcome = self.put(demands, interrupt);
        let placements = demands.iter().filter_map(|demand| self.placement(&demand.id).cloned()).collect();
        self.roll_back(next_vm_id);
        self.waiting = waiting;
        outcome.map(|()| placements)
    }

    /// Returns why not, if the demand is running and the change does not fit.
    fn put_one(
        &mut self,
        slot: Slot,
        demand: &Arc<Demand>,
        interrupt: Interrupt,
    ) -> Result<Option<Reason>, Stop> {
        let old = self.table.get(slot).cloned();
        let has_run = old.as_ref().is_some_and(|old| old.has_run);
        let prior = match old.as_deref() {
            Some(old @ Placement { routes: Some(_), .. }) if old.demand.needs_the_same_as(demand) => {
                self.set(slot, Placement { demand: demand.clone(), ..old.clone() });
                return Ok(None);
            }
            Some(old @ Placement { routes: Some(routes), .. }) if old.demand.kind() == demand.kind() => {
                Prior::Changed { routes, was_degraded: old.status() == Status::Degraded }
            }
            Some(Placement { routes: None, has_run: true, .. }) => Prior::Lost,
            _ => Prior::New,
        };
        match self.search(slot, demand, prior, interrupt)? {
            Ok(found) => self.serve(slot, demand.clone(), found),
            Err(reason) if old.is_some_and(|old| old.routes.is_some()) => return Ok(Some(reason)),
            Err(reason) => {
                self.set(slot, Placement { has_run, ..Placement::unplaced(demand.clone(), reason) })
            }
        }
        Ok(None)
    }

    pub(super) fn commit_planned(&mut self, placements: &[Placement], retuned: &[Retune]) {
        let mut undo = Vec::new();
        for Retune { served, seen_at } in retuned {
            let Some(slot) = self.table.find(&served.demand.id) else { continue };
            let old = self.table.get(slot).filter(|old| old.revision == *seen_at).cloned();
            if old.is_some() && remeasure_all(&self.context(), &served.demand, &served.routes).is_some() {
                self.retune(slot, served.routes.clone());
                undo.push((slot, old));
            }
        }
        let fits = |&(slot, _): &(Slot, _)| {
            self.table
                .get(slot)
                .and_then(|p| p.routes.as_ref())
                .is_none_or(|r| self.ledger.holds_within_limits(r))
        };
        if !undo.iter().all(fits) {
            undo.into_iter().for_each(|(slot, old)| self.swap(slot, old));
        }

        let mut coupled = Vec::new();
        for planned in placements {
            let slot = self.table.slot_for(&planned.demand.id);
            if self.table.get(slot).is_some() {
                continue;
            }
            let routes = planned.routes.as_ref().and_then(|routes| self.vet(&planned.demand, routes));
            self.set(slot, Placement { routes: routes.clone(), ..planned.clone() });
            if planned.routes.is_some()
                && !routes.is_some_and(|routes| self.ledger.holds_within_limits(&routes))
            {
                let overtaken = awaiting_repair("the network changed while it was being planned", []);
                self.set(slot, Placement::unplaced(planned.demand.clone(), overtaken));
            }
            if planner_for(planned.demand.kind()).is_coupled() {
                coupled.push(slot);
            }
        }
        if !coupled.is_empty() || !retuned.is_empty() {
            self.reconcile(&coupled);
        }
    }

    /// Routes that were planned on a snapshot, as they now measure, if new routes may still go that way.
    /// Whether they have room is not looked at.
    pub(super) fn vet(&self, demand: &Demand, routes: &Routes) -> Option<Routes> {
        let topology = &*self.topology;
        let is_open = routes.iter().all(|route| {
            let mut new_sites = route.sites.iter().filter(|site| !demand.pins(site));
            route
                .links()
                .all(|link| topology.exists(Element::Link(link)) && !topology.is_drained(Element::Link(link)))
                && new_sites.all(|site| topology.can_host(site.node))
                && route.vms().all(|vm| self.ledger.vm(vm.id).is_none_or(|running| running == vm))
        });
        is_open.then(|| remeasure_all(&self.context(), demand, routes))?
    }

    pub(super) fn remove(&mut self, ids: &[String]) {
        for id in ids {
            if let Some(slot) = self.table.find(id) {
                self.swap(slot, None);
            }
        }
    }
}

fn does_not_fit(demand: &Demand, reason: &Reason) -> Refusal {
    let message = format!(
        "the change to {:?} does not fit, so it runs as before: {}. Make room, or remove it and put it again to let it wait",
        demand.id, reason.message
    );
    Refusal::new(RefusalKind::Precondition, "", message)
}
