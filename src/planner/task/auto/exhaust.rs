//! Branch and bound over every choice on the menus, which settles a handful of tasks where prices cannot.

use std::sync::Arc;

use super::catalog::Catalog;
use super::instance::{Instance, Quality};
use super::menu::Entry;
use crate::ledger::Ledger;
use crate::model::{Delay, Protection, Route, Routes};
use crate::planner::search::Budget;
use crate::planner::task::Assignment;

const MOST_TASKS: usize = 16;
const MOST_PAIRS: usize = 2000;

pub struct Exhaustion {
    /// A plan better than the one to beat.
    pub better: Option<Assignment>,
    /// No plan within the cap, over any paths, is better still.
    pub is_proof: bool,
}

struct Tree<'s> {
    instance: &'s Instance<'s>,
    /// For each task, least burden first.
    choices: Vec<Vec<Routes>>,
    ledger: Ledger,
    partial: Assignment,
    to_beat: Quality,
    better: Option<Assignment>,
    steps_left: usize,
}

/// Looks for a plan within `cap` that beats `to_beat`, for at most `steps` steps.
pub fn search(
    instance: &Instance,
    catalog: &mut Catalog,
    cap: Delay,
    to_beat: &Quality,
    steps: usize,
    budget: &mut Budget,
) -> Option<Exhaustion> {
    if instance.tasks().len() > MOST_TASKS {
        return None;
    }
    let choices =
        instance.tasks().map(|task| choices(instance, catalog, task, cap, budget)).collect::<Option<_>>()?;
    let (ledger, to_beat) = (instance.base.clone(), to_beat.clone());
    let mut tree =
        Tree { instance, choices, ledger, partial: Vec::new(), to_beat, better: None, steps_left: steps };
    let is_finished = tree.branch(budget).is_some();
    let is_proof = is_finished && instance.tasks().all(|task| catalog.is_complete(task, cap, budget));
    Some(Exhaustion { better: tree.better, is_proof })
}

/// Every route or pair on a task's menu that keeps to `cap`. `None` if there are too many, or the budget runs out.
fn choices(
    instance: &Instance,
    catalog: &mut Catalog,
    task: usize,
    cap: Delay,
    budget: &mut Budget,
) -> Option<Vec<Routes>> {
    let ask = catalog.ask(task, cap, budget);
    let in_reach = ask.menu.entries.iter().enumerate().take_while(|(_, entry)| entry.travel <= ask.cap);
    let mut routes: Vec<_> = in_reach.map(|(index, entry)| (entry, Arc::new(ask.route(index)))).collect();
    routes.retain(|(_, route)| route.delay <= ask.cap && route.delay < Delay::MAX);
    routes.sort_by_key(|(_, route)| route.delay);
    let pair =
        |a: &Arc<Route>, b: &Arc<Route>| Routes::pair(ask.topology, ask.protection, a.clone(), b.clone());
    let pairs = || disjoint_pairs(&routes, ask.demand.node_disjoint);
    let mut choices: Vec<_> = match ask.protection {
        Protection::None => routes.iter().map(|(_, route)| Routes::single(route.clone())).collect(),
        Protection::Dedicated => pairs()?.into_iter().map(|[a, b]| pair(a, b)).collect(),
        // Where only the slower has the room to be the primary, it may be.
        Protection::Shared => pairs()?.into_iter().flat_map(|[a, b]| [pair(a, b), pair(b, a)]).collect(),
    };
    choices.sort_by_cached_key(|routes| instance.burden(task, Some(routes)));
    budget.spend(choices.len() as u64 / 2).then_some(choices)
}

/// Each pair once, in the order of `routes`. `None` if there are too many.
fn disjoint_pairs<'r>(
    routes: &'r [(&Entry, Arc<Route>)],
    node_disjoint: bool,
) -> Option<Vec<[&'r Arc<Route>; 2]>> {
    let mut pairs = Vec::new();
    for (index, (entry, route)) in routes.iter().enumerate() {
        let apart = routes[index + 1..].iter().filter(|(other, _)| entry.is_apart_from(other, node_disjoint));
        pairs.extend(apart.map(|(_, other)| [route, other]));
        if pairs.len() > MOST_PAIRS {
            return None;
        }
    }
    Some(pairs)
}

impl Tree<'_> {
    /// Decides the next task. `None` if it had to stop.
    fn branch(&mut self, budget: &mut Budget) -> Option<()> {
        let task = self.partial.len();
        let hope = self.hope();
        if hope >= self.to_beat {
            return Some(());
        } else if task == self.choices.len() {
            (self.to_beat, self.better) = (hope, Some(self.partial.clone()));
            return Some(());
        }
        for index in 0..=self.choices[task].len() {
            self.steps_left = self.steps_left.checked_sub(1).filter(|_| budget.spend(1))?;
            let routes = self.choices[task].get(index).cloned();
            if routes.as_ref().is_none_or(|routes| self.ledger.try_reserve(routes)) {
                self.partial.push(routes);
                self.branch(budget)?;
                self.partial.pop().flatten().inspect(|routes| self.ledger.release(routes));
            }
        }
        Some(())
    }

    /// What the plan would be if every undecided task had its best.
    fn hope(&self) -> Quality {
        let mut hope = self.instance.quality(&self.partial);
        let worst = hope.worst;
        for task in self.partial.len()..self.choices.len() {
            self.instance.count(&mut hope, task, self.choices[task].first());
        }
        // The choice of least burden need not have the least worst delay.
        Quality { worst, ..hope }
    }
}
