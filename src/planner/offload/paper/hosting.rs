//! The steps on the side of the network, for given rates: cpu shares, hosts and paths.

use rand::seq::IteratorRandom;

use super::super::group::{Group, Layout, Seat};
use super::conic::Conic;
use crate::planner::search::Run;

/// Shares are this much larger than a deadline needs, so that rounding makes nobody late.
const CUSHION: f64 = 1.0 + 1e-9;

pub struct Hosting<'g> {
    pub group: &'g Group<'g>,
    pub layout: Layout,
    pub cpu: Vec<f64>,
    /// α: by how many ms each device may be late.
    pub elastic: Vec<f64>,
}

impl<'g> Hosting<'g> {
    /// Seats each member that has a rate at random, where the links have room for it. The hosts are shared evenly.
    pub fn at_random(group: &'g Group<'g>, rates: Vec<f64>, run: &mut Run) -> Self {
        let (cpu, elastic) = (vec![0.0; group.size()], vec![f64::INFINITY; group.size()]);
        let mut hosting = Self { group, layout: Layout::empty(group), cpu, elastic };
        hosting.layout.rates = rates;
        for k in 0..group.size() {
            let seats = hosting.reachable(k).into_iter().filter(|_| hosting.layout.rates[k] > 0.0);
            match seats.choose(&mut run.random) {
                Some((seat, _)) => hosting.layout.seats[k] = Some(seat),
                None => hosting.reject(k),
            }
        }
        let seated = group.seated(&hosting.layout);
        for &(k, seat) in &seated {
            let sharers = seated.iter().filter(|(_, other)| other.host == seat.host).count();
            hosting.cpu[k] = group.cores[seat.host] / sharers as f64;
        }
        hosting
    }

    pub fn reject(&mut self, k: usize) {
        self.layout.place(self.group, k, None);
        (self.cpu[k], self.elastic[k]) = (0.0, 0.0);
    }

    /// The least rate that keeps a member within its deadline and its elastic variable.
    pub fn least_rate(&self, k: usize, seat: &Seat) -> f64 {
        seat.floor.rate / (self.allowance(k, seat) - seat.floor.cpu / self.cpu[k])
    }

    /// (11) and (29): the cpu shares with the least total time of execution.
    pub fn share_cpu(&mut self, run: &mut Run) {
        let seated = self.group.seated(&self.layout);
        let mut program = Conic::default();
        let mut hosts = vec![(1.0, Vec::new()); self.group.cores.len()];
        let mut shares = Vec::new();
        for &(k, seat) in &seated {
            let (share, cores) = (program.variable(0.0), self.group.cores[seat.host]);
            let least = self.least_cpu(k, seat).min(self.cpu[k]);
            program.pay_inverse(share, self.window(k, seat) * seat.floor.cpu / cores);
            program.non_negative((-least / cores, vec![(share, 1.0)]));
            hosts[seat.host].1.push((share, -1.0));
            shares.push((share, least));
        }
        hosts.into_iter().for_each(|row| program.non_negative(row));
        let Some(solution) = program.solve(&mut run.budget) else { return };
        // The answer is inexact, so what it gives beyond the least shares is scaled to what each host has left.
        let (mut left, mut asked) =
            (self.group.cores.clone(), vec![f64::MIN_POSITIVE; self.group.cores.len()]);
        let extra = |seat: &Seat, (share, least): (usize, f64)| {
            (solution[share] * self.group.cores[seat.host] - least).max(0.0)
        };
        for (&(_, seat), &share) in seated.iter().zip(&shares) {
            left[seat.host] -= share.1;
            asked[seat.host] += extra(seat, share);
        }
        for (&(k, seat), &share) in seated.iter().zip(&shares) {
            self.cpu[k] = share.1 + extra(seat, share) / asked[seat.host] * left[seat.host].max(0.0);
        }
    }

    /// (22) and (27): energy rises with the share, so the best is the least that is on time.
    pub fn trim_cpu(&mut self) {
        for (k, seat) in self.group.seated(&self.layout) {
            self.cpu[k] = self.cpu[k].min(self.least_cpu(k, seat));
        }
    }

