//! Looks for the best set of pools to open. Sets are bred by small changes and judged by their transport
//! estimate, which is quick. Only those that could beat the best plan are packed.

use std::hash::BuildHasher;

use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::anneal::{self, Effort};
use super::instance::{Assignment, Instance, Size, minus, overdraft, plus};
use super::quotas::Quotas;
use super::transport::Transport;
use crate::planner::Budget;
use crate::planner::search::{Random, Run};

const ELITE: usize = 48;
const MOST_REMEMBERED: usize = 1 << 20;
/// A set this much worse than the best plan may still breed a better one.
const NEAR_MISS: f64 = 1.02;
/// Subgradient steps for a first estimate, and before a set is packed.
const ROUGH_STEPS: usize = 40;
pub const FINE_STEPS: usize = 120;

/// Work for each cell in a set's first packing. Each later try has twice as much.
const PACKING_WORK: u64 = 10;

struct Candidate {
    open: Vec<bool>,
    prices: Vec<f64>,
    estimate: f64,
    tries: u32,
    /// The cost of its best packing.
    packed: f64,
    has_fitted: bool,
}

impl Candidate {
    /// What one more try might reach: its estimate at first, and then ever nearer to what it has reached.
    fn hope(&self) -> f64 {
        self.packed + (self.estimate - self.packed) / f64::from(1 + self.tries)
    }
}

pub struct Scout<'a> {
    instance: &'a Instance,
    quotas: Quotas,
    need: Size,
    /// Most hopeful first.
    elite: Vec<Candidate>,
    seen: FxHashSet<u64>,
    /// Sets to judge before any is bred, the last first.
    pub hints: Vec<Vec<bool>>,
    /// The cost of the best plan known, and that plan if it was found here.
    pub cutoff: f64,
    pub found: Option<Assignment>,
    /// Work spent on judging, less that spent on packing.
    lead: i64,
    /// How many sets in a row were bred in vain.
    barren: u32,
}

impl<'a> Scout<'a> {
    pub fn new(instance: &'a Instance, quotas: Quotas, cutoff: f64) -> Self {
        let need =
            [0, 1, 2].map(|d| quotas.least_total(instance, |client| client.load()[d] * client.legs as f64));
        let (elite, seen, hints) = (Vec::new(), FxHashSet::default(), vec![vec![true; instance.pools.len()]]);
        Self { instance, quotas, need, elite, seen, hints, cutoff, found: None, lead: 0, barren: 0 }
    }

    /// Goes on until about `work_left` remains of the budget.
    pub fn explore(&mut self, run: &mut Run, work_left: u64) {
        let turn = run.budget.work_left().saturating_sub(work_left);
        while let Some(before) = Some(run.budget.work_left()).filter(|&left| left > work_left) {
            let is_worth_packing = |set: &Candidate| set.estimate + self.instance.grain / 2.0 < self.cutoff;
            let next =
                self.elite.iter().position(is_worth_packing).filter(|_| self.lead > 0 || self.barren > 64);
            match next {
                Some(index) => self.pack(index, turn, run),
                None => self.judge_another(run),
            }
            run.budget.spend(1);
            let work = before.saturating_sub(run.budget.work_left()) as i64;
            self.lead =
                (self.lead + if next.is_some() { -work } else { work }).clamp(-(turn as i64), turn as i64);
        }
    }

    fn pack(&mut self, index: usize, turn: u64, run: &mut Run) {
        let mut set = self.elite.remove(index);
        let transport = Transport::new(self.instance, &self.quotas, &set.open, &mut run.budget);
        if set.tries < 2 {
            (set.estimate, set.prices) =
                transport.estimate(set.prices, self.cutoff, FINE_STEPS, &mut run.budget);
        }
        if set.estimate < self.cutoff {
            let least = PACKING_WORK * self.instance.clients.len() as u64;
            let effort = Effort {
                work: (least << set.tries.min(6)).min(least.max(turn / 2)),
                stops_at_first: false,
                boldness: if set.has_fitted { 1.0 } else { f64::from(1 + set.tries.min(3)) },
            };
            let plan = anneal::pack(&transport, &set.prices, effort, run);
            let cost = plan.as_ref().map_or(self.cutoff, |plan| plan.cost);
            set.has_fitted |= plan.is_some();
            set.packed = if set.tries == 0 { cost } else { set.packed.min(cost) };
            set.tries += 1;
            if let Some(plan) = plan.filter(|plan| plan.cost < self.cutoff) {
                self.hints.push(plan.open.clone());
                (self.cutoff, self.found) = (plan.cost, Some(plan));
            }
        }
        self.barren = 0;
        self.enrol(set);
    }

