//! Lowers the cost of a layout that is on time, by dividing each deadline anew between radio and host.
//!
//! Given rates fix the least powers through one linear system, and its transpose gives the true price of
//! each rate. At those prices each host's best division is known in closed form. Every step stays valid.

use super::super::device::Floor;
use super::super::linear::Factors;
use super::{Group, Layout, Seat};
use crate::planner::Budget;

const MOST_STEPS: usize = 80;
/// The share of a cost that is worth a search, as a rule.
pub const PRECISION: f64 = 1e-3;
/// It stops after a few steps in a row that each save less than this share of what is still to be saved.
const LEAST_PROGRESS: f64 = 0.04;
/// Powers are this far above their need, which leaves room for rounding.
const MARGIN: f64 = 1.0 + 1e-7;

/// Returns the new cost, to about the share `precision`. It gives up early if that will not get below
/// `to_beat`, which may be infinite.
pub fn economise(
    group: &Group,
    layout: &mut Layout,
    precision: f64,
    to_beat: f64,
    budget: &mut Budget,
) -> f64 {
    let seated = group.seated(layout);
    let work = 5 + (seated.len().pow(2) * (seated.len() + 40) / 8000) as u64;
    let Some(mut factors) = set_least_powers(group, &seated, layout) else { return group.cost(layout) };
    let (mut cost, mut stride, mut idle) = (group.cost(layout), 0.5, 0);
    let mut aims = aimed_ratios(group, &seated, layout, &factors);
    for _ in 0..MOST_STEPS {
        if idle == 3 || stride < 1e-5 || !budget.spend(work) {
            break;
        }
        let mut trial = layout.clone();
        for (&(k, seat), aim) in seated.iter().zip(&aims) {
            let now = ratio(seat.floor, layout.rates[k]);
            trial.rates[k] = rate(seat.floor, now + stride * (aim - now));
        }
        let found = set_least_powers(group, &seated, &mut trial).filter(|_| group.cost(&trial) < cost);
        let Some(found) = found.filter(|_| group.hosts_cope(&seated, &trial.rates)) else {
            stride /= 4.0;
            continue;
        };
        let saved = cost - group.cost(&trial);
        idle = if saved < LEAST_PROGRESS * f64::max(precision * cost, cost - to_beat) { idle + 1 } else { 0 };
        (*layout, factors, cost, stride) = (trial, found, cost - saved, f64::min(2.0 * stride, 1.0));
        aims = aimed_ratios(group, &seated, layout, &factors);
    }
    group.cost(layout)
}

/// The time spent sending over the time spent computing. The cpu is linear in this, and the rate convex.
fn ratio(floor: Floor, rate: f64) -> f64 {
    floor.rate / (rate - floor.rate)
}

fn rate(floor: Floor, ratio: f64) -> f64 {
    floor.rate * (1.0 + 1.0 / ratio)
}

/// Changes nothing unless powers within the budgets exist.
fn set_least_powers(group: &Group, seated: &[(usize, &Seat)], layout: &mut Layout) -> Option<Factors> {
    let (mut matrix, mut powers) = (Vec::with_capacity(seated.len().pow(2)), Vec::new());
    for &(k, _) in seated {
        let (member, couplings) = (&group.members[k], group.couplings(k));
        let sinr = member.device.sinr_for(layout.rates[k]) * MARGIN;
        matrix.extend(seated.iter().map(|&(other, _)| sinr * couplings[other]));
        powers.push(sinr * member.background);
    }
    let factors = Factors::new(seated.len(), matrix).ok()?;
    factors.solve(&mut powers);
    let found = || seated.iter().map(|&(k, _)| k).zip(&powers);
    found().all(|(k, &power)| power <= group.members[k].device.spec.max_power_w).then_some(())?;
    found().for_each(|(k, &power)| layout.powers[k] = power);
    Some(factors)
}

/// A member's trade between rate and cpu at the prices of the moment.
struct Trade {
    at: usize,
    cpu: f64,
    /// The ratio that it would choose is `sqrt(pull / (per_core + the host's price))`, within its range.
    pull: f64,
    per_core: f64,
    range: (f64, f64),
}

impl Trade {
    fn ratio(&self, host_price: f64) -> f64 {
        (self.pull / (self.per_core + host_price)).sqrt().min(self.range.1).max(self.range.0)
    }
}

/// The best ratios near the present ones, if prices stayed as they are. Notes each SINR's worth on the way.
fn aimed_ratios(
    group: &Group,
    seated: &[(usize, &Seat)],
    layout: &mut Layout,
    factors: &Factors,
) -> Vec<f64> {
    let mut per_watt: Vec<f64> = seated.iter().map(|&(k, _)| group.members[k].per_watt).collect();
    factors.solve_transposed(&mut per_watt);
    let loads = group.link_loads(seated, &layout.rates);
    let mut by_host: Vec<Vec<Trade>> = group.cores.iter().map(|_| Vec::new()).collect();
    for (at, &(k, seat)) in seated.iter().enumerate() {
        let (device, floor, rate, power) =
            (group.members[k].device, seat.floor, layout.rates[k], layout.powers[k]);
        let (sinr, now) = (device.sinr_for(rate), ratio(floor, rate));
        layout.worths[k] = per_watt[at] * power;
        let per_mbps = seat.tariff.per_mbps + layout.worths[k] * (1.0 + 1.0 / sinr) / device.rate_per_nat();
        let top =
            device.rate_at(sinr * device.spec.max_power_w / power).min(rate * group.link_slack(seat, &loads));
        by_host[seat.host].push(Trade {
            at,
            cpu: floor.cpu,
            pull: per_mbps * floor.rate / floor.cpu,
            per_core: seat.tariff.marginal(floor.cpu_at(rate)).max(f64::MIN_POSITIVE),
            range: (ratio(floor, top.max(rate)).max(now / 2.0), 2.0 * now),
        });
    }
    let mut aims = vec![0.0; seated.len()];
    for (trades, &cores) in by_host.iter().zip(&group.cores) {
        let price = host_price(trades, cores);
        trades.iter().for_each(|trade| aims[trade.at] = trade.ratio(price));
    }
    aims
}

/// The least price of a core at which the host's members ask for no more than it has.
fn host_price(trades: &[Trade], cores: f64) -> f64 {
    let fits =
        |price| trades.iter().map(|trade| trade.cpu * (1.0 + trade.ratio(price))).sum::<f64>() <= cores;
    if fits(0.0) {
        return 0.0;
    }
    let mut high = trades.iter().map(|trade| trade.pull / trade.range.0.powi(2)).fold(0.0, f64::max);
    let mut low = high * 1e-12;
    for _ in 0..24 {
        let middle = low.sqrt() * high.sqrt();
        *(if fits(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
