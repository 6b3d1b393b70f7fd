//! What one event changed.

use std::sync::Arc;

use crate::model::{Element, Migration, Name, Placement, Policy, Topology, Vm, VmId};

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
    pub migrations: Vec<MigrationDelta>,
}

impl Revision {
    /// A revision that changes nothing.
    pub fn bare(number: u64, topology: Arc<Topology>, policy: Arc<Policy>) -> Self {
        let (elements, placements, started_vms, stopped_vms, migrations) = Default::default();
        Self {
            number,
            topology,
            policy,
            policy_changed: false,
            elements,
            placements,
            started_vms,
            stopped_vms,
            migrations,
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

    /// False if all that changed is the reservation of a migration step, which clients do not see.
    pub fn is_visible(&self) -> bool {
        self.before.as_ref().map(|side| side.revision) != self.after.as_ref().map(|side| side.revision)
    }
}

/// One migration on either side of a revision. Its plan is the same on both.
#[derive(Clone, Debug)]
pub struct MigrationDelta {
    pub id: u64,
    pub before: Option<Arc<Migration>>,
    pub after: Option<Arc<Migration>>,
}
