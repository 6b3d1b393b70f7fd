//! Branch and bound on the Lagrangian relaxation: first on which pools open, then on where cells go.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::instance::{Assignment, Client, Instance};
use super::lagrange::{Goal, Lagrangian, State};
use super::quotas::Quotas;
use crate::planner::Budget;
use crate::planner::search::Prices;

/// The most subgradient steps, and those without gain after which the step halves.
const ROOT_STEPS: (usize, usize) = (400, 12);
const NODE_STEPS: (usize, usize) = (30, 4);
/// Past this many bytes of waiting nodes, a node keeps its bound and is not divided.
const MOST_BYTES: usize = 1 << 26;
/// A dive goes on while its bound is within this share of the way from the least bound to the cutoff.
const DIVE: f64 = 0.3;
/// A plan counts as optimal within this share of the bound.
pub const TOLERANCE: f64 = 1e-7;

#[derive(Clone)]
struct Node {
    bound: f64,
    states: Vec<State>,
    barred: Vec<usize>,
    prices: Arc<[f64]>,
}

impl Node {
    fn bytes(&self) -> usize {
        64 + self.states.len() + 8 * (self.barred.len() + self.prices.len())
    }
}

/// The least bound comes first.
impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        other.bound.total_cmp(&self.bound)
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Node {}

/// The node whose bound is being raised.
struct Climb {
    node: Node,
    prices: Prices,
    steps_left: usize,
}

pub struct Tree<'a> {
    instance: &'a Instance,
    lagrangian: Lagrangian<'a>,
    climb: Option<Climb>,
    waiting: BinaryHeap<Node>,
    bytes: usize,
    /// The least bound of the nodes that could not be divided.
    stuck: f64,
    /// The cost of the best plan known.
    pub cutoff: f64,
    /// How often lately each pool was open and each choice taken, as running means.
    opened: Vec<f32>,
    taken: Vec<f32>,
    weight: f32,
    /// The sets of pools that the relaxation has favoured, and the best plan that it has met. For the taking.
    pub hints: Vec<Vec<bool>>,
    pub found: Option<Assignment>,
}

impl<'a> Tree<'a> {
    pub fn new(instance: &'a Instance, quotas: Quotas, cutoff: f64) -> Self {
        let lagrangian = Lagrangian::new(instance, quotas, Goal::Cost);
        let prices = instance.first_prices();
        let root =
            Node { bound: 0.0, states: lagrangian.states.clone(), barred: Vec::new(), prices: prices.into() };
        let mut tree = Self {
            instance,
            lagrangian,
            climb: None,
            waiting: BinaryHeap::new(),
            bytes: 0,
            stuck: f64::INFINITY,
            cutoff,
            opened: vec![0.0; instance.pools.len()],
            taken: vec![0.0; instance.choices.len()],
            weight: 0.0,
            hints: Vec::new(),
            found: None,
        };
        tree.begin(root, ROOT_STEPS);
        tree
    }

    /// No plan that meets the quotas costs less.
    pub fn bound(&self) -> f64 {
        let nodes = self.climb.iter().map(|climb| &climb.node).chain(self.waiting.peek());
        let least = nodes.map(|node| node.bound).fold(self.stuck, f64::min);
        if self.is_hopeless(least) { self.cutoff } else { least }
    }

    pub fn is_exhausted(&self) -> bool {
        self.climb.is_none() && self.waiting.is_empty()
    }

    /// Goes on until `work_left` remains of the budget. The next call takes up where this one stops.
    pub fn grow(&mut self, budget: &mut Budget, work_left: u64) {
        while budget.work_left() > work_left && !self.is_exhausted() {
            if let Some(climb) = self.climb.take() {
                self.step(climb, budget);
            } else if let Some(node) = self.waiting.pop() {
                self.bytes -= node.bytes();
                self.begin(node, NODE_STEPS);
            }
        }
    }

    fn begin(&mut self, node: Node, (steps, patience): (usize, usize)) {
        if self.is_hopeless(node.bound) {
            return;
        }
        self.lagrangian.states.clone_from(&node.states);
        self.lagrangian.barred.fill(false);
        node.barred.iter().for_each(|&choice| self.lagrangian.barred[choice] = true);
        self.opened.fill(0.0);
        self.taken.fill(0.0);
        self.weight = 0.0;
        self.climb = Some(Climb {
            prices: Prices::of_limits(node.prices.to_vec(), patience),
            node,
            steps_left: steps,
        });
    }

    fn step(&mut self, mut climb: Climb, budget: &mut Budget) {
        let Some(bound) = self.lagrangian.solve(climb.prices.current(), budget) else {
            self.climb = Some(climb);
            return;
        };
        budget.spend(1 + climb.node.prices.len() as u64 / 64);
        if let Some(plan) = self.lagrangian.assignment().filter(|plan| plan.cost < self.cutoff) {
            (self.cutoff, self.found) = (plan.cost, Some(plan));
        }
        climb.node.bound = climb.node.bound.max(self.rounded(bound));
        if self.is_hopeless(climb.node.bound) {
            return;
        }
        if bound > climb.prices.best_bound() && self.hints.last() != Some(&self.lagrangian.open) {
            self.hints.push(self.lagrangian.open.clone());
        }
        self.tally();
        climb.steps_left -= 1;
        // Aiming a little past the cutoff lets the bound cross it.
        let target = self.cutoff + 0.2 * (self.cutoff - climb.node.bound) + 1e-4 * self.cutoff;
        if climb.prices.step(bound, &self.lagrangian.unmet, target) && climb.steps_left > 0 {
            self.climb = Some(climb);
        } else {
            self.divide(Node { prices: climb.prices.best().into(), ..climb.node }, budget);
        }
    }

