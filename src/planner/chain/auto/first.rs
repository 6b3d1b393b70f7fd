//! The first plan: every chain that has no start, placed as if it had just arrived.

use std::array::from_fn;

use crate::ledger::Ledger;
use crate::model::Routes;
use crate::planner::chain::bound::pooled_room;
use crate::planner::chain::draft::Scene;
use crate::planner::chain::live;
use crate::planner::chain::size::{self, Size};
use crate::planner::search::Ranks;
use crate::planner::{Budget, Problem};

/// `ledger` holds the problem's start, and is left holding the plan. Only a cancel cuts it short.
pub fn plan(problem: &Problem, ledger: &mut Ledger, budget: &mut Budget) -> Vec<Option<Routes>> {
    let mut plan = problem.start.to_vec();
    for chain in order(&Problem { ledger, ..*problem }) {
        let demand = &problem.demands[chain];
        let (scene, whole, least) =
            (Scene::new(&problem.cx, ledger, demand), size::whole(demand), size::least(demand));
        let find = |sizes: &[Size]| live::first_route(&scene, sizes);
        let routes = find(&whole).or_else(|| (least != whole).then(|| find(&least))?);
        let go_on = budget.spend(scene.work()) || !budget.is_cancelled();
        plan[chain] = routes.filter(|routes| ledger.try_reserve(routes));
        if !go_on {
            break;
        }
    }
    plan
}

/// By priority. Within one, as many of the smallest as the pooled room holds come first, and in their own order,
/// because a mix of sizes packs better than a sorted run.
fn order(problem: &Problem) -> Vec<usize> {
    let (ranks, mut room) = (Ranks::new(problem.demands), pooled_room(problem));
    let needs: Vec<_> = problem.demands.iter().map(|demand| size::total(size::whole(demand))).collect();
    let shares: Vec<_> = needs.iter().map(|&need| size::share(need, room)).collect();
    let mut order: Vec<usize> = (0..needs.len()).filter(|&chain| problem.start[chain].is_none()).collect();
    order.sort_by(|&a, &b| ranks.of(a).cmp(&ranks.of(b)).then(shares[a].total_cmp(&shares[b])));
    let fits = |&&chain: &&usize| {
        room = from_fn(|d| room[d] - needs[chain][d]);
        room.iter().all(|&left| left >= 0.0)
    };
    let fitting = order.iter().take_while(fits).count();
    order[..fitting].sort_by_key(|&chain| (ranks.of(chain), chain));
    order
}
