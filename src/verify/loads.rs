//! Adds up what a plan holds, in normal running and under each single failure.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Checked, Network, protection, require, within};
use crate::model::{
    Demand, Element, Flavor, LinkId, NodeId, Placement, Protection, Route, Routes, Subject, Vm, VmId,
};

const DIMENSIONS: [&str; 4] = ["cpu", "memory_gb", "storage_gb", "network_mbps"];
const CPU: usize = 0;
const MEMORY: usize = 1;
const STORAGE: usize = 2;
const NETWORK: usize = 3;

/// Something with a limit. Hosts and VMs have one for each of `DIMENSIONS`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Meter {
    Link(LinkId),
    Host(NodeId, usize),
    Vm(VmId, usize),
    VmCost,
}

impl Meter {
    pub(super) fn host_network(node: NodeId) -> Self {
        Self::Host(node, NETWORK)
    }
}

type Readings = FxHashMap<Meter, f64>;

pub(super) struct Loads<'a> {
    network: Network<'a>,
    normal: Readings,
    /// What the shared backups add when one element fails.
    on_failure: BTreeMap<Element, Readings>,
    vms: FxHashMap<VmId, Vm>,
}

impl<'a> Loads<'a> {
    pub(super) fn new(network: Network<'a>) -> Self {
        Self { network, normal: Readings::default(), on_failure: BTreeMap::new(), vms: FxHashMap::default() }
    }

    pub(super) fn get(&self, meter: Meter) -> f64 {
        self.normal.get(&meter).copied().unwrap_or(0.0)
    }

    /// Counts a VM against its host and the budget, once however often it is named.
    pub(super) fn start(&mut self, vm: &Vm) -> Checked {
        if let Some(known) = self.vms.get(&vm.id) {
            require!(known == vm, "{} names two different VMs", vm.id);
            return Ok(());
        }
        self.vms.insert(vm.id, vm.clone());
        let flavor = &vm.flavor;
        let from_host = [CPU, MEMORY, STORAGE]
            .map(|dimension| (Meter::Host(vm.node, dimension), size(flavor, dimension)));
        add_all(&mut self.normal, from_host.into_iter().chain([(Meter::VmCost, flavor.cost)]));
        require!(
            self.network.policy.flavors.contains(flavor),
            "{} has a flavor that is not in the policy",
            vm.id
        );
        require!(self.network.is_up(Element::Node(vm.node)), "{} is on a node that is down", vm.id);
        Ok(())
    }

    /// During a migration step, a demand holds the larger of what its old and its new routes need of each thing.
    pub(super) fn add(&mut self, placement: &Placement) -> Checked {
        let Some(routes) = &placement.routes else { return Ok(()) };
        placement.held().flat_map(|route| route.vms()).try_for_each(|vm| self.start(vm))?;
        let mut held = self.in_normal_running(&placement.demand, routes);
        if let Some(next) = &placement.moving_to {
            for (meter, amount) in self.in_normal_running(&placement.demand, next) {
                let most = held.entry(meter).or_default();
                *most = most.max(amount);
            }
        }
        add_all(&mut self.normal, held);
        Ok(())
    }

    /// What `routes` hold all the time. A shared backup is entered under its failures instead.
    fn in_normal_running(&mut self, demand: &Demand, routes: &Routes) -> Readings {
        let mut held = Readings::default();
        add_all(&mut held, takes(&routes.primary));
        if let Some(backup) = &routes.backup {
            if demand.protection == Protection::Shared {
                for failure in protection::triggers(self.network, &routes.primary, &backup.route) {
                    add_all(self.on_failure.entry(failure).or_default(), takes(&backup.route));
                }
            } else {
                add_all(&mut held, takes(&backup.route));
            }
        }
        held
    }

    pub(super) fn overloads(&self) -> Vec<String> {
        let overload = |meter: Meter, load: f64| {
            let limit = self.limit(meter);
            (!within(load, limit))
                .then(|| format!("{} is {load}, past its limit of {limit}", self.describe(meter)))
        };
        let mut faults: Vec<_> =
            self.normal.iter().filter_map(|(&meter, &load)| overload(meter, load)).collect();
        faults.sort();
        for (&failure, started) in &self.on_failure {
            let overloads =
                started.iter().filter_map(|(&meter, extra)| overload(meter, self.get(meter) + extra));
            faults.extend(
                overloads.map(|fault| {
                    format!("{fault}, if {} fails", Subject::of(self.network.topology, failure))
                }),
            );
        }
        faults
    }

    fn limit(&self, meter: Meter) -> f64 {
        let Network { topology, policy, .. } = self.network;
        let limit = match meter {
            Meter::Link(id) => topology.link(id).capacity.map(|rate| rate.get() * policy.max_utilization),
            Meter::Host(id, dimension) => topology.compute(id).map_or(Some(0.0), |host| {
                let network = host.network.map(|rate| rate.get() * policy.max_utilization);
                [
                    Some(host.cpu.get()),
                    host.memory.map(|gb| gb.get()),
                    host.storage.map(|gb| gb.get()),
                    network,
                ][dimension]
            }),
            Meter::Vm(id, dimension) => Some(size(&self.vms[&id].flavor, dimension)),
            Meter::VmCost => policy.vm_budget,
        };
        limit.unwrap_or(f64::INFINITY)
    }

    fn describe(&self, meter: Meter) -> String {
        let topology = self.network.topology;
        match meter {
            Meter::Link(id) => format!("the traffic on link {:?}", topology.link(id).name),
            Meter::Host(id, dimension) => {
                format!("the {} used on node {:?}", DIMENSIONS[dimension], topology.node(id).name)
            }
            Meter::Vm(id, dimension) => format!("the {} used in {id}", DIMENSIONS[dimension]),
            Meter::VmCost => "the cost of the VMs".into(),
        }
    }
}

fn size(flavor: &Flavor, dimension: usize) -> f64 {
    [flavor.cpu.get(), flavor.memory.get(), flavor.storage.get(), flavor.network.get()][dimension]
}

fn takes(route: &Route) -> Vec<(Meter, f64)> {
    let mut takes = Vec::new();
    for flow in &route.flows {
        takes.extend(flow.path.links().map(|link| (Meter::Link(link), flow.rate.get())));
    }
    for site in &route.sites {
        let meter = |dimension| {
            site.vm.as_ref().map_or(Meter::Host(site.node, dimension), |vm| Meter::Vm(vm.id, dimension))
        };
        takes.extend([
            (meter(CPU), site.cpu.get()),
            (meter(MEMORY), site.memory.get()),
            (meter(STORAGE), site.storage.get()),
        ]);
    }
    for (site, flow) in route.sites.iter().zip(&route.flows) {
        if let Some(vm) = &site.vm {
            takes.extend(
                [Meter::Vm(vm.id, NETWORK), Meter::host_network(site.node)]
                    .map(|meter| (meter, flow.rate.get())),
            );
        }
    }
    takes
}

fn add_all(readings: &mut Readings, amounts: impl IntoIterator<Item = (Meter, f64)>) {
    for (meter, amount) in amounts {
        *readings.entry(meter).or_default() += amount;
    }
}
