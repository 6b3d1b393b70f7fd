//! Lowers the total delay of a plan that fits, within a cap on the worst.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::catalog::Catalog;
use super::instance::Instance;
use super::pick::Tariff;
use super::state::State;
use crate::ledger::{Ledger, Resource};
use crate::model::{Delay, Protection, Routes, SCALE};
use crate::planner::Aim;
use crate::planner::search::{Budget, Run};
use crate::planner::task::slowest;

/// It stops after this many fruitless tries for each task that could do better.
const PATIENCE: usize = 12;
const MOST_EVICTIONS: usize = 6;

pub struct Polish<'s, 'a> {
    pub instance: &'a Instance<'a>,
    pub state: &'s mut State<'a>,
    pub catalog: &'s mut Catalog<'a>,
    pub cap: Delay,
}

impl Polish<'_, '_> {
    /// Says whether every task now has the best on its menu.
    pub fn run(mut self, run: &mut Run) -> bool {
        loop {
            let Some(wanting) = self.descend(&mut run.budget) else { return false };
            let mut gains = 0;
            for _ in 0..PATIENCE * wanting.len() {
                let task = *wanting.choose(&mut run.random).expect("some task wants better");
                gains += usize::from(self.barge(task, run));
                if !run.budget.spend(1) {
                    return false;
                }
            }
            if gains == 0 {
                return wanting.is_empty();
            }
        }
    }

    /// Moves each task to the best that is free for it. Returns those that other tasks keep from doing better,
    /// or `None` if the budget ran out.
    fn descend(&mut self, budget: &mut Budget) -> Option<Vec<usize>> {
        let mut wanting = Vec::new();
        for task in self.instance.tasks() {
            budget.spend(1).then_some(())?;
            let ideal = best_in(
                self.instance,
                self.catalog,
                task,
                self.instance.base,
                self.cap,
                f64::INFINITY,
                budget,
            );
            if self.is_gain(task, ideal.as_ref()) || self.is_gain(task, self.home(task)) {
                self.settle(task, budget);
                if self.is_gain(task, ideal.as_ref()) || self.is_gain(task, self.home(task)) {
                    wanting.push(task);
                }
            }
        }
        Some(wanting)
    }

    /// The routes that a task started on, if they keep to the cap.
    fn home(&self, task: usize) -> Option<&Routes> {
        let is_as_whole =
            |start: &Routes| start.backup.is_some() || self.instance.protection(task) == Protection::None;
        self.instance.start[task].as_ref().filter(|start| slowest(start) <= self.cap && is_as_whole(start))
    }

    fn is_gain(&self, task: usize, routes: Option<&Routes>) -> bool {
        let present = self.state.routes(task);
        routes.is_some()
            && (present.is_none() || self.instance.burden(task, routes) < self.instance.burden(task, present))
    }

    /// Moves a task to the best that is free for it, if that is a gain.
    fn settle(&mut self, task: usize, budget: &mut Budget) {
        let home = self.home(task).cloned();
        let found = self.state.without(task, |ledger, _| {
            let home = home.filter(|home| ledger.shortages(home).is_empty());
            [best_in(self.instance, self.catalog, task, ledger, self.cap, f64::INFINITY, budget), home]
        });
        for routes in found {
            if self.is_gain(task, routes.as_ref()) {
                self.state.set(task, routes);
            }
        }
    }

    /// Gives a task better routes by force and finds new ones for those in its way. Keeps that if it is a gain.
    fn barge(&mut self, task: usize, run: &mut Run) -> bool {
        let Some(routes) = self.wish(task, run) else { return false };
        let mut undo = vec![(task, self.state.set(task, Some(routes)))];
        let fits = loop {
            let is_overbooked =
                |&row: &usize| self.instance.resource(row).is_some_and(|r| self.state.ledger().free(r) < 0);
            let Some(row) = self.state.rows_of(task).find(is_overbooked) else { break true };
            let mut users = std::iter::from_fn(|| self.state.any_user(row, &mut run.random)).take(8);
            match users.find(|&other| other != task) {
                Some(other) if undo.len() <= MOST_EVICTIONS => {
                    undo.push((other, self.state.set(other, None)))
                }
                _ => break false,
            }
        };
        if fits {
            undo[1..].iter().for_each(|&(other, _)| self.settle(other, &mut run.budget));
            if self.has_gained(&undo) {
                return true;
            }
        }
        undo.into_iter().for_each(|(task, had)| drop(self.state.set(task, had)));
        false
    }

    /// Better routes for a task, with a random aversion to those that are taken.
    fn wish(&mut self, task: usize, run: &mut Run) -> Option<Routes> {
        if self.is_gain(task, self.home(task)) && run.random.random_bool(0.5) {
            return self.home(task).cloned();
        }
        let present = self.instance.burden(task, self.state.routes(task)) as f64 / (2.0 * SCALE);
        let aversion = present * run.random.random::<f64>().powi(3) / 2.0;
        let found = self.state.without(task, |ledger, _| {
            best_in(self.instance, self.catalog, task, ledger, self.cap, aversion, &mut run.budget)
        });
        found.filter(|routes| self.is_gain(task, Some(routes)))
    }

    fn has_gained(&self, undo: &[(usize, Option<Routes>)]) -> bool {
        let (mut unplaced, mut burden) = (BTreeMap::<usize, i32>::new(), 0);
        for (task, had) in undo {
            let has = self.state.routes(*task);
            *unplaced.entry(self.instance.class(*task)).or_default() +=
                i32::from(has.is_none()) - i32::from(had.is_none());
            burden += self.instance.burden(*task, has) - self.instance.burden(*task, had.as_ref());
        }
        unplaced.into_values().find(|&change| change != 0).map_or(burden < 0, |change| change < 0)
    }
}

/// The routes of least burden, where each resource that lacks room in `ledger` adds `aversion`.
fn best_in(
    instance: &Instance,
    catalog: &mut Catalog,
    task: usize,
    ledger: &Ledger,
    cap: Delay,
    aversion: f64,
    budget: &mut Budget,
) -> Option<Routes> {
    let is_frugal = instance.aim == Aim::Frugality;
    let cost = |resource, amount: i64| {
        let held =
            if is_frugal && matches!(resource, Resource::Link(_)) { amount as f64 / SCALE } else { 0.0 };
        match amount {
            _ if amount <= ledger.free(resource) => held,
            _ if amount <= instance.base.free(resource) => held + aversion,
            _ => f64::INFINITY,
        }
    };
    let tariff = Tariff { ledger, per_ms: if is_frugal { 0.0 } else { 1.0 }, standby_per_ms: 0.0, cost };
    catalog
        .pick((task, instance.protection(task)), cap, &tariff, f64::INFINITY, budget)
        .map(|(choice, ask)| ask.routes(choice))
}
