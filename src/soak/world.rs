//! A small, crowded network, and random things that happen to it.

use std::sync::Arc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use crate::engine::{Event, Report};
use crate::model::{Demand, Kind, Refusal, Topology};
use crate::planner::search::Random;
use crate::wire::{self, v1};

const NODES: usize = 10;
const LINKS: usize = 22;
const GROUPS: usize = 3;
const DEMANDS: usize = 28;
/// The first few nodes have a radio and compute of their own, and so can be any kind's source.
const SITES: usize = 3;
/// Tasks come up three times as often as each other kind.
const KINDS: [Kind; 7] =
    [Kind::Task, Kind::Task, Kind::Task, Kind::Cell, Kind::Chain, Kind::BaseStation, Kind::Offload];

pub(super) struct World {
    pub random: Random,
}

fn read<T: serde::de::DeserializeOwned>(json: Value) -> T {
    serde_json::from_value(json).expect("the simulation writes well-formed messages")
}

impl World {
    pub fn chance(&mut self, share: f64) -> bool {
        self.random.random_bool(share)
    }

    pub fn below(&mut self, count: usize) -> usize {
        self.random.random_range(0..count)
    }

    fn name(&mut self, prefix: &str, count: usize) -> String {
        format!("{prefix}{}", self.below(count))
    }

    fn one_of<T: Copy>(&mut self, options: &[T]) -> T {
        *options.choose(&mut self.random).expect("there are options")
    }

    fn groups(&mut self) -> Vec<String> {
        self.chance(0.15).then(|| self.name("g", GROUPS)).into_iter().collect()
    }

    fn node(&mut self, index: usize) -> Value {
        let compute = (index < SITES || self.chance(0.7)).then(|| {
            json!({"cpu": if index < SITES { self.one_of(&[1, 2, 4]) } else { self.one_of(&[6, 12, 20, 40]) },
                   "memory_gb": self.one_of(&[None, Some(70), Some(200)]), "network_mbps": self.one_of(&[None, Some(300)]),
                   "activation_cost": self.below(3), "instance_cost": 1, "cpu_cost": 0.1, "energy_coefficient": 1e-28})
        });
        let radio = (index < SITES)
            .then(|| json!({"bandwidth_mhz": self.one_of(&[5, 20]), "noise_dbm_per_hz": -150}));
        json!({"id": format!("n{index}"), "compute": compute, "radio": radio, "stub": self.chance(0.08),
               "drained": self.chance(0.08), "risk_groups": self.groups()})
    }

    fn link(&mut self, index: usize) -> Value {
        let a = index % NODES;
        let b = (a + 1 + if self.chance(0.9) { 2 * (index / NODES) } else { self.below(NODES - 1) }) % NODES;
        json!({"id": format!("l{index}"), "a": format!("n{a}"), "b": format!("n{b}"), "cost_per_mbps": 0.001,
               "capacity_mbps": self.one_of(&[Some(0), Some(40), Some(100), Some(100), Some(300), Some(3000), None]),
               "delay_ms": self.one_of(&[0.0, 0.1, 0.3, 1.0, 3.0]), "drained": self.chance(0.05), "risk_groups": self.groups()})
    }

    pub fn whole_topology(&mut self) -> Result<Event, Refusal> {
        let mut events: Vec<_> = (0..NODES).map(|index| json!({"put_node": self.node(index)})).collect();
        events.extend((0..LINKS).map(|index| json!({"put_link": self.link(index)})));
        Ok(wire::read_events(&read::<Vec<_>>(json!(events)))?.into())
    }

    pub fn reshape(&mut self) -> Result<Event, Refusal> {
        let event = |_| match (self.below(30), self.below(NODES), self.below(LINKS)) {
            (0, node, _) => json!({"remove_node": format!("n{node}")}),
            (1, _, link) => json!({"remove_link": format!("l{link}")}),
            (2..12, node, _) => json!({"put_node": self.node(node)}),
            (.., link) => json!({"put_link": self.link(link)}),
        };
        let mut events: Vec<Value> = (0..3).map(event).collect();
        events.truncate(1 + self.below(3));
        Ok(wire::read_events(&read::<Vec<_>>(json!(events)))?.into())
    }

