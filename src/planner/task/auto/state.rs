//! A plan under search. It may overbook, and knows who draws on each row.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use smallvec::SmallVec;

use super::instance::Instance;
use crate::ledger::{Ledger, Resource};
use crate::model::{Element, LinkId, Protection, Routes};
use crate::planner::search::Random;
use crate::planner::task::Assignment;

#[derive(Clone)]
pub struct State<'a> {
    instance: &'a Instance<'a>,
    ledger: Ledger,
    routes: Assignment,
    /// By row.
    users: Vec<Vec<u32>>,
    /// For each task, its rows and its place among the users of each.
    seats: Vec<SmallVec<[(u32, u32); 12]>>,
}

impl<'a> State<'a> {
    /// `ledger` already holds `routes`.
    pub fn new(instance: &'a Instance<'a>, ledger: Ledger, routes: Assignment) -> Self {
        let (users, seats) = (vec![Vec::new(); instance.rows()], vec![SmallVec::new(); routes.len()]);
        let mut state = Self { instance, ledger, routes, users, seats };
        instance.tasks().for_each(|task| state.seat(task));
        state
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn assignment(&self) -> &Assignment {
        &self.routes
    }

    pub fn routes(&self, task: usize) -> Option<&Routes> {
        self.routes[task].as_ref()
    }

    pub fn rows_of(&self, task: usize) -> impl Iterator<Item = usize> + '_ {
        self.seats[task].iter().map(|&(row, _)| row as usize)
    }

    pub fn user_count(&self, row: usize) -> usize {
        self.users[row].len()
    }

    pub fn any_user(&self, row: usize, random: &mut Random) -> Option<usize> {
        self.users[row].choose(random).map(|&task| task as usize)
    }

    /// The links whose failure may be what an overbooked plan cannot provide for: each overbooked link, and the
    /// one that would start the most on each overbooked resource.
    pub fn critical_links(&self) -> Vec<LinkId> {
        let mut links = Vec::new();
        for (row, users) in self.users.iter().enumerate() {
            let Some(resource) = self.instance.resource(row).filter(|&r| self.ledger.free(r) < 0) else {
                continue;
            };
            let is_shared = |&&task: &&u32| self.instance.protection(task as usize) == Protection::Shared;
            let sharing = users.iter().filter(is_shared).filter_map(|&task| self.routes(task as usize));
            let room = |&link: &LinkId| self.ledger.shared_room(resource, &[Element::Link(link)]);
            let worst = sharing.flat_map(|routes| routes.primary.links()).min_by_key(room);
            let own = if let Resource::Link(link) = resource { worst.and(Some(link)) } else { None };
            links.extend(worst.into_iter().chain(own));
        }
        links.sort_unstable();
        links.dedup();
        links
    }

    /// Gives a task these routes, whether or not they fit, and returns those that it had.
    pub fn set(&mut self, task: usize, routes: Option<Routes>) -> Option<Routes> {
        self.unseat(task);
        let had = std::mem::replace(&mut self.routes[task], routes);
        had.iter().for_each(|had| self.ledger.release(had));
        self.routes[task].iter().for_each(|routes| self.ledger.reserve(routes));
        self.seat(task);
        had
    }

    /// Takes on another plan, touching only the tasks that differ.
    pub fn adopt(&mut self, assignment: &[Option<Routes>]) {
        let identity = |routes: &Option<Routes>| {
            routes
                .as_ref()
                .map(|r| (Arc::as_ptr(&r.primary), r.backup.as_ref().map(|b| Arc::as_ptr(&b.route))))
        };
        for (task, routes) in assignment.iter().enumerate() {
            if identity(routes) != identity(&self.routes[task]) {
                self.set(task, routes.clone());
            }
        }
    }

    /// Shows `look` the ledger without a task, and the task's routes. It must leave the ledger as it was.
    pub fn without<T>(&mut self, task: usize, look: impl FnOnce(&mut Ledger, Option<&Routes>) -> T) -> T {
        let routes = self.routes[task].as_ref();
        routes.inspect(|routes| self.ledger.release(routes));
        let seen = look(&mut self.ledger, routes);
        routes.inspect(|routes| self.ledger.reserve(routes));
        seen
    }

    fn seat(&mut self, task: usize) {
        let mut join = |row: usize| {
            self.seats[task].push((row as u32, self.users[row].len() as u32));
            self.users[row].push(task as u32);
        };
        match &self.routes[task] {
            Some(routes) => {
                routes.iter().for_each(|route| self.instance.for_each_row(route, |row, _| join(row)))
            }
            None => join(self.instance.class_row(self.instance.class(task))),
        }
    }

    fn unseat(&mut self, task: usize) {
        while let Some((row, place)) = self.seats[task].pop() {
            let users = &mut self.users[row as usize];
            users.swap_remove(place as usize);
            let moved = users.get(place as usize).map(|&moved| &mut self.seats[moved as usize]);
            if let Some(seat) = moved.and_then(|seats| seats.iter_mut().find(|seat| seat.0 == row)) {
                seat.1 = place;
            }
        }
    }
}
