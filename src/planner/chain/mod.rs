//! Chains: a cloud and a VM for each function, at the least cost in VMs and delay.

mod auto;
mod bound;
mod draft;
mod exact;
mod live;
mod make_room;
mod paper;
mod queues;
mod size;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

pub use make_room::make_room;
pub use paper::Heuristic;
pub use queues::Queues;

use super::search::Run;
use super::{AUTO, Context, Fit, Planner, Prior, Problem, Proposal, Served};
use crate::ledger::{Ledger, Resource};
use crate::model::{Chain, Delay, Demand, Reason, Refusal, Route, Routes, SCALE, Spec};

pub struct Chains;

impl Planner for Chains {
    fn algorithms(&self) -> &'static [&'static str] {
        &[AUTO, "exact", "bnb", "bnb-asc", "bnb-desc", "anneal", "anneal-short"]
    }

    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
        live::place(cx, ledger, demand, prior)
    }

    fn solve(&self, problem: &Problem, algorithm: &str, run: &mut Run) -> Result<Proposal, Refusal> {
        match Heuristic::named(algorithm, problem.demands.len()) {
            Some(heuristic) => Ok(heuristic.solve(problem, run)),
            None if algorithm == AUTO => Ok(auto::solve(problem, run)),
            None => exact::solve(problem, run),
        }
    }

    fn remeasure(&self, cx: &Context, _demand: &Demand, route: &Route) -> Option<Delay> {
        let is_offered = route.vms().all(|vm| cx.policy.flavors.contains(&vm.flavor));
        let is_hosted = route.hosts().all(|host| cx.topology.compute(host).is_some());
        let delay = Queues::at_worst(cx).route(route);
        (is_offered && is_hosted && delay < Delay::MAX).then_some(delay)
    }

    fn delay_depends_on_capacity(&self) -> bool {
        true
    }

    /// Chains share VMs, so the cost is that of every VM in the ledger.
    fn objective(&self, cx: &Context, ledger: &Ledger, served: &[Served]) -> f64 {
        objective(cx, ledger, served.iter().map(|served| &served.routes))
    }

    fn details(&self, _cx: &Context, served: &[Served], _offered: usize) -> BTreeMap<String, f64> {
        let vms: FxHashMap<_, _> =
            served.iter().flat_map(|served| served.routes.vms()).map(|vm| (vm.id, &vm.flavor)).collect();
        let sites = served.iter().flat_map(|served| &served.routes.primary.sites);
        // `sum` would give -0 for no values.
        let total = |values: &mut dyn Iterator<Item = f64>| values.fold(0.0, |sum, value| sum + value);
        let degraded = served.iter().filter(|served| !self.is_whole(&served.demand, &served.routes));
        let measures = [
            ("vms", vms.len() as f64),
            ("vm_cost", total(&mut vms.values().map(|flavor| flavor.cost))),
            ("vm_cores", total(&mut vms.values().map(|flavor| flavor.cpu.get()))),
            ("function_cores", total(&mut sites.map(|site| site.cpu.get()))),
            ("degraded", degraded.count() as f64),
        ];
        measures.map(|(name, value)| (name.into(), value)).into()
    }

    fn is_whole(&self, demand: &Demand, routes: &Routes) -> bool {
        size::is_whole(demand, size::held_by(&routes.primary))
    }
}

/// What a chain asks for.
fn spec(demand: &Demand) -> &Chain {
    match &demand.spec {
        Spec::Chain(chain) => chain,
        _ => unreachable!("this planner is given only chains"),
    }
}

/// The cost of all the VMs that a ledger holds.
pub fn vm_cost(ledger: &Ledger) -> f64 {
    ledger.account(Resource::VmBudget).used as f64 / SCALE
}

fn objective<'a>(cx: &Context, ledger: &Ledger, routes: impl Iterator<Item = &'a Routes>) -> f64 {
    let queues = Queues::under(cx, ledger);
    let total_ms: f64 = routes.map(|routes| queues.route(&routes.primary).get()).sum();
    vm_cost(ledger) + cx.policy.chain_delay_cost * total_ms
}
