//! The survivable heuristic: primaries by `rrta`, then the fastest backup for each, and Suurballe's method for
//! the tasks whose draw did not fit.

use super::rrta;
use super::sequential::reserve_pair;
use crate::model::{Refusal, Routes};
use crate::planner::search::{Ranks, Run};
use crate::planner::single::{self, Space};
use crate::planner::{Problem, Proposal};

pub fn solve(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    let (mut proposal, mut ledger) = run.phase(0.95, |run| rrta::primaries(problem, "ssta", run))?;
    let topology = problem.cx.topology;
    let order = Ranks::new(problem.demands).order().into_iter();
    let (drawn, unfit): (Vec<_>, Vec<_>) = order.partition(|&task| proposal.routes[task].is_some());
    for task in drawn {
        let demand = &problem.demands[task];
        let Some(lone) = proposal.routes[task].take_if(|_| demand.is_protected()) else { continue };
        ledger.release(&lone);
        let backup = Space::new(topology, &ledger, demand).query().backup_for(lone.primary.path());
        let pair = backup.map(|backup| [lone.primary, single::route_of(demand, backup).into()]);
        proposal.routes[task] = pair.and_then(|pair| reserve_pair(topology, &mut ledger, demand, pair));
    }
    for task in unfit {
        let demand = &problem.demands[task];
        let query = Space::new(topology, &ledger, demand).query();
        let route = |reach| single::route_of(demand, reach).into();
        proposal.routes[task] = if demand.is_protected() {
            query.least_pair().and_then(|pair| reserve_pair(topology, &mut ledger, demand, pair.map(route)))
        } else {
            query.primary().map(route).map(Routes::single).filter(|routes| ledger.try_reserve(routes))
        };
    }
    Ok(proposal)
}
