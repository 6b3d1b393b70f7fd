//! Changes to the topology and the policy. Each is a failure for the routes that it no longer allows.

use std::sync::Arc;

use super::remeasure::{Effect, effect};
use super::shed::Victims;
use super::survey::{Finding, Survey};
use super::switch::awaiting_repair;
use super::{Interrupt, Slot, State, Stop, Wake};
use crate::engine::event::{Prepared, Reshape};
use crate::ledger::Resource;
use crate::model::{Element, Kind, Obstacle, Policy, Refusal, RefusalKind, Topology};
use crate::planner::planner_for;

impl State {
    pub(super) fn reshape(
        &mut self,
        reshape: &Reshape,
        paused: &mut Option<Survey>,
        interrupt: Interrupt,
    ) -> Result<(), Stop> {
        let survey = match paused.take().filter(|survey| survey.holds_on(&self.topology)) {
            Some(survey) => survey,
            None => {
                let coming = reshape.on(&self.topology)?;
                let suspects = self.demands_near(&self.altered(&coming), &self.topology);
                Survey::new(coming, self.policy.clone(), suspects)
            }
        };
        let Survey { mut coming, findings, .. } = self.complete(survey, paused, interrupt)?;
        if !Arc::ptr_eq(&coming.base, &self.topology) {
            coming = reshape.on(&self.topology)?;
        }
        let (altered, Prepared { base, next, touched }) = (self.altered(&coming), coming);
        if touched.is_empty() {
            return Ok(());
        }
        self.topology = next;
        self.ledger.set_limits(&self.topology, &self.policy, touched.iter().copied());
        touched.iter().for_each(|&element| self.note_change(&base, element));

        let closed = altered.iter().filter(|&&element| !self.topology.is_up(element));
        let causes: Vec<_> =
            closed.filter_map(|&element| Obstacle::closed(&self.topology, element)).take(16).collect();
        self.act_on(findings, touched.iter().copied().flat_map(Resource::of).collect(), causes);
        if altered.iter().any(|element| matches!(element, Element::Node(_))) {
            self.reconcile(&[]);
        }
        self.touched = touched;
        Ok(())
    }

    pub(super) fn set_policy(
        &mut self,
        policy: &Arc<Policy>,
        paused: &mut Option<Survey>,
        interrupt: Interrupt,
    ) -> Result<(), Stop> {
        if *policy == self.policy {
            return Ok(());
        }
        let survey = paused.take().map_or_else(|| self.survey_for(policy), Ok)?;
        let Survey { findings, .. } = self.complete(survey, paused, interrupt)?;
        (self.policy, self.policy_changed) = (policy.clone(), true);
        self.ledger.set_all_limits(&self.topology, &self.policy);
        self.waiting.wake(Wake::Anything);
        let elements =
            self.topology.links().map(Element::Link).chain(self.topology.hosts().map(Element::Node));
        let resources = elements.flat_map(Resource::of).chain([Resource::VmBudget]).collect();
        self.act_on(findings, resources, Vec::new());
        self.reconcile(&[]);
        Ok(())
    }

    fn survey_for(&self, policy: &Arc<Policy>) -> Result<Survey, Refusal> {
        if let Some(vm) = self.ledger.vms().find(|vm| !policy.flavors.contains(&vm.flavor)) {
            let message = format!(
                "{} runs on the flavor {:?}; keep it as it is, and add new ones under other names",
                vm.id, vm.flavor.name
            );
            return Err(Refusal::new(RefusalKind::Precondition, "policy.flavors", message));
        }
        let same = Prepared { base: self.topology.clone(), next: self.topology.clone(), touched: Vec::new() };
        Ok(Survey::new(same, policy.clone(), self.table.distinct(self.table.all().collect())))
    }

    /// The elements whose change could break or slow a route.
    fn altered(&self, Prepared { base, next, touched }: &Prepared) -> Vec<Element> {
        let queues = Kind::ALL
            .into_iter()
            .any(|k| !self.table.of_kind(k).is_empty() && planner_for(k).delay_depends_on_capacity());
        touched.iter().copied().filter(|&element| may_alter_routes(base, next, element, queues)).collect()
    }

    fn note_change(&mut self, before: &Topology, element: Element) {
        let (was_up, is_up) = (before.exists(element) && before.is_up(element), self.topology.is_up(element));
        match element {
            Element::Link(link) if was_up && !is_up && self.topology.exists(element) => {
                self.flaps.went_down(link)
            }
            Element::Link(link) if is_up && !was_up => self.flaps.came_up(link),
            _ => {}
        }
        if is_up {
            self.waiting.wake(Wake::Anything);
        }
    }

    /// Gives placements their new routes, and then sheds whatever overbooks `resources`.
    fn act_on(&mut self, findings: Vec<Finding>, mut resources: Vec<Resource>, causes: Vec<Obstacle>) {
        let (mut overbooked, mut standbys) = (Vec::new(), Vec::new());
        if !findings.is_empty() {
            let reason = awaiting_repair("a change to the network cost it a route", causes);
            for finding in findings {
                match self.renewed(finding) {
                    Some((slot, Effect::Retimed(mut placement))) => {
                        Arc::make_mut(&mut placement).revision = self.revision + 1;
                        self.table.retime(slot, placement);
                    }
                    Some((slot, Effect::Rebooked(placement))) => {
                        self.set(slot, placement.clone());
                        let all = placement.moving_to.as_deref().into_iter().chain(&placement.routes);
                        overbooked.extend(all.flat_map(|routes| self.ledger.overbooked_by(routes)));
                    }
                    Some((slot, Effect::Broken(survivors))) => {
                        standbys.extend(self.fall_back(slot, survivors, &reason))
                    }
                    None => {}
                }
            }
            overbooked.extend(self.start_shared(standbys, &reason, true));
        }
        // First the shortfalls that only shared backups should pay for.
        overbooked.retain(|resource| !resources.contains(resource));
        self.shed(overbooked, Victims::SharedBackups);
        resources.retain(|&resource| self.ledger.free(resource) < 0);
        self.shed(resources, Victims::Anyone);
    }

    /// What a finding comes to now, when a failure may have changed its placement.
    fn renewed(&self, Finding { slot, seen, effect: found }: Finding) -> Option<(Slot, Effect)> {
        let now = self.table.get(slot)?;
        Some((slot, if Arc::ptr_eq(now, &seen) { found } else { effect(&self.context(), now)? }))
    }
}

/// Whether a change to an element could break or slow a route over it. Labels, costs and drains cannot,
/// and a capacity can only through `queues`: what it overbooks is shed separately.
fn may_alter_routes(before: &Topology, after: &Topology, element: Element, queues: bool) -> bool {
    if !before.exists(element) || !before.is_up(element) {
        return false;
    }
    !after.is_up(element)
        || match element {
            Element::Link(id) => {
                let (old, new) = (before.link(id), after.link(id));
                (&old.a, &old.b, old.delay, &old.risk_groups) != (&new.a, &new.b, new.delay, &new.risk_groups)
                    || (queues && old.capacity != new.capacity)
            }
            Element::Node(id) => {
                let (old, new) = (before.node(id), after.node(id));
                (old.stub, &old.compute, old.radio, &old.risk_groups)
                    != (new.stub, &new.compute, new.radio, &new.risk_groups)
            }
            Element::Group(_) => false,
        }
}
