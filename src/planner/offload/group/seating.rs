//! A quick estimate of what a change of seats would do, at the prices that the last tuning left.
//!
//! If each Mb/s of member k has the price aₖ, a host with C cores serves members of floors (rₖ, cₖ) for at
//! least Σ aₖrₖ + (Σ √(aₖrₖcₖ))² / (C − Σ cₖ). So a move is judged in constant time, with every rate and cpu
//! share on both hosts taken as chosen anew.

use std::collections::BTreeMap;
use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use super::super::linear::add_scaled;
use super::{Group, Layout, Member, Seat};

/// The share of a host or link beyond which its floors count as an overload.
const BRIM: f64 = 0.999;
/// Between two hosts, this many members of each are tried in exchange for each other.
const EXCHANGED: usize = 3;

/// New seats for one or two members.
pub type Move = SmallVec<[(usize, Option<usize>); 2]>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pricing {
    /// After `balance`: what takes the least from the others.
    Room,
    /// After `economise`: what costs least.
    Cost,
}

/// What a member on a seat adds: a price of its own, and its part of the host's sum of roots.
#[derive(Clone, Copy)]
struct Term {
    own: f64,
    root: f64,
}

#[derive(Clone, Copy, Default)]
struct Host {
    roots: f64,
    cpu: f64,
}

#[derive(Clone)]
pub struct Seating<'g> {
    group: &'g Group<'g>,
    terms: Rc<[Vec<Term>]>,
    seats: Vec<Option<usize>>,
    hosts: Vec<Host>,
    links: Vec<f64>,
    /// For each host, the share beyond which its floors count as an overload.
    brims: Vec<f64>,
    /// The price of overloading a host or link by all of its capacity.
    penalty: f64,
}

impl<'g> Seating<'g> {
    pub fn new(group: &'g Group<'g>, layout: &Layout, pricing: Pricing) -> Self {
        let of_member = |(member, per_mbps): (&Member, f64)| {
            let term = |seat: &Seat| match pricing {
                Pricing::Room => Term::new(seat, per_mbps + layout.toll(seat)),
                Pricing::Cost => Term::with_tariff(seat, per_mbps + seat.tariff.per_mbps),
            };
            member.seats.iter().map(term).collect()
        };
        let terms: Rc<[Vec<Term>]> =
            group.members.iter().zip(rate_prices(group, layout, pricing)).map(of_member).collect();
        let in_all: f64 =
            terms.iter().zip(&layout.seats).filter_map(|(terms, &seat)| Some(terms[seat?].own)).sum();
        let (hosts, links) = (vec![Host::default(); group.cores.len()], vec![0.0; group.widths.len()]);
        let mut seating = Self {
            group,
            terms,
            brims: vec![BRIM; group.cores.len()],
            seats: vec![None; group.size()],
            hosts,
            links,
            penalty: 1e4 * in_all + 1e-9,
        };
        for (k, &seat) in layout.seats.iter().enumerate() {
            seating.shift(k, seat);
        }
        seating
    }

    /// The same seats, where no host may take on more than it has now. Near the limit of the band, the prices
    /// promise a gain from one more member on a cheap host, for whom no tuning can find the rate.
    pub fn level(&self) -> Self {
        let share = |(host, cores): (&Host, &f64)| BRIM.min(host.cpu / cores + 1e-9);
        Self { brims: self.hosts.iter().zip(&self.group.cores).map(share).collect(), ..self.clone() }
    }

    /// Whether no tuning could put these seats on time.
    pub fn is_overloaded(&self) -> bool {
        self.hosts.iter().zip(&self.group.cores).any(|(host, &cores)| host.cpu >= cores)
            || self.links.iter().zip(&self.group.widths).any(|(load, width)| load >= width)
    }

    /// The seats that a waiting member could take with no overload, best first.
    pub fn open_seats(&mut self, k: usize) -> Vec<usize> {
        let mut open = Vec::new();
        for seat in 0..self.terms[k].len() {
            let price = self.shift(k, Some(seat));
            open.extend((!self.is_overloaded()).then_some((price, seat)));
            self.shift(k, None);
        }
        open.sort_by(|a, b| a.0.total_cmp(&b.0));
        open.into_iter().map(|(_, seat)| seat).collect()
    }

    /// A waiting member's best seat, with its price.
    pub fn entry(&mut self, k: usize) -> Option<(f64, usize)> {
        let priced = (0..self.terms[k].len()).map(|seat| (self.estimate(&[(k, Some(seat))]), seat));
        priced.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// What the changes would add.
    pub fn estimate(&mut self, changes: &[(usize, Option<usize>)]) -> f64 {
        let before: Move = changes.iter().map(|&(k, _)| (k, self.seats[k])).collect();
        let added = changes.iter().map(|&(k, seat)| self.shift(k, seat)).sum();
        for (k, seat) in before {
            self.shift(k, seat);
        }
        added
    }

    /// Makes the changes, here and in the layout.
    pub fn make(&mut self, layout: &mut Layout, changes: &[(usize, Option<usize>)]) {
        for &(k, seat) in changes {
            self.shift(k, seat);
            layout.place(self.group, k, seat);
        }
    }

    /// Makes up to `most` moves, the best first, while each saves more than `least`. Returns how many.
    pub fn descend(&mut self, layout: &mut Layout, most: usize, least: f64) -> usize {
        for made in 0..most {
            match self.moves().into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((added, changes)) if added < -least => self.make(layout, &changes),
                _ => return made,
            }
        }
        most
    }

