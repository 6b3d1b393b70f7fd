//! Which VM on a host a function should join, or which flavor to start for it, without knowing what comes next.
//!
//! What the host already runs is the forecast of what will come.

use std::array::from_fn;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::model::{Flavor, NodeId, Vm};
use crate::planner::chain::draft::{Draft, Room};
use crate::planner::chain::size::{self, Size};

/// A new VM is sized for the rest of its chain and this share of what its host runs.
const GROWTH: f64 = 0.25;
/// Room in a running VM is not quite free, since a later function may have used it. So a new VM is dearer
/// by only this much of the share that the function takes.
const OWN_SHARE: f64 = 0.15;

/// Who is asking.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlook {
    /// The choice stands, and no room may be overlooked.
    Live,
    /// A batch's first plan, which must be quick and will be packed again.
    FirstPlan,
}

impl Outlook {
    /// How many of a host's newest VMs are compared.
    fn window(self) -> usize {
        match self {
            Self::Live => 512,
            Self::FirstPlan => 48,
        }
    }
}

/// A place for a function on a host.
pub struct Berth {
    pub vm: Arc<Vm>,
    /// For a new VM, the share of it that the function takes.
    share: Option<f64>,
    /// How many VMs the host runs.
    pub neighbours: u32,
}

impl Berth {
    /// What taking it should add to the cost of the VMs in the long run. The more VMs that hosts nearby run,
    /// the sooner others will fill the rest of a new one, and so the less of its cost is this function's.
    pub fn charge(&self, neighbours: u32, outlook: Outlook) -> f64 {
        let Some(share) = self.share else { return 0.0 };
        let own = if outlook == Outlook::Live { share * OWN_SHARE } else { 0.0 };
        self.vm.flavor.cost * (own + (1.0 - own) / f64::from(neighbours + 1))
    }
}

/// The best place on `host` for the first of `sizes`, which are the chain's remaining functions.
pub fn best(draft: &Draft, host: NodeId, sizes: &[Size], outlook: Outlook) -> Option<Berth> {
    let size = sizes[0];
    let (mut rooms, mut fitting) = (draft.rooms(host), SmallVec::<[Room; 16]>::new());
    let (mut used, mut functions, mut vms) = (Size::default(), 0, 0);
    for room in rooms.by_ref().take(outlook.window()) {
        (used, functions, vms) = (used + room.used, functions + room.functions, vms + 1);
        if size.fits(room.free) {
            fitting.push(room);
        }
    }
    let typical = size::total([used, size]).map(|amount| amount / f64::from(functions + 1));
    let join = |room: Room| Berth { vm: room.vm.clone(), share: None, neighbours: vms };
    let offered = fitting.into_iter().filter(|room| draft.scene.is_offered(room.vm));
    if let Some(room) = least_by(offered, |room| misfit(room.free, size, typical)) {
        return Some(join(room));
    }

    let (rest, running) = (size::total(sizes.iter().copied()), used.amounts());
    let expected = from_fn(|d| rest[d] + GROWTH * running[d]);
    let Some(flavor) =
        least_by(draft.flavors_for(host, size), |flavor| cost_to_hold(flavor, expected, typical))
    else {
        let mut older = rooms.take_while(|_| outlook == Outlook::Live);
        return older.find(|room| size.fits(room.free) && draft.scene.is_offered(room.vm)).map(join);
    };
    Some(Berth {
        vm: draft.new_vm(host, flavor),
        share: Some(size.share_of(Size::of(flavor))),
        neighbours: vms,
    })
}

/// Whether `size` has any place on `host`.
pub fn exists(draft: &Draft, host: NodeId, size: Size) -> bool {
    draft.flavors_for(host, size).next().is_some() || draft.rooms_for(host, size).next().is_some()
}

/// Every place on `host` for `size`.
pub fn all<'a>(draft: &'a Draft, host: NodeId, size: Size) -> impl Iterator<Item = Arc<Vm>> + 'a {
    let running = draft.rooms_for(host, size).map(|room| room.vm.clone());
    running.chain(draft.flavors_for(host, size).map(move |flavor| draft.new_vm(host, flavor)))
}

/// How many typical functions the VM has room for. The best fit is where that is least, and where this function
/// uses up least of it, as when one that is heavy on the network joins a VM with network to spare.
fn misfit(free: Size, size: Size, typical: [f64; 4]) -> f64 {
    let usable = |free: Size| {
        let free = free.amounts();
        (0..4).filter(|&d| typical[d] > 0.0).map(|d| free[d] / typical[d]).fold(1e9, f64::min)
    };
    usable(free) + usable(free - size)
}

/// What VMs of one flavor would cost for `load`, if each is left with a gap of half a typical function.
fn cost_to_hold(flavor: &Flavor, load: [f64; 4], typical: [f64; 4]) -> f64 {
    let room = Size::of(flavor).amounts();
    let count = size::share(load, room).min(1e9);
    let count = if count <= 1.0 { 1.0 } else { count * (1.0 + 0.5 * size::share(typical, room).min(1.0)) };
    // Of flavors that cost the same, or nothing, take the one that holds the least of the host.
    count * (flavor.cost + 1e-9 * flavor.cpu.get())
}

fn least_by<T>(items: impl Iterator<Item = T>, key: impl Fn(&T) -> f64) -> Option<T> {
    items.map(|item| (key(&item), item)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, item)| item)
}
