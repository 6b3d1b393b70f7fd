//! How long a step takes: the bound on a pre-copy live migration that Bhamare et al. use.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::Network;
use crate::model::{Delay, Gigabytes, Move, NodeId, Site, Step};
use crate::routing::shortest;

/// Preparation, and the final stop and copy.
pub const OVERHEAD: Duration = Duration::from_millis(500);
const PAGE_GB: f64 = 4096e-9;
/// A copy is given what is free on its path, within these rates.
const SLOWEST_MBPS: f64 = 100.0;
const FASTEST_MBPS: f64 = 10_000.0;

/// Pages that are written to meanwhile are sent again, so at worst the memory is sent five times, less one page.
pub fn copy_seconds(memory_gb: f64, rate_mbps: f64) -> f64 {
    (5.0 * memory_gb - PAGE_GB).max(0.0) * 8000.0 / rate_mbps
}

pub struct Estimator<'a> {
    network: Network<'a>,
    rates: FxHashMap<(NodeId, NodeId), f64>,
}

impl<'a> Estimator<'a> {
    pub fn new(network: Network<'a>) -> Self {
        Self { network, rates: FxHashMap::default() }
    }

    pub fn estimate(&mut self, step: &Step) -> Duration {
        if !step.moves.iter().any(Move::relocates) {
            return Duration::ZERO;
        }
        let (mut seconds, mut has_copied_vm) = (0.0, false);
        for (old, new) in step.moves.iter().flat_map(copies) {
            let memory = match old.vm.as_ref().filter(|vm| Some(vm.id) == step.whole_vm) {
                Some(_) if std::mem::replace(&mut has_copied_vm, true) => Gigabytes::ZERO,
                Some(vm) => vm.flavor.memory,
                None => old.memory,
            };
            if memory > Gigabytes::ZERO {
                seconds += copy_seconds(memory.get(), self.rate_mbps(old.node, new.node));
            }
        }
        OVERHEAD + Duration::from_millis((seconds * 1e3).ceil() as u64)
    }

    fn rate_mbps(&mut self, from: NodeId, to: NodeId) -> f64 {
        let Network { topology, ledger, .. } = self.network;
        *self.rates.entry((from, to)).or_insert_with(|| {
            let Some(reach) = shortest(topology, from, to, Delay::MAX, |_| true) else { return SLOWEST_MBPS };
            let free = reach.path.links().map(|link| ledger.free_rate(link).get());
            free.fold(FASTEST_MBPS, f64::min).max(SLOWEST_MBPS)
        })
    }
}

/// Each site that a move sets up where the demand has none, with the running site that it is copied from.
fn copies(each: &Move) -> impl Iterator<Item = (&Site, &Site)> {
    each.from.iter().flat_map(|from| {
        let pairs = each.to.iter().flat_map(|route| from.primary.sites.iter().zip(&route.sites).enumerate());
        pairs.filter_map(|(index, (old, new))| {
            let mut held = from.iter().filter_map(|route| route.sites.get(index));
            (!held.any(|site| (site.node, &site.vm) == (new.node, &new.vm))).then_some((old, new))
        })
    })
}