    /// (19) and (30): shorter paths, at the same rates and shares.
    pub fn shorten_paths(&mut self) {
        self.reseat(|hosting, k, seat| -hosting.window(k, seat));
    }

    /// (24): cheaper hosts and paths, at the same rates and shares. Returns their cost.
    pub fn cheapen_paths(&mut self) -> f64 {
        self.reseat(|hosting, k, seat| seat.tariff.charge(hosting.layout.rates[k], hosting.cpu[k]));
        self.group.cost(&self.layout)
    }

    /// Algorithm 2: from the least late up, each device takes the host whose unused cpu serves it soonest,
    /// and gives back what it does not need. Returns the sum of the new elastic variables.
    pub fn spread(&mut self) -> f64 {
        let mut order: Vec<usize> = self.group.seated(&self.layout).into_iter().map(|(k, _)| k).collect();
        order.sort_by(|&a, &b| self.elastic[a].total_cmp(&self.elastic[b]));
        for k in order {
            let seats = &self.group.members[k].seats;
            let options = self
                .reachable(k)
                .into_iter()
                .map(|(at, unused)| (self.lateness(k, &seats[at], unused), at, unused));
            let Some((lateness, at, unused)) = options.min_by(|a, b| a.0.total_cmp(&b.0)) else { continue };
            (self.layout.seats[k], self.elastic[k]) = (Some(at), lateness.max(0.0));
            self.cpu[k] = unused.min(self.least_cpu(k, &seats[at]));
        }
        self.elastic.iter().sum()
    }

    /// Moves one device at a time to a better seat with room, until none can move.
    fn reseat(&mut self, price: impl Fn(&Self, usize, &Seat) -> f64) {
        let mut has_moved = true;
        while std::mem::take(&mut has_moved) {
            for (k, now) in self.group.seated(&self.layout) {
                let seats = &self.group.members[k].seats;
                let serves = |&(at, unused): &(usize, f64)| {
                    unused >= self.cpu[k] && self.lateness(k, &seats[at], self.cpu[k]) <= self.elastic[k]
                };
                let priced = self
                    .reachable(k)
                    .into_iter()
                    .filter(serves)
                    .map(|(at, _)| (price(self, k, &seats[at]), at));
                let best = priced.min_by(|a, b| a.0.total_cmp(&b.0));
                if let Some((_, at)) = best.filter(|&(least, _)| least < price(self, k, now)) {
                    (self.layout.seats[k], has_moved) = (Some(at), true);
                }
            }
        }
    }

    /// A member's own seat and those whose links have room for its rate, each with the cpu that others leave there.
    fn reachable(&self, k: usize) -> Vec<(usize, f64)> {
        let mut others = self.group.seated(&self.layout);
        others.retain(|&(other, _)| other != k);
        let (loads, mut unused) =
            (self.group.link_loads(&others, &self.layout.rates), self.group.cores.clone());
        others.iter().for_each(|&(other, seat)| unused[seat.host] -= self.cpu[other]);
        let has_room = |seat: &Seat| {
            seat.links.iter().all(|&link| loads[link] + self.layout.rates[k] <= self.group.widths[link])
        };
        let seats = self.group.members[k].seats.iter().enumerate();
        let open = seats.filter(|&(at, seat)| self.layout.seats[k] == Some(at) || has_room(seat));
        open.map(|(at, seat)| (at, unused[seat.host].max(0.0))).collect()
    }

    /// The ms that a seat's path leaves of the deadline.
    fn window(&self, k: usize, seat: &Seat) -> f64 {
        self.group.members[k].device.kilobits() / seat.floor.rate
    }

    /// The share of its window that a member may use.
    fn allowance(&self, k: usize, seat: &Seat) -> f64 {
        1.0 + self.elastic[k] / self.window(k, seat)
    }

    /// In ms, and negative if it is early.
    fn lateness(&self, k: usize, seat: &Seat, cpu: f64) -> f64 {
        self.window(k, seat) * (seat.floor.rate / self.layout.rates[k] + seat.floor.cpu / cpu - 1.0)
    }

    fn least_cpu(&self, k: usize, seat: &Seat) -> f64 {
        CUSHION * seat.floor.cpu / (self.allowance(k, seat) - seat.floor.rate / self.layout.rates[k]).max(0.0)
    }
}
