//! One arrival, with as little change to the running devices as will admit it: their powers, and only
//! then their rates and cpu.

use super::band::{AMPLE, Jam};
use super::device::{Device, Tariff, Way};
use super::diagnose;
use super::fleet::{Fleet, Mark};
use super::group::{Group, PRECISION, Pricing, Seating, balance, economise};
use super::ways::{Counted, Room};
use crate::ledger::Ledger;
use crate::model::{Demand, Reason, Route, Routes};
use crate::planner::{Aim, Budget, Context, Fit, Prior};

const HOSTS_COMPARED: usize = 4;
/// The most running devices whose rates and cpu may change for one arrival.
const MOST_RETUNED: usize = 160;
/// The work, in the units of `Budget`, that retuning them may take.
const RETUNING_WORK: u64 = 2500;

pub fn place(cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
    let old = match prior {
        Prior::Degraded(routes) => return Ok(Fit::whole(routes.clone())),
        Prior::Changed { routes, .. } => Some(&*routes.primary),
        Prior::New | Prior::Lost => None,
    };
    let mut fleet = Fleet::new(*cx, ledger, [demand].into_iter());
    let index = fleet.own().start;
    let mut arrival = Arrival { device: fleet.device(index), index, fleet: &mut fleet, jam: None };
    let kept = old.and_then(|old| arrival.still_open(old));
    let is_in = old.zip(kept.as_ref()).is_some_and(|(old, way)| arrival.stays(old, way)) || arrival.joins();
    let jam = arrival.jam;
    if !is_in {
        if let Some(reason) = diagnose::hopeless(&fleet, index) {
            return Err(reason);
        } else if !retunes_rivals(&mut fleet, index, kept, &mut Budget::work(RETUNING_WORK)) {
            return Err(diagnose::crowded_out(&mut fleet, index, jam));
        }
    }
    let routes: Routes = fleet.routes(index).expect("it was admitted");
    let fit = Fit { retuned: fleet.retuned(), ..Fit::whole(routes) };
    fleet.rewind(Mark::default());
    Ok(fit)
}

/// Admits a waiting device of the fleet by changes of power alone, or says why not.
pub fn join(fleet: &mut Fleet, index: usize) -> Result<(), Reason> {
    let mut arrival = Arrival { device: fleet.device(index), index, fleet, jam: None };
    if arrival.joins() {
        return Ok(());
    }
    let jam = arrival.jam;
    Err(diagnose::hopeless(fleet, index).unwrap_or_else(|| diagnose::crowded_out(fleet, index, jam)))
}

/// Admits a waiting device of the fleet wherever `place` would, and counts the work in `budget`.
pub fn squeeze_in(fleet: &mut Fleet, index: usize, budget: &mut Budget) {
    let mut arrival = Arrival { device: fleet.device(index), index, fleet, jam: None };
    if !arrival.joins() && diagnose::hopeless(fleet, index).is_none() {
        let mut retuning = Budget::work(RETUNING_WORK);
        retunes_rivals(fleet, index, None, &mut retuning);
        budget.absorb(&retuning);
    }
}

