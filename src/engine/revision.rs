//! What one event changed.

use std::sync::Arc;

use crate::model::{Element, Name, Placement, Policy, Topology, Vm, VmId};

/// Immutable once published. It shares its topology and placements with the state, and copies neither.
#[derive(Debug)]
pub struct Revision {
    pub number: u64,
    /// As of this revision. Every id in `placements` has its name here.
    pub topology: Arc<Topology>,
    pub policy: Arc<Policy>,
    pub policy_changed: bool,
    /// The nodes, links and risk groups that changed.
    pub elements: Vec<Element>,
    pub placements: Vec<Delta>,
    pub started_vms: Vec<Arc<Vm>>,
    pub stopped_vms: Vec<VmId>,
}

impl Revision {
    /// A revision that changes nothing.
    pub fn bare(number: u64, topology: Arc<Topology>, policy: Arc<Policy>) -> Self {
        let (elements, placements, started_vms, stopped_vms) = Default::default();
        Self {
            number,
            topology,
            policy,
            policy_changed: false,
            elements,
            placements,
            started_vms,
            stopped_vms,
        }
    }
}

/// One demand's placement on either side of a revision. At least one side is present.
#[derive(Clone, Debug)]
pub struct Delta {
    pub before: Option<Arc<Placement>>,
    pub after: Option<Arc<Placement>>,
}

impl Delta {
    pub fn id(&self) -> &Name {
        &self.after.as_ref().or(self.before.as_ref()).expect("a delta has a side").demand.id
    }
}
