//! Whether a goal could be met if a task might be split over several choices of routes.
//!
//! The method of multipliers: each row is priced at its overload plus a shift that remembers past overloads,
//! and task after task moves weight to its cheapest choice. Either the overloads vanish, which gives a plan to
//! round, or the prices become a proof: the tasks must pay more than all the capacity is worth.

use rand::RngExt;
use smallvec::{SmallVec, smallvec};

use super::catalog::Catalog;
use super::certificate::Certificate;
use super::instance::{Goal, Instance};
use super::pick::{Ask, Choice, Tariff};
use super::pricing;
use crate::ledger::Resource;
use crate::model::{Delay, Element, LinkId, Protection, Routes};
use crate::planner::search::{Budget, Random, Run};
use crate::planner::task::{Assignment, slowest};

/// The sweeps between two looks at the menus only move weight among the shares that there are, which is cheap.
const SWEEPS_BETWEEN_PICKS: usize = 3;
const SWEEPS_BETWEEN_PROOFS: usize = 6;
/// The prices that refute a cap point at a few links, and so count for less than those that limit admission.
const CAPPED_SCARCITY: f64 = 0.15;
/// How often the proof may hold over the menus and fail over all paths, with no new path to show for it.
const BARREN_TRIES: usize = 4;

/// When an examination stops.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most passes over the tasks.
    pub sweeps: usize,
    /// The overload of a row, in mean tasks, that counts as none.
    pub tolerance: f64,
}

pub enum Finding {
    /// No plan meets the goal.
    Refuted(Certificate),
    /// No plan made from the menus does.
    Unpromising,
    /// The split tasks fit, or nearly.
    Plausible,
}

/// Part of a task: on these routes, or left out.
#[derive(Clone)]
struct Share {
    routes: Option<Routes>,
    weight: f64,
}

/// It carries on from one goal to the next. A shared backup is taken to hold nothing.
#[derive(Clone)]
pub struct Relaxation<'a> {
    instance: &'a Instance<'a>,
    /// If this link fails, a task with a shared backup loads some route that avoids it. So here it must take one.
    failed: Option<LinkId>,
    shares: Vec<SmallVec<[Share; 2]>>,
    /// By row: load, less capacity, plus shift. Where that is positive it is the price.
    pressure: Vec<f64>,
    /// By row, from 0 to 1: the prices that last showed a goal to be out of reach, with no cap and with one.
    scarcity: [Vec<f64>; 2],
}

impl<'a> Relaxation<'a> {
    pub fn new(instance: &'a Instance<'a>, failed: Option<LinkId>) -> Self {
        Self {
            instance,
            failed,
            shares: Vec::new(),
            pressure: Vec::new(),
            scarcity: [(); 2].map(|()| vec![0.0; instance.rows()]),
        }
    }

    /// Seeks fractions that meet a goal, or a proof that none do. The first call begins from `plan`.
    pub fn examine(
        &mut self,
        catalog: &mut Catalog,
        plan: &Assignment,
        goal: &Goal,
        Limits { sweeps, tolerance }: Limits,
        run: &mut Run,
    ) -> Finding {
        let instance = self.instance;
        let capacity: Vec<_> =
            (0..instance.rows()).map(|row| instance.room(row, goal, |r| self.free(r)).max(0.0)).collect();
        self.begin(plan, goal.cap, &capacity);
        let (mut shifts, mut barren) = (vec![0.0; capacity.len()], 0);
        for sweep in 0..sweeps {
            for task in instance.tasks() {
                let cap = (sweep % SWEEPS_BETWEEN_PICKS == 0).then_some(goal.cap);
                self.rebalance(catalog, task, cap, &mut run.budget);
                if !run.budget.spend(1) {
                    return Finding::Plausible;
                }
            }
            if self.pressure.iter().zip(&shifts).all(|(pressure, shift)| pressure - shift < tolerance) {
                break;
            }
            if (sweep + 1) % SWEEPS_BETWEEN_PROOFS == 0
                && let Some((certificate, added)) = self.certify(catalog, goal, &capacity, &mut run.budget)
            {
                barren += usize::from(added == 0);
                if certificate.refutes(instance, &goal.unplaced) {
                    return Finding::Refuted(certificate);
                } else if barren > BARREN_TRIES {
                    return Finding::Unpromising;
                }
            }
            for (pressure, shift) in self.pressure.iter_mut().zip(&mut shifts) {
                let change = (*pressure - *shift).max(-*shift);
                *pressure += change;
                *shift += change;
            }
        }
        Finding::Plausible
    }

