//! Migrations, as clients see them.

use std::time::Duration;

use super::reason::{from_wire, to_wire};
use super::{v1, write_reason, write_route, write_vms};
use crate::model::{
    Cause, KindStanding, Migration, MigrationPlan, Move, Name, Phase, Reason, Refusal, Routes, StepState,
    Subject,
};

const CAUSES: [(Cause, v1::MigrationCause); 4] = [
    (Cause::Drain, v1::MigrationCause::Drain),
    (Cause::Room, v1::MigrationCause::Room),
    (Cause::Consolidation, v1::MigrationCause::Consolidation),
    (Cause::LowerDelay, v1::MigrationCause::LowerDelay),
];

pub(super) const PHASES: [(Phase, v1::MigrationState); 7] = [
    (Phase::Proposed, v1::MigrationState::Proposed),
    (Phase::Running, v1::MigrationState::Running),
    (Phase::Completed, v1::MigrationState::Completed),
    (Phase::Blocked, v1::MigrationState::Blocked),
    (Phase::Failed, v1::MigrationState::Failed),
    (Phase::Cancelled, v1::MigrationState::Cancelled),
    (Phase::Superseded, v1::MigrationState::Superseded),
];

pub(super) const STEP_STATES: [(StepState, v1::StepState); 5] = [
    (StepState::Pending, v1::StepState::Pending),
    (StepState::Running, v1::StepState::Running),
    (StepState::Done, v1::StepState::Done),
    (StepState::RolledBack, v1::StepState::RolledBack),
    (StepState::Skipped, v1::StepState::Skipped),
];

pub fn read_cause(number: i32) -> Result<Cause, Refusal> {
    from_wire(&CAUSES, number).ok_or_else(|| {
        Refusal::invalid(
            "",
            format!("{number} is not a cause; use drain, room, consolidation or lower delay"),
        )
    })
}

pub fn write_migration(Migration { id, plan, progress }: &Migration) -> v1::Migration {
    let standing = |standing: KindStanding| v1::KindStanding {
        admitted: standing.admitted as u32,
        degraded: standing.degraded as u32,
        objective: standing.objective,
        mean_delay_ms: standing.mean_delay_ms,
    };
    let gains = plan.gains.iter().map(|gain| v1::MigrationGain {
        kind: gain.kind.name().into(),
        before: Some(standing(gain.before)),
        after: Some(standing(gain.after)),
    });
    let (mut drained_nodes, mut drained_links) = (Vec::new(), Vec::new());
    for subject in &plan.drained {
        match subject {
            Subject::Node(name) => drained_nodes.push(name.to_string()),
            Subject::Link(name) => drained_links.push(name.to_string()),
            Subject::Group(_) | Subject::None => {}
        }
    }
    let rolled_back = progress.undone.values().filter(|&&state| state == StepState::RolledBack).count();
    v1::Migration {
        id: *id,
        base_revision: plan.base_revision,
        cause: to_wire(&CAUSES, plan.cause),
        state: to_wire(&PHASES, progress.phase),
        note: progress.note.clone(),
        automatic: plan.is_automatic,
        gains: gains.collect(),
        step_count: plan.steps.len() as u32,
        move_count: plan.move_count as u32,
        estimated_ms: plan.steps.iter().map(|step| step.estimate).sum::<Duration>().as_millis() as f64,
        finished_steps: (progress.started - progress.running.len() - rolled_back) as u32,
        running_steps: progress.running.iter().map(|&step| step as u32 + 1).collect(),
        auto_confirm: progress.pace.auto_confirm,
        drained_nodes,
        drained_links,
        stuck_count: plan.stuck_count as u32,
        cut_short: plan.is_cut_short,
    }
}

/// `index` counts from 0, and a step's number from 1.
pub fn write_step(Migration { plan, progress, .. }: &Migration, index: usize) -> v1::MigrationStep {
    let step = &plan.steps[index];
    let vms = step.moves.iter().flat_map(|each| each.from.iter().chain([&each.to])).flat_map(Routes::vms);
    v1::MigrationStep {
        number: index as u32 + 1,
        state: to_wire(&STEP_STATES, progress.state_of(index)),
        moves: step.moves.iter().map(|each| write_move(plan, each)).collect(),
        whole_vm: step.whole_vm.map(|id| id.to_string()).unwrap_or_default(),
        vms: write_vms(&plan.topology, vms),
        estimated_ms: step.estimate.as_millis() as f64,
    }
}

pub fn write_stuck((id, reason): &(Name, Reason)) -> v1::StuckDemand {
    v1::StuckDemand { demand_id: id.to_string(), reason: Some(write_reason(reason)) }
}

fn write_move(plan: &MigrationPlan, each: &Move) -> v1::DemandMove {
    let mut from = each.from.iter().flat_map(Routes::iter).map(|route| write_route(&plan.topology, route));
    let mut to = each.to.iter().map(|route| write_route(&plan.topology, route));
    v1::DemandMove {
        demand_id: each.demand.id.to_string(),
        from_primary: from.next(),
        from_backup: from.next(),
        to_primary: to.next(),
        to_backup: to.next(),
    }
}
