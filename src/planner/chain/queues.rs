//! Queueing delay: a link is an M/D/1 queue, and a host an M/M/1 queue at the rate of its network.

use crate::ledger::{Dimension, Ledger, Resource};
use crate::model::{Delay, Edge, LinkId, Mbps, NodeId, Path, Route, Topology};
use crate::planner::Context;

/// Utilisation counts up to here, so that a full queue still has a finite delay.
const BUSIEST: f64 = 0.99;

/// The queue of one link or host.
#[derive(Clone, Copy, Debug)]
pub struct Queue {
    /// The time to send one packet: zero without a limit, and infinite at a rate of zero.
    packet_ms: f64,
    /// The utilisation that one raw step of traffic adds.
    per_step: f64,
    is_link: bool,
}

impl Queue {
    /// The mean time that a packet spends here under a raw `load`.
    #[inline]
    pub fn wait_ms(self, load: i64) -> f64 {
        self.wait_at(load as f64 * self.per_step)
    }

    #[inline]
    fn wait_at(self, utilization: f64) -> f64 {
        let rho = utilization.min(BUSIEST);
        self.packet_ms * if self.is_link { 1.0 - rho / 2.0 } else { 1.0 } / (1.0 - rho)
    }
}

/// A network's delays under some load. `Delay::MAX` means that nothing gets through.
#[derive(Clone, Copy)]
pub struct Queues<'a> {
    topology: &'a Topology,
    packet_bytes: f64,
    load: Load<'a>,
}

#[derive(Clone, Copy)]
enum Load<'a> {
    Utilization(f64),
    Held(&'a Ledger),
}

impl<'a> Queues<'a> {
    /// With every queue as full as the policy allows. Deadlines are held to this, so no arrival can break one.
    pub fn at_worst(cx: &Context<'a>) -> Self {
        let load = Load::Utilization(cx.policy.max_utilization);
        Self { topology: cx.topology, packet_bytes: cx.policy.packet_bytes, load }
    }

    /// With the traffic that a ledger holds.
    pub fn under(cx: &Context<'a>, ledger: &'a Ledger) -> Self {
        Self { load: Load::Held(ledger), ..Self::at_worst(cx) }
    }

    /// The resources that the traffic along a path queues at: each link, and then the host at its end.
    pub(super) fn along(path: &Path) -> impl Iterator<Item = Resource> + '_ {
        path.links().map(Resource::Link).chain([Resource::Host(path.end(), Dimension::Network)])
    }

    pub(super) fn of(self, resource: Resource) -> Queue {
        let rate = match resource {
            Resource::Link(link) => self.topology.link(link).capacity,
            Resource::Host(node, _) => self.topology.compute(node).and_then(|compute| compute.network),
            Resource::Vm(..) | Resource::VmBudget => None,
        };
        let (packet_ms, per_step) = match rate {
            None => (0.0, 0.0),
            Some(Mbps::ZERO) => (f64::INFINITY, 0.0),
            Some(rate) => (self.packet_bytes * 8e-3 / rate.get(), 1.0 / rate.raw() as f64),
        };
        Queue { packet_ms, per_step, is_link: matches!(resource, Resource::Link(_)) }
    }

    fn wait(self, resource: Resource) -> Delay {
        let queue = self.of(resource);
        Delay::new(match self.load {
            _ if queue.packet_ms == 0.0 => return Delay::ZERO,
            Load::Utilization(utilization) => queue.wait_at(utilization),
            Load::Held(ledger) => queue.wait_ms(ledger.account(resource).used),
        })
    }

    /// An edge's weight in a search for hosts. Most of a cloud's edges lead to stations, which are dead ends.
    pub(super) fn weigh(self, edge: &Edge) -> Option<i64> {
        let leads_on = !self.topology.is_stub(edge.to) || self.topology.can_host(edge.to);
        leads_on.then(|| (edge.delay + self.link(edge.link)).raw())
    }

    pub fn link(self, link: LinkId) -> Delay {
        self.wait(Resource::Link(link))
    }

    pub(super) fn host(self, node: NodeId) -> Delay {
        self.wait(Resource::Host(node, Dimension::Network))
    }

    /// Along a path, and through the host at its end.
    pub(super) fn leg(self, path: &Path) -> Delay {
        path.delay(self.topology) + Self::along(path).map(|resource| self.wait(resource)).sum()
    }

    pub fn route(self, route: &Route) -> Delay {
        route.flows.iter().map(|flow| self.leg(&flow.path)).sum()
    }
}
