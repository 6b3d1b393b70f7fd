//! `auto`: a frugal first plan, then admission, then cost. In each, Lagrangian prices give the bound
//! and steer whole sweeps over the plan, and ejection finishes the job.

use std::time::Duration;

use rand::RngExt;

use super::board::Board;
use super::design::Menu;
use super::eject::{Ejector, Goal};
use super::instance::Instance;
use super::relax::{Question, Relaxation};
use super::reroute::reroute;
use super::stay::send_home;
use super::survey::list_paths;
use super::tariff::{Tariff, contention};
use super::{exact, greedy, stages};
use crate::model::Bounds;
use crate::planner::search::Run;
use crate::planner::{Aim, Budget, Problem, Proposal};

/// A plan within this share of its bound counts as optimal.
const CLOSE_ENOUGH: f64 = 1e-7;
/// Lowering the prices by degrees gives the room that is left to those who gain most from it.
const EASING: [f64; 9] = [1.0, 1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.4, 0.0];
/// The heat of each round of ejection in one annealing, as a share of the first.
const COOLING: [f64; 6] = [1.0, 0.5, 0.25, 0.1, 0.0, 0.0];
/// The designs in a batch that is worth handing to the exact program, and the most time that it gets.
const TINY: usize = 100;
const EXACT_TIME: Duration = Duration::from_millis(200);
/// Ejection needs detours that no prices call for, so it gets this many of the fastest paths too.
const SPARE_PATHS: usize = 8;

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    let instance = Instance::new(problem, Menu::Any);
    let mut start = Board::empty(&instance);
    for (station, routes) in problem.start.iter().enumerate() {
        start.set(
            station,
            routes.as_ref().and_then(|routes| instance.designer(station).layout_of(&routes.primary)),
        );
    }
    let mut search = Search::new(instance, start.clone(), run);
    let is_drained = problem.starts_on_drained();
    let settled =
        (problem.aim == Aim::Objective && !is_drained).then(|| search.settle_if_tiny(run)).flatten();
    if settled.is_none() {
        search.improve(problem.aim, run);
    }
    if problem.aim == Aim::Objective {
        send_home(&search.instance, &mut search.board, &start);
    }
    let Search { instance, board, .. } = &search;
    let routes = |station| match board.layout(station)? {
        layout if start.layout(station) == Some(layout) => problem.start[station].clone(),
        layout => Some(instance.routes(station, layout)),
    };
    let bounds = if is_drained { Bounds::default() } else { settled.unwrap_or_else(|| search.bounds()) };
    Proposal { routes: (0..instance.len()).map(routes).collect(), bounds, ..Proposal::default() }
}

pub struct Search<'a> {
    pub instance: Instance<'a>,
    pub board: Board,
    contention: Vec<f64>,
    most_admitted: usize,
    /// No plan that admits the first of these costs less than the second.
    least_cost: Option<(usize, f64)>,
}

impl<'a> Search<'a> {
    /// Adds to `board` whatever fits beside it, however little budget there is.
    pub fn new(mut instance: Instance<'a>, mut board: Board, run: &mut Run) -> Self {
        let contention = contention(&instance);
        greedy::first_plan(&mut instance, &mut board, &contention, &mut run.budget);
        let most_admitted = instance.placeable().count();
        Self { instance, board, contention, most_admitted, least_cost: None }
    }

    /// Prices alone seldom prove a handful of stations optimal, but the exact program does so at once.
    /// It counts no work and cannot be cancelled, so it gets only a short time limit.
    fn settle_if_tiny(&mut self, run: &mut Run) -> Option<Bounds> {
        let left = run.budget.time_left().filter(|left| !left.is_zero())?;
        if self.instance.designs().nth(TINY).is_some() {
            return None;
        }
        let proof = run.phase(EXACT_TIME.div_duration_f64(left).min(0.3), |run| {
            stages::improve(&mut self.instance, &mut self.board, run, &mut exact::improve)
        });
        (proof.is_complete && !proof.bounds.over_candidates).then_some(proof.bounds)
    }

