//! Everything that can happen to the live state. The same events, in the same order, give the same state.

use std::sync::Arc;
use std::time::Duration;

use crate::model::{Change, Demand, Element, MigrationPlan, Pace, Placement, Policy, Refusal, Topology};
use crate::planner::Served;
use crate::wire::v1;

#[derive(Clone, Debug)]
pub enum Event {
    Topology(Reshape),
    Failure(Report),
    Recovery(Report),
    Policy(Arc<Policy>),
    /// Creates or replaces demands, searching for each one's routes. It is refused whole if a change
    /// to a running demand does not fit.
    Put(Vec<Arc<Demand>>),
    /// Adds new demands that were planned on a snapshot. Routes that no longer hold are left to repair,
    /// and a demand that has been put meanwhile is passed over.
    Commit {
        placements: Vec<Placement>,
        retuned: Vec<Retune>,
    },
    /// Unknown ids are passed over.
    Remove(Vec<String>),
    /// Tries this many of the demands that are due, in order.
    Repair {
        attempts: usize,
    },
    Migration(Migrate),
    /// The time since the engine started.
    Tick(Duration),
}

/// What is done to a migration. Steps are indexed from 0.
#[derive(Clone, Debug)]
pub enum Migrate {
    /// Keeps a plan, under the number of the revision that this makes.
    Propose(Arc<MigrationPlan>),
    Apply {
        id: u64,
        pace: Pace,
    },
    Confirm {
        id: u64,
        steps: Vec<usize>,
    },
    Fail {
        id: u64,
        step: usize,
        reason: String,
    },
    Cancel {
        id: u64,
    },
    /// Withdraws a plan that is no longer safe, unless it has been applied meanwhile.
    Supersede {
        id: u64,
        note: String,
    },
}

/// A batch of topology changes.
#[derive(Clone, Debug)]
pub struct Reshape {
    pub changes: Vec<Change>,
    /// Their result, worked out off the writer. It is used only if its base is still current.
    pub(super) prepared: Option<Prepared>,
}

impl Reshape {
    /// What the changes make of `base`.
    pub(super) fn on(&self, base: &Arc<Topology>) -> Result<Prepared, Refusal> {
        if let Some(prepared) = self.prepared.as_ref().filter(|prepared| Arc::ptr_eq(&prepared.base, base)) {
            return Ok(prepared.clone());
        }
        let (next, touched) = base.apply(&self.changes)?;
        Ok(Prepared { base: base.clone(), next: Arc::new(next), touched })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Prepared {
    pub base: Arc<Topology>,
    pub next: Arc<Topology>,
    pub touched: Vec<Element>,
}

impl From<Vec<Change>> for Event {
    fn from(changes: Vec<Change>) -> Self {
        Self::Topology(Reshape { changes, prepared: None })
    }
}

/// New routes for a running demand that a planned batch disturbs, good only while it is as the planner saw it.
#[derive(Clone, Debug)]
pub struct Retune {
    pub served: Served,
    /// The revision of its placement in the planner's snapshot.
    pub seen_at: u64,
}

/// Elements as a controller names them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    pub links: Vec<String>,
    pub nodes: Vec<String>,
    pub risk_groups: Vec<String>,
    /// A node, and a port on it.
    pub ports: Vec<(String, String)>,
}

impl Report {
    /// From the four fields that every request about a failure has.
    pub fn new(
        links: Vec<String>,
        nodes: Vec<String>,
        risk_groups: Vec<String>,
        ports: Vec<v1::Port>,
    ) -> Self {
        Self {
            links,
            nodes,
            risk_groups,
            ports: ports.into_iter().map(|port| (port.node, port.port)).collect(),
        }
    }

    pub fn resolve(&self, topology: &Topology) -> Result<Vec<Element>, Refusal> {
        let mut elements = Vec::with_capacity(self.links.len() + self.nodes.len());
        let mut find_all = |field: &str, what, names: &[String], find: &dyn Fn(&str) -> Option<Element>| {
            names.iter().enumerate().try_for_each(|(index, name)| {
                elements.push(
                    find(name).ok_or_else(|| Refusal::unknown(format!("{field}[{index}]"), what, name))?,
                );
                Ok(())
            })
        };
        find_all("links", "link", &self.links, &|name| topology.find_link(name).map(Element::Link))?;
        find_all("nodes", "node", &self.nodes, &|name| topology.find_node(name).map(Element::Node))?;
        find_all("risk_groups", "risk group", &self.risk_groups, &|name| {
            topology.find_group(name).map(Element::Group)
        })?;
        for (index, (node, port)) in self.ports.iter().enumerate() {
            let unknown = |field, what, name| Refusal::unknown(format!("ports[{index}].{field}"), what, name);
            let id = topology.find_node(node).ok_or_else(|| unknown("node", "node", node))?;
            let found = elements.len();
            elements.extend(topology.links_at_port(id, port).filter(|_| !port.is_empty()).map(Element::Link));
            if elements.len() == found {
                return Err(unknown("port", &format!("link on node {node:?} at port"), port));
            }
        }
        if elements.is_empty() {
            return Err(Refusal::invalid(
                "links",
                "the report names nothing; give links, nodes, risk_groups or ports",
            ));
        }
        Ok(elements)
    }
}
