//! Takes routes off an overbooked resource, lowest priority first, and no more of them than it must.

use std::cmp::Reverse;
use std::sync::Arc;

use super::switch::{Survivors, awaiting_repair};
use super::{Slot, State};
use crate::ledger::{Resource, Shortage, draws_on};
use crate::model::{Placement, Reason};

/// Whose routes may be taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Victims {
    /// A switch has used up spare capacity.
    SharedBackups,
    /// A capacity has shrunk.
    Anyone,
    /// A demand of this priority is preempting.
    Below(i32),
}

/// The part of a placement that draws on a resource, in the order in which parts are given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Move,
    Backup,
    Primary,
}

struct Holder {
    slot: Slot,
    part: Part,
    placement: Arc<Placement>,
}

impl State {
    pub(super) fn shed(&mut self, mut resources: Vec<Resource>, victims: Victims) {
        resources.sort_unstable();
        resources.dedup();
        let (mut standbys, mut last_reason) = (Vec::new(), None);
        for resource in resources {
            let account = self.ledger.account(resource);
            if account.free() >= 0 {
                continue;
            }
            let shortage = Shortage { resource, needed: account.used + account.spare, free: account.limit };
            let what_happened = match victims {
                Victims::SharedBackups => "its shared backup can no longer be guaranteed",
                Victims::Anyone => "one of its routes no longer fits",
                Victims::Below(_) => "one of its routes was preempted",
            };
            let reason =
                last_reason.insert(awaiting_repair(what_happened, [shortage.obstacle(&self.topology)]));
            for Holder { slot, part, placement } in self.evict(resource, victims, reason) {
                if let (Part::Primary, Some(routes)) = (part, &placement.routes) {
                    standbys.extend(self.fall_back(
                        slot,
                        Survivors { primary: None, backup: routes.backup.clone() },
                        reason,
                    ));
                }
            }
        }
        if let Some(reason) = last_reason.filter(|_| !standbys.is_empty()) {
            let overbooked = self.start_shared(standbys, &reason, victims == Victims::Anyone);
            self.shed(overbooked, Victims::SharedBackups);
        }
    }

    /// Evicts holders in order until the resource fits, then puts back those whose going was not needed after all.
    fn evict(&mut self, resource: Resource, victims: Victims, reason: &Arc<Reason>) -> Vec<Holder> {
        let mut evicted = Vec::new();
        for mut holder in self.holders(resource, victims) {
            if self.ledger.free(resource) >= 0 {
                break;
            }
            // Its move may have been dropped since the list was made.
            holder.placement = self.table.get(holder.slot).cloned().unwrap_or(holder.placement);
            match (holder.part, &holder.placement.routes) {
                (Part::Backup, Some(routes)) => {
                    self.leave_with(holder.slot, Some(routes.primary.clone()), reason)
                }
                (Part::Primary, _) => self.leave_with(holder.slot, None, reason),
                _ => self.abandon_move(holder.slot),
            }
            evicted.push(holder);
        }
        let mut staying_out: Vec<Holder> = Vec::new();
        for holder in evicted.into_iter().rev() {
            if staying_out.iter().any(|out| holder.part == Part::Move && out.slot == holder.slot) {
                continue;
            }
            let without = self.table.get(holder.slot).cloned();
            self.swap(holder.slot, Some(holder.placement.clone()));
            if self.ledger.free(resource) < 0 {
                self.swap(holder.slot, without);
                staying_out.push(holder);
            }
        }
        staying_out
    }

    /// The parts of placements that draw on a resource and may be taken, the first to go first.
    fn holders(&self, resource: Resource, victims: Victims) -> Vec<Holder> {
        let slots: Vec<Slot> = match resource {
            Resource::Link(link) => self.table.near_link(link).to_vec(),
            Resource::Host(node, _) => self.table.near_host(node).to_vec(),
            Resource::Vm(id, _) => {
                self.ledger.vm(id).map_or(&[][..], |vm| self.table.near_host(vm.node)).to_vec()
            }
            Resource::VmBudget => {
                self.ledger.vms().flat_map(|vm| self.table.near_host(vm.node)).copied().collect()
            }
        };
        let slots = self.table.distinct(slots);
        let mut holders = Vec::new();
        for (slot, placement) in slots.into_iter().filter_map(|slot| Some((slot, self.table.get(slot)?))) {
            let Some(routes) = &placement.routes else { continue };
            let is_fair_game = match victims {
                Victims::SharedBackups => false,
                Victims::Anyone => true,
                Victims::Below(priority) => placement.demand.priority < priority,
            };
            let mut add = |part| holders.push(Holder { slot, part, placement: placement.clone() });
            let moving = placement
                .moving_to
                .iter()
                .flat_map(|next| next.iter())
                .any(|route| draws_on(route, resource));
            if moving && (is_fair_game || victims == Victims::SharedBackups) {
                add(Part::Move);
            }
            let backup = routes.backup.as_ref().filter(|backup| draws_on(&backup.route, resource));
            let backup_counts = backup.is_some_and(|backup| match &backup.shared_for {
                Some(failures) => {
                    self.ledger.shared_room(resource, failures) < 0
                        && (is_fair_game || victims == Victims::SharedBackups)
                }
                None => is_fair_game,
            });
            if backup_counts {
                add(Part::Backup);
            } else if is_fair_game && draws_on(&routes.primary, resource) {
                add(Part::Primary);
            }
        }
        holders.sort_by(|a, b| a.order().cmp(&b.order()));
        holders
    }
}

impl Holder {
    fn order(&self) -> impl Ord + '_ {
        let demand = &self.placement.demand;
        (self.part != Part::Move, demand.priority, self.part, Reverse((demand.kind(), &demand.id)))
    }
}