    pub fn improve(&mut self, aim: Aim, run: &mut Run) {
        self.report(run);
        if !self.admits_most() && !run.budget.is_spent() {
            run.phase(if aim == Aim::Objective { 0.6 } else { 0.9 }, |run| self.admit_more(run));
        }
        if aim == Aim::Frugality {
            let (everyone, tariff) =
                (self.instance.ranks.order(), Tariff::of_room(&self.instance, &self.contention));
            self.board.sweep(&self.instance, &everyone, tariff, &mut run.budget);
        } else if !run.budget.is_spent() {
            self.lower_cost(run);
        }
    }

    pub fn is_proven(&self) -> bool {
        self.admits_most() && self.gap() <= CLOSE_ENOUGH * self.board.cost()
    }

    fn bounds(&self) -> Bounds {
        let admitted = self.board.admitted();
        Bounds {
            admitted: Some(self.most_admitted.max(admitted)),
            objective: self.least_cost.filter(|&(count, _)| count <= admitted).map(|(_, cost)| cost),
            over_candidates: !self.instance.is_whole,
        }
    }

    fn gap(&self) -> f64 {
        self.bounds().objective.map_or(f64::INFINITY, |bound| self.board.cost() - bound)
    }

    /// The count is at its bound, and no swap could favour a higher priority.
    fn admits_most(&self) -> bool {
        let (ranks, waiting) = (&self.instance.ranks, self.board.waiting(&self.instance));
        let served = (0..self.instance.len()).filter(|&station| self.board.layout(station).is_some());
        let lowest_served = served.map(|station| ranks.of(station)).max().unwrap_or(0);
        waiting.is_empty()
            || (self.board.admitted() >= self.most_admitted
                && waiting.iter().all(|&s| ranks.of(s) >= lowest_served))
    }

    /// The moves in one round of ejection.
    fn round(&self) -> usize {
        (16 * self.instance.len()).clamp(128, 32_768)
    }

    fn report(&self, run: &Run) {
        run.report(self.board.standing(self.bounds()));
    }

    /// Works on `roomy`, a copy of the plan that leaves cost aside, and takes it whenever it admits more.
    fn admit_more(&mut self, run: &mut Run) {
        let mut relaxation = Relaxation::new(&self.instance, Question::Admission);
        let (mut prices, mut roomy) = (self.contention.clone(), self.board.clone());
        self.rearrange(&mut roomy, &prices, run);
        run.phase(0.5, |run| {
            for step in 1usize.. {
                let target = -(self.board.admitted() as f64);
                let goes_on =
                    !self.admits_most() && relaxation.step(&mut self.instance, target, &mut run.budget);
                let most = relaxation.bound.map_or(usize::MAX, |bound| (1e-6 - bound) as usize);
                self.most_admitted = self.most_admitted.min(most);
                if is_time_to_look(step, goes_on) && !self.admits_most() {
                    // Contention breaks the ties among the many resources that have no price.
                    prices =
                        relaxation.prices().iter().zip(&self.contention).map(|(a, b)| a + 1e-3 * b).collect();
                    self.rearrange(&mut roomy, &prices, run);
                }
                if !goes_on {
                    break;
                }
            }
        });
        if !self.admits_most() {
            run.phase(0.1, |run| list_paths(&mut self.instance, SPARE_PATHS, &mut run.budget));
        }
        while !self.admits_most() && !run.budget.is_spent() {
            let [guide, frugal] =
                [&prices, &self.contention].map(|prices| Tariff::of_room(&self.instance, prices));
            Ejector::new(&self.instance, &mut roomy, Goal::Room, guide, frugal).run(self.round(), run);
            self.take_if_it_admits_more(&roomy, run);
        }
    }

    /// Moves the stations of `roomy` off what is scarce, and tries a plan from nothing too.
    fn rearrange(&mut self, roomy: &mut Board, prices: &[f64], run: &mut Run) {
        let (instance, tariff) = (&self.instance, Tariff::of_room(&self.instance, prices));
        let served: Vec<_> =
            instance.placeable().filter(|&station| roomy.layout(station).is_some()).collect();
        roomy.sweep(instance, &served, tariff, &mut run.budget);
        let order = least_first(instance, tariff);
        roomy.sweep(instance, &order, tariff, &mut run.budget);
        let fresh = afresh(instance, &order, tariff, &mut run.budget);
        if fresh.shortfall(instance) < roomy.shortfall(instance) {
            *roomy = fresh;
        }
        if !run.budget.is_spent() {
            greedy::admit(&mut self.instance, roomy, prices, &mut run.budget.part(0.02));
        }
        self.take_if_it_admits_more(roomy, run);
    }

