//! What a search weighs a layout by: its cost, and a price on what it holds.

use super::design::Design;
use super::instance::{Instance, Rows};
use super::layout::{Lane, Layout};

#[derive(Clone, Copy)]
pub struct Tariff<'a> {
    rows: Rows,
    /// By row, for each step.
    prices: &'a [f64],
    /// The weights of the prices and of the cost.
    scarcity: f64,
    cost_weight: f64,
}

impl<'a> Tariff<'a> {
    pub fn of_cost(instance: &Instance) -> Self {
        Self { rows: instance.rows, prices: &[], scarcity: 0.0, cost_weight: 1.0 }
    }

    pub fn of_room(instance: &Instance, prices: &'a [f64]) -> Self {
        Self { rows: instance.rows, prices, scarcity: 1.0, cost_weight: 0.0 }
    }

    /// The cost, plus `scarcity` times the prices.
    pub fn of_both(instance: &Instance, prices: &'a [f64], scarcity: f64) -> Self {
        Self { rows: instance.rows, prices, scarcity, cost_weight: 1.0 }
    }

    /// A design's value before any traffic is carried.
    #[inline]
    pub fn design(&self, design: &Design) -> f64 {
        let held = || {
            design.needs().map(|(resource, amount)| self.prices[self.rows.of(resource)] * amount as f64).sum()
        };
        self.cost_weight * design.cost + self.scaled(held)
    }

    /// The price of one step of rate along a lane.
    #[inline]
    pub fn toll(&self, lane: &Lane) -> f64 {
        self.scaled(|| lane.path.links().map(|link| self.prices[link.index()]).sum())
    }

    /// What all of a design's traffic adds on a lane that has this `toll`.
    #[inline]
    pub fn carriage(&self, design: &Design, lane: &Lane, toll: f64) -> f64 {
        self.cost_weight * design.cost_along(lane) + design.rate.raw() as f64 * toll
    }

    /// A design's value on the best of `lanes`, whether or not that has room.
    pub fn at_best(&self, design: &Design, lanes: &[Lane]) -> f64 {
        let in_time = lanes.iter().filter(|lane| design.may_take(lane));
        self.design(design)
            + in_time.map(|lane| self.carriage(design, lane, self.toll(lane))).fold(f64::INFINITY, f64::min)
    }

    pub fn layout(&self, layout: &Layout) -> f64 {
        let held = || {
            let mut total = 0.0;
            layout.for_each_hold(|resource, amount| {
                total += self.prices[self.rows.of(resource)] * amount as f64
            });
            total
        };
        self.cost_weight * layout.cost + self.scaled(held)
    }

    #[inline]
    fn scaled(&self, price: impl FnOnce() -> f64) -> f64 {
        if self.scarcity == 0.0 { 0.0 } else { self.scarcity * price() }
    }
}

/// Prices that favour admission before anything is known: the number of stations that may want a resource,
/// over how much of it there is.
pub fn contention(instance: &Instance) -> Vec<f64> {
    let mut wanted = vec![1.0; instance.limits.len()];
    for offers in &instance.offers {
        let share = 1.0 / offers.len() as f64;
        for offer in offers {
            let hosts = Design::resources(offer.ru, offer.cu).map(|resource| instance.rows.of(resource));
            let links =
                offer.lanes.iter().take(1).flat_map(|lane| lane.path.links()).map(|link| link.index());
            hosts.into_iter().chain(links).for_each(|row| wanted[row] += share);
        }
    }
    wanted.iter().zip(&instance.limits).map(|(wanted, &limit)| wanted / limit.max(1) as f64).collect()
}
