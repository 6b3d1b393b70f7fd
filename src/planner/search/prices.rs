//! Lagrangian prices on relaxed constraints, such as the capacities of links and hosts.

/// Climbs towards the prices with the best lower bound, by Polyak's step along a deflected subgradient.
#[derive(Clone, Debug)]
pub struct Prices {
    current: Vec<f64>,
    direction: Vec<f64>,
    best: Vec<f64>,
    best_bound: f64,
    pace: f64,
    patience: usize,
    stalled: usize,
}

impl Prices {
    /// How much of the last direction carries into the next, which damps zigzagging.
    const MOMENTUM: f64 = 0.5;

    /// For "at most" rows, whose prices are never negative. The step halves after `patience` steps without gain.
    pub fn of_limits(start: Vec<f64>, patience: usize) -> Self {
        let (direction, best) = (vec![0.0; start.len()], start.clone());
        Self { current: start, direction, best, best_bound: f64::MIN, pace: 1.0, patience, stalled: 0 }
    }

    pub fn current(&self) -> &[f64] {
        &self.current
    }

    /// The prices that gave `best_bound`.
    pub fn best(&self) -> &[f64] {
        &self.best
    }

    pub fn best_bound(&self) -> f64 {
        self.best_bound
    }

    /// `bound` is the relaxation's value at the current prices, `excess` how far its solution is over each row,
    /// and `target` the value of the best plan known. Returns false once further steps would gain nothing.
    pub fn step(&mut self, bound: f64, excess: &[f64], target: f64) -> bool {
        self.stalled += 1;
        if bound > self.best_bound {
            if bound - self.best_bound > 1e-9 * bound.abs() {
                self.stalled = 0;
            }
            self.best_bound = bound;
            self.best.clone_from(&self.current);
        }
        if self.stalled >= self.patience {
            (self.pace, self.stalled) = (self.pace / 2.0, 0);
        }
        for ((direction, &excess), &price) in self.direction.iter_mut().zip(excess).zip(&self.current) {
            *direction = excess + Self::MOMENTUM * *direction;
            if price <= 0.0 && *direction < 0.0 {
                *direction = 0.0;
            }
        }
        let length: f64 = self.direction.iter().map(|d| d * d).sum();
        // With no row over or under, these prices are the best, and a step on momentum alone would grow without limit.
        let is_balanced = excess
            .iter()
            .zip(&self.current)
            .all(|(&excess, &price)| excess == 0.0 || (excess < 0.0 && price <= 0.0));
        if is_balanced || length == 0.0 || bound >= target || self.pace < 1e-5 {
            return false;
        }
        let size = self.pace * (target - bound) / length;
        for (price, direction) in self.current.iter_mut().zip(&self.direction) {
            *price = (*price + size * direction).max(0.0);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prices_climb_to_the_bound_of_the_linear_relaxation() {
        // Items worth 5, 4 and 3 weigh 4, 3 and 2, with room for 6: the relaxation is worth 8.25.
        let mut prices = Prices::of_limits(vec![0.0], 5);
        for _ in 0..500 {
            let price = prices.current()[0];
            let taken = [(5.0, 4.0), (4.0, 3.0), (3.0, 2.0)]
                .into_iter()
                .filter(|(worth, weight)| *worth > price * weight);
            let (worth, weight) = taken.fold((0.0, 0.0), |sum, item| (sum.0 + item.0, sum.1 + item.1));
            prices.step(-worth + price * (weight - 6.0), &[weight - 6.0], -8.0);
        }
        assert!((-8.251..=-8.25 + 1e-12).contains(&prices.best_bound()), "{}", prices.best_bound());
    }
}
