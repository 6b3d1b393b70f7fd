//! The independent verifier. It recomputes a plan's validity and score from the model alone, in plain
//! floating point, and shares no code with the ledger or the planners.

mod base_station;
mod chain;
mod loads;
mod offload;
mod protection;
mod routes;
#[cfg(test)]
mod tests;
mod workload;

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use crate::model::{Demand, Kind, Placement, Plan, Policy, Route, Scenario, Score, Spec, Status, Topology};
use loads::Loads;

/// What is wrong with a route or a placement, in words.
type Checked<T = ()> = Result<T, String>;

macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+));
        }
    };
}
use require;

/// Whether routes may use drained nodes and links. A live network's may, until they are migrated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drained {
    Forbidden,
    Tolerated,
}

/// A kind's figures, as the verifier finds them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub offered: usize,
    pub admitted: usize,
    pub objective: f64,
}

/// The true figures of each kind present, or every fault found.
pub fn verify(
    scenario: &Scenario,
    plan: &Plan,
    drained: Drained,
) -> Result<BTreeMap<Kind, Tally>, Vec<String>> {
    let network = Network { topology: &scenario.topology, policy: &scenario.policy, drained };
    let mut faults = unmatched_placements(scenario, plan);
    let mut loads = Loads::new(network);
    for vm in &plan.idle_vms {
        faults.extend(loads.start(vm).err());
    }
    for placement in &plan.placements {
        if let Err(fault) = network.placement(placement).and_then(|()| loads.add(placement)) {
            faults.push(format!("demand {:?}: {fault}", placement.demand.id));
        }
    }
    faults.extend(loads.overloads());
    if faults.is_empty() {
        faults.extend(offload::starved_channels(network, &served(plan, Kind::Offload)));
    }
    if !faults.is_empty() {
        return Err(faults);
    }

    let mut tallies = BTreeMap::<Kind, Tally>::new();
    for placement in &plan.placements {
        let tally = tallies.entry(placement.demand.kind()).or_default();
        tally.offered += 1;
        tally.admitted += usize::from(placement.routes.is_some());
    }
    for (&kind, tally) in &mut tallies {
        let routes = served(plan, kind);
        tally.objective = match kind {
            Kind::Task => workload::task_objective(&routes),
            Kind::Cell => workload::cell_objective(network, &routes),
            Kind::BaseStation => base_station::objective(network, &routes),
            Kind::Chain => chain::objective(network, &loads, &routes),
            Kind::Offload => offload::objective(network, &routes),
        };
    }
    for stated in &plan.scores {
        let fault = score(stated, tallies.get(&stated.kind).copied().unwrap_or_default()).err();
        faults.extend(fault.map(|fault| format!("score of {}: {fault}", stated.kind)));
    }
    if faults.is_empty() { Ok(tallies) } else { Err(faults) }
}

#[derive(Clone, Copy)]
struct Network<'a> {
    topology: &'a Topology,
    policy: &'a Policy,
    drained: Drained,
}

/// What a kind's rules make of a route.
struct Measured {
    delay_ms: f64,
    has_full_share: bool,
}

impl Network<'_> {
    fn placement(self, placement: &Placement) -> Checked {
        let demand = &*placement.demand;
        let Some(routes) = &placement.routes else {
            require!(placement.reason.is_some(), "it is unplaced, but gives no reason");
            require!(placement.moving_to.is_none(), "it is unplaced, but is being moved");
            return Ok(());
        };
        let mut whole = routes.backup.is_some() || !demand.is_protected();
        for route in routes.iter() {
            whole &= self.route(demand, route)?;
        }
        protection::check(self, demand, routes)?;
        let status = if whole { Status::Placed } else { Status::Degraded };
        require!(placement.status() == status, "its status should be {status:?}");
        if let Some(next) = &placement.moving_to {
            next.iter().try_for_each(|route| self.route(demand, route).map(drop))?;
            protection::check(self, demand, next)?;
        }
        Ok(())
    }

    /// Returns whether the route gives the demand its full share.
    fn route(self, demand: &Demand, route: &Route) -> Checked<bool> {
        let Measured { delay_ms, has_full_share } = match &demand.spec {
            Spec::Task(spec) | Spec::Cell(spec) => workload::check(self, demand, spec, route),
            Spec::BaseStation(spec) => base_station::check(self, demand, spec, route),
            Spec::Chain(spec) => chain::check(self, demand, spec, route),
            Spec::Offload(spec) => offload::check(self, demand, spec, route),
        }?;
        require!(
            close(route.delay.get(), delay_ms),
            "a route states {} but takes {delay_ms} ms",
            route.delay
        );
        require!(
            within(delay_ms, demand.deadline().get()),
            "{delay_ms} ms is past its deadline of {}",
            demand.deadline()
        );
        Ok(has_full_share)
    }
}

/// Each demand has one placement, and each placement a demand.
fn unmatched_placements(scenario: &Scenario, plan: &Plan) -> Vec<String> {
    let mut unanswered: FxHashSet<&str> = scenario.demands.iter().map(|demand| &*demand.id).collect();
    let strays =
        plan.placements.iter().map(|placement| &placement.demand.id).filter(|&id| !unanswered.remove(&**id));
    let mut faults: Vec<_> = strays.map(|id| format!("demand {id:?}: a placement too many")).collect();
    let missing = scenario.demands.iter().filter(|demand| unanswered.contains(&*demand.id));
    faults.extend(missing.map(|demand| format!("demand {:?}: no placement", demand.id)));
    faults
}

/// Every primary and backup of one kind.
fn served(plan: &Plan, kind: Kind) -> Vec<(&Demand, &Route)> {
    let of_kind = plan.placements.iter().filter(|placement| placement.demand.kind() == kind);
    of_kind.flat_map(|placement| placement.running().map(|route| (&*placement.demand, &**route))).collect()
}

fn score(stated: &Score, actual: Tally) -> Checked {
    require!(
        stated.admitted == actual.admitted,
        "it states {} admitted, not {}",
        stated.admitted,
        actual.admitted
    );
    require!(
        close(stated.objective, actual.objective),
        "it states the objective {}, not {}",
        stated.objective,
        actual.objective
    );
    require!(
        stated.bounds.admitted.is_none_or(|most| most >= actual.admitted),
        "the plan beats its admitted_bound"
    );
    require!(
        stated.bounds.objective.is_none_or(|least| within(least, actual.objective)),
        "the plan beats its objective_bound"
    );
    Ok(())
}

fn within(value: f64, limit: f64) -> bool {
    value <= limit + 1e-6 * (1.0 + limit.abs())
}

fn close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-5 * a.abs().max(b.abs()).max(1.0)
}
