//! Devices with their routes, held in the ledger and on the band together. Every change can be undone.

use std::sync::Arc;

use super::band::{Band, SCANT, Signal};
use super::device::Device;
use crate::ledger::Ledger;
use crate::model::{Demand, Route, Routes};
use crate::planner::{Context, Served};

/// The peers come first, so that their indices are those of `Context::peers`.
pub struct Fleet<'a> {
    pub cx: Context<'a>,
    pub ledger: &'a mut Ledger,
    pub band: Band<'a>,
    /// Their powers are those that they were given with. The band has the present ones.
    held: Vec<Option<Routes>>,
    journal: Vec<(usize, Option<Routes>)>,
}

#[derive(Clone, Copy, Default)]
pub struct Mark {
    routes: usize,
    pub band: usize,
}

impl<'a> Fleet<'a> {
    /// `ledger` holds the peers already. The `waiting` have no routes yet.
    pub fn new(cx: Context<'a>, ledger: &'a mut Ledger, waiting: impl Iterator<Item = &'a Demand>) -> Self {
        let demands = cx.peers.iter().map(|peer| &*peer.demand).chain(waiting);
        let mut band = Band::new(demands.map(|demand| Device::new(cx.topology, demand)).collect());
        let mut held = vec![None; band.devices.len()];
        for (index, peer) in cx.peers.iter().enumerate() {
            band.set(index, Some(signal(&peer.routes.primary)));
            held[index] = Some(peer.routes.clone());
        }
        band.keep();
        Self { cx, ledger, band, held, journal: Vec::new() }
    }

    pub fn device(&self, index: usize) -> Device<'a> {
        self.band.devices[index]
    }

    /// The devices that are not peers.
    pub fn own(&self) -> std::ops::Range<usize> {
        self.cx.peers.len()..self.held.len()
    }

    /// What a device holds in the ledger.
    pub fn holding(&self, index: usize) -> Option<&Routes> {
        self.held[index].as_ref()
    }

    /// A device's routes, at its present power.
    pub fn routes(&self, index: usize) -> Option<Routes> {
        self.holding(index).map(|routes| at_power(routes, self.band.power(index)))
    }

    /// The peers whose routes are no longer those that they came with.
    pub fn retuned(&self) -> Vec<(usize, Routes)> {
        let changed = |(index, peer): (usize, &Served)| {
            let (before, now) = (&peer.routes.primary, &self.holding(index)?.primary);
            let is_same = Arc::ptr_eq(before, now) && before.tx_power_w == self.band.power(index);
            if is_same { None } else { Some((index, self.routes(index).filter(|now| *now != peer.routes)?)) }
        };
        self.cx.peers.iter().enumerate().filter_map(changed).collect()
    }

    pub fn mark(&self) -> Mark {
        Mark { routes: self.journal.len(), band: self.band.mark() }
    }

    /// Gives a route to a device that holds none, if it is on time and the ledger has room.
    /// The powers are still to be settled.
    pub fn seat(&mut self, index: usize, route: Route) -> bool {
        let fits = route.delay <= self.device(index).demand.deadline()
            && route.sites[0].cpu <= self.ledger.free_cpu(route.path().end())
            && route.links().all(|link| route.flows[0].rate <= self.ledger.free_rate(link));
        if fits {
            self.assign(index, Some(Routes::single(route)));
        }
        fits
    }

    /// Gives a device these routes, whether or not they fit.
    pub fn assign(&mut self, index: usize, routes: Option<Routes>) {
        self.band.set(index, routes.as_ref().map(|routes| signal(&routes.primary)));
        let had = self.exchange(index, routes);
        self.journal.push((index, had));
    }

    /// Makes all the changes and settles the powers, or else changes nothing.
    pub fn apply(&mut self, changes: Vec<(usize, Option<Route>)>) -> bool {
        let mark = self.mark();
        for &(index, _) in &changes {
            let had = self.exchange(index, None);
            self.journal.push((index, had));
        }
        let fits = changes.into_iter().all(|(index, route)| match route {
            Some(route) => self.seat(index, route),
            None => {
                self.band.set(index, None);
                true
            }
        });
        let holds = fits && self.band.settle_or_restart(mark.band, SCANT, self.cx.give_up).is_ok();
        if !holds {
            self.rewind(mark);
        }
        holds
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.band.rewind(mark.band);
        for (index, had) in self.journal.split_off(mark.routes).into_iter().rev() {
            self.exchange(index, had);
        }
    }

    /// Makes the changes so far final, which voids every mark.
    pub fn keep(&mut self) {
        self.band.keep();
        self.journal.clear();
    }

    fn exchange(&mut self, index: usize, routes: Option<Routes>) -> Option<Routes> {
        routes.iter().for_each(|routes| self.ledger.reserve(routes));
        std::mem::replace(&mut self.held[index], routes).inspect(|had| self.ledger.release(had))
    }
}

pub fn signal(route: &Route) -> Signal {
    Signal { rate: route.flows[0].rate.get(), power: route.tx_power_w }
}

pub fn at_power(routes: &Routes, power: f64) -> Routes {
    if routes.primary.tx_power_w == power {
        routes.clone()
    } else {
        Routes::single(Route { tx_power_w: power, ..Route::clone(&routes.primary) })
    }
}
