//! Which cells to take out together, so that routing them again may do some good.

use std::cmp::Reverse;
use std::ops::ControlFlow;

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};
use rustc_hash::FxHashMap;

use super::layout::Layout;
use crate::model::{Delay, Edge, Element, NodeId, Path, Routes};
use crate::planner::search::Random;
use crate::planner::single;
use crate::routing;

/// How many of the pools nearest a cell a step chooses among.
const NEAR_POOLS: usize = 10;
/// The most pools that a step takes cells from, and the most that it takes from each, unless it closes one.
const BOLDEST: usize = 4;
/// How far a step looks for the cells that a newly opened pool would serve better.
const CATCHMENT_NODES: usize = 1000;

#[derive(Default)]
pub struct Ruin {
    pub cells: Vec<usize>,
    /// A pool that the cells should leave, and one whose fee they need not weigh.
    pub closed: Option<NodeId>,
    pub opened: Option<NodeId>,
}

/// Where a layout's cells are.
#[derive(Default)]
pub struct Index {
    /// The cells on each pool and link.
    users: FxHashMap<Element, Vec<usize>>,
    by_source: FxHashMap<NodeId, Vec<usize>>,
    /// The cells that are unplaced or degraded.
    lacking: Vec<usize>,
}

impl Index {
    pub fn new(layout: &Layout) -> Self {
        let mut index = Self::default();
        for cell in layout.cells() {
            index.by_source.entry(layout.demand(cell).source).or_default().push(cell);
            index.enter(layout, cell);
        }
        index
    }

    pub fn ruin(&self, layout: &Layout, is_making_room: bool, random: &mut Random) -> Ruin {
        // Most cells that lack something will fail again, which is slow, so they are tried less once room is made.
        let odds = if is_making_room { 0.5 } else { 0.15 };
        let needy =
            |random: &mut Random| self.lacking.choose(random).copied().filter(|_| random.random_bool(odds));
        let seed = needy(random).unwrap_or_else(|| random.random_range(layout.cells()));
        let near = near(layout, seed);
        let mut ruin =
            if is_making_room { Ruin::default() } else { self.change_pools(layout, seed, &near, random) };
        ruin.cells.extend(needy(random).into_iter().chain([seed]));

        let is_in_use = |path: &&Path| is_making_room || !self.users_of(Element::Node(path.end())).is_empty();
        let in_use: Vec<_> = near.iter().filter(is_in_use).collect();
        let (rate, boldness) = (single::workload(layout.demand(seed)).rate, random.random_range(1..=BOLDEST));
        for _ in 0..random.random_range(1..=boldness).min(in_use.len()) {
            let path = in_use[random.random_range(0..in_use.len()).min(random.random_range(0..in_use.len()))];
            let handful = random.random_range(1..=boldness);
            ruin.cells.extend(self.users_of(Element::Node(path.end())).sample(random, handful));
            for link in path.links().filter(|&link| layout.ledger().free_rate(link) < rate) {
                ruin.cells.extend(self.users_of(Element::Link(link)).sample(random, handful.min(2)));
            }
        }
        order(layout, &mut ruin.cells, random);
        ruin
    }

    /// Now and then closes a pool of the seed's, opens one near it, or both. The more cells that would move, the less often.
    fn change_pools(&self, layout: &Layout, seed: usize, near: &[Path], random: &mut Random) -> Ruin {
        let Some(pool) = layout.pools(seed).choose(random) else { return Ruin::default() };
        let tenants = self.users_of(Element::Node(pool));
        if random.random_range(0..3 + tenants.len() / 5) > 0 {
            return Ruin::default();
        }
        let (dice, has_fee) = (random.random_range(0..4), |pool| layout.full_fee(pool) > Delay::ZERO);
        let closed = Some(pool).filter(|&pool| dice != 0 && has_fee(pool));
        let unused = near.iter().map(Path::end).filter(|&pool| dice != 1 && layout.fee(pool) > Delay::ZERO);
        let opened = unused.choose(random);
        let leaving = closed.iter().flat_map(|_| tenants).copied();
        Ruin {
            cells: leaving.chain(opened.into_iter().flat_map(|pool| self.catchment(layout, pool))).collect(),
            closed,
            opened,
        }
    }

