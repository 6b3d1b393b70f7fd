//! Makes an overbooked plan fit. A task on an overloaded row moves if that lowers the weighted overload;
//! if it cannot, the row's weight rises, until pushing the overload onto another row pays.

use rand::RngExt;
use smallvec::SmallVec;

use super::catalog::Catalog;
use super::instance::{Goal, Instance};
use super::pick::Tariff;
use super::state::State;
use crate::ledger::{Ledger, Resource};
use crate::model::Routes;
use crate::planner::search::{Budget, Random, Run};
use crate::planner::task::slowest;

/// One move in this many looks beyond the menu.
const STEPS_BETWEEN_DISCOVERIES: usize = 64;
/// The toll on any row, which favours short paths, and what the scarcest row adds to it.
/// Wasting scarce capacity makes a goal unreachable, so that is dearer than a fresh overload.
const LEAST_TOLL: f64 = 0.05;
const SCARCITY_TOLL: f64 = 40.0;
/// Overloading a row at all counts as this many mean tasks more.
const FIRST_OVERLOAD: f64 = 0.3;
/// A row's weight begins at one, rises by `BUMP`, and decays so that old overloads are forgotten.
const BUMP: f64 = 0.3;
const DECAY: f64 = 0.9;
const STEPS_BETWEEN_DECAYS: usize = 256;
/// How many users of a row are compared by size.
const RIVALS: usize = 16;

#[derive(Clone, Copy)]
struct Row {
    /// What a mean task pays to use it at all.
    toll: f64,
    /// What it pays to overload it, besides.
    weight: f64,
    overload: f64,
    is_listed: bool,
}

pub struct Repair<'s, 'a> {
    instance: &'a Instance<'a>,
    goal: &'s Goal,
    rows: Vec<Row>,
    /// Every overloaded row, and some that no longer are.
    suspects: Vec<usize>,
    /// The rows whose weight has risen.
    raised: Vec<usize>,
    overload: f64,
}

impl<'s, 'a> Repair<'s, 'a> {
    /// `scarcity` steers tasks away from the rows that limit the whole plan.
    pub fn new(instance: &'a Instance<'a>, goal: &'s Goal, scarcity: impl Iterator<Item = f64>) -> Self {
        let row = |scarcity: f64| Row {
            toll: LEAST_TOLL + SCARCITY_TOLL * scarcity,
            weight: 1.0,
            overload: 0.0,
            is_listed: false,
        };
        let rows = scarcity.map(row).collect();
        Self { instance, goal, rows, suspects: Vec::new(), raised: Vec::new(), overload: 0.0 }
    }

    /// Says whether `state` now meets the goal. It gives up after `patience` steps without a new least overload.
    pub fn run(mut self, state: &mut State, catalog: &mut Catalog, patience: usize, run: &mut Run) -> bool {
        (0..self.rows.len()).for_each(|row| self.measure(state, row));
        run.budget.spend((self.rows.len() + state.assignment().len()) as u64 / 64);
        if !self.enforce_cap(state, catalog, &mut run.budget) {
            return false;
        }
        let (mut least, mut last_gain, mut last_moved) = (f64::INFINITY, 0, None);
        for step in 1.. {
            let Some(row) = self.any_overloaded(run) else { return true };
            if self.overload < least - 1e-6 {
                (least, last_gain) = (self.overload, step);
            }
            if step - last_gain > patience || !run.budget.spend(1) {
                break;
            }
            let (task, cap) = (self.choose_user(state, row, last_moved, &mut run.random), self.goal.cap);
            if step % STEPS_BETWEEN_DISCOVERIES == 0 && !catalog.is_complete(task, cap, &mut run.budget) {
                state.without(task, |ledger, _| catalog.discover(task, ledger, cap, &mut run.budget));
            }
            if self.reconsider(state, catalog, task, &mut run.budget) {
                last_moved = Some(task);
            } else {
                self.raise(row);
            }
            if step % STEPS_BETWEEN_DECAYS == 0 {
                self.forget();
            }
        }
        false
    }

    /// Moves every task that is too slow. Says whether the budget lasted.
    fn enforce_cap(&mut self, state: &mut State, catalog: &mut Catalog, budget: &mut Budget) -> bool {
        self.instance.tasks().all(|task| {
            if state.routes(task).is_none_or(|routes| slowest(routes) <= self.goal.cap) {
                return true;
            }
            self.assign(state, task, None);
            self.reconsider(state, catalog, task, budget);
            budget.spend(1)
        })
    }

    fn raise(&mut self, row: usize) {
        if self.rows[row].weight == 1.0 {
            self.raised.push(row);
        }
        self.rows[row].weight += BUMP;
    }