    /// Later steps count for more, since their prices are better.
    fn tally(&mut self) {
        let weight = 1.0 + self.weight / 8.0_f32.max(self.weight.sqrt());
        self.weight += weight;
        self.opened
            .iter_mut()
            .zip(&self.lagrangian.open)
            .for_each(|(sum, &open)| *sum += weight * f32::from(open));
        self.lagrangian.taken().for_each(|choice| self.taken[choice] += weight);
    }

    /// Goes straight on with the likeliest child, which reaches whole plans sooner than taking the least bound.
    fn divide(&mut self, mut node: Node, budget: &mut Budget) {
        self.fix_pools(&mut node, budget);
        let mut children = self.children(&node).into_iter();
        match children.next().filter(|_| self.bytes < MOST_BYTES) {
            Some(first) => {
                children.for_each(|child| self.postpone(child));
                let is_promising = self
                    .waiting
                    .peek()
                    .is_none_or(|best| first.bound - best.bound <= DIVE * (self.cutoff - best.bound));
                if is_promising {
                    self.begin(first, NODE_STEPS);
                } else {
                    self.postpone(first);
                }
            }
            None => self.stuck = self.stuck.min(node.bound),
        }
    }

    fn postpone(&mut self, node: Node) {
        self.bytes += node.bytes();
        self.waiting.push(node);
    }

    /// Fixes each pool whose other state would lift the bound past the cutoff.
    fn fix_pools(&mut self, node: &mut Node, budget: &mut Budget) -> Option<()> {
        let bound = self.lagrangian.solve(&node.prices, budget)?;
        let balance = self.lagrangian.cover().0;
        for pool in 0..node.states.len() {
            if node.states[pool] == State::Free {
                let flipped = bound + self.lagrangian.rise_if_flipped(pool, balance, budget)?;
                if self.is_hopeless(self.rounded(flipped)) {
                    node.states[pool] = if self.lagrangian.open[pool] { State::Open } else { State::Closed };
                }
            }
        }
        Some(())
    }

    fn children(&self, node: &Node) -> Vec<Node> {
        let doubt = |&pool: &usize| self.opened[pool].min(self.weight - self.opened[pool]) / self.weight;
        let stake = |pool: &usize| f64::from(doubt(pool)) * self.instance.pools[*pool].fee;
        let free = (0..node.states.len()).filter(|&pool| node.states[pool] == State::Free);
        let pool = free.max_by(|a, b| stake(a).total_cmp(&stake(b)));
        let by_cell = pool.is_none_or(|pool| doubt(&pool) < 0.02).then(|| self.split_a_cell(node)).flatten();
        by_cell.or_else(|| pool.map(|pool| self.split_a_pool(node, pool))).unwrap_or_default()
    }

    fn split_a_pool(&self, node: &Node, pool: usize) -> Vec<Node> {
        let is_mostly_open = 2.0 * self.opened[pool] >= self.weight;
        let child = |open: bool| {
            let mut child = node.clone();
            child.states[pool] = if open { State::Open } else { State::Closed };
            child
        };
        vec![child(is_mostly_open), child(!is_mostly_open)]
    }

    /// Deals the choices of the most undecided cell into one more group than it has legs. Any plan leaves
    /// some group unused, so each child bars one.
    fn split_a_cell(&self, node: &Node) -> Option<Vec<Node>> {
        let ranked = |cell: usize| {
            let is_left = |&c: &usize| {
                !self.lagrangian.barred[c] && node.states[self.instance.choices[c].pool()] != State::Closed
            };
            let mut left: Vec<usize> = self.instance.clients[cell].choices.clone().filter(is_left).collect();
            left.sort_by(|&a, &b| self.taken[b].total_cmp(&self.taken[a]));
            left
        };
        let doubt = |(cell, client): (usize, &Client)| {
            let mut top = [0.0_f32; 3];
            for &share in self.taken[client.choices.clone()].iter().filter(|&&share| share > 0.0) {
                top = [top[0].max(share), top[1].max(top[0].min(share)), top[2].max(top[1].min(share))];
            }
            (f64::from(top[client.legs]) * (1.0 + client.size[0]), cell)
        };
        let most = self.instance.clients.iter().enumerate().map(doubt).max_by(|a, b| a.0.total_cmp(&b.0));
        let (_, cell) = most.filter(|&(doubt, _)| doubt > 0.0)?;
        let (left, groups) = (ranked(cell), self.instance.clients[cell].legs + 1);
        if left.len() < groups {
            // Pools fixed since the tally have decided this cell, so the node is worth another climb.
            return Some(vec![node.clone()]);
        }
        let child = |group| {
            let mut child = node.clone();
            child.barred.extend(left.iter().skip(group).step_by(groups));
            child
        };
        Some((0..groups).rev().map(child).collect())
    }

    /// Up to the next cost that a plan can have, allowing for rounding in the sums behind it.
    fn rounded(&self, bound: f64) -> f64 {
        (bound * (1.0 - 1e-10) / self.instance.grain - 1e-6).ceil() * self.instance.grain
    }

    fn is_hopeless(&self, bound: f64) -> bool {
        bound >= self.cutoff * (1.0 - TOLERANCE)
    }
}
