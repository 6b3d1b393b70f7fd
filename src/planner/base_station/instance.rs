//! A batch of stations, each with its designs and the lanes found for it so far.

use rustc_hash::FxHashMap;

use super::design::{Design, Designer, Menu};
use super::layout::{Lane, Layout};
use super::shortlist::{MOST_CUS, Shortlist, shortlist};
use super::survey::Survey;
use crate::ledger::{Dimension, Resource};
use crate::model::{Delay, Hop, LinkId, NodeId, Path, Routes, Topology};
use crate::planner::Problem;
use crate::planner::search::Ranks;

/// Designs held for a whole batch, which bounds its memory.
const MOST_DESIGNS: usize = 1_000_000;
/// Lanes held for one station and CU.
const MOST_LANES: usize = 16;

/// What a station could do on one CU.
pub struct Offer {
    pub ru: NodeId,
    pub cu: NodeId,
    pub designs: Vec<Design>,
    /// The first is the fastest.
    pub lanes: Vec<Lane>,
}

impl Offer {
    pub fn horizon(&self) -> Delay {
        self.designs.iter().map(|design| design.max_delay).max().unwrap_or_default()
    }

    /// The index of the lane with these hops. A new lane may push out the oldest but for the first.
    pub fn learn(&mut self, topology: &Topology, hops: &[Hop]) -> usize {
        self.lanes.iter().position(|lane| lane.path.hops() == hops).unwrap_or_else(|| {
            if self.lanes.len() >= MOST_LANES {
                self.lanes.remove(1);
            }
            self.lanes.push(Lane::new(topology, Path::new(self.ru, hops)));
            self.lanes.len() - 1
        })
    }
}

/// Numbers the links, and each node's cpu and memory, so that amounts and prices are flat arrays.
#[derive(Clone, Copy)]
pub struct Rows {
    links: usize,
    nodes: usize,
}

impl Rows {
    #[inline]
    pub fn of(self, resource: Resource) -> usize {
        match resource {
            Resource::Link(link) => link.index(),
            Resource::Host(node, Dimension::Cpu) => self.links + node.index(),
            Resource::Host(node, Dimension::Memory) => self.links + self.nodes + node.index(),
            _ => unreachable!("a station holds only links, cpu and memory"),
        }
    }

    /// In the order of their numbers.
    pub fn all(self) -> impl Iterator<Item = Resource> {
        let hosts =
            move |dimension| (0..self.nodes).map(move |i| Resource::Host(NodeId::from_index(i), dimension));
        let links = (0..self.links).map(|i| Resource::Link(LinkId::from_index(i)));
        links.chain(hosts(Dimension::Cpu)).chain(hosts(Dimension::Memory))
    }
}

pub struct Instance<'a> {
    pub problem: Problem<'a>,
    pub topology: &'a Topology,
    pub ranks: Ranks,
    pub rows: Rows,
    /// By row: the room that the batch has.
    pub limits: Vec<i64>,
    /// By link.
    pub link_costs: Vec<f64>,
    /// By station. A station with none cannot be placed.
    pub offers: Vec<Vec<Offer>>,
    /// No CU and no design that could serve was left out.
    pub is_whole: bool,
    /// A link with less room than this is of no use to any station: one step, or none if a design sends nothing.
    pub least_room: i64,
    menu: Menu,
}

impl<'a> Instance<'a> {
    pub fn new(problem: &Problem<'a>, menu: Menu) -> Self {
        let topology = problem.cx.topology;
        let rows = Rows { links: topology.link_slots(), nodes: topology.node_slots() };
        let mut instance = Self {
            problem: *problem,
            topology,
            ranks: Ranks::new(problem.demands),
            rows,
            limits: rows.all().map(|resource| problem.ledger.free(resource).max(0)).collect(),
            link_costs: (0..rows.links).map(|i| topology.link(LinkId::from_index(i)).cost_per_mbps).collect(),
            offers: Vec::new(),
            is_whole: true,
            least_room: 1,
            menu,
        };
        instance.list_offers();
        instance.least_room = instance.designs().map(|design| design.rate.raw()).fold(1, i64::min);
        let is_usable: Vec<_> =
            instance.limits[..rows.links].iter().map(|&limit| limit >= instance.least_room).collect();
        Survey::new(&instance, 0..instance.len()).learn(&mut instance, |link| is_usable[link.index()]);
        instance.drop_late_designs();
        instance
    }

