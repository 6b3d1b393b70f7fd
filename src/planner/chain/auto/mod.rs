//! Our own method: a greedy plan, improved by simulated annealing over trades between VMs and ruin-and-recreate.

mod first;
mod legs;
mod packing;
mod repack;
mod reroute;
mod ruin;
mod tariff;

use rand::RngExt;

use super::bound::Relaxation;
use super::{size, spec, vm_cost};
use crate::model::{Bounds, Routes};
use crate::planner::search::{Annealer, Run, Standing};
use crate::planner::{Aim, Problem, Proposal};
use packing::{Packing, Quality, Seat, Snapshot};
use reroute::Rerouter;

/// The work of one cooling, for each function. A longer budget is spent on several.
const COOLING_WORK: u64 = 1500;
/// The search ends after this many coolings in a row have found nothing better.
const FRUITLESS_COOLINGS: usize = 30;
/// A function leaves its start only for a gain of this share of what the mean function costs.
const TOLL: f64 = 0.02;
/// What is left of the toll when it is waived.
const WAIVED: f64 = 0.1;
/// `Tariff::gathering` when there is no toll.
const GATHERING: f64 = 0.035;
/// The first and last temperatures, as shares of what gathering charges for one empty VM.
const HOT: f64 = 0.035;
const COLD: f64 = 0.001;
/// Trades within hosts for each ruin and recreation.
const TRADES: usize = 16;

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    let mut ledger = problem.ledger.clone();
    problem.start.iter().flatten().for_each(|routes| ledger.reserve(routes));
    let first_new_id = ledger.next_vm_id();
    let routes = first::plan(problem, &mut ledger, &mut run.budget);
    if run.budget.is_spent() || routes.is_empty() {
        return Proposal { routes, ..Proposal::default() };
    }
    let relaxation = run.phase(0.25, |run| Relaxation::new(problem, &routes, &mut run.budget));
    let Some(packing) = Packing::new(problem, &routes, first_new_id) else {
        return Proposal { routes, ..Proposal::default() };
    };
    let kept_back =
        closing_work(problem, &routes, ledger.vms().count()) / run.budget.work_left().max(1) as f64;
    let mut search = Search::new(packing, relaxation);
    let coolings = run.phase(1.0 - kept_back.min(0.6), |run| search.run(run));
    search.packing.restore(&search.snapshot);
    let details = [("coolings".into(), coolings as f64)].into();
    Proposal {
        routes: search.packing.plan(),
        bounds: search.standing().bounds,
        details,
        ..Proposal::default()
    }
}

/// The work that follows the search: writing out routes, and finding a reason for each chain left out.
fn closing_work(problem: &Problem, plan: &[Option<Routes>], vms: usize) -> f64 {
    let work = |(demand, routes): (&std::sync::Arc<_>, &Option<Routes>)| {
        spec(demand).functions.len() as f64 * if routes.is_some() { 2.0 } else { 10.0 + 0.04 * vms as f64 }
    };
    problem.demands.iter().zip(plan).map(work).sum()
}

/// Where a cooling is in cutting chains to admit more.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// A chain is cut only if it does not fit whole.
    Whole,
    /// Every chain that allows it is cut.
    Squeezing,
    /// As many as possible are made whole again.
    Restoring,
}

struct Search<'a> {
    packing: Packing<'a>,
    rerouter: Rerouter,
    relaxation: Relaxation<'a>,
    has_bounds: bool,
    /// How many chains some plan might admit.
    possible: usize,
    /// What plans are judged with, and what the cooling in hand steers by.
    toll: f64,
    steering_toll: f64,
    best: Quality,
    snapshot: Snapshot,
}

impl<'a> Search<'a> {
    fn new(packing: Packing<'a>, relaxation: Relaxation<'a>) -> Self {
        let seated = packing.items.iter().filter(|item| item.seat.is_some()).count();
        let has_start = packing.items.iter().any(|item| item.home.is_some());
        let toll = if has_start { (TOLL * packing.cost() / seated as f64).max(1e-9) } else { 0.0 };
        let has_bounds = !packing.problem.starts_on_drained();
        let possible = (0..packing.chains.len())
            .filter(|&chain| relaxation.is_possible(chain) || packing.is_served(chain))
            .count();
        let (rerouter, best, snapshot) = (Rerouter::default(), packing.quality(toll), packing.snapshot());
        Self {
            packing,
            rerouter,
            relaxation,
            has_bounds,
            possible,
            toll,
            steering_toll: toll,
            best,
            snapshot,
        }
    }

    /// Returns the number of coolings.
    fn run(&mut self, run: &mut Run) -> usize {
        let (mut coolings, mut fruitless) = (0, 0);
        while fruitless < FRUITLESS_COOLINGS && !run.budget.is_spent() {
            self.packing.restore(&self.snapshot);
            let standing = self.standing();
            if fruitless == 0 {
                run.report(standing);
            }
            if self.is_proven(standing) {
                break;
            }
            let share =
                (COOLING_WORK * self.packing.items.len() as u64) as f64 / run.budget.work_left() as f64;
            // Later coolings start hotter, to leave the valley of the best plan.
            let heat = if coolings < 2 { 0.0 } else { run.random.random() };
            // If the toll has kept the plan far from the bound, every other cooling all but waives it.
            let is_far =
                standing.bounds.objective.is_none_or(|least| standing.objective > (1.0 + TOLL / 2.0) * least);
            let is_waived = self.toll > 0.0 && is_far && coolings % 2 == 1;
            self.steering_toll = if is_waived { WAIVED * self.toll } else { self.toll };
            let most = if self.toll > 0.0 && coolings == 0 { 0.5 } else { 1.0 };
            let before = self.best.clone();
            run.phase(if share > 0.5 { most } else { share }, |run| self.cool(heat, run));
            fruitless = if self.best < before { 0 } else { fruitless + 1 };
            coolings += 1;
        }
        coolings
    }

