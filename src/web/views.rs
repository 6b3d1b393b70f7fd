//! What the page is told. Nodes and links come as columns, in one order in every view, to keep a large network small.

use std::cmp::Reverse;
use std::hash::{DefaultHasher, Hash, Hasher};

use serde_json::{Value, json};

use super::{Controls, layout};
use crate::engine::Snapshot;
use crate::engine::questions::{Explanation, WhatIf};
use crate::ledger::{Resource, UNLIMITED};
use crate::model::{Cause, Element, Kind, Migration, Placement, Route, SCALE, Status, Topology, figure};

/// The most rows in any list.
const ROWS: usize = 100;
const MIGRATIONS: usize = 5;

/// Changes whenever the picture of the network must be fetched again.
pub(super) fn shape(topology: &Topology) -> String {
    let mut hasher = DefaultHasher::new();
    for node in topology.nodes().map(|id| topology.node(id)) {
        let position = node.position.map(|at| [at.latitude, at.longitude].map(f64::to_bits));
        (&node.name, position, node.compute.as_ref().map(|compute| compute.cpu)).hash(&mut hasher);
    }
    topology.links().for_each(|id| (&topology.link(id).name, topology.ends(id)).hash(&mut hasher));
    hasher.finish().to_string()
}

pub(super) fn network(topology: &Topology, controls: Controls) -> Value {
    let nodes: Vec<_> = topology.nodes().collect();
    let index = |id| nodes.binary_search(&id).unwrap_or(0);
    let ends: Vec<[usize; 2]> =
        topology.links().map(|link| topology.ends(link)).map(|(a, b)| [index(a), index(b)]).collect();
    let points =
        layout::points(&nodes.iter().map(|&id| topology.node(id).position).collect::<Vec<_>>(), &ends);
    json!({
        "shape": shape(topology),
        "controls": controls == Controls::On,
        "nodes": nodes.iter().map(|&id| &*topology.node(id).name).collect::<Vec<_>>(),
        "cores": nodes.iter().map(|&id| topology.compute(id).map_or(0.0, |compute| compute.cpu.get())).collect::<Vec<_>>(),
        "points": points.iter().map(|point| point.map(|at| (at * 1e5).round() / 1e5)).collect::<Vec<_>>(),
        "links": topology.links().map(|id| &*topology.link(id).name).collect::<Vec<_>>(),
        "ends": ends,
    })
}

pub(super) fn state(snapshot: &Snapshot) -> Value {
    let topology = &*snapshot.topology;
    let columns = |elements: Vec<Element>| {
        let letter = |&element: &Element| {
            if !topology.is_up(element) {
                'x'
            } else if topology.is_drained(element) {
                'd'
            } else {
                '.'
            }
        };
        let loads: Vec<_> = elements.iter().map(|&element| percent_full(snapshot, element)).collect();
        json!({"state": elements.iter().map(letter).collect::<String>(), "load": loads})
    };
    let total =
        |status| Kind::ALL.iter().filter_map(|&kind| snapshot.census.get(&(kind, status))).sum::<usize>();
    let lacking = total(Status::Degraded) + total(Status::Unplaced);
    let mut problems: Vec<_> =
        snapshot.placements.values().filter(|placement| placement.reason.is_some()).take(lacking).collect();
    problems.sort_by_key(|placement| Reverse((placement.status(), placement.demand.priority)));
    json!({
        "revision": snapshot.revision.to_string(),
        "shape": shape(topology),
        "nodes": columns(topology.nodes().map(Element::Node).collect()),
        "links": columns(topology.links().map(Element::Link).collect()),
        "census": {"placed": total(Status::Placed), "degraded": total(Status::Degraded), "unplaced": total(Status::Unplaced)},
        "problems": problems.iter().take(ROWS).map(|placement| row(placement)).collect::<Vec<_>>(),
        "migrations": snapshot.migrations.values().rev().take(MIGRATIONS).map(|kept| migration(kept)).collect::<Vec<_>>(),
    })
}

