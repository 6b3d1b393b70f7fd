//! `auto`: a first plan by arrival, and then a search through groups of devices that hear each other.

use rustc_hash::FxHashMap;

use super::band::AMPLE;
use super::fleet::Fleet;
use super::group::{Group, Layout, PRECISION, economise, per_watt};
use super::partition::{LARGEST_GROUP, groups};
use super::ways::Room;
use super::{bound, diagnose, live, route_cost, search};
use crate::model::{Bounds, NodeId, Reason};
use crate::planner::search::{Ranks, Run, Standing};
use crate::planner::{Aim, Problem, Proposal};

/// Refusals in a row after which the first plan tries no more devices at a radio.
const MOST_MISSES: usize = 8;
/// So many of the refused are left to `place`, which also tries new rates for the peers.
const LEFT_TO_PLACE: usize = 16;
/// Devices that already run are changed only to save this share of their cost.
const WORTH_DISTURBING: f64 = 2e-3;
/// The share of a cost that the last, finest search still goes after.
const FINE_PRECISION: f64 = 2e-6;

pub fn solve(problem: &Problem, run: &mut Run) -> Proposal {
    let mut ledger = problem.ledger.clone();
    let mut fleet = Fleet::new(problem.cx, &mut ledger, problem.demands.iter().map(|demand| &**demand));
    for (index, routes) in fleet.own().zip(problem.start).filter(|(_, routes)| routes.is_some()) {
        fleet.assign(index, routes.clone());
    }
    fleet.keep();
    let first = fleet.own().start;
    let order: Vec<usize> = Ranks::new(problem.demands).order().into_iter().map(|k| first + k).collect();
    let waiting: Vec<usize> = order.iter().copied().filter(|&index| fleet.holding(index).is_none()).collect();
    admit_in_turn(&mut fleet, &waiting);
    let most = run.phase(0.25, |run| bound::most_admitted(problem, admitted(&fleet), &mut run.budget));
    let least_gain =
        if problem.start.iter().any(Option::is_some) { WORTH_DISTURBING } else { FINE_PRECISION };
    let mut planner = Auto { fleet, aim: problem.aim, most, least_gain };
    planner.report(run);
    let reasons = loop {
        run.phase(0.9, |run| planner.improve(run));
        let before = admitted(&planner.fleet);
        let reasons = planner.try_as_arrivals(&order, run);
        // An arrival pays no heed to cost, so the search goes on from wherever one got in.
        if admitted(&planner.fleet) == before || run.budget.is_spent() {
            break reasons;
        }
    };
    let Auto { fleet, .. } = &planner;
    let routes = fleet.own().map(|index| fleet.routes(index)).collect();
    Proposal { routes, retuned: fleet.retuned(), reasons, bounds: planner.bounds(), ..Proposal::default() }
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
        if fleet.band.settle(mark.band, AMPLE, &|| false).is_ok() {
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

fn running(fleet: &Fleet, members: &[usize]) -> usize {
    members.iter().filter(|&&index| fleet.holding(index).is_some()).count()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// Admits what fits with little search, and holds as little as it can.
    Quick,
    /// Searches at length for admission, and then for cost.
    Thorough,
}

struct Auto<'a> {
    fleet: Fleet<'a>,
    aim: Aim,
    /// No plan admits more.
    most: usize,
    /// The share of a group's cost that a change must save.
    least_gain: f64,
}

impl Auto<'_> {
    /// Goes over the groups until that gains nothing. Where there are many, the easy admissions in all of
    /// them come before any cost.
    fn improve(&mut self, run: &mut Run) {
        let is_one_group = self.fleet.own().len() <= LARGEST_GROUP;
        if !is_one_group {
            run.phase(0.8, |run| while self.pass(Pass::Quick, run) {});
        }
        while self.pass(Pass::Thorough, run) && !is_one_group {}
    }

    fn pass(&mut self, pass: Pass, run: &mut Run) -> bool {
        if run.budget.is_spent() {
            return false;
        }
        let mut groups = groups(&self.fleet, &mut run.random);
        groups.retain(|members| pass == Pass::Thorough || running(&self.fleet, members) < members.len());
        let aim = if pass == Pass::Quick { Aim::Frugality } else { self.aim };
        // How many more the bound allows, and while a group is searched, how many it allows in that group.
        let (mut room, mut improved) = (self.most.saturating_sub(admitted(&self.fleet)), false);
        for (done, members) in groups.iter().enumerate() {
            let Some((group, layout)) = Group::new(&mut self.fleet, members, aim, None, &mut run.budget)
            else {
                break;
            };
            room += running(&self.fleet, members);
            // A group may take several times its share, since one that is cut short gains little.
            run.phase((8.0 / (groups.len() - done) as f64).min(1.0), |run| {
                let patience = if pass == Pass::Quick { 2 } else { (3 * group.size()).max(48) };
                let work_left = run.budget.work_left();
                let found = run.phase(0.7, |run| search::admit(&group, &layout, room, patience, run));
                let effort = work_left.saturating_sub(run.budget.work_left());
                let adopted = self.adopt(&group, found, run);
                improved |= adopted.is_some();
                improved |=
                    pass == Pass::Thorough && self.cheapen(&group, adopted.unwrap_or(layout), effort, run);
            });
            room = room.saturating_sub(running(&self.fleet, members));
        }
        if improved {
            self.report(run);
        }
        improved
    }

    /// Takes the best of the layouts that the devices outside the group can bear.
    fn adopt(&mut self, group: &Group, mut found: Vec<Layout>, run: &mut Run) -> Option<Layout> {
        let mut retreat = 0;
        while let Some(mut layout) = found.pop() {
            run.phase(0.5, |run| economise(group, &mut layout, PRECISION, f64::INFINITY, &mut run.budget));
            if self.fleet.apply(group.routes(self.fleet.cx.topology, &layout)) {
                self.fleet.keep();
                return Some(layout);
            } else if run.budget.is_spent() {
                break;
            }
            retreat = 2 * retreat + 1;
            found.truncate(found.len().saturating_sub(retreat).max(1));
        }
        None
    }

    /// Whether the group, which runs as in `layout`, now costs less.
    /// The last small savings get as much work as admission took, `effort`, so that an easy batch ends soon.
    fn cheapen(&mut self, group: &Group, mut layout: Layout, effort: u64, run: &mut Run) -> bool {
        let worth_it = group.cost(&layout) * (1.0 - self.least_gain);
        search::cheapen(group, &mut layout, PRECISION, run);
        let share = effort as f64 / run.budget.work_left().max(effort + 1) as f64;
        run.phase(share, |run| search::cheapen(group, &mut layout, FINE_PRECISION, run));
        let (mark, planned) = (self.fleet.mark(), group.cost(&layout));
        let saves = planned < worth_it
            && self.fleet.apply(group.routes(self.fleet.cx.topology, &layout))
            && planned + self.cost_of_ripples(group, &layout, mark.band) < worth_it;
        if !saves {
            self.fleet.rewind(mark);
        }
        self.fleet.keep();
        saves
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

    /// Tries each refused device as an arrival, within the budget, and gives the reasons of those that still fail.
    /// A few are left without one, for `place`. It would work out every coupling afresh for each of many.
    fn try_as_arrivals(&mut self, order: &[usize], run: &mut Run) -> Vec<(usize, Reason)> {
        let fleet = &mut self.fleet;
        let refused: Vec<usize> =
            order.iter().copied().filter(|&index| fleet.holding(index).is_none()).collect();
        let is_thorough = refused.len() <= LEFT_TO_PLACE || !fleet.cx.peers.is_empty();
        let (few, rest) = refused.split_at(if is_thorough { refused.len().min(LEFT_TO_PLACE) } else { 0 });
        for &index in few {
            if admitted(fleet) < self.most && !run.budget.is_spent() {
                live::squeeze_in(fleet, index, &mut run.budget);
                fleet.keep();
            }
        }
        let mut reasons = Vec::new();
        for &index in rest {
            let work = fleet.band.work;
            let reason = if run.budget.is_spent() {
                Some(diagnose::at_a_glance(fleet, index))
            } else {
                live::join(fleet, index).err()
            };
            fleet.keep();
            run.budget.spend(10 + (fleet.band.work - work) as u64 / 1000);
            reasons.extend(reason.map(|reason| (index - fleet.own().start, reason)));
        }
        reasons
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
