//! What the paper's two benchmarks have in common: tasks in turn, and a backup by the same rule as the primary.

use std::sync::Arc;

use crate::ledger::Ledger;
use crate::model::{Delay, Demand, Edge, Element, NodeId, Path, Route, Routes, Topology};
use crate::planner::notes::untried;
use crate::planner::search::{Random, Ranks, Run};
use crate::planner::single::{self, Space};
use crate::planner::{Problem, Proposal};
use crate::routing::{Query, Role, Room};

/// However short the time limit, tasks are tried until their number times that of the nodes reaches this.
const GRACE: usize = 50_000;

/// The network as one route of a task sees it: for a backup, pruned of the primary.
pub struct View<'a> {
    pub query: &'a Query<'a, Space<'a>>,
    pub ledger: &'a Ledger,
    pub demand: &'a Demand,
    pub role: Role<'a>,
    pruned: &'a [Element],
    taken_host: Option<NodeId>,
}

impl View<'_> {
    pub fn has(&self, edge: &Edge) -> bool {
        !self.query.touches(edge, self.pruned, self.query.node_disjoint)
    }

    /// The processing delay on a host that the route may end on and that has room for it.
    pub fn processing(&self, host: NodeId) -> Option<Delay> {
        self.query.room.host(host, self.role).filter(|_| Some(host) != self.taken_host).map(|stay| stay.delay)
    }
}

/// `rule` proposes a path. It is taken if it has room and keeps to the deadline.
pub fn solve(
    problem: &Problem,
    run: &mut Run,
    rule: impl Fn(&View, &mut Random) -> Option<Path>,
) -> Proposal {
    let topology = problem.cx.topology;
    let mut ledger = problem.ledger.clone();
    let mut proposal = Proposal { routes: vec![None; problem.demands.len()], ..Proposal::default() };
    for (tried, task) in Ranks::new(problem.demands).order().into_iter().enumerate() {
        if !run.budget.spend(topology.node_slots() as u64) && tried * topology.node_slots() > GRACE {
            proposal.notes.push(untried(problem.demands.len() - tried, "tasks"));
            break;
        }
        let demand = &problem.demands[task];
        let query = &Space::new(topology, &ledger, demand).query();
        let mut find = |role, pruned, taken_host| {
            let path =
                rule(&View { query, ledger: &ledger, demand, role, pruned, taken_host }, &mut run.random)?;
            Some(Arc::new(single::route_of(demand, query.along(&path, role)?)))
        };
        let Some(primary) = find(Role::Primary, &[], None) else { continue };
        proposal.routes[task] = if demand.is_protected() {
            let risks = primary.path().risks(topology);
            let backup = find(Role::Backup(&risks), &risks, Some(primary.path().end()));
            backup.and_then(|backup| reserve_pair(topology, &mut ledger, demand, [primary, backup]))
        } else {
            Some(Routes::single(primary)).filter(|routes| ledger.try_reserve(routes))
        };
    }
    proposal
}

/// Reserves two disjoint routes if they fit, with the faster as the primary wherever it has the room to be.
pub fn reserve_pair(
    topology: &Topology,
    ledger: &mut Ledger,
    demand: &Demand,
    mut pair: [Arc<Route>; 2],
) -> Option<Routes> {
    pair.sort_by_key(|route| route.delay);
    let ordered = |first: usize| {
        Routes::pair(topology, demand.protection, pair[first].clone(), pair[1 - first].clone())
    };
    (0..2).map(ordered).find(|routes| ledger.try_reserve(routes))
}
