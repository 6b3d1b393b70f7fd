//! The search for one chain's route: greedy first, and exhaustive within a bound only if that fails.

use smallvec::SmallVec;

use super::berth::{self, Berth, Outlook};
use super::relaxed::{self, Limits};
use crate::ledger::Resource;
use crate::model::{Delay, Edge, NodeId, Path, Route};
use crate::planner::chain::Queues;
use crate::planner::chain::draft::{self, Draft, Scene, Step};
use crate::planner::chain::size::Size;
use crate::routing::{Miss, Ranked, Stay};

/// How many hosts with room the greedy search compares.
const HOSTS_COMPARED: usize = 4;
/// Taking all the room that is left on a link counts as this many of the cheapest VMs.
const CROWDING: f64 = 2.0;
/// The work that one backtracking search may do, beyond two descents.
const BACKTRACKING: u64 = 250;

pub fn find<'a>(scene: &'a Scene, sizes: &[Size], outlook: Outlook) -> Result<Draft<'a>, Miss> {
    if let Some(draft) = greedy(scene, sizes, outlook) {
        return Ok(draft);
    } else if sizes.len() == 1 {
        return Err(Miss::Impossible);
    }
    let paths = relaxed::fastest(scene, sizes, Limits::ALL).ok_or(Miss::Impossible)?;
    if let Some(draft) = follow(scene, sizes, paths) {
        return Ok(draft);
    } else if outlook == Outlook::FirstPlan {
        return Err(Miss::GaveUp);
    }
    // Each function fits alone, so they are in each other's way. Other hosts are likelier to help than other VMs.
    let backtrack = |every_vm| {
        let mut search =
            Backtrack { every_vm, free_steps: 2 * sizes.len(), until: scene.work() + BACKTRACKING };
        search.extend(&scene.draft(), sizes)
    };
    backtrack(false).or_else(|_| backtrack(true))
}

/// Gives each function in turn its cheapest place. For one function, this finds a route if there is one.
pub fn greedy<'a>(scene: &'a Scene, sizes: &[Size], outlook: Outlook) -> Option<Draft<'a>> {
    let mut draft = scene.draft();
    for done in 0..sizes.len() {
        draft.push(cheapest_step(&draft, &sizes[done..], outlook)?);
    }
    Some(draft)
}

fn cheapest_step(draft: &Draft, sizes: &[Size], outlook: Outlook) -> Option<Step> {
    let scene = draft.scene;
    let (now, weight) = (Queues::under(scene.cx, scene.ledger), scene.cx.policy.chain_delay_cost);
    let mut berths = SmallVec::<[Berth; HOSTS_COMPARED]>::new();
    let tree = draft.explore(scene.at_worst, sizes[0].rate(), |host, travel| {
        let berth = berth::best(draft, host, sizes, outlook)?;
        // A host further off can win only by what this one adds to its path.
        let charge = berth.charge(berth.neighbours, outlook);
        let added = now.host(host) + if charge > 0.0 { Delay::new(charge / weight) } else { Delay::ZERO };
        berths.push(berth);
        Some(if berths.len() == HOSTS_COMPARED || added <= travel.scaled(0.01) { Delay::ZERO } else { added })
    });
    let (neighbours, rate) = (berths.iter().map(|berth| berth.neighbours).max()?, sizes[0].rate());
    let cheapest_vm = scene.cx.policy.flavors.iter().map(|flavor| flavor.cost).fold(f64::INFINITY, f64::min);
    let priced = berths.into_iter().filter_map(|berth| {
        let path = tree.path_to(berth.vm.node)?;
        // The last room on a link is kept for chains that have no other way, and not spent to save on VMs.
        let crowding: f64 =
            path.links().map(|link| rate as f64 / scene.ledger.free_rate(link).raw().max(1) as f64).sum();
        let cost = berth.charge(neighbours, outlook)
            + weight * now.leg(&path).get()
            + CROWDING * cheapest_vm * crowding;
        Some((cost, Step { path, vm: berth.vm, size: sizes[0] }))
    });
    priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, step)| step)
}

