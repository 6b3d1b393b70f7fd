//! The only door to `good_lp`: linear and integer programs, minimised by whichever back end suits them.

use std::time::Duration;

use good_lp::solvers::SolutionStatus;
use good_lp::{
    Constraint, DualValues, Expression, ProblemVariables, ResolutionError, Solution as _, SolutionWithDual,
    SolverModel, WithTimeLimit,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Var(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Row(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sense {
    AtMost,
    Equal,
    AtLeast,
}

#[derive(Clone, Debug)]
struct Column {
    cost: f64,
    upper: f64,
    integer: bool,
}

#[derive(Clone, Debug)]
struct RowData {
    terms: Vec<(Var, f64)>,
    sense: Sense,
    bound: f64,
}

/// A minimisation over non-negative variables. It can be built by rows, by columns, or both.
#[derive(Clone, Debug, Default)]
pub struct Program {
    columns: Vec<Column>,
    rows: Vec<RowData>,
}

#[derive(Clone, Debug)]
pub struct Solution {
    values: Vec<f64>,
    duals: Vec<f64>,
    pub objective: f64,
    /// False if the time limit stopped the search.
    pub proven: bool,
}

impl Solution {
    pub fn value(&self, var: Var) -> f64 {
        self.values[var.0]
    }

    pub fn is_set(&self, var: Var) -> bool {
        self.value(var) > 0.5
    }

    /// How fast the objective changes with the row's bound. Only `solve_with_duals` gives these.
    pub fn dual(&self, row: Row) -> f64 {
        self.duals[row.0]
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsolved {
    #[error("the program is infeasible")]
    Infeasible,
    /// The time ran out with no solution, or the solver failed. Nothing is proved.
    #[error("the solver gave up: {0}")]
    GaveUp(String),
}

impl From<ResolutionError> for Unsolved {
    fn from(error: ResolutionError) -> Self {
        match error {
            ResolutionError::Infeasible => Self::Infeasible,
            other => Self::GaveUp(other.to_string()),
        }
    }
}

impl Program {
    pub fn binary(&mut self, cost: f64) -> Var {
        self.columns.push(Column { cost, upper: 1.0, integer: true });
        Var(self.columns.len() - 1)
    }

    /// A real number from 0 to `upper`, which may be infinite.
    pub fn real(&mut self, cost: f64, upper: f64) -> Var {
        self.columns.push(Column { cost, upper, integer: false });
        Var(self.columns.len() - 1)
    }

    pub fn set_cost(&mut self, var: Var, cost: f64) {
        self.columns[var.0].cost = cost;
    }

    pub fn row(&mut self, terms: impl IntoIterator<Item = (Var, f64)>, sense: Sense, bound: f64) -> Row {
        self.rows.push(RowData { terms: terms.into_iter().collect(), sense, bound });
        Row(self.rows.len() - 1)
    }

    /// Adds one more term to a row.
    pub fn add(&mut self, row: Row, var: Var, coefficient: f64) {
        self.rows[row.0].terms.push((var, coefficient));
    }

    /// Solves with integers honoured: by HiGHS under the `highs` feature, and otherwise by microlp.
    /// `start` gives a feasible solution to begin from; the variables that it leaves out are zero.
    pub fn solve(
        &self,
        time_limit: Option<Duration>,
        start: Option<&[(Var, f64)]>,
    ) -> Result<Solution, Unsolved> {
        let start = start.map(|given| {
            let mut values = vec![0.0; self.columns.len()];
            given.iter().for_each(|&(var, value)| values[var.0] = value);
            values
        });
        if let Some(trivial) = self.trivial() {
            return trivial;
        }
        let (problem, vars) = self.columns(true, start.as_deref());
        #[cfg(feature = "highs")]
        let mut model = problem.using(good_lp::highs).set_threads(1).set_option("mip_rel_gap", 0.0);
        #[cfg(not(feature = "highs"))]
        let mut model = problem.using(good_lp::microlp);
        if let Some(limit) = time_limit {
            model = model.with_time_limit(limit.as_secs_f64());
        }
        for row in self.rows.iter().filter(|row| !row.terms.is_empty()) {
            model.add_constraint(row.constraint(&vars));
        }
        let solved = model.solve()?;
        let solution = self.solution(&solved, &vars, matches!(solved.status(), SolutionStatus::Optimal));
        // Stopped at its limit, a back end may hand over a point that is not a solution.
        if self.is_satisfied_by(&solution.values) {
            Ok(solution)
        } else {
            Err(Unsolved::GaveUp("its answer breaks a constraint".into()))
        }
    }

    /// Solves the linear relaxation by clarabel's interior-point method, with duals.
    /// Where several solutions are optimal, the answer lies between them rather than at a vertex.
    pub fn solve_with_duals(&self, time_limit: Option<Duration>) -> Result<Solution, Unsolved> {
        use clarabel::solver::SolverStatus::{AlmostSolved, Solved};

        if let Some(trivial) = self.trivial() {
            return trivial;
        }
        let (problem, vars) = self.columns(false, None);
        let mut model = problem.using(good_lp::clarabel);
        if let Some(limit) = time_limit {
            model.settings().time_limit(limit.as_secs_f64());
        }
        let rows: Vec<_> = self
            .rows
            .iter()
            .map(|row| (!row.terms.is_empty()).then(|| model.add_constraint(row.constraint(&vars))))
            .collect();
        let mut solved = model.solve()?;
        // good_lp reports clarabel's "unbounded" as optimal.
        let status = solved.inner().status;
        if !matches!(status, Solved | AlmostSolved) {
            return Err(Unsolved::GaveUp("the program is unbounded".into()));
        }
        let mut solution = self.solution(&solved, &vars, status == Solved);
        let duals = solved.compute_dual();
        solution.duals = rows.into_iter().map(|row| row.map_or(0.0, |row| duals.dual(row))).collect();
        Ok(solution)
    }

    /// The answer where the back ends cannot be asked: an empty row that fails, or no variables at all.
    fn trivial(&self) -> Option<Result<Solution, Unsolved>> {
        if self.rows.iter().any(|row| row.terms.is_empty() && !row.is_satisfied_by(&[])) {
            return Some(Err(Unsolved::Infeasible));
        }
        let empty = || Solution {
            values: Vec::new(),
            duals: vec![0.0; self.rows.len()],
            objective: 0.0,
            proven: true,
        };
        self.columns.is_empty().then(|| Ok(empty()))
    }

    fn columns(
        &self,
        integers: bool,
        start: Option<&[f64]>,
    ) -> (good_lp::variable::UnsolvedProblem, Vec<good_lp::Variable>) {
        let mut variables = ProblemVariables::new();
        let mut objective = Expression::with_capacity(self.columns.len());
        let mut vars = Vec::with_capacity(self.columns.len());
        for (index, column) in self.columns.iter().enumerate() {
            let mut definition = good_lp::variable().min(0.0).max(column.upper);
            if integers && column.integer {
                definition = definition.integer();
            }
            if let Some(values) = start {
                definition = definition.initial(values[index]);
            }
            vars.push(variables.add(definition));
            objective.add_mul(column.cost, vars[index]);
        }
        (variables.minimise(objective), vars)
    }

    fn solution(
        &self,
        solved: &impl good_lp::Solution,
        vars: &[good_lp::Variable],
        proven: bool,
    ) -> Solution {
        let values: Vec<f64> = vars.iter().map(|&var| solved.value(var)).collect();
        let objective = values.iter().zip(&self.columns).map(|(value, column)| value * column.cost).sum();
        Solution { values, duals: Vec::new(), objective, proven }
    }

    fn is_satisfied_by(&self, values: &[f64]) -> bool {
        let whole =
            |(value, column): (&f64, &Column)| !column.integer || (value - value.round()).abs() < 1e-4;
        values.iter().zip(&self.columns).all(whole) && self.rows.iter().all(|row| row.is_satisfied_by(values))
    }
}

impl RowData {
    fn constraint(&self, vars: &[good_lp::Variable]) -> Constraint {
        let mut sum = Expression::with_capacity(self.terms.len());
        self.terms.iter().for_each(|&(var, coefficient)| sum.add_mul(coefficient, vars[var.0]));
        match self.sense {
            Sense::AtMost => sum.leq(self.bound),
            Sense::Equal => sum.eq(self.bound),
            Sense::AtLeast => sum.geq(self.bound),
        }
    }

    fn is_satisfied_by(&self, values: &[f64]) -> bool {
        let terms = self.terms.iter().map(|&(var, coefficient)| coefficient * values[var.0]);
        let slack = 1e-5 * (1.0 + self.bound.abs() + terms.clone().map(f64::abs).sum::<f64>());
        let excess = terms.sum::<f64>() - self.bound;
        match self.sense {
            Sense::AtMost => excess <= slack,
            Sense::Equal => excess.abs() <= slack,
            Sense::AtLeast => excess >= -slack,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Items worth 5, 4 and 3 that weigh 4, 3 and 2, with room for 5.
    fn knapsack() -> (Program, Row) {
        let mut program = Program::default();
        let items =
            [(-5.0, 4.0), (-4.0, 3.0), (-3.0, 2.0)].map(|(cost, weight)| (program.binary(cost), weight));
        let room = program.row(items, Sense::AtMost, 5.0);
        (program, room)
    }

    #[test]
    fn integers_are_honoured() {
        let solution = knapsack().0.solve(None, None).unwrap();
        assert!(solution.proven && (solution.objective + 7.0).abs() < 1e-9);
    }

    #[test]
    fn a_dual_is_the_slope_of_the_objective_in_the_bound() {
        let mut program = Program::default();
        let (x, y, z) =
            (program.real(2.0, f64::INFINITY), program.real(-3.0, f64::INFINITY), program.real(5.0, 9.0));
        let rows = [(x, Sense::AtLeast), (y, Sense::AtMost), (z, Sense::Equal)]
            .map(|(v, s)| program.row([(v, 1.0)], s, 4.0));
        let solution = program.solve_with_duals(None).unwrap();
        for (row, slope) in rows.into_iter().zip([2.0, -3.0, 5.0]) {
            assert!((solution.dual(row) - slope).abs() < 1e-6, "{} is not {slope}", solution.dual(row));
        }
    }

    #[test]
    fn infeasible_and_unbounded_programs_are_not_called_optimal() {
        let (mut program, _) = knapsack();
        program.row([], Sense::AtLeast, 1.0);
        assert_eq!(program.solve(None, None).unwrap_err(), Unsolved::Infeasible);

        let mut program = Program::default();
        program.real(-1.0, f64::INFINITY);
        assert!(matches!(program.solve_with_duals(None), Err(Unsolved::GaveUp(_))));
    }
}
