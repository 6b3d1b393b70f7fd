//! The Lagrangian relaxation of "each cell has its pools", which leaves a knapsack for each pool.
//!
//! A cell offers its price to any pool that serves it. One more knapsack then opens the cheapest pools
//! that have room for the quotas between them. A cell with a shared backup has a second price, which
//! only a pool that holds its size can earn.

use super::instance::{Assignment, Choice, Client, Instance, overdraft};
use super::packer::{Item, Packer};
use super::quotas::Quotas;
use crate::planner::Budget;

/// More than the relative error of any sum here.
pub const ROUNDING: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Free,
    Open,
    Closed,
}

/// What is minimised.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    Cost,
    /// Less one for each cell that is admitted from the quota of this index.
    Admission(usize),
}

pub struct Lagrangian<'a> {
    instance: &'a Instance,
    quotas: Quotas,
    goal: Goal,
    /// The least room that the open pools must have.
    need: f64,
    pub states: Vec<State>,
    /// By choice.
    pub barred: Vec<bool>,
    packer: Packer,
    /// Each pool's cells, by choice: those that take room, and the shared backups that take none.
    packed: Vec<Vec<Item>>,
    riders: Vec<Vec<u32>>,
    /// Each pool's fee, less what it earns.
    balances: Vec<f64>,
    values: Vec<f64>,
    admitted: Vec<usize>,
    pub open: Vec<bool>,
    /// For each price, how many pools too few its cell has.
    pub unmet: Vec<f64>,
}

impl<'a> Lagrangian<'a> {
    pub fn new(instance: &'a Instance, quotas: Quotas, goal: Goal) -> Self {
        let (pools, cells) = (instance.pools.len(), instance.clients.len());
        let state = |fee| if fee > 0.0 && goal == Goal::Cost { State::Free } else { State::Open };
        Self {
            instance,
            need: quotas.least_total(instance, Client::bulk) * (1.0 - 1e-12),
            quotas,
            goal,
            states: instance.pools.iter().map(|pool| state(pool.fee)).collect(),
            barred: vec![false; instance.choices.len()],
            packer: Packer::default(),
            packed: vec![Vec::new(); pools],
            riders: vec![Vec::new(); pools],
            balances: vec![0.0; pools],
            values: vec![0.0; cells],
            admitted: Vec::new(),
            open: vec![false; pools],
            unmet: vec![0.0; instance.price_count()],
        }
    }

    /// A lower bound, for any prices that are not negative. `None` if the budget runs out.
    pub fn solve(&mut self, prices: &[f64], budget: &mut Budget) -> Option<f64> {
        self.make_offers(prices);
        let weight = self.weight_of_costs();
        for (index, pool) in self.instance.pools.iter().enumerate() {
            self.balances[index] +=
                weight * pool.fee - self.packer.pack(&mut self.packed[index], pool.room[0]);
            self.charge(budget)?;
        }
        let offered = self.admit(prices);
        let (balance, open) = self.cover();
        self.open = open;
        self.count_served(prices);
        // The bound is a small difference of sums that grow with the prices, and so does their rounding error.
        let magnitude: f64 = prices.iter().chain(&self.balances).map(|term| term.abs()).sum();
        Some(offered + balance - ROUNDING * magnitude)
    }

    /// By how much the last bound would rise if a free pool went the other way.
    pub fn rise_if_flipped(&mut self, pool: usize, as_it_is: f64, budget: &mut Budget) -> Option<f64> {
        self.states[pool] = if self.open[pool] { State::Closed } else { State::Open };
        let flipped = self.cover().0;
        self.states[pool] = State::Free;
        self.charge(budget).map(|()| flipped - as_it_is)
    }

    /// The least total balance of pools that have room for the quotas, and those pools.
    pub fn cover(&mut self) -> (f64, Vec<bool>) {
        let mut open: Vec<bool> = self.states.iter().map(|&state| state != State::Closed).collect();
        let (mut balance, mut surplus, mut closable) = (0.0, -self.need, Vec::new());
        for (index, pool) in self.instance.pools.iter().enumerate().filter(|&(index, _)| open[index]) {
            balance += self.balances[index];
            surplus += pool.room[0];
            if self.states[index] == State::Free && self.balances[index] > 0.0 {
                closable.push(Item::new(index, pool.room[0], self.balances[index]));
            }
        }
        if surplus < 0.0 {
            return (f64::INFINITY, open);
        }
        let saved = self.packer.pack(&mut closable, surplus);
        closable.iter().for_each(|item| open[item.id as usize] = false);
        (balance - saved, open)
    }

