//! The paper's integer program, widened to links, protection and priorities: a column for each way to serve a cell.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::facility::Instance;
use super::layout::Layout;
use crate::ledger::{self, Resource, UNLIMITED};
use crate::lp::{Program, Row, Sense, Var};
use crate::model::{Delay, Edge, Element, NodeId, Protection, Route, Routes, SCALE};
use crate::planner::Budget;
use crate::planner::single::{self, Space};
use crate::routing::{self, Role, Room};

/// How many paths to each pool a cell is given: more, the smaller the problem.
const FEWEST_PATHS: usize = 3;
const MOST_PATHS: usize = 64;
const PATHS_IN_ALL: usize = 2000;

pub struct Solved<'a> {
    pub layout: Layout<'a>,
    /// No plan on the candidate paths is better.
    pub is_proven: bool,
    pub has_every_path: bool,
}

/// Begins from `best`. An error says why the program was not built.
pub fn solve<'a>(
    instance: &Instance,
    empty: &Layout<'a>,
    best: &Layout<'a>,
    most_columns: usize,
    budget: &mut Budget,
) -> Result<Solved<'a>, String> {
    let paths = (PATHS_IN_ALL / instance.choices.len().max(1)).clamp(FEWEST_PATHS, MOST_PATHS);
    let too_large = || {
        format!(
            "the integer program needs more than the {most_columns} columns that there is time or room for"
        )
    };
    if instance.choices.len() > most_columns {
        return Err(too_large());
    }
    let mut model = Model::new(empty);
    let mut has_every_path = !instance.is_truncated();
    for cell in empty.cells() {
        let (routes, are_all) = candidates(instance, empty, cell, paths, budget)
            .ok_or("the time ran out before the integer program was built")?;
        has_every_path &= are_all;
        let room = most_columns.saturating_sub(model.columns.len());
        let mut ways: Vec<Routes> = ways(empty, cell, &routes).take(room + 1).collect();
        if ways.len() > room {
            return Err(too_large());
        }
        ways.extend(best.routes(cell).filter(|routes| !ways.contains(routes)).cloned());
        model.add_cell(cell, ways);
    }
    let mut layout = best.clone();
    let is_proven = model.solve(&mut layout, budget).is_some();
    Ok(Solved { layout, is_proven, has_every_path })
}

/// A cell's fastest routes to each pool, and whether no other could be of use.
fn candidates(
    instance: &Instance,
    empty: &Layout,
    cell: usize,
    paths: usize,
    budget: &mut Budget,
) -> Option<(Vec<Arc<Route>>, bool)> {
    let (topology, demand) = (empty.topology(), empty.demand(cell));
    let room = Space::new(topology, empty.ledger(), demand);
    let fastest_will_do = single::workload(demand).rate.raw() == 0 && !demand.is_protected();
    let (mut routes, mut are_all) = (Vec::new(), true);
    for choice in instance.choices_of(cell) {
        let (pool, wanted) = (instance.pools[choice.pool()].node, if fastest_will_do { 1 } else { paths });
        let allow = |edge: &Edge| room.link(edge.link, Role::Backup(&[]));
        let found = routing::k_shortest(topology, demand.source, pool, wanted, demand.deadline(), allow);
        are_all &= fastest_will_do || found.len() < wanted;
        budget.spend(found.len() as u64 * empty.work_per_find()).then_some(())?;
        routes.extend(found.into_iter().map(|reach| Arc::new(empty.route(cell, reach))));
    }
    routes.sort_by_key(|route| route.delay);
    Some((routes, are_all))
}

/// Each single route or disjoint pair that would serve a cell. Only for a shared pair does the order matter.
fn ways<'a>(empty: &'a Layout, cell: usize, routes: &'a [Arc<Route>]) -> impl Iterator<Item = Routes> + 'a {
    let (topology, demand) = (empty.topology(), empty.demand(cell));
    let one_will_do = !demand.is_protected() || empty.may_degrade(cell);
    routes.iter().enumerate().flat_map(move |(index, primary)| {
        let backups = match demand.protection {
            Protection::None => &[],
            Protection::Dedicated => &routes[index + 1..],
            Protection::Shared => routes,
        };
        let disjoint = backups
            .iter()
            .filter(move |b| primary.path().conflict(b.path(), topology, demand.node_disjoint).is_none());
        let pairs = disjoint
            .map(move |backup| Routes::pair(topology, demand.protection, primary.clone(), backup.clone()));
        pairs.chain(one_will_do.then(|| Routes::single(primary.clone())))
    })
}

struct Column {
    var: Var,
    cell: usize,
    routes: Routes,
}

struct Model<'a, 'b> {
    empty: &'b Layout<'a>,
    program: Program,
    columns: Vec<Column>,
    /// The paper's y, for the pools that have a fee.
    in_use: BTreeMap<NodeId, Var>,
    capacities: BTreeMap<Resource, Row>,
    /// What shared backups add to the room that a resource keeps spare, and what each failure needs of it.
    spare: BTreeMap<Resource, Var>,
    failures: BTreeMap<(Resource, Element), Row>,
}

impl<'a, 'b> Model<'a, 'b> {
    fn new(empty: &'b Layout<'a>) -> Self {
        let (in_use, capacities, spare, failures) = Default::default();
        Self { empty, program: Program::default(), columns: Vec::new(), in_use, capacities, spare, failures }
    }

