//! A chain's route, built one function at a time in the free capacity of a ledger that is only read.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::Arc;

use smallvec::SmallVec;

use super::size::{self, CPU, NETWORK, Size};
use super::{Queues, spec};
use crate::ledger::{Dimension, Ledger, Resource};
use crate::model::{
    Cores, Delay, Demand, Edge, Flavor, Flow, Gigabytes, Mbps, NodeId, Path, Route, Routes, Site, Vm, VmId,
};
use crate::planner::Context;
use crate::routing::{self, Tree};

/// How many more nodes a search settles, once it has a host, in the hope of a better one.
const PATIENCE: usize = 256;

/// One chain and the network that it is to be placed on.
pub struct Scene<'a> {
    pub cx: &'a Context<'a>,
    pub ledger: &'a Ledger,
    pub demand: &'a Demand,
    pub at_worst: Queues<'a>,
    /// One for each VM looked at, and `NODE_EFFORT` for each node.
    effort: Cell<u64>,
}

impl<'a> Scene<'a> {
    const NODE_EFFORT: u64 = 12;
    const EFFORT_PER_MICROSECOND: u64 = 80;

    pub fn new(cx: &'a Context<'a>, ledger: &'a Ledger, demand: &'a Demand) -> Self {
        Self { cx, ledger, demand, at_worst: Queues::at_worst(cx), effort: Cell::new(0) }
    }

    pub fn draft(&self) -> Draft<'_> {
        Draft { scene: self, steps: SmallVec::new(), delay: Delay::ZERO }
    }

    /// The work done so far, in the units of a `Budget`.
    pub fn work(&self) -> u64 {
        2 + self.effort.get() / Self::EFFORT_PER_MICROSECOND
    }

    pub fn count_nodes(&self, nodes: usize) {
        self.effort.update(|effort| effort + nodes as u64 * Self::NODE_EFFORT);
    }

    pub fn may_host(&self, node: NodeId) -> bool {
        self.demand.may_run_on(self.cx.topology, node)
    }

    pub fn is_offered(&self, vm: &Vm) -> bool {
        self.cx.policy.flavors.iter().any(|flavor| Arc::ptr_eq(flavor, &vm.flavor) || *flavor == vm.flavor)
    }
}

/// A delay that has saturated is too slow even for a chain with no deadline.
pub fn longest_delay() -> Delay {
    Delay::MAX - Delay::from_raw(1)
}

pub fn deadline(demand: &Demand) -> Delay {
    demand.deadline().min(longest_delay())
}

/// Where one function runs, and how its traffic gets there.
#[derive(Clone, Debug)]
pub struct Step {
    pub path: Path,
    pub vm: Arc<Vm>,
    pub size: Size,
}

/// The route of a chain that takes these steps.
pub fn routes(at_worst: Queues, demand: &Demand, steps: impl IntoIterator<Item = Step>) -> Routes {
    let mut route = Route::default();
    for (function, Step { path, vm, size }) in spec(demand).functions.iter().zip(steps) {
        let [cpu, memory, storage, rate] = size.0;
        route.delay += at_worst.leg(&path);
        route.flows.push(Flow { path, rate: Mbps::from_raw(rate) });
        route.sites.push(Site {
            function: Some(function.name.clone()),
            node: vm.node,
            cpu: Cores::from_raw(cpu),
            memory: Gigabytes::from_raw(memory),
            storage: Gigabytes::from_raw(storage),
            vm: Some(vm),
        });
    }
    Routes::single(route)
}

/// The steps that a chain's route takes.
pub fn steps(route: &Route) -> impl Iterator<Item = Step> + '_ {
    let parts = route.flows.iter().zip(route.vms()).zip(size::held_by(route));
    parts.map(|((flow, vm), size)| Step { path: flow.path.clone(), vm: vm.clone(), size })
}