    fn judge_another(&mut self, run: &mut Run) {
        let takes_hint = self.elite.is_empty() || run.random.random_bool(0.5);
        let Some((mut open, prices)) = self
            .hints
            .pop_if(|_| takes_hint)
            .map(|open| self.priced(open, 0))
            .or_else(|| self.breed(&mut run.random))
        else {
            self.barren = self.barren.saturating_add(1);
            return;
        };
        open.iter_mut().zip(&self.instance.pools).for_each(|(open, pool)| *open |= pool.fee == 0.0);
        if self.seen.len() > MOST_REMEMBERED {
            self.seen.clear();
        }
        if self.has_room(&open) && self.seen.insert(FxBuildHasher.hash_one(&open)) {
            self.barren = 0;
            self.judge(open, prices, &mut run.budget);
        } else {
            self.barren = self.barren.saturating_add(1);
        }
    }

    fn judge(&mut self, open: Vec<bool>, prices: Vec<f64>, budget: &mut Budget) {
        let worst = self.elite.get(ELITE - 1).map_or(f64::INFINITY, Candidate::hope);
        let limit = if self.elite.is_empty() {
            f64::MAX
        } else {
            worst.min(NEAR_MISS * self.cutoff.max(self.elite[0].hope()))
        };
        let transport = Transport::new(self.instance, &self.quotas, &open, budget);
        let (estimate, prices) = transport.estimate(prices, limit, ROUGH_STEPS, budget);
        if estimate <= limit {
            self.enrol(Candidate { open, prices, estimate, tries: 0, packed: estimate, has_fitted: false });
        }
    }

    fn enrol(&mut self, set: Candidate) {
        self.elite.insert(self.elite.partition_point(|other| other.hope() <= set.hope()), set);
        self.elite.truncate(ELITE);
    }

    /// Closes, opens or swaps a pool of a good set, and then opens or closes others to suit the room needed.
    fn breed(&self, random: &mut Random) -> Option<(Vec<bool>, Vec<f64>)> {
        let parent = (random.random::<f64>().powi(3) * self.elite.len() as f64) as usize;
        let mut open = self.elite.get(parent)?.open.clone();
        let closable = |open: &[bool], random: &mut Random| {
            (0..open.len()).filter(|&pool| open[pool] && self.instance.pools[pool].fee > 0.0).choose(random)
        };
        for _ in 0..1 + usize::from(random.random_bool(0.3)) {
            let (closed, dice) = (closable(&open, random), random.random_range(0..8));
            let opened = self.stand_in(&open, closed, random).filter(|_| dice != 0);
            closed.filter(|_| dice != 1).into_iter().for_each(|pool| open[pool] = false);
            opened.into_iter().for_each(|pool| open[pool] = true);
            if !self.has_room(&open) {
                self.stand_in(&open, closed, random).into_iter().for_each(|pool| open[pool] = true);
            }
        }
        if let Some(pool) = closable(&open, random).filter(|_| random.random_bool(0.5)) {
            open[pool] = false;
            open[pool] = !self.has_room(&open);
        }
        Some(self.priced(open, parent))
    }

    /// A closed pool: one that another good set has, or one that is handy for a cell near `replaced`.
    fn stand_in(&self, open: &[bool], replaced: Option<usize>, random: &mut Random) -> Option<usize> {
        if random.random_bool(0.4) {
            let other = &self.elite.choose(random)?.open;
            return (0..open.len()).filter(|&pool| other[pool] && !open[pool]).choose(random);
        }
        let cells = (0..4 * open.len())
            .map(|_| self.instance.choices_of(random.random_range(0..self.instance.clients.len())));
        let mut served =
            cells.filter(|choices| choices.iter().map(|c| c.pool()).find(|&pool| open[pool]) == replaced);
        let closed = served.next()?.iter().map(|choice| choice.pool()).filter(|&pool| !open[pool]);
        let reach = 1 << random.random_range(1..6);
        closed.take(reach).choose(random)
    }

    /// With the prices of an elite set to begin from. A pool that is new to it starts at their mean.
    fn priced(&self, open: Vec<bool>, like: usize) -> (Vec<bool>, Vec<f64>) {
        let Some(like) = self.elite.get(like) else { return (open, vec![0.0; self.instance.pools.len()]) };
        let known = || (0..open.len()).filter(|&pool| like.open[pool]);
        let mean = known().map(|pool| like.prices[pool]).sum::<f64>() / known().count().max(1) as f64;
        let prices =
            (0..open.len()).map(|pool| if like.open[pool] { like.prices[pool] } else { mean }).collect();
        (open, prices)
    }

    fn has_room(&self, open: &[bool]) -> bool {
        let rooms =
            self.instance.pools.iter().zip(open).filter(|(_, open)| **open).map(|(pool, _)| pool.room);
        overdraft(minus(rooms.fold([0.0; 3], plus), self.need)) == 0.0
    }
}
