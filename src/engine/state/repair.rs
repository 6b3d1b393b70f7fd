//! Repair: re-places the unplaced and re-protects the degraded, by priority, in short slices.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Interrupt, Slot, State, Stop};
use crate::engine::{Event, Revision};
use crate::ledger::Ledger;
use crate::model::{Demand, Placement, Reason, Routes, Topology};
use crate::planner::{Context, Fit, Prior, Served, planner_for};

/// Routes for a demand, with the peers that must be retuned for it.
pub(super) struct Found {
    pub routes: Routes,
    pub shortfall: Option<Reason>,
    pub retuned: Vec<(Slot, Routes)>,
}

/// What a search that was not interrupted comes to.
pub(super) type Verdict = Result<Found, Reason>;

impl State {
    pub fn has_repairs(&self) -> bool {
        self.waiting.has_work()
    }

    /// Whether repair should have its turn before a newcomer of this priority takes free room.
    pub fn has_repairs_before(&self, priority: i32) -> bool {
        self.waiting.has_work_before(priority)
    }

    /// The topology that new routes should be planned on first: the links that flap are drained in it.
    pub fn cautious_topology(&mut self) -> Arc<Topology> {
        self.flaps.cautious(&self.topology).unwrap_or_else(|| self.topology.clone())
    }

    /// One slice of repair, for as long as `more` says, given the attempts made. Returns the event that repeats it.
    pub fn repair_while(
        &mut self,
        more: &mut dyn FnMut(usize) -> bool,
        interrupt: Interrupt,
    ) -> (Event, Option<Revision>) {
        let attempts = self.repair(more, interrupt);
        (Event::Repair { attempts }, self.commit())
    }

    pub(super) fn repair(&mut self, more: &mut dyn FnMut(usize) -> bool, interrupt: Interrupt) -> usize {
        let mut attempts = 0;
        while let Some(slot) = self.waiting.next(&self.table) {
            if !more(attempts) || self.retry(slot, interrupt).is_err() {
                break;
            }
            self.waiting.attempted(slot);
            attempts += 1;
        }
        attempts
    }

    /// Tries to give a demand more than it has. If that fails, or is interrupted, it keeps what it had.
    fn retry(&mut self, slot: Slot, interrupt: Interrupt) -> Result<(), Stop> {
        // One that is being migrated is tried again when its step ends.
        let Some(old) = self.table.get(slot).filter(|placement| placement.moving_to.is_none()).cloned()
        else {
            return Ok(());
        };
        let prior =
            old.routes.as_ref().map_or(if old.has_run { Prior::Lost } else { Prior::New }, Prior::Degraded);
        let (routes, reason) = match self.search(slot, &old.demand, prior, interrupt)? {
            Ok(found) if Some(&found.routes) != old.routes.as_ref() || found.shortfall.is_none() => {
                self.serve(slot, old.demand.clone(), found);
                return Ok(());
            }
            Ok(Found { shortfall, .. }) => (old.routes.clone(), shortfall),
            Err(reason) => (old.routes.clone(), Some(reason)),
        };
        // Amounts drift with every other demand. Only a new obstacle is worth a revision.
        if !old.reason.as_ref().zip(reason.as_ref()).is_some_and(|(old, new)| old.is_like(new)) {
            self.set(slot, Placement { routes, reason: reason.map(Arc::new), ..Placement::clone(&old) });
        }
        Ok(())
    }

    /// Looks for routes for the demand in `slot`, as if it held nothing. The state is left as it was.
    pub(super) fn search(
        &mut self,
        slot: Slot,
        demand: &Demand,
        prior: Prior,
        interrupt: Interrupt,
    ) -> Result<Verdict, Stop> {
        let (mut slots, mut peers) = self.peers(demand.kind(), &[]);
        if let Some(own) = slots.iter().position(|&peer| peer == slot) {
            slots.remove(own);
            peers.remove(own);
        }
        let mut ledger = std::mem::take(&mut self.ledger);
        let (held, next_vm_id) = (self.table.get(slot).cloned(), ledger.next_vm_id());
        ledger.exchange(held.as_deref(), None);
        let mut verdict = self.search_in(&mut ledger, demand, prior, (&slots, &peers), interrupt);
        if let Ok(Err(reason)) = &verdict
            && self.policy.preemption
            && !reason.code.is_structural()
        {
            verdict = self
                .search_by_preemption(&ledger, slot, demand, prior, (&slots, &peers), interrupt)
                .transpose()
                .map_or(verdict, |found| found.map(Ok));
        }
        ledger.exchange(None, held.as_deref());
        ledger.rewind_vm_ids(next_vm_id);
        self.ledger = ledger;
        verdict
    }

    /// Links that flap are used only if the demand would otherwise lack something.
    pub(super) fn search_in(
        &mut self,
        ledger: &mut Ledger,
        demand: &Demand,
        prior: Prior,
        (slots, peers): (&[Slot], &[Served]),
        interrupt: Interrupt,
    ) -> Result<Verdict, Stop> {
        let gave_up = AtomicBool::new(false);
        let give_up = || gave_up.fetch_or(interrupt(), Ordering::Relaxed) | gave_up.load(Ordering::Relaxed);
        let cautious = self.flaps.cautious(&self.topology);
        let mut place = |topology| {
            let cx = Context { topology, policy: &self.policy, peers, give_up: &give_up };
            planner_for(demand.kind()).place(&cx, ledger, demand, prior)
        };
        let whole = cautious
            .as_deref()
            .and_then(|cautious| place(cautious).ok())
            .filter(|fit| fit.shortfall.is_none());
        let fit = whole.map_or_else(|| place(&self.topology), Ok);
        if gave_up.into_inner() {
            return Err(Stop::Interrupted);
        }
        Ok(fit.map(|Fit { routes, shortfall, retuned }| {
            let retuned = retuned.into_iter().map(|(peer, routes)| (slots[peer], routes)).collect();
            Found { routes, shortfall, retuned }
        }))
    }

    /// Gives a demand what a search found for it, and makes way if that was by preemption.
    pub(super) fn serve(&mut self, slot: Slot, demand: Arc<Demand>, found: Found) {
        let Found { routes, shortfall, retuned } = found;
        let mut grown = vec![routes.clone()];
        for (peer, routes) in retuned {
            grown.push(routes.clone());
            self.retune(peer, routes);
        }
        self.set(slot, Placement::served(demand.clone(), routes, shortfall.map(Arc::new)));
        if self.policy.preemption {
            self.make_way(&demand, &grown);
        }
        debug_assert!(
            grown.iter().all(|routes| self.ledger.holds_within_limits(routes)),
            "{:?} overbooks",
            demand.id
        );
    }
}