/// The way and rate that a device would choose in the free capacity, before interference has its say.
pub fn first_choice(room: &Room, device: &Device) -> Option<(Way, f64)> {
    let rated = |way: Way| {
        let rate = modest_rate(room, device, &way);
        let tariffs = [Tariff::of_costs(room.cx, &way.path), room.footprint(device, &way.path)];
        (tariffs.map(|tariff| tariff.charge(rate, way.floor.cpu_at(rate))), way, rate)
    };
    let choices = room.nearest(device, HOSTS_COMPARED).into_iter().map(rated);
    let best = choices.min_by(|(a, ..), (b, ..)| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    best.map(|(_, way, rate)| (way, rate))
}

/// The rate that takes the least share of what is free. The cheapest rate would often take a whole host,
/// to save a little power, and leave nothing for the next arrival.
fn modest_rate(room: &Room, device: &Device, way: &Way) -> f64 {
    let (floor, prices) = (way.floor, room.footprint(device, &way.path));
    let excess = (prices.per_core * floor.cpu / (prices.per_mbps * floor.rate)).sqrt().clamp(0.25, 4.0);
    let (least, most) = (room.least_rate(way), room.width(&way.path).min(device.top_rate()));
    (floor.rate * (1.0 + excess)).min((least + most) / 2.0).max(least)
}

struct Arrival<'f, 'a> {
    fleet: &'f mut Fleet<'a>,
    device: Device<'a>,
    index: usize,
    /// Why the powers last failed to settle.
    jam: Option<Jam>,
}

impl Arrival<'_, '_> {
    fn room(&self) -> Room<'_> {
        Room::free(&self.fleet.cx, self.fleet.ledger)
    }

    /// The way of its old route, if it may still use that. Drained elements do not turn it out.
    fn still_open(&self, old: &Route) -> Option<Way> {
        let (topology, demand, path) = (self.fleet.cx.topology, self.device.demand, old.path());
        let is_open = path.start() == demand.source
            && demand.allows(path.end())
            && path.is_up(topology)
            && path.is_connected(topology);
        self.device.way(topology, path.clone()).filter(|_| is_open)
    }

    /// Keeps its host and path, and if it can its rate and cpu too.
    fn stays(&mut self, old: &Route, way: &Way) -> bool {
        let delay = self.device.delay(self.fleet.cx.topology, old);
        if delay.is_some_and(|delay| self.tries(Route { delay, tx_power_w: 0.0, ..old.clone() })) {
            return true;
        }
        let room = self.room();
        room.suits(&self.device, way) && {
            let rate = modest_rate(&room, &self.device, way);
            self.tries_at(way, rate) || self.slows_down(way)
        }
    }

    /// Takes any way on which changes of power are enough.
    fn joins(&mut self) -> bool {
        let Some((way, rate)) = first_choice(&self.room(), &self.device) else { return false };
        self.tries_at(&way, rate)
            || self.room().gentlest(&self.device, rate).is_some_and(|way| self.slows_down(&way))
    }

    /// The least rate is the easiest on the band, but takes all of the host. If it works, some rate
    /// between it and the modest one is better.
    fn slows_down(&mut self, way: &Way) -> bool {
        let (least, modest) = (self.room().least_rate(way), modest_rate(&self.room(), &self.device, way));
        let mark = self.fleet.mark();
        if !self.tries_at(way, least) {
            return false;
        }
        self.fleet.rewind(mark);
        [0.5, 0.125, 0.0].into_iter().any(|part| self.tries_at(way, least + part * (modest - least)))
    }

    fn tries_at(&mut self, way: &Way, rate: f64) -> bool {
        self.tries(self.device.route(self.fleet.cx.topology, way, rate, 0.0))
    }

    fn tries(&mut self, route: Route) -> bool {
        let mark = self.fleet.mark();
        if !self.fleet.seat(self.index, route) {
            return false;
        }
        self.jam = self.fleet.band.settle_or_restart(mark.band, AMPLE, self.fleet.cx.give_up).err();
        if self.jam.is_some() {
            self.fleet.rewind(mark);
        }
        self.jam.is_none()
    }
}

/// Divides the deadlines of the devices nearby anew between radio and host, to make room for one more.
fn retunes_rivals(fleet: &mut Fleet, index: usize, kept: Option<Way>, budget: &mut Budget) -> bool {
    let mut members = rivals(fleet, index);
    if members.is_empty() {
        return false;
    }
    let newcomer = members.len();
    members.push(index);
    let Some((group, mut layout)) =
        Group::new(fleet, &members, Aim::Frugality, kept, &mut Budget::work(u64::MAX))
    else {
        return false;
    };
    balance(&group, &mut layout, budget);
    for seat in Seating::new(&group, &layout, Pricing::Room).open_seats(newcomer) {
        let mut trial = layout.clone();
        trial.place(&group, newcomer, Some(seat));
        if balance(&group, &mut trial, budget) {
            economise(&group, &mut trial, PRECISION, f64::INFINITY, &mut budget.part(0.5));
            if fleet.apply(group.routes(fleet.cx.topology, &trial)) {
                return true;
            }
        }
        if budget.is_spent() || (fleet.cx.give_up)() {
            break;
        }
    }
    false
}

/// The running devices that compete with one for its hosts, its links or the band.
fn rivals(fleet: &Fleet, index: usize) -> Vec<usize> {
    let room = Room { hosts: Counted::Whole, links: Counted::Whole, ..Room::free(&fleet.cx, fleet.ledger) };
    let ways = room.nearest(&fleet.device(index), HOSTS_COMPARED);
    let competes = |route: &Route| {
        let shares_link = |way: &Way| way.path.links().any(|link| route.links().any(|its| its == link));
        ways.iter().any(|way| way.path.end() == route.path().end() || shares_link(way))
    };
    let on_ways = (0..fleet.own().end)
        .filter(|&peer| fleet.holding(peer).is_some_and(|routes| competes(&routes.primary)));
    let mut seeds = fleet.band.around(&[index], MOST_RETUNED / 2);
    let more: Vec<_> = on_ways.filter(|peer| !seeds.contains(peer)).take(MOST_RETUNED / 2).collect();
    seeds.extend(more);
    fleet.band.around(&seeds, MOST_RETUNED)
}
