//! Better routes for demands that lack nothing: a lower objective, and lower delay.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::prune::worst_delay;
use super::rehearsal::Rehearsal;
use super::replan::{WINDOW, consolidate};
use crate::model::{Cause, Delay, Kind, Routes};
use crate::planner::Prior;

/// A demand is moved for its own delay only if that falls by this share.
const LEAST_SPEED_UP: f64 = 0.1;
/// On a large network, so many of the slowest demands are looked at every time.
const SLOWEST: usize = 64;
/// The share of the remaining budget that each round gets.
const ROUNDS: [f64; 4] = [0.6, 0.6, 0.6, 1.0];

pub fn improve(rehearsal: &mut Rehearsal) {
    let wants = |cause| rehearsal.terms.causes.contains(&cause);
    let (consolidates, lowers_delay) = (wants(Cause::Consolidation), wants(Cause::LowerDelay));
    rehearsal.cause = Cause::LowerDelay;
    let scopes = Kind::ALL.map(|kind| scope(rehearsal, kind));
    let mut is_leaner = false;
    // One move makes room for another, so it goes on until a round finds nothing, as a second plan would.
    for share in ROUNDS {
        let (steps, mut weight_left) = (rehearsal.steps.len(), scopes.iter().map(Vec::len).sum::<usize>());
        rehearsal.within(share, |rehearsal| {
            for scope in scopes.iter().filter(|scope| !scope.is_empty()) {
                rehearsal.within(scope.len() as f64 / weight_left as f64, |rehearsal| {
                    if consolidates && rehearsal.may_go_on() {
                        let (before, steps) = (Footprint::of(rehearsal, scope), rehearsal.steps.len());
                        consolidate(rehearsal, scope);
                        is_leaner |= rehearsal.steps.len() > steps
                            && !Footprint::of(rehearsal, scope).is_only_faster_than(&before);
                    }
                    while lowers_delay && lower_delays(rehearsal, scope) {}
                });
                weight_left -= scope.len();
            }
        });
        if rehearsal.steps.len() == steps {
            break;
        }
    }
    // Where the objective is a delay, what planning together gains is lower delay too.
    if is_leaner || !lowers_delay {
        rehearsal.cause = Cause::Consolidation;
    }
}

/// The running demands of a kind. On a large network: the slowest, those changed last, and one
/// window of demands that share hosts.
fn scope(rehearsal: &Rehearsal, kind: Kind) -> Vec<usize> {
    let mut all = rehearsal.of_kind(kind).to_vec();
    all.retain(|&index| rehearsal.routes(index).is_some());
    if all.len() <= WINDOW {
        return all;
    }
    all.sort_by_cached_key(|&index| rehearsal.routes(index).and_then(|routes| routes.primary.hosts().last()));
    let start = (rehearsal.terms.seed % all.len().div_ceil(WINDOW) as u64) as usize * WINDOW;
    let mut chosen: BTreeSet<usize> = all.iter().copied().cycle().skip(start).take(WINDOW).collect();
    all.sort_by_cached_key(|&index| Reverse(worst_delay(rehearsal.routes(index))));
    chosen.extend(&all[..SLOWEST]);
    all.sort_by_cached_key(|&index| Reverse(rehearsal.placements[index].revision));
    chosen.extend(&all[..WINDOW / 4]);
    chosen.into_iter().collect()
}

/// Moves each demand for which a much faster route is free, the slowest first. Returns whether any moved.
fn lower_delays(rehearsal: &mut Rehearsal, scope: &[usize]) -> bool {
    let mut order = scope.to_vec();
    order.retain(|&index| {
        rehearsal.is_whole(index) && rehearsal.is_movable(index) && !rehearsal.has_moved(index)
    });
    order.sort_by_cached_key(|&index| Reverse(worst_delay(rehearsal.routes(index))));
    let steps = rehearsal.steps.len();
    for index in order {
        if !rehearsal.may_go_on() {
            return false;
        }
        let Ok(target) = rehearsal.place(index, Prior::New) else { continue };
        let share = 1.0 - LEAST_SPEED_UP.max(rehearsal.terms.min_gain);
        if target.len() > 1
            || rehearsal
                .routes(index)
                .is_none_or(|from| weighted_delay(&target[0].1) >= weighted_delay(from).scaled(share))
        {
            continue;
        }
        // Were it allowed to raise the objective, consolidation would move it back.
        let mut affected = rehearsal.peers(rehearsal.demand(index).kind());
        if affected.is_empty() {
            affected.push(index);
        }
        let (mark, before) = (rehearsal.mark(), rehearsal.objective(&affected));
        if rehearsal.take_step(&target, None).is_ok()
            && rehearsal.objective(&affected) > before * (1.0 + 1e-9)
        {
            rehearsal.rewind(mark);
        }
    }
    rehearsal.steps.len() > steps
}

/// The delay of a demand's routes, in which the one in use counts twice.
fn weighted_delay(routes: &Routes) -> Delay {
    routes.iter().chain([&routes.primary]).map(|route| route.delay).sum()
}

struct Footprint {
    /// The VMs in use, and the hosts that are used without one.
    vms_and_hosts: usize,
    delay: Delay,
}

impl Footprint {
    fn of(rehearsal: &Rehearsal, scope: &[usize]) -> Self {
        let routes = || scope.iter().filter_map(|&index| rehearsal.routes(index));
        let sites = routes().flat_map(Routes::iter).flat_map(|route| &route.sites);
        let vms_and_hosts: BTreeSet<_> =
            sites.map(|site| (site.node, site.vm.as_ref().map(|vm| vm.id))).collect();
        Self { vms_and_hosts: vms_and_hosts.len(), delay: routes().map(weighted_delay).sum() }
    }

    fn is_only_faster_than(&self, before: &Self) -> bool {
        self.delay < before.delay && self.vms_and_hosts >= before.vms_and_hosts
    }
}
