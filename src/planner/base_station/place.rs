//! One station in the free capacity: the cheapest design that fits, on one path if one has room.

use super::cut::thin_cut;
use super::design::{Design, Designer, Free};
use super::fronts::Fronts;
use super::layout::{Flows, Lane, Layout, load};
use super::multipath::Multipath;
use super::shortlist::{MOST_CUS, shortlist};
use crate::ledger::Resource;
use crate::model::{Delay, LinkId, Mbps, NodeId, Path, Route};
use crate::routing::Miss;

/// Designs for which the quick search looks beyond the best paths.
const MOST_DETOURS: usize = 12;
/// Paths over which it spreads one of them.
const MOST_FLOWS: usize = 8;

pub struct Placer<'a> {
    pub designer: Designer<'a>,
    pub free: Free<'a>,
    pub give_up: &'a dyn Fn() -> bool,
}

impl Placer<'_> {
    /// A layout on the CU and the paths of `old`, with the same split if that still fits.
    pub fn keep(&self, old: &Route) -> Option<Layout> {
        let Designer { topology, demand, .. } = self.designer;
        let serves = |path: &&Path| {
            path.start() == demand.source && path.is_up(topology) && path.is_connected(topology)
        };
        let paths = old.flows.iter().map(|flow| &flow.path).filter(serves);
        let lanes: Vec<_> = paths.map(|path| Lane::new(topology, path.clone())).collect();
        let cu = Some(lanes.first()?.path.end()).filter(|&cu| demand.allows(cu))?;
        let fit = |design: Design| {
            design.fits_hosts(self.free).then(|| Layout::spread(design, &lanes, self.free)).flatten()
        };
        let cheapest = || self.designer.designs(cu).filter_map(fit).min_by(|a, b| a.cost.total_cmp(&b.cost));
        self.designer.design_of(old).and_then(fit).or_else(cheapest)
    }

    /// The quick search for the cheapest layout, and then a thorough one for any, the least rates first.
    pub fn search(&self) -> Result<Layout, Miss> {
        let least = self.designer.least_rate().raw();
        let serves = |cu, delay| self.viable(cu).any(|design| delay <= design.max_delay);
        let within_reach = |floor| {
            let mut list = shortlist(&self.designer, MOST_CUS, |link| self.has(link, floor), serves);
            list.cus.retain(|&cu| self.cut_before(cu).is_none());
            list
        };
        if let Some(layout) = self.cheapest(&within_reach(least).cus) {
            return Ok(layout);
        }

        let list = within_reach(least.min(1));
        let mut designs: Vec<_> = list.cus.iter().flat_map(|&cu| self.viable(cu)).collect();
        designs.sort_by_key(|design| (design.rate, std::cmp::Reverse(design.max_delay)));
        let mut multipath = Multipath::new(self.designer.topology, self.free, self.give_up);
        let is_cu = |node| self.designer.may_use(node) && serves(node, Delay::ZERO);
        if !list.is_whole && multipath.is_too_much(self.designer.demand.source, Mbps::from_raw(least), &is_cu)
        {
            return Err(Miss::Impossible);
        }
        let (mut tried, mut is_proved) = (Vec::new(), list.is_whole);
        for design in designs {
            if !tried.iter().any(|easier| design.is_harder_to_route_than(easier)) {
                match multipath.route(design) {
                    Ok(layout) => return Ok(layout),
                    Err(miss) => is_proved &= miss == Miss::Impossible,
                }
                tried.push(design);
            }
        }
        Err(if is_proved { Miss::Impossible } else { Miss::GaveUp })
    }

    /// Links on the way to a CU that are too full for any design, if some are quickly found.
    pub fn cut_before(&self, cu: NodeId) -> Option<Vec<LinkId>> {
        let Designer { topology, demand, .. } = self.designer;
        thin_cut(topology, self.free, [demand.source, cu], self.designer.least_rate())
    }

    /// Whether the open links at a node have `rate` free between them.
    fn can_pass(&self, node: NodeId, rate: Mbps) -> bool {
        let mut left = rate;
        left == Mbps::ZERO
            || self.open_links(node).any(|link| {
                left -= Mbps::from_raw((self.free)(Resource::Link(link)).max(0));
                left <= Mbps::ZERO
            })
    }

    pub fn open_links(&self, node: NodeId) -> impl Iterator<Item = LinkId> {
        let topology = self.designer.topology;
        topology.edges(node).iter().filter(|edge| topology.is_open(edge)).map(|edge| edge.link)
    }

    /// The designs on a CU that nothing at either end rules out.
    fn viable(&self, cu: NodeId) -> impl Iterator<Item = Design> {
        self.designer.designs(cu).filter(|design| {
            design.max_delay >= Delay::ZERO
                && design.fits_hosts(self.free)
                && [design.ru, design.cu].into_iter().all(|end| self.can_pass(end, design.rate))
        })
    }

    /// Tries the designs in order of what they would cost on their best path, until none could do better.
    fn cheapest(&self, cus: &[NodeId]) -> Option<Layout> {
        let designs: Vec<_> = cus.iter().flat_map(|&cu| self.viable(cu)).collect();
        let horizon = designs.iter().map(|design| design.max_delay).max()?;
        let floor = designs.iter().map(|design| design.rate.raw()).min()?;
        let mut fronts = Fronts::new(self.designer.topology);
        fronts.grow(self.designer.demand.source, cus, horizon, |link| self.toll(link, floor));
        let mut hopes: Vec<_> = designs
            .into_iter()
            .filter_map(|design| Some(Layout::along(design, &self.best_lane(&fronts, &design)?)))
            .collect();
        hopes.sort_by(|a, b| a.cost.total_cmp(&b.cost));

        let (mut best, mut blocked, mut detours): (Option<Layout>, Vec<Design>, _) = (None, Vec::new(), 0);
        for hope in hopes {
            let design = hope.design;
            if best.as_ref().is_some_and(|best| best.cost <= hope.cost) || (self.give_up)() {
                break;
            } else if hope.flows[0].0.room(&[], self.free) >= design.rate {
                return Some(hope);
            } else if detours < MOST_DETOURS
                && !blocked.iter().any(|easier| design.is_harder_to_route_than(easier))
            {
                detours += 1;
                match self.detour(&mut fronts, design) {
                    Some(layout) if best.as_ref().is_none_or(|best| layout.cost < best.cost) => {
                        best = Some(layout)
                    }
                    Some(_) => {}
                    None => blocked.push(design),
                }
            }
        }
        best
    }

    /// The best single path with room, or else the best paths one after another.
    fn detour(&self, fronts: &mut Fronts, design: Design) -> Option<Layout> {
        let mut next = |flows: &Flows, floor: Mbps| {
            let toll = |link| self.toll(link, (floor + load(flows, link)).raw());
            fronts.grow(design.ru, &[design.cu], design.max_delay, toll);
            self.best_lane(fronts, &design)
        };
        let (mut flows, mut left) = (Flows::new(), design.rate);
        if let Some(lane) = next(&flows, left) {
            return Some(Layout::along(design, &lane));
        }
        while left > Mbps::ZERO && flows.len() < MOST_FLOWS && !(self.give_up)() {
            let lane = next(&flows, Mbps::from_raw(1))?;
            let rate = lane.room(&flows, self.free).min(left);
            flows.push((lane, rate));
            left -= rate;
        }
        (left == Mbps::ZERO && !flows.is_empty()).then(|| Layout::new(design, flows))
    }

    fn best_lane(&self, fronts: &Fronts, design: &Design) -> Option<Lane> {
        let in_time = fronts.at(design.cu).filter(|point| point.delay <= design.max_delay);
        let costed = in_time
            .map(|point| (design.rate.get() * point.price + design.cost_per_ms * point.delay.get(), point));
        let (_, point) = costed.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let path = Path::new(design.ru, &fronts.hops(point, true)[..]);
        Some(Lane { path, delay: point.delay, cost_per_mbps: point.price })
    }

    /// A link's cost, if it has `amount` free.
    fn toll(&self, link: LinkId, amount: i64) -> Option<f64> {
        self.has(link, amount).then(|| self.designer.topology.link(link).cost_per_mbps)
    }

    fn has(&self, link: LinkId, amount: i64) -> bool {
        amount <= (self.free)(Resource::Link(link)).max(0)
    }
}
