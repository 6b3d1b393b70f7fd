//! One step of a migration: its new routes are reserved, and then either take over or are given up.

use std::sync::Arc;

use super::remeasure::remeasure_all;
use super::switch::awaiting_repair;
use super::{Slot, State};
use crate::migration::why_not;
use crate::model::{Migration, MigrationPlan, Move, Phase, Placement, Routes, Step, StepState, Subject};
use crate::planner::planner_for;

/// The placements that a step has replaced, in case it has to be taken back.
type Undo = Vec<(Slot, Arc<Placement>)>;

impl State {
    /// Starts the first pending step, or says why it cannot start and changes nothing.
    pub(super) fn start_step(&mut self, migration: &mut Migration) -> Result<(), String> {
        let (plan, index) = (migration.plan.clone(), migration.progress.started);
        let step = &plan.steps[index];
        let admitted = step.moves.iter().find(|each| each.from.is_none());
        let is_moot = match admitted {
            Some(each) => self.placement(&each.demand.id).is_none_or(|now| now.routes.is_some()),
            None => self.moving(step).next().is_none(),
        };
        if is_moot {
            migration.progress.undone.insert(index, StepState::Skipped);
        } else {
            let mut undo = Undo::new();
            let mut outcome = self.reserve_step(&plan, step, &mut undo);
            if admitted.is_some() {
                outcome = outcome.and_then(|()| self.switch_over(&plan, step));
            }
            if outcome.is_err() {
                self.take_back(undo);
                return outcome;
            } else if admitted.is_none() {
                migration.progress.running.push(index);
            }
        }
        migration.progress.started += 1;
        Ok(())
    }

    /// Releases the old routes of a running step.
    pub(super) fn finish_step(&mut self, migration: &mut Migration, index: usize) {
        let plan = migration.plan.clone();
        match self.switch_over(&plan, &plan.steps[index]) {
            Ok(()) => self.end_step(migration, index, None),
            Err(why) => {
                self.undo_step(migration, index);
                migration
                    .progress
                    .end(Phase::Superseded, format!("step {} was rolled back: {why}", index + 1));
            }
        }
    }

    /// Releases the new routes of a running step.
    pub(super) fn undo_step(&mut self, migration: &mut Migration, index: usize) {
        let slots: Vec<Slot> = self.moving(&migration.plan.steps[index]).map(|(slot, ..)| slot).collect();
        slots.into_iter().for_each(|slot| self.abandon_move(slot));
        self.end_step(migration, index, Some(StepState::RolledBack));
    }

    /// Ends the running steps that have lost a reservation or all their demands.
    pub(super) fn drop_overtaken_steps(&mut self, migration: &mut Migration) {
        for index in migration.progress.running.clone() {
            let step = &migration.plan.steps[index];
            let lost = self.moving(step).find(|(.., now)| now.moving_to.is_none()).map(|(_, each, _)| each);
            if let Some(each) = lost {
                let note = format!(
                    "step {} was rolled back: a failure or a change reached demand {:?} while it was moving",
                    index + 1,
                    each.demand.id
                );
                self.undo_step(migration, index);
                migration.progress.end(Phase::Superseded, note);
            } else if self.moving(step).next().is_none() {
                self.end_step(migration, index, Some(StepState::Skipped));
            }
        }
    }

    pub(super) fn is_reserved(&self, step: &Step) -> bool {
        self.moving(step).next().is_some() && self.moving(step).all(|(.., now)| now.moving_to.is_some())
    }

    /// Reserves or releases the routes of a move. Clients see no change, so the placement keeps its revision.
    pub(super) fn set_moving_to(&mut self, slot: Slot, next: Option<Routes>) {
        if let Some(placement) = self.table.get(slot) {
            let placement = Placement { moving_to: next.map(Box::new), ..Placement::clone(placement) };
            self.swap(slot, Some(Arc::new(placement)));
        }
    }

    /// The moves of a step whose demands are still there.
    fn moving<'a>(&'a self, step: &'a Step) -> impl Iterator<Item = (Slot, &'a Move, &'a Arc<Placement>)> {
        step.moves.iter().filter_map(|each| {
            let slot = self.table.find(&each.demand.id)?;
            Some((slot, each, self.table.get(slot)?))
        })
    }

    fn reserve_step(&mut self, plan: &MigrationPlan, step: &Step, undo: &mut Undo) -> Result<(), String> {
        let mut wanted = Vec::with_capacity(step.moves.len());
        for (slot, each, now) in self.moving(step) {
            let id = &now.demand.id;
            if now.moving_to.is_some() {
                return Err(format!("demand {id:?} is still moving"));
            }
            why_not(plan, each, (&now.demand, now.routes.as_ref()), &self.topology, &self.ledger)
                .map_or(Ok(()), Err)?;
            let next = remeasure_all(&self.context(), &now.demand, &each.to);
            let next =
                next.ok_or_else(|| format!("the new routes of demand {id:?} are no longer allowed"))?;
            wanted.push((slot, now.clone(), next));
        }
        for (slot, now, next) in &wanted {
            undo.push((*slot, now.clone()));
            match now.routes {
                Some(_) => self.set_moving_to(*slot, Some(next.clone())),
                None => self.settle_on(*slot, now, next.clone()),
            }
        }
        match wanted.iter().flat_map(|(.., next)| self.ledger.overbooked_by(next)).next() {
            Some(resource) => {
                let subject =
                    resource.element().map(|element| Subject::of(&self.topology, element).to_string());
                Err(format!("{} no longer has room", subject.as_deref().unwrap_or("a VM or vm_budget")))
            }
            None => Ok(()),
        }
    }

    /// Puts a step's demands on their reserved routes, unless that would turn out a demand of a coupled kind.
    fn switch_over(&mut self, plan: &MigrationPlan, step: &Step) -> Result<(), String> {
        let undo: Undo = self.moving(step).map(|(slot, _, now)| (slot, now.clone())).collect();
        for (slot, now) in &undo {
            if let Some(next) = &now.moving_to {
                self.settle_on(*slot, now, Routes::clone(next));
            }
        }
        // All the moves of a step are of one kind.
        let kind = step.moves[0].demand.kind();
        let (slots, peers) = self.peers(kind, &[]);
        let changes = planner_for(kind).reconcile(&self.context(), &peers);
        if let Some((index, _)) = changes.iter().find(|(_, routes)| routes.is_none()) {
            self.take_back(undo);
            return Err(format!("demand {:?} could no longer run beside it", peers[*index].demand.id));
        }
        for (index, routes) in changes {
            routes.into_iter().for_each(|routes| self.retune(slots[index], routes));
        }
        for each in step.moves.iter().filter(|each| each.relocates()) {
            self.book.cool(&each.demand.id, plan.cool_down);
        }
        Ok(())
    }

    /// If the routes leave the demand short of something, repair tries for more and says what is in the way.
    fn settle_on(&mut self, slot: Slot, placement: &Placement, routes: Routes) {
        let demand = placement.demand.clone();
        let is_whole = planner_for(demand.kind()).is_whole(&demand, &routes);
        let shortfall = (!is_whole).then(|| awaiting_repair("it has just moved", []));
        self.set(slot, Placement::served(demand, routes, shortfall));
    }

    fn take_back(&mut self, undo: Undo) {
        undo.into_iter().for_each(|(slot, placement)| self.swap(slot, Some(placement)));
    }

    fn end_step(&mut self, migration: &mut Migration, index: usize, undone: Option<StepState>) {
        migration.progress.running.retain(|&step| step != index);
        migration.progress.undone.extend(undone.map(|state| (index, state)));
        self.book.deadlines.remove(&index);
    }
}
