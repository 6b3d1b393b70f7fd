//! From a greedy plan to the best that the budget allows, with bounds.
//!
//! The pools are chosen on a relaxation that forgets which routes meet on a link. If its answer can be routed
//! at no extra cost, that is the plan. If not, the search moves on to the real network.

use super::exact::Solved;
use super::facility::{self, Instance, Search};
use super::layout::Layout;
use super::{congestion, exact, fronthaul, rebuild, survey, tidy};
use crate::model::{Bounds, NodeId, SCALE};
use crate::planner::notes::unproven;
use crate::planner::search::{Run, Standing};
use crate::planner::{Aim, Budget, Proposal};

/// What takes over when the relaxation has not settled the matter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Finish {
    Rebuild,
    Program,
}

/// `auto` tries the integer program on a batch of up to this many cells.
const FEW_CELLS: usize = 8;
const FEW_COLUMNS: usize = 500;
/// The solver cannot be stopped while it sets out, so a program must be small for the time that is left.
const WORK_PER_COLUMN: u64 = 100;
const MOST_COLUMNS: u64 = 30_000;
/// Past this many cells, local changes gain more than further passes over the whole relaxation.
const MANY_CELLS: usize = 3000;
/// Work for each cell: in the relaxation's first turn, before the integer program, and in the last bounds.
const FIRST_WORK: u64 = 600;
const WARM_UP_WORK: u64 = 2000;
const BOUNDING_WORK: u64 = 300;
/// The share of the budget that the search leaves for the last bounds and for tidying up.
const RESERVE: f64 = 0.06;

pub fn solve(empty: Layout, finish: Finish, run: &mut Run) -> Proposal {
    let mut solver = Solver {
        best: first_plan(&empty, &mut run.budget),
        empty,
        bounds: Bounds::default(),
        is_proven: false,
    };
    solver.report(run);
    let mut notes = Vec::new();
    match run.phase(0.3, |run| survey::survey(&solver.empty, &mut run.budget)) {
        Some(instance) => notes.extend(solver.search(&instance, finish, run)),
        None => run.phase(1.0 - RESERVE, |run| solver.rebuild(None, run)),
    }
    if finish == Finish::Program && !solver.is_proven {
        notes.push(unproven("the best plan"));
    }
    tidy::undo_idle_moves(&mut solver.best);
    tidy::put_faster_first(&mut solver.best);
    Proposal { bounds: solver.bounds(), routes: solver.best.into_routes(), notes, ..Proposal::default() }
}

/// The start, and every other cell wherever it is cheapest.
fn first_plan<'a>(empty: &Layout<'a>, budget: &mut Budget) -> Layout<'a> {
    let mut layout = empty.clone();
    for (cell, start) in empty.problem.start.iter().enumerate() {
        layout.set(cell, start.clone());
    }
    for cell in layout.admission_order() {
        if layout.routes(cell).is_none() {
            budget.spend(layout.work_per_find());
            layout.place(cell);
        }
    }
    layout
}

struct Solver<'a> {
    empty: Layout<'a>,
    best: Layout<'a>,
    /// The objective bound holds for plans that admit as many as `best`.
    bounds: Bounds,
    is_proven: bool,
}

impl<'a> Solver<'a> {
    /// Returns a note for the user, if there is one.
    fn search(&mut self, instance: &Instance, finish: Finish, run: &mut Run) -> Option<String> {
        let (cells, mut note) = (self.best.cells().len(), None);
        let mut search = Search::new(instance, &self.best);
        let first = share_for(FIRST_WORK * (cells as u64 + 4), &run.budget).min(0.4);
        let (is_routable, routing_work) = self.relax(instance, &mut search, first, run);
        if !self.is_proven && cells <= FEW_CELLS {
            let solved = run.phase(0.5, |run| self.program(instance, FEW_COLUMNS, run));
            solved.into_iter().for_each(|solved| self.adopt(instance, solved, false));
        } else if !self.is_proven && is_routable && (cells <= MANY_CELLS || finish == Finish::Program) {
            let share = 1.0 - RESERVE / 2.0 - share_for(3 * routing_work, &run.budget);
            self.relax(instance, &mut search, share.max(0.0), run);
        }
        if !self.is_proven {
            run.phase(0.1, |run| self.bound_admission(instance, &mut run.budget));
            run.phase(1.0 - RESERVE, |run| note = self.finish(instance, &search, finish, run));
        }
        let last = share_for(BOUNDING_WORK * (cells as u64 + 4), &run.budget).min(0.8);
        run.phase(last, |run| self.complete_bounds(instance, run));
        note
    }