/// Keeps the hosts and paths of an old route, and its VMs where they have room.
pub fn stay<'a>(scene: &'a Scene, sizes: &[Size], old: &Route) -> Option<Draft<'a>> {
    let mut draft = scene.draft();
    for (done, Step { path, vm, .. }) in draft::steps(old).take(sizes.len()).enumerate() {
        let size = sizes[done];
        if !scene.demand.allows(vm.node) || !draft.can_travel(&path, size.rate()) {
            return None;
        }
        let step = if draft.can_join(&vm, size) {
            Step { path, vm, size }
        } else {
            step_along(&draft, &sizes[done..], path)?
        };
        draft.push(step);
    }
    for done in draft.steps.len()..sizes.len() {
        draft.push(cheapest_step(&draft, &sizes[done..], Outlook::Live)?);
    }
    Some(draft)
}

fn follow<'a>(scene: &'a Scene, sizes: &[Size], paths: Vec<Path>) -> Option<Draft<'a>> {
    let mut draft = scene.draft();
    for (done, path) in paths.into_iter().enumerate() {
        draft.push(step_along(&draft, &sizes[done..], path)?);
    }
    Some(draft)
}

/// The best step for the first of `sizes` to the end of `path`.
fn step_along(draft: &Draft, sizes: &[Size], path: Path) -> Option<Step> {
    let is_open = draft.scene.may_host(path.end()) && draft.can_travel(&path, sizes[0].rate());
    let berth = is_open.then(|| berth::best(draft, path.end(), sizes, Outlook::Live))??;
    Some(Step { path, vm: berth.vm, size: sizes[0] })
}

/// Depth-first search over every path, and over the best VM or every VM at its end.
struct Backtrack {
    every_vm: bool,
    /// Steps that are allowed whatever they cost.
    free_steps: usize,
    until: u64,
}

impl Backtrack {
    fn extend<'a>(&mut self, draft: &Draft<'a>, sizes: &[Size]) -> Result<Draft<'a>, Miss> {
        let Some(&size) = sizes.first() else { return Ok(draft.clone()) };
        let (scene, rate) = (draft.scene, size.rate());
        let allow = |edge: &Edge| rate <= draft.free_rate(Resource::Link(edge.link));
        let host = |node: NodeId| {
            let has_room = draft.can_enter(node, rate) && berth::exists(draft, node, size);
            has_room.then(|| Stay { delay: scene.at_worst.host(node), penalty: Delay::ZERO })
        };
        let mut paths = Ranked::new(scene.cx.topology, draft.at(), draft.time_left(), allow, host);
        let mut counted = 0;
        loop {
            let reach = paths.next();
            scene.count_nodes(paths.work() - std::mem::replace(&mut counted, paths.work()));
            let path = reach.ok_or(Miss::Impossible)?.path;
            self.go_on(scene)?;
            let Some(best) = step_along(draft, sizes, path.clone()) else { continue };
            let others =
                self.every_vm.then(|| berth::all(draft, path.end(), size).filter(|vm| *vm != best.vm));
            for vm in std::iter::once(best.vm.clone()).chain(others.into_iter().flatten()) {
                let mut longer = draft.clone();
                longer.push(Step { path: path.clone(), vm, size });
                match self.extend(&longer, &sizes[1..]) {
                    Err(Miss::Impossible) => self.go_on(scene)?,
                    settled => return settled,
                }
            }
        }
    }

    fn go_on(&mut self, scene: &Scene) -> Result<(), Miss> {
        self.free_steps = self.free_steps.saturating_sub(1);
        let is_spent = self.free_steps == 0 && scene.work() > self.until;
        if is_spent || (scene.cx.give_up)() { Err(Miss::GaveUp) } else { Ok(()) }
    }
}
