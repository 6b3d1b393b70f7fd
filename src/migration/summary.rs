//! Turns a rehearsal into a plan, with its gains and durations.

use std::collections::BTreeSet;

use super::drain::Leftovers;
use super::estimate::Estimator;
use super::rehearsal::{Rehearsal, is_whole};
use super::renumber_vms;
use crate::ledger::Ledger;
use crate::model::{Gain, Kind, KindStanding, MigrationPlan, Step, Subject};
use crate::planner::{Served, planner_for};

const DRAINED_LISTED: usize = 100;
const STUCK_LISTED: usize = 1000;

pub fn plan(rehearsal: &Rehearsal, Leftovers { drained, stuck }: Leftovers) -> MigrationPlan {
    let network = rehearsal.network;
    let mut estimator = Estimator::new(network);
    let estimated = |step: &Step| Step { estimate: estimator.estimate(step), ..step.clone() };
    let kinds: BTreeSet<Kind> = rehearsal.steps.iter().map(|step| step.moves[0].demand.kind()).collect();
    let (first_new_vm, stuck_count) = (network.ledger.next_vm_id().0, stuck.len());
    let stuck = stuck.into_iter().map(|(index, reason)| (rehearsal.demand(index).id.clone(), reason));
    let mut plan = MigrationPlan {
        base_revision: network.revision,
        topology: network.topology.clone(),
        cause: rehearsal.cause,
        is_automatic: false,
        is_cut_short: rehearsal.is_cut_short,
        gains: kinds.into_iter().map(|kind| gain(rehearsal, kind)).collect(),
        steps: rehearsal.steps.iter().map(estimated).collect(),
        move_count: rehearsal.move_count,
        drained: drained
            .iter()
            .take(DRAINED_LISTED)
            .map(|&element| Subject::of(network.topology, element))
            .collect(),
        stuck: stuck.take(STUCK_LISTED).collect(),
        stuck_count,
        cool_down: rehearsal.terms.cool_down,
        new_vms: first_new_vm..rehearsal.ledger.next_vm_id().0,
    };
    renumber_vms(&mut plan, first_new_vm);
    plan
}

fn gain(rehearsal: &Rehearsal, kind: Kind) -> Gain {
    let standing = |ledger: &Ledger, served: Vec<Served>| KindStanding {
        admitted: served.len(),
        degraded: served.iter().filter(|each| !is_whole(&each.demand, &each.routes)).count(),
        objective: planner_for(kind).objective(&rehearsal.cx(), ledger, &served),
        mean_delay_ms: served.iter().fold(0.0, |sum, each| sum + each.routes.primary.delay.get())
            / served.len().max(1) as f64,
    };
    let members = rehearsal.of_kind(kind);
    let before = members.iter().filter_map(|&index| Served::of(rehearsal.placements[index])).collect();
    Gain {
        kind,
        before: standing(rehearsal.network.ledger, before),
        after: standing(&rehearsal.ledger, rehearsal.served(members)),
    }
}
