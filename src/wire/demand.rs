//! Demands.

use std::sync::Arc;

use super::fields::{self, amount, cores, gigabytes, list, mbps, optional, read_name, read_number};
use super::v1::{self, demand::Kind as WireKind};
use crate::model::{
    BaseStation, Chain, Channel, Delay, Demand, EdgeService, Function, NodeId, Offload, Protection, Refusal,
    Spec, Topology, Within, Workload, limits,
};

/// Reads the `demands` field of a request or scenario. Every node that they name must be in `topology`.
pub fn read_demands(demands: &[v1::Demand], topology: &Topology) -> Result<Vec<Arc<Demand>>, Refusal> {
    let read = list("demands", demands, limits::DEMANDS, |demand| {
        let demand = read_demand(demand, &mut |name| topology.find_node(name))?;
        check_source(&demand, topology).map(|()| Arc::new(demand))
    })?;
    fields::distinct("demands", "id", demands.iter().map(|demand| &demand.id)).map(|()| read)
}

/// Reads one demand, with `find_node` giving the id of each node that it names.
pub fn read_demand(
    demand: &v1::Demand,
    find_node: &mut dyn FnMut(&str) -> Option<NodeId>,
) -> Result<Demand, Refusal> {
    let mut node = |field: &str, name: &str| match find_node(name) {
        Some(id) => Ok(id),
        None if name.is_empty() => Err(Refusal::invalid(field, "it is empty; give the id of a node")),
        None => Err(Refusal::unknown(field, "node", name)),
    };
    let id = read_name("id", &demand.id)?;
    let source = node("source", &demand.source)?;
    let mut allowed_hosts =
        list("allowed_hosts", &demand.allowed_hosts, limits::ALLOWED_HOSTS, |name| node("", name))?;
    fields::distinct("allowed_hosts", "", demand.allowed_hosts.iter())?;
    allowed_hosts.sort_unstable();
    let spec = match &demand.kind {
        Some(WireKind::Task(t)) => {
            Spec::Task(read_workload(t.cpu, t.memory_gb, t.rate_mbps, t.work_core_ms).within("task")?)
        }
        Some(WireKind::Cell(c)) => {
            Spec::Cell(read_workload(c.cpu, c.memory_gb, c.rate_mbps, 0.0).within("cell")?)
        }
        Some(WireKind::BaseStation(station)) => {
            Spec::BaseStation(read_station(station).within("base_station")?)
        }
        Some(WireKind::Chain(chain)) => Spec::Chain(read_chain(chain).within("chain")?),
        Some(WireKind::Offload(offload)) => {
            Spec::Offload(read_offload(offload, source, &mut node).within("offload")?)
        }
        None => {
            return Err(Refusal::invalid(
                "kind",
                "it has none; set task, cell, base_station, chain or offload",
            ));
        }
    };
    let read = Demand {
        id,
        source,
        priority: demand.priority,
        max_delay: optional(fields::delay, "max_delay_ms", demand.max_delay_ms)?,
        protection: read_protection(demand.protection)?,
        node_disjoint: demand.node_disjoint,
        allowed_hosts,
        labels: fields::labels(&demand.labels)?,
        spec,
    };
    check_options(&read).map(|()| read)
}

fn read_protection(number: i32) -> Result<Protection, Refusal> {
    match v1::Protection::try_from(number) {
        Ok(v1::Protection::Unspecified) => Ok(Protection::None),
        Ok(v1::Protection::Dedicated) => Ok(Protection::Dedicated),
        Ok(v1::Protection::Shared) => Ok(Protection::Shared),
        Err(_) => {
            Err(Refusal::invalid("protection", format!("{number} is unknown; use dedicated, shared or none")))
        }
    }
}