/// A running VM, as a draft sees it.
#[derive(Clone, Copy)]
pub struct Room<'a> {
    pub vm: &'a Arc<Vm>,
    pub used: Size,
    pub free: Size,
    pub functions: u32,
}

/// The first steps of a route. All that it says of free capacity allows for them.
#[derive(Clone)]
pub struct Draft<'a> {
    pub scene: &'a Scene<'a>,
    pub steps: SmallVec<[Step; 4]>,
    delay: Delay,
}

impl Draft<'_> {
    pub fn push(&mut self, step: Step) {
        self.delay += self.scene.at_worst.leg(&step.path);
        self.steps.push(step);
    }

    pub fn into_routes(self) -> Routes {
        routes(self.scene.at_worst, self.scene.demand, self.steps)
    }

    /// Where the next flow starts.
    pub fn at(&self) -> NodeId {
        self.steps.last().map_or(self.scene.demand.source, |step| step.vm.node)
    }

    pub fn time_left(&self) -> Delay {
        deadline(self.scene.demand) - self.delay
    }

    /// The traffic that a link or a host could still take.
    pub fn free_rate(&self, resource: Resource) -> i64 {
        let through = self.steps.iter().filter(|step| Queues::along(&step.path).any(|used| used == resource));
        through.fold(self.scene.ledger.free(resource), |free, step| free.saturating_sub(step.size.rate()))
    }

    /// Whether the next flow may take this path.
    pub fn can_travel(&self, path: &Path, rate: i64) -> bool {
        path.start() == self.at()
            && self.scene.at_worst.leg(path) <= self.time_left()
            && Queues::along(path).all(|resource| rate <= self.free_rate(resource))
    }

    pub fn can_enter(&self, host: NodeId, rate: i64) -> bool {
        self.scene.may_host(host) && rate <= self.free_rate(Resource::Host(host, Dimension::Network))
    }

    /// Shows `visit` each host that `rate` can reach in time, nearest first under `queues`, with the delay to it.
    /// Once it has what it wants, `visit` answers with how much further it is still worth looking.
    pub fn explore(
        &self,
        queues: Queues,
        rate: i64,
        mut visit: impl FnMut(NodeId, Delay) -> Option<Delay>,
    ) -> Tree {
        let (scene, topology, left) = (self.scene, self.scene.cx.topology, self.time_left());
        let (mut horizon, mut patience) = (left, usize::MAX);
        let weight =
            |edge: &Edge| queues.weigh(edge).filter(|_| rate <= self.free_rate(Resource::Link(edge.link)));
        let tree = routing::explore(topology, self.at(), weight, |node, distance| {
            let travel = Delay::from_raw(distance);
            patience -= 1;
            if travel > horizon || patience == 0 || (patience % 256 == 0 && (scene.cx.give_up)()) {
                return ControlFlow::Break(());
            }
            let is_open = self.can_enter(node, rate) && travel + queues.host(node) <= left;
            match is_open.then(|| visit(node, travel)).flatten() {
                Some(Delay::ZERO) => return ControlFlow::Break(()),
                Some(further) => {
                    (horizon, patience) = (horizon.min(travel + further), patience.min(PATIENCE))
                }
                None => {}
            }
            ControlFlow::Continue(())
        });
        scene.count_nodes(tree.settled().len());
        tree
    }

    /// The VMs that this draft starts, each once.
    fn started(&self) -> impl DoubleEndedIterator<Item = &Arc<Vm>> {
        let is_new = |index: usize, id| {
            self.scene.ledger.vm(id).is_none() && self.steps[..index].iter().all(|step| step.vm.id != id)
        };
        self.steps
            .iter()
            .enumerate()
            .filter(move |(index, step)| is_new(*index, step.vm.id))
            .map(|(_, step)| &step.vm)
    }

    #[inline]
    fn with_own<'r>(&self, mut room: Room<'r>) -> Room<'r> {
        for step in self.steps.iter().filter(|step| step.vm.id == room.vm.id) {
            room.used += step.size;
            room.free -= step.size;
            room.functions += 1;
        }
        room
    }

    /// The VMs on a host, newest first.
    pub fn rooms(&self, host: NodeId) -> impl Iterator<Item = Room<'_>> {
        let started = self.started().rev().filter(move |vm| vm.node == host);
        let started =
            started.map(|vm| Room { vm, used: Size::default(), free: Size::of(&vm.flavor), functions: 0 });
        let running = self.scene.ledger.vm_accounts_on(host).map(|(vm, accounts, functions)| {
            self.scene.effort.update(|effort| effort + 1);
            Room {
                vm,
                used: Size(accounts.map(|a| a.used)),
                free: Size(accounts.map(|a| a.free())),
                functions,
            }
        });
        started.chain(running).map(|room| self.with_own(room))
    }

    /// The VMs on a host that have room for `size`, newest first.
    pub fn rooms_for(&self, host: NodeId, size: Size) -> impl Iterator<Item = Room<'_>> {
        self.rooms(host).filter(move |room| size.fits(room.free) && self.scene.is_offered(room.vm))
    }

    fn free_in(&self, vm: &Arc<Vm>) -> Size {
        let used = Size(Dimension::ALL.map(|d| self.scene.ledger.account(Resource::Vm(vm.id, d)).used));
        self.with_own(Room { vm, used, free: Size::of(&vm.flavor) - used, functions: 0 }).free
    }

    fn left_for_vms(&self, host: NodeId) -> Size {
        self.started().fold(Size::left_for_vms(self.scene.ledger, host), |left, vm| {
            let taken = Size::taken_by(&vm.flavor);
            left - if vm.node == host { taken } else { Size([0, 0, 0, taken.0[NETWORK]]) }
        })
    }

    /// The flavors that hold `size`, and that the host and the budget have room to start.
    pub fn flavors_for(&self, host: NodeId, size: Size) -> impl Iterator<Item = &Arc<Flavor>> {
        let left = self.left_for_vms(host);
        let flavors = self.scene.cx.policy.flavors.iter();
        flavors.filter(move |flavor| size.fits(Size::of(flavor)) && Size::taken_by(flavor).fits(left))
    }

    /// Whether `size` can go in a VM, which is started again if it has stopped.
    pub fn can_join(&self, vm: &Arc<Vm>, size: Size) -> bool {
        let is_running = self.scene.ledger.vm(vm.id).is_some() || self.started().any(|own| own.id == vm.id);
        self.scene.is_offered(vm)
            && size.fits(self.free_in(vm))
            && (is_running || Size::taken_by(&vm.flavor).fits(self.left_for_vms(vm.node)))
    }

    pub fn new_vm(&self, node: NodeId, flavor: &Arc<Flavor>) -> Arc<Vm> {
        let after_own = self.steps.iter().map(|step| VmId(step.vm.id.0 + 1));
        let id = after_own.fold(self.scene.ledger.next_vm_id(), VmId::max);
        Arc::new(Vm { id, node, flavor: flavor.clone() })
    }

    pub fn cheapest_new_vm(&self, host: NodeId, size: Size) -> Option<Arc<Vm>> {
        let flavor = self.flavors_for(host, size).min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        Some(self.new_vm(host, flavor))
    }

    /// Gives each function of a finished draft as much of its cut cpu and rate as its VM and path have room for.
    pub fn restore(&mut self) {
        for (index, asked) in size::whole(self.scene.demand).into_iter().enumerate() {
            let Step { path, vm, size } = &self.steps[index];
            let (lack, free) = (asked - *size, self.free_in(vm));
            let rate =
                Queues::along(path).map(|resource| self.free_rate(resource)).fold(free.rate(), i64::min);
            self.steps[index].size +=
                Size([lack.0[CPU].min(free.0[CPU]).max(0), 0, 0, lack.rate().min(rate).max(0)]);
        }
    }
}