    fn take_if_it_admits_more(&mut self, other: &Board, run: &Run) {
        if other.shortfall(&self.instance) < self.board.shortfall(&self.instance) {
            self.board = other.clone();
            self.report(run);
        }
    }

    fn lower_cost(&mut self, run: &mut Run) {
        let (admitted, everyone) = (self.board.admitted(), self.instance.ranks.order());
        self.board.sweep(&self.instance, &everyone, Tariff::of_cost(&self.instance), &mut run.budget);
        let mut relaxation = Relaxation::new(&self.instance, Question::Cost { admitted });
        let mut climb = run.budget.part(0.5);
        for step in 1usize.. {
            let goes_on = relaxation.step(&mut self.instance, self.board.cost(), &mut climb);
            self.least_cost = relaxation.bound.map(|bound| (admitted, bound));
            if is_time_to_look(step, goes_on) && !self.is_proven() {
                self.follow(&relaxation.prices(), &mut run.budget);
                self.report(run);
            }
            if !goes_on || self.is_proven() {
                break;
            }
        }
        run.budget.absorb(&climb);
        if !self.is_proven() {
            run.phase(0.3, |run| list_paths(&mut self.instance, SPARE_PATHS, &mut run.budget));
            self.polish(&relaxation.prices(), run);
        }
    }

    /// Descends by ejection, and anneals a copy of the plan whenever that gets stuck. Each round ends
    /// with a joint rerouting.
    fn polish(&mut self, prices: &[f64], run: &mut Run) {
        let guide = Tariff::of_both(&self.instance, prices, 1.0);
        let frugal = Tariff::of_room(&self.instance, &self.contention);
        let (moves, mut is_stuck) = (self.round(), false);
        while self.board.admitted() > 0 && !self.is_proven() && !run.budget.is_spent() {
            let (before, gap, mut board) = (self.board.cost(), self.gap(), self.board.clone());
            let hottest =
                gap.min(0.1 * before / self.board.admitted() as f64) * run.random.random::<f64>().powi(2);
            for share in if is_stuck { &COOLING[..] } else { &[0.0] } {
                let goal = Goal::Cost { gap, heat: share * hottest };
                Ejector::new(&self.instance, &mut board, goal, guide, frugal).run(moves, run);
            }
            reroute(&self.instance, &mut board, run);
            self.board.adopt(&self.instance, board);
            is_stuck = self.board.cost() == before;
            if !is_stuck {
                self.report(run);
            }
        }
    }

    /// Lets every station answer the prices, from the present plan and, if some are left out, from nothing.
    fn follow(&mut self, prices: &[f64], budget: &mut Budget) {
        let (instance, tariff) = (&self.instance, Tariff::of_both(&self.instance, prices, 1.0));
        let order = least_first(instance, tariff);
        let is_short = !self.board.waiting(instance).is_empty();
        let fresh = is_short.then(|| afresh(instance, &order, tariff, budget));
        for mut board in [self.board.clone()].into_iter().chain(fresh) {
            for scarcity in EASING {
                board.sweep(instance, &order, Tariff::of_both(instance, prices, scarcity), budget);
            }
            self.board.adopt(instance, board);
        }
    }
}

/// Prices are followed ever more rarely, and once more at the end.
fn is_time_to_look(step: usize, goes_on: bool) -> bool {
    !goes_on || (step >= 4 && step.is_power_of_two())
}

/// The stations by priority, and then by the least that they could be worth.
fn least_first(instance: &Instance, tariff: Tariff) -> Vec<usize> {
    let least = |station: usize| {
        let offers = instance.offers[station].iter();
        let values =
            offers.flat_map(|offer| offer.designs.iter().map(|design| tariff.at_best(design, &offer.lanes)));
        values.fold(f64::INFINITY, f64::min)
    };
    let mut order: Vec<_> = instance.placeable().collect();
    order.sort_by_cached_key(|&station| (instance.ranks.of(station), least(station).to_bits()));
    order
}

fn afresh(instance: &Instance, order: &[usize], tariff: Tariff, budget: &mut Budget) -> Board {
    let mut board = Board::empty(instance);
    board.sweep(instance, order, tariff, budget);
    board
}