    /// Each member's move to each other seat, and the likeliest exchanges, with what they would add.
    pub fn moves(&mut self) -> Vec<(f64, Move)> {
        let mut moves = Vec::new();
        let mut between = BTreeMap::<(usize, usize), Vec<(f64, usize, usize)>>::new();
        for k in 0..self.seats.len() {
            let (Some(now), seats) = (self.seats[k], &self.group.members[k].seats) else { continue };
            for other in (0..seats.len()).filter(|&other| other != now) {
                moves.push((self.estimate(&[(k, Some(other))]), smallvec![(k, Some(other))]));
                let slope = self.marginal(k, other) - self.marginal(k, now);
                between.entry((seats[now].host, seats[other].host)).or_default().push((slope, k, other));
            }
        }
        for movers in between.values_mut() {
            movers.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            movers.truncate(EXCHANGED);
        }
        for (&(from, to), going) in between.iter().filter(|((from, to), _)| from < to) {
            for &(_, j, its) in between.get(&(to, from)).into_iter().flatten() {
                for &(_, k, seat) in going {
                    let changes: Move = smallvec![(k, Some(seat)), (j, Some(its))];
                    moves.push((self.estimate(&changes), changes));
                }
            }
        }
        moves
    }

    /// The price of a seat if its host's price stood still.
    fn marginal(&self, k: usize, seat: usize) -> f64 {
        let (term, seat) = (self.terms[k][seat], &self.group.members[k].seats[seat]);
        let (host, cores) = (self.hosts[seat.host], self.group.cores[seat.host]);
        let root_price = host.roots / (cores - host.cpu).max(cores * (1.0 - BRIM));
        term.own + 2.0 * term.root * root_price + seat.floor.cpu * root_price.powi(2)
    }

    /// Changes a member's seat, and returns what that adds.
    fn shift(&mut self, k: usize, seat: Option<usize>) -> f64 {
        let had = std::mem::replace(&mut self.seats[k], seat);
        had.map_or(0.0, |had| self.book(k, had, -1.0)) + seat.map_or(0.0, |seat| self.book(k, seat, 1.0))
    }

    fn book(&mut self, k: usize, seat: usize, sign: f64) -> f64 {
        let (term, seat) = (self.terms[k][seat], &self.group.members[k].seats[seat]);
        let overload = |share: f64, brim: f64| self.penalty * (share - brim).max(0.0);
        let cores = self.group.cores[seat.host];
        let price = |Host { roots, cpu }| {
            roots * roots / (cores - cpu).max(cores * (1.0 - BRIM))
                + overload(cpu / cores, self.brims[seat.host])
        };
        let before = self.hosts[seat.host];
        let after = Host { roots: before.roots + sign * term.root, cpu: before.cpu + sign * seat.floor.cpu };
        let mut added = sign * term.own + price(after) - price(before);
        self.hosts[seat.host] = after;
        for &link in &seat.links {
            let (before, width) = (self.links[link], self.group.widths[link]);
            self.links[link] += sign * seat.floor.rate;
            added += overload(self.links[link] / width, BRIM) - overload(before / width, BRIM);
        }
        added
    }
}

impl Term {
    fn new(seat: &Seat, per_mbps: f64) -> Self {
        let own = per_mbps * seat.floor.rate;
        Self { own, root: (own * seat.floor.cpu).sqrt() }
    }

    /// Adds the price of the cpu that the member would choose on an empty host.
    fn with_tariff(seat: &Seat, per_mbps: f64) -> Self {
        let (plain, floor) = (Self::new(seat, per_mbps), seat.floor);
        let mut ratio: f64 = 1.0;
        for _ in 0..4 {
            let per_core = seat.tariff.marginal(floor.cpu * (1.0 + ratio)).max(f64::MIN_POSITIVE);
            ratio = (ratio * (plain.own / (per_core * floor.cpu)).sqrt()).sqrt().clamp(1e-3, 1e3);
        }
        Self {
            own: plain.own * (1.0 + 1.0 / ratio) + seat.tariff.charge(0.0, floor.cpu * (1.0 + ratio)),
            ..plain
        }
    }
}

/// What one more Mb/s of each member takes from the band. One that is not on the air is priced at a typical rate.
fn rate_prices(group: &Group, layout: &Layout, pricing: Pricing) -> Vec<f64> {
    let heard: Vec<f64> = (0..group.size()).map(|k| group.heard_by(k, &layout.powers)).collect();
    let tuned: Vec<_> = group.seated(layout).into_iter().filter(|&(k, _)| layout.powers[k] > 0.0).collect();
    let (mut harms, mut haste) = (vec![0.0; group.size()], 0.0);
    for &(k, seat) in &tuned {
        add_scaled(&mut harms, layout.worths[k] / heard[k], group.couplings(k));
        haste += (layout.rates[k] / seat.floor.rate).clamp(1.1, 20.0).ln() / tuned.len() as f64;
    }
    let price = |(k, member): (usize, &Member)| {
        let (device, power) = (member.device, layout.powers[k]);
        let most = device.spec.max_power_w;
        let per_watt = harms[k] + if pricing == Pricing::Cost { member.per_watt } else { 1e-3 / most };
        let (rate, per_watt) = if power > 0.0 {
            (layout.rates[k], per_watt.max(layout.worths[k] / power))
        } else {
            let least = member.seats.iter().map(|seat| seat.floor.rate).fold(f64::MAX, f64::min);
            let (typical, top) = (least * haste.exp(), device.rate_at(most / member.background));
            // A device that would be near its power budget has less to give than its price shows.
            (typical.min(top), per_watt * (1.0 + (typical / top).min(10.0).powi(4)))
        };
        per_watt * heard[k] * (1.0 + device.sinr_for(rate)) / device.rate_per_nat()
    };
    group.members.iter().enumerate().map(price).collect()
}
