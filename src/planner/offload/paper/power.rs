//! Algorithm 1: powers by the convex-concave procedure.
//!
//! A rate is the difference of two logarithms, of all that is received and of all but the signal. Making the
//! second linear understates the rate, for the deadlines. Making the first linear overstates it, for the links.
//! The variables are the powers over their present values, which keeps the program well scaled at any gains.

use super::super::group::Group;
use super::conic::{Affine, Conic};
use super::converge;
use crate::planner::search::Run;

/// One step changes a power by at most this factor, since a linear objective is true only nearby.
const REACH: f64 = 4.0;
/// The solver is asked for this share more than a deadline needs, since its answers are inexact.
const CUSHION: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    /// (18) and (26)
    LeastDelay,
    /// (23) and (25)
    LeastPower,
}

/// A device on the air.
pub struct Sender<'g> {
    pub member: usize,
    pub least_rate: f64,
    /// The links that its whole rate must fit on.
    pub links: &'g [usize],
}

pub struct Powers<'g> {
    pub group: &'g Group<'g>,
    pub senders: Vec<Sender<'g>>,
}

impl Powers<'_> {
    /// Small powers, at which the links have room. They are zero for members that do not send.
    pub fn faint(&self) -> Vec<f64> {
        let mut powers = vec![0.0; self.group.size()];
        for &Sender { member: k, links, .. } in &self.senders {
            let (member, count) = (&self.group.members[k], self.senders.len() as f64);
            let share =
                links.iter().map(|&link| self.group.widths[link] / count).fold(f64::INFINITY, f64::min);
            let sinr = member.device.sinr_for(share / 2.0).min(1.0);
            powers[k] = (sinr * member.background).min(member.device.spec.max_power_w);
        }
        powers
    }

    /// What each member's channel carries, less a sliver for rounding.
    pub fn rates(&self, powers: &[f64]) -> Vec<f64> {
        let rate =
            |k: usize| self.group.members[k].device.rate_at(powers[k] / self.group.heard_by(k, powers));
        (0..powers.len()).map(|k| rate(k) * (1.0 - 1e-8)).collect()
    }

    /// Turns devices down until the links fit. Rates rise by themselves when an interferer leaves.
    pub fn fit_links(&self, powers: &mut [f64], former_rates: &[f64]) {
        let is_over = |powers: &[f64]| {
            self.loads(&self.rates(powers)).iter().zip(&self.group.widths).any(|(load, width)| load > width)
        };
        for _ in 0..100 {
            if !is_over(powers) {
                break;
            }
            for &Sender { member: k, .. } in &self.senders {
                let needed =
                    self.group.members[k].device.sinr_for(former_rates[k]) * self.group.heard_by(k, powers);
                powers[k] = powers[k].min(needed * (1.0 + 1e-7));
            }
        }
    }

    pub fn improve(&self, powers: &mut Vec<f64>, goal: Goal, run: &mut Run) {
        if run.budget.is_spent() {
            return;
        }
        converge(run, |run| {
            if let Some(factors) = self.program(powers, goal).solve(&mut run.budget) {
                // The convex constraints hold all along the step, so it is shortened until the true objective falls.
                let mut steps = (0..8).map(|halvings| self.stepped(powers, &factors, 0.5f64.powi(halvings)));
                let (now, rates) = (self.value(powers, goal), self.rates(powers));
                if let Some(next) =
                    steps.find(|next| self.value(next, goal) < now && self.allows(next, &rates))
                {
                    *powers = next;
                }
            }
            self.value(powers, goal)
        });
    }

    fn stepped(&self, powers: &[f64], factors: &[f64], length: f64) -> Vec<f64> {
        let mut next = powers.to_vec();
        for (&Sender { member: k, .. }, factor) in self.senders.iter().zip(factors) {
            let most = self.group.members[k].device.spec.max_power_w;
            next[k] = (powers[k] * (1.0 + length * (factor.max(1.0 / REACH) - 1.0))).min(most);
        }
        next
    }

    fn value(&self, powers: &[f64], goal: Goal) -> f64 {
        let rates = self.rates(powers);
        let of_sender = |&Sender { member: k, .. }: &Sender| match goal {
            Goal::LeastDelay => self.group.members[k].device.kilobits() / rates[k],
            Goal::LeastPower => powers[k],
        };
        self.senders.iter().map(of_sender).sum()
    }

    /// Whether the true constraints hold, or are no further from it than at the rates `before`.
    fn allows(&self, powers: &[f64], before: &[f64]) -> bool {
        let rates = self.rates(powers);
        let limits =
            self.loads(before).into_iter().zip(&self.group.widths).map(|(load, width)| load.max(*width));
        self.loads(&rates).into_iter().zip(limits).all(|(load, limit)| load <= limit)
            && self
                .senders
                .iter()
                .all(|sender| rates[sender.member] >= sender.least_rate.min(before[sender.member]))
    }

    fn loads(&self, rates: &[f64]) -> Vec<f64> {
        let mut loads = vec![0.0; self.group.widths.len()];
        for sender in &self.senders {
            sender.links.iter().for_each(|&link| loads[link] += rates[sender.member]);
        }
        loads
    }

    /// The first variables are the senders' factors.
    fn program(&self, powers: &[f64], goal: Goal) -> Conic {
        let rates = self.rates(powers);
        let receptions: Vec<_> = (0..self.senders.len()).map(|at| Reception::new(self, at, powers)).collect();
        let mut program = Conic::default();
        for (cost, sender) in self.slopes(powers, &rates, &receptions, goal).into_iter().zip(&self.senders) {
            let (factor, k) = (program.variable(cost), sender.member);
            let most = REACH.min(self.group.members[k].device.spec.max_power_w / powers[k]);
            program.non_negative((-1.0 / REACH, vec![(factor, 1.0)]));
            program.non_negative((most, vec![(factor, -1.0)]));
        }
        // A link that is under half full is left out. `allows` still guards it.
        let loads = self.loads(&rates);
        let spare = |(load, width): (&f64, &f64)| {
            (2.0 * load > *width).then(|| (width * (1.0 - CUSHION) - load, Vec::new()))
        };
        let mut link_rows: Vec<Option<Affine>> = loads.iter().zip(&self.group.widths).map(spare).collect();
        for (sender, Reception { all, unwanted }) in self.senders.iter().zip(&receptions) {
            let per_nat = self.group.members[sender.member].device.rate_per_nat();
            // C1-b: ln(all) − (unwanted − 1) is at least what the rate must gain.
            let log = program.below_log(all.clone());
            let to_gain = (sender.least_rate * (1.0 + CUSHION) - rates[sender.member]) / per_nat;
            let terms = unwanted.1.iter().map(|&(factor, share)| (factor, -share)).chain([(log, 1.0)]);
            program.non_negative((1.0 - unwanted.0 - to_gain, terms.collect()));
            // C3-a and C4-a: the rate gains at most (all − 1) − ln(unwanted).
            if sender.links.iter().any(|&link| link_rows[link].is_some()) {
                let log = program.below_log(unwanted.clone());
                for &link in sender.links {
                    let Some((constant, terms)) = &mut link_rows[link] else { continue };
                    *constant -= per_nat * (all.0 - 1.0);
                    terms.extend(
                        all.1
                            .iter()
                            .map(|&(factor, share)| (factor, -per_nat * share))
                            .chain([(log, per_nat)]),
                    );
                }
            }
        }
        link_rows.into_iter().flatten().for_each(|row| program.non_negative(row));
        program
    }

    /// The objective's relative slope in each factor.
    fn slopes(&self, powers: &[f64], rates: &[f64], receptions: &[Reception], goal: Goal) -> Vec<f64> {
        let total = self.value(powers, goal);
        if goal == Goal::LeastPower {
            return self.senders.iter().map(|sender| powers[sender.member] / total).collect();
        }
        let mut slopes = vec![0.0; self.senders.len()];
        for (sender, Reception { all, unwanted }) in self.senders.iter().zip(receptions) {
            let device = &self.group.members[sender.member].device;
            let per_nat = device.kilobits() * device.rate_per_nat() / rates[sender.member].powi(2) / total;
            all.1.iter().for_each(|&(at, share)| slopes[at] -= per_nat * share);
            unwanted.1.iter().for_each(|&(at, share)| slopes[at] += per_nat * share);
        }
        slopes
    }
}

/// What a sender's radio receives, with its signal and without, each over its present value.
struct Reception {
    all: Affine,
    unwanted: Affine,
}

impl Reception {
    fn new(of: &Powers, at: usize, powers: &[f64]) -> Self {
        let k = of.senders[at].member;
        let (heard, couplings) = (of.group.heard_by(k, powers), of.group.couplings(k));
        let over = |total: f64, signal: f64| {
            let watts = |j: usize| if j == k { signal } else { couplings[j] * powers[j] };
            let shares = of.senders.iter().map(|sender| watts(sender.member) / total);
            (of.group.members[k].background / total, shares.enumerate().collect())
        };
        Self { all: over(heard + powers[k], powers[k]), unwanted: over(heard, 0.0) }
    }
}
