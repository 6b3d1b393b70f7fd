//! The capacity accounts that every kind of demand draws on.
//!
//! Amounts are the raw steps of the model's quantities, so a release undoes a reservation exactly.
//! The ledger sees only sites and flows, and never asks what kind of demand they serve.

mod book;
mod claim;
mod resource;
mod standby;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use claim::{draws_on, for_each_hold, for_each_vm_hold, raw_cost};
pub use resource::{Dimension, Resource, Shortage};
use standby::Standby;

use crate::model::{Cores, Element, Gigabytes, LinkId, Mbps, NodeId, Policy, Routes, Topology, Vm, VmId};

/// The limit of an unlimited resource: above any real one, and low enough that sums cannot overflow.
pub const UNLIMITED: i64 = 2_000_000_000_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub limit: i64,
    /// Held all the time.
    pub used: i64,
    /// Kept free for the shared backups that the worst single failure would start.
    pub spare: i64,
}

impl Account {
    /// Negative when overbooked.
    #[inline]
    pub fn free(&self) -> i64 {
        self.limit.wrapping_sub(self.used).wrapping_sub(self.spare)
    }
}

#[derive(Clone, Debug, PartialEq)]
struct RunningVm {
    vm: Arc<Vm>,
    sites: u32,
    accounts: [Account; 4],
}

/// Cloning copies a few flat arrays, which is how a planner gets a ledger to work on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Ledger {
    links: Vec<Account>,
    hosts: Vec<[Account; 4]>,
    activations: Vec<i32>,
    vm_budget: Account,
    vms: FxHashMap<VmId, RunningVm>,
    vms_by_node: BTreeSet<(NodeId, VmId)>,
    standby: Standby,
    next_vm_id: u64,
}

impl Ledger {
    /// An empty ledger with the network's limits.
    pub fn new(topology: &Topology, policy: &Policy) -> Self {
        let mut ledger = Self::default();
        ledger.set_all_limits(topology, policy);
        ledger
    }

    /// Reads every limit afresh. That may leave resources overbooked.
    pub fn set_all_limits(&mut self, topology: &Topology, policy: &Policy) {
        let nodes = (0..topology.node_slots()).map(|i| Element::Node(NodeId::from_index(i)));
        let links = (0..topology.link_slots()).map(|i| Element::Link(LinkId::from_index(i)));
        self.set_limits(topology, policy, nodes.chain(links));
        self.vm_budget.limit = policy.vm_budget.map_or(UNLIMITED, raw_cost);
    }

    /// Reads the limits of some nodes and links afresh. That may leave them overbooked.
    pub fn set_limits(
        &mut self,
        topology: &Topology,
        policy: &Policy,
        of: impl IntoIterator<Item = Element>,
    ) {
        self.links.resize(topology.link_slots(), Account::default());
        self.hosts.resize(topology.node_slots(), [Account::default(); 4]);
        self.activations.resize(topology.node_slots(), 0);
        let rate =
            |rate: Option<Mbps>| rate.map_or(UNLIMITED, |rate| rate.scaled(policy.max_utilization).raw());
        let size = |size: Option<Gigabytes>| size.map_or(UNLIMITED, Gigabytes::raw);
        for element in of {
            match element {
                Element::Link(id) => self.links[id.index()].limit = rate(topology.link(id).capacity),
                Element::Node(id) => {
                    let limits = topology
                        .compute(id)
                        .map_or([0; 4], |c| [c.cpu.raw(), size(c.memory), size(c.storage), rate(c.network)]);
                    for (account, limit) in self.hosts[id.index()].iter_mut().zip(limits) {
                        account.limit = limit;
                    }
                }
                Element::Group(_) => {}
            }
        }
    }

    /// A VM that is not running has an empty account with no room.
    #[inline]
    pub fn account(&self, resource: Resource) -> Account {
        match resource {
            Resource::Link(id) => self.links[id.index()],
            Resource::Host(id, dimension) => self.hosts[id.index()][dimension as usize],
            Resource::Vm(id, dimension) => {
                self.vms.get(&id).map_or_else(Account::default, |vm| vm.accounts[dimension as usize])
            }
            Resource::VmBudget => self.vm_budget,
        }
    }

    /// What a primary or a dedicated backup could still take.
    #[inline]
    pub fn free(&self, resource: Resource) -> i64 {
        self.account(resource).free()
    }

