//! Up to a few hundred devices, planned together while all others stand still.
//!
//! With its hosts and paths chosen, a group's problem is convex in the logarithms of the powers. `balance`
//! finds a point that meets every deadline, `economise` makes it cheap, and both leave prices behind, by
//! which `Seating` judges who should move, join or leave.

mod balance;
mod economise;
mod gather;
mod seating;

use smallvec::SmallVec;

pub use balance::balance;
pub use economise::{PRECISION, economise};
pub use gather::per_watt;
pub use seating::{Move, Pricing, Seating};

use super::device::{Device, Floor, Tariff, Way};
use super::linear::dot;
use crate::model::{Route, Topology};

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

impl Group<'_> {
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

    /// The price of each Mb/s along a seat's links.
    fn toll(&self, seat: &Seat) -> f64 {
        seat.links.iter().fold(0.0, |sum, &link| sum + self.tolls[link])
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
