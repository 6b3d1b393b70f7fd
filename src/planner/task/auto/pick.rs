//! The cheapest route, or pair of routes, that a menu has for one task.

use super::menu::{Entry, Menu};
use crate::ledger::{Dimension, Ledger, Resource, for_each_hold};
use crate::model::{Delay, Demand, Element, NodeId, Protection, Route, Routes, Topology, Workload};
use crate::planner::single;

/// What a shared backup costs depends on its primary, so only this many of the cheapest primaries are tried.
const SHARED_PRIMARIES: usize = 6;

/// What routes cost.
pub struct Tariff<'a, F> {
    /// Shows what a shared backup can share.
    pub ledger: &'a Ledger,
    pub per_ms: f64,
    /// For the delay of a shared backup.
    pub standby_per_ms: f64,
    /// Of an amount of a resource. Infinity forbids it.
    pub cost: F,
}

impl<F: Fn(Resource, i64) -> f64> Tariff<'_, F> {
    pub fn of_routes(&self, routes: &Routes) -> f64 {
        let backup =
            routes.backup.iter().map(|backup| self.of_route(&backup.route, backup.shared_for.as_deref()));
        self.of_route(&routes.primary, None) + backup.sum::<f64>()
    }

    pub fn of_host(&self, host: NodeId, workload: &Workload, shared_for: Option<&[Element]>) -> f64 {
        self.of(Resource::Host(host, Dimension::Cpu), workload.cpu.raw(), shared_for)
            + self.of(Resource::Host(host, Dimension::Memory), workload.memory.raw(), shared_for)
    }

    fn of_route(&self, route: &Route, shared_for: Option<&[Element]>) -> f64 {
        let mut cost = self.per_ms(shared_for) * route.delay.get();
        for_each_hold(route, |resource, amount| cost += self.of(resource, amount, shared_for));
        cost
    }

    fn per_ms(&self, shared_for: Option<&[Element]>) -> f64 {
        if shared_for.is_some() { self.standby_per_ms } else { self.per_ms }
    }

    /// A shared backup pays only for what it adds to the spare capacity.
    #[inline]
    fn of(&self, resource: Resource, mut amount: i64, shared_for: Option<&[Element]>) -> f64 {
        if let Some(failures) = shared_for.filter(|_| amount > 0 && self.ledger.account(resource).spare > 0) {
            amount -= self.ledger.shared_room(resource, failures) - self.ledger.free(resource);
        }
        if amount > 0 { (self.cost)(resource, amount) } else { 0.0 }
    }
}

/// One task's question to a menu.
#[derive(Clone, Copy)]
pub struct Ask<'a> {
    pub topology: &'a Topology,
    pub menu: &'a Menu,
    pub demand: &'a Demand,
    pub protection: Protection,
    /// No later than the task's deadline.
    pub cap: Delay,
}

/// Entries of a menu. Adding to the menu makes it stale.
#[derive(Clone, Copy)]
pub struct Choice {
    pub cost: f64,
    pub primary: usize,
    pub backup: Option<usize>,
}

/// The costs of a menu's entries, in buffers that are used again.
#[derive(Clone, Default)]
pub struct Sheet {
    links: Vec<f64>,
    /// Cost and processing delay.
    hosts: Vec<(f64, Delay)>,
    entries: Vec<f64>,
    primaries: Vec<(f64, usize)>,
    /// Entries looked at since this was last reset.
    pub work: usize,
}

impl Sheet {
    /// The cheapest choice that costs less than `below`.
    pub fn pick(
        &mut self,
        ask: Ask,
        tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
        below: f64,
    ) -> Option<Choice> {
        self.fill(ask, tariff, None);
        let (primary, cost) = self.cheapest(|_| true).filter(|&(_, cost)| cost < below)?;
        match ask.protection {
            Protection::None => Some(Choice { cost, primary, backup: None }),
            Protection::Dedicated => self.dedicated(ask, primary, below),
            Protection::Shared => self.shared(ask, tariff, below),
        }
    }

    fn fill(
        &mut self,
        ask: Ask,
        tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
        shared_for: Option<&[Element]>,
    ) {
        let (menu, workload) = (ask.menu, single::workload(ask.demand));
        self.links.clear();
        self.links.extend(
            menu.links.iter().map(|&l| tariff.of(Resource::Link(l), workload.rate.raw(), shared_for)),
        );
        self.hosts.clear();
        self.hosts.extend(menu.hosts.iter().map(|&(host, cores)| {
            (tariff.of_host(host, workload, shared_for), Delay::new(workload.work_core_ms / cores))
        }));
        let longest = ask.cap - self.hosts.iter().map(|host| host.1).min().unwrap_or_default();
        self.entries.clear();
        self.entries.extend(menu.entries.iter().take_while(|entry| entry.travel <= longest).map(|entry| {
            let (at_host, processing) = self.hosts[entry.host];
            let delay = entry.travel + processing;
            if delay > ask.cap || delay == Delay::MAX {
                return f64::INFINITY;
            }
            let on_links: f64 = entry.links.iter().map(|&link| self.links[link as usize]).sum();
            at_host + on_links + tariff.per_ms(shared_for) * delay.get()
        }));
        self.work += self.entries.len() + self.links.len() * if shared_for.is_some() { 4 } else { 1 };
    }