    /// For each row, how much it limits a goal.
    pub fn scarcity(&self, goal: &Goal) -> impl Iterator<Item = f64> + '_ {
        let share = if goal.cap < Delay::MAX { CAPPED_SCARCITY } else { 0.0 };
        self.scarcity[0]
            .iter()
            .zip(&self.scarcity[1])
            .map(move |(uncapped, capped)| uncapped + share * capped)
    }

    /// The slowest route that has any weight.
    pub fn worst(&self) -> Delay {
        self.shares
            .iter()
            .flatten()
            .filter_map(|share| share.routes.as_ref())
            .map(slowest)
            .max()
            .unwrap_or_default()
    }

    /// Draws one share of each task. A task with a shared backup keeps what it has in `plan`.
    pub fn round(&self, plan: &Assignment, random: &mut Random) -> Assignment {
        let draw = |task: usize| {
            if self.instance.protection(task) == Protection::Shared {
                return plan[task].clone();
            }
            let mut left: f64 = random.random();
            let drawn = self.shares[task].iter().find(|share| {
                left -= share.weight;
                left < 0.0
            });
            drawn.unwrap_or(&self.shares[task][0]).routes.clone()
        };
        self.instance.tasks().map(draw).collect()
    }

    fn begin(&mut self, plan: &Assignment, cap: Delay, capacity: &[f64]) {
        if self.shares.is_empty() {
            self.shares =
                plan.iter().map(|routes| smallvec![Share { routes: routes.clone(), weight: 1.0 }]).collect();
        }
        self.pressure = capacity.iter().map(|capacity| -capacity).collect();
        for (task, shares) in self.shares.iter_mut().enumerate() {
            let barred = self.failed.filter(|_| self.instance.protection(task) == Protection::Shared);
            for share in shares {
                share.routes.take_if(|routes| {
                    slowest(routes) > cap || routes.primary.links().any(|link| Some(link) == barred)
                });
                for_each_load(self.instance, task, share, |row, amount| {
                    self.pressure[row] += share.weight * amount
                });
            }
        }
    }

    /// After one failure, the spare capacity that other demands keep for other failures is free too.
    #[inline]
    fn free(&self, resource: Resource) -> i64 {
        let base = self.instance.base;
        self.failed
            .map_or_else(|| base.free(resource), |link| base.shared_room(resource, &[Element::Link(link)]))
    }

    fn tariff(&self, barred: Option<LinkId>) -> Tariff<'_, impl Fn(Resource, i64) -> f64> {
        let cost = move |resource, amount: i64| {
            let (row, scale) = self.instance.row(resource);
            let fits = amount <= self.free(resource) && barred.map(Resource::Link) != Some(resource);
            if fits { self.pressure[row].max(0.0) * scale * amount as f64 } else { f64::INFINITY }
        };
        Tariff { ledger: self.instance.base, per_ms: 0.0, standby_per_ms: 0.0, cost }
    }

    fn cost(&self, task: usize, share: &Share) -> f64 {
        let mut cost = 0.0;
        for_each_load(self.instance, task, share, |row, amount| cost += self.pressure[row].max(0.0) * amount);
        cost
    }

    /// The cheapest routes on a task's menu, if they cost less than `below`.
    fn pick<'c>(
        &self,
        catalog: &'c mut Catalog,
        task: usize,
        cap: Delay,
        below: f64,
        budget: &mut Budget,
    ) -> Option<(Choice, Ask<'c>)> {
        if below <= 0.0 || !catalog.may_keep_to(task, cap) {
            return None;
        }
        let (protection, barred) = match self.instance.protection(task) {
            Protection::Shared => (Protection::None, self.failed),
            protection => (protection, None),
        };
        catalog.pick((task, protection), cap, &self.tariff(barred), below, budget)
    }

    /// Moves weight from each of a task's shares to its cheapest choice, for as long as that lowers the penalty.
    /// It looks at the menu only if it is given a cap.
    fn rebalance(&mut self, catalog: &mut Catalog, task: usize, cap: Option<Delay>, budget: &mut Budget) {
        let mut shares = std::mem::take(&mut self.shares[task]);
        let costs = shares.iter().map(|share| self.cost(task, share)).zip(0..);
        let (least, mut target) = costs.min_by(|a, b| a.0.total_cmp(&b.0)).expect("a task has a share");
        let left_out = Share { routes: None, weight: 0.0 };
        let to_leave = self.cost(task, &left_out);
        let below = least.min(to_leave + 1e-9) * (1.0 - 1e-9);
        let fresh = match cap.and_then(|cap| self.pick(catalog, task, cap, below, budget)) {
            Some((choice, ask)) => Some(Share { routes: Some(ask.routes(choice)), weight: 0.0 }),
            None => (to_leave < least).then_some(left_out),
        };
        if let Some(share) = fresh {
            target = shares.len();
            shares.push(share);
        }
        for from in (0..shares.len()).filter(|&from| from != target) {
            let moved = self.transfer(task, &shares[from], &shares[target]);
            shares[from].weight -= moved;
            shares[target].weight += moved;
        }
        shares.retain(|share| share.weight > 0.0);
        self.shares[task] = shares;
    }

    /// Shifts the load of as much weight as is best, and says how much that is.
    fn transfer(&mut self, task: usize, from: &Share, to: &Share) -> f64 {
        let mut changes: SmallVec<[(usize, f64); 32]> = SmallVec::new();
        for_each_load(self.instance, task, to, |row, amount| changes.push((row, amount)));
        for_each_load(self.instance, task, from, |row, amount| {
            match changes.iter().position(|c| c.0 == row) {
                Some(common) => drop(changes.swap_remove(common)),
                None => changes.push((row, -amount)),
            }
        });
        let slope = |moved: f64| {
            changes
                .iter()
                .map(|&(row, change)| change * (self.pressure[row] + moved * change).max(0.0))
                .sum::<f64>()
        };
        // The slope rises, and is straight between the points at which a row's price leaves or reaches zero.
        let (mut low, mut high) = ((0.0, slope(0.0)), (from.weight, slope(from.weight)));
        let moved = if high.1 <= 0.0 {
            from.weight
        } else if low.1 >= 0.0 {
            return 0.0;
        } else {
            for kink in changes.iter().map(|&(row, change)| -self.pressure[row] / change) {
                if low.0 < kink && kink < high.0 {
                    let point = (kink, slope(kink));
                    *(if point.1 < 0.0 { &mut low } else { &mut high }) = point;
                }
            }
            (low.0 + (high.0 - low.0) * low.1 / (low.1 - high.1)).min(from.weight)
        };
        changes.iter().for_each(|&(row, change)| self.pressure[row] += moved * change);
        moved
    }

    /// If the prices refute the goal over the menus: the costs over all paths, and how many paths that added.
    fn certify(
        &mut self,
        catalog: &mut Catalog,
        goal: &Goal,
        capacity: &[f64],
        budget: &mut Budget,
    ) -> Option<(Certificate, usize)> {
        let instance = self.instance;
        let resources = self.pressure.iter().zip(capacity).take(instance.class_row(0));
        let worth = resources.map(|(pressure, capacity)| pressure.max(0.0) * capacity).sum::<f64>();
        let mut costs = Vec::with_capacity(self.shares.len());
        for (task, shares) in self.shares.iter().enumerate() {
            let placed = shares.iter().filter(|share| share.routes.is_some());
            let least = placed.map(|share| self.cost(task, share)).fold(f64::INFINITY, f64::min);
            costs.push(
                self.pick(catalog, task, goal.cap, least, budget).map_or(least, |(choice, _)| choice.cost),
            );
            budget.spend(0).then_some(())?;
        }
        let mut certificate = Certificate { costs, worth };
        certificate.refutes(instance, &goal.unplaced).then_some(())?;
        let highest = self.pressure.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        self.scarcity[usize::from(goal.cap < Delay::MAX)] =
            self.pressure.iter().map(|pressure| pressure.max(0.0) / highest).collect();
        let added = pricing::over_all_paths(
            instance,
            catalog,
            (goal.cap, self.failed),
            &self.tariff(None),
            &mut certificate.costs,
            budget,
        )?;
        Some((certificate, added))
    }
}

fn for_each_load(instance: &Instance, task: usize, share: &Share, mut visit: impl FnMut(usize, f64)) {
    let Some(routes) = &share.routes else { return visit(instance.class_row(instance.class(task)), 1.0) };
    instance.for_each_row(&routes.primary, &mut visit);
    if let Some(backup) = routes.backup.as_ref().filter(|backup| backup.shared_for.is_none()) {
        instance.for_each_row(&backup.route, visit);
    }
}
