//! The paths between hosts that the search has needed so far, and the queues along them.

use std::ops::ControlFlow;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::ledger::Resource;
use crate::model::{Delay, Edge, Element, LinkId, NodeId, Path};
use crate::planner::Problem;
use crate::planner::chain::Queues;
use crate::planner::chain::draft::deadline;
use crate::planner::chain::queues::Queue;
use crate::routing;

/// How many of the hosts nearest to its source a chain may be moved among.
const NEAR_HOSTS: usize = 12;
const LEGS_PER_PAIR: usize = 8;

/// A path to a host.
pub struct Leg {
    pub path: Path,
    /// With full queues, the host's included.
    pub delay: Delay,
    travel_ms: f64,
    /// By index into `Legs::meters`.
    meters: SmallVec<[usize; 4]>,
}

/// The traffic at one link or host.
struct Meter {
    queue: Queue,
    used: i64,
    free: i64,
    /// How many flows of this batch wait here.
    flows: i32,
}

impl Meter {
    fn total_wait_ms(&self, more_flows: i32, more_rate: i64) -> f64 {
        let flows = self.flows + more_flows;
        if flows == 0 { 0.0 } else { f64::from(flows) * self.queue.wait_ms(self.used + more_rate) }
    }
}

#[derive(Default)]
struct Pair {
    legs: SmallVec<[usize; 2]>,
    /// How many more requests for a search are turned down.
    rest: usize,
}

pub struct Legs<'a> {
    problem: &'a Problem<'a>,
    at_worst: Queues<'a>,
    latest: Delay,
    legs: Vec<Leg>,
    leg_ids: FxHashMap<Path, usize>,
    pairs: FxHashMap<(NodeId, NodeId), Pair>,
    meters: Vec<Meter>,
    meter_ids: FxHashMap<Resource, usize>,
    near: FxHashMap<(NodeId, &'a [NodeId]), Arc<[NodeId]>>,
    /// Nodes settled since it was last taken.
    pub effort: usize,
}

impl std::ops::Index<usize> for Legs<'_> {
    type Output = Leg;
    fn index(&self, leg: usize) -> &Leg {
        &self.legs[leg]
    }
}

