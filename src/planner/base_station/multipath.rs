//! Whether one design's traffic fits at all, for when filling the best paths in turn does not carry it.
//!
//! A maximum flow settles that wherever the delay limit does not bind. Where it does, a linear program
//! over the fastest paths settles it if those are all the paths that there are.

use rustc_hash::FxHashMap;

use super::carriage::{Carriage, settle};
use super::design::{Design, Free};
use super::layout::{Flows, Lane, Layout};
use crate::ledger::Resource;
use crate::lp::{Program, Unsolved};
use crate::model::{Delay, Edge, LinkId, Mbps, NodeId, Topology};
use crate::routing::{self, Miss, Ranked, Stay};

/// Path searches for one station.
const MOST_SEARCHES: usize = 512;
/// Nodes settled while listing one station's paths.
const MOST_LISTING: usize = 200_000;
const MOST_LISTED: usize = 64;

/// The net rate on each link, from its first end to its second.
type Net = FxHashMap<LinkId, i64>;

pub struct Multipath<'a> {
    topology: &'a Topology,
    free: Free<'a>,
    give_up: &'a dyn Fn() -> bool,
    searches: usize,
    listing: usize,
}

impl<'a> Multipath<'a> {
    pub fn new(topology: &'a Topology, free: Free<'a>, give_up: &'a dyn Fn() -> bool) -> Self {
        Self { topology, free, give_up, searches: 0, listing: 0 }
    }

    /// Whether `rate` is proved to be more than can reach the sinks, even if they share it.
    pub fn is_too_much(&mut self, source: NodeId, rate: Mbps, is_sink: &dyn Fn(NodeId) -> bool) -> bool {
        self.push(source, rate, is_sink) == Err(Miss::Impossible)
    }

    pub fn route(&mut self, design: Design) -> Result<Layout, Miss> {
        let mut lanes = self.fastest(&design, 1)?;
        if let Some(layout) = Layout::spread(design, &lanes, self.free) {
            return Ok(layout);
        }
        let net = self.push(design.ru, design.rate, &|node| node == design.cu)?;
        let layout = Layout::new(design, self.decompose(&design, net));
        if layout.delay() <= design.max_delay {
            return Ok(layout);
        }

        lanes = self.fastest(&design, MOST_LISTED)?;
        let is_every_path = lanes.len() < MOST_LISTED && !self.is_spent();
        lanes.extend(layout.flows.into_iter().map(|(lane, _)| lane));
        let (mut program, mut carriage) = (Program::default(), Carriage::default());
        let shares = carriage.add_in_all(&mut program, &design, &lanes, 1.0, 1.0);
        carriage.limit(&mut program, self.free);
        match program.solve(None, None) {
            Ok(solution) => settle(design, &shares, &solution, self.free).ok_or(Miss::GaveUp),
            Err(Unsolved::Infeasible) if is_every_path => Err(Miss::Impossible),
            Err(_) => Err(Miss::GaveUp),
        }
    }

    /// At least one path in time, and at most `count`, over links that are not full.
    fn fastest(&mut self, design: &Design, count: usize) -> Result<Vec<Lane>, Miss> {
        if self.is_spent() {
            return Err(Miss::GaveUp);
        }
        let (topology, free) = (self.topology, self.free);
        let allow = |edge: &Edge| design.rate == Mbps::ZERO || free(Resource::Link(edge.link)) > 0;
        let host = |node| (node == design.cu).then(Stay::default);
        let (mut paths, mut lanes) =
            (Ranked::new(topology, design.ru, design.max_delay, allow, host), Vec::new());
        let before = self.listing;
        while lanes.len() < count && !self.is_spent() {
            let Some(reach) = paths.next() else { break };
            lanes.push(Lane::new(topology, reach.path));
            self.listing = before + paths.work();
        }
        if lanes.is_empty() {
            Err(if self.is_spent() { Miss::GaveUp } else { Miss::Impossible })
        } else {
            Ok(lanes)
        }
    }

    /// Sends `rate` along augmenting paths, the fastest first.
    fn push(&mut self, source: NodeId, rate: Mbps, is_sink: &dyn Fn(NodeId) -> bool) -> Result<Net, Miss> {
        let (mut net, mut left) = (Net::default(), rate.raw());
        while left > 0 {
            if self.is_spent() {
                return Err(Miss::GaveUp);
            }
            self.searches += 1;
            let room = |link, to| (self.free)(Resource::Link(link)).max(0) - self.along(&net, link, to);
            let (allow, host) =
                (|edge: &Edge| room(edge.link, edge.to) > 0, |node| is_sink(node).then(Stay::default));
            let path = routing::nearest(self.topology, source, Delay::MAX, allow, host)
                .ok_or(Miss::Impossible)?
                .path;
            let amount = path.hops().iter().map(|hop| room(hop.link, hop.to)).fold(left, i64::min);
            path.hops()
                .iter()
                .for_each(|hop| *net.entry(hop.link).or_default() += amount * self.sign(hop.link, hop.to));
            left -= amount;
        }
        Ok(net)
    }

    fn decompose(&self, design: &Design, mut net: Net) -> Flows {
        let mut flows = Flows::new();
        while let Some(reach) = routing::shortest(self.topology, design.ru, design.cu, Delay::MAX, |edge| {
            self.along(&net, edge.link, edge.to) > 0
        }) {
            let hops = reach.path.hops();
            let amount = hops.iter().map(|hop| self.along(&net, hop.link, hop.to)).fold(i64::MAX, i64::min);
            hops.iter()
                .for_each(|hop| *net.entry(hop.link).or_default() -= amount * self.sign(hop.link, hop.to));
            flows.push((Lane::new(self.topology, reach.path), Mbps::from_raw(amount)));
        }
        flows
    }

    /// The net rate on a link towards one of its ends.
    fn along(&self, net: &Net, link: LinkId, to: NodeId) -> i64 {
        net.get(&link).map_or(0, |rate| rate * self.sign(link, to))
    }

    fn sign(&self, link: LinkId, to: NodeId) -> i64 {
        if self.topology.ends(link).1 == to { 1 } else { -1 }
    }

    fn is_spent(&self) -> bool {
        self.searches >= MOST_SEARCHES || self.listing >= MOST_LISTING || (self.give_up)()
    }
}
