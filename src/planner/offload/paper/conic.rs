//! Conic programs for clarabel, written as affine expressions that must lie in cones.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::planner::Budget;

/// A constant, and a coefficient for each of some variables.
pub type Affine = (f64, Vec<(usize, f64)>);

/// A minimisation of a linear cost.
#[derive(Default)]
pub struct Conic {
    costs: Vec<f64>,
    rows: Vec<Affine>,
    cones: Vec<SupportedConeT<f64>>,
}

impl Conic {
    pub fn variable(&mut self, cost: f64) -> usize {
        self.costs.push(cost);
        self.costs.len() - 1
    }

    pub fn non_negative(&mut self, value: Affine) {
        self.require(SupportedConeT::NonnegativeConeT(1), [value]);
    }

    /// A new variable that is at most the logarithm of `value`.
    pub fn below_log(&mut self, value: Affine) -> usize {
        let log = self.variable(0.0);
        self.require(SupportedConeT::ExponentialConeT(), [(0.0, vec![(log, 1.0)]), (1.0, vec![]), value]);
        log
    }

    /// Adds `cost / x` to the objective, and keeps `x` positive.
    pub fn pay_inverse(&mut self, x: usize, cost: f64) {
        let y = self.variable(cost);
        let rows = [(0.0, vec![(x, 1.0), (y, 1.0)]), (0.0, vec![(x, 1.0), (y, -1.0)]), (2.0, vec![])];
        self.require(SupportedConeT::SecondOrderConeT(3), rows);
    }

    /// `None` if it is infeasible, or the solver or the budget gave out.
    pub fn solve(self, budget: &mut Budget) -> Option<Vec<f64>> {
        let numbers = self
            .rows
            .iter()
            .flat_map(|(constant, terms)| terms.iter().map(|(_, value)| value).chain([constant]));
        if self.costs.is_empty()
            || !numbers.chain(&self.costs).all(|number| number.is_finite())
            || budget.is_spent()
        {
            return None;
        }
        let (mut rows, mut columns, mut values) = (Vec::new(), Vec::new(), Vec::new());
        for (row, (_, terms)) in self.rows.iter().enumerate() {
            for &(column, value) in terms.iter().filter(|(_, value)| *value != 0.0) {
                rows.push(row);
                columns.push(column);
                values.push(-value);
            }
        }
        let (size, work) = (self.costs.len(), 200 + 2 * values.len() as u64);
        let matrix = CscMatrix::new_from_triplets(self.rows.len(), size, rows, columns, values);
        let constants: Vec<f64> = self.rows.iter().map(|(constant, _)| *constant).collect();
        let time_limit = budget.time_left().map_or(f64::INFINITY, |left| left.as_secs_f64());
        let settings = DefaultSettings { verbose: false, time_limit, ..DefaultSettings::default() };
        let no_squares = CscMatrix::zeros((size, size));
        let mut solver =
            DefaultSolver::new(&no_squares, &self.costs, &matrix, &constants, &self.cones, settings).ok()?;
        solver.solve();
        budget.spend(work);
        matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved)
            .then_some(solver.solution.x)
    }

    fn require(&mut self, cone: SupportedConeT<f64>, rows: impl IntoIterator<Item = Affine>) {
        self.cones.push(cone);
        self.rows.extend(rows);
    }
}
