//! Metro networks: a core mesh, aggregation rings of four hubs, and access rings of eight radio sites.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use rand::RngExt;

use super::parts::*;
use super::{Generated, Settings};
use crate::model::limits;
use crate::wire::v1::{self, demand::Kind};

const MOST_SITES: usize = 500_000;

struct Metro {
    core: Vec<v1::Node>,
    hubs: Vec<v1::Node>,
    sites: Vec<v1::Node>,
    links: Vec<v1::Link>,
}

/// In Mb/s. Each access link draws one of `access`.
struct Rates<'a> {
    access: &'a [f64],
    aggregation: f64,
    core: f64,
}

impl Metro {
    fn new(random: &mut Random, sites: usize, rates: Rates) -> Self {
        let districts = sites.div_ceil(32);
        let mesh = (districts / 2).max(4);
        let mut metro = Self {
            core: (0..mesh).map(|i| node(format!("core{i}"))).collect(),
            hubs: (0..4 * districts).map(|i| node(format!("hub{}.{}", i / 4, i % 4))).collect(),
            sites: (0..sites).map(|i| node(format!("ru{i}"))).collect(),
            links: Vec::new(),
        };
        let mut lay = |random: &mut Random, way: &[&v1::Node], rates: &[f64], km: (f64, f64)| {
            for ends in way.windows(2) {
                let rate = *pick(random, rates);
                // Storing and forwarding a full packet, the fibre, and the switch.
                let delay_ms = 12.0 / rate + 0.004 * random.random_range(km.0..km.1) + 0.005;
                metro.links.push(link(&ends[0].id, &ends[1].id, Some(rate), delay_ms));
            }
        };
        let chords = (0..mesh).flat_map(|i| [1, 2, mesh.isqrt() + 1].map(|step| (i, (i + step) % mesh)));
        for (a, b) in chords.map(|(a, b)| (a.min(b), a.max(b))).collect::<BTreeSet<_>>() {
            lay(random, &[&metro.core[a], &metro.core[b]], &[rates.core], (3.0, 12.0));
        }
        for (district, hubs) in metro.hubs.chunks(4).enumerate() {
            let ends = [district, district + 1].map(|i| &metro.core[i % mesh]);
            lay(random, &between(ends, hubs), &[rates.aggregation], (2.0, 8.0));
        }
        for (ring, sites) in metro.sites.chunks(8).enumerate() {
            let ends = [ring, ring - ring % 4 + (ring + 1) % 4].map(|i| &metro.hubs[i]);
            lay(random, &between(ends, sites), rates.access, (0.3, 3.0));
        }
        metro
    }

    fn into_scenario(self, demands: Vec<v1::Demand>) -> v1::Scenario {
        scenario([self.sites, self.hubs, self.core].concat(), self.links, demands)
    }

    fn equip_hosts(&mut self, hub: v1::Compute, core: v1::Compute) {
        self.hubs.iter_mut().for_each(|node| node.compute = Some(hub));
        self.core.iter_mut().for_each(|node| node.compute = Some(core));
    }

    fn task(&self, random: &mut Random, index: usize, protection: v1::Protection) -> v1::Demand {
        let task = v1::Task {
            cpu: whole(random, 1, 4),
            work_core_ms: whole(random, 2, 20),
            rate_mbps: whole(random, 2, 10),
            memory_gb: 0.0,
        };
        let (source, deadline) = (&pick(random, &self.sites).id, *pick(random, &[2.0, 5.0, 10.0]));
        protected(demand(format!("t{index}"), source, Some(deadline), Kind::Task(task)), protection)
    }
}

fn between<'a>([first, last]: [&'a v1::Node; 2], middle: &'a [v1::Node]) -> Vec<&'a v1::Node> {
    [first].into_iter().chain(middle).chain([last]).collect()
}

/// Leaves room to repair a failure.
pub(super) fn tasks(settings: &Settings, random: &mut Random) -> Generated {
    let rates = Rates { access: &[1000.0, 10_000.0], aggregation: 40_000.0, core: 400_000.0 };
    let mut metro = Metro::new(random, settings.count("sites", 1, MOST_SITES)?, rates);
    let (count, protection) = (settings.count("count", 0, limits::DEMANDS)?, settings.protection()?);
    let cpu = (4.5 * count as f64 / metro.hubs.len() as f64).ceil().max(8.0);
    metro.equip_hosts(cores(cpu), cores(8.0 * cpu));
    let demands = (0..count).map(|index| metro.task(random, index, protection)).collect();
    Ok(metro.into_scenario(demands))
}

/// The compute of a radio unit, at the costs of Garcia-Saavedra et al.
fn ru() -> v1::Compute {
    v1::Compute { instance_cost: 1.0, cpu_cost: 1.0, ..cores(2.0) }
}

/// The same for a central unit.
fn cu(compute: v1::Compute) -> v1::Compute {
    v1::Compute { instance_cost: 0.5, cpu_cost: 0.017, ..compute }
}

