//! The hosts and paths that could serve a device, leaving interference aside.

use super::device::{Device, Tariff, Way};
use crate::ledger::{Dimension, Ledger, Resource, UNLIMITED};
use crate::model::{Delay, Edge, Element, LinkId, NodeId, Path, SCALE};
use crate::planner::Context;
use crate::routing::{self, stop_if};

/// Searches for ever wider paths, after which the hosts still blocked are given up.
const MOST_ROUNDS: usize = 64;
/// Nodes that a search for detours may settle.
const DETOUR_REACH: usize = 256;

/// How much of a resource counts as there to be had.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counted {
    Free,
    Whole,
    Boundless,
}

#[derive(Clone, Copy)]
pub struct Room<'a> {
    pub cx: &'a Context<'a>,
    pub ledger: &'a Ledger,
    pub hosts: Counted,
    pub links: Counted,
}

impl<'a> Room<'a> {
    pub fn free(cx: &'a Context<'a>, ledger: &'a Ledger) -> Self {
        Self { cx, ledger, hosts: Counted::Free, links: Counted::Free }
    }

    pub fn cpu(&self, host: NodeId) -> f64 {
        self.usable(Resource::Host(host, Dimension::Cpu), self.hosts)
    }

    pub fn rate(&self, link: LinkId) -> f64 {
        self.usable(Resource::Link(link), self.links)
    }

    pub fn width(&self, path: &Path) -> f64 {
        path.links().map(|link| self.rate(link)).fold(f64::INFINITY, f64::min)
    }

    /// The rate at which a way needs all the cpu of its host.
    pub fn least_rate(&self, way: &Way) -> f64 {
        way.floor.rate_with(self.cpu(way.path.end()))
    }

    /// Whether the device could run on this way with the band to itself.
    pub fn suits(&self, device: &Device, way: &Way) -> bool {
        self.least_rate(way) <= self.width(&way.path).min(device.top_rate())
    }

    /// Prices at which each resource is worth one in all, so that a charge is the share taken of what is there.
    pub fn footprint(&self, device: &Device, path: &Path) -> Tariff {
        let per_unit = |amount: f64| 1.0 / amount.max(1.0 / SCALE);
        let on_links: f64 = path.links().map(|link| per_unit(self.rate(link))).sum();
        let per_mbps = per_unit(device.cell_rate()) + on_links;
        Tariff { per_mbps, per_core: per_unit(self.cpu(path.end())), per_core_cubed: 0.0 }
    }

    /// Ways to about `wanted` of the nearest hosts that suit the device. There are none only if none exists.
    pub fn nearest(&self, device: &Device, wanted: usize) -> Vec<Way> {
        match self.scout(device, device.top_rate(), wanted) {
            (ways, true) if ways.is_empty() => self.scout(device, device.top_rate(), usize::MAX).0,
            (ways, _) => ways,
        }
    }

    /// The way that asks for the least rate, if that is at most `top_rate`.
    pub fn gentlest(&self, device: &Device, top_rate: f64) -> Option<Way> {
        let ways = self.scout(device, top_rate, usize::MAX).0;
        ways.into_iter().min_by(|a, b| self.least_rate(a).total_cmp(&self.least_rate(b)))
    }

    /// The way along another device's path, if a new route of this one may take it.
    pub fn along(&self, device: &Device, path: &Path) -> Option<Way> {
        let topology = self.cx.topology;
        let is_open = path.start() == device.demand.source
            && device.demand.may_run_on(topology, path.end())
            && !path.links().any(|link| topology.is_drained(Element::Link(link)));
        is_open.then(|| device.way(topology, path.clone()))?.filter(|way| way.floor.rate < device.top_rate())
    }

