//! Multipath routing as part of a linear program: the share of each design's traffic on each lane.

use std::collections::BTreeMap;

use super::design::{Design, Free};
use super::layout::{Flows, Lane, Layout};
use crate::ledger::Resource;
use crate::lp::{Program, Row, Sense, Solution, Var};
use crate::model::{LinkId, Mbps};

/// A share below this is a solver's noise.
const NOISE: f64 = 1e-9;
/// How much of a rate may be lost to a solver's tolerance, on links that are full to the brim.
const TOLERANCE: f64 = 1e-6;

pub type Shares<'a> = Vec<(&'a Lane, Var)>;

/// What the shares put on each link, in Mb/s.
#[derive(Default)]
pub struct Carriage(BTreeMap<LinkId, Vec<(Var, f64)>>);

impl Carriage {
    /// Adds a share for each lane that the design may take, at `weight` times its cost.
    pub fn add<'a>(
        &mut self,
        program: &mut Program,
        design: &Design,
        lanes: &'a [Lane],
        weight: f64,
    ) -> Shares<'a> {
        let share = |lane: &'a Lane| {
            let var = program.real(weight * design.cost_along(lane), f64::INFINITY);
            for link in lane.path.links().filter(|_| design.rate > Mbps::ZERO) {
                self.0.entry(link).or_default().push((var, design.rate.get()));
            }
            (lane, var)
        };
        lanes.iter().filter(|lane| design.may_take(lane)).map(share).collect()
    }

    /// As `add`, with a row that makes the shares add up to `total`.
    pub fn add_in_all<'a>(
        &mut self,
        program: &mut Program,
        design: &Design,
        lanes: &'a [Lane],
        weight: f64,
        total: f64,
    ) -> Shares<'a> {
        let shares = self.add(program, design, lanes, weight);
        program.row(shares.iter().map(|&(_, var)| (var, 1.0)), Sense::Equal, total);
        shares
    }

    /// Adds a capacity row for each link that could overflow.
    pub fn limit(self, program: &mut Program, free: Free) -> Vec<(LinkId, Row)> {
        let row = |(link, terms): (LinkId, Vec<(Var, f64)>)| {
            let capacity = Mbps::from_raw(free(Resource::Link(link)).max(0)).get();
            let may_overflow = terms.iter().map(|&(_, rate)| rate).sum::<f64>() > capacity;
            may_overflow.then(|| (link, program.row(terms, Sense::AtMost, capacity)))
        };
        self.0.into_iter().filter_map(row).collect()
    }
}

/// Turns a solution's shares into whole steps of rate that fit in `free`.
pub fn settle(design: Design, shares: &Shares, solution: &Solution, free: Free) -> Option<Layout> {
    let mut used: Vec<_> = shares.iter().map(|&(lane, var)| (lane, solution.value(var))).collect();
    used.retain(|&(_, share)| share > NOISE);
    if design.rate == Mbps::ZERO {
        return Some(Layout::along(design, used.first()?.0));
    }
    let (mut flows, mut left) = (Flows::new(), design.rate);
    for (lane, share) in used {
        let rate = design.rate.scaled(share).min(lane.room(&flows, free)).min(left);
        flows.push((lane.clone(), rate));
        left -= rate;
    }
    for index in 0..flows.len() {
        let more = flows[index].0.room(&flows, free).min(left);
        flows[index].1 += more;
        left -= more;
    }
    flows.retain(|(_, rate)| *rate > Mbps::ZERO);
    let is_carried = left <= design.rate.scaled(TOLERANCE) && !flows.is_empty();
    (is_carried && design.fits_hosts(free)).then(|| Layout::new(design, flows))
}
