//! Local search by ejection: force one design in, turn out whoever is in its way, and fit them again.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::board::Board;
use super::design::Design;
use super::instance::{Instance, Offer};
use super::tariff::Tariff;
use super::trial::Trial;
use crate::ledger::Resource;
use crate::planner::search::{Annealer, Random, Run};

const MOST_EJECTED: usize = 12;

/// What a search by ejection is after, once it can admit no more.
#[derive(Clone, Copy)]
pub enum Goal {
    /// Room for the waiting stations, so that cost does not count.
    Room,
    /// A lower cost. No better plan has a station on a design that the prices put `gap` above its present one.
    /// Moves that cost about `heat` more are taken too.
    Cost { gap: f64, heat: f64 },
}

pub struct Ejector<'a> {
    instance: &'a Instance<'a>,
    board: &'a mut Board,
    goal: Goal,
    /// The relaxation's tariff, and that of contention.
    guide: Tariff<'a>,
    frugal: Tariff<'a>,
    /// The stations that have a design worth trying.
    undecided: Vec<usize>,
    waiting: Vec<usize>,
    trial: Trial,
    work: u64,
}

impl<'a> Ejector<'a> {
    pub fn new(
        instance: &'a Instance<'a>,
        board: &'a mut Board,
        goal: Goal,
        guide: Tariff<'a>,
        frugal: Tariff<'a>,
    ) -> Self {
        let waiting = board.waiting(instance);
        let (undecided, trial) = (Vec::new(), Trial::default());
        let mut ejector = Self { instance, board, goal, guide, frugal, undecided, waiting, trial, work: 0 };
        ejector.undecided = instance.placeable().filter(|&station| ejector.is_undecided(station)).collect();
        if ejector.undecided.len() < 2 {
            ejector.undecided = instance.placeable().collect();
        }
        ejector.work = instance.len() as u64;
        ejector
    }

    /// Tries some moves, and keeps those that serve the goal.
    pub fn run(&mut self, moves: usize, run: &mut Run) {
        for _ in 0..moves {
            let is_done = matches!(self.goal, Goal::Room) && self.waiting.is_empty();
            if is_done || !run.budget.spend(1 + std::mem::take(&mut self.work)) {
                break;
            }
            if let Some(forced) = self.force(&mut run.random) {
                self.refill(forced, &mut run.random);
            }
            self.judge(&mut run.random);
        }
    }

    fn is_undecided(&self, station: usize) -> bool {
        let mut offers = self.instance.offers[station].iter();
        let current = self.board.layout(station).map(|layout| layout.design);
        offers.any(|offer| {
            offer
                .designs
                .iter()
                .any(|design| Some(*design) != current && self.is_promising(station, offer, design))
        })
    }

    fn is_promising(&self, station: usize, offer: &Offer, design: &Design) -> bool {
        let (Goal::Cost { gap, .. }, Some(layout)) = (self.goal, self.board.layout(station)) else {
            return true;
        };
        self.guide.at_best(design, &offer.lanes) <= self.guide.layout(layout) + gap
    }

    /// Puts some station on some design, turning others out until it fits. Returns that station.
    fn force(&mut self, random: &mut Random) -> Option<usize> {
        let from_waiting = !self.waiting.is_empty() && random.random_bool(0.6);
        let station = if from_waiting { *self.waiting.choose(random)? } else { self.anyone(random)? };
        let offer = self.instance.offers[station].choose(random)?;
        let value = |design: &&Design| self.guide.at_best(design, &offer.lanes);
        let draws = if from_waiting { random.random_range(1..=offer.designs.len()) } else { 1 };
        let drawn = (0..draws).filter_map(|_| offer.designs.choose(random));
        let design = drawn.map(|design| (value(&design), design)).min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        if !self.is_promising(station, offer, design) {
            return None;
        }
        self.trial.set(self.board, station, None);
        // Taking a link from another station can pay even where the design would fit without that.
        if random.random_bool(0.2) {
            let link = offer
                .lanes
                .choose(random)?
                .path
                .links()
                .min_by_key(|&l| self.board.free(Resource::Link(l)))?;
            self.eject(Resource::Link(link), random);
        }
        for _ in 0..MOST_EJECTED {
            self.work += 1;
            if let Some(layout) = self.board.fit(offer, design, self.guide) {
                self.trial.set(self.board, station, Some(layout));
                return Some(station);
            }
            self.eject(self.obstacle(offer, design, random)?, random);
        }
        None
    }