    /// Works on the real network. Returns why the integer program was of no use, if it was wanted.
    fn finish(
        &mut self,
        instance: &Instance,
        search: &Search,
        finish: Finish,
        run: &mut Run,
    ) -> Option<String> {
        let mut note = None;
        if finish == Finish::Program {
            let cells = self.best.cells().len() as u64;
            let warm_up = share_for(WARM_UP_WORK * cells, &run.budget).min(0.4);
            run.phase(warm_up, |run| self.rebuild(Some(instance), run));
            let columns =
                (run.budget.work_left() / WORK_PER_COLUMN).clamp(4 * FEW_COLUMNS as u64, MOST_COLUMNS);
            match self.program(instance, columns as usize, run) {
                Ok(solved) => self.adopt(instance, solved, true),
                Err(why) => note = Some(why),
            }
        }
        if !self.is_proven {
            self.rebuild(Some(instance), run);
            self.take_stock(search, run);
        }
        note.filter(|_| !self.is_proven)
    }

    /// Improves the relaxation and routes its answer. Returns whether that cost nothing extra, and its work.
    fn relax(&mut self, instance: &Instance, search: &mut Search, share: f64, run: &mut Run) -> (bool, u64) {
        run.phase(share, |run| search.improve(run));
        let before = run.budget.work_left();
        let routed = search.assignment().and_then(|pools| self.route(instance, &pools, &mut run.budget));
        routed.into_iter().for_each(|layout| self.consider(layout));
        self.take_stock(search, run);
        (search.is_matched_by(&self.best), before.saturating_sub(run.budget.work_left()))
    }