    /// Of equals, the one with the shortest path.
    #[inline]
    fn cheapest(&self, accept: impl Fn(usize) -> bool) -> Option<(usize, f64)> {
        let (mut best, mut least) = (None, f64::INFINITY);
        for (index, &cost) in self.entries.iter().enumerate() {
            if cost < least && accept(index) {
                (best, least) = (Some((index, cost)), cost);
            }
        }
        best
    }

    /// Exact. Most entries are passed over because their partner needs another host and another first link.
    fn dedicated(&mut self, ask: Ask, cheapest: usize, mut below: f64) -> Option<Choice> {
        let entries = &ask.menu.entries;
        let (lead, least) = (&entries[cheapest], self.entries[cheapest]);
        let same_host = |entry: &Entry| entry.host == lead.host;
        let same_way = |entry: &Entry| entry.links.first() == lead.links.first();
        let elsewhere = self.cheapest(|index| !same_host(&entries[index]))?.1;
        let other_way = self.cheapest(|index| !same_way(&entries[index]))?.1;
        let mut best = None;
        for index in std::iter::once(cheapest).chain((0..self.entries.len()).filter(|&i| i != cheapest)) {
            let (entry, cost) = (&entries[index], self.entries[index]);
            let partner_costs = || {
                let by_host = if same_host(entry) { elsewhere } else { least };
                if same_way(entry) { by_host.max(other_way) } else { by_host }
            };
            // It is enough to try each pair from its cheaper half.
            if 2.0 * cost >= below || cost + partner_costs() >= below {
                continue;
            }
            self.work += self.entries.len() / 4;
            let suits = |other: usize| {
                cost + self.entries[other] < below
                    && entry.is_apart_from(&entries[other], ask.demand.node_disjoint)
            };
            if let Some((other, more)) = self.cheapest(suits) {
                below = cost + more;
                let (primary, backup) = if self.delay(entry) <= self.delay(&entries[other]) {
                    (index, other)
                } else {
                    (other, index)
                };
                best = Some(Choice { cost: below, primary, backup: Some(backup) });
            }
        }
        best
    }

    fn shared(
        &mut self,
        ask: Ask,
        tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
        mut below: f64,
    ) -> Option<Choice> {
        let entries = &ask.menu.entries;
        let mut primaries = std::mem::take(&mut self.primaries);
        primaries.clear();
        primaries.extend(self.entries.iter().copied().zip(0..).filter(|&(cost, _)| cost < below));
        primaries.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut best, mut tried) = (None, 0);
        for &(cost, primary) in &primaries {
            if cost >= below || tried == SHARED_PRIMARIES {
                break;
            }
            let entry = &entries[primary];
            let suits = |sheet: &Self, other: &Entry| {
                entry.is_apart_from(other, ask.demand.node_disjoint)
                    && (sheet.delay(entry)..=ask.cap).contains(&sheet.delay(other))
            };
            self.work += self.entries.len() / 4;
            if !entries[..self.entries.len()].iter().any(|other| suits(self, other)) {
                continue;
            }
            tried += 1;
            self.fill(ask, tariff, Some(&entry.path.risks(ask.topology)));
            let backup =
                self.cheapest(|other| suits(self, &entries[other])).filter(|(_, more)| cost + more < below);
            if let Some((backup, more)) = backup {
                below = cost + more;
                best = Some(Choice { cost: below, primary, backup: Some(backup) });
            }
        }
        self.primaries = primaries;
        best
    }

    fn delay(&self, entry: &Entry) -> Delay {
        entry.travel + self.hosts[entry.host].1
    }
}

impl Ask<'_> {
    pub fn route(&self, entry: usize) -> Route {
        let (Entry { path, travel, host, .. }, workload) =
            (&self.menu.entries[entry], single::workload(self.demand));
        single::route(
            workload,
            path.clone(),
            *travel + Delay::new(workload.work_core_ms / self.menu.hosts[*host].1),
        )
    }

    pub fn routes(&self, Choice { primary, backup, .. }: Choice) -> Routes {
        match backup {
            Some(backup) => {
                Routes::pair(self.topology, self.protection, self.route(primary), self.route(backup))
            }
            None => Routes::single(self.route(primary)),
        }
    }
}