    /// At a `heat` of 1, it starts as hot as what a VM or the mean function costs.
    fn cool(&mut self, heat: f64, run: &mut Run) {
        let scale = self.gathering() * self.packing.tariff.unit;
        let hottest = self.packing.tariff.unit.max(self.best.cost / self.packing.items.len() as f64);
        let mut annealer = Annealer::new((HOT * scale).powf(1.0 - heat) * hottest.powf(heat), COLD * scale);
        let (mut stage, mut reports) = (Stage::Whole, 0.0);
        while !run.budget.is_spent() {
            let progress = run.budget.fraction_spent();
            annealer.cool(&run.budget);
            self.steer(progress);
            stage = self.squeeze(stage, progress);
            self.explore(&annealer, run);
            if self.keep_if_best() && progress >= reports {
                run.report(self.standing());
                reports = progress + 0.1;
            }
        }
    }

    /// The pull on unused room has to outweigh the toll, or no VM would ever be emptied.
    fn gathering(&self) -> f64 {
        GATHERING + (10.0 * self.steering_toll / self.packing.tariff.unit).min(0.25)
    }

    /// Early on a VM costs only what is in it, so that functions go to the right hosts. By the end it costs its rent.
    fn steer(&mut self, progress: f64) {
        let (gathering, tariff) = (self.gathering(), &mut self.packing.tariff);
        let fading = |from: f64, to: f64| ((to - progress) / (to - from)).clamp(0.0, 1.0);
        tariff.forgiven = fading(0.6, 0.85);
        tariff.gathering = gathering * fading(0.9, 0.98);
        // The moves that gain most are made first, while the toll is high.
        tariff.per_move = self.steering_toll * (1.0 + 8.0 * fading(0.0, 0.5));
        self.packing.survey();
        let (packing, is_squeezing) = (&self.packing, self.rerouter.is_squeezing);
        let lacks = |&chain: &usize| {
            if packing.is_served(chain) {
                !is_squeezing && packing.is_cut(chain)
            } else {
                self.relaxation.is_possible(chain)
            }
        };
        self.rerouter.lacking = (0..packing.chains.len()).filter(lacks).collect();
    }

    /// If packing alone leaves chains out, cuts every chain that allows it until the most are in.
    /// The rest of the cooling then makes as many whole again as it can.
    fn squeeze(&mut self, stage: Stage, progress: f64) -> Stage {
        let packing = &mut self.packing;
        let is_short = packing.admitted() < self.possible;
        let next = match stage {
            Stage::Whole if progress > 0.1 && is_short => Stage::Squeezing,
            Stage::Squeezing if progress > 0.5 || !is_short => Stage::Restoring,
            _ => stage,
        };
        if (stage, next) == (Stage::Whole, Stage::Squeezing) {
            for chain in (0..packing.chains.len()).filter(|&chain| packing.problem.start[chain].is_none()) {
                for (item, size) in
                    packing.chains[chain].clone().zip(size::least(&packing.problem.demands[chain]))
                {
                    if let Some(seat) = packing.unseat(item) {
                        packing.seat(item, Seat { size, ..seat });
                    }
                }
            }
        }
        self.rerouter.is_squeezing = next == Stage::Squeezing;
        next
    }

    /// Makes enough moves to outweigh the passes over the whole plan that come between.
    fn explore(&mut self, annealer: &Annealer, run: &mut Run) {
        for _ in 0..4 + self.packing.items.len() / 16 {
            for _ in 0..TRADES.min(2 * self.packing.items.len()) {
                repack::attempt(&mut self.packing, annealer, &mut run.random);
            }
            self.rerouter.attempt(&mut self.packing, annealer, &mut run.random);
            let (vms, nodes) =
                (std::mem::take(&mut self.rerouter.effort), std::mem::take(&mut self.packing.legs.effort));
            if !run.budget.spend(1 + (TRADES / 12 + vms / 40 + nodes / 6) as u64) {
                break;
            }
        }
    }

    fn keep_if_best(&mut self) -> bool {
        let quality = self.packing.quality(self.toll);
        let is_best = Quality { cost: quality.cost * (1.0 + 1e-12), ..quality.clone() } < self.best;
        if is_best {
            (self.best, self.snapshot) = (quality, self.packing.snapshot());
        }
        is_best
    }

    /// The standing of the plan in hand, which need not be the best so far.
    fn standing(&self) -> Standing {
        let admitted = self.packing.admitted();
        let bounds = if self.has_bounds { self.relaxation.bounds(admitted) } else { Bounds::default() };
        Standing { admitted, objective: vm_cost(self.packing.problem.ledger) + self.packing.cost(), bounds }
    }

    fn is_proven(&self, Standing { admitted, objective, bounds }: Standing) -> bool {
        let is_least = self.packing.problem.aim == Aim::Objective
            && bounds.objective.is_some_and(|least| objective <= least * (1.0 + 1e-6));
        admitted == self.possible && self.best.shortfall.degraded == 0 && (is_least || admitted == 0)
    }
}
