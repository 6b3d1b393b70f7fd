//! Placements as they are stored. Unlike the API's, they are exact, and hold all that the engine knows.

use std::sync::Arc;

use super::policy::{read_flavor, write_flavor};
use super::{read_reason, write_demand, write_reason};
use crate::model::{
    Cores, Delay, Demand, Flow, Gigabytes, Hop, Mbps, Name, NodeId, Path, Placement, Refusal, Route, Routes,
    Site, Topology, Vm, VmId,
};

/// The messages of `xhaul.store.v1`.
#[allow(clippy::all, dead_code, reason = "generated, and in part only for the feature etcd")]
pub mod pb {
    include!(concat!(env!("OUT_DIR"), "/store/xhaul.store.v1.rs"));
}

pub fn write_placement(topology: &Topology, placement: &Placement) -> pb::Placement {
    pb::Placement {
        demand: Some(write_demand(topology, &placement.demand)),
        routes: write_routes(topology, placement.routes.as_ref()),
        reason: placement.reason.as_deref().map(write_reason),
        moving_to: write_routes(topology, placement.moving_to.as_deref()),
        has_run: placement.has_run,
        revision: placement.revision,
    }
}

/// The demand of a stored placement, with `find_node` giving the id of each node that it names.
pub fn read_demand(
    stored: &pb::Placement,
    find_node: &mut dyn FnMut(&str) -> Option<NodeId>,
) -> Result<Arc<Demand>, Refusal> {
    let demand = stored.demand.as_ref().ok_or_else(|| Refusal::invalid("demand", "it is absent"))?;
    super::read_demand(demand, find_node).map(Arc::new)
}

pub fn read_placement(
    stored: &pb::Placement,
    demand: Arc<Demand>,
    topology: &Topology,
) -> Result<Placement, Refusal> {
    Ok(Placement {
        routes: read_routes(&stored.routes, &demand, topology)?,
        reason: stored.reason.as_ref().map(|reason| Arc::new(read_reason(reason))),
        moving_to: read_routes(&stored.moving_to, &demand, topology)?.map(Box::new),
        has_run: stored.has_run,
        revision: stored.revision,
        demand,
    })
}

pub fn write_routes(topology: &Topology, routes: Option<&Routes>) -> Vec<pb::Route> {
    routes.into_iter().flat_map(Routes::iter).map(|route| write_route(topology, route)).collect()
}

pub fn read_routes(
    stored: &[pb::Route],
    demand: &Demand,
    topology: &Topology,
) -> Result<Option<Routes>, Refusal> {
    let read = |route| read_route(route, topology);
    Ok(match stored {
        [] => None,
        [primary] => Some(Routes::single(read(primary)?)),
        [primary, backup, ..] => {
            Some(Routes::pair(topology, demand.protection, read(primary)?, read(backup)?))
        }
    })
}

fn write_route(topology: &Topology, route: &Route) -> pb::Route {
    let node = |id: NodeId| String::from(&*topology.node(id).name);
    let site = |site: &Site| pb::Site {
        function: site.function.as_deref().map(String::from),
        node: node(site.node),
        cpu: site.cpu.raw(),
        memory: site.memory.raw(),
        storage: site.storage.raw(),
        vm: site.vm.as_ref().map(|vm| pb::Vm { id: vm.id.0, flavor: Some(write_flavor(&vm.flavor)) }),
    };
    let flow = |Flow { path, rate }: &Flow| pb::Flow {
        start: node(path.start()),
        links: path.links().map(|id| String::from(&*topology.link(id).name)).collect(),
        nodes: if path.is_connected(topology) {
            Vec::new()
        } else {
            path.nodes().skip(1).map(node).collect()
        },
        rate: rate.raw(),
    };
    pb::Route {
        sites: route.sites.iter().map(site).collect(),
        flows: route.flows.iter().map(flow).collect(),
        delay: route.delay.raw(),
        split: route.split.as_deref().map(String::from),
        tx_power_w: route.tx_power_w,
        activates_hosts: route.activates_hosts,
    }
}

fn read_route(stored: &pb::Route, topology: &Topology) -> Result<Route, Refusal> {
    if stored.flows.is_empty() {
        return Err(Refusal::invalid("flows", "a route needs one"));
    }
    Ok(Route {
        sites: stored.sites.iter().map(|site| read_site(site, topology)).collect::<Result<_, _>>()?,
        flows: stored.flows.iter().map(|flow| read_flow(flow, topology)).collect::<Result<_, _>>()?,
        delay: Delay::from_raw(stored.delay),
        split: stored.split.as_deref().map(Name::from),
        tx_power_w: stored.tx_power_w,
        activates_hosts: stored.activates_hosts,
    })
}

fn read_site(stored: &pb::Site, topology: &Topology) -> Result<Site, Refusal> {
    let node = node(topology, &stored.node)?;
    let vm = |vm: &pb::Vm| {
        let flavor = vm.flavor.as_ref().ok_or_else(|| Refusal::invalid("flavor", "it is absent"))?;
        read_flavor(flavor).map(|flavor| Arc::new(Vm { id: VmId(vm.id), node, flavor }))
    };
    Ok(Site {
        function: stored.function.as_deref().map(Name::from),
        node,
        cpu: Cores::from_raw(stored.cpu),
        memory: Gigabytes::from_raw(stored.memory),
        storage: Gigabytes::from_raw(stored.storage),
        vm: stored.vm.as_ref().map(vm).transpose()?,
    })
}

fn read_flow(stored: &pb::Flow, topology: &Topology) -> Result<Flow, Refusal> {
    let start = node(topology, &stored.start)?;
    let (mut at, mut hops) = (start, Vec::with_capacity(stored.links.len()));
    for (index, name) in stored.links.iter().enumerate() {
        let link = topology.link_id(name).ok_or_else(|| Refusal::unknown("links", "link", name))?;
        at = match (stored.nodes.get(index), topology.ends(link)) {
            (Some(name), _) => node(topology, name)?,
            (None, (a, b)) if a == at => b,
            (None, (a, _)) => a,
        };
        hops.push(Hop { link, to: at });
    }
    Ok(Flow { path: Path::new(start, hops), rate: Mbps::from_raw(stored.rate) })
}

fn node(topology: &Topology, name: &str) -> Result<NodeId, Refusal> {
    topology.node_id(name).ok_or_else(|| Refusal::unknown("node", "node", name))
}
