//! Switch: backups become primaries. It finds the demands hit through an index, and never searches.

use std::cmp::Reverse;
use std::sync::Arc;

use super::shed::Victims;
use super::{Slot, State, Wake};
use crate::ledger::{Resource, for_each_hold};
use crate::model::{Backup, Element, Obstacle, Placement, Reason, ReasonCode, Route, Routes, Topology};

/// The routes of a placement that survive some trouble.
pub(super) struct Survivors {
    pub primary: Option<Arc<Route>>,
    pub backup: Option<Backup>,
}

/// A demand whose primary is gone, and whose shared backup has yet to find its room.
pub(super) type Standby = (Slot, Arc<Route>);

impl State {
    pub(super) fn fail(&mut self, elements: &[Element]) {
        let before = self.mark(elements, true);
        let topology = self.topology.clone();
        let fell = |&element: &Element| before.is_up(element) && !topology.is_up(element);
        let fallen: Vec<Element> = self.touched.iter().copied().filter(fell).collect();
        if fallen.is_empty() {
            return;
        }
        let causes = fallen.iter().filter_map(|&element| Obstacle::closed(&topology, element)).take(16);
        let reason = awaiting_repair("it has just lost a route", causes);
        // Every route was up before, so the usual failure, of one link, needs no look at the topology.
        let is_up = |route: &Route| match fallen[..] {
            [Element::Link(cut)] => route.links().all(|link| link != cut),
            _ => route.is_up(&topology),
        };
        let mut standbys = Vec::new();
        let suspects = self.demands_near(&fallen, &before);
        self.warm(&suspects);
        for slot in suspects {
            let Some(placement) = self.table.get(slot) else { continue };
            let Some(Routes { primary, backup }) = &placement.routes else { continue };
            let (primary_is_up, backup_is_up) = (is_up(primary), backup.as_ref().map(|b| is_up(&b.route)));
            if !primary_is_up || backup_is_up == Some(false) {
                let backup = backup.as_ref().filter(|_| backup_is_up == Some(true)).cloned();
                let survivors = Survivors { primary: primary_is_up.then(|| primary.clone()), backup };
                standbys.extend(self.fall_back(slot, survivors, &reason));
            } else if placement.moving_to.as_ref().is_some_and(|next| next.iter().any(|route| !is_up(route)))
            {
                self.abandon_move(slot);
            }
        }
        for &element in &fallen {
            if let Element::Link(link) = element {
                self.flaps.went_down(link);
                // A shared backup that is about to start crosses no dead link either.
                self.table.vacate_link(link);
            }
        }
        let overbooked = self.start_shared(standbys, &reason, true);
        self.shed(overbooked, Victims::SharedBackups);
    }

    pub(super) fn recover(&mut self, elements: &[Element]) {
        let before = self.mark(elements, false);
        for &element in &self.touched {
            if !before.is_up(element) && self.topology.is_up(element) {
                self.waiting.wake(Wake::Anything);
                if let Element::Link(link) = element {
                    self.flaps.came_up(link);
                }
            }
        }
    }

    /// On a large network a switch is mostly cache misses, each waiting for the one before. Reading one level
    /// of every placement at a time lets the processor fetch many at once.
    fn warm(&self, slots: &[Slot]) {
        let placements: Vec<&Placement> =
            slots.iter().filter_map(|&slot| self.table.get(slot)).map(Arc::as_ref).collect();
        let routes: Vec<&Route> =
            placements.iter().flat_map(|placement| placement.running()).map(Arc::as_ref).collect();
        let priorities: Vec<i32> = placements.iter().map(|placement| placement.demand.priority).collect();
        let paths: Vec<_> =
            routes.iter().map(|route| (route.path().hops(), route.sites[0].cpu, route.delay)).collect();
        let ends = paths
            .iter()
            .map(|(hops, ..)| hops.first().zip(hops.last()).map_or(0, |(a, b)| a.to.index() ^ b.to.index()));
        std::hint::black_box((ends.sum::<usize>(), &priorities, &paths));
    }

