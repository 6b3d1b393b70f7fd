//! A packing as a whole: how good it is, how to come back to it, and its routes.

use std::sync::Arc;

use super::{Bin, Item, Packing, Seat};
use crate::model::{Routes, Vm, VmId};
use crate::planner::chain::Queues;
use crate::planner::chain::draft::{self, Step};
use crate::planner::search::Shortfall;

/// The order of plans.
#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub struct Quality {
    pub shortfall: Shortfall,
    /// With a toll for each function that has moved.
    pub cost: f64,
}

pub struct Snapshot {
    seats: Vec<Option<Seat>>,
    offers: Vec<Option<usize>>,
}

impl Packing<'_> {
    fn is_at_home(&self, item: &Item) -> bool {
        let is_replaced = |seat: Seat| self.bins[seat.bin].is_replaced_by(self.bins[seat.bin].offer);
        item.seat == item.home && !item.seat.is_some_and(is_replaced)
    }

    fn moved(&self) -> usize {
        self.items.iter().filter(|item| item.home.is_some() && !self.is_at_home(item)).count()
    }

    /// What the batch adds to the objective, or under `Aim::Frugality` what it holds.
    pub fn cost(&self) -> f64 {
        let seats = || self.items.iter().filter_map(|item| item.seat);
        let own = self.bins.iter().filter(|bin| !bin.is_shared).filter_map(|bin| bin.offer);
        let rent: f64 = own.map(|offer| self.tariff.offers[offer].rent).sum();
        let carriage: f64 = seats().map(|seat| self.carriage(seat.leg, seat.size.rate())).sum();
        rent + carriage + self.tariff.per_ms * self.legs.total_ms(seats().map(|seat| seat.leg))
    }

    pub fn quality(&self, per_move: f64) -> Quality {
        let degraded = (0..self.chains.len()).filter(|&chain| self.is_cut(chain)).count();
        let shortfall = self.ranks.shortfall(|chain| self.is_served(chain), degraded);
        Quality { shortfall, cost: self.cost() + per_move * self.moved() as f64 }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            seats: self.items.iter().map(|item| item.seat).collect(),
            offers: self.bins.iter().map(|bin| bin.offer).collect(),
        }
    }

    pub fn restore(&mut self, snapshot: &Snapshot) {
        let changed: Vec<_> =
            (0..self.items.len()).filter(|&item| self.items[item].seat != snapshot.seats[item]).collect();
        for &item in &changed {
            self.unseat(item);
        }
        for bin in 0..self.bins.len() {
            if !self.bins[bin].is_shared {
                self.set_offer(bin, snapshot.offers.get(bin).copied().flatten());
            }
        }
        for (item, seat) in changed.into_iter().filter_map(|item| Some((item, snapshot.seats[item]?))) {
            self.seat(item, seat);
        }
    }

    /// A chain that has not moved keeps the very routes that it started with.
    pub fn plan(&self) -> Vec<Option<Routes>> {
        let mut next_id = self.first_new_id;
        let vm = |bin: &Bin| {
            let flavor = &self.tariff.offers[bin.offer?].flavor;
            let kept = bin.identity.as_ref().filter(|_| !bin.is_replaced_by(bin.offer));
            Some(kept.map(|(vm, _)| vm.clone()).unwrap_or_else(|| {
                next_id.0 += 1;
                Arc::new(Vm {
                    id: VmId(next_id.0 - 1),
                    node: self.hosts[bin.host].node,
                    flavor: flavor.clone(),
                })
            }))
        };
        let vms: Vec<_> = self.bins.iter().map(vm).collect();
        let step = |Seat { bin, leg, size }| {
            Some(Step { path: self.legs[leg].path.clone(), vm: vms[bin].clone()?, size })
        };
        let routes = |chain: usize| {
            if self.items[self.chains[chain].clone()].iter().all(|item| self.is_at_home(item)) {
                return self.problem.start[chain].clone();
            }
            let at_worst = Queues::at_worst(&self.problem.cx);
            Some(draft::routes(at_worst, &self.problem.demands[chain], self.seats(chain).filter_map(step)))
        };
        (0..self.chains.len()).map(routes).collect()
    }
}
