//! Takes one demand off whatever is drained or overbooked, changing as little of it as will do.

use std::sync::Arc;

use super::order::take_with_retunes;
use super::rehearsal::{Hitch, Rehearsal, Target, is_no_worse};
use crate::ledger::Resource;
use crate::model::{Cause, Reason, ReasonCode, Route, Routes, Topology};
use crate::planner::{Context, Fit, Prior, planner_for};

/// What one search for a demand's routes counts against a work budget.
const PLACE_WORK: u64 = 50;

impl Rehearsal<'_> {
    /// New paths to the same hosts come first, then one new route of a pair, and only then a fresh start.
    pub fn escape(&mut self, index: usize) -> Result<(), Reason> {
        let from = self.routes(index).cloned().expect("only a running demand has something to leave");
        let rerouted =
            self.rerouted(index, None).filter(|to| to.iter().all(|route| self.is_sound(index, route)));
        if rerouted.is_some_and(|to| self.take_step(&[(index, to)], None).is_ok()) {
            return Ok(());
        }
        let sound = from.iter().find(|route| self.is_sound(index, route));
        if sound.is_some_and(|kept| self.replace_all_but(index, kept)) {
            return Ok(());
        }
        let prior = if self.is_whole(index) { Prior::New } else { Prior::Lost };
        let target = self.place(index, prior)?;
        let Err(hitch) = take_with_retunes(self, target) else { return Ok(()) };
        // The routes counted on room that the old ones free only once they are left, such as their VM's.
        self.ledger.reserve(&from);
        let beside = self.place(index, prior);
        self.ledger.release(&from);
        beside.ok().and_then(|target| self.take_step(&target, None).ok()).ok_or_else(|| self.explain(hitch))
    }

    /// Keeps one route of a pair and finds another beside it. A backup that is kept takes over only if it is faster.
    pub fn replace_all_but(&mut self, index: usize, kept: &Arc<Route>) -> bool {
        let Some(from) = self.routes(index).filter(|routes| routes.backup.is_some()).cloned() else {
            return false;
        };
        let Ok(target) = self.place(index, Prior::Degraded(&Routes::single(kept.clone()))) else {
            return false;
        };
        let as_found = target[0].1.clone();
        let Some(new) = as_found.backup.as_ref().map(|backup| backup.route.clone()) else { return false };
        let keeps_backup = !Arc::ptr_eq(kept, &from.primary) && new.delay <= kept.delay;
        let turned = keeps_backup
            .then(|| Routes::pair(self.topology(), self.demand(index).protection, new, kept.clone()));
        turned.into_iter().chain([as_found]).any(|to| self.take_step(&[(index, to)], None).is_ok())
    }

    /// Asks the demand's planner for routes that are no worse than its own, as if it held nothing.
    /// They come first in the target, before those of any peers that must be retuned.
    pub fn place(&mut self, index: usize, prior: Prior) -> Result<Target, Reason> {
        self.budget.spend(PLACE_WORK);
        let (demand, from) = (self.demand(index), self.routes(index).cloned());
        let mut peers = self.peers(demand.kind());
        peers.retain(|&peer| peer != index);
        let (served, network) = (self.served(&peers), self.network);
        // Only a demand that would otherwise lack something takes a link that flaps.
        let is_needy = self.cause <= Cause::Room && !std::ptr::eq(network.cautious, self.topology());
        from.iter().for_each(|routes| self.ledger.release(routes));
        let mut place = |topology: &Topology| {
            let cx = Context { peers: &served, ..Context::new(topology, network.policy) };
            planner_for(demand.kind()).place(&cx, &mut self.ledger, demand, prior)
        };
        let mut fit = place(network.cautious);
        if is_needy && !fit.as_ref().is_ok_and(|fit| fit.shortfall.is_none()) {
            fit = place(network.topology);
        }
        from.iter().for_each(|routes| self.ledger.reserve(routes));
        let Fit { routes, shortfall, retuned } = fit?;
        match shortfall.filter(|_| !is_no_worse(demand, from.as_ref(), &routes)) {
            Some(shortfall) => Err(shortfall.prefixed("it would have less than it has now")),
            None => Ok([(index, routes)]
                .into_iter()
                .chain(retuned.into_iter().map(|(p, to)| (peers[p], to)))
                .collect()),
        }
    }

    fn is_sound(&self, index: usize, route: &Arc<Route>) -> bool {
        route.drained(self.topology(), self.demand(index)).next().is_none()
            && self.ledger.holds_within_limits(&Routes::single(route.clone()))
    }

    pub fn explain(&self, hitch: Hitch) -> Reason {
        let Hitch::Room(shortages) = hitch else {
            return match hitch {
                Hitch::Harm => {
                    Reason::new(ReasonCode::Interference, "moving it would turn out another demand", [])
                }
                _ => Reason::new(ReasonCode::SearchLimit, "moving it is past the limits of this plan", []),
            };
        };
        let code = match shortages[0].resource {
            Resource::Link(_) => ReasonCode::LinkCapacity,
            Resource::Host(..) | Resource::Vm(..) => ReasonCode::HostCapacity,
            Resource::VmBudget => ReasonCode::VmBudget,
        };
        let obstacles = shortages.iter().map(|shortage| shortage.obstacle(self.topology()));
        Reason::new(code, "its new routes do not fit while the old ones are held", obstacles)
    }
}