    fn forget(&mut self) {
        self.raised.retain(|&row| {
            let weight = &mut self.rows[row].weight;
            *weight = (*weight * DECAY).max(1.0);
            *weight > 1.0
        });
    }

    fn any_overloaded(&mut self, run: &mut Run) -> Option<usize> {
        while !self.suspects.is_empty() {
            let place = run.random.random_range(0..self.suspects.len());
            let row = self.suspects[place];
            if self.rows[row].overload > 0.0 {
                return Some(row);
            }
            self.rows[self.suspects.swap_remove(place)].is_listed = false;
        }
        None
    }

    /// Half the time any user of an overloaded row, and otherwise one that would just clear the overload.
    /// After a task has overloaded a row, that finds another to change places with it.
    fn choose_user(
        &self,
        state: &State,
        row: usize,
        last_moved: Option<usize>,
        random: &mut Random,
    ) -> usize {
        let rivals = if random.random_bool(0.5) { RIVALS } else { 0 };
        let mut users = std::iter::from_fn(|| state.any_user(row, random));
        let any = users.next().expect("an overloaded row has users");
        let misfit = |task: usize| {
            let surplus = self.instance.amount(task, row) - self.rows[row].overload;
            if surplus > -1e-9 { surplus } else { -2.0 * surplus }
        };
        let sized =
            users.take(rivals).filter(|&task| Some(task) != last_moved).map(|task| (misfit(task), task));
        sized.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(any, |(_, task)| task)
    }

    /// Moves a task to its cheapest choice, which may be to leave it out. Says whether it moved.
    fn reconsider(
        &mut self,
        state: &mut State,
        catalog: &mut Catalog,
        task: usize,
        budget: &mut Budget,
    ) -> bool {
        let class = self.instance.class(task);
        let row = self.instance.class_row(class);
        let others_out = state.user_count(row) - usize::from(state.routes(task).is_none());
        let to_leave = self.cost(row, 1.0, self.goal.unplaced[class] as f64 - others_out as f64);
        let better: Option<Option<Routes>> = state.without(task, |ledger, present| {
            let tariff = self.tariff(ledger);
            let to_stay = present.map_or(to_leave, |routes| tariff.of_routes(routes));
            let (asker, below) = ((task, self.instance.protection(task)), to_stay.min(to_leave) - 1e-9);
            let found = catalog
                .may_keep_to(task, self.goal.cap)
                .then(|| catalog.pick(asker, self.goal.cap, &tariff, below, budget));
            found
                .flatten()
                .map(|(choice, ask)| Some(ask.routes(choice)))
                .or((to_leave < to_stay).then_some(None))
        });
        better.map(|routes| self.assign(state, task, routes)).is_some()
    }

    fn assign(&mut self, state: &mut State, task: usize, routes: Option<Routes>) {
        let mut touched: SmallVec<[usize; 32]> = state.rows_of(task).collect();
        state.set(task, routes);
        touched.extend(state.rows_of(task));
        touched.into_iter().for_each(|row| self.measure(state, row));
    }

    fn tariff<'t>(&'t self, ledger: &'t Ledger) -> Tariff<'t, impl Fn(Resource, i64) -> f64> {
        let cost = move |resource, amount: i64| {
            let ((row, scale), free) = (self.instance.row(resource), ledger.free(resource));
            if amount > free && amount > self.instance.base.free(resource) {
                return f64::INFINITY;
            }
            self.cost(row, amount as f64 * scale, free as f64 * scale)
        };
        Tariff { ledger, per_ms: 0.0, standby_per_ms: 0.0, cost }
    }

    #[inline]
    fn cost(&self, row: usize, amount: f64, room: f64) -> f64 {
        let Row { toll, weight, .. } = self.rows[row];
        let overload = if amount <= room {
            0.0
        } else if room >= 0.0 {
            amount - room + FIRST_OVERLOAD
        } else {
            amount
        };
        toll * amount + weight * overload
    }

    fn measure(&mut self, state: &State, row: usize) {
        let (users, room) =
            (state.user_count(row), self.instance.room(row, self.goal, |r| state.ledger().free(r)));
        let overload = match self.instance.resource(row) {
            _ if users == 0 => 0.0,
            Some(_) => (-room).max(0.0),
            None => (users as f64 - room).max(0.0),
        };
        let entry = &mut self.rows[row];
        self.overload += overload - std::mem::replace(&mut entry.overload, overload);
        if overload > 0.0 && !std::mem::replace(&mut entry.is_listed, true) {
            self.suspects.push(row);
        }
    }
}
