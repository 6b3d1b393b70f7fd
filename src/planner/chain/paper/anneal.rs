//! The paper's Table 4: the best of some VMs drawn at random, and a new VM only if none of them fits.

use rand::seq::IndexedRandom;

use crate::planner::chain::Queues;
use crate::planner::chain::draft::{Draft, Step};
use crate::planner::chain::size::Size;
use crate::planner::search::Random;

pub fn step(draft: &Draft, size: Size, draws: usize, random: &mut Random) -> Option<Step> {
    let (scene, mut clouds) = (draft.scene, Vec::new());
    let tree = draft.explore(scene.at_worst, size.rate(), |host, _| {
        clouds.push(host);
        None
    });
    let now = Queues::under(scene.cx, scene.ledger);
    let delay_to = |host| tree.path_to(host).map(|path| now.leg(&path));
    let rooms: Vec<_> = clouds.iter().flat_map(|&host| draft.rooms(host)).collect();
    let drawn = (0..draws).filter_map(|_| rooms.choose(random));
    let fitting = drawn.filter(|room| size.fits(room.free) && scene.is_offered(room.vm));
    let best = fitting.min_by_key(|room| delay_to(room.vm.node)).map(|room| room.vm.clone());
    let vm = best.or_else(|| clouds.iter().find_map(|&host| draft.cheapest_new_vm(host, size)))?;
    Some(Step { path: tree.path_to(vm.node)?, vm, size })
}