    #[inline]
    pub fn free_rate(&self, link: LinkId) -> Mbps {
        Mbps::from_raw(self.links[link.index()].free())
    }

    #[inline]
    pub fn free_cpu(&self, node: NodeId) -> Cores {
        Cores::from_raw(self.free(Resource::Host(node, Dimension::Cpu)))
    }

    /// Whether a backup could take `amount`, if it is started only by one of the failures `shared_for`.
    #[inline]
    pub fn has_shared_room(&self, resource: Resource, amount: i64, shared_for: &[Element]) -> bool {
        let account = self.account(resource);
        amount <= account.free()
            || (amount <= account.limit - account.used && amount <= self.shared_room(resource, shared_for))
    }

    /// What a backup could still take, if it is started only by one of the failures `shared_for`.
    pub fn shared_room(&self, resource: Resource, shared_for: &[Element]) -> i64 {
        let account = self.account(resource);
        account.limit - account.used - self.standby.worst_of(resource, shared_for)
    }

    /// How many routes keep a host activated, shared backups included. Those of an unconfirmed move do not count.
    #[inline]
    pub fn activations(&self, node: NodeId) -> usize {
        self.activations[node.index()] as usize
    }

    /// The running VMs, by node and then by id.
    pub fn vms(&self) -> impl Iterator<Item = &Arc<Vm>> {
        self.vms_by_node.iter().map(|(_, id)| &self.vms[id].vm)
    }

    /// The VMs on a node, newest first, each with its accounts by `Dimension` and its number of sites.
    pub fn vm_accounts_on(&self, node: NodeId) -> impl Iterator<Item = (&Arc<Vm>, &[Account; 4], u32)> {
        let ids = self.vms_by_node.range((node, VmId(0))..=(node, VmId(u64::MAX))).rev();
        ids.map(|(_, id)| &self.vms[id]).map(|running| (&running.vm, &running.accounts, running.sites))
    }

    pub fn vm(&self, id: VmId) -> Option<&Arc<Vm>> {
        self.vms.get(&id).map(|running| &running.vm)
    }

    /// The least id above every VM that this ledger has run. New VMs are numbered from it.
    pub fn next_vm_id(&self) -> VmId {
        VmId(self.next_vm_id)
    }

    /// Keeps every id below `next` from being given out.
    pub fn skip_vm_ids_below(&mut self, next: VmId) {
        self.next_vm_id = self.next_vm_id.max(next.0);
    }

    /// Takes back the ids from `next` on, once the reservations that used them are undone.
    pub fn rewind_vm_ids(&mut self, next: VmId) {
        self.next_vm_id = next.0;
    }

    /// Reserves `routes` if they fit, and otherwise changes nothing.
    pub fn try_reserve(&mut self, routes: &Routes) -> bool {
        let next_vm_id = self.next_vm_id;
        self.reserve(routes);
        let fits = self.holds_within_limits(routes);
        if !fits {
            self.release(routes);
            self.next_vm_id = next_vm_id;
        }
        fits
    }

    /// What keeps `routes` from fitting: nothing, if they fit. The ledger is left as it was.
    pub fn shortages(&mut self, routes: &Routes) -> Vec<Shortage> {
        let next_vm_id = self.next_vm_id;
        self.reserve(routes);
        let lacking: Vec<_> = self.overbooked_by(routes).into_iter().map(|r| (r, self.account(r))).collect();
        self.release(routes);
        self.next_vm_id = next_vm_id;
        let shortage = |(resource, overbooked): (Resource, Account)| {
            let running = !matches!(resource, Resource::Vm(id, _) if self.vm(id).is_none());
            let free = if running { self.free(resource).max(0) } else { overbooked.limit };
            Shortage { resource, needed: free - overbooked.free(), free }
        };
        lacking.into_iter().map(shortage).collect()
    }

    /// Whether every resource that reserved `routes` draw on is within its limit.
    pub fn holds_within_limits(&self, routes: &Routes) -> bool {
        let mut fits = true;
        claim::for_each_resource(routes, |resource| fits &= self.free(resource) >= 0);
        fits
    }

    /// The overbooked resources among those that reserved `routes` draw on, each once.
    pub fn overbooked_by(&self, routes: &Routes) -> Vec<Resource> {
        let mut overbooked = Vec::new();
        claim::for_each_resource(routes, |resource| {
            if self.free(resource) < 0 && !overbooked.contains(&resource) {
                overbooked.push(resource);
            }
        });
        overbooked
    }
}
