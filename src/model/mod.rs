//! What xhaul reasons about: the topology, demands, placements and policy, with typed ids and units.

mod demand;
mod ids;
pub mod limits;
mod migration;
mod path;
mod placement;
mod plan;
mod policy;
mod reason;
mod refusal;
mod slots;
mod topology;
mod units;

pub use demand::{
    BaseStation, Chain, Channel, Demand, EdgeService, Function, Kind, Offload, Protection, Spec, Workload,
};
pub use ids::{Element, GroupId, Labels, LinkId, Name, NodeId, VmId};
pub use migration::{
    Cause, Gain, KindStanding, Migration, MigrationPlan, Migrations, Move, Pace, Phase, Progress, Step,
    StepState,
};
pub use path::{Hop, Path};
pub use placement::{Backup, Flow, Placement, Route, Routes, Site, Status, Vm};
pub use plan::{Bounds, Plan, Scenario, Score};
pub use policy::{Flavor, Policy, Split};
pub use reason::{Limit, Obstacle, Reason, ReasonCode, Subject, figure};
pub use refusal::{Refusal, RefusalKind, Within};
pub use topology::{Change, Compute, Edge, Link, Marks, Node, Position, Radio, Topology};
pub use units::{Cores, Delay, Gigabytes, Mbps, SCALE};