impl<'a> Legs<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let latest = problem.demands.iter().map(|demand| deadline(demand)).max().unwrap_or_default();
        let (legs, leg_ids, pairs, meters, meter_ids, near) = Default::default();
        let at_worst = Queues::at_worst(&problem.cx);
        Self { problem, at_worst, latest, legs, leg_ids, pairs, meters, meter_ids, near, effort: 0 }
    }

    /// The leg along a path. It is offered to other flows unless a link of it is drained.
    pub fn add(&mut self, path: Path) -> usize {
        if let Some(&known) = self.leg_ids.get(&path) {
            return known;
        }
        let (topology, leg) = (self.problem.cx.topology, self.legs.len());
        let meters = Queues::along(&path).map(|resource| self.meter(resource)).collect();
        if !path.links().any(|link| topology.is_drained(Element::Link(link))) {
            self.pairs.entry((path.start(), path.end())).or_default().legs.push(leg);
        }
        self.leg_ids.insert(path.clone(), leg);
        self.legs.push(Leg {
            delay: self.at_worst.leg(&path),
            travel_ms: path.delay(topology).get(),
            path,
            meters,
        });
        leg
    }

    fn meter(&mut self, resource: Resource) -> usize {
        *self.meter_ids.entry(resource).or_insert_with(|| {
            let account = self.problem.ledger.account(resource);
            self.meters.push(Meter {
                queue: self.at_worst.of(resource),
                used: account.used,
                free: account.free(),
                flows: 0,
            });
            self.meters.len() - 1
        })
    }

    /// The open hosts nearest to a chain's source, nearest first.
    pub fn near(&mut self, chain: usize) -> Arc<[NodeId]> {
        let demand = &self.problem.demands[chain];
        let key = (demand.source, &demand.allowed_hosts[..]);
        if let Some(known) = self.near.get(&key) {
            return known.clone();
        }
        let (topology, at_worst, mut hosts) = (self.problem.cx.topology, self.at_worst, Vec::new());
        let wanted = if key.1.is_empty() { NEAR_HOSTS } else { NEAR_HOSTS.min(key.1.len()) };
        let tree = routing::explore(
            topology,
            demand.source,
            |edge| at_worst.weigh(edge),
            |node, distance| {
                let in_time = distance <= self.latest.raw();
                hosts.extend((in_time && demand.may_run_on(topology, node)).then_some(node));
                if in_time && hosts.len() < wanted {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            },
        );
        self.effort += tree.settled().len();
        for path in hosts.iter().filter_map(|&host| tree.path_to(host)) {
            self.add(path);
        }
        self.near.entry(key).or_insert(hosts.into()).clone()
    }

    /// The known legs between two nodes that take `rate` within `time`, after a search if there are none.
    pub fn between(&mut self, from: NodeId, to: NodeId, rate: i64, time: Delay) -> SmallVec<[usize; 4]> {
        let known = self.pairs.get(&(from, to)).into_iter().flat_map(|pair| &pair.legs);
        let mut open: SmallVec<[usize; 4]> =
            known.copied().filter(|&leg| self.serves(leg, rate, time)).collect();
        if open.is_empty() {
            open.extend(self.discover(from, to, rate, None).filter(|&leg| self.serves(leg, rate, time)));
        }
        open
    }

    fn serves(&self, leg: usize, rate: i64, time: Delay) -> bool {
        self.legs[leg].delay <= time
            && self.legs[leg].meters.iter().all(|&meter| rate <= self.meters[meter].free)
    }

    /// The fastest leg with room for `rate`. After a search, a pair is turned down as often as that settled nodes.
    pub fn discover(&mut self, from: NodeId, to: NodeId, rate: i64, avoid: Option<LinkId>) -> Option<usize> {
        let pair = self.pairs.entry((from, to)).or_default();
        pair.rest = pair.rest.saturating_sub(1);
        // Detours leave space for the legs that a flow cannot do without.
        if pair.rest > 0 || pair.legs.len() >= LEGS_PER_PAIR / if avoid.is_some() { 2 } else { 1 } {
            return None;
        }
        let topology = self.problem.cx.topology;
        let weight = |edge: &Edge| {
            let weight = self.at_worst.weigh(edge).filter(|_| avoid != Some(edge.link))?;
            let known = self.meter_ids.get(&Resource::Link(edge.link)).map(|&meter| self.meters[meter].free);
            (rate <= known.unwrap_or_else(|| self.problem.ledger.free_rate(edge.link).raw()))
                .then_some(weight)
        };
        let tree = routing::explore(topology, from, weight, |node, distance| {
            routing::stop_if(node == to || distance > self.latest.raw())
        });
        self.effort += tree.settled().len();
        self.pairs.entry((from, to)).or_default().rest = tree.settled().len();
        Some(self.add(tree.path_to(to)?))
    }

    /// What one flow more (`flows` = 1) or less (-1) would add to the batch's total delay, the others' included.
    pub fn added_ms(&self, leg: usize, flows: i32, rate: i64) -> f64 {
        let Leg { travel_ms, meters, .. } = &self.legs[leg];
        let added =
            |meter: &Meter| meter.total_wait_ms(flows, i64::from(flows) * rate) - meter.total_wait_ms(0, 0);
        f64::from(flows) * travel_ms + meters.iter().map(|&meter| added(&self.meters[meter])).sum::<f64>()
    }

    pub fn carry(&mut self, leg: usize, flows: i32, rate: i64) {
        for &meter in &self.legs[leg].meters {
            let (meter, rate) = (&mut self.meters[meter], i64::from(flows) * rate);
            (meter.used, meter.free, meter.flows) =
                (meter.used + rate, meter.free - rate, meter.flows + flows);
        }
    }

    /// The total delay of the flows that are carried, which take these legs.
    pub fn total_ms(&self, legs: impl Iterator<Item = usize>) -> f64 {
        let waits = self.meters.iter().map(|meter| meter.total_wait_ms(0, 0));
        legs.map(|leg| self.legs[leg].travel_ms).chain(waits).sum()
    }
}
