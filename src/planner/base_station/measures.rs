//! What a plan costs, by part, and how much of it is centralised.

use std::collections::BTreeMap;

use super::design::{Designer, Menu, site, weight};
use crate::model::Flow;
use crate::planner::{Context, Served};

#[derive(Default)]
pub struct Measures {
    compute: f64,
    routing: f64,
    delay: f64,
    /// Summed over the stations: the share of baseband processing that the split puts at the CU.
    radio_at_cu: f64,
    services: usize,
    services_at_cu: usize,
}

impl Measures {
    pub fn of(cx: &Context, served: &[Served]) -> Self {
        let mut measures = Self::default();
        served.iter().for_each(|served| measures.add(cx, served));
        measures
    }

    pub fn cost(&self) -> f64 {
        self.compute + self.routing + self.delay
    }

    fn add(&mut self, cx: &Context, served: &Served) {
        let (designer, route, topology) =
            (Designer::new(cx, &served.demand, Menu::Any), &served.routes.primary, cx.topology);
        let hosted = route.sites.iter().filter_map(|site| Some((site, topology.compute(site.node)?)));
        self.compute +=
            hosted.map(|(site, host)| host.instance_cost + host.cpu_cost * site.cpu.get()).sum::<f64>();
        let by_rate = |of: &dyn Fn(&Flow) -> f64| {
            route.flows.iter().map(|flow| flow.rate.get() * of(flow)).sum::<f64>()
        };
        self.routing += by_rate(&|flow| flow.path.cost_per_mbps(topology));
        let mean_ms = share(by_rate(&|flow| flow.path.delay(topology).get()), by_rate(&|_| 1.0));
        for service in &designer.spec.services {
            let Some(site) = site(route, &service.name) else { continue };
            let is_at_cu = site.node != served.demand.source;
            let processing_ms = designer.processing_ms(site.node, site.cpu).unwrap_or(0.0);
            self.delay += weight(service) * (processing_ms + if is_at_cu { mean_ms } else { 0.0 });
            self.services += 1;
            self.services_at_cu += usize::from(is_at_cu);
        }
        if let Some(split) = route.split.as_deref().and_then(|name| cx.policy.split(name)) {
            self.radio_at_cu += share(split.cu_cpu_per_mbps, split.ru_cpu_per_mbps + split.cu_cpu_per_mbps);
        }
    }
}

pub fn details(cx: &Context, served: &[Served]) -> BTreeMap<String, f64> {
    let measures = Measures::of(cx, served);
    let named = [
        ("compute_cost", measures.compute),
        ("routing_cost", measures.routing),
        ("delay_cost", measures.delay),
        ("radio_centralised", share(measures.radio_at_cu, served.len() as f64)),
        ("services_centralised", share(measures.services_at_cu as f64, measures.services as f64)),
    ];
    let by_split = cx.policy.splits.iter().map(|split| {
        let on_it = served.iter().filter(|served| served.routes.primary.split.as_ref() == Some(&split.name));
        (format!("split.{}", split.name), on_it.count() as f64)
    });
    named.into_iter().map(|(name, value)| (name.into(), value)).chain(by_split).collect()
}

fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
