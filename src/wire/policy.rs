//! The policy.

use std::sync::Arc;

use super::fields::{self, amount, cores, gigabytes, list, mbps, optional, read_name, read_number};
use super::v1;
use crate::model::{Flavor, Policy, Refusal, Split, limits};

pub fn read_policy(policy: &v1::Policy) -> Result<Policy, Refusal> {
    let default = Policy::default();
    let weight = |field, value: Option<f64>, default| amount(field, value.unwrap_or(default));
    let splits = list("splits", &policy.splits, limits::SPLITS, read_split)?;
    fields::distinct("splits", "name", policy.splits.iter().map(|split| &split.name))?;
    let flavors = list("flavors", &policy.flavors, limits::FLAVORS, read_flavor)?;
    fields::distinct("flavors", "name", policy.flavors.iter().map(|flavor| &flavor.name))?;
    Ok(Policy {
        max_utilization: read_number(
            "max_utilization",
            policy.max_utilization.unwrap_or(default.max_utilization),
            1e-6..=1.0,
        )?,
        splits: if splits.is_empty() { default.splits } else { splits },
        service_linear_ms: weight("service_linear_ms", policy.service_linear_ms, default.service_linear_ms)?,
        service_quadratic_ms: weight(
            "service_quadratic_ms",
            policy.service_quadratic_ms,
            default.service_quadratic_ms,
        )?,
        flavors: if flavors.is_empty() { default.flavors } else { flavors },
        vm_budget: optional(amount, "vm_budget", policy.vm_budget)?,
        packet_bytes: weight("packet_bytes", policy.packet_bytes, default.packet_bytes)?,
        chain_delay_cost: weight("chain_delay_cost", policy.chain_delay_cost, default.chain_delay_cost)?,
        power_cost: weight("power_cost", policy.power_cost, default.power_cost)?,
        energy_cost: weight("energy_cost", policy.energy_cost, default.energy_cost)?,
        preemption: policy.preemption,
    })
}

fn read_split(split: &v1::Split) -> Result<Split, Refusal> {
    Ok(Split {
        name: read_name("name", &split.name)?,
        ru_cpu_per_mbps: amount("ru_cpu_per_mbps", split.ru_cpu_per_mbps)?,
        cu_cpu_per_mbps: amount("cu_cpu_per_mbps", split.cu_cpu_per_mbps)?,
        ru_memory: gigabytes("ru_memory_gb", split.ru_memory_gb)?,
        cu_memory: gigabytes("cu_memory_gb", split.cu_memory_gb)?,
        rate_factor: amount("rate_factor", split.rate_factor)?,
        fixed_rate: mbps("fixed_rate_mbps", split.fixed_rate_mbps)?,
        max_delay: fields::delay("max_delay_ms", split.max_delay_ms)?,
        full_stack: split.full_stack,
    })
}

pub(super) fn read_flavor(flavor: &v1::Flavor) -> Result<Arc<Flavor>, Refusal> {
    Ok(Arc::new(Flavor {
        name: read_name("name", &flavor.name)?,
        cpu: cores("cpu", flavor.cpu)?,
        memory: gigabytes("memory_gb", flavor.memory_gb)?,
        storage: gigabytes("storage_gb", flavor.storage_gb)?,
        network: mbps("network_mbps", flavor.network_mbps)?,
        cost: amount("cost", flavor.cost)?,
    }))
}

/// Every default is spelled out.
pub fn write_policy(policy: &Policy) -> v1::Policy {
    let split = |split: &Split| v1::Split {
        name: split.name.to_string(),
        ru_cpu_per_mbps: split.ru_cpu_per_mbps,
        cu_cpu_per_mbps: split.cu_cpu_per_mbps,
        ru_memory_gb: split.ru_memory.get(),
        cu_memory_gb: split.cu_memory.get(),
        rate_factor: split.rate_factor,
        fixed_rate_mbps: split.fixed_rate.get(),
        max_delay_ms: split.max_delay.get(),
        full_stack: split.full_stack,
    };
    v1::Policy {
        max_utilization: Some(policy.max_utilization),
        splits: policy.splits.iter().map(split).collect(),
        service_linear_ms: Some(policy.service_linear_ms),
        service_quadratic_ms: Some(policy.service_quadratic_ms),
        flavors: policy.flavors.iter().map(|flavor| write_flavor(flavor)).collect(),
        vm_budget: policy.vm_budget,
        packet_bytes: Some(policy.packet_bytes),
        chain_delay_cost: Some(policy.chain_delay_cost),
        power_cost: Some(policy.power_cost),
        energy_cost: Some(policy.energy_cost),
        preemption: policy.preemption,
    }
}

pub(super) fn write_flavor(flavor: &Flavor) -> v1::Flavor {
    v1::Flavor {
        name: flavor.name.to_string(),
        cpu: flavor.cpu.get(),
        memory_gb: flavor.memory.get(),
        storage_gb: flavor.storage.get(),
        network_mbps: flavor.network.get(),
        cost: flavor.cost,
    }
}
