//! Reads the network as a facility location problem: which pools each cell can reach, and at what cost.

use std::ops::ControlFlow;

use rustc_hash::FxHashMap;

use super::facility::{Choice, Client, Instance, Pool};
use super::layout::Layout;
use crate::ledger::{Dimension, Resource};
use crate::model::{Delay, Edge, NodeId, Protection, SCALE};
use crate::planner::single::{self, Space};
use crate::planner::{Aim, Budget};
use crate::routing::{self, Role, Room};

/// Pairs of a cell and a pool that are kept in all, and the fewest that a cell is held to.
const MOST_CHOICES: usize = 2_000_000;
const FEWEST_POOLS: usize = 4;
/// Nodes that a search settles in one unit of work, and those that it may settle however short the time.
const NODES_PER_WORK: usize = 4;
const FEWEST_NODES: usize = 32;

/// `empty` has no cell placed. Returns `None` if the budget runs out, or is too small to begin on.
pub fn survey(empty: &Layout, budget: &mut Budget) -> Option<Instance> {
    let cells = empty.cells().len().max(1);
    if budget.work_left() < (cells * FEWEST_NODES / NODES_PER_WORK) as u64 {
        return None;
    }
    let mut survey = Survey {
        empty,
        most_pools: (MOST_CHOICES / cells).max(FEWEST_POOLS),
        most_nodes: (budget.work_left() as usize / cells)
            .saturating_mul(NODES_PER_WORK / 2)
            .max(FEWEST_NODES),
        numbers: FxHashMap::default(),
        pools: Vec::new(),
        choices: Vec::new(),
    };
    let clients: Vec<_> = empty.cells().map(|cell| survey.client(cell, budget)).collect::<Option<_>>()?;
    if clients.iter().any(|client| client.beyond.is_finite()) {
        let topology = empty.topology();
        topology.hosts().filter(|&host| topology.can_host(host)).for_each(|host| _ = survey.number(host));
    }
    // A cell that is hosted at its own source enters the pool by no link.
    for (cell, client) in clients.iter().enumerate() {
        if let Some(&pool) = survey.numbers.get(&empty.demand(cell).source) {
            survey.pools[pool as usize].room[2] += client.size[2];
        }
    }
    Some(Instance::new(survey.pools, clients, survey.choices))
}

struct Survey<'a> {
    empty: &'a Layout<'a>,
    most_pools: usize,
    most_nodes: usize,
    numbers: FxHashMap<NodeId, u32>,
    pools: Vec<Pool>,
    choices: Vec<Choice>,
}

impl Survey<'_> {
    fn client(&mut self, cell: usize, budget: &mut Budget) -> Option<Client> {
        let (empty, demand) = (self.empty, self.empty.demand(cell));
        let room = Space::new(empty.topology(), empty.ledger(), demand);
        let roomiest = Role::Backup(&[]);
        let (mut found, mut nodes, mut beyond) = (Vec::new(), 0, f64::INFINITY);
        let weight = |edge: &Edge| room.link(edge.link, roomiest).then_some(edge.delay.raw());
        let tree = routing::explore(empty.topology(), demand.source, weight, |node, distance| {
            let delay = Delay::from_raw(distance);
            if delay > demand.deadline() || delay == Delay::MAX {
                return ControlFlow::Break(());
            }
            if found.len() >= self.most_pools || (nodes >= self.most_nodes && found.len() >= FEWEST_POOLS) {
                beyond = if empty.problem.aim == Aim::Objective { delay.get() } else { 0.0 };
                return ControlFlow::Break(());
            }
            nodes += 1;
            found.extend(room.host(node, roomiest).map(|_| (node, delay)));
            ControlFlow::Continue(())
        });

        let first = self.choices.len();
        for (node, delay) in found {
            let cost = empty.tariff(cell, delay, || tree.hops_back_from(node).count()) as f64 / SCALE;
            let pool = self.number(node);
            self.choices.push(Choice { cell: cell as u32, pool, cost });
        }
        self.choices[first..].sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let (workload, has_backup) =
            (single::workload(demand), demand.is_protected() && !empty.may_degrade(cell));
        budget.spend(1 + (nodes / NODES_PER_WORK) as u64).then(|| Client {
            size: [workload.cpu.raw(), workload.memory.raw(), workload.rate.raw()].map(|raw| raw as f64),
            legs: 1 + usize::from(has_backup),
            is_shared: has_backup && demand.protection == Protection::Shared,
            rank: empty.ranks.of(cell),
            choices: first..self.choices.len(),
            beyond,
        })
    }

    fn number(&mut self, node: NodeId) -> u32 {
        *self.numbers.entry(node).or_insert_with(|| {
            let topology = self.empty.topology();
            let free = |resource| self.empty.ledger().free(resource).max(0) as f64;
            let links = topology.edges(node).iter().filter(|edge| topology.is_open(edge));
            let [cpu, memory] = [Dimension::Cpu, Dimension::Memory].map(|d| free(Resource::Host(node, d)));
            let room = [cpu, memory, links.map(|edge| free(Resource::Link(edge.link))).sum()];
            self.pools.push(Pool { node, room, fee: self.empty.fee(node).get() });
            self.pools.len() as u32 - 1
        })
    }
}
