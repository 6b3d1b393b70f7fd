//! Base stations: a functional split, a CU, a place for each service and multipath fronthaul, at the least cost.
//!
//! A *design* is the discrete part of that choice, a *lane* is a path from an RU to a CU, and a *layout*
//! is a design with its traffic spread over lanes.

// What one station can do, and placing it alone.
mod carriage;
mod cut;
mod design;
mod diagnose;
mod fronts;
mod layout;
mod measures;
mod multipath;
mod place;
mod shortlist;

// A batch, and the parts of a search over it.
mod board;
mod eject;
mod greedy;
mod instance;
mod master;
mod relax;
mod reroute;
mod stages;
mod stay;
mod survey;
mod tariff;
mod trial;

// The algorithms.
mod auto;
mod baselines;
mod benders;
mod exact;

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use design::{Designer, Menu};
use measures::Measures;
use place::Placer;

use super::search::Run;
use super::{AUTO, Context, Fit, Planner, Prior, Problem, Proposal, Served};
use crate::ledger::Ledger;
use crate::model::{Delay, Demand, Reason, Refusal, Route, Routes};

pub struct BaseStations;

impl Planner for BaseStations {
    fn algorithms(&self) -> &'static [&'static str] {
        &[AUTO, "exact", "benders", "d-ran", "c-ran"]
    }

    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
        let (designer, free) = (Designer::new(cx, demand, Menu::Any), |resource| ledger.free(resource));
        let placer = Placer { designer, free: &free, give_up: cx.give_up };
        let kept = match prior {
            Prior::New | Prior::Lost => None,
            Prior::Degraded(routes) => return Ok(Fit::whole(routes.clone())),
            Prior::Changed { routes, .. } => placer.keep(&routes.primary),
        };
        let layout =
            kept.map_or_else(|| placer.search(), Ok).map_err(|miss| diagnose::no_fit(&placer, miss))?;
        Ok(Fit::whole(Routes::single(designer.route(&layout))))
    }

    fn solve(&self, problem: &Problem, algorithm: &str, run: &mut Run) -> Result<Proposal, Refusal> {
        match algorithm {
            "exact" => exact::solve(problem, run),
            "benders" => benders::solve(problem, run),
            "d-ran" => baselines::d_ran(problem, run),
            "c-ran" => baselines::c_ran(problem, run),
            _ => Ok(auto::solve(problem, run)),
        }
    }

    fn remeasure(&self, cx: &Context, demand: &Demand, route: &Route) -> Option<Delay> {
        Some(Designer::new(cx, demand, Menu::Any).layout_of(route)?.delay())
    }

    fn objective(&self, cx: &Context, _ledger: &Ledger, served: &[Served]) -> f64 {
        Measures::of(cx, served).cost()
    }

    fn details(&self, cx: &Context, served: &[Served], _offered: usize) -> BTreeMap<String, f64> {
        measures::details(cx, served)
    }
}
