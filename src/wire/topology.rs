//! Nodes, links and topology events.

use super::fields::{self, amount, list, optional, read_name, read_number};
use super::v1::{self, topology_event};
use crate::model::{
    Change, Compute, Element, Gigabytes, Link, LinkId, Marks, Mbps, Name, Node, NodeId, Position, Radio,
    Refusal, Topology, Within, limits,
};

pub fn read_topology(topology: &v1::Topology) -> Result<Topology, Refusal> {
    let (mut built, mut touched) = (Topology::default(), Vec::new());
    for change in read_topology_changes(topology)? {
        match change {
            Change::PutNode(node, marks) => drop(built.put_node(node, marks, &mut touched)?),
            Change::PutLink(link, marks) => drop(built.put_link(link, marks, &mut touched)?),
            other => built = built.apply(&[other])?.0,
        }
        touched.clear();
    }
    Ok(built)
}

/// The changes that build a whole topology from nothing.
pub fn read_topology_changes(topology: &v1::Topology) -> Result<Vec<Change>, Refusal> {
    let mut changes = list("nodes", &topology.nodes, limits::NODES, read_node)?;
    fields::distinct("nodes", "id", topology.nodes.iter().map(|node| &node.id))?;
    let nodes: rustc_hash::FxHashSet<&str> = topology.nodes.iter().map(|node| &*node.id).collect();
    changes.extend(list("links", &topology.links, limits::LINKS, |link| {
        let change = read_link(link)?;
        match [("a", &link.a), ("b", &link.b)].into_iter().find(|(_, end)| !nodes.contains(end.as_str())) {
            Some((field, end)) => Err(Refusal::unknown(field, "node", end)),
            None => Ok(change),
        }
    })?);
    fields::distinct("links", "id", topology.links.iter().map(|link| &link.id))?;
    changes.extend(list("down_risk_groups", &topology.down_risk_groups, limits::GROUPS, |name| {
        Ok(Change::SetGroupDown(read_name("", name)?, true))
    })?);
    Ok(changes)
}

pub fn read_events(events: &[v1::TopologyEvent]) -> Result<Vec<Change>, Refusal> {
    use topology_event::Change::*;
    list("events", events, limits::NODES + limits::LINKS, |event| match &event.change {
        Some(PutNode(node)) => read_node(node).within("put_node"),
        Some(PutLink(link)) => read_link(link).within("put_link"),
        Some(RemoveNode(name)) => read_name("remove_node", name).map(Change::RemoveNode),
        Some(RemoveLink(name)) => read_name("remove_link", name).map(Change::RemoveLink),
        Some(DrainNode(name)) => read_name("drain_node", name).map(|name| Change::SetNodeDrained(name, true)),
        Some(DrainLink(name)) => read_name("drain_link", name).map(|name| Change::SetLinkDrained(name, true)),
        Some(UndrainNode(name)) => {
            read_name("undrain_node", name).map(|name| Change::SetNodeDrained(name, false))
        }
        Some(UndrainLink(name)) => {
            read_name("undrain_link", name).map(|name| Change::SetLinkDrained(name, false))
        }
        None => Err(Refusal::invalid("", "it is empty; set one change, such as put_node or remove_link")),
    })
}

fn read_node(node: &v1::Node) -> Result<Change, Refusal> {
    let read = Node {
        name: read_name("id", &node.id)?,
        stub: node.stub,
        compute: node.compute.as_ref().map(read_compute).transpose().within("compute")?,
        radio: node.radio.as_ref().map(read_radio).transpose().within("radio")?,
        position: node.position.as_ref().map(read_position).transpose().within("position")?,
        risk_groups: read_groups(&node.risk_groups)?,
        labels: fields::labels(&node.labels)?,
    };
    Ok(Change::PutNode(read, Marks { down: node.down, drained: node.drained }))
}

fn read_compute(compute: &v1::Compute) -> Result<Compute, Refusal> {
    Ok(Compute {
        cpu: fields::cores("cpu", compute.cpu)?,
        memory: optional(fields::gigabytes, "memory_gb", compute.memory_gb)?,
        storage: optional(fields::gigabytes, "storage_gb", compute.storage_gb)?,
        network: optional(fields::mbps, "network_mbps", compute.network_mbps)?,
        core_ghz: optional(|field, ghz| read_number(field, ghz, 1e-3..=1e3), "core_ghz", compute.core_ghz)?,
        activation_cost: amount("activation_cost", compute.activation_cost)?,
        instance_cost: amount("instance_cost", compute.instance_cost)?,
        cpu_cost: amount("cpu_cost", compute.cpu_cost)?,
        energy_coefficient: amount("energy_coefficient", compute.energy_coefficient)?,
    })
}

fn read_radio(radio: &v1::Radio) -> Result<Radio, Refusal> {
    Ok(Radio {
        bandwidth_mhz: read_number("bandwidth_mhz", radio.bandwidth_mhz, 1e-3..=1e6)?,
        noise_dbm_per_hz: read_number("noise_dbm_per_hz", radio.noise_dbm_per_hz, -300.0..=100.0)?,
    })
}

fn read_position(position: &v1::Position) -> Result<Position, Refusal> {
    Ok(Position {
        latitude: read_number("latitude", position.latitude, -90.0..=90.0)?,
        longitude: read_number("longitude", position.longitude, -180.0..=180.0)?,
    })
}

