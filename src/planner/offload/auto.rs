//! `auto`: a first plan by arrival, and then a search through groups of devices that hear each other.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use rand::RngExt;
use rand::seq::SliceRandom;
use rustc_hash::{FxHashMap, FxHashSet};

use super::fleet::Fleet;
use super::group::{Group, Layout, economise, per_watt};
use super::ways::Room;
use super::{bound, live, route_cost, search};
use crate::model::{Bounds, NodeId};
use crate::planner::search::{Random, Ranks, Run, Standing};
use crate::planner::{Aim, Problem, Proposal};

/// A batch up to this size is one group. A larger one is cut into groups of no more.
const LARGEST_GROUP: usize = 256;
const MOST_WAITING: usize = 64;
/// A group takes in radios that it does not hear only while it runs fewer devices than this.
const SMALLEST_GROUP: usize = 32;
/// Refusals in a row after which the first plan tries no more devices at a radio.
const MOST_MISSES: usize = 8;

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    let mut ledger = problem.ledger.clone();
    let mut fleet = Fleet::new(problem.cx, &mut ledger, problem.demands.iter().map(|demand| &**demand));
    for (index, routes) in fleet.own().zip(problem.start).filter(|(_, routes)| routes.is_some()) {
        fleet.assign(index, routes.clone());
    }
    fleet.keep();
    let first = fleet.own().start;
    let order = Ranks::new(problem.demands).order().into_iter().filter(|&k| problem.start[k].is_none());
    admit_in_turn(&mut fleet, &order.map(|k| first + k).collect::<Vec<_>>());
    let most = run.phase(0.25, |run| bound::most_admitted(problem, admitted(&fleet), &mut run.budget));
    let mut planner = Auto { fleet, aim: problem.aim, most };
    planner.report(run);
    planner.improve(run);
    let Auto { fleet, .. } = &planner;
    let routes = fleet.own().map(|index| fleet.routes(index)).collect();
    Proposal { routes, retuned: fleet.retuned(), bounds: planner.bounds(), ..Proposal::default() }
}

/// Gives each device its first choice. The powers are settled for many at once for as long as that works.
fn admit_in_turn(fleet: &mut Fleet, mut waiting: &[usize]) {
    let (mut at_once, mut misses) = (1, FxHashMap::<NodeId, usize>::default());
    while !waiting.is_empty() {
        let (next, rest) = waiting.split_at(at_once.min(waiting.len()));
        let mark = fleet.mark();
        for &index in next {
            let device = fleet.device(index);
            let misses = misses.entry(device.demand.source).or_default();
            if *misses < MOST_MISSES {
                let choice = live::first_choice(&Room::free(&fleet.cx, fleet.ledger), &device);
                let route = choice.map(|(way, rate)| device.route(fleet.cx.topology, &way, rate, 0.0));
                *misses += usize::from(!route.is_some_and(|route| fleet.seat(index, route)));
            }
        }
        if fleet.band.settle(mark.band, &|| false).is_ok() {
            fleet.keep();
            for &index in next.iter().filter(|&&index| fleet.holding(index).is_some()) {
                misses.remove(&fleet.device(index).demand.source);
            }
            (waiting, at_once) = (rest, LARGEST_GROUP.min(2 * at_once));
        } else {
            fleet.rewind(mark);
            if let [index] = *next {
                *misses.entry(fleet.device(index).demand.source).or_default() += 1;
                waiting = rest;
            }
            at_once = next.len().div_ceil(4);
        }
    }
}

fn admitted(fleet: &Fleet) -> usize {
    fleet.own().filter(|&index| fleet.holding(index).is_some()).count()
}

struct Auto<'a> {
    fleet: Fleet<'a>,
    aim: Aim,
    /// No plan admits more.
    most: usize,
}

