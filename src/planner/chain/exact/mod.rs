//! The paper's integer program, solved in stages that follow the order of plans.

mod model;

use std::sync::Arc;

use super::draft::{self, Step, deadline};
use super::{Heuristic, Queues, objective, size, vm_cost};
use crate::lp::{Sense, Solution, Var};
use crate::model::{Bounds, Refusal, Routes, Vm};
use crate::planner::notes::unproven;
use crate::planner::search::{Ranks, Run, Shortfall};
use crate::planner::{Problem, Proposal};
use model::{Bin, BinKind, Choices, Model, Terms, Version};

pub fn solve(problem: &Problem, run: &mut Run) -> Result<Proposal, Refusal> {
    let budget = run.budget.clone();
    let (mut model, ranks) = (Model::new(problem, &budget)?, Ranks::new(problem.demands));
    let mut proposal = Heuristic::BNB_ASC.solve(problem, run);
    let (solution, is_proven) = model.optimise(&ranks, run);
    let found = solution.and_then(|solution| Some((model.read(&solution)?, solution.objective)));
    proposal.details.insert("variables".into(), model.vars.len() as f64);
    proposal.notes = vec!["exact prices each queue at the load that it had before these chains".into()];
    match &found {
        // Under priorities or degradation, the optimum is not the best of all the plans that admit as many.
        Some((routes, cost)) if is_proven && ranks.count() == 1 => {
            let is_plain = model.versions.iter().all(|version| !version.is_cut);
            let objective = is_plain.then(|| (cost + vm_cost(problem.ledger)) * (1.0 - 1e-9));
            proposal.bounds =
                Bounds { admitted: Some(routes.iter().flatten().count()), objective, over_candidates: true };
        }
        Some(_) if is_proven => {}
        _ => proposal.notes.push(unproven("the best plan")),
    }
    if let Some((routes, _)) = found
        && (is_proven || quality(problem, &ranks, &routes) < quality(problem, &ranks, &proposal.routes))
    {
        proposal.routes = routes;
    }
    Ok(proposal)
}

fn quality(problem: &Problem, ranks: &Ranks, routes: &[Option<Routes>]) -> (Shortfall, f64) {
    let mut ledger = problem.ledger.clone();
    routes.iter().flatten().for_each(|routes| ledger.reserve(routes));
    let served =
        problem.demands.iter().zip(routes).filter_map(|(demand, routes)| Some((demand, routes.as_ref()?)));
    let degraded =
        served.filter(|(demand, routes)| !size::is_whole(demand, size::held_by(&routes.primary))).count();
    (
        ranks.shortfall(|chain| routes[chain].is_some(), degraded),
        objective(&problem.cx, &ledger, routes.iter().flatten()),
    )
}

impl Model<'_> {
    /// Admits the most of each priority in turn, then cuts the fewest, then spends the least. Each result is held
    /// while the next is sought. Returns the last solution found, and whether every stage was proven.
    fn optimise(&mut self, ranks: &Ranks, run: &mut Run) -> (Option<Solution>, bool) {
        let count = |weight: f64, counts: &dyn Fn(&Version) -> bool| -> Terms {
            self.versions
                .iter()
                .filter(|version| counts(version))
                .map(|version| (version.chosen, weight))
                .collect()
        };
        let admitted = (0..ranks.count()).map(|rank| count(-1.0, &|version| ranks.of(version.chain) == rank));
        let stages: Vec<Terms> =
            admitted.chain([count(1.0, &|version| version.is_cut), self.costs.clone()]).collect();
        let (mut best, mut is_proven) = (None::<Solution>, true);
        for stage in stages.into_iter().filter(|stage| !stage.is_empty()) {
            self.vars.iter().for_each(|&var| self.program.set_cost(var, 0.0));
            stage.iter().for_each(|&(var, cost)| self.program.set_cost(var, cost));
            let start: Terms = self
                .vars
                .iter()
                .filter(|&&var| best.as_ref().is_some_and(|best| best.is_set(var)))
                .map(|&var| (var, 1.0))
                .collect();
            let solved =
                (!run.budget.is_spent()).then(|| self.program.solve(run.budget.time_left(), Some(&start)));
            let Some(Ok(solution)) = solved else { return (best, false) };
            is_proven &= solution.proven;
            self.program.row(stage, Sense::AtMost, solution.objective.round());
            best = Some(solution);
        }
        (best, is_proven)
    }

    /// `None` if the solver's tolerance let something past a limit.
    fn read(&self, solution: &Solution) -> Option<Vec<Option<Routes>>> {
        let mut ledger = self.problem.ledger.clone();
        let mut next_id = ledger.next_vm_id();
        let vm = |bin: &Bin| match &bin.kind {
            BinKind::Running(vm, _) => Some(vm.clone()),
            BinKind::New(flavors) => {
                let (id, flavor) = (next_id, picked(solution, flavors)?);
                next_id.0 += 1;
                Some(Arc::new(Vm { id, node: bin.host, flavor }))
            }
        };
        let vms: Vec<_> = self.bins.iter().map(vm).collect();
        let mut plan = vec![None; self.problem.demands.len()];
        for version in self.versions.iter().filter(|version| solution.is_set(version.chosen)) {
            let step = |Choices { size, paths, bins }: &Choices| {
                Some(Step {
                    path: picked(solution, paths)?,
                    vm: vms[picked(solution, bins)?].clone()?,
                    size: *size,
                })
            };
            let steps: Vec<_> = version.functions.iter().map(step).collect::<Option<_>>()?;
            let demand = &self.problem.demands[version.chain];
            let routes = draft::routes(Queues::at_worst(&self.problem.cx), demand, steps);
            (routes.primary.delay <= deadline(demand) && ledger.try_reserve(&routes)).then_some(())?;
            plan[version.chain] = Some(routes);
        }
        Some(plan)
    }
}

fn picked<T: Clone>(solution: &Solution, options: &[(Var, T)]) -> Option<T> {
    options.iter().find(|(var, _)| solution.is_set(*var)).map(|(_, option)| option.clone())
}