    /// The cells that are nearer to `pool` than to one of their own, as many as it has cores for.
    fn catchment(&self, layout: &Layout, pool: NodeId) -> Vec<usize> {
        let (mut cells, mut nodes, mut room) = (Vec::new(), 0, layout.ledger().free_cpu(pool).raw());
        routing::explore(layout.topology(), pool, delay_of, |node, distance| {
            for &cell in self.by_source.get(&node).into_iter().flatten() {
                let is_farther = |routes: &Routes| routes.iter().any(|route| route.delay.raw() > distance);
                if room > 0 && layout.routes(cell).is_some_and(is_farther) {
                    room -= single::workload(layout.demand(cell)).cpu.raw();
                    cells.push(cell);
                }
            }
            nodes += 1;
            routing::stop_if(room <= 0 || nodes >= CATCHMENT_NODES)
        });
        cells
    }

    fn users_of(&self, element: Element) -> &[usize] {
        self.users.get(&element).map_or(&[], Vec::as_slice)
    }

    /// Lists a cell under what it now uses.
    fn enter(&mut self, layout: &Layout, cell: usize) {
        used_by(layout.routes(cell)).for_each(|element| self.users.entry(element).or_default().push(cell));
        if !layout.is_whole(cell) {
            self.lacking.push(cell);
        }
    }

    /// Takes note that a cell no longer has the routes that it had.
    pub fn update(&mut self, layout: &Layout, cell: usize, had: Option<&Routes>) {
        let remove = |cells: &mut Vec<usize>| {
            _ = cells.iter().position(|&c| c == cell).map(|at| cells.swap_remove(at))
        };
        used_by(had).for_each(|element| remove(self.users.entry(element).or_default()));
        if had.is_none_or(|had| layout.lacks_backup(cell, had)) {
            remove(&mut self.lacking);
        }
        self.enter(layout, cell);
    }
}

fn used_by(routes: Option<&Routes>) -> impl Iterator<Item = Element> + '_ {
    let paths = routes.into_iter().flat_map(Routes::iter).map(|route| route.path());
    paths.flat_map(|path| path.links().map(Element::Link).chain([Element::Node(path.end())]))
}

fn delay_of(edge: &Edge) -> Option<i64> {
    Some(edge.delay.raw())
}

/// Each cell once, by priority, and otherwise at random or largest first.
fn order(layout: &Layout, cells: &mut Vec<usize>, random: &mut Random) {
    cells.sort_unstable();
    cells.dedup();
    cells.shuffle(random);
    if random.random_bool(0.3) {
        cells.sort_by_key(|&cell| Reverse(single::workload(layout.demand(cell)).cpu));
    }
    cells.sort_by_key(|&cell| layout.ranks.of(cell));
}

/// The fastest paths to the pools nearest a cell, whatever room they have.
fn near(layout: &Layout, cell: usize) -> Vec<Path> {
    let (topology, demand, mut pools) = (layout.topology(), layout.demand(cell), Vec::new());
    let (mut unused, mut nodes) = (0, 0);
    let tree = routing::explore(topology, demand.source, delay_of, |node, distance| {
        nodes += 1;
        let has_enough =
            pools.len() - unused >= NEAR_POOLS || (nodes > CATCHMENT_NODES / 4 && pools.len() > unused);
        if has_enough || Delay::from_raw(distance) > demand.deadline() {
            return ControlFlow::Break(());
        }
        let is_unused = layout.ledger().activations(node) == 0;
        if demand.may_run_on(topology, node) && !(is_unused && unused >= NEAR_POOLS) {
            unused += usize::from(is_unused);
            pools.push(node);
        }
        ControlFlow::Continue(())
    });
    pools.into_iter().filter_map(|pool| tree.path_to(pool)).collect()
}
