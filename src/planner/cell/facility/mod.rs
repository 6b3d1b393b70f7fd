//! Single-source capacitated facility location: the problem that is left when routes cannot get in each
//! other's way. Every real plan is a plan here too, so what is proved here holds for the network.

mod admission;
mod anneal;
mod instance;
mod lagrange;
mod packer;
mod quotas;
mod scout;
mod transport;
mod tree;

pub use admission::most_admitted;
pub use instance::{Choice, Client, Instance, Pool};
pub use lagrange::{Goal, Lagrangian, ROUNDING};
pub use quotas::Quotas;

use self::admission::Admission;
use self::instance::Assignment;
use self::scout::Scout;
use self::tree::{TOLERANCE, Tree};
use super::layout::Layout;
use crate::model::Bounds;
use crate::planner::Budget;
use crate::planner::search::{Run, Standing};

/// The tree and the scout work side by side, and trade what they have found after each round.
/// Rounds grow from the first length to the last.
const ROUND_WORK: (u64, u64) = (500, 60_000);

pub struct Search<'a> {
    instance: &'a Instance,
    admission: Admission<'a>,
    tree: Tree<'a>,
    scout: Scout<'a>,
    /// The cost of the best plan, and that plan unless it is the one that the search began from.
    cost: f64,
    best: Option<Assignment>,
    round: u64,
}

impl<'a> Search<'a> {
    pub fn new(instance: &'a Instance, start: &Layout) -> Self {
        let (admission, cost) = (Admission::new(instance, &start.admitted_by_rank()), start.cost());
        let tree = Tree::new(instance, admission.quotas.clone(), cost);
        let mut scout = Scout::new(instance, admission.quotas.clone(), cost);
        scout
            .hints
            .push(instance.pools.iter().map(|pool| start.ledger().activations(pool.node) > 0).collect());
        Self { instance, admission, tree, scout, cost, best: None, round: ROUND_WORK.0 }
    }

    /// Goes on until the budget is spent or there is nothing left to prove.
    pub fn improve(&mut self, run: &mut Run) {
        run.phase(0.6, |run| {
            while !self.admission.is_settled() && run.budget.spend(1) {
                self.admit_more(run);
            }
        });
        while !self.is_exhausted() && run.budget.spend(1) {
            let left = run.budget.work_left().saturating_sub(self.round);
            let (tree, scout) = (&mut self.tree, &mut self.scout);
            if !tree.is_exhausted() {
                run.both(1.0, |run| scout.explore(run, left), |run| tree.grow(&mut run.budget, left));
                self.trade(run);
            }
            self.round = (self.round + self.round / 3).min(ROUND_WORK.1);
            if self.tree.is_exhausted() || self.round == ROUND_WORK.1 {
                run.phase(0.5, |run| self.admit_more(run));
            }
        }
    }

    fn is_exhausted(&self) -> bool {
        self.tree.is_exhausted() && self.admission.is_proven()
    }

    /// The pools of each cell in the best plan, if the search has bettered its start.
    pub fn assignment(&self) -> Option<Vec<Vec<Choice>>> {
        let mut pools = vec![Vec::new(); self.instance.clients.len()];
        self.best.as_ref()?.choices.iter().for_each(|&choice| pools[choice.cell()].push(choice));
        Some(pools)
    }

    /// Whether a real plan is as good as the best here, and no better, so that the links have cost it nothing.
    pub fn is_matched_by(&self, layout: &Layout) -> bool {
        let has_shared = self.instance.clients.iter().any(|client| client.is_shared);
        !has_shared && self.admits_as(layout) && layout.cost() <= self.cost * (1.0 + TOLERANCE)
    }

    pub fn proves(&self, layout: &Layout) -> bool {
        let is_cheapest = layout.cost() <= self.tree.bound() * (1.0 + TOLERANCE);
        self.admission.is_proven()
            && self.admits_as(layout)
            && layout.quality().shortfall.degraded == 0
            && is_cheapest
    }

    /// What the search has proved of all plans that admit as many as `layout`, of whatever ranks.
    pub fn bounds_for(&self, layout: &Layout) -> Bounds {
        let bounds = self.bounds();
        Bounds { objective: bounds.objective.filter(|_| self.admits_as(layout)), ..bounds }
    }

    fn bounds(&self) -> Bounds {
        let admitted = self.admission.ceiling();
        Bounds { admitted, objective: admitted.map(|_| self.tree.bound()), over_candidates: false }
    }

    fn admits_as(&self, layout: &Layout) -> bool {
        layout.admitted_by_rank() == self.admission.counts()
    }

    /// A plan that admits more makes all that was learnt about costs void.
    fn admit_more(&mut self, run: &mut Run) {
        if let Some(plan) = self.admission.attempt(run) {
            self.tree = Tree::new(self.instance, self.admission.quotas.clone(), plan.cost);
            self.scout = Scout::new(self.instance, self.admission.quotas.clone(), plan.cost);
            (self.cost, self.best, self.round) = (plan.cost, Some(plan), ROUND_WORK.0);
        }
    }

    fn trade(&mut self, run: &Run) {
        const MOST_HINTS: usize = 64;
        let hints = &mut self.scout.hints;
        hints.append(&mut self.tree.hints);
        hints.drain(..hints.len().saturating_sub(MOST_HINTS));
        let found = [self.scout.found.take(), self.tree.found.take()].into_iter().flatten();
        if let Some(plan) = found.min_by(|a, b| a.cost.total_cmp(&b.cost)) {
            (self.tree.cutoff, self.scout.cutoff) = (plan.cost, plan.cost);
            (self.cost, self.best) = (plan.cost, Some(plan));
            let admitted = self.admission.counts().iter().sum();
            run.report(Standing { admitted, objective: self.cost, bounds: self.bounds() });
        }
    }
}

/// No plan that admits this many, of whatever ranks, costs less. Some plan does so at the cost `known`.
pub fn least_cost(instance: &Instance, admitted: usize, known: f64, budget: &mut Budget) -> f64 {
    let mut tree = Tree::new(instance, Quotas::overall(instance, admitted), known);
    tree.grow(budget, 0);
    tree.bound()
}