    pub fn report(&mut self) -> Report {
        let mut report = Report::default();
        for _ in 0..self.one_of(&[1, 1, 1, 2, 3]) {
            match self.below(8) {
                0 => report.risk_groups.push(self.name("g", GROUPS)),
                1 | 2 => report.nodes.push(self.name("n", NODES)),
                _ => report.links.push(self.name("l", LINKS)),
            }
        }
        report
    }

    pub fn policy(&mut self) -> Result<Event, Refusal> {
        let policy = json!({"max_utilization": self.one_of(&[1.0, 1.0, 0.8, 0.5]), "preemption": self.chance(0.5),
                            "vm_budget": self.one_of(&[None, None, Some(0.6), Some(2.2)]), "service_linear_ms": self.one_of(&[0.25, 2.0])});
        Ok(Event::Policy(wire::read_policy(&read(policy))?.into()))
    }

    pub fn ids(&mut self, most: usize) -> Vec<String> {
        let mut ids: Vec<_> = (0..=self.below(most)).map(|_| self.name("d", DEMANDS)).collect();
        ids.sort();
        ids.dedup();
        ids
    }

    /// New demands, or changes to known ones.
    pub fn demands(&mut self, ids: Vec<String>, topology: &Topology) -> Result<Vec<Arc<Demand>>, Refusal> {
        let demands: Vec<v1::Demand> = ids.into_iter().map(|id| read(self.demand(id))).collect();
        wire::read_demands(&demands, topology)
    }

    /// An id mostly keeps its kind, so that a change is usually one of size or deadline.
    fn demand(&mut self, id: String) -> Value {
        let number: usize = id[1..].parse().unwrap_or(0);
        let kind = KINDS[if self.chance(0.95) { number % KINDS.len() } else { self.below(KINDS.len()) }];
        let sources = if matches!(kind, Kind::BaseStation | Kind::Offload) { SITES } else { NODES };
        let source = format!("n{}", if self.chance(0.9) { number } else { self.below(NODES) } % sources);
        let (cpu, rate) = (self.one_of(&[0.5, 1.0, 2.0, 5.0]), self.one_of(&[0, 5, 20, 45]));
        let allowed: Vec<_> =
            (0..NODES).map(|node| format!("n{node}")).filter(|_| self.chance(0.4)).collect();
        let mut demand = json!({"id": id, "source": source, "priority": self.below(3), "max_delay_ms": self.one_of(&[None, Some(1.5), Some(6.0)]),
                                "allowed_hosts": if self.chance(0.25) { allowed } else { Vec::new() }});
        match kind {
            Kind::Task => {
                demand["task"] = json!({"cpu": cpu, "memory_gb": 4.0 * cpu, "rate_mbps": rate, "work_core_ms": self.below(5)})
            }
            Kind::Cell => demand["cell"] = json!({"cpu": cpu, "rate_mbps": rate}),
            Kind::Chain => {
                let function =
                    json!({"cpu": cpu, "memory_gb": 5.0 * cpu, "storage_gb": 3, "rate_mbps": rate});
                demand["chain"] = json!({"functions": vec![function; 1 + self.below(3)], "max_degradation": self.one_of(&[0.0, 0.3])});
            }
            Kind::BaseStation => {
                let service = json!({"name": "video", "rate_mbps": 2, "cpu_per_mbps": cpu / 10.0, "delay_cost": 1, "max_delay_ms": self.one_of(&[None, Some(0.4)])});
                demand["base_station"] =
                    json!({"rate_mbps": 20 + rate, "services": vec![service; self.below(2)]});
            }
            Kind::Offload => {
                let amplitude = |node: usize| json!({"node": format!("n{node}"), "re": [self.one_of(&[1e-5, 3e-5]), self.one_of(&[-2e-5, 1e-6])]});
                let channels: Vec<_> = (0..SITES).map(amplitude).collect();
                demand["offload"] = json!({"cycles": 2e6 * cpu, "bits": self.one_of(&[1e4, 1e5]), "max_power_w": 0.5, "channels": channels});
                demand["max_delay_ms"] = json!(self.one_of(&[10, 30]));
            }
        }
        if matches!(kind, Kind::Task | Kind::Cell) {
            let protection = self.below(3);
            demand["protection"] = json!(protection);
            demand["node_disjoint"] = json!(protection > 0 && self.chance(0.3));
        }
        demand
    }
}
