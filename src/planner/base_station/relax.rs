//! Lagrangian prices on every link and host. With capacities priced rather than enforced, each station
//! simply takes its best design on its best path, and the total bounds every plan.

use super::design::Design;
use super::fronts::{Fronts, Point};
use super::instance::Instance;
use super::survey::Survey;
use super::tariff::Tariff;
use crate::ledger::Resource;
use crate::model::{LinkId, SCALE};
use crate::planner::Budget;
use crate::planner::search::Prices;

/// Steps without a better bound, after which the prices move by less.
const PATIENCE: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Question {
    /// Minimise minus the number admitted.
    Admission,
    /// Minimise the cost of admitting this many.
    Cost { admitted: usize },
}

/// A station's best answer to the prices.
#[derive(Clone, Copy)]
struct Reply {
    value: f64,
    station: usize,
    offer: usize,
    design: usize,
    lane: usize,
}

pub struct Relaxation<'a> {
    question: Question,
    survey: Survey,
    fronts: Fronts<'a>,
    climb: Prices,
    /// By row: the amount that the climb counts as one, so that cores and Mb/s move at a like pace.
    units: Vec<f64>,
    /// The best value found with every path taken into account.
    pub bound: Option<f64>,
}

impl<'a> Relaxation<'a> {
    pub fn new(instance: &Instance<'a>, question: Question) -> Self {
        Self {
            question,
            survey: Survey::new(instance, instance.placeable()),
            fronts: Fronts::new(instance.topology),
            climb: Prices::of_limits(vec![0.0; instance.limits.len()], PATIENCE),
            units: units(instance),
            bound: None,
        }
    }

    /// The best prices so far, by row, for each step.
    pub fn prices(&self) -> Vec<f64> {
        self.per_step(self.climb.best())
    }

    /// Moves the prices once, and teaches the instance the lanes that they call for. `target` is the value of
    /// the best plan. Returns false when there is no more to gain, or the budget is spent.
    pub fn step(&mut self, instance: &mut Instance, target: f64, budget: &mut Budget) -> bool {
        let prices = self.per_step(self.climb.current());
        let Some((mut replies, is_exact)) = self.replies(instance, &prices, budget) else { return false };
        let reward = match self.question {
            Question::Admission => {
                replies.retain(|reply| reply.value < 1.0);
                replies.len() as f64
            }
            Question::Cost { admitted } => {
                if admitted < replies.len() {
                    replies.select_nth_unstable_by(admitted, |a, b| a.value.total_cmp(&b.value));
                    replies.truncate(admitted);
                }
                0.0
            }
        };
        let mut excess: Vec<f64> = instance.limits.iter().map(|&limit| -limit as f64).collect();
        let rent: f64 = excess.iter().zip(&prices).map(|(excess, price)| -excess * price).sum();
        let value = replies.iter().map(|reply| reply.value).sum::<f64>() - rent - reward;
        for reply in replies {
            let offer = &instance.offers[reply.station][reply.offer];
            let design = &offer.designs[reply.design];
            design.needs().for_each(|(resource, amount)| excess[instance.rows.of(resource)] += amount as f64);
            offer.lanes[reply.lane]
                .path
                .links()
                .for_each(|link| excess[link.index()] += design.rate.raw() as f64);
        }
        excess.iter_mut().zip(&self.units).for_each(|(excess, unit)| *excess /= unit);
        if is_exact {
            // Large prices cancel, and take some digits with them.
            let safe = value - 1e-12 * rent;
            self.bound = Some(self.bound.map_or(safe, |bound| bound.max(safe)));
        }
        self.climb.step(value, &excess, target) && budget.spend(excess.len() as u64 / 100)
    }

    /// Also says whether every front was whole.
    fn replies(
        &mut self,
        instance: &mut Instance,
        prices: &[f64],
        budget: &mut Budget,
    ) -> Option<(Vec<Reply>, bool)> {
        let (tariff, cost_weight) = match self.question {
            Question::Admission => (Tariff::of_room(instance, prices), 0.0),
            Question::Cost { .. } => (Tariff::of_both(instance, prices, 1.0), 1.0),
        };
        let (mut replies, mut is_exact): (Vec<Option<Reply>>, _) = (vec![None; instance.len()], true);
        for (&root, group) in &self.survey.0 {
            let per_mbps = |link: LinkId| {
                let row = link.index();
                (instance.limits[row] >= instance.least_room)
                    .then(|| cost_weight * instance.link_costs[row] + SCALE * prices[row])
            };
            is_exact &= self.fronts.grow(root, &group.targets, group.horizon, per_mbps);
            for &(station, index) in &group.members {
                let offer = &mut instance.offers[station][index];
                let (outwards, to_beat) =
                    (root == offer.ru, replies[station].map_or(f64::INFINITY, |reply| reply.value));
                let front = || self.fronts.at(if outwards { offer.cu } else { offer.ru });
                let mut best: (f64, Option<(usize, &Point)>) = (to_beat, None);
                for (number, design) in offer.designs.iter().enumerate() {
                    let base = tariff.design(design);
                    for point in front().filter(|point| point.delay <= design.max_delay) {
                        let value = base
                            + design.rate.get() * point.price
                            + cost_weight * design.cost_per_ms * point.delay.get();
                        if value < best.0 {
                            best = (value, Some((number, point)));
                        }
                    }
                }
                if let (value, Some((design, point))) = best {
                    let lane = offer.learn(instance.topology, &self.fronts.hops(point, outwards));
                    replies[station] = Some(Reply { value, station, offer: index, design, lane });
                }
            }
            if !budget.spend(self.fronts.work() + group.members.len() as u64 / 3) {
                return None;
            }
        }
        Some((replies.into_iter().flatten().collect(), is_exact))
    }

    fn per_step(&self, prices: &[f64]) -> Vec<f64> {
        prices.iter().zip(&self.units).map(|(price, unit)| price / unit).collect()
    }
}

/// For each row, the geometric mean of its limit and of what a typical design asks of that sort of resource.
fn units(instance: &Instance) -> Vec<f64> {
    let sort =
        |resource| if let Resource::Host(_, dimension) = resource { 1 + dimension as usize } else { 0 };
    let mut asked = [(0.0, 0.0f64); 3];
    let asks = |design: &Design| {
        design.needs().map(|(resource, amount)| (sort(resource), amount)).chain([(0, design.rate.raw())])
    };
    for (sort, amount) in instance.designs().flat_map(asks) {
        asked[sort] = (asked[sort].0 + amount as f64, asked[sort].1 + 1.0);
    }
    let typical = asked.map(|(total, count)| (total / count.max(1.0)).max(1.0));
    let unit = |(resource, &limit): (Resource, &i64)| {
        let typical = typical[sort(resource)];
        (typical * typical.max(limit as f64)).sqrt()
    };
    instance.rows.all().zip(&instance.limits).map(unit).collect()
}