    /// The choices, by index, that take room in the last solution.
    pub fn taken(&self) -> impl Iterator<Item = usize> + '_ {
        let open = self.packed.iter().zip(&self.open).filter(|(_, open)| **open);
        open.flat_map(|(items, _)| items).map(|item| item.id as usize)
    }

    /// The last solution, if it gives every admitted cell its pools and fits them.
    pub fn assignment(&self) -> Option<Assignment> {
        if self.unmet.iter().any(|&unmet| unmet > 0.0) {
            return None;
        }
        let mut wanted = vec![0; self.instance.clients.len()];
        self.admitted.iter().for_each(|&cell| wanted[cell] = self.instance.clients[cell].legs);
        let mut choices: Vec<Choice> = self.taken().map(|index| self.instance.choices[index]).collect();
        choices.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        choices.retain(|choice| {
            wanted[choice.cell()].checked_sub(1).map(|left| wanted[choice.cell()] = left).is_some()
        });
        let assignment = Assignment::new(self.instance, choices);
        let fits = assignment.room_left(self.instance).into_iter().all(|room| overdraft(room) == 0.0);
        (fits && wanted.iter().all(|&legs| legs == 0)).then_some(assignment)
    }

    fn make_offers(&mut self, prices: &[f64]) {
        self.packed.iter_mut().for_each(Vec::clear);
        self.riders.iter_mut().for_each(Vec::clear);
        self.balances.fill(0.0);
        let weight = self.weight_of_costs();
        for (cell, client) in self.instance.clients.iter().enumerate() {
            let (price, premium) = self.prices_of(cell, prices);
            for (index, choice) in client.choices.clone().zip(self.instance.choices_of(cell)) {
                let (pool, mut profit) = (choice.pool(), price + premium - weight * choice.cost);
                self.packer.steps += 1;
                if profit <= 0.0 {
                    break;
                } else if self.states[pool] == State::Closed || self.barred[index] {
                    continue;
                }
                if client.is_shared && price > weight * choice.cost {
                    self.balances[pool] -= price - weight * choice.cost;
                    self.riders[pool].push(choice.cell);
                    profit = premium;
                }
                if profit > 0.0 {
                    self.packed[pool].push(Item::new(index, client.size[0], profit));
                }
            }
        }
    }

    /// Admits the cells that offer least, and returns what they offer. None need offer more than an
    /// unlisted pool would cost it.
    fn admit(&mut self, prices: &[f64]) -> f64 {
        for (cell, client) in self.instance.clients.iter().enumerate() {
            let ((price, premium), beyond) = (self.prices_of(cell, prices), self.beyond(client));
            self.values[cell] = (price + premium).min(beyond) + (client.legs - 1) as f64 * price.min(beyond);
        }
        if let Goal::Admission(quota) = self.goal {
            self.quotas.0[quota].cells.iter().for_each(|&cell| self.values[cell] -= 1.0);
        }
        self.quotas.cheapest(&self.values, &mut self.admitted);
        self.admitted.iter().map(|&cell| self.values[cell]).sum()
    }

    fn count_served(&mut self, prices: &[f64]) {
        let (mut unmet, clients) = (std::mem::take(&mut self.unmet), &self.instance.clients);
        unmet.fill(0.0);
        for &cell in &self.admitted {
            let (client, (price, premium)) = (&clients[cell], self.prices_of(cell, prices));
            let [first, second] =
                [price + premium, price].map(|offer| f64::from(offer <= self.beyond(client)));
            unmet[cell] = first + (client.legs - 1) as f64 * second;
            if client.is_shared {
                unmet[clients.len() + cell] = first;
            }
        }
        for choice in self.taken().map(|index| self.instance.choices[index]) {
            let (cell, is_shared) = (choice.cell(), clients[choice.cell()].is_shared);
            if is_shared {
                unmet[clients.len() + cell] -= 1.0;
            }
            if !is_shared || prices[cell] <= self.weight_of_costs() * choice.cost {
                unmet[cell] -= 1.0;
            }
        }
        let riders =
            self.riders.iter().zip(&self.open).filter(|(_, open)| **open).flat_map(|(cells, _)| cells);
        riders.for_each(|&cell| unmet[cell as usize] -= 1.0);
        self.unmet = unmet;
    }

    fn prices_of(&self, cell: usize, prices: &[f64]) -> (f64, f64) {
        let clients = &self.instance.clients;
        (prices[cell], if clients[cell].is_shared { prices[clients.len() + cell] } else { 0.0 })
    }

    fn beyond(&self, client: &Client) -> f64 {
        if client.beyond.is_finite() { self.weight_of_costs() * client.beyond } else { f64::INFINITY }
    }

    fn weight_of_costs(&self) -> f64 {
        f64::from(self.goal == Goal::Cost)
    }

    fn charge(&mut self, budget: &mut Budget) -> Option<()> {
        const STEPS_PER_WORK: usize = 128;
        let work = self.packer.steps / STEPS_PER_WORK;
        self.packer.steps %= STEPS_PER_WORK;
        budget.spend(work as u64).then_some(())
    }
}