fn read_link(link: &v1::Link) -> Result<Change, Refusal> {
    let read = Link {
        name: read_name("id", &link.id)?,
        a: read_name("a", &link.a)?,
        b: read_name("b", &link.b)?,
        capacity: optional(fields::mbps, "capacity_mbps", link.capacity_mbps)?,
        delay: fields::delay("delay_ms", link.delay_ms)?,
        cost_per_mbps: amount("cost_per_mbps", link.cost_per_mbps)?,
        risk_groups: read_groups(&link.risk_groups)?,
        a_port: fields::text("a_port", &link.a_port)?.into(),
        b_port: fields::text("b_port", &link.b_port)?.into(),
        labels: fields::labels(&link.labels)?,
    };
    if read.a == read.b {
        return Err(Refusal::invalid("b", format!("both ends are {:?}; a link joins two nodes", read.a)));
    }
    Ok(Change::PutLink(read, Marks { down: link.down, drained: link.drained }))
}

fn read_groups(names: &[String]) -> Result<Vec<Name>, Refusal> {
    let groups = list("risk_groups", names, limits::GROUPS_PER_ELEMENT, |name| read_name("", name))?;
    fields::distinct("risk_groups", "", names.iter()).map(|()| groups)
}

pub fn write_topology(topology: &Topology) -> v1::Topology {
    let failed = topology.groups().map(Element::Group).filter(|&group| !topology.is_up(group));
    v1::Topology {
        nodes: topology.nodes().map(|id| write_node(topology, id)).collect(),
        links: topology.links().map(|id| write_link(topology, id)).collect(),
        down_risk_groups: failed.map(|group| topology.name(group).to_string()).collect(),
    }
}

/// The event that `read_events` reads as this change. A risk group's has none.
pub fn write_change(change: &Change) -> Option<v1::TopologyEvent> {
    use topology_event::Change::*;
    let change = match change {
        Change::PutNode(node, marks) => PutNode(describe_node(node, *marks)),
        Change::PutLink(link, marks) => PutLink(describe_link(link, *marks)),
        Change::RemoveNode(name) => RemoveNode(name.to_string()),
        Change::RemoveLink(name) => RemoveLink(name.to_string()),
        Change::SetNodeDrained(name, true) => DrainNode(name.to_string()),
        Change::SetLinkDrained(name, true) => DrainLink(name.to_string()),
        Change::SetNodeDrained(name, false) => UndrainNode(name.to_string()),
        Change::SetLinkDrained(name, false) => UndrainLink(name.to_string()),
        Change::SetGroupDown(..) => return None,
    };
    Some(v1::TopologyEvent { change: Some(change) })
}

/// The event that brings a copy of a node or link to its present state, whatever state the copy is in.
pub fn write_event(topology: &Topology, element: Element) -> Option<v1::TopologyEvent> {
    use topology_event::Change::*;
    let Marks { down, drained } = topology.marks(element);
    let change = match (element, topology.exists(element)) {
        (Element::Node(id), true) => PutNode(v1::Node { down, drained, ..write_node(topology, id) }),
        (Element::Link(id), true) => PutLink(v1::Link { down, drained, ..write_link(topology, id) }),
        (Element::Node(_), false) => RemoveNode(topology.name(element).to_string()),
        (Element::Link(_), false) => RemoveLink(topology.name(element).to_string()),
        (Element::Group(_), _) => return None,
    };
    Some(v1::TopologyEvent { change: Some(change) })
}

/// `down` and `drained` are written only where they are set.
pub fn write_node(topology: &Topology, id: NodeId) -> v1::Node {
    describe_node(topology.node(id), where_set(topology.marks(Element::Node(id))))
}

fn where_set(Marks { down, drained }: Marks) -> Marks {
    Marks { down: down.filter(|&down| down), drained: drained.filter(|&drained| drained) }
}

fn describe_node(node: &Node, marks: Marks) -> v1::Node {
    v1::Node {
        id: node.name.to_string(),
        down: marks.down,
        drained: marks.drained,
        stub: node.stub,
        compute: node.compute.as_ref().map(|compute| v1::Compute {
            cpu: compute.cpu.get(),
            memory_gb: compute.memory.map(Gigabytes::get),
            storage_gb: compute.storage.map(Gigabytes::get),
            network_mbps: compute.network.map(Mbps::get),
            core_ghz: compute.core_ghz,
            activation_cost: compute.activation_cost,
            instance_cost: compute.instance_cost,
            cpu_cost: compute.cpu_cost,
            energy_coefficient: compute.energy_coefficient,
        }),
        radio: node
            .radio
            .map(|Radio { bandwidth_mhz, noise_dbm_per_hz }| v1::Radio { bandwidth_mhz, noise_dbm_per_hz }),
        position: node.position.map(|Position { latitude, longitude }| v1::Position { latitude, longitude }),
        risk_groups: node.risk_groups.iter().map(|name| name.to_string()).collect(),
        labels: node.labels.clone(),
    }
}

/// `down` and `drained` are written only where they are set.
pub fn write_link(topology: &Topology, id: LinkId) -> v1::Link {
    describe_link(topology.link(id), where_set(topology.marks(Element::Link(id))))
}

fn describe_link(link: &Link, marks: Marks) -> v1::Link {
    v1::Link {
        id: link.name.to_string(),
        a: link.a.to_string(),
        b: link.b.to_string(),
        capacity_mbps: link.capacity.map(Mbps::get),
        delay_ms: link.delay.get(),
        cost_per_mbps: link.cost_per_mbps,
        down: marks.down,
        drained: marks.drained,
        risk_groups: link.risk_groups.iter().map(|name| name.to_string()).collect(),
        a_port: link.a_port.clone(),
        b_port: link.b_port.clone(),
        labels: link.labels.clone(),
    }
}
