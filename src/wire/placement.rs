//! Placements, routes and VMs.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::fields::{self, cores, gigabytes, list, mbps, read_number};
use super::reason::{read_reason, write_reason};
use super::v1;
use crate::model::{
    Delay, Demand, Flow, Hop, Kind, Name, NodeId, Path, Placement, Policy, Refusal, Route, Routes, Site,
    Status, Topology, Vm, VmId, Within, limits,
};

pub fn write_placement(topology: &Topology, placement: &Placement) -> v1::Placement {
    let mut routes = placement.running().map(|route| write_route(topology, route));
    v1::Placement {
        demand_id: placement.demand.id.to_string(),
        status: write_status(placement.status()).into(),
        primary: routes.next(),
        backup: routes.next(),
        reason: placement.reason.as_deref().map(write_reason),
        revision: placement.revision,
    }
}

pub fn write_status(status: Status) -> v1::PlacementStatus {
    match status {
        Status::Placed => v1::PlacementStatus::Placed,
        Status::Degraded => v1::PlacementStatus::Degraded,
        Status::Unplaced => v1::PlacementStatus::Unplaced,
    }
}

pub fn write_route(topology: &Topology, route: &Route) -> v1::Route {
    let node = |id: NodeId| String::from(&*topology.node(id).name);
    let site = |site: &Site| v1::Site {
        function: site.function.as_deref().unwrap_or_default().into(),
        node: node(site.node),
        cpu: site.cpu.get(),
        memory_gb: site.memory.get(),
        storage_gb: site.storage.get(),
        vm_id: site.vm.as_ref().map(|vm| vm.id.to_string()).unwrap_or_default(),
    };
    let flow = |flow: &Flow| v1::Flow {
        nodes: flow.path.nodes().map(node).collect(),
        links: flow.path.links().map(|id| String::from(&*topology.link(id).name)).collect(),
        rate_mbps: flow.rate.get(),
    };
    v1::Route {
        sites: route.sites.iter().map(site).collect(),
        flows: route.flows.iter().map(flow).collect(),
        delay_ms: route.delay.get(),
        split: route.split.as_deref().unwrap_or_default().into(),
        tx_power_w: route.tx_power_w,
    }
}

pub fn write_vm(topology: &Topology, vm: &Vm) -> v1::Vm {
    v1::Vm {
        id: vm.id.to_string(),
        node: topology.node(vm.node).name.to_string(),
        flavor: vm.flavor.name.to_string(),
    }
}

/// Each of `vms` once, by id.
pub fn write_vms<'a>(topology: &Topology, vms: impl IntoIterator<Item = &'a Arc<Vm>>) -> Vec<v1::Vm> {
    let by_id: BTreeMap<VmId, &Arc<Vm>> = vms.into_iter().map(|vm| (vm.id, vm)).collect();
    by_id.values().map(|vm| write_vm(topology, vm)).collect()
}

/// The VMs that routes on the wire refer to by id.
#[derive(Default)]
pub struct VmTable(FxHashMap<String, Arc<Vm>>);

