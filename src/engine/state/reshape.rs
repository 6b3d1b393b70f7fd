//! Changes to the topology and the policy. Each is a failure for the routes that it no longer allows.

use std::cmp::Reverse;
use std::sync::Arc;

use super::shed::Victims;
use super::switch::{Standby, Survivors, awaiting_repair};
use super::{Slot, State, Wake};
use crate::engine::event::{Prepared, Reshape};
use crate::ledger::Resource;
use crate::model::{
    Backup, Demand, Element, Kind, Obstacle, Placement, Policy, Reason, Refusal, RefusalKind, Route, Routes,
    Topology,
};
use crate::planner::{Context, Served, planner_for};

impl State {
    pub(super) fn reshape(&mut self, reshape: &Reshape) -> Result<(), Refusal> {
        let (next, touched) = match reshape.prepared.as_deref() {
            Some(Prepared { base, next, touched }) if Arc::ptr_eq(base, &self.topology) => {
                (next.clone(), touched.clone())
            }
            _ => self.topology.apply(&reshape.changes)?,
        };
        if touched.is_empty() {
            return Ok(());
        }
        let before = std::mem::replace(&mut self.topology, Arc::new(next));
        self.ledger.set_limits(&self.topology, &self.policy, touched.iter().copied());
        touched.iter().for_each(|&element| self.note_change(&before, element));

        let queues = Kind::ALL
            .into_iter()
            .any(|k| !self.table.of_kind(k).is_empty() && planner_for(k).delay_depends_on_capacity());
        let mut altered = touched.clone();
        altered.retain(|&element| may_alter_routes(&before, &self.topology, element, queues));
        let suspects = self.demands_near(&altered, &before);
        let closed = altered.iter().filter(|&&element| !self.topology.is_up(element));
        let causes: Vec<_> =
            closed.filter_map(|&element| Obstacle::closed(&self.topology, element)).take(16).collect();
        self.recheck(suspects, touched.iter().copied().flat_map(Resource::of).collect(), causes);
        if altered.iter().any(|element| matches!(element, Element::Node(_))) {
            self.reconcile(&[]);
        }
        self.touched = touched;
        Ok(())
    }

    pub(super) fn set_policy(&mut self, policy: &Arc<Policy>) -> Result<(), Refusal> {
        if *policy == self.policy {
            return Ok(());
        }
        if let Some(vm) = self.ledger.vms().find(|vm| !policy.flavors.contains(&vm.flavor)) {
            let message = format!(
                "{} runs on the flavor {:?}; keep it as it is, and add new ones under other names",
                vm.id, vm.flavor.name
            );
            return Err(Refusal::new(RefusalKind::Precondition, "policy.flavors", message));
        }
        (self.policy, self.policy_changed) = (policy.clone(), true);
        self.ledger.set_all_limits(&self.topology, &self.policy);
        self.waiting.wake(Wake::Anything);
        let elements =
            self.topology.links().map(Element::Link).chain(self.topology.hosts().map(Element::Node));
        let resources = elements.flat_map(Resource::of).chain([Resource::VmBudget]).collect();
        self.recheck(self.table.all().collect(), resources, Vec::new());
        self.reconcile(&[]);
        Ok(())
    }

    fn note_change(&mut self, before: &Topology, element: Element) {
        let (was_up, is_up) = (before.exists(element) && before.is_up(element), self.topology.is_up(element));
        match element {
            Element::Link(link) if was_up && !is_up && self.topology.exists(element) => {
                self.flaps.went_down(link)
            }
            Element::Link(link) if is_up && !was_up => self.flaps.came_up(link),
            _ => {}
        }
        if is_up {
            self.waiting.wake(Wake::Anything);
        }
    }

    /// Measures the routes of `suspects` again, and then sheds whatever overbooks `resources`.
    fn recheck(&mut self, suspects: Vec<Slot>, mut resources: Vec<Resource>, causes: Vec<Obstacle>) {
        let mut overbooked = Vec::new();
        if !suspects.is_empty() {
            let reason = awaiting_repair("a change to the network cost it a route", causes);
            let standbys = suspects
                .into_iter()
                .filter_map(|slot| self.recheck_one(slot, &reason, &mut overbooked))
                .collect();
            overbooked.extend(self.start_shared(standbys, &reason, true));
        }
        // First the shortfalls that only shared backups should pay for.
        overbooked.retain(|resource| !resources.contains(resource));
        self.shed(overbooked, Victims::SharedBackups);
        resources.retain(|&resource| self.ledger.free(resource) < 0);
        self.shed(resources, Victims::Anyone);
    }

