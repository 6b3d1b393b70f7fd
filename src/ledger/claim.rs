//! What a route takes from which resource.

use std::sync::Arc;

use super::{Dimension, Resource};
use crate::model::{Cores, Route, Routes, Vm};

/// Visits each non-zero amount that a route holds, apart from what its VMs take from their hosts.
/// A resource comes up once for each site or flow that draws on it.
#[inline]
pub fn for_each_hold(route: &Route, mut visit: impl FnMut(Resource, i64)) {
    let mut hold = |resource, amount: i64| {
        if amount != 0 {
            visit(resource, amount);
        }
    };
    for (index, site) in route.sites.iter().enumerate() {
        let amounts = [site.cpu.raw(), site.memory.raw(), site.storage.raw()];
        for (dimension, amount) in Dimension::ALL.into_iter().zip(amounts) {
            let holder = site.vm.as_ref().map(|vm| Resource::Vm(vm.id, dimension));
            hold(holder.unwrap_or(Resource::Host(site.node, dimension)), amount);
        }
        if let Some(vm) = &site.vm {
            let entering = route.flows[index].rate.raw();
            hold(Resource::Vm(vm.id, Dimension::Network), entering);
            hold(Resource::Host(site.node, Dimension::Network), entering);
        }
    }
    for flow in &route.flows {
        for link in flow.path.links() {
            hold(Resource::Link(link), flow.rate.raw());
        }
    }
}

/// Visits what a running VM takes from its host and from the budget.
pub fn for_each_vm_hold(vm: &Vm, mut visit: impl FnMut(Resource, i64)) {
    let flavor = &vm.flavor;
    for (dimension, amount) in
        Dimension::ALL.into_iter().zip([flavor.cpu.raw(), flavor.memory.raw(), flavor.storage.raw()])
    {
        visit(Resource::Host(vm.node, dimension), amount);
    }
    visit(Resource::VmBudget, raw_cost(flavor.cost));
}

/// Whether a route, or one of its VMs, holds some of a resource.
pub fn draws_on(route: &Route, resource: Resource) -> bool {
    let mut draws = false;
    let mut check = |held, amount| draws |= held == resource && amount != 0;
    for_each_hold(route, &mut check);
    route.vms().for_each(|vm| for_each_vm_hold(vm, &mut check));
    draws
}

pub(super) fn for_each_resource(routes: &Routes, mut visit: impl FnMut(Resource)) {
    for route in routes.iter() {
        for_each_hold(route, |resource, _| visit(resource));
        route.vms().for_each(|vm| for_each_vm_hold(vm, |resource, _| visit(resource)));
    }
}

/// The primary, and the backup if it is dedicated.
pub(super) fn held_in_full(routes: &Routes) -> [Option<&Arc<Route>>; 2] {
    let dedicated = routes.backup.as_ref().filter(|backup| backup.shared_for.is_none());
    [Some(&routes.primary), dedicated.map(|backup| &backup.route)]
}

/// For each resource, how much more `next` holds in full than `current` does.
pub(super) fn excess(next: &Routes, current: &Routes) -> Vec<(Resource, i64)> {
    let mut balance: Vec<(Resource, i64)> = Vec::new();
    for (routes, sign) in [(next, 1), (current, -1)] {
        for route in held_in_full(routes).into_iter().flatten() {
            for_each_hold(route, |resource, amount| match balance.iter_mut().find(|(r, _)| *r == resource) {
                Some((_, sum)) => *sum += sign * amount,
                None => balance.push((resource, sign * amount)),
            });
        }
    }
    balance.retain(|&(_, amount)| amount > 0);
    balance
}

/// Costs are counted in the same steps as every other amount.
pub fn raw_cost(cost: f64) -> i64 {
    Cores::new(cost).raw()
}
