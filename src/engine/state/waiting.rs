//! The demands that lack something, and which of them to try next.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::table::{Slot, Table};
use crate::model::{Kind, Name, Placement, ReasonCode};

/// What may have changed for the better.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wake {
    /// Capacity was released or added.
    Room,
    /// A node, a link or the policy changed, which may help even a demand that would not fit on an empty network.
    Anything,
}

/// Sorts in the order of repair.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket {
    urgency: (Reverse<i32>, bool),
    kind: Kind,
    id: Name,
    slot: Slot,
}

#[derive(Clone, Default)]
struct Parked {
    tickets: BTreeSet<Ticket>,
    is_woken: bool,
}

#[derive(Clone, Default)]
pub struct Waiting {
    /// Placements that have changed since the queues were last put in order. Adding here is all that a switch pays.
    noticed: Vec<Slot>,
    /// Demands tried during the event in hand, which are parked when it commits.
    attempted: Vec<Slot>,
    tickets: FxHashMap<Slot, Ticket>,
    /// Not tried since they lost what they had. They go before retries of the same urgency.
    fresh: BTreeSet<Ticket>,
    retries: BTreeSet<Ticket>,
    /// Indexed by the `Wake` that they wait for.
    parked: [Parked; 2],
}

impl Waiting {
    pub fn notice(&mut self, slot: Slot) {
        self.noticed.push(slot);
    }

    pub fn wake(&mut self, wake: Wake) {
        for parked in &mut self.parked[..=wake as usize] {
            parked.is_woken |= !parked.tickets.is_empty();
        }
    }

    /// A demand has just been given all that there is for it, and need not be tried again until a wake.
    pub fn attempted(&mut self, slot: Slot) {
        self.attempted.push(slot);
        self.unqueue(slot);
    }

    /// Call it after `notice`, which would put them back among the untried, and before `wake`.
    pub fn park_attempted(&mut self, table: &Table) {
        if self.attempted.is_empty() {
            return;
        }
        self.sort_noticed(table);
        for slot in std::mem::take(&mut self.attempted) {
            self.unqueue(slot);
            let Some(placement) = table.get(slot) else { continue };
            let (Some(reason), ticket) = (&placement.reason, Ticket::new(slot, placement)) else { continue };
            self.tickets.insert(slot, ticket.clone());
            // One that is being migrated cannot be repaired yet. It is noticed again when its step ends.
            if reason.code == ReasonCode::AwaitingRepair && placement.moving_to.is_none() {
                self.fresh.insert(ticket);
            } else {
                let wake = if reason.code.is_structural() { Wake::Anything } else { Wake::Room };
                self.parked[wake as usize].tickets.insert(ticket);
            }
        }
    }

    pub fn has_work(&self) -> bool {
        !(self.noticed.is_empty() && self.fresh.is_empty() && self.retries.is_empty())
            || self.parked.iter().any(|p| p.is_woken)
    }

    /// Whether a demand that is due has a better claim to free room than a newcomer of this priority:
    /// one that is higher, or as high and not tried yet.
    pub fn has_work_before(&self, priority: i32) -> bool {
        let top = |tickets: &BTreeSet<Ticket>| tickets.first().map(|ticket| ticket.urgency.0.0);
        let woken = self.parked.iter().filter(|parked| parked.is_woken).map(|parked| &parked.tickets);
        !self.noticed.is_empty()
            || top(&self.fresh) >= Some(priority)
            || woken.chain([&self.retries]).any(|t| top(t) > Some(priority))
    }

    /// The demand to try next. It stays first until it is `attempted`.
    pub fn next(&mut self, table: &Table) -> Option<Slot> {
        self.sort_noticed(table);
        // A round of retries runs to its end before the next begins, so that steady churn starves nobody.
        let round = self.retries.first().map(|ticket| ticket.urgency);
        for parked in self.parked.iter_mut().filter(|parked| parked.is_woken) {
            if parked.tickets.first().is_none_or(|first| round.is_none_or(|round| first.urgency < round)) {
                if parked.tickets.len() > self.retries.len() {
                    std::mem::swap(&mut parked.tickets, &mut self.retries);
                }
                self.retries.extend(std::mem::take(parked).tickets);
            }
        }
        let heads = [self.fresh.first(), self.retries.first()];
        heads.into_iter().flatten().min_by_key(|ticket| ticket.urgency).map(|ticket| ticket.slot)
    }

    fn sort_noticed(&mut self, table: &Table) {
        for slot in std::mem::take(&mut self.noticed) {
            self.unqueue(slot);
            if let Some(placement) = table.get(slot).filter(|placement| placement.reason.is_some()) {
                let ticket = Ticket::new(slot, placement);
                self.tickets.insert(slot, ticket.clone());
                self.fresh.insert(ticket);
            }
        }
    }

    fn unqueue(&mut self, slot: Slot) {
        if let Some(ticket) = self.tickets.remove(&slot) {
            let parked = self.parked.iter_mut().map(|parked| &mut parked.tickets);
            [&mut self.fresh, &mut self.retries].into_iter().chain(parked).any(|queue| queue.remove(&ticket));
        }
    }
}

impl Ticket {
    fn new(slot: Slot, placement: &Placement) -> Self {
        let demand = &placement.demand;
        Self {
            urgency: (Reverse(demand.priority), placement.routes.is_some()),
            kind: demand.kind(),
            id: demand.id.clone(),
            slot,
        }
    }
}
