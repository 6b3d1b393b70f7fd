//! What has been proved about the best plan, and how much of that may be published as a bound.

use super::instance::{Instance, Quality};
use crate::model::{Bounds, Delay, Protection};
use crate::planner::Aim;

/// Each proof is about the plans that do as well as the best one by all the earlier criteria.
#[derive(Clone)]
pub struct Proofs {
    /// By class, the least number left out.
    pub unplaced: Vec<usize>,
    pub worst: Delay,
    /// By class, how many would not fit even alone. That holds for every plan.
    hopeless: Vec<usize>,
    /// Tasks that start degraded or on drained elements have routes that the proofs do not cover.
    cover_the_start: bool,
    is_one_class: bool,
}

impl Proofs {
    pub fn new(instance: &Instance) -> Self {
        let is_whole = |task: usize| {
            (instance.protection(task) != Protection::None) == instance.demands[task].is_protected()
        };
        Self {
            unplaced: vec![0; instance.classes()],
            worst: Delay::ZERO,
            hopeless: vec![0; instance.classes()],
            cover_the_start: !instance.starts_on_drained && instance.tasks().all(is_whole),
            is_one_class: instance.tasks().all(|task| instance.class(task) == instance.class(0)),
        }
    }

    pub fn note_hopeless(&mut self, counts: &[usize]) {
        for (class, &count) in counts.iter().enumerate() {
            self.hopeless[class] = self.hopeless[class].max(count);
            self.unplaced[class] = self.unplaced[class].max(count);
        }
    }

    /// Drops the proofs that were made beside `old` and do not hold beside `new`, which admits fewer of some class.
    pub fn carry_over(&mut self, old: &Quality, new: &Quality) {
        if let Some(class) = old.unplaced.iter().zip(&new.unplaced).position(|(old, new)| new > old) {
            self.unplaced[class + 1..].copy_from_slice(&self.hopeless[class + 1..]);
            self.worst = Delay::ZERO;
        }
    }

    /// Adds `other`, which were made beside a plan of quality `theirs`.
    pub fn merge(&mut self, other: &Proofs, theirs: &Quality, ours: &Quality) {
        let mut other = other.clone();
        other.carry_over(theirs, ours);
        self.note_hopeless(&other.hopeless);
        self.unplaced.iter_mut().zip(other.unplaced).for_each(|(own, other)| *own = other.max(*own));
        self.worst = self.worst.max(other.worst);
    }

    /// A bound is about all plans, whatever their priorities. With several classes a plan could admit more by
    /// favouring a lower one, so the proofs count only once nothing is left out that could fit.
    pub fn bounds(&self, instance: &Instance, best: &Quality) -> Bounds {
        let are_general = self.is_one_class || best.unplaced == self.hopeless;
        let left_out: usize = if are_general { &self.unplaced } else { &self.hopeless }.iter().sum();
        let has_objective = are_general && self.cover_the_start && instance.aim == Aim::Objective;
        Bounds {
            admitted: Some(instance.tasks().len() - if self.cover_the_start { left_out } else { 0 }),
            objective: has_objective.then(|| self.worst.get()),
            over_candidates: false,
        }
    }
}
