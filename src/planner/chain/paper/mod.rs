//! The heuristics of Bhamare et al. Each takes requests one at a time, and never goes back on a choice.

mod anneal;
mod bnb;

use super::draft::Scene;
use super::size::{self, Size};
use super::spec;
use crate::ledger::Ledger;
use crate::model::{Demand, Routes};
use crate::planner::search::{Random, Ranks, Run};
use crate::planner::{Budget, Context, Problem, Proposal, notes};
use bnb::Order;

/// The work allowed for the first pass whatever the budget, so that a limit of zero still gives a useful plan.
const FIRST_PASS: u64 = 200_000;

#[derive(Clone, Copy, Debug)]
pub struct Heuristic(Rule);

#[derive(Clone, Copy, Debug)]
enum Rule {
    Bnb(Order),
    Anneal { draws: usize },
}

impl Heuristic {
    /// The best of them in the paper.
    pub const BNB_ASC: Self = Self(Rule::Bnb(Order::Ascending));

    /// Simulated annealing sets its number of draws by the number of `requests` in all.
    pub fn named(name: &str, requests: usize) -> Option<Self> {
        let anneal =
            |divisor: f64| Rule::Anneal { draws: (requests as f64 / divisor).sqrt().ceil() as usize };
        Some(Self(match name {
            "bnb" => Rule::Bnb(Order::Unsorted),
            "bnb-asc" => Rule::Bnb(Order::Ascending),
            "bnb-desc" => Rule::Bnb(Order::Descending),
            "anneal" => anneal(1.0),
            "anneal-short" => anneal(5.0),
            _ => return None,
        }))
    }

    /// Routes for one request in the free capacity: whole if it can, and otherwise cut.
    pub fn choose(
        self,
        cx: &Context,
        ledger: &Ledger,
        demand: &Demand,
        random: &mut Random,
    ) -> Option<Routes> {
        self.routes(&Scene::new(cx, ledger, demand), random)
    }

    pub(super) fn solve(self, problem: &Problem, run: &mut Run) -> Proposal {
        let mut ledger = problem.ledger.clone();
        let mut proposal = Proposal { routes: vec![None; problem.demands.len()], ..Proposal::default() };
        let mut first_pass = Budget::work(FIRST_PASS);
        for (done, index) in Ranks::new(problem.demands).order().into_iter().enumerate() {
            let scene = Scene::new(&problem.cx, &ledger, &problem.demands[index]);
            let (routes, work) = (self.routes(&scene, &mut run.random), scene.work());
            proposal.routes[index] = routes.filter(|routes| ledger.try_reserve(routes));
            let go_on = run.budget.spend(work) | (first_pass.spend(work) && !run.budget.is_cancelled());
            let untried = problem.demands.len() - done - 1;
            if !go_on && untried > 0 {
                proposal.notes.push(notes::untried(untried, "chains"));
                break;
            }
        }
        proposal
    }

    fn routes(self, scene: &Scene, random: &mut Random) -> Option<Routes> {
        let mut attempt = |sizes: &[Size]| {
            let mut draft = scene.draft();
            for &size in sizes {
                draft.push(match self.0 {
                    Rule::Bnb(order) => bnb::step(&draft, size, order)?,
                    Rule::Anneal { draws } => anneal::step(&draft, size, draws, random)?,
                });
            }
            draft.restore();
            Some(draft.into_routes())
        };
        let may_cut = spec(scene.demand).max_degradation > 0.0;
        attempt(&size::whole(scene.demand))
            .or_else(|| may_cut.then(|| attempt(&size::least(scene.demand)))?)
    }
}
