//! Several kinds on one network: admission first, in order of priority and kind, and only then cost.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::batch::Draft;
use super::{AUTO, Aim, Budget};
use crate::model::{Bounds, Kind, Refusal};

/// Shares of the budget that is left when each phase begins.
const ALONE: f64 = 0.4;
const ADMISSION: f64 = 0.6;

pub(super) fn plan(draft: &mut Draft, mut budget: Budget) -> Result<(), Refusal> {
    let by_kind: Vec<_> = draft.kinds().into_iter().map(|kind| (kind, draft.members(kind))).collect();
    let is_fresh = draft.batch.start.iter().all(Option::is_none);

    // Each kind alone has more room than it can have beside the others, so what that proves holds for any plan.
    let mut alone = BTreeMap::new();
    if is_fresh && !budget.is_spent() {
        for_each_share(&mut budget, ALONE, &by_kind, |kind, members, part| {
            let mut solo = draft.clone();
            solo.plan(kind, members, Aim::Objective, part)?;
            alone.insert(kind, solo);
            Ok(())
        })?;
    }
    if is_fresh && !adopt_if_compatible(draft, &alone) {
        let turns = turns(draft);
        for_each_share(&mut budget, ADMISSION, &turns, |kind, members, part| {
            let is_last = turns.last().is_some_and(|(_, last)| last == members);
            draft.plan(kind, members, if is_last { Aim::Objective } else { Aim::Frugality }, part)
        })?;
    }
    // Only `auto` begins from a plan, and so only it is sure to keep what was admitted.
    let improvable: Vec<_> =
        by_kind.into_iter().filter(|(kind, _)| draft.options.algorithms.of(*kind) == AUTO).collect();
    if !budget.is_spent() {
        for_each_share(&mut budget, 1.0, &improvable, |kind, members, part| {
            draft.plan(kind, members, Aim::Objective, part)
        })?;
    }

    for (kind, record) in &mut draft.records {
        let proved = alone.get(kind).map(|solo| &solo.records[kind]);
        (record.bounds, record.admitted) =
            proved.map_or((Bounds::default(), 0), |solo| (solo.bounds, solo.admitted));
    }
    Ok(())
}

/// Takes every kind's own plan if together they fit, since none can then do better.
fn adopt_if_compatible<'a>(draft: &mut Draft<'a>, alone: &BTreeMap<Kind, Draft<'a>>) -> bool {
    let mut joint = draft.clone();
    for (&kind, solo) in alone {
        for index in draft.members(kind) {
            joint.assign(index, solo.batch.start[index].clone());
        }
        joint.records.insert(kind, solo.records[&kind].clone());
    }
    let peers_stay = alone.values().all(|solo| solo.batch.peers == draft.batch.peers);
    let fits =
        joint.batch.start.iter().flatten().all(|routes| joint.batch.ledger.holds_within_limits(routes));
    let compatible = !alone.is_empty() && peers_stay && fits;
    if compatible {
        *draft = joint;
    } else {
        for (kind, record) in &mut draft.records {
            record.elapsed = joint.records[kind].elapsed;
        }
    }
    compatible
}

/// The demands in order of admission, cut wherever the kind changes.
fn turns(draft: &Draft) -> Vec<(Kind, Vec<usize>)> {
    let demands = draft.batch.demands;
    let mut order: Vec<usize> = (0..demands.len()).collect();
    order.sort_by_key(|&index| (Reverse(demands[index].priority), demands[index].kind()));
    let runs = order.chunk_by(|&a, &b| demands[a].kind() == demands[b].kind());
    runs.map(|run| (demands[run[0]].kind(), run.to_vec())).collect()
}

/// Divides a share of the budget among groups by their size. What one leaves goes to the rest.
fn for_each_share(
    budget: &mut Budget,
    share: f64,
    groups: &[(Kind, Vec<usize>)],
    mut plan: impl FnMut(Kind, &[usize], Budget) -> Result<(), Refusal>,
) -> Result<(), Refusal> {
    let weight = |members: &[usize]| (members.len() as f64).sqrt();
    let mut phase = budget.part(share);
    for (done, (kind, members)) in groups.iter().enumerate() {
        let part =
            phase.part(weight(members) / groups[done..].iter().map(|(_, rest)| weight(rest)).sum::<f64>());
        phase.spend(part.work_left());
        plan(*kind, members, part)?;
    }
    budget.absorb(&phase);
    Ok(())
}