    /// Puts each cell on the pools given for it. Those that find no way there go where they can.
    fn route(
        &self,
        instance: &Instance,
        pools: &[Vec<facility::Choice>],
        budget: &mut Budget,
    ) -> Option<Layout<'a>> {
        let (mut layout, ranks) = (self.empty.clone(), self.empty.ranks);
        for cells in layout.admission_order().chunk_by(|&a, &b| ranks.of(a) == ranks.of(b)) {
            for &cell in cells.iter().filter(|&&cell| !pools[cell].is_empty()) {
                let nodes: Vec<NodeId> =
                    pools[cell].iter().map(|choice| instance.pools[choice.pool()].node).collect();
                let least: f64 = pools[cell].iter().map(|choice| choice.cost).sum();
                let stays = self.best.pools(cell).all(|pool| nodes.contains(&pool));
                let kept = self.best.routes(cell).filter(|routes| {
                    stays
                        && self.best.is_whole(cell)
                        && layout.cost_of(cell, routes) as f64 <= least * SCALE + 0.5
                });
                if !kept.is_some_and(|routes| layout.try_set(cell, routes)) {
                    budget.spend(layout.work_per_find()).then(|| layout.place_on(cell, &nodes))?;
                }
            }
            for &cell in cells {
                if layout.routes(cell).is_none() && instance.clients[cell].is_hopeful() {
                    budget.spend(layout.work_per_find()).then(|| layout.place(cell))?;
                }
            }
        }
        Some(layout)
    }

    /// Admission comes first. Then one thread lowers the cost, while the other raises the bound before it does the same.
    fn rebuild(&mut self, instance: Option<&Instance>, run: &mut Run) {
        let bounds = self.bounds();
        if rebuild::could_serve_more(&self.best, bounds) && !run.budget.is_spent() {
            let make_room = |run: &mut Run| rebuild::make_room(self.best.clone(), bounds, run);
            let (here, there) = run.both(0.5, make_room, make_room);
            self.consider(here);
            self.consider(there);
        }
        if run.budget.is_spent() {
            return;
        }
        let (bounds, best) = (self.bounds(), &self.best);
        let improve = |run: &mut Run| rebuild::improve(best.clone(), bounds, run);
        let bound = |run: &mut Run| {
            let instance = instance.filter(|_| best.problem.aim == Aim::Objective)?;
            Some(congestion::least_cost(instance, &self.empty, best.admitted(), best.cost(), &mut run.budget))
                .filter(|&least| least > 0.0)
        };
        let (here, (least, there)) = run.both(1.0, improve, |run| (bound(run), improve(run)));
        self.raise_bound(least);
        self.consider(here);
        self.consider(there);
    }

    fn program(&self, instance: &Instance, most_columns: usize, run: &mut Run) -> Result<Solved<'a>, String> {
        exact::solve(instance, &self.empty, &self.best, most_columns, &mut run.budget)
    }

    /// A proof over only some of the paths ends the search if `candidates_will_do`.
    fn adopt(&mut self, instance: &Instance, solved: Solved<'a>, candidates_will_do: bool) {
        self.consider(solved.layout);
        self.is_proven = solved.is_proven && (solved.has_every_path || candidates_will_do);
        // Under priorities the best plan need not be the fullest, nor the cheapest that admits as many.
        let admitted = self.best.admitted();
        let is_plain = self.best.ranks.count() == 1 || admitted == instance.hopeful();
        if self.is_proven && is_plain && !self.best.cells().any(|cell| self.best.may_degrade(cell)) {
            let over_candidates = !solved.has_every_path;
            self.bounds =
                Bounds { admitted: Some(admitted), objective: Some(self.best.cost()), over_candidates };
        }
    }

    fn raise_bound(&mut self, least: Option<f64>) {
        self.bounds.objective = self.bounds.objective.into_iter().chain(least).reduce(f64::max);
    }

    fn consider(&mut self, layout: Layout<'a>) {
        if layout.quality() < self.best.quality() {
            if layout.admitted() < self.best.admitted() {
                self.bounds.objective = None;
            }
            self.best = layout;
        }
    }

    /// Takes on what the relaxation's search has proved about the best plan, and reports it.
    fn take_stock(&mut self, search: &Search, run: &Run) {
        let proved = search.bounds_for(&self.best);
        self.bounds.admitted = proved.admitted.into_iter().chain(self.bounds.admitted).min();
        self.is_proven = search.proves(&self.best);
        self.raise_bound(proved.objective.map(|least| if self.is_proven { self.best.cost() } else { least }));
        self.report(run);
    }

    /// Adds what the relaxation's search leaves unproved: the most cells of any ranks, and the most that the links carry.
    fn bound_admission(&mut self, instance: &Instance, budget: &mut Budget) {
        let (admitted, mut half) = (self.best.admitted(), budget.part(0.5));
        let by_pools =
            self.bounds.admitted.unwrap_or_else(|| facility::most_admitted(instance, admitted, &mut half));
        budget.absorb(&half);
        let by_links = (by_pools > admitted).then(|| fronthaul::most_admitted(instance, &self.empty, budget));
        self.bounds.admitted = Some(by_links.flatten().map_or(by_pools, |most| most.min(by_pools)));
    }

    /// Links or priorities may have led the relaxation's search to another number of cells than the plan's.
    fn complete_bounds(&mut self, instance: &Instance, run: &mut Run) {
        if self.bounds.admitted.is_none() {
            run.phase(0.5, |run| self.bound_admission(instance, &mut run.budget));
        }
        if self.bounds.objective.is_none_or(|least| least < self.best.cost()) {
            let least =
                facility::least_cost(instance, self.best.admitted(), self.best.cost(), &mut run.budget);
            self.raise_bound(Some(least));
        }
    }

    fn bounds(&self) -> Bounds {
        let problem = self.best.problem;
        if problem.starts_on_drained() {
            return Bounds::default();
        }
        let admitted = self.bounds.admitted.or(Some(self.best.cells().len()));
        Bounds {
            admitted,
            objective: self.bounds.objective.filter(|_| problem.aim == Aim::Objective),
            ..self.bounds
        }
    }

    fn report(&self, run: &Run) {
        run.report(Standing {
            admitted: self.best.admitted(),
            objective: self.best.cost(),
            bounds: self.bounds(),
        });
    }
}

/// The share of what is left that `work` would take.
fn share_for(work: u64, budget: &Budget) -> f64 {
    (work as f64 / budget.work_left().max(1) as f64).min(1.0)
}
