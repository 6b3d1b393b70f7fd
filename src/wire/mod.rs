//! The generated protobuf types, and their conversion to and from the model.
//!
//! A `read_*` function validates: whatever it returns is safe for the floors above. A `write_*` function cannot fail.

mod demand;
mod encoded;
mod fields;
mod migration;
mod migration_record;
mod placement;
mod plan;
mod policy;
mod reason;
pub mod stored;
mod topology;

pub use demand::{read_demand, read_demands, write_demand};
pub use encoded::{Encoded, Encoder, malformed};
pub use fields::{distinct, read_name, read_number};
pub use migration::{read_cause, write_migration, write_step, write_stuck};
pub use migration_record::{
    PlanRecord, ProgressRecord, read_migration_plan, read_progress, write_migration_plan, write_progress,
};
pub use placement::{
    VmTable, read_placement, read_routes, read_status, write_placement, write_route, write_status, write_vm,
    write_vms,
};
pub use plan::{read_plan, read_scenario, write_plan, write_scenario, write_score};
pub use policy::{read_policy, write_policy};
pub use reason::{read_reason, write_obstacle, write_reason, write_subject};
pub use topology::{
    read_events, read_topology, read_topology_changes, write_change, write_event, write_link, write_node,
    write_topology,
};

/// The messages and clients of the `xhaul.v1` gRPC API.
///
/// Messages gain fields and enums gain values as the API grows. Build messages with
/// `..Default::default()`, and give every `match` a wildcard arm.
#[allow(missing_docs, clippy::all, rustdoc::all, reason = "generated")]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/xhaul.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/xhaul.v1.serde.rs"));
}

/// The server side of the API.
#[allow(clippy::all, reason = "generated")]
pub mod server {
    include!(concat!(env!("OUT_DIR"), "/server/xhaul.v1.rs"));
}

/// The encoded descriptors of the API, for reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
