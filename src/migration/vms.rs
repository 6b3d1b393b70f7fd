//! Emptying a VM: by moving it whole, or by finding other room for what is in it.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::rehearsal::{Rehearsal, is_no_worse};
use crate::ledger::for_each_vm_hold;
use crate::model::{Element, MigrationPlan, NodeId, Routes, Vm, VmId};
use crate::planner::Prior;
use crate::routing::explore;

/// How many hosts are tried near the VM, and again near where its traffic comes from.
const HOSTS_TRIED: usize = 4;

impl Rehearsal<'_> {
    /// The demands with a site in a VM.
    pub fn tenants(&mut self, vm: &Vm) -> Vec<usize> {
        let mut tenants = self.holders(Element::Node(vm.node));
        tenants.retain(|&index| {
            self.routes(index).is_some_and(|routes| routes.vms().any(|own| own.id == vm.id))
        });
        tenants
    }

    /// Stops a VM in the way that leaves the lowest objective. Among equals, it moves whole.
    pub fn vacate(&mut self, vm: &Vm) -> bool {
        let (tenants, mark) = (self.tenants(vm), self.mark());
        let attempt = |this: &mut Self, host: Option<NodeId>| match host {
            Some(host) => this.move_whole(vm, &tenants, host),
            None => this.scatter(&tenants) && this.ledger.vm(vm.id).is_none(),
        };
        let mut best: Option<(f64, Option<NodeId>)> = None;
        for host in self.hosts_for(vm, &tenants).into_iter().map(Some).chain([None]) {
            if attempt(self, host) {
                let objective = self.objective(&tenants);
                if best.is_none_or(|(least, _)| objective < least * (1.0 - 1e-9)) {
                    best = Some((objective, host));
                }
            }
            self.rewind(mark);
        }
        best.is_some_and(|(_, host)| attempt(self, host))
    }

    fn move_whole(&mut self, vm: &Vm, tenants: &[usize], host: NodeId) -> bool {
        let new = Arc::new(Vm { id: self.ledger.next_vm_id(), node: host, flavor: vm.flavor.clone() });
        let mark = self.mark();
        let has_paths = tenants.iter().all(|&index| {
            self.rerouted(index, Some((vm.id, &new))).map(|to| self.set(index, Some(to))).is_some()
        });
        let target = self.rewind_to_target(mark);
        has_paths && !target.is_empty() && self.take_step(&target, Some(vm.id)).is_ok()
    }

    /// Places the tenants anew with all of them gone, so that their planner does not see the VM.
    fn scatter(&mut self, tenants: &[usize]) -> bool {
        let (mark, homes) = (self.mark(), self.served(tenants));
        tenants.iter().for_each(|&index| self.set(index, None));
        let are_placed = tenants.iter().zip(&homes).all(|(&index, home)| {
            let to = self.place(index, Prior::Lost).ok().map(|mut target| target.swap_remove(0).1);
            let to = to.filter(|to| is_no_worse(&home.demand, Some(&home.routes), to));
            to.map(|to| self.set(index, Some(to))).is_some()
        });
        let target = self.rewind_to_target(mark);
        are_placed && target.chunks(1).all(|step| self.take_step(step, None).is_ok())
    }

    fn hosts_for(&self, vm: &Vm, tenants: &[usize]) -> Vec<NodeId> {
        let topology = self.network.cautious;
        let suits = |node: NodeId| {
            let mut fits = node != vm.node && topology.can_host(node);
            if fits {
                for_each_vm_hold(&Vm { node, ..vm.clone() }, |resource, amount| {
                    fits &= amount <= self.ledger.free(resource);
                });
            }
            fits && tenants.iter().all(|&index| self.demand(index).allows(node))
        };
        let mut hosts = Vec::new();
        for origin in [vm.node].into_iter().chain(tenants.first().map(|&index| self.demand(index).source)) {
            let mut found = 0;
            let visit = |node, _| {
                if suits(node) {
                    found += 1;
                    if !hosts.contains(&node) {
                        hosts.push(node);
                    }
                }
                if found < HOSTS_TRIED { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            };
            explore(topology, origin, |edge| Some(edge.delay.raw()), visit);
        }
        hosts
    }
}

/// Numbers the VMs that a plan starts from `first` on, in the order in which it starts them.
pub fn renumber_vms(plan: &mut MigrationPlan, first: u64) {
    let mut renamed: BTreeMap<VmId, Arc<Vm>> = BTreeMap::new();
    let moves = plan.steps.iter_mut().flat_map(|step| &mut step.moves);
    for Routes { primary, backup } in moves.flat_map(|each| each.from.iter_mut().chain([&mut each.to])) {
        for route in [primary].into_iter().chain(backup.iter_mut().map(|backup| &mut backup.route)) {
            if route.vms().any(|vm| plan.new_vms.contains(&vm.id.0)) {
                let vms = Arc::make_mut(route).sites.iter_mut().filter_map(|site| site.vm.as_mut());
                for vm in vms.filter(|vm| plan.new_vms.contains(&vm.id.0)) {
                    let id = VmId(first + renamed.len() as u64);
                    *vm =
                        renamed.entry(vm.id).or_insert_with(|| Arc::new(Vm { id, ..Vm::clone(vm) })).clone();
                }
            }
        }
    }
    for id in plan.steps.iter_mut().filter_map(|step| step.whole_vm.as_mut()) {
        *id = renamed.get(id).map_or(*id, |vm| vm.id);
    }
    plan.new_vms = first..first + renamed.len() as u64;
}
