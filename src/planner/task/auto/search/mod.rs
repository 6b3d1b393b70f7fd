//! Closes in on the best plan from both sides, one criterion at a time: class by class the number left out,
//! and then the worst delay.

mod bisect;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bisect::Criterion;

use super::catalog::Catalog;
use super::instance::{Instance, Quality};
use super::polish::Polish;
use super::proofs::Proofs;
use super::relax::Relaxation;
use super::state::State;
use super::{exhaust, share};
use crate::ledger::Ledger;
use crate::model::Delay;
use crate::planner::Aim;
use crate::planner::search::{Run, Standing};
use crate::planner::task::{Assignment, slowest, worst_delay};

/// The steps of an exhaustive search at level 1.
const BRANCHES: usize = 10_000;

/// How hard a round tries.
#[derive(Clone, Copy)]
pub struct Effort {
    /// Multiplies the limits on each goal.
    pub level: usize,
    /// It works on the bounds, which one of two threads is enough for.
    pub proves: bool,
    /// It begins again from fractions, and not only from the best plan.
    pub from_fractions: bool,
}

#[derive(Clone)]
pub struct Search<'a> {
    instance: &'a Instance<'a>,
    catalog: Catalog<'a>,
    state: State<'a>,
    relaxation: Relaxation<'a>,
    pub best: Assignment,
    quality: Quality,
    proofs: Proofs,
    /// A twin reports nothing, so that progress never seems to go backwards.
    is_twin: bool,
}

impl<'a> Search<'a> {
    /// `ledger` holds `first`.
    pub fn new(instance: &'a Instance<'a>, first: &'a Assignment, ledger: Ledger) -> Self {
        Self {
            instance,
            catalog: Catalog::new(instance, first),
            state: State::new(instance, ledger, first.clone()),
            relaxation: Relaxation::new(instance, None),
            best: first.clone(),
            quality: instance.quality(first),
            proofs: Proofs::new(instance),
            is_twin: false,
        }
    }

    /// A copy for another thread.
    pub fn twin(&self) -> Self {
        Self { is_twin: true, ..self.clone() }
    }

    pub fn report(&self, run: &Run) {
        if !self.is_twin {
            run.report(self.standing());
        }
    }

    pub fn is_proven(&self) -> bool {
        self.admits_most() && self.is_fastest()
    }

    /// Among the plans that admit as many.
    pub fn is_fastest(&self) -> bool {
        self.proofs.worst >= self.quality.worst
    }

    fn admits_most(&self) -> bool {
        self.proofs.unplaced.iter().zip(&self.quality.unplaced).all(|(least, unplaced)| least >= unplaced)
    }

    pub fn standing(&self) -> Standing {
        Standing {
            admitted: self.best.len() - self.quality.unplaced.iter().sum::<usize>(),
            objective: worst_delay(&self.best).get(),
            bounds: self.proofs.bounds(self.instance, &self.quality),
        }
    }

    /// Takes on the plan and the proofs of a search that ran beside this one, where they are better.
    pub fn learn_from(&mut self, other: &Search, run: &Run) {
        self.offer(&other.best, run);
        self.proofs.merge(&other.proofs, &other.quality, &self.quality);
    }

    pub fn admit_more(&mut self, effort: Effort, run: &mut Run) {
        self.count_hopeless(run);
        for class in 0..self.instance.classes() {
            let is_last = class + 1 == self.instance.classes();
            if self.proofs.unplaced[class] < self.quality.unplaced[class] && !run.budget.is_spent() {
                let share = if is_last { 1.0 } else { 0.6 };
                run.phase(share, |run| self.improve(Criterion::Unplaced { class }, effort, run));
            }
        }
    }

    pub fn lower_worst(&mut self, effort: Effort, run: &mut Run) {
        if self.instance.aim == Aim::Objective {
            self.raise_floor(run);
            self.improve(Criterion::Worst, effort, run);
        }
    }

    /// Tries every plan, if there are only a few tasks.
    pub fn exhaust(&mut self, level: usize, run: &mut Run) {
        let cap = if self.admits_most() { self.cap() } else { Delay::MAX };
        let steps = BRANCHES.saturating_mul(level);
        let found =
            exhaust::search(self.instance, &mut self.catalog, cap, &self.quality, steps, &mut run.budget);
        let Some(found) = found else { return };
        found.better.inspect(|better| self.offer(better, run));
        if found.is_proof {
            self.proofs.unplaced.clone_from(&self.quality.unplaced);
            self.proofs.worst = self.quality.worst;
        }
    }

    pub fn polish(&mut self, run: &mut Run) {
        self.state.adopt(&self.best);
        let cap = self.cap();
        let is_ideal =
            Polish { instance: self.instance, state: &mut self.state, catalog: &mut self.catalog, cap }
                .run(run);
        self.offer(&self.state.assignment().clone(), run);
        if !is_ideal {
            self.exhaust(1, run);
        }
    }

    /// Lessens the capacity that is kept spare for shared backups.
    pub fn share(&mut self, run: &mut Run) {
        self.state.adopt(&self.best);
        let cap = worst_delay(&self.best);
        self.best = share::gather(self.instance, &mut self.state, &mut self.catalog, cap, run);
        self.quality = self.instance.quality(&self.best);
    }

    /// What no route may exceed while the last criterion is improved.
    fn cap(&self) -> Delay {
        if self.instance.aim == Aim::Objective { self.quality.worst } else { Delay::MAX }
    }

    /// Keeps a plan that fits, if it is the best so far.
    fn offer(&mut self, plan: &Assignment, run: &Run) {
        let quality = self.instance.quality(plan);
        if quality < self.quality {
            self.proofs.carry_over(&self.quality, &quality);
            self.quality = quality;
            self.best.clone_from(plan);
            self.report(run);
        }
    }

    /// Finds the tasks that would not fit even alone.
    fn count_hopeless(&mut self, run: &mut Run) {
        let mut hopeless = vec![0; self.instance.classes()];
        for task in self.instance.tasks().filter(|&task| self.best[task].is_none()) {
            if run.budget.spend(1) && self.catalog.floor(task, None, &mut run.budget) == Delay::MAX {
                hopeless[self.instance.class(task)] += 1;
            }
        }
        self.proofs.note_hopeless(&hopeless);
    }

    /// If a class may leave out k tasks, the worst delay is at least the (k+1)th highest of their floors.
    fn raise_floor(&mut self, run: &mut Run) {
        let delay = |task: usize| self.best[task].as_ref().map_or(Delay::MAX, slowest);
        let mut slowest_first: BinaryHeap<_> =
            self.instance.tasks().map(|task| (delay(task), task)).collect();
        let mut highest = vec![BinaryHeap::new(); self.instance.classes()];
        while let Some((delay, task)) = slowest_first.pop() {
            if delay <= self.proofs.worst || !run.budget.spend(1) {
                break;
            }
            let class = self.instance.class(task);
            highest[class].push(Reverse(self.catalog.floor(task, self.best[task].as_ref(), &mut run.budget)));
            if highest[class].len() > self.quality.unplaced[class] {
                self.proofs.worst =
                    self.proofs.worst.max(highest[class].pop().map_or(Delay::ZERO, |floor| floor.0));
            }
        }
    }
}