impl VmTable {
    /// Reads a `vms` field. Ids that xhaul did not give out are numbered after those that it did.
    pub fn read(vms: &[v1::Vm], topology: &Topology, policy: &Policy) -> Result<Self, Refusal> {
        fields::distinct("vms", "id", vms.iter().map(|vm| &vm.id))?;
        let mut last = vms.iter().filter_map(|vm| VmId::parse(&vm.id)).max().map_or(0, |id| id.0);
        let read = list("vms", vms, usize::MAX, |vm| {
            let id = VmId::parse(&vm.id).unwrap_or_else(|| {
                last = last.wrapping_add(1);
                VmId(last)
            });
            let flavor =
                policy.flavor(&vm.flavor).ok_or_else(|| Refusal::unknown("flavor", "flavor", &vm.flavor))?;
            Ok((
                vm.id.clone(),
                Arc::new(Vm { id, node: node(topology, "node", &vm.node)?, flavor: flavor.clone() }),
            ))
        })?;
        Ok(Self(read.into_iter().collect()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Vm>> {
        self.0.values()
    }
}

/// Checks only that the placement is well formed. Whether it is valid is the verifier's to say.
pub fn read_placement(
    placement: &v1::Placement,
    demand: Arc<Demand>,
    topology: &Topology,
    vms: &VmTable,
) -> Result<Placement, Refusal> {
    let status = read_status(placement.status).within("status")?;
    let routes = read_routes(placement.primary.as_ref(), placement.backup.as_ref(), &demand, topology, vms)?;
    if routes.is_some() == (status == Status::Unplaced) {
        return Err(Refusal::invalid(
            "status",
            "a placement has a primary route exactly when it is not unplaced",
        ));
    }
    let reason = match placement.reason.as_ref().filter(|reason| !reason.message.is_empty()) {
        _ if status == Status::Placed => None,
        Some(reason) => Some(Arc::new(read_reason(reason))),
        None => {
            return Err(Refusal::invalid(
                "reason",
                "a degraded or unplaced demand needs a reason with a message",
            ));
        }
    };
    Ok(Placement {
        demand,
        has_run: routes.is_some(),
        routes,
        reason,
        moving_to: None,
        revision: placement.revision,
    })
}

pub fn read_status(number: i32) -> Result<Status, Refusal> {
    match v1::PlacementStatus::try_from(number) {
        Ok(v1::PlacementStatus::Placed) => Ok(Status::Placed),
        Ok(v1::PlacementStatus::Degraded) => Ok(Status::Degraded),
        Ok(v1::PlacementStatus::Unplaced) => Ok(Status::Unplaced),
        _ => Err(Refusal::invalid("", format!("{number} is not a status; use placed, degraded or unplaced"))),
    }
}

/// Reads the fields `primary` and `backup`.
pub fn read_routes(
    primary: Option<&v1::Route>,
    backup: Option<&v1::Route>,
    demand: &Demand,
    topology: &Topology,
    vms: &VmTable,
) -> Result<Option<Routes>, Refusal> {
    let read = |field, route: Option<&v1::Route>| {
        route.map(|r| read_route(r, demand, topology, vms)).transpose().within(field)
    };
    match (read("primary", primary)?, read("backup", backup)?) {
        (Some(primary), Some(backup)) => Ok(Some(Routes::pair(topology, demand.protection, primary, backup))),
        (primary, None) => Ok(primary.map(Routes::single)),
        (None, Some(_)) => Err(Refusal::invalid("backup", "there is a backup but no primary")),
    }
}

fn read_route(
    route: &v1::Route,
    demand: &Demand,
    topology: &Topology,
    vms: &VmTable,
) -> Result<Route, Refusal> {
    let name = |text: &str| (!text.is_empty()).then(|| Name::from(text));
    let sites = list("sites", &route.sites, limits::FUNCTIONS, |site| {
        let vm =
            || vms.0.get(&site.vm_id).cloned().ok_or_else(|| Refusal::unknown("vm_id", "VM", &site.vm_id));
        Ok(Site {
            function: name(&site.function),
            node: node(topology, "node", &site.node)?,
            cpu: cores("cpu", site.cpu)?,
            memory: gigabytes("memory_gb", site.memory_gb)?,
            storage: gigabytes("storage_gb", site.storage_gb)?,
            vm: (!site.vm_id.is_empty()).then(vm).transpose()?,
        })
    })?;
    let flows = list("flows", &route.flows, usize::MAX, |flow| {
        Ok(Flow { path: read_path(flow, topology)?, rate: mbps("rate_mbps", flow.rate_mbps)? })
    })?;
    if flows.is_empty() || sites.is_empty() || sites.iter().skip(flows.len()).any(|site| site.vm.is_some()) {
        return Err(Refusal::invalid(
            "",
            "a route needs a site and a flow, and a flow into each site in a VM",
        ));
    }
    Ok(Route {
        sites: sites.into_iter().collect(),
        flows: flows.into_iter().collect(),
        delay: Delay::new(read_number("delay_ms", route.delay_ms, 0.0..=Delay::MAX.get())?),
        split: name(&route.split),
        tx_power_w: fields::amount("tx_power_w", route.tx_power_w)?,
        activates_hosts: demand.kind() == Kind::Cell,
    })
}

fn read_path(flow: &v1::Flow, topology: &Topology) -> Result<Path, Refusal> {
    if flow.nodes.len() != flow.links.len() + 1 {
        return Err(Refusal::invalid("nodes", "a flow has one more node than it has links"));
    }
    let hop = |(link, to): (&String, &String)| {
        let link = topology.link_id(link).ok_or_else(|| Refusal::unknown("links", "link", link))?;
        Ok(Hop { link, to: node(topology, "nodes", to)? })
    };
    let hops = flow.links.iter().zip(&flow.nodes[1..]).map(hop).collect::<Result<Vec<_>, _>>()?;
    Ok(Path::new(node(topology, "nodes", &flow.nodes[0])?, hops))
}

fn node(topology: &Topology, field: &str, name: &str) -> Result<NodeId, Refusal> {
    topology.node_id(name).ok_or_else(|| Refusal::unknown(field, "node", name))
}
