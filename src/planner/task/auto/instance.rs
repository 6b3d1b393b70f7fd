//! What stays fixed while `auto` searches: the tasks, their classes, and the rows that limit them.

use std::sync::Arc;

use crate::ledger::{Dimension, Ledger, Resource, for_each_hold};
use crate::model::{Delay, Demand, LinkId, NodeId, Protection, Route, Routes, Topology, Workload};
use crate::planner::search::Ranks;
use crate::planner::task::{Assignment, slowest};
use crate::planner::{Aim, Problem, single};

/// What a search is asked to reach.
#[derive(Clone, Debug, PartialEq)]
pub struct Goal {
    /// No route may be slower.
    pub cap: Delay,
    /// How many of each class may be left out.
    pub unplaced: Vec<usize>,
}

/// The lesser of two is the better plan.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Quality {
    /// By class.
    pub unplaced: Vec<usize>,
    /// Zero where the aim is frugality.
    pub worst: Delay,
    pub burden: i128,
}

/// A row is a link, a host's cpu or memory, or a class. A task that is left out takes one unit of its class's
/// row, so that admission is one more capacity to keep to.
pub struct Instance<'a> {
    pub topology: &'a Topology,
    /// Holds everything but the tasks.
    pub base: &'a Ledger,
    pub demands: &'a [Arc<Demand>],
    pub start: &'a [Option<Routes>],
    pub starts_on_drained: bool,
    pub aim: Aim,
    ranks: Ranks,
    /// A task that runs on one route and found no second is moved as if it had asked for one.
    protections: Vec<Protection>,
    /// One over the mean rate, cpu and memory, which makes rows comparable.
    scales: [f64; 3],
    /// All the tasks could draw on one resource without overflowing its account.
    pub may_overbook: bool,
    most_cores: f64,
}

impl<'a> Instance<'a> {
    pub fn new(problem: &Problem<'a>, ranks: Ranks, first: &Assignment) -> Self {
        let Problem { cx, ledger: base, demands, start, aim } = *problem;
        let mut totals = [0.0; 3];
        for Workload { rate, cpu, memory, .. } in demands.iter().map(|demand| single::workload(demand)) {
            for (total, amount) in totals.iter_mut().zip([rate.raw(), cpu.raw(), memory.raw()]) {
                *total += amount as f64;
            }
        }
        let protection = |(demand, routes): (&Arc<Demand>, &Option<Routes>)| match routes {
            Some(Routes { backup: None, .. }) => Protection::None,
            _ => demand.protection,
        };
        let cores = cx.topology.hosts().filter_map(|host| cx.topology.compute(host)).map(|c| c.cpu.get());
        Self {
            topology: cx.topology,
            base,
            demands,
            start,
            starts_on_drained: problem.starts_on_drained(),
            aim,
            ranks,
            protections: demands.iter().zip(first).map(protection).collect(),
            scales: totals.map(|total| demands.len() as f64 / total.max(1.0)),
            may_overbook: totals.iter().all(|&total| total < (i64::MAX / 2) as f64),
            most_cores: cores.fold(f64::MIN_POSITIVE, f64::max),
        }
    }

    pub fn tasks(&self) -> std::ops::Range<usize> {
        0..self.demands.len()
    }

    pub fn workload(&self, task: usize) -> &Workload {
        single::workload(&self.demands[task])
    }

    pub fn protection(&self, task: usize) -> Protection {
        self.protections[task]
    }

    /// Tasks that already run come before any priority, so none of them is ever turned out.
    pub fn class(&self, task: usize) -> usize {
        if self.start[task].is_some() { 0 } else { 1 + self.ranks.of(task) }
    }

    pub fn classes(&self) -> usize {
        1 + self.ranks.count()
    }

    /// The most that a path may take if the task is to keep to `cap` and to its deadline.
    pub fn longest_travel(&self, task: usize, cap: Delay) -> Delay {
        cap.min(self.demands[task].deadline())
            - Delay::new(self.workload(task).work_core_ms / self.most_cores)
    }