    fn obstacle(&self, offer: &Offer, design: &Design, random: &mut Random) -> Option<Resource> {
        let on_hosts = design.needs().find(|&(resource, amount)| amount > self.board.free(resource));
        on_hosts.map(|(resource, _)| resource).or_else(|| {
            let lanes: Vec<_> = offer.lanes.iter().filter(|lane| design.may_take(lane)).collect();
            let links = lanes.choose(random)?.path.links().map(Resource::Link);
            let short = links.filter(|&link| self.board.free(link) < design.rate.raw());
            let held: Vec<_> =
                short.filter(|&link| self.board.free(link) < self.instance.limit(link)).collect();
            held.choose(random).copied()
        })
    }

    /// Turns out one holder of a resource, by preference one that is undecided.
    fn eject(&mut self, resource: Resource, random: &mut Random) {
        let (count, undecided) = (self.instance.len(), &self.undecided);
        let (before, after) = undecided.split_at(random.random_range(0..undecided.len()));
        let preferred =
            after.iter().chain(before).copied().take(if random.random_bool(0.8) { count } else { 0 });
        let first = random.random_range(0..count);
        let mut scanned = 0;
        let holder = preferred.chain(first..count).chain(0..first).find(|&station| {
            scanned += 1;
            self.board.layout(station).is_some_and(|layout| layout.draws_on(resource))
        });
        self.work += scanned / 50;
        if let Some(station) = holder {
            self.trial.set(self.board, station, None);
        }
    }

    /// Fits again those turned out, and lets a few others take up whatever room has come free.
    fn refill(&mut self, forced: usize, random: &mut Random) {
        let mut stations: Vec<_> = self.trial.touched().filter(|&station| station != forced).collect();
        stations.extend((0..random.random_range(0..3)).filter_map(|_| self.waiting.choose(random)));
        stations.shuffle(random);
        stations.sort_by_key(|&station| self.instance.ranks.of(station));
        let cost = Tariff::of_cost(self.instance);
        let tariff = match (random.random_range(0..3), self.goal) {
            (0, _) => self.frugal,
            (1, Goal::Cost { .. }) => cost,
            _ => self.guide,
        };
        stations.iter().for_each(|&station| self.refit(station, tariff));
        if matches!(self.goal, Goal::Cost { .. }) && self.trial.admission(self.instance, self.board).is_ge() {
            stations.extend((0..random.random_range(0..3)).filter_map(|_| self.anyone(random)));
            stations.shuffle(random);
            stations.push(forced);
            stations.iter().for_each(|&station| self.refit(station, cost));
        }
    }

    fn refit(&mut self, station: usize, tariff: Tariff) {
        self.trial.set(self.board, station, self.board.layout(station).cloned());
        self.board.refit(self.instance, station, tariff);
        self.work += self.instance.offers[station].len() as u64;
    }

    /// Keeps the move in hand, or undoes it.
    fn judge(&mut self, random: &mut Random) {
        let mut pays = || match self.goal {
            Goal::Room => self.trial.saving(self.board, self.guide) >= 0.0 || random.random_bool(0.05),
            Goal::Cost { heat, .. } => {
                let saving = self.trial.saving(self.board, Tariff::of_cost(self.instance));
                saving > 0.0 || (heat > 0.0 && Annealer::new(heat, heat).accepts(-saving, random))
            }
        };
        let admission = self.trial.admission(self.instance, self.board);
        if admission.is_lt() || (admission.is_eq() && !pays()) {
            return self.trial.undo(self.board);
        }
        for (station, was_served) in self.trial.keep() {
            match (was_served, self.board.layout(station).is_some()) {
                (false, true) => self.waiting.retain(|&other| other != station),
                (true, false) => self.waiting.push(station),
                _ => {}
            }
        }
    }

    /// A station at random, most often an undecided one.
    fn anyone(&self, random: &mut Random) -> Option<usize> {
        if random.random_bool(0.8) {
            self.undecided.choose(random).copied()
        } else {
            Some(random.random_range(0..self.instance.len()))
        }
    }
}