    fn recheck_one(
        &mut self,
        slot: Slot,
        reason: &Arc<Reason>,
        overbooked: &mut Vec<Resource>,
    ) -> Option<Standby> {
        let placement = self.table.get(slot)?.clone();
        let (demand, routes) = (&placement.demand, placement.routes.as_ref()?);
        let Some(now) = self.remeasure_all(demand, routes) else {
            let primary = self.remeasure(demand, &routes.primary);
            let backup = routes
                .backup
                .as_ref()
                .and_then(|b| Some(Backup { route: self.remeasure(demand, &b.route)?, ..b.clone() }));
            return self.fall_back(slot, Survivors { primary, backup }, reason);
        };
        let moving_to =
            placement.moving_to.as_ref().and_then(|next| self.remeasure_all(demand, next)).map(Box::new);
        if now != *routes || moving_to != placement.moving_to {
            self.set(
                slot,
                Placement {
                    routes: Some(now.clone()),
                    moving_to: moving_to.clone(),
                    ..Placement::clone(&placement)
                },
            );
            // With other risk groups, a shared backup is started by other failures.
            overbooked.extend(
                moving_to
                    .as_deref()
                    .into_iter()
                    .chain([&now])
                    .flat_map(|routes| self.ledger.overbooked_by(routes)),
            );
        }
        None
    }

    /// Routes as they now measure, if both are still allowed and still disjoint. Drains and room are left aside.
    pub(super) fn remeasure_all(&self, demand: &Demand, routes: &Routes) -> Option<Routes> {
        let primary = self.remeasure(demand, &routes.primary)?;
        let Some(backup) = &routes.backup else { return Some(Routes::single(primary)) };
        let backup = self.remeasure(demand, &backup.route)?;
        let conflict = primary.path().conflict(backup.path(), &self.topology, demand.node_disjoint);
        conflict.is_none().then(|| Routes::pair(&self.topology, demand.protection, primary, backup))
    }

    fn remeasure(&self, demand: &Demand, route: &Arc<Route>) -> Option<Arc<Route>> {
        let topology = &*self.topology;
        let is_sound = route.is_up(topology)
            && route.flows.iter().all(|flow| flow.path.is_connected(topology))
            && route.hosts().all(|host| topology.compute(host).is_some());
        let cx = Context::new(topology, &self.policy);
        let delay = is_sound.then(|| planner_for(demand.kind()).remeasure(&cx, demand, route))??;
        // A kind that works in floats may round the same delay to a neighbouring step.
        let is_the_same = (delay - route.delay).raw().abs() <= 8;
        (is_the_same || delay <= demand.deadline()).then(|| {
            if is_the_same { route.clone() } else { Arc::new(Route { delay, ..Route::clone(route) }) }
        })
    }

    /// The running demands of a coupled kind, highest priority first, and `newcomers` after all the others.
    pub(super) fn peers(&self, kind: Kind, newcomers: &[Slot]) -> (Vec<Slot>, Vec<Served>) {
        if !planner_for(kind).is_coupled() {
            return Default::default();
        }
        let slots = self.table.of_kind(kind).iter();
        let mut peers: Vec<_> =
            slots.filter_map(|&slot| Some((slot, Served::of(self.table.get(slot)?)?))).collect();
        peers.sort_by_cached_key(|(slot, Served { demand, .. })| {
            (newcomers.contains(slot), Reverse(demand.priority), demand.id.clone())
        });
        peers.into_iter().unzip()
    }

    /// Lets each coupled kind mend what its demands do to each other.
    pub(super) fn reconcile(&mut self, newcomers: &[Slot]) {
        for kind in Kind::ALL {
            let (slots, peers) = self.peers(kind, newcomers);
            if peers.is_empty() {
                continue;
            }
            for (index, routes) in
                planner_for(kind).reconcile(&Context::new(&self.topology, &self.policy), &peers)
            {
                match routes {
                    Some(routes) => self.retune(slots[index], routes),
                    None => self.leave_with(
                        slots[index],
                        None,
                        &awaiting_repair("it can no longer run beside the others", []),
                    ),
                }
            }
        }
    }

    /// Gives a running demand other settings on the same hosts and paths.
    pub(super) fn retune(&mut self, slot: Slot, routes: Routes) {
        if let Some(placement) =
            self.table.get(slot).filter(|placement| placement.routes.as_ref() != Some(&routes))
        {
            self.set(
                slot,
                Placement { routes: Some(routes), moving_to: None, ..Placement::clone(placement) },
            );
        }
    }
}

/// Whether a change to an element could break or slow a route over it. Labels, costs and drains cannot,
/// and a capacity can only through `queues`: what it overbooks is shed separately.
fn may_alter_routes(before: &Topology, after: &Topology, element: Element, queues: bool) -> bool {
    if !before.exists(element) || !before.is_up(element) {
        return false;
    }
    !after.is_up(element)
        || match element {
            Element::Link(id) => {
                let (old, new) = (before.link(id), after.link(id));
                (&old.a, &old.b, old.delay, &old.risk_groups) != (&new.a, &new.b, new.delay, &new.risk_groups)
                    || (queues && old.capacity != new.capacity)
            }
            Element::Node(id) => {
                let (old, new) = (before.node(id), after.node(id));
                (old.stub, &old.compute, old.radio, &old.risk_groups)
                    != (new.stub, &new.compute, new.radio, &new.risk_groups)
            }
            Element::Group(_) => false,
        }
}