    pub fn rows(&self) -> usize {
        self.class_row(self.classes())
    }

    #[inline]
    pub fn class_row(&self, class: usize) -> usize {
        self.topology.link_slots() + 2 * self.topology.node_slots() + class
    }

    /// A resource's row, and what one step of the resource counts for in it.
    #[inline]
    pub fn row(&self, resource: Resource) -> (usize, f64) {
        let hosts = self.topology.link_slots();
        match resource {
            Resource::Link(link) => (link.index(), self.scales[0]),
            Resource::Host(node, Dimension::Cpu) => (hosts + 2 * node.index(), self.scales[1]),
            Resource::Host(node, Dimension::Memory) => (hosts + 2 * node.index() + 1, self.scales[2]),
            _ => unreachable!("a task holds only links, cpu and memory"),
        }
    }

    /// What is `free` of a row, or how many of its class `goal` lets be left out.
    pub fn room(&self, row: usize, goal: &Goal, free: impl Fn(Resource) -> i64) -> f64 {
        match self.resource(row) {
            Some(resource) => free(resource) as f64 * self.row(resource).1,
            None => goal.unplaced[row - self.class_row(0)] as f64,
        }
    }

    /// `None` for the row of a class.
    pub fn resource(&self, row: usize) -> Option<Resource> {
        let Some(index) = row.checked_sub(self.topology.link_slots()) else {
            return Some(Resource::Link(LinkId::from_index(row)));
        };
        let dimension = [Dimension::Cpu, Dimension::Memory][index % 2];
        (row < self.class_row(0)).then(|| Resource::Host(NodeId::from_index(index / 2), dimension))
    }

    /// What a task takes of a row, if it takes any.
    pub fn amount(&self, task: usize, row: usize) -> f64 {
        let Some(resource) = self.resource(row) else { return 1.0 };
        let workload = self.workload(task);
        let amount = match resource {
            Resource::Host(_, Dimension::Cpu) => workload.cpu.raw(),
            Resource::Host(..) => workload.memory.raw(),
            _ => workload.rate.raw(),
        };
        amount as f64 * self.row(resource).1
    }

    /// Visits the rows that a route draws on, with its amounts.
    #[inline]
    pub fn for_each_row(&self, route: &Route, mut visit: impl FnMut(usize, f64)) {
        for_each_hold(route, |resource, amount| {
            let (row, scale) = self.row(resource);
            visit(row, amount as f64 * scale);
        });
    }

    /// A task's part of the last criterion: its delays, or for frugality its traffic on every link.
    /// A shared backup does not count, as it is chosen for what it can share.
    /// One half step more for having moved, so that a move must gain something.
    pub fn burden(&self, task: usize, routes: Option<&Routes>) -> i128 {
        let of_route = |route: &Arc<Route>| match self.aim {
            Aim::Objective => i128::from(route.delay.raw()),
            Aim::Frugality => i128::from(route.flows[0].rate.raw()) * route.path().hops().len() as i128,
        };
        let has_moved = self.start[task].as_ref().is_some_and(|start| Some(start) != routes);
        let held_in_full = if self.protection(task) == Protection::Shared { 1 } else { 2 };
        2 * routes.into_iter().flat_map(Routes::iter).take(held_in_full).map(of_route).sum::<i128>()
            + i128::from(has_moved)
    }

    pub fn quality(&self, assignment: &[Option<Routes>]) -> Quality {
        let mut quality = Quality { unplaced: vec![0; self.classes()], worst: Delay::ZERO, burden: 0 };
        for (task, routes) in assignment.iter().enumerate() {
            self.count(&mut quality, task, routes.as_ref());
        }
        quality
    }

    /// Adds one task's part to `quality`.
    pub fn count(&self, quality: &mut Quality, task: usize, routes: Option<&Routes>) {
        quality.burden += self.burden(task, routes);
        match routes {
            Some(routes) if self.aim == Aim::Objective => quality.worst = quality.worst.max(slowest(routes)),
            Some(_) => {}
            None => quality.unplaced[self.class(task)] += 1,
        }
    }
}
