//! The integer program, over candidate paths. It is solved for one criterion after another, and the worst delay
//! is found by bisection on a cap, which is far easier than the paper's "minimise D".

use std::collections::BTreeMap;
use std::sync::Arc;

use super::PATHS;
use super::candidates::{self, Candidates};
use super::capacities::Capacities;
use super::solver::SOLVERS;
use crate::lp::{Program, Sense, Unsolved, Var};
use crate::model::{Bounds, Delay, Element, Protection, Refusal, Route, Routes};
use crate::planner::notes::{refuse_any, unproven};
use crate::planner::search::{Ranks, Run, Standing};
use crate::planner::task::{Assignment, greedy, worst_delay};
use crate::planner::{Problem, Proposal};

/// A small batch gets more than K paths for each host, up to about this many routes in all.
const ROUTES_WHEN_SMALL: usize = 2000;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Seek {
    /// The most of one rank, whatever becomes of the lower.
    Admissions {
        rank: usize,
    },
    AnyPlan,
    TotalDelay,
}

struct Exact<'a> {
    problem: &'a Problem<'a>,
    ranks: Ranks,
    routes: Vec<Vec<Arc<Route>>>,
    best: Assignment,
    bounds: Bounds,
}

/// A task's variables.
struct Columns {
    admitted: Var,
    routes: Vec<Var>,
}

pub fn solve(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    let remedy = "has a shared backup, which exact does not model; use auto, or dedicated protection";
    refuse_any(problem, |demand| demand.protection == Protection::Shared, remedy)?;
    let k = PATHS.max(ROUTES_WHEN_SMALL / candidates::pairs(problem, "exact")?.max(1));
    let (ranks, start) = (Ranks::new(problem.demands), vec![None; problem.demands.len()]);
    let (best, _) = greedy::plan(&Problem { start: &start, ..*problem }, &ranks);
    let Candidates { mut routes, are_all } = Candidates::new(problem, k, &run.budget.part(0.5));
    for (known, held) in routes.iter_mut().zip(&best) {
        for route in held.iter().flat_map(Routes::iter) {
            if !known.contains(route) {
                known.insert(known.partition_point(|other| other.delay <= route.delay), route.clone());
            }
        }
    }
    let bounds = Bounds { over_candidates: !are_all, ..Bounds::default() };
    let mut exact = Exact { problem, ranks, routes, best, bounds };
    let proven =
        [run.phase(0.6, |run| exact.admit_most(run)), exact.lower_worst(run), exact.lower_total(run)];
    let criteria = ["the number admitted", "the worst delay", "the total delay"];
    let open = criteria.iter().zip(proven).find(|(_, is_proven)| !is_proven);
    let note = open.map(|(criterion, _)| unproven(criterion));
    Ok(Proposal {
        routes: exact.best,
        bounds: exact.bounds,
        notes: note.into_iter().collect(),
        ..Proposal::default()
    })
}

