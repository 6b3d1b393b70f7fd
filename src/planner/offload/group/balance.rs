//! Finds powers and rates at which every seated member is on time, by making the latest less late.
//!
//! A member's lateness is the share that it uses of the time left by its path. Each round minimises the
//! lateness weighted by urgency: cpu is shared in closed form, and each power moves towards the point where
//! its gain equals the harm that it does. Then whoever is later than the rest becomes more urgent.

use super::super::linear::add_scaled;
use super::{Group, Layout, Seat};
use crate::planner::Budget;

const MOST_ROUNDS: usize = 200;
const FEWEST_ROUNDS: usize = 6;
/// Two devices that hear only each other swing for ever at a step of one half.
const POWER_STEP: f64 = 0.4;
/// Rates stay this far below what the channel carries, which leaves room for rounding.
const BACK_OFF: f64 = 1.0 - 1e-6;

/// Whether it succeeded. If not, the layout's prices show what is in the way.
pub fn balance(group: &Group, layout: &mut Layout, budget: &mut Budget) -> bool {
    let seated = group.seated(layout);
    for &(k, seat) in &seated {
        if layout.powers[k] == 0.0 {
            let (member, heard) = (&group.members[k], group.heard_by(k, &layout.powers));
            // This may pass the budget by as much as turning everyone down together can make up for.
            let most = member.device.spec.max_power_w * heard / member.background;
            layout.powers[k] = (member.device.sinr_for(2.0 * seat.floor.rate) * heard).min(most);
        }
    }
    for count in 1..=MOST_ROUNDS {
        let round = Round::new(group, &seated, layout);
        for &(k, seat) in &seated {
            layout.rates[k] = round.rates[k] * group.link_slack(seat, &round.loads).min(1.0);
        }
        if group.hosts_cope(&seated, &layout.rates) {
            return true;
        }
        let doubt = round.move_powers(layout) + round.move_tolls(layout);
        let lateness = round.move_urgencies(layout);
        let is_hopeless = count >= FEWEST_ROUNDS && lateness - doubt / seated.len() as f64 > 1.0;
        if !budget.spend(1 + (seated.len() * (group.size() + 200) / 2000) as u64) || is_hopeless {
            break;
        }
    }
    false
}

/// What follows from the powers and prices of the moment, by member.
struct Round<'g> {
    group: &'g Group<'g>,
    seated: &'g [(usize, &'g Seat)],
    heard: Vec<f64>,
    /// What the channel carries, or less if the links' tolls make that too dear.
    rates: Vec<f64>,
    loads: Vec<f64>,
    /// What a relative rise in power gains in lateness, and what it pays in tolls.
    gains: Vec<f64>,
    fees: Vec<f64>,
}

