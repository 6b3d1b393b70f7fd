//! Takes out of a planner's target the moves that gain little or nothing.
//!
//! It begins from the whole target and sends demands home, those that lose least first. A demand whose
//! home has been taken sends the newcomers there home too, so that a needless swap is undone as one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::rehearsal::{Rehearsal, Target};
use crate::ledger::{Resource, draws_on, for_each_hold, for_each_vm_hold};
use crate::model::{Delay, Routes, VmId};
use crate::planner::planner_for;

/// The most demands that go home together.
const LONGEST_CASCADE: usize = 48;

/// What may be given up for fewer moves.
#[derive(Clone, Copy)]
pub enum Slack<'a> {
    /// The objective of `scope` may rise by `loss`, but not past `at_most`. The move budget overrides both.
    Objective { scope: &'a [usize], at_most: f64, loss: f64 },
    /// Every move but those of these demands.
    AllBut(&'a [usize]),
}

pub fn prune(rehearsal: &mut Rehearsal, target: Target, slack: Slack) -> Target {
    let Some((first, _)) = target.first() else { return target };
    // Demands of a coupled kind have been tuned to each other, and the ledger cannot tell which may go back.
    let is_coupled = planner_for(rehearsal.demand(*first).kind()).is_coupled();
    let (mark, mut pruner) = (rehearsal.mark(), Pruner::new(rehearsal, &target, slack));
    target.into_iter().for_each(|(index, to)| rehearsal.set(index, Some(to)));
    match slack {
        Slack::Objective { scope, at_most, loss } => {
            let margin = at_most - rehearsal.objective(scope);
            if margin < 0.0 {
                rehearsal.rewind(mark);
            } else if !is_coupled {
                pruner.anchor =
                    scope.iter().copied().max_by_key(|&index| worst_delay(rehearsal.routes(index)));
                pruner.allowance = loss.min(margin);
                pruner.trim(rehearsal, margin + loss);
            }
        }
        Slack::AllBut(_) => while !is_coupled && pruner.pass(rehearsal, f64::INFINITY) {},
    }
    rehearsal.rewind_to_target(mark)
}

struct Pruner {
    /// The routes of the demands that are away and may be sent home.
    homes: BTreeMap<usize, Routes>,
    /// Who is sent home together: each demand alone, and all that leave or enter one VM.
    groups: Vec<Vec<usize>>,
    /// The demands that the target brings to each resource.
    newcomers: FxHashMap<Resource, Vec<usize>>,
    /// The slowest demand. A loss is measured on those who go home and on this one, which stands in
    /// for all the rest: that is exact for an objective that sums, and for one that takes the worst.
    anchor: Option<usize>,
    /// How much more may be lost.
    allowance: f64,
}

impl Pruner {
    fn new(rehearsal: &Rehearsal, target: &Target, slack: Slack) -> Self {
        let (mut homes, mut newcomers) = (BTreeMap::new(), FxHashMap::<_, Vec<_>>::default());
        let mut by_vm: BTreeMap<(VmId, bool), BTreeSet<usize>> = BTreeMap::new();
        for (index, to) in target {
            let is_needed = matches!(slack, Slack::AllBut(needed) if needed.contains(index));
            let Some(home) = rehearsal.routes(*index).filter(|_| !is_needed) else { continue };
            let mut arrive = |resource, _| {
                if !home.iter().any(|route| draws_on(route, resource)) || to.vms().next().is_some() {
                    newcomers.entry(resource).or_default().push(*index);
                }
            };
            to.iter().for_each(|route| for_each_hold(route, &mut arrive));
            to.vms().for_each(|vm| for_each_vm_hold(vm, &mut arrive));
            for (routes, is_target) in [(home, false), (to, true)] {
                for vm in routes.vms() {
                    by_vm.entry((vm.id, is_target)).or_default().insert(*index);
                }
            }
            homes.insert(*index, home.clone());
        }
        let sharing = by_vm.into_values().filter(|group| group.len() > 1).map(Vec::from_iter);
        let groups = homes.keys().map(|&index| vec![index]).chain(sharing).collect();
        Self { homes, groups, newcomers, anchor: None, allowance: f64::INFINITY }
    }

    /// Raises the loss that is accepted for each move saved, until the allowance is spent and the move budget met.
    fn trim(&mut self, rehearsal: &mut Rehearsal, gain: f64) {
        let mut price = gain / (64.0 * self.homes.len().max(1) as f64);
        self.pass(rehearsal, price / 1024.0);
        while price <= self.allowance || (self.is_over_budget(rehearsal) && price <= 4.0 * gain) {
            rehearsal.is_cut_short |= price > self.allowance;
            self.pass(rehearsal, price);
            price *= 3.0;
        }
    }

    fn is_over_budget(&self, rehearsal: &Rehearsal) -> bool {
        rehearsal.move_count + self.homes.len() > rehearsal.max_moves
    }

    /// Returns whether anyone went home.
    fn pass(&mut self, rehearsal: &mut Rehearsal, price: f64) -> bool {
        let away = self.homes.len();
        for group in 0..self.groups.len() {
            self.groups[group].retain(|index| self.homes.contains_key(index));
            if self.groups[group].is_empty() {
                continue;
            }
            let mark = rehearsal.mark();
            let Some(mut party) = self.send_home(rehearsal, self.groups[group].clone()) else {
                rehearsal.rewind(mark);
                continue;
            };
            let saved = party.len();
            party.extend(self.anchor.filter(|anchor| !party.contains(anchor)));
            let at_home = rehearsal.objective(&party);
            rehearsal.rewind(mark);
            let loss = at_home - rehearsal.objective(&party);
            if loss <= price * saved as f64
                && (loss <= self.allowance.max(0.0) || self.is_over_budget(rehearsal))
            {
                party[..saved].iter().for_each(|index| rehearsal.set(*index, self.homes.remove(index)));
                self.allowance -= loss;
                self.anchor = party.into_iter().max_by_key(|&index| worst_delay(rehearsal.routes(index)));
            }
        }
        self.homes.len() < away
    }

    /// Returns all who had to go, if then everything fits.
    fn send_home(&self, rehearsal: &mut Rehearsal, mut party: Vec<usize>) -> Option<Vec<usize>> {
        party.iter().for_each(|index| rehearsal.set(*index, Some(self.homes[index].clone())));
        let mut checked = 0;
        while let Some(index) = party.get(checked) {
            let Some(resource) = rehearsal.ledger.overbooked_by(&self.homes[index]).first().copied() else {
                checked += 1;
                continue;
            };
            let newcomers = self.newcomers.get(&resource).filter(|_| party.len() < LONGEST_CASCADE)?;
            let away =
                newcomers.iter().filter(|&other| self.homes.contains_key(other) && !party.contains(other));
            // Those who share a VM free its room only together, so they are taken one after another.
            let vm = |other| rehearsal.routes(other).and_then(|routes| routes.vms().map(|vm| vm.id).max());
            let next =
                *away.min_by_key(|&&other| (Reverse(vm(other)), worst_delay(self.homes.get(&other))))?;
            rehearsal.set(next, Some(self.homes[&next].clone()));
            party.push(next);
        }
        Some(party)
    }
}

/// Of a demand's primary and backup.
pub fn worst_delay(routes: Option<&Routes>) -> Delay {
    routes.into_iter().flat_map(Routes::iter).map(|route| route.delay).max().unwrap_or_default()
}
