//! Measures routes against a coming topology or policy, in slices between which a failure may pass.
//!
//! A failure only takes routes away, and starts no migration step. So a placement that the change leaves alone
//! stays so, and one that it affects needs a second look only if the failure reached it too.

use std::sync::Arc;

use super::remeasure::{Effect, effect};
use super::{Interrupt, Slot, State, Stop};
use crate::engine::SLICE;
use crate::engine::event::Prepared;
use crate::model::{Element, Placement, Policy, Topology};
use crate::planner::Context;

/// What an event has found so far. Until that event is applied, only failures may be.
pub struct Survey {
    pub(super) coming: Prepared,
    policy: Arc<Policy>,
    suspects: std::vec::IntoIter<Slot>,
    pub(super) findings: Vec<Finding>,
}

pub(super) struct Finding {
    pub slot: Slot,
    /// The placement that `effect` was worked out for.
    pub seen: Arc<Placement>,
    pub effect: Effect,
}

impl Survey {
    pub(super) fn new(coming: Prepared, policy: Arc<Policy>, suspects: Vec<Slot>) -> Self {
        Self { coming, policy, suspects: suspects.into_iter(), findings: Vec::new() }
    }

    /// False if a risk group whose members the event changes has failed meanwhile, since that may take a route
    /// which the failure left and the survey passed.
    pub(super) fn holds_on(&self, now: &Topology) -> bool {
        let Prepared { base, next, .. } = &self.coming;
        base.differences(now).all(|element| match element {
            Element::Group(group) => base.members(group).eq(next.members(group)),
            Element::Link(_) | Element::Node(_) => true,
        })
    }
}

impl State {
    /// Goes on with a survey until it is complete, or else leaves it in `paused`.
    pub(super) fn complete(
        &self,
        mut survey: Survey,
        paused: &mut Option<Survey>,
        interrupt: Interrupt,
    ) -> Result<Survey, Stop> {
        while survey.suspects.len() > 0 {
            let cx = Context::new(&survey.coming.next, &survey.policy);
            let finding = |slot| {
                let seen = self.table.get(slot)?;
                effect(&cx, seen).map(|effect| Finding { slot, seen: seen.clone(), effect })
            };
            survey.findings.extend(survey.suspects.by_ref().take(SLICE).filter_map(finding));
            if interrupt() {
                *paused = Some(survey);
                return Err(Stop::Paused);
            }
        }
        Ok(survey)
    }
}
