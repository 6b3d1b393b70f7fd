//! The discrete choices for one station: its split, its CU, and where each service runs.

use super::layout::{Lane, Layout};
use crate::ledger::{Dimension, Resource};
use crate::model::{
    BaseStation, Cores, Delay, Demand, EdgeService, Element, Flow, Gigabytes, Mbps, NodeId, Policy, Route,
    Site, Spec, Topology, limits,
};
use crate::planner::Context;

/// What is left of a resource, in the ledger's steps.
pub type Free<'a> = &'a dyn Fn(Resource) -> i64;

/// A split, and the services that stay at the RU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// An index into the policy's table.
    split: u8,
    /// One bit for each service.
    at_ru: u8,
}

/// The shapes that an algorithm may choose from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Menu {
    Any,
    Only { split: usize, services_at_ru: bool },
}

/// A shape on a CU: everything about a station's route but its paths.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Design {
    pub shape: Shape,
    pub ru: NodeId,
    pub cu: NodeId,
    /// Cpu and memory at the RU, and then at the CU.
    amounts: [i64; 4],
    pub rate: Mbps,
    /// For each path. Negative if a service at the CU is late before any travel.
    pub max_delay: Delay,
    /// The cost of compute and of processing delay.
    pub cost: f64,
    /// The cost of each ms of mean path delay.
    pub cost_per_ms: f64,
}

impl Design {
    #[inline]
    pub fn resources(ru: NodeId, cu: NodeId) -> [Resource; 4] {
        use Dimension::{Cpu, Memory};
        [
            Resource::Host(ru, Cpu),
            Resource::Host(ru, Memory),
            Resource::Host(cu, Cpu),
            Resource::Host(cu, Memory),
        ]
    }

    /// What it takes from its two hosts.
    #[inline]
    pub fn needs(&self) -> impl Iterator<Item = (Resource, i64)> + use<> {
        Self::resources(self.ru, self.cu).into_iter().zip(self.amounts).filter(|&(_, amount)| amount > 0)
    }

    #[inline]
    pub fn fits_hosts(&self, free: impl Fn(Resource) -> i64) -> bool {
        self.needs().all(|(resource, amount)| amount <= free(resource))
    }

    #[inline]
    pub fn may_take(&self, lane: &Lane) -> bool {
        lane.delay <= self.max_delay
    }

    /// What sending all its traffic along one lane adds to `cost`.
    #[inline]
    pub fn cost_along(&self, lane: &Lane) -> f64 {
        self.rate.get() * lane.cost_per_mbps + self.cost_per_ms * lane.delay.get()
    }

    /// Whatever routing serves this design would serve `other` too.
    pub fn is_harder_to_route_than(&self, other: &Design) -> bool {
        self.cu == other.cu && self.rate >= other.rate && self.max_delay <= other.max_delay
    }

    fn hold(&mut self, node: NodeId, cpu: Cores, memory: Gigabytes) {
        let first = if node == self.ru { 0 } else { 2 };
        for (amount, more) in self.amounts[first..].iter_mut().zip([cpu.raw(), memory.raw()]) {
            *amount = amount.saturating_add(more);
        }
    }
}

/// Works out one station's designs, and converts between layouts and routes.
#[derive(Clone, Copy)]
pub struct Designer<'a> {
    pub topology: &'a Topology,
    pub policy: &'a Policy,
    pub demand: &'a Demand,
    pub spec: &'a BaseStation,
    menu: Menu,
}

impl<'a> Designer<'a> {
    pub fn new(cx: &Context<'a>, demand: &'a Demand, menu: Menu) -> Self {
        let Spec::BaseStation(spec) = &demand.spec else { unreachable!("only base stations have splits") };
        Self { topology: cx.topology, policy: cx.policy, demand, spec, menu }
    }

