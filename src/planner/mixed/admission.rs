//! Admits one turn of demands after another. Those admitted earlier stay admitted, but step aside where they can.
//!
//! No kind knows which hosts and links a later one will need. So a demand that is left out says which routes it
//! would like, and whoever holds their room is placed again. One that has nowhere else to go is pinned, and
//! the demand is asked once more.

use crate::ledger::{Ledger, Resource, draws_on};
use crate::model::{Kind, Refusal, Routes};
use crate::planner::draft::{Draft, Undo};
use crate::planner::{Aim, Budget, Prior, planner_for};

/// The share of a turn that its own search gets, when there are others who could step aside.
const SEARCH: f64 = 0.7;
/// Limits for one demand: the routes that it asks for, and the demands that step aside for one of those.
const MOST_WISHES: usize = 8;
const MOST_MOVED: usize = 8;
/// Rough amounts of work: one arrival, setting a search up on a small network, and what one unit looks through.
const ARRIVAL_WORK: u64 = 50;
const SET_UP_WORK: u64 = 400;
const ITEMS_PER_WORK: usize = 16;

pub struct Admission<'d, 'a> {
    draft: &'d mut Draft<'a>,
    /// Holds only what cannot step aside.
    fixed: Ledger,
    /// The admitted demands that can, and where the next look through them begins.
    movable: Vec<usize>,
    next: usize,
}

enum Attempt {
    Admitted,
    /// This demand found no other routes.
    HeldBy(usize),
    Hopeless,
}

impl<'d, 'a> Admission<'d, 'a> {
    pub fn new(draft: &'d mut Draft<'a>) -> Self {
        let mut fixed = draft.batch.ledger.clone();
        draft.batch.start.iter().flatten().for_each(|routes| fixed.release(routes));
        let everyone = 0..draft.batch.demands.len();
        let mut admission = Self { draft, fixed, movable: Vec::new(), next: 0 };
        everyone.for_each(|index| admission.enrol(index));
        admission
    }

    /// `members` are of one kind, have no routes, and are in order of priority.
    pub fn take_turn(
        &mut self,
        kind: Kind,
        members: &[usize],
        aim: Aim,
        mut budget: Budget,
    ) -> Result<(), Refusal> {
        let may_make_room = self.draft.is_auto(kind) && !self.movable.is_empty();
        let search = budget.hand_over(if may_make_room { SEARCH } else { 1.0 });
        if !self.draft.is_auto(kind) || self.is_worth_a_search(members.len(), &search) {
            self.draft.plan(kind, members, aim, search)?;
        } else {
            for &index in members {
                self.draft.arrive(index);
            }
        }
        members.iter().for_each(|&index| self.enrol(index));
        for &index in members {
            if may_make_room && self.draft.routes(index).is_none() && !budget.is_spent() {
                self.make_room(index, &mut budget);
                self.enrol(index);
            }
        }
        Ok(())
    }

    /// Setting a search up reads the whole network, which thousands of small turns cannot each afford.
    fn is_worth_a_search(&self, count: usize, budget: &Budget) -> bool {
        let topology = self.draft.batch.topology;
        let set_up = SET_UP_WORK + ((topology.node_slots() + topology.link_slots()) / ITEMS_PER_WORK) as u64;
        budget.work_left().max(ARRIVAL_WORK * count as u64) >= set_up
    }

    fn enrol(&mut self, index: usize) {
        match self.draft.routes(index) {
            Some(_) if self.draft.is_auto(self.draft.demand(index).kind()) => self.movable.push(index),
            Some(routes) => self.fixed.reserve(routes),
            None => {}
        }
    }

    fn make_room(&mut self, index: usize, budget: &mut Budget) {
        let mut pinned: Vec<(usize, Routes)> = Vec::new();
        while pinned.len() < MOST_WISHES && !budget.is_spent() {
            let mut changes = Vec::new();
            let attempt = self.attempt(index, &pinned, &mut changes, budget);
            if matches!(attempt, Attempt::Admitted) {
                break;
            }
            self.draft.take_back(changes);
            let Attempt::HeldBy(holder) = attempt else { break };
            let routes = self.draft.routes(holder).expect("it has its routes back").clone();
            self.fixed.reserve(&routes);
            pinned.push((holder, routes));
        }
        pinned.iter().for_each(|(_, routes)| self.fixed.release(routes));
    }

    fn attempt(
        &mut self,
        index: usize,
        pinned: &[(usize, Routes)],
        changes: &mut Vec<Undo>,
        budget: &mut Budget,
    ) -> Attempt {
        let Some(wish) = self.wish(index, budget) else { return Attempt::Hopeless };
        let mut moved = Vec::new();
        while let Some(shortage) = self.draft.batch.ledger.shortages(&wish).pop() {
            let Some(holder) = self.holder(shortage.resource, pinned, budget) else { break };
            if moved.len() == MOST_MOVED {
                return Attempt::HeldBy(holder);
            }
            changes.push(self.draft.assign(holder, None));
            moved.push(holder);
        }
        for demand in std::iter::once(index).chain(moved) {
            budget.spend(ARRIVAL_WORK);
            match self.draft.arrive(demand) {
                Some(more) => changes.extend(more),
                None if demand == index => return Attempt::Hopeless,
                None => return Attempt::HeldBy(demand),
            }
        }
        Attempt::Admitted
    }

    /// The routes that a demand would take if all who can step aside had done so.
    fn wish(&mut self, index: usize, budget: &mut Budget) -> Option<Routes> {
        let demand = self.draft.demand(index);
        // The wish is tried on the draft's ledger, where its new VMs must not pass for ones that run.
        self.fixed.skip_vm_ids_below(self.draft.batch.ledger.next_vm_id());
        budget.spend(ARRIVAL_WORK);
        let fit =
            planner_for(demand.kind()).place(&self.draft.context(), &mut self.fixed, demand, Prior::New);
        fit.ok().map(|fit| fit.routes)
    }

    /// Some demand that holds a resource and might step aside. Each look goes on from the last, so all get asked.
    fn holder(
        &mut self,
        resource: Resource,
        pinned: &[(usize, Routes)],
        budget: &mut Budget,
    ) -> Option<usize> {
        let holds = |index: usize| {
            let mut routes = self.draft.routes(index).into_iter().flat_map(Routes::iter);
            routes.any(|route| draws_on(route, resource)) && pinned.iter().all(|(other, _)| *other != index)
        };
        let count = self.movable.len();
        let passed = (0..count).position(|step| holds(self.movable[(self.next + step) % count]));
        budget.spend((passed.unwrap_or(count) / ITEMS_PER_WORK) as u64);
        let at = (self.next + passed?) % count;
        self.next = at + 1;
        Some(self.movable[at])
    }
}
