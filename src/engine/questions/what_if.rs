//! What a failure would do, and which would do most.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use crate::engine::state::Aftermath;
use crate::engine::{Delta, Report, Snapshot, State};
use crate::model::{Element, Name, Placement, Refusal, Status};
use crate::planner::Budget;

const LOST_NAMED: usize = 10;

/// See the message of the same name in the API.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Impact {
    pub hit: usize,
    pub interrupted: usize,
    pub lost: usize,
    pub lost_with_source: usize,
    pub degraded: usize,
    pub lost_demands: Vec<Name>,
}

pub struct WhatIf {
    pub impact: Impact,
    /// The placements that would differ once repair is done, the worst off first.
    pub changed: Vec<Arc<Placement>>,
}

pub struct Audit {
    /// The failures that hit any demand, worst first.
    pub failures: Vec<(Element, Impact)>,
    pub examined: usize,
    pub total: usize,
}

/// If the budget runs out, the demands that repair has not reached say so in their reasons.
pub fn what_if(snapshot: &Snapshot, report: &Report, budget: &Budget) -> Result<WhatIf, Refusal> {
    let elements = report.resolve(&snapshot.topology)?;
    let aftermath = settled(snapshot, budget).rehearse_failure(&elements, &|| budget.is_spent());
    let impact = Impact::of(&aftermath);
    let differs = |delta: &Delta| {
        delta.before.as_ref().map(|old| &old.routes) != delta.after.as_ref().map(|new| &new.routes)
    };
    let mut changed: Vec<_> =
        aftermath.overall.into_iter().filter(differs).filter_map(|delta| delta.after).collect();
    changed.sort_by_key(|placement| Reverse((placement.status(), placement.demand.priority)));
    Ok(WhatIf { impact, changed })
}

/// Tries the busiest elements first, so that an audit which runs out of time has seen those that matter most.
pub fn audit(snapshot: &Snapshot, budget: &Budget) -> Audit {
    let (topology, mut state) = (&snapshot.topology, settled(snapshot, budget));
    let elements = topology
        .groups()
        .map(Element::Group)
        .chain(topology.nodes().map(Element::Node))
        .chain(topology.links().map(Element::Link));
    let mut elements: Vec<_> = elements.filter(|&element| topology.is_up(element)).collect();
    elements.sort_by_cached_key(|&element| Reverse(state.exposure(element)));
    let mut audit = Audit { failures: Vec::new(), examined: 0, total: elements.len() };
    for element in elements {
        let impact = Impact::of(&state.rehearse_failure(&[element], &|| budget.is_spent()));
        if budget.is_spent() {
            break;
        }
        audit.examined += 1;
        audit.failures.extend((impact.hit > 0).then_some((element, impact)));
    }
    audit.failures.sort_by_key(|(element, impact)| {
        (Reverse((impact.lost, impact.interrupted, impact.degraded, impact.hit)), topology.name(*element))
    });
    audit
}

/// The repairs that are already due come first, so that they are not put down to the failure.
fn settled(snapshot: &Snapshot, budget: &Budget) -> State {
    let mut state = State::restore(snapshot);
    while state.has_repairs() && !budget.is_spent() {
        state.repair_while(&mut |done| done < 64, &|| false);
    }
    state
}

impl Impact {
    fn of(aftermath: &Aftermath) -> Self {
        let status = |side: &Option<Arc<Placement>>| side.as_ref().map(|placement| placement.status());
        let is_out = |delta: &&Delta| {
            status(&delta.before) != Some(Status::Unplaced) && status(&delta.after) == Some(Status::Unplaced)
        };
        let is_degraded = |delta: &&Delta| {
            (status(&delta.before), status(&delta.after)) == (Some(Status::Placed), Some(Status::Degraded))
        };
        let lost_a_route = |delta: &&Delta| {
            delta.before.as_ref().zip(delta.after.as_ref()).is_some_and(|(old, new)| old.routes != new.routes)
        };
        let sources_down: HashSet<&Name> = aftermath.sources_down.iter().collect();
        let lost: Vec<&Name> = aftermath
            .overall
            .iter()
            .filter(is_out)
            .map(Delta::id)
            .filter(|id| !sources_down.contains(id))
            .collect();
        Self {
            hit: aftermath.switch.iter().filter(lost_a_route).count(),
            interrupted: aftermath.switch.iter().filter(is_out).count() - sources_down.len(),
            lost: lost.len(),
            lost_with_source: sources_down.len(),
            degraded: aftermath.overall.iter().filter(is_degraded).count(),
            lost_demands: lost.into_iter().take(LOST_NAMED).cloned().collect(),
        }
    }
}
