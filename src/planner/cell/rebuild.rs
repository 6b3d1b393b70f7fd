//! Ruin and recreate on the real network: take some neighbouring cells out, and route them again.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::layout::{Layout, Quality, SHUNNED};
use super::ruin::{Index, Ruin};
use crate::ledger::{self, Ledger};
use crate::model::{Bounds, Delay, Element, NodeId, Route, Routes};
use crate::planner::search::{Annealer, Run, Standing};

/// Temperatures, as shares of the mean cost of a cell's routes.
const HOT: f64 = 0.2;
const COLD: f64 = 0.005;
const STEPS_BETWEEN_REPORTS: usize = 2048;

/// Returns the best plan that it meets. It stops early if that reaches `bounds`.
pub fn improve<'a>(layout: Layout<'a>, bounds: Bounds, run: &mut Run) -> Layout<'a> {
    let mut search = Rebuild::new(layout);
    let mut annealer = Annealer::new(HOT * search.scale, COLD * search.scale);
    let (mut steps, mut reported) = (0, search.best.clone());
    while !search.layout.cells().is_empty() && !run.budget.is_spent() && !reaches(&search.layout, bounds) {
        annealer.cool(&run.budget);
        search.step(&annealer, run);
        steps += 1;
        if steps >= STEPS_BETWEEN_REPORTS && search.since_best.is_empty() && search.best < reported {
            (steps, reported) = (0, search.best.clone());
            let (admitted, objective) = (search.layout.admitted(), search.layout.cost());
            run.report(Standing { admitted, objective, bounds: Bounds { objective: None, ..bounds } });
        }
    }
    search.return_to_best();
    search.layout
}

/// Seeks the plan that holds least of what is scarce, whatever it costs, for the room that this leaves to others.
pub fn make_room<'a>(layout: Layout<'a>, bounds: Bounds, run: &mut Run) -> Layout<'a> {
    let mut search = Rebuild::new(layout);
    while could_serve_more(&search.layout, bounds) && !run.budget.is_spent() {
        let (layout, ledger) = (&search.layout, search.layout.ledger().clone());
        let scale = mean(layout, |_, routes| footprint(&ledger, routes));
        let mut annealer = Annealer::new(HOT * scale, COLD * scale);
        annealer.cool(&run.budget);
        search.scarcity = Some(ledger);
        for _ in search.layout.cells() {
            if run.budget.spend(1) {
                search.step(&annealer, run);
            }
        }
    }
    search.return_to_best();
    search.layout
}

pub fn could_serve_more(layout: &Layout, bounds: Bounds) -> bool {
    bounds.admitted.is_some_and(|most| most > layout.admitted()) || layout.quality().shortfall.degraded > 0
}

/// The shares of their links and pools that routes hold, added up. What is nearly full in `ledger` counts
/// for most, and a shared backup for half.
fn footprint(ledger: &Ledger, routes: &Routes) -> f64 {
    let mut total = 0.0;
    let mut add = |route: &Route, weight: f64| {
        ledger::for_each_hold(route, |resource, amount| {
            let account = ledger.account(resource);
            let limit = account.limit.max(amount) as f64;
            total += weight * amount as f64 / limit * (0.05 + (1.0 - account.free() as f64 / limit).powi(8));
        })
    };
    add(&routes.primary, 1.0);
    routes.backup.iter().for_each(|b| add(&b.route, if b.shared_for.is_some() { 0.5 } else { 1.0 }));
    total
}

/// Over the cells that are placed.
fn mean(layout: &Layout, measure: impl Fn(usize, &Routes) -> f64) -> f64 {
    let total: f64 = layout.cells().filter_map(|cell| Some(measure(cell, layout.routes(cell)?))).sum();
    total / layout.admitted().max(1) as f64
}

fn reaches(layout: &Layout, bounds: Bounds) -> bool {
    bounds.admitted == Some(layout.admitted())
        && layout.quality().shortfall.degraded == 0
        && bounds.objective.is_some_and(|least| layout.cost() <= least)
}

/// Cells, with the routes that they had.
type Undo = Vec<(usize, Option<Routes>)>;

