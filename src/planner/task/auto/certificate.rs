//! A proof by prices: what the tasks must pay at the least is more than all the capacity is worth.

use super::instance::Instance;

/// It holds for the cap on delay that its costs were found under.
pub struct Certificate {
    /// For each task, no routes cost less.
    pub costs: Vec<f64>,
    /// Every link's and host's free capacity, at its price.
    pub worth: f64,
}

impl Certificate {
    /// Whether the rest must still pay too much, if the dearest `unplaced` of each class are left out.
    pub fn refutes(&self, instance: &Instance, unplaced: &[usize]) -> bool {
        let mut paying: Vec<usize> = instance.tasks().filter(|&task| self.costs[task] > 0.0).collect();
        paying.sort_unstable_by(|&a, &b| self.costs[b].total_cmp(&self.costs[a]));
        let mut excused = unplaced.to_vec();
        let pays = |&task: &usize| {
            let left = &mut excused[instance.class(task)];
            std::mem::replace(left, left.saturating_sub(1)) == 0
        };
        let bill: f64 = paying.into_iter().filter(pays).map(|task| self.costs[task]).sum();
        // The margin is far above the rounding of these sums.
        bill > self.worth * (1.0 + 1e-7) + 1e-12
    }

    /// The most of one class that can be left out with the proof still holding, given that it refutes `unplaced`.
    pub fn most_refuted(&self, instance: &Instance, unplaced: &[usize], class: usize) -> usize {
        let (mut trial, mut low, mut high) = (unplaced.to_vec(), unplaced[class], self.costs.len());
        while low < high {
            trial[class] = (low + high).div_ceil(2);
            if self.refutes(instance, &trial) { low = trial[class] } else { high = trial[class] - 1 }
        }
        low
    }
}