/// One strict service and one elastic one.
fn station(
    random: &mut Random,
    index: usize,
    source: &str,
    service_mbps: f64,
    cus: &[v1::Node],
) -> v1::Demand {
    let mut service = |name: &str| v1::EdgeService {
        name: name.into(),
        rate_mbps: rounded(service_mbps * random.random_range(0.5..1.5), 2),
        cpu_per_mbps: 0.1,
        ..Default::default()
    };
    let (tactile, video) = (service("tactile"), v1::EdgeService { delay_cost: 1.0, ..service("video") });
    let tactile = v1::EdgeService { max_delay_ms: Some(*pick(random, &[0.2, 1.0])), ..tactile };
    let station = v1::BaseStation { rate_mbps: whole(random, 25, 150), services: vec![tactile, video] };
    let allowed_hosts = cus.iter().map(|cu| cu.id.clone()).collect();
    v1::Demand { allowed_hosts, ..demand(format!("b{index}"), source, None, Kind::BaseStation(station)) }
}

pub(super) fn splits(settings: &Settings, random: &mut Random) -> Generated {
    let rates = Rates { access: &[2000.0, 2000.0, 10_000.0], aggregation: 10_000.0, core: 100_000.0 };
    let mut metro = Metro::new(random, settings.count("count", 1, MOST_SITES)?, rates);
    let (service_mbps, cost_per_gbps) =
        (settings.number("service_mbps", 0.0, 1e6)?, settings.number("cost_per_gbps", 0.0, 1e6)?);
    let (cus, cu_cpu) =
        (settings.count("cus", 1, metro.core.len().min(64))?, settings.number("cu_cpu", 1e-3, 1e9)?);
    metro.links.iter_mut().for_each(|link| link.cost_per_mbps = cost_per_gbps / 1000.0);
    metro.sites.iter_mut().for_each(|site| site.compute = Some(ru()));
    metro.core[..cus].iter_mut().for_each(|node| node.compute = Some(cu(cores(cu_cpu))));
    let stations = metro
        .sites
        .iter()
        .enumerate()
        .map(|(i, site)| station(random, i, &site.id, service_mbps, &metro.core[..cus]));
    let demands = stations.collect();
    Ok(metro.into_scenario(demands))
}

/// `count` tasks. Every fourth site is also a base station, and the ones after it in turn have a cell,
/// a chain and a radio with one device.
pub(super) fn mixed(settings: &Settings, random: &mut Random) -> Generated {
    let rates = Rates { access: &[10_000.0], aggregation: 40_000.0, core: 400_000.0 };
    let mut metro = Metro::new(random, settings.count("sites", 4, 10_000)?, rates);
    let (count, protection) = (settings.count("count", 0, 1_000_000)?, settings.protection()?);
    let cpu = (4.5 * count as f64 / metro.hubs.len() as f64).ceil() + 32.0;
    let host = |cpu: f64| v1::Compute { memory_gb: Some(8.0 * cpu), activation_cost: 1.0, ..cu(server(cpu)) };
    metro.equip_hosts(host(cpu), host(8.0 * cpu));
    metro.links.iter_mut().for_each(|link| link.cost_per_mbps = 1e-5);

    let mut demands = Vec::new();
    for index in 0..metro.sites.len() {
        let (source, number) = (metro.sites[index].id.clone(), index / 4);
        demands.push(match index % 4 {
            0 => {
                metro.sites[index].compute =
                    Some(v1::Compute { energy_coefficient: server(0.0).energy_coefficient, ..ru() });
                let cus = [0, 1].map(|next| metro.core[(index / 32 + next) % metro.core.len()].clone());
                station(random, number, &source, 3.0, &cus)
            }
            1 => {
                let cell = v1::Cell { cpu: whole(random, 5, 10), rate_mbps: 600.0, memory_gb: 4.0 };
                protected(demand(format!("c{number}"), &source, Some(1.0), Kind::Cell(cell)), protection)
            }
            2 => {
                let share = random.random_range(0.05..0.3);
                demand(format!("v{number}"), &source, Some(5.0), baseband_chain(random, 2, share, 0.2))
            }
            _ => {
                metro.sites[index].radio = Some(RADIO);
                let (radius, angle): (f64, f64) =
                    (random.random_range(20.0..100.0), random.random_range(0.0..TAU));
                let mut channels = vec![channel(random, &source, radius)];
                if let Some(neighbour) = index.checked_sub(4) {
                    channels.push(channel(random, &metro.sites[neighbour].id, 300.0 + radius * angle.cos()));
                }
                let offload = v1::Offload { cycles: 1e7, bits: 1e5, max_power_w: 0.5, channels };
                demand(format!("u{number}"), &source, Some(20.0), Kind::Offload(offload))
            }
        });
    }
    demands.extend((0..count).map(|index| metro.task(random, index, protection)));
    Ok(metro.into_scenario(demands))
}
