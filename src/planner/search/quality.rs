//! The order of plans, as far as it is the same for every kind.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::model::Demand;

/// The distinct priorities of a batch, numbered from 0 for the highest.
#[derive(Clone, Debug)]
pub struct Ranks {
    of_demand: Vec<usize>,
    count: usize,
}

/// What a plan fails to give. The lesser of two is the better plan, whatever their objectives.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shortfall {
    /// By rank.
    pub unplaced: Vec<usize>,
    pub degraded: usize,
}

impl Ranks {
    pub fn new(demands: &[Arc<Demand>]) -> Self {
        let mut priorities: Vec<_> = demands.iter().map(|demand| Reverse(demand.priority)).collect();
        priorities.sort_unstable();
        priorities.dedup();
        let rank =
            |demand: &Arc<Demand>| priorities.partition_point(|&higher| higher < Reverse(demand.priority));
        Self { of_demand: demands.iter().map(rank).collect(), count: priorities.len() }
    }

    pub fn of(&self, demand: usize) -> usize {
        self.of_demand[demand]
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The demands' indices, highest priority first, and otherwise in their own order.
    pub fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.of_demand.len()).collect();
        order.sort_by_key(|&demand| self.of(demand));
        order
    }

    pub fn shortfall(&self, is_served: impl Fn(usize) -> bool, degraded: usize) -> Shortfall {
        let mut unplaced = vec![0; self.count];
        for demand in (0..self.of_demand.len()).filter(|&demand| !is_served(demand)) {
            unplaced[self.of(demand)] += 1;
        }
        Shortfall { unplaced, degraded }
    }
}