struct Rebuild<'a> {
    layout: Layout<'a>,
    /// The mean cost of a cell's routes.
    scale: f64,
    /// While making room: how full everything was lately.
    scarcity: Option<Ledger>,
    index: Index,
    best: Quality,
    since_best: Undo,
}

impl<'a> Rebuild<'a> {
    fn new(layout: Layout<'a>) -> Self {
        let scale = mean(&layout, |cell, routes| layout.cost_of(cell, routes) as f64);
        let (best, index) = (layout.quality().clone(), Index::new(&layout));
        Self { layout, scale, scarcity: None, index, best, since_best: Vec::new() }
    }

    fn step(&mut self, annealer: &Annealer, run: &mut Run) {
        let ruin = self.index.ruin(&self.layout, self.scarcity.is_some(), &mut run.random);
        let before = self.layout.quality().clone();
        run.budget.spend(self.layout.work_per_find());
        let undo: Undo = ruin.cells.iter().map(|&cell| (cell, self.layout.set(cell, None))).collect();
        let is_done = self.recreate(&ruin, &undo, run);
        let Quality { shortfall, cost } = self.layout.quality();
        let worse_by = || match &self.scarcity {
            Some(ledger) => {
                let held = |routes: Option<&Routes>| routes.map_or(0.0, |routes| footprint(ledger, routes));
                undo.iter().map(|(cell, had)| held(self.layout.routes(*cell)) - held(had.as_ref())).sum()
            }
            None => (cost - before.cost) as f64,
        };
        let is_cheap_enough = |random| annealer.accepts(worse_by(), random);
        if is_done
            && (*shortfall < before.shortfall
                || (*shortfall == before.shortfall && is_cheap_enough(&mut run.random)))
        {
            self.keep(undo);
        } else {
            undo.into_iter().for_each(|(cell, routes)| _ = self.layout.set(cell, routes));
        }
    }

    fn keep(&mut self, undo: Undo) {
        for (cell, had) in undo {
            if had.as_ref() != self.layout.routes(cell) {
                self.index.update(&self.layout, cell, had.as_ref());
                self.since_best.push((cell, had));
            }
        }
        if *self.layout.quality() < self.best {
            self.best = self.layout.quality().clone();
            self.since_best.clear();
        } else if self.since_best.len() > 256 * self.layout.cells().len() {
            self.return_to_best();
        }
    }

    fn return_to_best(&mut self) {
        while let Some((cell, routes)) = self.since_best.pop() {
            let had = self.layout.set(cell, routes);
            self.index.update(&self.layout, cell, had.as_ref());
        }
    }

    /// Returns false as soon as it has lost too many cells, or the budget is spent.
    fn recreate(&mut self, ruin: &Ruin, undo: &Undo, run: &mut Run) -> bool {
        let mut may_fail = undo.iter().filter(|(_, had)| had.is_none()).count();
        let noise = if run.random.random_bool(0.5) { run.random.random::<f64>() * self.scale } else { 0.0 };
        for (cell, had) in undo {
            let salt: u32 = run.random.random();
            let penalty = |pool: NodeId| {
                let fee = if self.scarcity.is_some() || ruin.opened == Some(pool) {
                    Delay::ZERO
                } else {
                    self.layout.fee(pool)
                };
                let chance = (pool.index() as u32 + 1).wrapping_mul(salt | 1) as f64 / f64::from(u32::MAX);
                if ruin.closed == Some(pool) {
                    SHUNNED
                } else {
                    fee + Delay::from_raw((noise * chance) as i64)
                }
            };
            let hops =
                had.as_ref().filter(|_| run.random.random_bool(0.05)).map(|had| had.primary.path().hops());
            let detour =
                hops.and_then(|hops| hops.choose(&mut run.random)).map(|hop| Element::Link(hop.link));
            let found = self.layout.find(*cell, &penalty, detour);
            // A search that fails has looked everywhere.
            let work = self.layout.work_per_find() * if found.is_some() { 1 } else { 8 };
            if !run.budget.spend(work) || (found.is_none() && may_fail == 0) {
                return false;
            }
            may_fail -= usize::from(found.is_none());
            self.layout.set(*cell, found);
        }
        true
    }
}