impl<'g> Round<'g> {
    fn new(group: &'g Group<'g>, seated: &'g [(usize, &'g Seat)], layout: &mut Layout) -> Self {
        // All powers are scaled until one is at its budget. Louder only ever helps, and single steps are slow.
        let headroom =
            seated.iter().map(|&(k, _)| group.members[k].device.spec.max_power_w / layout.powers[k]);
        let headroom = headroom.fold(f64::MAX, f64::min) * (1.0 - f64::EPSILON);
        layout.powers.iter_mut().for_each(|power| *power *= headroom);
        let [mut heard, mut rates, mut gains, mut fees] = [(); 4].map(|()| vec![0.0; group.size()]);
        for &(k, seat) in seated {
            let device = &group.members[k].device;
            heard[k] = group.heard_by(k, &layout.powers);
            let sinr = layout.powers[k] / heard[k];
            let carried = device.rate_at(sinr);
            let rate_per_rise = device.rate_per_nat() * sinr / (1.0 + sinr);
            let (pull, toll) = (layout.urgencies[k] * seat.floor.rate, layout.toll(seat));
            rates[k] = (carried * BACK_OFF).min((pull / toll).sqrt());
            (gains[k], fees[k]) = (pull / carried * (rate_per_rise / carried), toll * rate_per_rise);
            layout.worths[k] = (gains[k] - fees[k]).max(0.0);
        }
        Self { group, seated, heard, loads: group.link_loads(seated, &rates), rates, gains, fees }
    }

    /// Returns how much weighted lateness better powers might still save.
    fn move_powers(&self, layout: &mut Layout) -> f64 {
        let mut harms = vec![0.0; self.group.size()];
        for &(k, _) in self.seated {
            add_scaled(&mut harms, layout.worths[k] / self.heard[k], self.group.couplings(k));
        }
        let mut doubt = 0.0;
        for &(k, _) in self.seated {
            let (power, most) = (layout.powers[k], self.group.members[k].device.spec.max_power_w);
            let slope = layout.worths[k] - power * harms[k];
            let ratio = self.gains[k] / (power * harms[k] + self.fees[k]).max(f64::MIN_POSITIVE);
            // A power that is far from its balance may have far to go.
            let distance = ratio.max(1.0 / ratio).min(8.0) / 2.0;
            doubt += slope.abs() * if slope > 0.0 { distance.min(most / power - 1.0) } else { distance };
            layout.powers[k] =
                (power * ratio.clamp(1.0 / 16.0, 16.0).powf(POWER_STEP)).clamp(most * 1e-100, most);
        }
        doubt
    }

    /// Returns the worth of the capacity that the tolls leave unused.
    fn move_tolls(&self, layout: &mut Layout) -> f64 {
        // A link's toll moves in proportion to itself, and to its part of what its users would still pay.
        let mut unpaid = vec![0.0; self.loads.len()];
        for &(k, seat) in self.seated {
            let worth = layout.urgencies[k] * seat.floor.rate / self.rates[k];
            let left = (worth - layout.toll(seat) * self.rates[k]).max(0.05 * worth);
            seat.links.iter().for_each(|&link| unpaid[link] += left / seat.links.len() as f64);
        }
        let mut unused = 0.0;
        for (link, toll) in layout.tolls.iter_mut().enumerate() {
            let (load, width) = (self.loads[link], self.group.widths[link]);
            unused += *toll * (width - load).max(0.0);
            let excess = (load / width - 1.0).min(2.0);
            *toll = if load > 0.0 { (*toll + excess * (*toll + unpaid[link] / load)).max(0.0) } else { 0.0 };
        }
        unused
    }

    /// Returns the weighted mean lateness. At the best powers, no layout with these seats is less late.
    fn move_urgencies(&self, layout: &mut Layout) -> f64 {
        #[derive(Clone, Copy, Default)]
        struct Host {
            urgency: f64,
            claims: f64,
            sending: f64,
        }
        let claim = |urgency: f64, seat: &Seat| (urgency * seat.floor.cpu).sqrt();
        let mut hosts = vec![Host::default(); self.group.cores.len()];
        for &(k, seat) in self.seated {
            let (host, urgency) = (&mut hosts[seat.host], layout.urgencies[k]);
            host.urgency += urgency;
            host.claims += claim(urgency, seat);
            host.sending += urgency * seat.floor.rate / self.rates[k];
        }
        let weighted = |at: usize| hosts[at].sending + hosts[at].claims.powi(2) / self.group.cores[at];
        let mean =
            (0..hosts.len()).map(weighted).sum::<f64>() / hosts.iter().map(|host| host.urgency).sum::<f64>();
        let mut total = 0.0;
        for &(k, seat) in self.seated {
            let (host, urgency) = (hosts[seat.host], &mut layout.urgencies[k]);
            let cpu = self.group.cores[seat.host] * claim(*urgency, seat) / host.claims;
            let lateness = seat.floor.rate / self.rates[k] + seat.floor.cpu / cpu;
            // Hosts can help each other only through the time spent sending, so their gap counts against that.
            let between = (weighted(seat.host) - mean * host.urgency) / host.sending;
            let within = lateness * host.urgency / weighted(seat.host);
            *urgency *= within.clamp(0.5, 2.0) * between.clamp(-0.4, 0.4).exp();
            total += *urgency;
        }
        let scale = self.seated.len() as f64 / total;
        self.seated.iter().for_each(|&(k, _)| layout.urgencies[k] = (layout.urgencies[k] * scale).max(1e-9));
        layout.tolls.iter_mut().for_each(|toll| *toll *= scale);
        mean
    }
}
