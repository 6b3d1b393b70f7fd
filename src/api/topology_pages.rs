//! The topology and its loads, cut into messages.

use std::sync::Arc;

use super::STREAM_BYTES;
use super::paging::Room;
use super::watch::{Pages, Subject, pages};
use crate::engine::{Revision, Snapshot, Topic};
use crate::ledger::{Dimension, Ledger, Resource, UNLIMITED};
use crate::model::{Element, SCALE, Topology};
use crate::wire::{v1, write_event, write_link, write_node};

/// Nodes, then links, then the risk groups that are down.
fn contents(topology: &Topology) -> impl Iterator<Item = Element> + '_ {
    let failed = topology.groups().map(Element::Group).filter(|&group| !topology.is_up(group));
    topology.nodes().map(Element::Node).chain(topology.links().map(Element::Link)).chain(failed)
}

/// Shows each of `elements` from `offset` on to `add` while there is room. Returns the next offset, if any are left.
fn page(
    elements: impl Iterator<Item = Element>,
    offset: usize,
    mut add: impl FnMut(Element, &mut Room),
) -> Option<usize> {
    let mut room = Room::new(0);
    for (index, element) in elements.enumerate().skip(offset) {
        if !room.is_left() {
            return Some(index);
        }
        add(element, &mut room);
    }
    None
}

pub(super) fn topology_page(topology: &Topology, offset: usize) -> (v1::Topology, Option<usize>) {
    let mut written = v1::Topology::default();
    let next = page(contents(topology), offset, |element, room| match element {
        Element::Node(id) => written.nodes.push(room.holding(write_node(topology, id))),
        Element::Link(id) => written.links.push(room.holding(write_link(topology, id))),
        Element::Group(_) => written.down_risk_groups.push(room.holding(topology.name(element).to_string())),
    });
    (written, next)
}

pub(super) fn loads_page(
    topology: &Topology,
    ledger: &Ledger,
    offset: usize,
) -> (v1::ListLoadsResponse, Option<usize>) {
    let load = |resource| {
        let (account, units) = (ledger.account(resource), |raw: i64| raw as f64 / SCALE);
        let limit = (account.limit != UNLIMITED).then(|| units(account.limit));
        Some(v1::Load { used: units(account.used), spare: units(account.spare), limit })
    };
    let mut loads = v1::ListLoadsResponse::default();
    let elements = topology.links().map(Element::Link).chain(topology.hosts().map(Element::Node));
    let next = page(elements, offset, |element, room| {
        let name = topology.name(element).to_string();
        match element {
            Element::Link(id) => {
                loads.links.push(room.holding(v1::LinkLoad { link: name, mbps: load(Resource::Link(id)) }))
            }
            Element::Node(id) => {
                let [cpu, memory_gb, storage_gb, network_mbps] =
                    Dimension::ALL.map(|dimension| load(Resource::Host(id, dimension)));
                loads.hosts.push(room.holding(v1::HostLoad {
                    node: name,
                    cpu,
                    memory_gb,
                    storage_gb,
                    network_mbps,
                }));
            }
            Element::Group(_) => {}
        }
    });
    (loads, next)
}

pub(super) struct TopologyWatch;

impl Subject for TopologyWatch {
    type Message = v1::WatchTopologyResponse;
    const TOPIC: Topic = Topic::Topology;

    fn reset(&self, snapshot: Snapshot) -> Pages<Self::Message> {
        messages(snapshot.revision, true, contents(&snapshot.topology).collect(), snapshot.topology)
    }

    fn changes(&self, revision: Arc<Revision>) -> Pages<Self::Message> {
        // An order in which another topology could take the events: a link comes after its ends, and goes before them.
        let mut elements = revision.elements.clone();
        elements.sort_by_key(|&element| match (element, revision.topology.exists(element)) {
            (Element::Node(_), true) => 0,
            (Element::Node(_), false) => 2,
            _ => 1,
        });
        messages(revision.number, false, elements, revision.topology.clone())
    }
}

fn messages(
    revision: u64,
    reset: bool,
    elements: Vec<Element>,
    topology: Arc<Topology>,
) -> Pages<v1::WatchTopologyResponse> {
    let mut elements = elements.into_iter();
    pages(move |is_first| {
        let mut message =
            v1::WatchTopologyResponse { revision, reset: reset && is_first, ..Default::default() };
        let mut room = Room::of_bytes(STREAM_BYTES);
        while let Some(element) = room.is_left().then(|| elements.next()).flatten() {
            match write_event(&topology, element) {
                Some(event) => message.events.push(room.holding(event)),
                None if topology.is_up(element) => {
                    message.recovered_risk_groups.push(room.holding(topology.name(element).to_string()))
                }
                None => message.failed_risk_groups.push(room.holding(topology.name(element).to_string())),
            }
        }
        message.partial = elements.len() > 0;
        let more = message.partial;
        (message, more)
    })
}
