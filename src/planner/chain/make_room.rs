//! Room for a request that does not fit, made by moving one function elsewhere: the smallest that suffices.

use std::array::from_fn;
use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::Queues;
use super::draft::{self, Scene, Step, deadline};
use super::size::{self, CPU, Size};
use crate::ledger::{Dimension, Ledger};
use crate::model::{Delay, Demand, Edge, Gigabytes, Placement, Routes, Vm, VmId};
use crate::planner::{Context, Served};
use crate::routing;

/// How many functions are tried, of those that look as if they would do, and how many VMs for each.
const FUNCTIONS_TRIED: usize = 16;
const VMS_TRIED: usize = 8;

/// Both routes fit in the ledger, once the moved chain has left its old ones.
pub struct MadeRoom {
    pub moved: Served,
    /// The memory of the function that moves.
    pub memory: Gigabytes,
    /// For the request that did not fit.
    pub routes: Routes,
}

/// `choose` is the algorithm that failed to place `demand`, and is asked again after each trial move.
pub fn make_room<'a>(
    cx: &Context,
    ledger: &Ledger,
    running: impl Iterator<Item = &'a Placement>,
    demand: &Demand,
    mut choose: impl FnMut(&mut Ledger) -> Option<Routes>,
) -> Option<MadeRoom> {
    let candidates = candidates(cx, ledger, running, demand);
    let mut ledger = (!candidates.is_empty()).then(|| ledger.clone())?;
    candidates.into_iter().find_map(|(size, placement, index)| {
        let old = placement.routes.as_ref()?;
        ledger.release(old);
        let room = elsewhere(cx, &mut ledger, &placement.demand, old, index).and_then(|new| {
            ledger.reserve(&new);
            let routes = choose(&mut ledger);
            ledger.release(&new);
            let moved = Served { demand: placement.demand.clone(), routes: new };
            Some(MadeRoom {
                moved,
                memory: Gigabytes::from_raw(size.0[Dimension::Memory as usize]),
                routes: routes?,
            })
        });
        ledger.reserve(old);
        room
    })
}

/// The smallest functions that some other VM could take, and whose leaving would stop a VM, or leave room
/// in it for the largest function of `demand`. Each comes with its chain and its index in that.
fn candidates<'a>(
    cx: &Context,
    ledger: &Ledger,
    running: impl Iterator<Item = &'a Placement>,
    demand: &Demand,
) -> Vec<(Size, &'a Placement, usize)> {
    let wanted = size::least(demand).into_iter().max_by_key(|size| size.0).unwrap_or_default();
    let free_in = |vm| Size::free_in(ledger, vm);
    let mut rooms: Vec<(Size, Option<VmId>)> = ledger.vms().map(|vm| (free_in(vm.id), Some(vm.id))).collect();
    rooms.extend(cx.policy.flavors.iter().filter_map(|flavor| {
        let mut hosts = cx.topology.hosts().filter(|&host| cx.topology.can_host(host));
        hosts
            .any(|host| Size::taken_by(flavor).fits(Size::left_for_vms(ledger, host)))
            .then(|| (Size::of(flavor), None))
    }));
    rooms.sort_unstable_by_key(|(room, _)| Reverse(room.0[CPU]));

    // Most VMs can be ruled out at once: not even a function as large as the largest rooms would free enough.
    let largest = Size(from_fn(|d| rooms.iter().map(|(room, _)| room.0[d]).max().unwrap_or_default()));
    let would_do = |vm: &Vm, freed: Size| wanted.fits(freed) || Size::of(&vm.flavor).fits(freed);
    let hopeful = ledger.vms().filter(|vm| demand.allows(vm.node)).map(|vm| (vm, free_in(vm.id)));
    let hopeful: FxHashMap<VmId, Size> =
        hopeful.filter(|&(vm, free)| would_do(vm, free + largest)).map(|(vm, free)| (vm.id, free)).collect();

    let mut found = Vec::new();
    for placement in running.take_while(|_| !hopeful.is_empty()) {
        let functions =
            placement.running().flat_map(|route| size::held_by(route).zip(route.vms()).enumerate());
        for (index, (size, vm)) in functions.filter(|(_, (size, _))| size.fits(largest)) {
            let mut large_enough = rooms.iter().take_while(|(room, _)| size.0[CPU] <= room.0[CPU]);
            if hopeful.get(&vm.id).is_some_and(|&free| would_do(vm, free + size))
                && large_enough.any(|&(room, other)| size.fits(room) && other != Some(vm.id))
            {
                found.push((size, placement, index));
            }
        }
    }
    found.sort_by_key(|(size, ..)| size.0);
    found.truncate(FUNCTIONS_TRIED);
    found
}

/// A chain's routes with one function in another VM: the nearest, and there the fullest. `ledger` is without it.
fn elsewhere(
    cx: &Context,
    ledger: &mut Ledger,
    demand: &Demand,
    old: &Routes,
    index: usize,
) -> Option<Routes> {
    let steps: Vec<Step> = draft::steps(&old.primary).collect();
    let (scene, Step { vm: left, size, .. }) = (Scene::new(cx, ledger, demand), &steps[index]);
    let mut draft = scene.draft();
    steps[..index].iter().for_each(|step| draft.push(step.clone()));
    let mut vms = Vec::new();
    let tree = draft.explore(scene.at_worst, size.rate(), |host, _| {
        let mut rooms: Vec<_> = draft.rooms_for(host, *size).filter(|room| room.vm.id != left.id).collect();
        rooms.sort_by_key(|room| room.free.0);
        vms.extend(
            rooms.iter().take(2).map(|room| room.vm.clone()).chain(draft.cheapest_new_vm(host, *size)),
        );
        (vms.len() >= VMS_TRIED).then_some(Delay::ZERO)
    });
    let moved = vms.into_iter().filter_map(|vm| {
        let mut steps = steps.clone();
        if let Some(next) = steps.get_mut(index + 1) {
            let has_room = |edge: &Edge| next.size.rate() <= ledger.free_rate(edge.link).raw();
            next.path =
                routing::shortest(cx.topology, vm.node, next.vm.node, deadline(demand), has_room)?.path;
        }
        steps[index] = Step { path: tree.path_to(vm.node)?, vm, size: *size };
        Some(draft::routes(Queues::at_worst(cx), demand, steps))
    });
    let moved: Vec<Routes> = moved.collect();
    drop(draft);
    moved
        .into_iter()
        .find(|routes| routes.primary.delay <= deadline(demand) && ledger.shortages(routes).is_empty())
}
