//! What a set of open pools would cost if cells could be divided among them, found by pricing the pools' room.

use super::instance::{Choice, Instance, fees};
use super::quotas::Quotas;
use crate::planner::Budget;
use crate::planner::search::Prices;

/// A cell looks no further than this many open pools.
const MOST_POOLS: usize = 24;

pub struct Transport<'a> {
    pub instance: &'a Instance,
    pub quotas: &'a Quotas,
    pub open: &'a [bool],
    choices: Vec<Choice>,
    starts: Vec<usize>,
}

/// The cheapest pools for each cell at some prices.
#[derive(Default)]
pub struct Preferences {
    /// What each cell pays in all. Infinite if it has too few open pools.
    pub values: Vec<f64>,
    pub pools: Vec<[u32; 2]>,
    pub admitted: Vec<usize>,
}

impl<'a> Transport<'a> {
    pub fn new(instance: &'a Instance, quotas: &'a Quotas, open: &'a [bool], budget: &mut Budget) -> Self {
        let (mut choices, mut starts) = (Vec::new(), vec![0]);
        for cell in 0..instance.clients.len() {
            choices.extend(
                instance.choices_of(cell).iter().filter(|choice| open[choice.pool()]).take(MOST_POOLS),
            );
            starts.push(choices.len());
        }
        budget.spend(1 + instance.choices.len() as u64 / 512);
        Self { instance, quotas, open, choices, starts }
    }

    pub fn choices_of(&self, cell: usize) -> &[Choice] {
        &self.choices[self.starts[cell]..self.starts[cell + 1]]
    }

    /// Raises the estimate from `start`, for at most `steps` or until it passes `cutoff`. Returns it with its prices.
    pub fn estimate(
        &self,
        start: Vec<f64>,
        cutoff: f64,
        steps: usize,
        budget: &mut Budget,
    ) -> (f64, Vec<f64>) {
        let (instance, fees) = (self.instance, fees(self.instance, self.open));
        let mut prices = Prices::of_limits(start, 2 + steps / 24);
        let (mut preferred, mut excess) = (Preferences::default(), vec![0.0; self.open.len()]);
        for _ in 0..steps {
            let work = self.prefer(prices.current(), &mut preferred);
            let mut value = fees;
            for (pool, excess) in excess.iter_mut().enumerate() {
                *excess = if self.open[pool] { -instance.pools[pool].room[0] } else { 0.0 };
                value += *excess * prices.current()[pool];
            }
            value += preferred.admitted.iter().map(|&cell| preferred.values[cell]).sum::<f64>();
            if value > cutoff {
                budget.spend(work);
                return (value, prices.current().to_vec());
            }
            for &cell in &preferred.admitted {
                let client = &instance.clients[cell];
                preferred.pools[cell][..client.legs]
                    .iter()
                    .for_each(|&pool| excess[pool as usize] += client.load()[0]);
            }
            let target = cutoff.min(2.0 * value.max(prices.best_bound())) * 1.003;
            if !prices.step(value, &excess, target) || !budget.spend(work) {
                break;
            }
        }
        (prices.best_bound(), prices.best().to_vec())
    }

    /// Returns the work done.
    pub fn prefer(&self, prices: &[f64], preferred: &mut Preferences) -> u64 {
        let open_prices = prices.iter().zip(self.open).filter(|(_, open)| **open).map(|(&price, _)| price);
        let (least_price, mut looked) = (open_prices.fold(f64::MAX, f64::min), 0);
        preferred.values.clear();
        preferred.pools.clear();
        for (cell, client) in self.instance.clients.iter().enumerate() {
            let (size, last) = (client.load()[0], client.legs - 1);
            let (mut values, mut pools) = ([f64::INFINITY; 2], [0; 2]);
            for choice in self.choices_of(cell) {
                if choice.cost + least_price * size >= values[last] {
                    break;
                }
                looked += 1;
                let value = choice.cost + prices[choice.pool()] * size;
                if value < values[0] {
                    (values, pools) = ([value, values[0]], [choice.pool, pools[0]]);
                } else if value < values[1] {
                    (values[1], pools[1]) = (value, choice.pool);
                }
            }
            preferred.values.push(values[..=last].iter().sum());
            preferred.pools.push(pools);
        }
        self.quotas.cheapest(&preferred.values, &mut preferred.admitted);
        1 + (looked + 4 * preferred.values.len() as u64) / 256
    }
}
