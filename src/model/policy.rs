//! Settings for the whole network, and their defaults.

use std::sync::Arc;

use super::{Cores, Delay, Gigabytes, Mbps, Name};

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub max_utilization: f64,
    pub splits: Vec<Split>,
    pub service_linear_ms: f64,
    pub service_quadratic_ms: f64,
    pub flavors: Vec<Arc<Flavor>>,
    pub vm_budget: Option<f64>,
    pub packet_bytes: f64,
    pub chain_delay_cost: f64,
    pub power_cost: f64,
    pub energy_cost: f64,
    pub preemption: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Split {
    pub name: Name,
    pub ru_cpu_per_mbps: f64,
    pub cu_cpu_per_mbps: f64,
    pub ru_memory: Gigabytes,
    pub cu_memory: Gigabytes,
    pub rate_factor: f64,
    pub fixed_rate: Mbps,
    pub max_delay: Delay,
    pub full_stack: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Flavor {
    pub name: Name,
    pub cpu: Cores,
    pub memory: Gigabytes,
    pub storage: Gigabytes,
    pub network: Mbps,
    pub cost: f64,
}

impl Policy {
    pub fn split(&self, name: &str) -> Option<&Split> {
        self.splits.iter().find(|split| &*split.name == name)
    }

    pub fn flavor(&self, name: &str) -> Option<&Arc<Flavor>> {
        self.flavors.iter().find(|flavor| &*flavor.name == name)
    }
}

impl Default for Policy {
    fn default() -> Self {
        let split = |name: &str, ru, cu, rate_factor, fixed_mbps, max_delay_ms| Split {
            name: name.into(),
            ru_cpu_per_mbps: ru,
            cu_cpu_per_mbps: cu,
            ru_memory: Gigabytes::ZERO,
            cu_memory: Gigabytes::ZERO,
            rate_factor,
            fixed_rate: Mbps::new(fixed_mbps),
            max_delay: Delay::new(max_delay_ms),
            full_stack: false,
        };
        let flavor = |name: &str, cpu: f64, memory_gb, network_mbps, cost| {
            Arc::new(Flavor {
                name: name.into(),
                cpu: Cores::new(cpu),
                memory: Gigabytes::new(memory_gb),
                storage: Gigabytes::new(10.0 * cpu),
                network: Mbps::new(network_mbps),
                cost,
            })
        };
        Self {
            max_utilization: 1.0,
            splits: vec![
                Split { full_stack: true, ..split("d-ran", 0.005, 0.0, 1.0, 0.0, 30.0) },
                split("pdcp-rlc", 0.004, 0.001, 1.0, 0.0, 30.0),
                split("mac-phy", 0.00325, 0.00175, 1.02, 1.5, 2.0),
                split("c-ran", 0.0, 0.005, 0.0, 2500.0, 0.25),
            ],
            service_linear_ms: 0.25,
            service_quadratic_ms: 0.25,
            flavors: vec![
                flavor("2xlarge", 8.0, 61.0, 5000.0, 0.532),
                flavor("4xlarge", 16.0, 122.0, 10000.0, 1.064),
                flavor("8xlarge", 32.0, 244.0, 10000.0, 2.128),
                flavor("16xlarge", 64.0, 488.0, 20000.0, 6.669),
                flavor("32xlarge", 128.0, 1952.0, 20000.0, 13.338),
            ],
            vm_budget: None,
            packet_bytes: 500.0,
            chain_delay_cost: 1.0,
            power_cost: 1.0,
            energy_cost: 1.0,
            preemption: false,
        }
    }
}
