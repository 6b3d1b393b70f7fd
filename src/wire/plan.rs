//! Scenarios, plans and scores.

use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use super::fields::{self, list};
use super::{
    VmTable, read_demands, read_placement, read_policy, read_topology, v1, write_demand, write_placement,
    write_policy, write_topology, write_vms,
};
use crate::model::{Bounds, Kind, Plan, Refusal, Scenario, Score, Topology, Within};

pub fn read_scenario(scenario: &v1::Scenario) -> Result<Scenario, Refusal> {
    let topology =
        scenario.topology.as_ref().map(read_topology).transpose().within("topology")?.unwrap_or_default();
    let policy = scenario.policy.as_ref().map(read_policy).transpose().within("policy")?.unwrap_or_default();
    Ok(Scenario { demands: read_demands(&scenario.demands, &topology)?, topology, policy })
}

pub fn write_scenario(scenario: &Scenario) -> v1::Scenario {
    v1::Scenario {
        topology: Some(write_topology(&scenario.topology)),
        demands: scenario.demands.iter().map(|demand| write_demand(&scenario.topology, demand)).collect(),
        policy: Some(write_policy(&scenario.policy)),
    }
}

/// Checks only that the plan is well formed. Whether it is valid is the verifier's to say.
pub fn read_plan(plan: &v1::Plan, scenario: &Scenario) -> Result<Plan, Refusal> {
    let vms = VmTable::read(&plan.vms, &scenario.topology, &scenario.policy)?;
    let demands: FxHashMap<&str, _> = scenario.demands.iter().map(|demand| (&*demand.id, demand)).collect();
    fields::distinct(
        "placements",
        "demand_id",
        plan.placements.iter().map(|placement| &placement.demand_id),
    )?;
    let placements = list("placements", &plan.placements, usize::MAX, |placement| {
        let id = &*placement.demand_id;
        let demand = demands.get(id).ok_or_else(|| Refusal::unknown("demand_id", "demand", id))?;
        read_placement(placement, (*demand).clone(), &scenario.topology, &vms)
    })?;
    let busy: FxHashSet<_> =
        placements.iter().flat_map(|p| p.running()).flat_map(|r| r.vms()).map(|vm| vm.id).collect();
    Ok(Plan {
        idle_vms: vms.iter().filter(|vm| !busy.contains(&vm.id)).cloned().collect(),
        scores: list("scores", &plan.scores, Kind::ALL.len(), read_score)?,
        placements,
    })
}

pub fn write_plan(topology: &Topology, plan: &Plan) -> v1::Plan {
    let in_use =
        plan.placements.iter().flat_map(|placement| placement.running()).flat_map(|route| route.vms());
    v1::Plan {
        placements: plan.placements.iter().map(|placement| write_placement(topology, placement)).collect(),
        vms: write_vms(topology, in_use.chain(&plan.idle_vms)),
        scores: plan.scores.iter().map(write_score).collect(),
    }
}

fn read_score(score: &v1::Score) -> Result<Score, Refusal> {
    Ok(Score {
        kind: Kind::from_name(&score.kind)
            .ok_or_else(|| Refusal::invalid("kind", format!("{:?} is not a kind", score.kind)))?,
        algorithm: score.algorithm.clone(),
        offered: score.offered as usize,
        admitted: score.admitted as usize,
        objective: score.objective,
        bounds: Bounds {
            admitted: score.admitted_bound.map(|bound| bound as usize),
            objective: score.objective_bound,
            over_candidates: score.bounds_over_candidates,
        },
        elapsed: Duration::try_from_secs_f64(score.elapsed_ms / 1e3).unwrap_or_default(),
        details: score.details.clone(),
        notes: score.notes.clone(),
    })
}

pub fn write_score(score: &Score) -> v1::Score {
    v1::Score {
        kind: score.kind.name().into(),
        algorithm: score.algorithm.clone(),
        offered: score.offered as u32,
        admitted: score.admitted as u32,
        objective: score.objective,
        admitted_bound: score.bounds.admitted.map(|bound| bound as u32),
        objective_bound: score.bounds.objective,
        bounds_over_candidates: score.bounds.over_candidates,
        elapsed_ms: score.elapsed.as_micros() as f64 / 1e3,
        details: score.details.clone(),
        notes: score.notes.clone(),
    }
}