impl Auto<'_> {
    /// Goes over the groups until that gains nothing: for admission while it can, and then for cost too.
    fn improve(&mut self, run: &mut Run) {
        let is_one_group = self.fleet.own().len() <= LARGEST_GROUP;
        if !is_one_group {
            run.phase(0.7, |run| while self.pass(false, run) {});
        }
        while self.pass(true, run) && !is_one_group {}
    }

    fn pass(&mut self, for_cost: bool, run: &mut Run) -> bool {
        if run.budget.is_spent() {
            return false;
        }
        let mut groups = self.groups(&mut run.random);
        groups.retain(|members| for_cost || members.iter().any(|&index| self.fleet.holding(index).is_none()));
        let mut room = self.most.saturating_sub(admitted(&self.fleet));
        let mut improved = false;
        for (done, members) in groups.iter().enumerate() {
            // A group may take several times its share, since one that is cut short gains nothing.
            let share = (8.0 / (groups.len() - done) as f64).min(1.0);
            let Some((group, layout)) = Group::new(&mut self.fleet, members, self.aim, None, &mut run.budget)
            else {
                continue;
            };
            let running =
                |fleet: &Fleet| members.iter().filter(|&&index| fleet.holding(index).is_some()).count();
            room += running(&self.fleet);
            improved |= run.phase(share, |run| self.replan(&group, layout, room, for_cost, run));
            room = room.saturating_sub(running(&self.fleet));
        }
        if improved {
            self.report(run);
        }
        improved
    }

    /// `most` bounds how many of the group can run.
    fn replan(&mut self, group: &Group, start: Layout, most: usize, for_cost: bool, run: &mut Run) -> bool {
        let (topology, mut layout) = (self.fleet.cx.topology, start.clone());
        let admits_more = run.phase(0.8, |run| search::admit(group, &mut layout, most, run)) && {
            run.phase(0.5, |run| economise(group, &mut layout, &mut run.budget));
            self.fleet.apply(group.routes(topology, &layout))
        };
        self.fleet.keep();
        if !admits_more {
            layout = start;
        }
        if !for_cost {
            return admits_more;
        }
        let before = group.cost(&layout);
        search::cheapen(group, &mut layout, run);
        let mark = self.fleet.mark();
        let is_cheaper = |cost: f64| cost < before * (1.0 - search::LEAST_GAIN);
        let planned = group.cost(&layout);
        let saves = is_cheaper(planned)
            && self.fleet.apply(group.routes(topology, &layout))
            && is_cheaper(planned + self.cost_of_ripples(group, &layout, mark.band));
        if !saves {
            self.fleet.rewind(mark);
        }
        self.fleet.keep();
        admits_more || saves
    }

    /// What the powers that settled since `mark` cost beyond the layout's, inside the group and outside it.
    fn cost_of_ripples(&self, group: &Group, layout: &Layout, mark: usize) -> f64 {
        let planned: FxHashMap<_, _> =
            group.members.iter().map(|member| member.index).zip(&layout.powers).collect();
        let rise = |(index, before): (usize, f64)| {
            let watts = self.fleet.band.power(index) - planned.get(&index).map_or(before, |&&power| power);
            watts * per_watt(&self.fleet, index, self.aim)
        };
        self.fleet.band.touched(mark).into_iter().map(rise).sum()
    }

    /// Cuts the batch into groups along the radios, in another place each time.
    fn groups(&self, random: &mut Random) -> Vec<Vec<usize>> {
        if self.fleet.own().len() <= LARGEST_GROUP {
            return vec![self.fleet.own().collect()];
        }
        let (mut groups, mut running, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
        let mut close = |running: &mut Vec<usize>, waiting: &mut Vec<usize>, random: &mut Random| {
            waiting.shuffle(random);
            waiting.sort_by_key(|&index| Reverse(self.fleet.device(index).demand.priority));
            running.extend(waiting.drain(..).take(MOST_WAITING));
            groups.push(std::mem::take(running));
        };
        for cluster in self.clusters(random) {
            for index in cluster {
                if self.fleet.holding(index).is_some() { &mut running } else { &mut waiting }.push(index);
                if running.len() + MOST_WAITING == LARGEST_GROUP {
                    close(&mut running, &mut waiting, random);
                }
            }
            if running.len() >= SMALLEST_GROUP || waiting.len() >= MOST_WAITING {
                close(&mut running, &mut waiting, random);
            }
        }
        close(&mut running, &mut waiting, random);
        groups.retain(|members| !members.is_empty());
        groups.shuffle(random);
        groups
    }

    /// The devices of radios that hear each other, radio by radio outwards. Radios are taken up in the order
    /// of their ids, since those that were described together tend to share hosts.
    fn clusters(&self, random: &mut Random) -> Vec<Vec<usize>> {
        let mut served = BTreeMap::<NodeId, Vec<usize>>::new();
        self.fleet
            .own()
            .for_each(|index| served.entry(self.fleet.device(index).demand.source).or_default().push(index));
        let mut radios: Vec<NodeId> = served.keys().copied().collect();
        let turn = random.random_range(0..radios.len());
        radios.rotate_left(turn);
        let (mut clusters, mut seen) = (Vec::new(), FxHashSet::default());
        for radio in radios {
            let (mut queue, mut cluster) = (VecDeque::from([radio]), Vec::new());
            while let Some(radio) = queue.pop_front() {
                let mut devices = served.remove(&radio).unwrap_or_default();
                let channels = devices.iter().flat_map(|&index| &self.fleet.device(index).spec.channels);
                queue.extend(channels.map(|channel| channel.node).filter(|&node| seen.insert(node)));
                devices.shuffle(random);
                cluster.extend(devices);
            }
            clusters.push(cluster);
        }
        clusters
    }

    fn bounds(&self) -> Bounds {
        Bounds { admitted: Some(self.most), ..Bounds::default() }
    }

    fn report(&self, run: &Run) {
        let routes = self.fleet.own().filter_map(|index| self.fleet.routes(index));
        let objective = routes.map(|routes| route_cost(&self.fleet.cx, &routes.primary)).sum();
        run.report(Standing { admitted: admitted(&self.fleet), objective, bounds: self.bounds() });
    }
}