    /// Other ways to the hosts of `ways`: the cheapest, and those that share the fewest links with them.
    pub fn detours(&self, device: &Device, ways: &[Way]) -> Vec<Way> {
        let topology = self.cx.topology;
        let is_used = |link| ways.iter().any(|way| way.path.links().any(|used| used == link));
        let by_cost = |edge: &Edge| (topology.link(edge.link).cost_per_mbps * SCALE) as i64;
        let by_overlap = |edge: &Edge| {
            edge.delay.raw() + i64::from(is_used(edge.link)) * (1 + device.demand.deadline().raw())
        };
        let narrowest = device.kilobits() / device.demand.deadline().get();
        let mut found = Vec::new();
        for weight in [&by_cost as &dyn Fn(&Edge) -> i64, &by_overlap] {
            let (mut hosts, mut settled) = (Vec::new(), 0);
            let weight = |edge: &Edge| (self.rate(edge.link) > narrowest).then(|| weight(edge));
            let tree = routing::explore(topology, device.demand.source, weight, |node, _| {
                settled += 1;
                hosts.extend(ways.iter().map(|way| way.path.end()).filter(|&host| host == node));
                stop_if(hosts.len() == ways.len() || settled == DETOUR_REACH)
            });
            found.extend(hosts.into_iter().filter_map(|host| device.way(topology, tree.path_to(host)?)));
        }
        found.retain(|way| self.suits(device, way));
        found
    }

    /// The fastest path to each host that is wide enough for the rate that this host then asks for.
    /// A slower path asks for more, so barring the links below the least rate still unmet loses nothing.
    /// Also says whether hosts were left unseen because `wanted` were in sight.
    fn scout(&self, device: &Device, top_rate: f64, wanted: usize) -> (Vec<Way>, bool) {
        let (topology, demand) = (self.cx.topology, device.demand);
        let (mut ways, mut is_partial) = (Vec::new(), false);
        let (mut narrowest, mut done) = (device.kilobits() / demand.deadline().get(), Vec::new());
        for _ in 0..MOST_ROUNDS {
            let (mut hosts, mut settled, mut patience) = (Vec::new(), 0, usize::MAX);
            let weight = |edge: &Edge| (self.rate(edge.link) >= narrowest).then_some(edge.delay.raw());
            let tree = routing::explore(topology, demand.source, weight, |node, distance| {
                let travel = Delay::from_raw(distance);
                settled += 1;
                if demand.may_run_on(topology, node) && done.binary_search(&node).is_err() {
                    let floor = device.floor(topology, node, travel);
                    let is_enough = |rate: f64| rate.is_finite() && rate <= top_rate;
                    hosts.extend(
                        floor
                            .filter(|floor| is_enough(floor.rate_with(self.cpu(node))))
                            .map(|floor| (node, floor)),
                    );
                }
                // More hosts are worth a look only a little beyond the first.
                if wanted < usize::MAX && !hosts.is_empty() {
                    patience = patience.min(4 * settled + 16 * wanted);
                }
                let has_enough = hosts.len() >= wanted || settled >= patience;
                is_partial |= has_enough;
                stop_if(has_enough || travel + travel >= demand.deadline())
            });
            narrowest = f64::INFINITY;
            for (host, floor) in hosts {
                let way = Way { path: tree.path_to(host).expect("a settled node has a path"), floor };
                if self.least_rate(&way) <= self.width(&way.path) {
                    done.push(host);
                    ways.push(way);
                } else {
                    narrowest = narrowest.min(self.least_rate(&way));
                }
            }
            done.sort_unstable();
            if narrowest.is_infinite() || ways.len() >= wanted || (self.cx.give_up)() {
                break;
            }
        }
        (ways, is_partial)
    }

    /// A little less than there is, so that an amount still fits once it is rounded up to a step.
    fn usable(&self, resource: Resource, counted: Counted) -> f64 {
        let raw = match counted {
            Counted::Free => self.ledger.free(resource),
            Counted::Whole => self.ledger.account(resource).limit,
            Counted::Boundless => UNLIMITED,
        };
        (raw as f64 * (1.0 - 1e-9) - 2.0).max(0.0) / SCALE
    }
}
