//! The random benchmark: any host that has room, by any of the K paths to it.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::PATHS;
use super::sequential::{self, View};
use crate::model::{Delay, NodeId, Path};
use crate::planner::search::{Random, Run};
use crate::planner::{Problem, Proposal};
use crate::routing;

/// The paper's W: how many hosts are drawn before a task is given up.
const ROUNDS: usize = 20;

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    let hosts: Vec<_> = problem.cx.topology.hosts().collect();
    sequential::solve(problem, run, |view, random| draw(view, &hosts, random))
}

fn draw(view: &View, all_hosts: &[NodeId], random: &mut Random) -> Option<Path> {
    let hosts = if view.demand.allowed_hosts.is_empty() { all_hosts } else { &view.demand.allowed_hosts };
    let host =
        *(0..ROUNDS).filter_map(|_| hosts.choose(random)).find(|&&host| view.processing(host).is_some())?;
    // The paths after the one drawn are never worked out. If there are too few, the draw is made again among them.
    let place = random.random_range(0..PATHS);
    let paths =
        routing::k_shortest(view.query.topology, view.query.source, host, place + 1, Delay::MAX, |e| {
            view.has(e)
        });
    paths.get(place).or_else(|| paths.choose(random)).map(|reach| reach.path.clone())
}