    pub fn len(&self) -> usize {
        self.offers.len()
    }

    pub fn designer(&self, station: usize) -> Designer<'a> {
        Designer::new(&self.problem.cx, &self.problem.demands[station], self.menu)
    }

    pub fn limit(&self, resource: Resource) -> i64 {
        self.limits[self.rows.of(resource)]
    }

    pub fn designs(&self) -> impl Iterator<Item = &Design> {
        self.offers.iter().flatten().flat_map(|offer| &offer.designs)
    }

    /// The stations that have some design, in their own order.
    pub fn placeable(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.len()).filter(|&station| !self.offers[station].is_empty())
    }

    /// Makes the CU and the lanes of a layout that was found some other way available to its station.
    pub fn learn(&mut self, station: usize, layout: &Layout) {
        let cu = layout.design.cu;
        let at = self.offers[station].iter().position(|offer| offer.cu == cu).unwrap_or_else(|| {
            let offer = self.offer(station, cu);
            self.offers[station].push(offer);
            self.offers[station].len() - 1
        });
        let lanes = &mut self.offers[station][at].lanes;
        for (lane, _) in &layout.flows {
            if !lanes.contains(lane) {
                lanes.push(lane.clone());
            }
        }
    }

    pub fn routes(&self, station: usize, layout: &Layout) -> Routes {
        Routes::single(self.designer(station).route(layout))
    }

    fn offer(&self, station: usize, cu: NodeId) -> Offer {
        let designer = self.designer(station);
        let may_fit =
            |design: &Design| design.max_delay >= Delay::ZERO && design.fits_hosts(|r| self.limit(r));
        Offer {
            ru: designer.demand.source,
            cu,
            designs: designer.designs(cu).filter(may_fit).collect(),
            lanes: Vec::new(),
        }
    }

    fn list_offers(&mut self) {
        let demands = self.problem.demands;
        let allowance = (MOST_DESIGNS / demands.len().max(1)).max(8);
        let (most_cus, topology) = ((allowance / 4).min(MOST_CUS), self.topology);
        let mut lists: FxHashMap<_, Shortlist> = FxHashMap::default();
        // The main data centre may be too far for a shortlist to come upon.
        let largest = std::cell::LazyCell::new(|| {
            let open = topology.hosts().filter(|&host| topology.can_host(host));
            open.max_by_key(|&host| self.problem.ledger.free_cpu(host))
        });
        for (station, demand) in demands.iter().enumerate() {
            let designer = self.designer(station);
            let list =
                lists.entry((demand.source, demand.max_delay, &demand.allowed_hosts)).or_insert_with(|| {
                    let mut list = shortlist(&designer, most_cus, |_| true, |_, _| true);
                    if !list.is_whole {
                        list.cus
                            .extend(largest.filter(|&cu| designer.may_use(cu) && !list.cus.contains(&cu)));
                    }
                    list
                });
            let mut offers: Vec<_> = list.cus.iter().map(|&cu| self.offer(station, cu)).collect();
            let each = (allowance / offers.len().max(1)).max(8);
            self.is_whole &= list.is_whole && offers.iter().all(|offer| offer.designs.len() <= each);
            offers.iter_mut().for_each(|offer| thin(&mut offer.designs, each));
            offers.retain(|offer| !offer.designs.is_empty());
            self.offers.push(offers);
        }
    }

    /// Drops the designs that every lane is too slow for.
    pub fn drop_late_designs(&mut self) {
        for offers in &mut self.offers {
            offers.retain_mut(|Offer { designs, lanes, .. }| {
                designs.retain(|design| lanes.iter().any(|lane| design.may_take(lane)));
                !designs.is_empty()
            });
        }
    }
}

/// Keeps at most `count` designs, spread evenly from the cheapest to the dearest.
fn thin(designs: &mut Vec<Design>, count: usize) {
    if designs.len() > count {
        designs.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        *designs = (0..count).map(|i| designs[i * (designs.len() - 1) / (count - 1)]).collect();
    }
}
