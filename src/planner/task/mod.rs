//! Tasks: a host and a path for each, with the least worst delay.

use super::search::{Ranks, Run};
use super::{AUTO, Context, Fit, Planner, Prior, Problem, Proposal, Served, single};
use crate::ledger::Ledger;
use crate::model::{Delay, Demand, Reason, Refusal, Route};

pub struct Tasks;

impl Planner for Tasks {
    fn algorithms(&self) -> &'static [&'static str] {
        &[AUTO]
    }

    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
        single::place(cx, ledger, demand, prior, &|_| Delay::ZERO)
    }

    fn solve(&self, problem: &Problem, _algorithm: &str, _run: &mut Run) -> Result<Proposal, Refusal> {
        let (mut ledger, mut routes) = (problem.ledger.clone(), problem.start.to_vec());
        routes.iter().flatten().for_each(|routes| ledger.reserve(routes));
        for index in Ranks::new(problem.demands).order() {
            if routes[index].is_none() {
                let fit = self.place(&problem.cx, &mut ledger, &problem.demands[index], Prior::New);
                routes[index] = fit.ok().map(|fit| fit.routes).inspect(|routes| ledger.reserve(routes));
            }
        }
        Ok(Proposal { routes, ..Proposal::default() })
    }

    fn remeasure(&self, cx: &Context, demand: &Demand, route: &Route) -> Option<Delay> {
        single::remeasure(cx.topology, demand, route)
    }

    fn objective(&self, _cx: &Context, _ledger: &Ledger, served: &[Served]) -> f64 {
        served
            .iter()
            .flat_map(|served| served.routes.iter())
            .map(|route| route.delay)
            .max()
            .unwrap_or_default()
            .get()
    }
}