pub(super) fn demand(snapshot: &Snapshot, explanation: &Explanation) -> Value {
    let (topology, placement) = (&*snapshot.topology, &explanation.placement);
    let drawn = |route: &Route| {
        let links: Vec<_> = route.links().map(|link| &*topology.link(link).name).collect();
        json!({"links": links, "hosts": route.hosts().map(|host| &*topology.node(host).name).collect::<Vec<_>>()})
    };
    let mut routes = placement.running().map(|route| drawn(route));
    json!({
        "row": row(placement),
        "source": &*topology.node(placement.demand.source).name,
        "primary": routes.next(),
        "backup": routes.next(),
        "next": placement.moving_to.as_ref().map(|next| drawn(&next.primary)),
        "findings": explanation.findings,
        "remedies": explanation.remedies,
    })
}

pub(super) fn what_if(snapshot: &Snapshot, element: Element, outcome: &WhatIf) -> Value {
    let (topology, impact) = (&*snapshot.topology, &outcome.impact);
    let units = if matches!(element, Element::Link(_)) {
        &["Mb/s"][..]
    } else {
        &["cores", "GB of memory", "GB of storage", "Mb/s of VM traffic"]
    };
    let amount = |raw: i64| figure(raw as f64 / SCALE);
    let accounts = Resource::of(element).map(|resource| snapshot.ledger.account(resource)).zip(units);
    let mut facts: Vec<String> = accounts
        .filter_map(|(account, unit)| match (account.used + account.spare, account.limit) {
            (0, 0 | UNLIMITED) => None,
            (held, UNLIMITED) => Some(format!("{} {unit} reserved", amount(held))),
            (held, limit) => Some(format!("{} of {} {unit} reserved", amount(held), amount(limit))),
        })
        .collect();
    if let Element::Link(link) = element {
        facts.push(format!("{} one way", topology.link(link).delay));
    }
    facts.extend(
        topology
            .groups_of(element)
            .iter()
            .map(|&group| format!("in risk group {}", topology.name(Element::Group(group)))),
    );
    json!({
        "facts": facts,
        "hit": impact.hit, "interrupted": impact.interrupted, "degraded": impact.degraded, "lost": impact.lost + impact.lost_with_source,
        "changed": outcome.changed.iter().take(ROWS).map(|placement| row(placement)).collect::<Vec<_>>(),
    })
}

fn migration(migration: &Migration) -> Value {
    let Migration { id, plan, progress } = migration;
    let title = match plan.cause {
        Cause::Drain => "Drain",
        Cause::Room => "Room for waiting demands",
        Cause::Consolidation => "Consolidation",
        Cause::LowerDelay => "Lower delay",
    };
    let done = progress.started - progress.running.len() - progress.undone.len();
    let mut detail =
        format!("Plan {id}: {} moves, {done} of {} steps done.", plan.move_count, plan.steps.len());
    if !progress.note.is_empty() {
        detail += &format!(" Note: {}.", progress.note);
    }
    let step = plan.steps.get(progress.running.first().copied().unwrap_or(0));
    let demand = step.and_then(|step| step.moves.first()).map(|first| &*first.demand.id);
    json!({"title": title, "state": progress.phase.name(), "detail": detail, "demand": demand})
}

fn row(placement: &Placement) -> Value {
    let status = match placement.status() {
        Status::Placed => "placed",
        Status::Degraded => "degraded",
        Status::Unplaced => "unplaced",
    };
    let (demand, reason) = (&placement.demand, placement.reason.as_ref().map(|reason| &reason.message));
    json!({"id": &*demand.id, "kind": demand.kind().name().replace('_', " "), "status": status, "reason": reason})
}

/// Of the element's fullest resource.
fn percent_full(snapshot: &Snapshot, element: Element) -> u8 {
    let accounts = Resource::of(element)
        .map(|resource| snapshot.ledger.account(resource))
        .filter(|account| account.limit > 0);
    accounts
        .map(|account| (100.0 * (account.used + account.spare) as f64 / account.limit as f64).round() as u8)
        .max()
        .unwrap_or(0)
}