/// An option that the kind does not support is refused, never ignored.
fn check_options(demand: &Demand) -> Result<(), Refusal> {
    if demand.is_protected() && !matches!(demand.spec, Spec::Task(_) | Spec::Cell(_)) {
        let message =
            format!("only tasks and cells can be protected; leave it out for kind {}", demand.kind());
        Err(Refusal::invalid("protection", message))
    } else if demand.node_disjoint && !demand.is_protected() {
        Err(Refusal::invalid("node_disjoint", "it needs two routes; set protection too, or leave it out"))
    } else if matches!(demand.spec, Spec::Offload(_))
        && demand.max_delay.is_none_or(|delay| delay == Delay::ZERO)
    {
        Err(Refusal::invalid("max_delay_ms", "an offload needs a deadline above 0"))
    } else {
        Ok(())
    }
}

fn check_source(demand: &Demand, topology: &Topology) -> Result<(), Refusal> {
    let source = topology.node(demand.source);
    let lacking = match demand.spec {
        Spec::BaseStation(_) if source.compute.is_none() => "compute, which a base station needs for its RU",
        Spec::Offload(_) if source.radio.is_none() => "radio, which an offload needs",
        _ => return Ok(()),
    };
    Err(Refusal::invalid("source", format!("node {:?} has no {lacking}", source.name)))
}

fn read_workload(cpu: f64, memory_gb: f64, rate_mbps: f64, work_core_ms: f64) -> Result<Workload, Refusal> {
    Ok(Workload {
        cpu: cores("cpu", cpu)?,
        memory: gigabytes("memory_gb", memory_gb)?,
        rate: mbps("rate_mbps", rate_mbps)?,
        work_core_ms: amount("work_core_ms", work_core_ms)?,
    })
}

fn read_station(station: &v1::BaseStation) -> Result<BaseStation, Refusal> {
    if station.services.len() > limits::SERVICES {
        let message = format!(
            "{} services are too many; a station has at most {}",
            station.services.len(),
            limits::SERVICES
        );
        return Err(Refusal::invalid("services", message));
    }
    let services = list("services", &station.services, limits::SERVICES, |service| {
        if matches!(&*service.name, "ru" | "cu") {
            return Err(Refusal::invalid(
                "name",
                format!("{:?} names a radio function; choose another", service.name),
            ));
        }
        Ok(EdgeService {
            name: read_name("name", &service.name)?,
            rate: mbps("rate_mbps", service.rate_mbps)?,
            cpu_per_mbps: amount("cpu_per_mbps", service.cpu_per_mbps)?,
            memory: gigabytes("memory_gb", service.memory_gb)?,
            max_delay: optional(fields::delay, "max_delay_ms", service.max_delay_ms)?,
            delay_cost: amount("delay_cost", service.delay_cost)?,
        })
    })?;
    fields::distinct("services", "name", station.services.iter().map(|service| &service.name))?;
    Ok(BaseStation { rate: mbps("rate_mbps", station.rate_mbps)?, services })
}

fn read_chain(chain: &v1::Chain) -> Result<Chain, Refusal> {
    if chain.functions.is_empty() {
        return Err(Refusal::invalid("functions", "it is empty; a chain needs at least one function"));
    }
    let functions = list("functions", &chain.functions, limits::FUNCTIONS, |function| {
        Ok(Function {
            name: fields::text("name", &function.name)?.into(),
            cpu: cores("cpu", function.cpu)?,
            memory: gigabytes("memory_gb", function.memory_gb)?,
            storage: gigabytes("storage_gb", function.storage_gb)?,
            rate: mbps("rate_mbps", function.rate_mbps)?,
        })
    })?;
    Ok(Chain {
        functions,
        max_degradation: read_number("max_degradation", chain.max_degradation, 0.0..=1.0)?,
    })
}