    fn add_cell(&mut self, cell: usize, ways: Vec<Routes>) {
        let once = self.program.row([], Sense::AtMost, 1.0);
        let mut needs_pool = BTreeMap::new();
        for routes in ways {
            let var = self.program.binary(0.0);
            self.program.add(once, var, 1.0);
            for pool in routes.iter().map(|route| route.path().end()) {
                if let Some(in_use) = self.in_use(pool) {
                    let row = needs_pool
                        .entry(pool)
                        .or_insert_with(|| self.program.row([(in_use, -1.0)], Sense::AtMost, 0.0));
                    self.program.add(*row, var, 1.0);
                }
            }
            self.charge(var, &routes.primary, None);
            routes
                .backup
                .iter()
                .for_each(|backup| self.charge(var, &backup.route, backup.shared_for.as_deref()));
            self.columns.push(Column { var, cell, routes });
        }
    }

    fn in_use(&mut self, pool: NodeId) -> Option<Var> {
        (self.empty.fee(pool) > Delay::ZERO)
            .then(|| *self.in_use.entry(pool).or_insert_with(|| self.program.binary(0.0)))
    }

    fn charge(&mut self, var: Var, route: &Route, shared_for: Option<&[Element]>) {
        ledger::for_each_hold(route, |resource, amount| {
            if self.empty.ledger().account(resource).limit == UNLIMITED {
                return;
            }
            let rows = match shared_for {
                None => vec![self.capacity(resource)],
                Some(failures) => failures.iter().map(|&failure| self.failure(resource, failure)).collect(),
            };
            let share = self.share(resource, amount);
            rows.into_iter().for_each(|row| self.program.add(row, var, share));
        });
    }

    /// Rows count in shares of a resource, which keeps the solver's tolerances meaningful.
    fn share(&self, resource: Resource, amount: i64) -> f64 {
        amount as f64 / self.empty.ledger().account(resource).limit.max(1) as f64
    }

    fn capacity(&mut self, resource: Resource) -> Row {
        if let Some(&row) = self.capacities.get(&resource) {
            return row;
        }
        let free = self.share(resource, self.empty.ledger().free(resource).max(0));
        let in_use = if let Resource::Host(pool, _) = resource { self.in_use(pool) } else { None };
        let row = match in_use {
            Some(in_use) => self.program.row([(in_use, -free)], Sense::AtMost, 0.0),
            None => self.program.row([], Sense::AtMost, free),
        };
        *self.capacities.entry(resource).or_insert(row)
    }

    fn failure(&mut self, resource: Resource, failure: Element) -> Row {
        let (capacity, ledger) = (self.capacity(resource), self.empty.ledger());
        let kept_already =
            self.share(resource, ledger.shared_room(resource, &[failure]) - ledger.free(resource));
        let spare = *self.spare.entry(resource).or_insert_with(|| {
            let spare = self.program.real(0.0, 1.0);
            self.program.add(capacity, spare, 1.0);
            spare
        });
        let row = || self.program.row([(spare, -1.0)], Sense::AtMost, kept_already);
        *self.failures.entry((resource, failure)).or_insert_with(row)
    }

    /// Settles one aim after another: admission by priority, protection, cost. `None` if any is left unproven.
    fn solve(&mut self, best: &mut Layout<'a>, budget: &Budget) -> Option<()> {
        let empty = self.empty;
        for rank in 0..empty.ranks.count() {
            let is_known = best.quality().shortfall.unplaced[rank] == 0;
            self.settle(best, budget, is_known, |c| if empty.ranks.of(c.cell) == rank { -1.0 } else { 0.0 })?;
        }
        let is_known = best.quality().shortfall.degraded == 0;
        self.settle(best, budget, is_known, |c| f64::from(u8::from(empty.lacks_backup(c.cell, &c.routes))))?;
        self.in_use.iter().for_each(|(&pool, &var)| self.program.set_cost(var, empty.fee(pool).get()));
        self.minimise(best, budget, |c| empty.cost_of(c.cell, &c.routes) as f64 / SCALE)
    }

    /// Minimises a count, unless `best` is known to do so, and holds it there.
    fn settle(
        &mut self,
        best: &mut Layout<'a>,
        budget: &Budget,
        is_known: bool,
        cost: impl Fn(&Column) -> f64,
    ) -> Option<()> {
        if !is_known {
            self.minimise(best, budget, &cost)?;
        }
        let least = self.columns.iter().filter(|c| best.routes(c.cell) == Some(&c.routes)).map(&cost).sum();
        let terms =
            self.columns.iter().map(|column| (column.var, cost(column))).filter(|&(_, cost)| cost != 0.0);
        self.program.row(terms, Sense::AtMost, least);
        Some(())
    }

    fn minimise(
        &mut self,
        best: &mut Layout<'a>,
        budget: &Budget,
        cost: impl Fn(&Column) -> f64,
    ) -> Option<()> {
        self.columns.iter().for_each(|column| self.program.set_cost(column.var, cost(column)));
        let start = (!budget.is_spent()).then(|| self.values_of(best))?;
        let solution = self.program.solve(budget.time_left(), Some(&start)).ok()?;
        let mut layout = self.empty.clone();
        let mut chosen = self.columns.iter().filter(|column| solution.is_set(column.var));
        chosen.all(|column| layout.try_set(column.cell, &column.routes)).then_some(())?;
        if layout.quality() < best.quality() {
            *best = layout;
        }
        solution.proven.then_some(())
    }

    fn values_of(&self, layout: &Layout) -> Vec<(Var, f64)> {
        let spare_in = |layout: &Layout, resource| layout.ledger().account(resource).spare;
        let chosen =
            self.columns.iter().filter(|c| layout.routes(c.cell) == Some(&c.routes)).map(|c| (c.var, 1.0));
        let in_use =
            self.in_use.iter().map(|(&pool, &var)| (var, layout.ledger().activations(pool).min(1) as f64));
        let spare = self
            .spare
            .iter()
            .map(|(&r, &var)| (var, self.share(r, spare_in(layout, r) - spare_in(self.empty, r))));
        chosen.chain(in_use).chain(spare).collect()
    }
}
