//! A bound on cost that knows about full links: the Lagrangian relaxation, with a price on each link as well.

use std::ops::Range;

use super::facility::{Choice, Goal, Instance, Lagrangian, Quotas, ROUNDING};
use super::layout::Layout;
use crate::model::{Delay, Edge, LinkId, SCALE};
use crate::planner::search::Prices;
use crate::planner::{Budget, single};
use crate::routing;

/// Steps without gain after which the step halves.
const PATIENCE: usize = 10;

/// No plan that admits this many costs less. Some plan does so at the cost `known`. `empty` has no cell placed.
pub fn least_cost(
    instance: &Instance,
    empty: &Layout,
    admitted: usize,
    known: f64,
    budget: &mut Budget,
) -> f64 {
    // A shared backup may hold nothing of its own, so such cells are left unpriced.
    let rate = |cell: usize| {
        if instance.clients[cell].is_shared { 0.0 } else { single::workload(empty.demand(cell)).rate.get() }
    };
    // Counting traffic in mean cells puts the links' rows on the same scale as the cells'.
    let unit = empty.cells().map(rate).sum::<f64>() / empty.cells().len() as f64;
    if !unit.is_normal() {
        return 0.0;
    }
    let links = (0..empty.topology().link_slots()).map(LinkId::from_index);
    let rooms: Vec<f64> = links.map(|link| empty.ledger().free_rate(link).get().max(0.0) / unit).collect();
    let traffic = empty.cells().map(|cell| rate(cell) / unit).collect();
    let mut priced = Priced {
        plain: instance,
        instance: instance.clone(),
        empty,
        traffic,
        paths: Vec::new(),
        links: Vec::new(),
    };
    let mut prices = Prices::of_limits([instance.first_prices(), vec![0.0; rooms.len()]].concat(), PATIENCE);
    let quotas = Quotas::overall(instance, admitted);
    while let Some((bound, excess)) = priced.solve(prices.current(), &quotas, &rooms, budget) {
        if !prices.step(bound, &excess, known) {
            break;
        }
    }
    prices.best_bound().clamp(0.0, known)
}

struct Priced<'a> {
    plain: &'a Instance,
    /// Its costs include the links' prices.
    instance: Instance,
    empty: &'a Layout<'a>,
    traffic: Vec<f64>,
    /// For each choice, its part of `links`.
    paths: Vec<Range<usize>>,
    links: Vec<LinkId>,
}

impl Priced<'_> {
    /// The bound at these prices, the cells' and then the links', and how far each row is over.
    fn solve(
        &mut self,
        prices: &[f64],
        quotas: &Quotas,
        rooms: &[f64],
        budget: &mut Budget,
    ) -> Option<(f64, Vec<f64>)> {
        let (offers, tolls) = prices.split_at(prices.len() - rooms.len());
        if offers.iter().any(|&offer| Delay::at_least(offer) == Delay::MAX) {
            // Distances saturate below such an offer, and could no longer be compared with it.
            return None;
        }
        self.instance.choices.clear();
        self.paths.clear();
        self.links.clear();
        for cell in self.empty.cells() {
            budget.spend(self.reprice(cell, offers[cell], tolls)).then_some(())?;
        }
        budget.spend(prices.len() as u64 / 128);
        let mut lagrangian = Lagrangian::new(&self.instance, quotas.clone(), Goal::Cost);
        let bound = lagrangian.solve(offers, budget)?;
        let mut over: Vec<f64> = rooms.iter().map(|room| -room).collect();
        for choice in lagrangian.taken() {
            let traffic = self.traffic[self.instance.choices[choice].cell()];
            self.links[self.paths[choice].clone()].iter().for_each(|link| over[link.index()] += traffic);
        }
        let rent: f64 = tolls.iter().zip(rooms).map(|(toll, room)| toll * room).sum();
        Some((bound - rent * (1.0 + ROUNDING), [lagrangian.unmet, over].concat()))
    }

    /// Finds a cell's cheapest path to each pool, whatever its deadline. Returns the work done.
    fn reprice(&mut self, cell: usize, offer: f64, tolls: &[f64]) -> u64 {
        let (traffic, plain) = (self.traffic[cell], self.plain.choices_of(cell));
        if traffic == 0.0 {
            self.instance.choices.extend(plain);
            self.paths.resize(self.instance.choices.len(), 0..0);
            return 1;
        }
        // A pool that would cost the cell more than it offers plays no part, so the search stops there.
        let limit = Delay::at_least(offer).raw();
        let weight = |edge: &Edge| {
            Some(edge.delay.raw().saturating_add((traffic * tolls[edge.link.index()] * SCALE) as i64))
        };
        let stop = |_, distance| routing::stop_if(distance >= limit);
        let tree = routing::explore(self.empty.topology(), self.empty.demand(cell).source, weight, stop);
        let repriced = |choice: &Choice| {
            let (node, first) = (self.plain.pools[choice.pool()].node, self.links.len());
            let distance = tree.distance(node).filter(|&distance| distance < limit);
            self.links
                .extend(distance.into_iter().flat_map(|_| tree.hops_back_from(node)).map(|hop| hop.link));
            let cost = distance.map_or(f64::INFINITY, |distance| distance as f64 / SCALE);
            (Choice { cost, ..*choice }, first..self.links.len())
        };
        let mut found: Vec<_> = plain.iter().map(repriced).collect();
        found.sort_by(|a, b| a.0.cost.total_cmp(&b.0.cost));
        for (choice, path) in found {
            self.instance.choices.push(choice);
            self.paths.push(path);
        }
        1 + tree.settled().len() as u64 / 6
    }
}
