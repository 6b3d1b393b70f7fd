//! A valid plan on the real network, which keeps its own score as it changes.

use std::cell::Cell;

use super::{activating, opening_cost};
use crate::ledger::Ledger;
use crate::model::{Delay, Demand, Element, NodeId, Route, Routes, SCALE, Topology};
use crate::planner::search::{Ranks, Shortfall};
use crate::planner::single::{self, Penalty, Space};
use crate::planner::{Aim, Problem};
use crate::routing::{Reach, Role};

/// A penalty that leaves a pool as the last resort.
pub const SHUNNED: Delay = Delay::from_raw(i64::MAX / 4);

/// How many primaries a search for a pair tries, once the quick methods have failed.
const MOST_PRIMARIES: usize = 4;

/// The lesser of two is the better plan.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quality {
    pub shortfall: Shortfall,
    /// In raw steps, so that equal plans compare equal.
    pub cost: i128,
}

#[derive(Clone)]
pub struct Layout<'a> {
    pub problem: &'a Problem<'a>,
    pub ranks: &'a Ranks,
    ledger: Ledger,
    routes: Vec<Option<Routes>>,
    quality: Quality,
}

impl<'a> Layout<'a> {
    /// With no cell placed.
    pub fn new(problem: &'a Problem<'a>, ranks: &'a Ranks) -> Self {
        let quality = Quality { shortfall: ranks.shortfall(|_| false, 0), cost: 0 };
        Self {
            problem,
            ranks,
            ledger: problem.ledger.clone(),
            routes: vec![None; problem.demands.len()],
            quality,
        }
    }

