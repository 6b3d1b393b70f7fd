//! A design with its traffic spread over paths.

use smallvec::{SmallVec, smallvec};

use super::design::Design;
use crate::ledger::Resource;
use crate::model::{Delay, LinkId, Mbps, Path, Topology};

/// A path from an RU to a CU.
#[derive(Clone, Debug, PartialEq)]
pub struct Lane {
    pub path: Path,
    pub delay: Delay,
    pub cost_per_mbps: f64,
}

impl Lane {
    pub fn new(topology: &Topology, path: Path) -> Self {
        Self { delay: path.delay(topology), cost_per_mbps: path.cost_per_mbps(topology), path }
    }

    /// What it could still carry beside `flows`, which `free` does not count.
    #[inline]
    pub fn room(&self, flows: &[(Lane, Mbps)], free: impl Fn(Resource) -> i64) -> Mbps {
        let left = self.path.links().map(|link| free(Resource::Link(link)) - load(flows, link).raw());
        Mbps::from_raw(left.min().unwrap_or(0).max(0))
    }
}

pub type Flows = SmallVec<[(Lane, Mbps); 1]>;

#[inline]
pub fn load(flows: &[(Lane, Mbps)], link: LinkId) -> Mbps {
    flows.iter().filter(|(lane, _)| lane.path.links().any(|used| used == link)).map(|&(_, rate)| rate).sum()
}

/// All that a station holds.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub design: Design,
    pub flows: Flows,
    /// Its part of the objective.
    pub cost: f64,
}

impl Layout {
    pub fn new(design: Design, flows: Flows) -> Self {
        let carriage = |(lane, rate): &(Lane, Mbps)| rate.get() * design.cost_along(lane);
        let total: f64 = flows.iter().map(carriage).sum();
        let cost = design.cost + if design.rate > Mbps::ZERO { total / design.rate.get() } else { 0.0 };
        Self { design, flows, cost }
    }

    pub fn along(design: Design, lane: &Lane) -> Self {
        Self::new(design, smallvec![(lane.clone(), design.rate)])
    }

    /// Fills each lane in turn until all the traffic is carried.
    pub fn spread<'a>(
        design: Design,
        lanes: impl IntoIterator<Item = &'a Lane>,
        free: impl Fn(Resource) -> i64,
    ) -> Option<Self> {
        let (mut flows, mut left) = (Flows::new(), design.rate);
        for lane in lanes.into_iter().filter(|lane| design.may_take(lane)) {
            let rate = lane.room(&flows, &free).min(left);
            if rate == left {
                flows.push((lane.clone(), rate));
                return Some(Self::new(design, flows));
            } else if rate > Mbps::ZERO {
                flows.push((lane.clone(), rate));
                left -= rate;
            }
        }
        None
    }

    pub fn delay(&self) -> Delay {
        self.flows.iter().map(|(lane, _)| lane.delay).max().unwrap_or_default()
    }

    /// A link comes up once for each flow on it.
    #[inline]
    pub fn for_each_hold(&self, mut visit: impl FnMut(Resource, i64)) {
        self.design.needs().for_each(|(resource, amount)| visit(resource, amount));
        for (lane, rate) in &self.flows {
            lane.path.links().for_each(|link| visit(Resource::Link(link), rate.raw()));
        }
    }

    pub fn draws_on(&self, resource: Resource) -> bool {
        match resource {
            Resource::Link(link) => load(&self.flows, link) > Mbps::ZERO,
            _ => self.design.needs().any(|(held, _)| held == resource),
        }
    }
}