impl Exact<'_> {
    /// Says whether the result is proven, as do the next two.
    fn admit_most(&mut self, run: &mut Run) -> bool {
        let has_hope = |exact: &Self, task: usize| exact.routes[task].len() >= exact.legs(task);
        let mut is_proven = true;
        for rank in 0..self.ranks.count() {
            let mut members = (0..self.best.len()).filter(|&task| self.ranks.of(task) == rank);
            if members.any(|task| self.best[task].is_none() && has_hope(self, task)) {
                is_proven &= self.improve(Seek::Admissions { rank }, Delay::MAX, run) == Ok(true);
            }
        }
        let hopeful = (0..self.best.len()).filter(|&task| has_hope(self, task)).count();
        let admitted = self.best.iter().flatten().count();
        self.bounds.admitted = Some(if is_proven && self.ranks.count() == 1 { admitted } else { hopeful });
        is_proven
    }

    fn lower_worst(&mut self, run: &mut Run) -> bool {
        // With n admitted, the worst delay is at least the nth least of what the tasks could have alone.
        let alone = |task: usize| self.routes[task].get(self.legs(task) - 1).map(|route| route.delay);
        let mut floors: Vec<_> = (0..self.best.len()).filter_map(alone).collect();
        floors.sort_unstable();
        let admitted = self.best.iter().flatten().count();
        let floor = floors[..admitted].last().copied().unwrap_or_default();
        let mut caps: Vec<_> =
            self.routes.iter().flatten().map(|route| route.delay).filter(|&d| d > floor).collect();
        caps.push(floor);
        caps.sort_unstable();
        caps.dedup();
        // With priorities, a plan might admit as many and be faster by favouring a lower one.
        let is_general = self.ranks.count() == 1 || admitted == floors.len();
        let (mut low, mut proven) = (0, 0);
        loop {
            self.bounds.objective = Some(if is_general { caps[proven] } else { floor }.get());
            let worst = worst_delay(&self.best);
            let high = caps.partition_point(|&cap| cap < worst);
            run.report(Standing { admitted, objective: worst.get(), bounds: self.bounds });
            if low >= high || run.budget.is_spent() {
                return proven >= high;
            }
            let middle = (low + high) / 2;
            match run.phase(0.5, |run| self.improve(Seek::AnyPlan, caps[middle], run)) {
                Ok(_) => {}
                Err(Unsolved::Infeasible) => (low, proven) = (middle + 1, middle + 1),
                Err(Unsolved::GaveUp(_)) => low = middle + 1,
            }
        }
    }

    fn lower_total(&mut self, run: &mut Run) -> bool {
        self.improve(Seek::TotalDelay, worst_delay(&self.best), run) == Ok(true)
    }

    /// Solves one program and keeps its plan. Says whether that is optimal.
    fn improve(&mut self, seek: Seek, cap: Delay, run: &Run) -> Result<bool, Unsolved> {
        // A large program takes long even to build.
        if run.budget.is_spent() {
            return Err(Unsolved::GaveUp("there was no time left".into()));
        }
        let (program, columns) = self.program(seek, cap);
        let start = (seek != Seek::AnyPlan).then(|| self.start(&columns));
        let solution = SOLVERS.run(&run.budget, move |limit| program.solve(limit, start.as_deref()))?;
        let (mut ledger, mut plan) = (self.problem.ledger.clone(), Assignment::new());
        for ((columns, routes), demand) in columns.iter().zip(&self.routes).zip(self.problem.demands) {
            let mut chosen = columns
                .routes
                .iter()
                .zip(routes)
                .filter(|(var, _)| solution.is_set(**var))
                .map(|(_, r)| r.clone());
            let routes = chosen.next().map(|primary| match chosen.next() {
                Some(backup) => Routes::pair(self.problem.cx.topology, demand.protection, primary, backup),
                None => Routes::single(primary),
            });
            if routes.as_ref().is_some_and(|routes| !ledger.try_reserve(routes)) {
                return Err(Unsolved::GaveUp("its plan fits only to within rounding".into()));
            }
            plan.push(routes);
        }
        let shortfall = |plan: &Assignment| self.ranks.shortfall(|task| plan[task].is_some(), 0);
        if shortfall(&plan) <= shortfall(&self.best) {
            self.best = plan;
        }
        Ok(solution.proven)
    }

    /// A protected task picks two routes, and each link, risk group and host at most once.
    fn program(&self, seek: Seek, cap: Delay) -> (Program, Vec<Columns>) {
        let (mut program, mut capacities) = (Program::default(), Capacities::new(self.problem.ledger));
        let mut by_rank = vec![(Vec::new(), 0.0); self.ranks.count()];
        let mut columns = Vec::new();
        for (task, routes) in self.routes.iter().enumerate() {
            let rank = self.ranks.of(task);
            let admitted = program.binary(if seek == (Seek::Admissions { rank }) { -1.0 } else { 0.0 });
            by_rank[rank].0.push((admitted, 1.0));
            by_rank[rank].1 += f64::from(u8::from(self.best[task].is_some()));
            let legs = program.row([(admitted, -(self.legs(task) as f64))], Sense::Equal, 0.0);
            let (mut vars, mut users) = (Vec::new(), BTreeMap::<Element, Vec<_>>::new());
            for route in routes.iter().take_while(|route| route.delay <= cap) {
                let var = program.binary(if seek == Seek::TotalDelay { route.delay.get() } else { 0.0 });
                program.add(legs, var, 1.0);
                capacities.charge(&mut program, var, route);
                self.exclusive(task, route)
                    .for_each(|element| users.entry(element).or_default().push((var, 1.0)));
                vars.push(var);
            }
            for terms in users.into_values().filter(|terms| terms.len() > 1) {
                program.row(terms.into_iter().chain([(admitted, -1.0)]), Sense::AtMost, 0.0);
            }
            columns.push(Columns { admitted, routes: vars });
        }
        let (kept, sense) = match seek {
            Seek::Admissions { rank } => (rank + 1, Sense::AtLeast),
            _ => (by_rank.len(), Sense::Equal),
        };
        for (terms, admitted) in by_rank.into_iter().take(kept) {
            program.row(terms, sense, admitted);
        }
        (program, columns)
    }

    /// What a route of a task may not have in common with the task's other route.
    fn exclusive(&self, task: usize, route: &Route) -> impl Iterator<Item = Element> {
        let (demand, path) = (&self.problem.demands[task], route.path());
        let risks = if demand.is_protected() { path.risks(self.problem.cx.topology) } else { Vec::new() };
        risks
            .into_iter()
            .filter(|risk| demand.node_disjoint || !matches!(*risk, Element::Node(n) if n != path.end()))
    }

    /// The best plan, as values of the variables.
    fn start(&self, columns: &[Columns]) -> Vec<(Var, f64)> {
        let mut start = Vec::new();
        for ((columns, routes), held) in columns.iter().zip(&self.routes).zip(&self.best) {
            let Some(held) = held else { continue };
            let taken =
                columns.routes.iter().zip(routes).filter(|(_, route)| held.iter().any(|own| own == *route));
            start.extend(taken.map(|(&var, _)| var).chain([columns.admitted]).map(|var| (var, 1.0)));
        }
        start
    }

    fn legs(&self, task: usize) -> usize {
        1 + usize::from(self.problem.demands[task].is_protected())
    }
}