fn read_offload(
    offload: &v1::Offload,
    source: NodeId,
    node: &mut impl FnMut(&str, &str) -> Result<NodeId, Refusal>,
) -> Result<Offload, Refusal> {
    let amplitudes =
        |field, values| list(field, values, limits::ANTENNAS, |&value| read_number("", value, -1e6..=1e6));
    let channels = list("channels", &offload.channels, limits::CHANNELS, |channel| {
        let (re, mut im) = (amplitudes("re", &channel.re)?, amplitudes("im", &channel.im)?);
        if re.is_empty() {
            return Err(Refusal::invalid("re", "it is empty; give one amplitude for each antenna"));
        } else if !im.is_empty() && im.len() != re.len() {
            let message =
                format!("it has {} entries and re has {}; give as many, or none", im.len(), re.len());
            return Err(Refusal::invalid("im", message));
        }
        im.resize(re.len(), 0.0);
        Ok(Channel { node: node("node", &channel.node)?, re, im })
    })?;
    fields::distinct("channels", "node", offload.channels.iter().map(|channel| &channel.node))?;
    let read = Offload {
        cycles: read_number("cycles", offload.cycles, 1.0..=1e18)?,
        bits: read_number("bits", offload.bits, 1.0..=1e15)?,
        max_power_w: read_number("max_power_w", offload.max_power_w, 1e-12..=1e6)?,
        channels,
    };
    let gain = |channel: &Channel| channel.re.iter().chain(&channel.im).map(|x| x * x).sum::<f64>();
    if read.channel_to(source).is_none_or(|channel| gain(channel) < 1e-60) {
        return Err(Refusal::invalid(
            "channels",
            "none reaches the source; give a channel to it that is not all zero",
        ));
    }
    Ok(read)
}

pub fn write_demand(topology: &Topology, demand: &Demand) -> v1::Demand {
    let name = |id: NodeId| topology.node(id).name.to_string();
    let protection = match demand.protection {
        Protection::None => v1::Protection::Unspecified,
        Protection::Dedicated => v1::Protection::Dedicated,
        Protection::Shared => v1::Protection::Shared,
    };
    let kind = match &demand.spec {
        Spec::Task(task) => WireKind::Task(v1::Task {
            cpu: task.cpu.get(),
            memory_gb: task.memory.get(),
            rate_mbps: task.rate.get(),
            work_core_ms: task.work_core_ms,
        }),
        Spec::Cell(cell) => WireKind::Cell(v1::Cell {
            cpu: cell.cpu.get(),
            memory_gb: cell.memory.get(),
            rate_mbps: cell.rate.get(),
        }),
        Spec::BaseStation(station) => WireKind::BaseStation(v1::BaseStation {
            rate_mbps: station.rate.get(),
            services: station.services.iter().map(write_service).collect(),
        }),
        Spec::Chain(chain) => WireKind::Chain(v1::Chain {
            functions: chain.functions.iter().map(write_function).collect(),
            max_degradation: chain.max_degradation,
        }),
        Spec::Offload(offload) => WireKind::Offload(v1::Offload {
            cycles: offload.cycles,
            bits: offload.bits,
            max_power_w: offload.max_power_w,
            channels: (offload.channels.iter())
                .map(|channel| v1::Channel {
                    node: name(channel.node),
                    re: channel.re.clone(),
                    im: if channel.im.iter().all(|&x| x == 0.0) { Vec::new() } else { channel.im.clone() },
                })
                .collect(),
        }),
    };
    v1::Demand {
        id: demand.id.to_string(),
        source: name(demand.source),
        priority: demand.priority,
        max_delay_ms: demand.max_delay.map(Delay::get),
        protection: protection.into(),
        node_disjoint: demand.node_disjoint,
        allowed_hosts: demand.allowed_hosts.iter().map(|&host| name(host)).collect(),
        labels: demand.labels.clone(),
        kind: Some(kind),
    }
}

fn write_service(service: &EdgeService) -> v1::EdgeService {
    v1::EdgeService {
        name: service.name.to_string(),
        rate_mbps: service.rate.get(),
        cpu_per_mbps: service.cpu_per_mbps,
        memory_gb: service.memory.get(),
        max_delay_ms: service.max_delay.map(Delay::get),
        delay_cost: service.delay_cost,
    }
}

fn write_function(function: &Function) -> v1::Function {
    v1::Function {
        name: function.name.to_string(),
        cpu: function.cpu.get(),
        memory_gb: function.memory.get(),
        storage_gb: function.storage.get(),
        rate_mbps: function.rate.get(),
    }
}
