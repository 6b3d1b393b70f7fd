//! Bisection on one criterion. Each value is a goal, to be met by a repair or refuted by prices.

use rand::seq::IndexedRandom;

use super::{Effort, Search};
use crate::model::Delay;
use crate::planner::search::Run;
use crate::planner::task::auto::instance::Goal;
use crate::planner::task::auto::relax::{Finding, Limits, Relaxation};
use crate::planner::task::auto::repair::Repair;

/// What a round of level 1 may spend on one goal.
const QUICK_PATIENCE: usize = 300;
const PATIENCE: usize = 2000;
const SWEEPS: usize = 30;
/// The overload, in mean tasks, that a round of level 1 takes for none.
const TOLERANCE: f64 = 0.2;
/// How many failures are examined when a goal is missed.
const FAILURES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Criterion {
    Unplaced { class: usize },
    Worst,
}

/// What came of trying one value of a criterion.
enum Verdict {
    /// This value, which is no greater, seems or is within reach.
    Reached(i64),
    /// No plan has this value, which is no less.
    Refuted(i64),
    Missed,
}

impl Search<'_> {
    /// First what small changes to the plan can reach, then what fractions cannot, then the ground between.
    pub(super) fn improve(&mut self, criterion: Criterion, effort: Effort, run: &mut Run) {
        if !self.instance.may_overbook {
            return;
        }
        let scaled = |limit: usize| limit.saturating_mul(effort.level);
        let tolerance = TOLERANCE / (effort.level as f64).powi(2);
        run.phase(if effort.from_fractions { 0.25 } else { 1.0 }, |run| {
            self.bisect(criterion, run, |search, goal, run| {
                search.state.adopt(&search.best);
                search.repair(criterion, goal, scaled(QUICK_PATIENCE), run)
            });
        });
        if effort.proves {
            let limits = Limits { sweeps: scaled(SWEEPS), tolerance };
            run.phase(0.5, |run| {
                self.bisect(criterion, run, |search, goal, run| search.relax(criterion, goal, limits, run))
            });
        }
        if effort.from_fractions {
            let limits = Limits { sweeps: SWEEPS, tolerance };
            // No one goal may take all the time.
            self.bisect(criterion, run, |search, goal, run| {
                run.phase(0.5, |run| search.round_and_repair(criterion, goal, limits, scaled(PATIENCE), run))
            });
        }
    }

    /// Tries the proven bound, which is often within reach, and then halves the range up to the best plan.
    fn bisect(
        &mut self,
        criterion: Criterion,
        run: &mut Run,
        probe: impl Fn(&mut Self, &Goal, &mut Run) -> Verdict,
    ) {
        let mut high = self.value(criterion);
        let mut low = match criterion {
            Criterion::Unplaced { class } => self.proofs.unplaced[class] as i64,
            Criterion::Worst => self.proofs.worst.raw(),
        };
        let mut target = low;
        while low < high && !run.budget.is_spent() {
            match probe(self, &self.goal(criterion, target), run) {
                Verdict::Reached(value) => high = value,
                Verdict::Missed => low = target + 1,
                Verdict::Refuted(value) => {
                    low = value + 1;
                    match criterion {
                        Criterion::Unplaced { class } => self.proofs.unplaced[class] = low as usize,
                        Criterion::Worst => self.proofs.worst = Delay::from_raw(low),
                    }
                    self.report(run);
                }
            }
            // Few routes' delays lie in a narrow range, so the last step is to ask for any gain at all.
            target = if high - low <= high / 256 { high - 1 } else { low + (high - low - 1) / 2 };
        }
    }

    fn value(&self, criterion: Criterion) -> i64 {
        match criterion {
            Criterion::Unplaced { class } => self.quality.unplaced[class] as i64,
            Criterion::Worst => self.quality.worst.raw(),
        }
    }

    /// As good as the best plan by the earlier criteria, `target` by this one, and anything by the later.
    fn goal(&self, criterion: Criterion, target: i64) -> Goal {
        let mut unplaced = self.quality.unplaced.clone();
        let Criterion::Unplaced { class } = criterion else {
            return Goal { cap: Delay::from_raw(target), unplaced };
        };
        unplaced[class] = target as usize;
        unplaced[class + 1..].fill(self.best.len());
        Goal { cap: Delay::MAX, unplaced }
    }

    fn relax(&mut self, criterion: Criterion, goal: &Goal, limits: Limits, run: &mut Run) -> Verdict {
        let finding = self.relaxation.examine(&mut self.catalog, &self.best, goal, limits, run);
        self.verdict(finding, criterion, goal)
    }

    fn verdict(&self, finding: Finding, criterion: Criterion, goal: &Goal) -> Verdict {
        match (finding, criterion) {
            (Finding::Refuted(proof), Criterion::Unplaced { class }) => {
                Verdict::Refuted(proof.most_refuted(self.instance, &goal.unplaced, class) as i64)
            }
            (Finding::Refuted(_), Criterion::Worst) => Verdict::Refuted(goal.cap.raw()),
            (Finding::Unpromising, _) => Verdict::Missed,
            (Finding::Plausible, Criterion::Unplaced { class }) => {
                Verdict::Reached(goal.unplaced[class] as i64)
            }
            (Finding::Plausible, Criterion::Worst) => Verdict::Reached(self.relaxation.worst().raw()),
        }
    }

    /// Rounds the fractions to a plan, and repairs it.
    /// If that misses, it asks whether some link's failure would start more shared backups than can fit.
    fn round_and_repair(
        &mut self,
        criterion: Criterion,
        goal: &Goal,
        limits: Limits,
        patience: usize,
        run: &mut Run,
    ) -> Verdict {
        match self.relax(criterion, goal, limits, run) {
            Verdict::Reached(_) if run.budget.is_spent() => return Verdict::Missed,
            Verdict::Reached(_) => self.state.adopt(&self.relaxation.round(&self.best, &mut run.random)),
            verdict => return verdict,
        }
        if let reached @ Verdict::Reached(_) = self.repair(criterion, goal, patience, run) {
            return reached;
        }
        for &link in self.state.critical_links().sample(&mut run.random, FAILURES) {
            let finding = Relaxation::new(self.instance, Some(link)).examine(
                &mut self.catalog,
                &self.best,
                goal,
                limits,
                run,
            );
            if matches!(finding, Finding::Refuted(_)) {
                return self.verdict(finding, criterion, goal);
            }
        }
        Verdict::Missed
    }

    fn repair(&mut self, criterion: Criterion, goal: &Goal, patience: usize, run: &mut Run) -> Verdict {
        let repair = Repair::new(self.instance, goal, self.relaxation.scarcity(goal));
        if !repair.run(&mut self.state, &mut self.catalog, patience, run) {
            return Verdict::Missed;
        }
        if criterion != Criterion::Worst {
            self.fill(run);
        }
        self.offer(&self.state.assignment().clone(), run);
        Verdict::Reached(self.value(criterion))
    }

    /// Admits whatever fits as things stand, highest class first.
    fn fill(&mut self, run: &mut Run) {
        let mut waiting: Vec<_> =
            self.instance.tasks().filter(|&task| self.state.routes(task).is_none()).collect();
        waiting.retain(|&task| self.catalog.may_keep_to(task, Delay::MAX));
        waiting.sort_by_key(|&task| self.instance.class(task));
        for task in waiting {
            if !run.budget.spend(1) {
                return;
            }
            let routes = self.catalog.discover(task, self.state.ledger(), Delay::MAX, &mut run.budget);
            self.state.set(task, routes);
        }
    }
}
