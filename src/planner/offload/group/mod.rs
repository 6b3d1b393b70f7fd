//! Up to a few hundred devices, planned together while all others stand still.
//!
//! With its hosts and paths chosen, a group's problem is convex in the logarithms of the powers. `balance`
//! finds a point that meets every deadline, `economise` makes it cheap, and both leave prices behind, by
//! which `Seating` judges who should move, join or leave.

mod balance;
mod economise;
mod seating;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

pub use balance::balance;
pub use economise::{PRECISION, economise};
pub use seating::{Move, Pricing, Seating};

use super::device::{Device, Floor, Tariff, Way};
use super::fleet::Fleet;
use super::linear::dot;
use super::numbering::Numbering;
use super::ways::Room;
use crate::model::{Route, SCALE, Topology};
use crate::planner::{Aim, Budget};

/// The nearest hosts that a member may choose from, beside the nearest that have room already
/// and the paths that its neighbours take.
const HOSTS_OFFERED: usize = 8;

pub struct Group<'a> {
    pub members: Vec<Member<'a>>,
    /// By rows: what each member hears of each other's watt.
    couplings: Vec<f64>,
    /// What the group may take of each host and link that it uses.
    pub cores: Vec<f64>,
    pub widths: Vec<f64>,
}

pub struct Member<'a> {
    /// Its place in the fleet.
    pub index: usize,
    pub device: Device<'a>,
    /// Noise, and the interference of devices outside the group.
    pub background: f64,
    pub per_watt: f64,
    pub seats: Vec<Seat>,
}

/// A way, in the group's own numbering of hosts and links.
pub struct Seat {
    way: Way,
    pub floor: Floor,
    pub host: usize,
    pub links: SmallVec<[usize; 6]>,
    pub tariff: Tariff,
}

/// A choice for each member. Its cpu follows from its rate.
#[derive(Clone)]
pub struct Layout {
    pub seats: Vec<Option<usize>>,
    pub rates: Vec<f64>,
    /// Zero for a member with no seat, and for one that is yet to be tuned.
    pub powers: Vec<f64>,
    /// What a relative rise of each member's SINR is worth.
    worths: Vec<f64>,
    /// The prices with which `balance` goes on: of each member's deadline, and of each link.
    urgencies: Vec<f64>,
    tolls: Vec<f64>,
}

impl<'a> Group<'a> {
    /// The group of these devices, and how they run now. Peers keep their ways. The last device may also take
    /// `extra`. It is `None` if the budget runs out.
    pub fn new(
        fleet: &mut Fleet<'a>,
        indices: &[usize],
        aim: Aim,
        extra: Option<Way>,
        budget: &mut Budget,
    ) -> Option<(Self, Layout)> {
        let (cx, held) = (fleet.cx, indices.iter().filter_map(|&index| fleet.holding(index).cloned()));
        let held: Vec<_> = held.collect();
        let mut in_use: Vec<_> = held.iter().map(|routes| routes.primary.path()).collect();
        in_use.sort_unstable();
        in_use.dedup();
        let mut ways = Vec::new();
        for &index in indices {
            let (device, room) = (fleet.device(index), Room::free(&cx, fleet.ledger));
            let now =
                fleet.holding(index).map(|routes| device.way(cx.topology, routes.primary.path().clone()));
            let mut own: Vec<Way> = match now {
                Some(way) => vec![way?],
                None => Vec::new(),
            };
            if fleet.own().contains(&index) {
                own.extend(room.nearest(&device, 2));
                own.extend(in_use.iter().filter_map(|path| room.along(&device, path)).take(HOSTS_OFFERED));
            }
            ways.push(own);
            budget.spend(5).then_some(())?;
        }
        ways.last_mut()?.extend(extra);
        held.iter().for_each(|routes| fleet.ledger.release(routes));
        let group = Self::in_room(fleet, indices, ways, aim, budget);
        held.iter().for_each(|routes| fleet.ledger.reserve(routes));
        let group = group?;
        let mut layout = Layout::empty(&group);
        for (k, &index) in indices.iter().enumerate() {
            if let Some(routes) = fleet.holding(index) {
                layout.seats[k] = Some(0);
                (layout.rates[k], layout.powers[k]) =
                    (routes.primary.flows[0].rate.get(), fleet.band.power(index));
            }
        }
        Some((group, layout))
    }

