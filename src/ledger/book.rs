//! Reserving and releasing: the only changes that routes make to the accounts.

use std::sync::Arc;

use super::{Account, Ledger, Resource, RunningVm, claim, for_each_hold, for_each_vm_hold};
use crate::model::{Backup, Placement, Route, Routes, Vm, VmId};

impl Ledger {
    /// Reserves `routes` whether or not they fit, starting any VM that they name.
    pub fn reserve(&mut self, routes: &Routes) {
        self.book(routes, 1);
    }

    /// Undoes `reserve`, stopping any VM that is left empty.
    pub fn release(&mut self, routes: &Routes) {
        self.book(routes, -1);
    }

    /// Goes from holding all that `before` holds to holding all that `after` does, whether or not it fits.
    pub fn exchange(&mut self, before: Option<&Placement>, after: Option<&Placement>) {
        fn in_full(placement: Option<&Placement>) -> [Option<&Arc<Route>>; 2] {
            placement.and_then(|placement| placement.routes.as_ref()).map_or([None; 2], claim::held_in_full)
        }
        for (sign, this, other) in [(1, after, before), (-1, before, after)] {
            // A switch keeps a dedicated backup's reservation, so only the lost route is walked.
            let kept = in_full(other).map(|route| route.map(Arc::as_ptr));
            for route in in_full(this).into_iter().flatten() {
                if !kept.contains(&Some(Arc::as_ptr(route))) {
                    self.book_route(route, sign);
                }
            }
            if let Some(Placement { routes: Some(routes), moving_to, .. }) = this {
                self.book_standby(routes, sign);
                self.book_activations(routes, sign);
                if let Some(next) = moving_to {
                    self.book_move(routes, next, sign);
                }
            }
        }
    }

    /// Make-before-break: reserves what `next` needs beyond the reserved `current`, whether or not it fits.
    /// What both hold in full, such as a host that stays, is held once.
    pub fn reserve_move(&mut self, current: &Routes, next: &Routes) {
        self.book_move(current, next, 1);
    }

    /// Undoes `reserve_move`.
    pub fn release_move(&mut self, current: &Routes, next: &Routes) {
        self.book_move(current, next, -1);
    }

    fn book(&mut self, routes: &Routes, sign: i64) {
        for route in claim::held_in_full(routes).into_iter().flatten() {
            self.book_route(route, sign);
        }
        self.book_standby(routes, sign);
        self.book_activations(routes, sign);
    }

    fn book_activations(&mut self, routes: &Routes, sign: i64) {
        for host in routes.iter().filter(|route| route.activates_hosts).flat_map(|route| route.hosts()) {
            self.activations[host.index()] += sign as i32;
        }
    }

    fn book_route(&mut self, route: &Route, sign: i64) {
        self.within_vms(route.vms(), sign, |ledger| {
            for_each_hold(route, |resource, amount| ledger.charge(resource, sign * amount));
        });
    }

    fn book_move(&mut self, current: &Routes, next: &Routes, sign: i64) {
        self.within_vms(next.vms(), sign, |ledger| {
            for (resource, amount) in claim::excess(next, current) {
                ledger.charge(resource, sign * amount);
            }
        });
        if next != current {
            self.book_standby(next, sign);
        }
    }

    fn book_standby(&mut self, routes: &Routes, sign: i64) {
        if let Some(Backup { route, shared_for: Some(failures) }) = &routes.backup {
            for_each_hold(route, |resource, amount| {
                let spare = self.account(resource).spare;
                self.account_mut(resource).spare = self.standby.add(resource, failures, sign * amount, spare);
            });
        }
    }

    /// Runs `book` while `vms` are running: they are joined before a reservation, and left after a release.
    fn within_vms<'a>(
        &mut self,
        vms: impl Iterator<Item = &'a Arc<Vm>>,
        sign: i64,
        book: impl FnOnce(&mut Self),
    ) {
        if sign > 0 {
            vms.for_each(|vm| self.join(vm));
            book(self);
        } else {
            book(self);
            vms.for_each(|vm| self.leave(vm));
        }
    }

    fn join(&mut self, vm: &Arc<Vm>) {
        if let Some(running) = self.vms.get_mut(&vm.id) {
            debug_assert_eq!(running.vm, *vm, "one id for two VMs");
            running.sites += 1;
            return;
        }
        let flavor = &vm.flavor;
        let limits = [flavor.cpu.raw(), flavor.memory.raw(), flavor.storage.raw(), flavor.network.raw()];
        let accounts = limits.map(|limit| Account { limit, ..Account::default() });
        self.vms.insert(vm.id, RunningVm { vm: vm.clone(), sites: 1, accounts });
        self.vms_by_node.insert((vm.node, vm.id));
        self.skip_vm_ids_below(VmId(vm.id.0.saturating_add(1)));
        for_each_vm_hold(vm, |resource, amount| self.charge(resource, amount));
    }

    fn leave(&mut self, vm: &Vm) {
        let running = self.vms.get_mut(&vm.id).expect("a released site's VM is running");
        running.sites -= 1;
        if running.sites == 0 {
            self.vms.remove(&vm.id);
            self.vms_by_node.remove(&(vm.node, vm.id));
            for_each_vm_hold(vm, |resource, amount| self.charge(resource, -amount));
        }
    }

    /// Wraps, so that even a reservation of absurd size is undone exactly by its release.
    #[inline]
    fn charge(&mut self, resource: Resource, amount: i64) {
        let account = self.account_mut(resource);
        account.used = account.used.wrapping_add(amount);
    }

    #[inline]
    fn account_mut(&mut self, resource: Resource) -> &mut Account {
        match resource {
            Resource::Link(id) => &mut self.links[id.index()],
            Resource::Host(id, dimension) => &mut self.hosts[id.index()][dimension as usize],
            Resource::Vm(id, dimension) => {
                &mut self.vms.get_mut(&id).expect("a VM is joined before it is charged").accounts
                    [dimension as usize]
            }
            Resource::VmBudget => &mut self.vm_budget,
        }
    }
}
