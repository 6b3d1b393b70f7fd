//! The load that shared backups would put on each resource, failure by failure.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Resource;
use crate::model::Element;

/// A clone shares each resource's table until one side writes to it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Standby(FxHashMap<Resource, Arc<FxHashMap<Element, i64>>>);

impl Standby {
    /// The most that any one of `failures` would start on a resource.
    pub fn worst_of(&self, resource: Resource, failures: &[Element]) -> i64 {
        let Some(loads) = self.0.get(&resource) else { return 0 };
        failures.iter().filter_map(|failure| loads.get(failure)).copied().max().unwrap_or(0)
    }

    /// Adds `amount`, which may be negative, under each of `failures`.
    /// Takes the resource's worst load before, and returns it after.
    pub fn add(&mut self, resource: Resource, failures: &[Element], amount: i64, mut worst: i64) -> i64 {
        let loads = Arc::make_mut(self.0.entry(resource).or_default());
        let mut lowered_the_worst = false;
        for &failure in failures {
            let load = loads.entry(failure).or_default();
            lowered_the_worst |= amount < 0 && *load == worst;
            *load += amount;
            worst = worst.max(*load);
            if *load == 0 {
                loads.remove(&failure);
            }
        }
        if lowered_the_worst {
            worst = loads.values().copied().max().unwrap_or(0);
        }
        if loads.is_empty() {
            self.0.remove(&resource);
        }
        worst
    }
}
