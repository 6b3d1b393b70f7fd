//! New paths for routes whose workloads stay as they are, or follow their VM.

use std::sync::Arc;

use super::rehearsal::Rehearsal;
use crate::model::{Delay, Demand, Edge, Element, Flow, LinkId, Mbps, NodeId, Path, Route, Routes, Vm, VmId};
use crate::planner::planner_for;
use crate::routing::shortest;

/// What one path search counts against a work budget.
const PATH_WORK: u64 = 20;

/// A VM, and the one that takes its place.
pub type Relocation<'a> = (VmId, &'a Arc<Vm>);

impl Rehearsal<'_> {
    /// A demand's routes with each flow led around drained and overbooked links, and to the relocated VM.
    /// `None` if there is no such path, or nothing to change.
    pub fn rerouted(&mut self, index: usize, relocation: Option<Relocation>) -> Option<Routes> {
        self.budget.spend(PATH_WORK);
        let (demand, from, topology) = (self.demand(index), self.routes(index)?, self.topology());
        let backup = from.backup.as_ref().map(|backup| &backup.route);
        let primary = self.reroute(demand, &from.primary, backup.map(|route| route.path()), relocation)?;
        let to = match backup {
            Some(backup) => {
                let backup = self.reroute(demand, backup, Some(primary.path()), relocation)?;
                if primary.path().conflict(backup.path(), topology, demand.node_disjoint).is_some() {
                    return None;
                }
                Routes::pair(topology, demand.protection, primary, backup)
            }
            None => Routes::single(primary),
        };
        (!to.holds_the_same_as(from)).then_some(to)
    }

    /// A route's delay, if its kind and its deadline allow it.
    fn measure(&self, demand: &Demand, route: &Route) -> Option<Delay> {
        let delay = planner_for(demand.kind()).remeasure(&self.cx(), demand, route)?;
        (delay <= demand.deadline()).then_some(delay)
    }

    fn reroute(
        &self,
        demand: &Demand,
        old: &Arc<Route>,
        apart_from: Option<&Path>,
        relocation: Option<Relocation>,
    ) -> Option<Arc<Route>> {
        let mut route = Route::clone(old);
        let mut ends: Vec<_> = route.flows.iter().map(|flow| (flow.path.start(), flow.path.end())).collect();
        for (index, site) in route.sites.iter_mut().enumerate() {
            if let Some((_, new)) =
                relocation.filter(|(id, _)| site.vm.as_ref().is_some_and(|vm| vm.id == *id))
            {
                // The flow of the same index enters a site in a VM, and the next one leaves it.
                (site.node, site.vm, ends[index].1) = (new.node, Some(new.clone()), new.node);
                ends.get_mut(index + 1).into_iter().for_each(|next| next.0 = new.node);
            }
        }
        for (flow, ends) in route.flows.iter_mut().zip(ends) {
            if ends != (flow.path.start(), flow.path.end())
                || flow.path.links().any(|link| self.must_leave(link))
            {
                flow.path = self.detour(demand, flow, ends, apart_from)?;
            }
        }
        if route == **old {
            return Some(old.clone());
        }
        Some(Arc::new(Route { delay: self.measure(demand, &route)?, ..route }))
    }

    fn must_leave(&self, link: LinkId) -> bool {
        self.topology().is_drained(Element::Link(link)) || self.ledger.free_rate(link) < Mbps::ZERO
    }

    fn detour(
        &self,
        demand: &Demand,
        flow: &Flow,
        (start, end): (NodeId, NodeId),
        apart_from: Option<&Path>,
    ) -> Option<Path> {
        let topology = self.network.cautious;
        let risks = apart_from.map(|path| path.risks(topology)).unwrap_or_default();
        let is_risk = |element| risks.binary_search(&element).is_ok();
        let shares_risk = |element| {
            (is_risk(element) && (demand.node_disjoint || !matches!(element, Element::Node(_))))
                || topology.groups_of(element).iter().any(|&group| is_risk(Element::Group(group)))
        };
        let allow = |edge: &Edge| {
            let needs = if flow.path.links().any(|link| link == edge.link) { Mbps::ZERO } else { flow.rate };
            self.ledger.free_rate(edge.link) >= needs
                && !shares_risk(Element::Link(edge.link))
                && !shares_risk(Element::Node(edge.to))
        };
        shortest(topology, start, end, demand.deadline(), allow).map(|reach| reach.path)
    }
}
