//! When a local search takes a step for the worse.

use rand::RngExt;

use super::{Budget, Random};

/// Simulated annealing's acceptance rule, cooling geometrically as the budget is spent.
#[derive(Clone, Debug)]
pub struct Annealer {
    hot: f64,
    cold: f64,
    temperature: f64,
}

impl Annealer {
    /// Temperatures are in units of the objective: a step that is worse by one is taken about a third of the time.
    pub fn new(hot: f64, cold: f64) -> Self {
        let hot = hot.max(f64::MIN_POSITIVE);
        Self { hot, cold: cold.clamp(f64::MIN_POSITIVE, hot), temperature: hot }
    }

    /// Reads the clock, so call it once in a while and not for every step.
    pub fn cool(&mut self, budget: &Budget) {
        self.temperature = self.hot * (self.cold / self.hot).powf(budget.fraction_spent());
    }

    #[inline]
    pub fn accepts(&self, worse_by: f64, random: &mut Random) -> bool {
        worse_by <= 0.0
            || (worse_by < 16.0 * self.temperature
                && random.random::<f64>() < (-worse_by / self.temperature).exp())
    }
}