    /// Returns the topology as it was.
    fn mark(&mut self, elements: &[Element], down: bool) -> Arc<Topology> {
        let mut next = Topology::clone(&self.topology);
        elements.iter().for_each(|&element| next.set_down(element, down, &mut self.touched));
        self.touched.sort_unstable();
        self.touched.dedup();
        let next = if self.touched.is_empty() { self.topology.clone() } else { Arc::new(next) };
        std::mem::replace(&mut self.topology, next)
    }

    /// Every demand with a route on or through these elements, once each, and perhaps a few more.
    pub(super) fn demands_near(&self, elements: &[Element], topology: &Topology) -> Vec<Slot> {
        let mut slots = Vec::new();
        for &element in elements {
            match element {
                Element::Link(link) => slots.extend(self.table.near_link(link)),
                Element::Node(node) if topology.exists(element) => {
                    slots.extend(self.table.near_host(node));
                    slots
                        .extend(topology.edges(node).iter().flat_map(|edge| self.table.near_link(edge.link)));
                }
                Element::Node(_) | Element::Group(_) => {}
            }
        }
        self.table.distinct(slots)
    }

    /// Leaves a demand that has lost a route with the one that survives, if any.
    /// A shared backup holds no room of its own, so it is handed back for `start_shared`.
    pub(super) fn fall_back(
        &mut self,
        slot: Slot,
        survivors: Survivors,
        reason: &Arc<Reason>,
    ) -> Option<Standby> {
        let (left, standby) = match survivors {
            Survivors { primary: Some(primary), .. } => (Some(primary), None),
            Survivors { backup: Some(Backup { route, shared_for: None }), .. } => (Some(route), None),
            Survivors { backup, .. } => (None, backup.map(|backup| (slot, backup.route))),
        };
        self.leave_with(slot, left, reason);
        standby
    }

    /// Starts shared backups, highest priority first. After one failure all of them fit; after overlapping
    /// ones some may not. Returns the resources where other shared backups can now no longer be guaranteed,
    /// which there are only if they `may_use_spare`.
    pub(super) fn start_shared(
        &mut self,
        mut standbys: Vec<Standby>,
        reason: &Arc<Reason>,
        may_use_spare: bool,
    ) -> Vec<Resource> {
        let demand = |slot| self.table.get(slot).map(|placement| &placement.demand);
        standbys.sort_by_key(|&(slot, _)| {
            demand(slot).map(|demand| (Reverse(demand.priority), demand.kind(), &demand.id))
        });
        let mut overbooked = Vec::new();
        for (slot, route) in standbys {
            let (mut fits, mut tight) = (true, Vec::new());
            for_each_hold(&route, |resource, amount| {
                let account = self.ledger.account(resource);
                if amount > account.free() {
                    fits &= may_use_spare && amount <= account.limit - account.used;
                    tight.push(resource);
                }
            });
            if fits {
                self.leave_with(slot, Some(route), reason);
                overbooked.extend(tight);
            }
        }
        overbooked
    }

    /// Drops the reservation of a migration step.
    pub(super) fn abandon_move(&mut self, slot: Slot) {
        if self.table.get(slot).is_some_and(|placement| placement.moving_to.is_some()) {
            self.set_moving_to(slot, None);
        }
    }

    pub(super) fn leave_with(&mut self, slot: Slot, route: Option<Arc<Route>>, reason: &Arc<Reason>) {
        if let Some(Placement { demand, .. }) = self.table.get(slot).map(|placement| &**placement) {
            let (demand, routes, reason) = (demand.clone(), route.map(Routes::single), Some(reason.clone()));
            self.set(slot, Placement { demand, routes, reason, moving_to: None, has_run: true, revision: 0 });
        }
    }
}

pub(super) fn awaiting_repair(
    what_happened: &str,
    causes: impl IntoIterator<Item = Obstacle>,
) -> Arc<Reason> {
    Arc::new(Reason::new(ReasonCode::AwaitingRepair, format!("{what_happened}, and awaits repair"), causes))
}
