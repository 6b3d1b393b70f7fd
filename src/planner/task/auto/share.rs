//! Gathers shared backups where capacity is already kept spare for other failures.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::catalog::Catalog;
use super::instance::Instance;
use super::pick::Tariff;
use super::state::State;
use crate::ledger::{Ledger, Resource};
use crate::model::{Delay, Protection};
use crate::planner::search::{Budget, Run};
use crate::planner::task::Assignment;

const MOST_PASSES: usize = 48;
/// A host is shared by backups from many sources anyway, so links have the first call.
const HOST_PRICE: f64 = 0.25;
/// What a route as slow as the cap costs, in mean tasks: a primary is not slowed, and a backup only for a gain.
const PRIMARY_DELAY: f64 = 1e4;
const BACKUP_DELAY: f64 = 0.01;

/// The plan with the least spare capacity that it finds. No route passes `cap`, and no task's burden rises.
pub fn gather(
    instance: &Instance,
    state: &mut State,
    catalog: &mut Catalog,
    cap: Delay,
    run: &mut Run,
) -> Assignment {
    let is_movable = |&task: &usize| {
        let routes = state.routes(task);
        instance.protection(task) == Protection::Shared
            && routes.is_some()
            && routes != instance.start[task].as_ref()
    };
    let mut tasks: Vec<_> = instance.tasks().filter(is_movable).collect();
    let mut best = (spare(instance, state.ledger()), state.assignment().clone());
    let passes = MOST_PASSES.min(2 * tasks.len());
    for pass in 0..passes {
        // Prices that are off by a shrinking amount let the backups of one source leave a route together.
        let noise = (1.0 - 1.25 * pass as f64 / passes as f64).max(0.0);
        let price =
            |row| usual_price(instance.resource(row)) * (1.0 + noise * run.random.random_range(-0.9..0.9));
        let prices: Vec<_> = (0..instance.rows()).map(price).collect();
        run.budget.spend(prices.len() as u64 / 64);
        tasks.shuffle(&mut run.random);
        let budget_lasted = tasks.iter().all(|&task| {
            reconsider(instance, state, catalog, task, cap, &prices, &mut run.budget);
            run.budget.spend(2)
        });
        let spare = spare(instance, state.ledger());
        if spare < best.0 {
            best = (spare, state.assignment().clone());
        }
        if !budget_lasted {
            break;
        }
    }
    best.1
}

fn reconsider(
    instance: &Instance,
    state: &mut State,
    catalog: &mut Catalog,
    task: usize,
    cap: Delay,
    prices: &[f64],
    budget: &mut Budget,
) {
    let [per_ms, standby_per_ms] = [PRIMARY_DELAY, BACKUP_DELAY].map(|cost| cost / cap.get().max(1e-9));
    let better = state.without(task, |ledger, present| {
        let cost = |resource, amount: i64| {
            let (row, scale) = instance.row(resource);
            if amount <= ledger.free(resource) { prices[row] * scale * amount as f64 } else { f64::INFINITY }
        };
        let tariff = Tariff { ledger, per_ms, standby_per_ms, cost };
        let below = tariff.of_routes(present?) - 1e-9;
        let (choice, ask) = catalog.pick((task, Protection::Shared), cap, &tariff, below, budget)?;
        let routes = ask.routes(choice);
        (instance.burden(task, Some(&routes)) <= instance.burden(task, present)).then_some(routes)
    });
    if better.is_some() {
        state.set(task, better);
    }
}

/// Over all links and hosts, at their usual prices.
fn spare(instance: &Instance, ledger: &Ledger) -> f64 {
    let resources = (0..instance.rows()).filter_map(|row| instance.resource(row));
    resources
        .map(|resource| {
            ledger.account(resource).spare as f64 * instance.row(resource).1 * usual_price(Some(resource))
        })
        .sum()
}

fn usual_price(resource: Option<Resource>) -> f64 {
    if matches!(resource, Some(Resource::Link(_))) { 1.0 } else { HOST_PRICE }
}
