//! The paper's path sets: for each task, the K fastest paths to each of its hosts.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::PATHS;
use crate::model::{Delay, Demand, NodeId, Path, Refusal, Route};
use crate::planner::notes::too_large;
use crate::planner::search::Budget;
use crate::planner::single::{self, Space};
use crate::planner::{Problem, explain};
use crate::routing::{self, Role};

/// The most routes, over all tasks, that a program may have.
const MOST_ROUTES: usize = if cfg!(feature = "highs") { 1_000_000 } else { 200_000 };

pub struct Candidates {
    /// For each task, the routes that would fit were it alone, fastest first.
    pub routes: Vec<Vec<Arc<Route>>>,
    /// No path was left out.
    pub are_all: bool,
}

/// How many pairs of a task and a host there are, unless that is too many for `algorithm`.
pub fn pairs(problem: &Problem, algorithm: &str) -> Result<usize, Refusal> {
    let all = problem.cx.topology.hosts().count();
    let hosts =
        |demand: &Arc<Demand>| if demand.allowed_hosts.is_empty() { all } else { demand.allowed_hosts.len() };
    let pairs: usize = problem.demands.iter().map(hosts).sum();
    if pairs * PATHS > MOST_ROUTES {
        return Err(too_large(algorithm, MOST_ROUTES, "routes", pairs * PATHS));
    }
    Ok(pairs)
}

impl Candidates {
    /// Once the budget is spent, the remaining hosts get only their fastest path.
    pub fn new(problem: &Problem, k: usize, budget: &Budget) -> Self {
        let topology = problem.cx.topology;
        let mut by_source = BTreeMap::<NodeId, Vec<usize>>::new();
        for (task, demand) in problem.demands.iter().enumerate() {
            by_source.entry(demand.source).or_default().push(task);
        }
        let mut candidates = Self { routes: vec![Vec::new(); problem.demands.len()], are_all: true };
        for (source, tasks) in by_source {
            let tree = routing::tree(topology, source, |edge| Some(edge.delay.raw()));
            let mut paths = BTreeMap::new();
            for task in tasks {
                let demand = &problem.demands[task];
                let query = Space::new(topology, problem.ledger, demand).query();
                for host in explain::candidate_hosts(topology, demand).filter(|&host| topology.can_host(host))
                {
                    let paths: &Vec<Path> = paths.entry(host).or_insert_with(|| {
                        if budget.is_spent() {
                            candidates.are_all = false;
                            return tree.path_to(host).into_iter().collect();
                        }
                        let found = routing::k_shortest(topology, source, host, k + 1, Delay::MAX, |_| true);
                        candidates.are_all &= found.len() <= k;
                        found.into_iter().take(k).map(|reach| reach.path).collect()
                    });
                    let fitting = paths.iter().filter_map(|path| query.along(path, Role::Primary));
                    candidates.routes[task]
                        .extend(fitting.map(|reach| Arc::new(single::route_of(demand, reach))));
                }
                candidates.routes[task].sort_by_key(|route| route.delay);
            }
        }
        candidates
    }
}