    /// The shapes that a new route may have. A drained source takes no service.
    pub fn shapes(self) -> impl Iterator<Item = Shape> + 'a {
        let all = (1u8 << self.spec.services.len()) - 1;
        let takes_services = !self.topology.is_drained(Element::Node(self.demand.source));
        let of_split = move |split: usize| {
            let most = if takes_services && self.policy.splits[split].full_stack { all } else { 0 };
            (0..=most).map(move |at_ru| Shape { split: split as u8, at_ru })
        };
        (0..self.policy.splits.len()).flat_map(of_split).filter(move |shape| match self.menu {
            Menu::Any => true,
            Menu::Only { split, services_at_ru } => {
                usize::from(shape.split) == split && shape.at_ru == if services_at_ru { all } else { 0 }
            }
        })
    }

    pub fn designs(self, cu: NodeId) -> impl Iterator<Item = Design> + 'a {
        self.shapes().filter_map(move |shape| self.design(shape, cu))
    }

    /// Whether a new route may have its CU here.
    pub fn may_use(&self, cu: NodeId) -> bool {
        cu != self.demand.source && self.demand.may_run_on(self.topology, cu)
    }

    /// No path of any design is slower than this.
    pub fn horizon(&self) -> Delay {
        let loosest = self.policy.splits.iter().map(|split| split.max_delay).max();
        loosest.unwrap_or_default().min(self.demand.deadline())
    }

    /// No design sends less.
    pub fn least_rate(&self) -> Mbps {
        self.shapes().map(|shape| self.rate(shape)).min().unwrap_or_default()
    }

    /// `None` if no paths could make it valid.
    pub fn design(&self, shape: Shape, cu: NodeId) -> Option<Design> {
        let (ru, rate) = (self.demand.source, self.rate(shape));
        let max_delay = self.policy.splits[usize::from(shape.split)].max_delay.min(self.demand.deadline());
        let mut design =
            Design { shape, ru, cu, amounts: [0; 4], rate, max_delay, cost: 0.0, cost_per_ms: 0.0 };
        for (node, cpu, memory) in self.sites(shape, cu) {
            let host = self.topology.compute(node)?;
            design.cost += host.instance_cost + host.cpu_cost * cpu.get();
            design.hold(node, cpu, memory);
        }
        for (service, (node, cpu, _)) in self.spec.services.iter().zip(self.sites(shape, cu).skip(2)) {
            let processing_ms = self.processing_ms(node, cpu)?;
            let slack = service.max_delay.map_or(Delay::MAX, |limit| limit - Delay::new(processing_ms));
            design.cost += weight(service) * processing_ms;
            if node == cu {
                design.max_delay = design.max_delay.min(slack);
                // With no traffic there is no mean delay to pay for.
                design.cost_per_ms += if rate > Mbps::ZERO { weight(service) } else { 0.0 };
            } else if slack < Delay::ZERO {
                return None;
            }
        }
        (rate.get() <= limits::AMOUNT).then_some(design)
    }

    /// The time that a host takes over a service, or `None` if it has no cores.
    pub fn processing_ms(&self, host: NodeId, cpu: Cores) -> Option<f64> {
        let cores = self.topology.compute(host)?.cpu.get();
        let share = (cores > 0.0).then(|| cpu.get() / cores)?;
        Some(share * (self.policy.service_linear_ms + share * self.policy.service_quadratic_ms))
    }

    pub fn route(&self, layout: &Layout) -> Route {
        let Design { shape, cu, .. } = layout.design;
        let services = self.spec.services.iter().map(|service| service.name.clone());
        let names = ["ru".into(), "cu".into()].into_iter().chain(services);
        let site = |(name, (node, cpu, memory))| Site { function: Some(name), ..Site::on(node, cpu, memory) };
        Route {
            sites: names.zip(self.sites(shape, cu)).map(site).collect(),
            flows: layout
                .flows
                .iter()
                .map(|(lane, rate)| Flow { path: lane.path.clone(), rate: *rate })
                .collect(),
            delay: layout.delay(),
            split: Some(self.policy.splits[usize::from(shape.split)].name.clone()),
            ..Route::default()
        }
    }

    /// What the demand would need now on the split and hosts of a route, if the policy still allows those.
    pub fn design_of(&self, route: &Route) -> Option<Design> {
        let split = self.policy.splits.iter().position(|split| route.split.as_ref() == Some(&split.name))?;
        let is_at_ru = |service| site(route, service).is_some_and(|site| site.node == self.demand.source);
        let services = self.spec.services.iter().enumerate();
        let at_ru = services.map(|(bit, service)| u8::from(is_at_ru(&service.name)) << bit).sum();
        let allowed = at_ru == 0 || self.policy.splits[split].full_stack;
        self.design(Shape { split: split as u8, at_ru }, site(route, "cu")?.node).filter(|_| allowed)
    }

    /// A running route as a layout that holds exactly what it does, unless it no longer meets the rules.
    pub fn layout_of(&self, route: &Route) -> Option<Layout> {
        let needed = self.design_of(route)?;
        let mut held = Design { amounts: [0; 4], ..needed };
        route.sites.iter().for_each(|site| held.hold(site.node, site.cpu, site.memory));
        let flows = route.flows.iter().map(|flow| (Lane::new(self.topology, flow.path.clone()), flow.rate));
        let layout = Layout::new(held, flows.collect());
        // Routes from a solver, or from a file, may be a little off.
        let close = |(a, b): (i64, i64)| a.abs_diff(b) as f64 <= 5e-6 * (a.max(b) as f64).max(1e9);
        let carried: Mbps = route.flows.iter().map(|flow| flow.rate).sum();
        let mut pairs =
            held.amounts.into_iter().zip(needed.amounts).chain([(carried.raw(), needed.rate.raw())]);
        (pairs.all(close) && layout.delay() <= needed.max_delay).then_some(layout)
    }

    fn traffic(&self, leaving_out: u8) -> f64 {
        let services = self.spec.services.iter().enumerate().filter(|(bit, _)| leaving_out >> bit & 1 == 0);
        self.spec.rate.get() + services.map(|(_, service)| service.rate.get()).sum::<f64>()
    }

    fn rate(&self, shape: Shape) -> Mbps {
        let split = &self.policy.splits[usize::from(shape.split)];
        Mbps::new(split.rate_factor * self.traffic(shape.at_ru)) + split.fixed_rate
    }

    /// The RU, the CU, and then each service.
    fn sites(&self, shape: Shape, cu: NodeId) -> impl Iterator<Item = (NodeId, Cores, Gigabytes)> + use<'a> {
        let (split, traffic, ru) =
            (&self.policy.splits[usize::from(shape.split)], self.traffic(0), self.demand.source);
        let radio = [
            (ru, Cores::new(split.ru_cpu_per_mbps * traffic), split.ru_memory),
            (cu, Cores::new(split.cu_cpu_per_mbps * traffic), split.cu_memory),
        ];
        let services = self.spec.services.iter().enumerate().map(move |(bit, service)| {
            (if shape.at_ru >> bit & 1 == 1 { ru } else { cu }, cpu_of(service), service.memory)
        });
        radio.into_iter().chain(services)
    }
}

pub fn cpu_of(service: &EdgeService) -> Cores {
    Cores::new(service.rate.get() * service.cpu_per_mbps)
}

/// What each ms of a service's delay costs.
pub fn weight(service: &EdgeService) -> f64 {
    service.delay_cost * service.rate.get()
}

pub fn site<'a>(route: &'a Route, function: &str) -> Option<&'a Site> {
    route.sites.iter().find(|site| site.function.as_deref() == Some(function))
}
