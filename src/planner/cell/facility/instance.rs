//! The problem as arrays: pools with room and a fee, and cells with a size and a cost at each pool.

use std::ops::Range;

use crate::model::{NodeId, SCALE};
use crate::planner::search::grain;

/// Cores, memory and entering traffic. An `Instance` puts the scarcest first, and prices only that.
pub type Size = [f64; 3];

/// The share of a cell's size that the search sets aside at each pool of a shared pair.
/// It steers the choice of pools, and no bound depends on it.
const SHARED_PAIR_LOAD: f64 = 0.7;

#[derive(Clone)]
pub struct Pool {
    pub node: NodeId,
    pub room: Size,
    pub fee: f64,
}

#[derive(Clone)]
pub struct Client {
    pub size: Size,
    /// How many different pools it needs.
    pub legs: usize,
    /// Only one of its two pools is sure to hold its size.
    pub is_shared: bool,
    pub rank: usize,
    /// Its part of `Instance::choices`, cheapest first.
    pub choices: Range<usize>,
    /// The least that a pool outside `choices` may cost it. Infinite if it can use no other.
    pub beyond: f64,
}

impl Client {
    pub fn is_hopeful(&self) -> bool {
        self.choices.len() >= self.legs || self.beyond.is_finite()
    }

    /// The least that it holds of the scarcest resource, over all its pools.
    pub fn bulk(&self) -> f64 {
        self.size[0] * if self.is_shared { 1.0 } else { self.legs as f64 }
    }

    /// What the search sets aside for it at each of its pools.
    pub fn load(&self) -> Size {
        if self.is_shared {
            self.size.map(|size| (size * SHARED_PAIR_LOAD * 1024.0).round() / 1024.0)
        } else {
            self.size
        }
    }
}

/// A pool that a cell can use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    pub cell: u32,
    pub pool: u32,
    pub cost: f64,
}

impl Choice {
    pub fn cell(self) -> usize {
        self.cell as usize
    }

    pub fn pool(self) -> usize {
        self.pool as usize
    }
}

#[derive(Clone)]
pub struct Instance {
    pub pools: Vec<Pool>,
    pub clients: Vec<Client>,
    pub choices: Vec<Choice>,
    /// Every plan's cost is a multiple of this.
    pub grain: f64,
}

impl Instance {
    /// Sizes come in raw steps. They are scaled by powers of two, so that their sums stay exact.
    pub fn new(mut pools: Vec<Pool>, mut clients: Vec<Client>, choices: Vec<Choice>) -> Self {
        let is_truncated = clients.iter().any(|client| client.beyond.is_finite());
        let (mut scarcity, mut scales) = ([0.0; 3], [1.0; 3]);
        for dimension in 0..3 {
            let total: f64 = clients.iter().map(|client| client.size[dimension]).sum();
            let mut wanted = vec![if is_truncated { total } else { 0.0 }; pools.len()];
            choices.iter().for_each(|choice| wanted[choice.pool()] += clients[choice.cell()].size[dimension]);
            for (pool, wanted) in pools.iter_mut().zip(wanted) {
                pool.room[dimension] = pool.room[dimension].min(wanted);
            }
            if total > 0.0 {
                scarcity[dimension] = total / pools.iter().map(|pool| pool.room[dimension]).sum::<f64>();
                scales[dimension] = 2f64.powi((clients.len() as f64 / total).log2().round() as i32);
            }
        }
        let mut order = [0, 1, 2];
        order.sort_by(|&a, &b| scarcity[b].total_cmp(&scarcity[a]));
        let sizes =
            pools.iter_mut().map(|pool| &mut pool.room).chain(clients.iter_mut().map(|c| &mut c.size));
        sizes.for_each(|size| *size = order.map(|dimension| size[dimension] * scales[dimension]));

        let costs = pools.iter().map(|pool| pool.fee).chain(choices.iter().map(|choice| choice.cost));
        let steps = if is_truncated { 1 } else { grain(costs.map(|cost| (cost * SCALE).round() as i64)) };
        Self { pools, clients, choices, grain: steps as f64 / SCALE }
    }

    pub fn choices_of(&self, cell: usize) -> &[Choice] {
        &self.choices[self.clients[cell].choices.clone()]
    }

    /// How many prices the Lagrangian relaxation has: one for each cell, and another if any is shared.
    pub fn price_count(&self) -> usize {
        self.clients.len() * if self.clients.iter().any(|client| client.is_shared) { 2 } else { 1 }
    }

    /// What each cell would pay for its last leg, if every pool spread its fee over all its room.
    pub fn first_prices(&self) -> Vec<f64> {
        let mut prices = vec![0.0; self.price_count()];
        for (cell, client) in self.clients.iter().enumerate() {
            let mut least = [f64::INFINITY; 2];
            for choice in self.choices_of(cell) {
                let pool = &self.pools[choice.pool()];
                let price = choice.cost + pool.fee * (client.size[0] / pool.room[0]).min(1.0);
                least = [least[0].min(price), least[1].min(least[0].max(price))];
            }
            let price = least[client.legs - 1].min(client.beyond);
            prices[cell] = if price.is_finite() { price } else { 0.0 };
        }
        prices
    }

    /// Whether some cell may have pools beyond those listed.
    pub fn is_truncated(&self) -> bool {
        self.clients.iter().any(|client| client.beyond.is_finite())
    }

    /// How many cells could be admitted, were each alone.
    pub fn hopeful(&self) -> usize {
        self.clients.iter().filter(|client| client.is_hopeful()).count()
    }
}

/// An answer to the relaxation: a choice for each leg of each admitted cell.
#[derive(Clone)]
pub struct Assignment {
    pub choices: Vec<Choice>,
    pub open: Vec<bool>,
    pub cost: f64,
}

impl Assignment {
    pub fn new(instance: &Instance, choices: Vec<Choice>) -> Self {
        let mut open = vec![false; instance.pools.len()];
        choices.iter().for_each(|choice| open[choice.pool()] = true);
        let cost = fees(instance, &open) + choices.iter().map(|choice| choice.cost).sum::<f64>();
        Self { choices, open, cost }
    }

    /// The room that it leaves in each pool, which is negative where it does not fit.
    pub fn room_left(&self, instance: &Instance) -> Vec<Size> {
        let mut left: Vec<Size> = instance.pools.iter().map(|pool| pool.room).collect();
        for choice in &self.choices {
            left[choice.pool()] = minus(left[choice.pool()], instance.clients[choice.cell()].load());
        }
        left
    }
}

pub fn fees(instance: &Instance, open: &[bool]) -> f64 {
    instance.pools.iter().zip(open).filter(|(_, open)| **open).map(|(pool, _)| pool.fee).sum()
}

#[inline]
pub fn minus(a: Size, b: Size) -> Size {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub fn plus(a: Size, b: Size) -> Size {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

/// By how much, in all, room is overdrawn.
#[inline]
pub fn overdraft(room: Size) -> f64 {
    let below = |room: f64| if room < 0.0 { -room } else { 0.0 };
    below(room[0]) + below(room[1]) + below(room[2])
}