    /// The fleet's ledger holds none of the group.
    fn in_room(
        fleet: &Fleet<'a>,
        indices: &[usize],
        ways: Vec<Vec<Way>>,
        aim: Aim,
        budget: &mut Budget,
    ) -> Option<Self> {
        let room = Room::free(&fleet.cx, fleet.ledger);
        let (mut hosts, mut links) = (Numbering::default(), Numbering::default());
        let (mut members, mut couplings) = (Vec::new(), Vec::with_capacity(indices.len().pow(2)));
        let inside: FxHashSet<usize> = indices.iter().copied().collect();
        for (&index, mut ways) in indices.iter().zip(ways) {
            let device = fleet.device(index);
            if fleet.own().contains(&index) {
                let nearest = room.nearest(&device, HOSTS_OFFERED);
                let detours = room.detours(&device, &nearest);
                ways.extend(nearest.into_iter().chain(detours));
            }
            let mut seats: Vec<Seat> = Vec::new();
            for way in ways {
                if seats.iter().all(|seat| seat.way.path != way.path) {
                    let tariff = match aim {
                        Aim::Objective => Tariff::of_costs(&fleet.cx, &way.path),
                        Aim::Frugality => room.footprint(&device, &way.path),
                    };
                    let (host, links) =
                        (hosts.of(way.path.end()), way.path.links().map(|link| links.of(link)).collect());
                    seats.push(Seat { floor: way.floor, host, links, tariff, way });
                }
            }
            let (receiver, radio) = (device.receiver(), device.demand.source);
            let channels = indices
                .iter()
                .map(|&other| fleet.device(other).spec.channel_to(radio).filter(|_| other != index));
            couplings
                .extend(channels.map(|channel| channel.map_or(0.0, |channel| receiver.coupling(channel))));
            let outside = fleet.band.heard_at(radio).iter().filter(|(other, _)| !inside.contains(other));
            let interference: f64 =
                outside.map(|&(other, its)| receiver.coupling(its) * fleet.band.power(other)).sum();
            let per_watt = per_watt(fleet, index, aim);
            budget.spend(10 + 2 * seats.len() as u64).then_some(())?;
            members.push(Member {
                index,
                device,
                background: receiver.noise + interference,
                per_watt,
                seats,
            });
        }
        // Each member's amount is rounded up to a step.
        let spare = |amount: f64| (amount - indices.len() as f64 / SCALE).max(0.5 / SCALE);
        let cores = hosts.ids.iter().map(|&host| spare(room.cpu(host))).collect();
        let widths = links.ids.iter().map(|&link| spare(room.rate(link))).collect();
        Some(Self { members, couplings, cores, widths })
    }

    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn couplings(&self, k: usize) -> &[f64] {
        &self.couplings[k * self.size()..][..self.size()]
    }

    /// Noise and interference, in watts of the member's own power.
    pub fn heard_by(&self, k: usize, powers: &[f64]) -> f64 {
        self.members[k].background + dot(self.couplings(k), powers)
    }

    /// The members that have a seat, with it.
    pub fn seated<'g>(&'g self, layout: &Layout) -> Vec<(usize, &'g Seat)> {
        let seats = layout.seats.iter().enumerate();
        seats.filter_map(|(k, seat)| Some((k, &self.members[k].seats[(*seat)?]))).collect()
    }

    pub fn link_loads(&self, seated: &[(usize, &Seat)], rates: &[f64]) -> Vec<f64> {
        let mut loads = vec![0.0; self.widths.len()];
        for &(k, seat) in seated {
            seat.links.iter().for_each(|&link| loads[link] += rates[k]);
        }
        loads
    }

    /// The factor by which all rates could grow before some link of this seat is full.
    pub fn link_slack(&self, seat: &Seat, loads: &[f64]) -> f64 {
        seat.links.iter().map(|&link| self.widths[link] / loads[link]).fold(f64::INFINITY, f64::min)
    }

    /// Whether the hosts have the cpu that these rates leave them to find.
    fn hosts_cope(&self, seated: &[(usize, &Seat)], rates: &[f64]) -> bool {
        let mut loads = vec![0.0; self.cores.len()];
        seated.iter().for_each(|&(k, seat)| loads[seat.host] += seat.floor.cpu_at(rates[k]));
        loads.iter().zip(&self.cores).all(|(load, cores)| *load <= cores * (1.0 + 1e-10))
    }

    pub fn cost(&self, layout: &Layout) -> f64 {
        let cost = |&(k, seat): &(usize, &Seat)| {
            let rate = layout.rates[k];
            seat.tariff.charge(rate, seat.floor.cpu_at(rate)) + self.members[k].per_watt * layout.powers[k]
        };
        self.seated(layout).iter().map(cost).sum()
    }

    /// The layout as changes to the fleet.
    pub fn routes(&self, topology: &Topology, layout: &Layout) -> Vec<(usize, Option<Route>)> {
        let change = |(k, member): (usize, &Member)| {
            let route = |seat: usize| {
                member.device.route(topology, &member.seats[seat].way, layout.rates[k], layout.powers[k])
            };
            (member.index, layout.seats[k].map(route))
        };
        self.members.iter().enumerate().map(change).collect()
    }
}

/// The price of a device's power: its cost, or else the share that it takes of the device's budget.
pub fn per_watt(fleet: &Fleet, index: usize, aim: Aim) -> f64 {
    match aim {
        Aim::Objective => fleet.cx.policy.power_cost,
        Aim::Frugality => 1.0 / fleet.device(index).spec.max_power_w,
    }
}

impl Layout {
    pub fn empty(group: &Group) -> Self {
        let zeros = vec![0.0; group.size()];
        Self {
            seats: vec![None; group.size()],
            rates: zeros.clone(),
            powers: zeros.clone(),
            worths: zeros,
            urgencies: vec![1.0; group.size()],
            tolls: vec![0.0; group.widths.len()],
        }
    }

    /// Seats, moves or removes a member. The layout then needs balancing.
    pub fn place(&mut self, group: &Group, k: usize, seat: Option<usize>) {
        self.seats[k] = seat;
        let Some(seat) = seat.map(|seat| &group.members[k].seats[seat]) else {
            (self.rates[k], self.powers[k], self.worths[k]) = (0.0, 0.0, 0.0);
            return;
        };
        let beside =
            group.seated(self).into_iter().filter(|&(other, its)| other != k && its.host == seat.host);
        let (sum, count) =
            beside.fold((0.0, 0.0), |(sum, count), (other, _)| (sum + self.urgencies[other], count + 1.0));
        self.urgencies[k] = if count > 0.0 { sum / count } else { 0.1 };
    }
}
