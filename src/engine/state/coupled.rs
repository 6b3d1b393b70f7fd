//! The kinds whose demands affect each other outside the ledger, as devices on one band do.

use std::cmp::Reverse;

use super::switch::awaiting_repair;
use super::{Slot, State};
use crate::model::{Kind, Placement, Routes};
use crate::planner::{Served, planner_for};

impl State {
    /// The running demands of a coupled kind, highest priority first, and `newcomers` after all the others.
    pub(super) fn peers(&self, kind: Kind, newcomers: &[Slot]) -> (Vec<Slot>, Vec<Served>) {
        if !planner_for(kind).is_coupled() {
            return Default::default();
        }
        let slots = self.table.of_kind(kind).iter();
        let mut peers: Vec<_> =
            slots.filter_map(|&slot| Some((slot, Served::of(self.table.get(slot)?)?))).collect();
        peers.sort_by_cached_key(|(slot, Served { demand, .. })| {
            (newcomers.contains(slot), Reverse(demand.priority), demand.id.clone())
        });
        peers.into_iter().unzip()
    }

    /// Lets each coupled kind mend what its demands do to each other.
    pub(super) fn reconcile(&mut self, newcomers: &[Slot]) {
        for kind in Kind::ALL {
            let (slots, peers) = self.peers(kind, newcomers);
            if peers.is_empty() {
                continue;
            }
            for (index, routes) in planner_for(kind).reconcile(&self.context(), &peers) {
                match routes {
                    Some(routes) => self.retune(slots[index], routes),
                    None => self.leave_with(
                        slots[index],
                        None,
                        &awaiting_repair("it can no longer run beside the others", []),
                    ),
                }
            }
        }
    }

    /// Gives a running demand other settings on the same hosts and paths.
    pub(super) fn retune(&mut self, slot: Slot, routes: Routes) {
        if let Some(placement) =
            self.table.get(slot).filter(|placement| placement.routes.as_ref() != Some(&routes))
        {
            self.set(
                slot,
                Placement { routes: Some(routes), moving_to: None, ..Placement::clone(placement) },
            );
        }
    }
}
