//! The engine's metrics.

use super::{Applied, Event, Snapshot};
use crate::model::{Element, Kind, Status};

pub(super) fn record(event: &Event, applied: &Applied) {
    let event = match event {
        Event::Topology(_) => "topology",
        Event::Failure(_) => "failure",
        Event::Recovery(_) => "recovery",
        Event::Policy(_) => "policy",
        Event::Put(_) | Event::Commit { .. } => "put",
        Event::Remove(_) => "remove",
        Event::Repair { .. } => "repair",
        Event::Migration(_) => "migration",
        Event::Tick(_) => return,
    };
    metrics::histogram!("xhaul_event_seconds", "event" => event).record(applied.took);
    if let Some(revision) = applied.revision.as_ref().filter(|revision| !revision.placements.is_empty()) {
        metrics::counter!("xhaul_placement_changes_total", "event" => event)
            .increment(revision.placements.len() as u64);
    }
}

/// Sets the gauges that describe the state. Call it before each scrape.
pub fn gauge(snapshot: &Snapshot) {
    for kind in Kind::ALL {
        for (status, name) in
            [(Status::Placed, "placed"), (Status::Degraded, "degraded"), (Status::Unplaced, "unplaced")]
        {
            let count = snapshot.census.get(&(kind, status)).copied().unwrap_or(0);
            metrics::gauge!("xhaul_demands", "kind" => kind.name(), "status" => name).set(count as f64);
        }
    }
    let topology = &snapshot.topology;
    let nodes: Vec<bool> = topology.nodes().map(|id| topology.is_up(Element::Node(id))).collect();
    let links: Vec<bool> = topology.links().map(|id| topology.is_up(Element::Link(id))).collect();
    for (name, are_up) in [("xhaul_nodes", nodes), ("xhaul_links", links)] {
        let up = are_up.iter().filter(|&&is_up| is_up).count();
        metrics::gauge!(name, "state" => "up").set(up as f64);
        metrics::gauge!(name, "state" => "down").set((are_up.len() - up) as f64);
    }
    metrics::gauge!("xhaul_vms").set(snapshot.ledger.vms().count() as f64);
    metrics::gauge!("xhaul_revision").set(snapshot.revision as f64);
}