    pub fn topology(&self) -> &'a Topology {
        self.problem.cx.topology
    }

    pub fn demand(&self, cell: usize) -> &'a Demand {
        &self.problem.demands[cell]
    }

    pub fn cells(&self) -> std::ops::Range<usize> {
        0..self.routes.len()
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn routes(&self, cell: usize) -> Option<&Routes> {
        self.routes[cell].as_ref()
    }

    /// The pools of a cell's primary and backup.
    pub fn pools(&self, cell: usize) -> impl Iterator<Item = NodeId> + '_ {
        self.routes[cell].iter().flat_map(Routes::iter).map(|route| route.path().end())
    }

    pub fn into_routes(self) -> Vec<Option<Routes>> {
        self.routes
    }

    pub fn quality(&self) -> &Quality {
        &self.quality
    }

    pub fn cost(&self) -> f64 {
        self.quality.cost as f64 / SCALE
    }

    pub fn admitted(&self) -> usize {
        self.routes.len() - self.quality.shortfall.unplaced.iter().sum::<usize>()
    }

    pub fn admitted_by_rank(&self) -> Vec<usize> {
        let mut counts = vec![0; self.ranks.count()];
        self.cells()
            .filter(|&cell| self.routes[cell].is_some())
            .for_each(|cell| counts[self.ranks.of(cell)] += 1);
        counts
    }

    pub fn is_whole(&self, cell: usize) -> bool {
        self.routes(cell).is_some_and(|routes| !self.lacks_backup(cell, routes))
    }

    pub fn lacks_backup(&self, cell: usize, routes: &Routes) -> bool {
        routes.backup.is_none() && self.demand(cell).is_protected()
    }

    /// Only a cell that is already running without its backup may go on so.
    pub fn may_degrade(&self, cell: usize) -> bool {
        self.problem.start[cell].as_ref().is_some_and(|routes| self.lacks_backup(cell, routes))
    }

    /// Under `Aim::Frugality` a route costs the link capacity that it holds, and delay only breaks ties.
    pub fn tariff(&self, cell: usize, delay: Delay, hops: impl FnOnce() -> usize) -> i64 {
        match self.problem.aim {
            Aim::Objective => delay.raw(),
            Aim::Frugality => {
                let rate = single::workload(self.demand(cell)).rate.raw();
                rate.saturating_mul(hops() as i64).saturating_add(delay.raw() / 1024)
            }
        }
    }

    /// What a cell's routes cost, leaving their pools' fees aside.
    pub fn cost_of(&self, cell: usize, routes: &Routes) -> i128 {
        routes.iter().map(|r| i128::from(self.tariff(cell, r.delay, || r.path().hops().len()))).sum()
    }

    /// What it would cost to bring a pool into use now.
    pub fn fee(&self, pool: NodeId) -> Delay {
        if self.ledger.activations(pool) == 0 { self.full_fee(pool) } else { Delay::ZERO }
    }

    /// What using a pool at all costs these cells.
    pub fn full_fee(&self, pool: NodeId) -> Delay {
        match self.problem.aim {
            Aim::Objective => opening_cost(self.topology(), self.problem.ledger, pool),
            Aim::Frugality => Delay::ZERO,
        }
    }

    /// Gives a cell these routes whether or not they fit, and returns those that it had.
    pub fn set(&mut self, cell: usize, routes: Option<Routes>) -> Option<Routes> {
        let had = self.routes[cell].take();
        if let Some(had) = &had {
            self.ledger.release(had);
            self.score(cell, had, -1);
        }
        if let Some(routes) = routes.map(activating) {
            self.score(cell, &routes, 1);
            self.ledger.reserve(&routes);
            self.routes[cell] = Some(routes);
        }
        had
    }

    /// Gives a cell these routes if they fit, and otherwise changes nothing.
    pub fn try_set(&mut self, cell: usize, routes: &Routes) -> bool {
        let had = self.set(cell, Some(routes.clone()));
        let fits = self.ledger.holds_within_limits(routes);
        if !fits {
            self.set(cell, had);
        }
        fits
    }

    /// Counts routes in or out, while the ledger does not hold them.
    fn score(&mut self, cell: usize, routes: &Routes, sign: isize) {
        let fees: i128 = routes.iter().map(|route| i128::from(self.fee(route.path().end()).raw())).sum();
        let (cost, degraded) = (fees + self.cost_of(cell, routes), self.lacks_backup(cell, routes));
        let Quality { shortfall, cost: total } = &mut self.quality;
        let unplaced = &mut shortfall.unplaced[self.ranks.of(cell)];
        *unplaced = unplaced.wrapping_add_signed(-sign);
        shortfall.degraded = shortfall.degraded.wrapping_add_signed(sign * isize::from(degraded));
        *total += sign as i128 * cost;
    }

    /// The best routes in the free capacity for a cell that has none. Its first avoids `detour`, if it can.
    pub fn find(&self, cell: usize, penalty: Penalty, detour: Option<Element>) -> Option<Routes> {
        let demand = self.demand(cell);
        let query = Space::new(self.topology(), &self.ledger, demand).with_penalty(penalty).query();
        let around = detour.and_then(|element| query.route_avoiding(&[element], Role::Primary));
        let lone = |around: Option<Reach>| {
            Some(Routes::single(self.route(cell, around.or_else(|| query.primary())?)))
        };
        if !demand.is_protected() {
            return lone(around);
        }
        let tries = Cell::new(0);
        let give_up = || tries.replace(tries.get() + 1) >= MOST_PRIMARIES;
        let pair =
            around.clone().and_then(|first| query.backup_for(&first.path).map(|second| [first, second]));
        match pair.or_else(|| query.pair(&give_up).ok()) {
            Some(pair) => {
                let [primary, backup] = pair.map(|reach| self.route(cell, reach));
                Some(Routes::pair(self.topology(), demand.protection, primary, backup))
            }
            None if self.may_degrade(cell) => lone(around),
            None => None,
        }
    }

    /// Places a cell that has no routes, on all of `pools` or not at all.
    pub fn place_on(&mut self, cell: usize, pools: &[NodeId]) -> bool {
        let found = self.find(cell, &|pool| if pools.contains(&pool) { Delay::ZERO } else { SHUNNED }, None);
        let on_all =
            |routes: &Routes| pools.iter().all(|&pool| routes.iter().any(|r| r.path().end() == pool));
        let found = found.filter(on_all);
        self.set(cell, found);
        self.routes[cell].is_some()
    }

    /// Places a cell that has no routes wherever is cheapest. An unused pool is charged only the share of
    /// its fee that the cell would fill, since the cells to come will share it.
    pub fn place(&mut self, cell: usize) {
        let cpu = single::workload(self.demand(cell)).cpu.get();
        let share = |pool| self.fee(pool).scaled((cpu / self.ledger.free_cpu(pool).get()).min(1.0));
        let found = self.find(cell, &share, None);
        self.set(cell, found);
    }

    /// The cells by priority, and then smallest first, which admits most.
    pub fn admission_order(&self) -> Vec<usize> {
        let size = |cell| {
            let (demand, workload) = (self.demand(cell), single::workload(self.demand(cell)));
            let legs = if demand.is_protected() { 2.0 } else { 1.0 };
            [workload.cpu.get(), workload.memory.get(), workload.rate.get()].map(|amount| legs * amount)
        };
        let totals =
            [0, 1, 2].map(|d| self.cells().map(|cell| size(cell)[d]).sum::<f64>().max(f64::MIN_POSITIVE));
        let share = |cell| size(cell).into_iter().zip(totals).map(|(size, total)| size / total).sum::<f64>();
        let mut order: Vec<usize> = self.cells().collect();
        order.sort_by_cached_key(|&cell| (self.ranks.of(cell), share(cell).to_bits()));
        order
    }

    pub fn route(&self, cell: usize, reach: Reach) -> Route {
        Route { activates_hosts: true, ..single::route_of(self.demand(cell), reach) }
    }

    /// About how much work one `find` is.
    pub fn work_per_find(&self) -> u64 {
        8 + self.topology().node_slots() as u64 / 128
    }
}
