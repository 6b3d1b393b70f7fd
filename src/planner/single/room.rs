//! Where the ledger has room for a task or a cell.

use super::{processing, workload};
use crate::ledger::{Dimension, Ledger, Resource, Shortage};
use crate::model::{Delay, Demand, Element, LinkId, NodeId, Path, Protection, Topology, Workload};
use crate::routing::{Query, Role, Room, Stay};

/// What choosing a host costs beyond its delay, in ms.
pub type Penalty<'a> = &'a dyn Fn(NodeId) -> Delay;

pub const NO_PENALTY: Penalty<'static> = &|_| Delay::ZERO;

/// The free capacity, as one demand sees it.
#[derive(Clone, Copy)]
pub struct Space<'a> {
    pub(super) topology: &'a Topology,
    pub(super) demand: &'a Demand,
    pub(super) ledger: &'a Ledger,
    pub(super) workload: &'a Workload,
    pub(super) penalty: Penalty<'a>,
    /// Lifting a limit shows whether it is the one in the way.
    pub(super) links_count: bool,
    pub(super) hosts_count: bool,
    /// A demand that already runs on a drained host may stay there.
    pub(super) drained_too: bool,
}

impl<'a> Space<'a> {
    /// Hosts are chosen by delay alone.
    pub fn new(topology: &'a Topology, ledger: &'a Ledger, demand: &'a Demand) -> Self {
        Self {
            topology,
            demand,
            ledger,
            workload: workload(demand),
            penalty: NO_PENALTY,
            links_count: true,
            hosts_count: true,
            drained_too: false,
        }
    }

    pub fn with_penalty(self, penalty: Penalty<'a>) -> Self {
        Self { penalty, ..self }
    }

    pub fn query(self) -> Query<'a, Self> {
        let Demand { source, node_disjoint, .. } = *self.demand;
        Query { topology: self.topology, source, deadline: self.demand.deadline(), node_disjoint, room: self }
    }

    /// What a route along `path` would lack.
    pub(super) fn shortages(&self, path: &Path, role: Role) -> Vec<Shortage> {
        let on_links = path.links().map(|link| (Resource::Link(link), self.workload.rate.raw()));
        let needs = self.host_needs(path.end()).into_iter().chain(on_links);
        let shortage = |(resource, needed)| {
            let shared = self.shared_for(role).map(|failures| self.ledger.shared_room(resource, failures));
            Shortage { resource, needed, free: shared.unwrap_or_else(|| self.ledger.free(resource)) }
        };
        needs.filter(|&(resource, needed)| !self.has(resource, needed, role)).map(shortage).collect()
    }

    fn host_needs(&self, node: NodeId) -> [(Resource, i64); 2] {
        let Workload { cpu, memory, .. } = self.workload;
        [
            (Resource::Host(node, Dimension::Cpu), cpu.raw()),
            (Resource::Host(node, Dimension::Memory), memory.raw()),
        ]
    }

    #[inline]
    fn has(&self, resource: Resource, amount: i64, role: Role) -> bool {
        match self.shared_for(role) {
            Some(failures) => self.ledger.has_shared_room(resource, amount, failures),
            None => amount <= self.ledger.free(resource),
        }
    }

    #[inline]
    fn shared_for<'r>(&self, role: Role<'r>) -> Option<&'r [Element]> {
        match role {
            Role::Backup(failures) if self.demand.protection == Protection::Shared => Some(failures),
            _ => None,
        }
    }
}

impl Room for Space<'_> {
    #[inline]
    fn link(&self, link: LinkId, role: Role) -> bool {
        !self.links_count || self.has(Resource::Link(link), self.workload.rate.raw(), role)
    }

    #[inline]
    fn host(&self, node: NodeId, role: Role) -> Option<Stay> {
        let is_open = (self.drained_too || self.topology.can_host(node)) && self.demand.allows(node);
        let has_room =
            || self.host_needs(node).into_iter().all(|(resource, amount)| self.has(resource, amount, role));
        if !is_open || (self.hosts_count && !has_room()) {
            return None;
        }
        Some(Stay { delay: processing(self.topology, self.workload, node)?, penalty: (self.penalty)(node) })
    }
}
