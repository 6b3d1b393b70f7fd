//! What users ask for.

use std::fmt;

use super::{Cores, Delay, Gigabytes, Labels, Mbps, Name, NodeId, Site, Topology};

#[derive(Clone, Debug, PartialEq)]
pub struct Demand {
    pub id: Name,
    pub source: NodeId,
    pub priority: i32,
    pub max_delay: Option<Delay>,
    pub protection: Protection,
    pub node_disjoint: bool,
    /// Sorted. Empty allows any host.
    pub allowed_hosts: Vec<NodeId>,
    pub labels: Labels,
    pub spec: Spec,
}

impl Demand {
    pub fn kind(&self) -> Kind {
        match self.spec {
            Spec::Task(_) => Kind::Task,
            Spec::Cell(_) => Kind::Cell,
            Spec::BaseStation(_) => Kind::BaseStation,
            Spec::Chain(_) => Kind::Chain,
            Spec::Offload(_) => Kind::Offload,
        }
    }

    /// `Delay::MAX` if it has none.
    pub fn deadline(&self) -> Delay {
        self.max_delay.unwrap_or(Delay::MAX)
    }

    pub fn allows(&self, host: NodeId) -> bool {
        self.allowed_hosts.is_empty() || self.allowed_hosts.binary_search(&host).is_ok()
    }

    /// Whether a new site of this demand may go on a node, room aside.
    #[inline]
    pub fn may_run_on(&self, topology: &Topology, host: NodeId) -> bool {
        topology.can_host(host) && self.allows(host)
    }

    /// Whether a site has no choice of node, and so stays even where that is drained: a base station's own RU.
    pub fn pins(&self, site: &Site) -> bool {
        self.kind() == Kind::BaseStation && site.function.as_deref() == Some("ru")
    }

    pub fn is_protected(&self) -> bool {
        self.protection != Protection::None
    }

    /// Whether any routes that serve `other` serve this too: the two differ at most in priority and labels.
    pub fn needs_the_same_as(&self, other: &Demand) -> bool {
        let needs = |d: &Demand| (d.source, d.max_delay, d.protection, d.node_disjoint);
        needs(self) == needs(other) && self.allowed_hosts == other.allowed_hosts && self.spec == other.spec
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Protection {
    #[default]
    None,
    Dedicated,
    Shared,
}

/// The kinds of demand, in the order in which those of one priority get room: the radio's own needs first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    BaseStation,
    Cell,
    Chain,
    Offload,
    Task,
}

impl Kind {
    pub const ALL: [Kind; 5] = [Kind::BaseStation, Kind::Cell, Kind::Chain, Kind::Offload, Kind::Task];

    /// The field name in `Demand.kind`.
    pub fn name(self) -> &'static str {
        match self {
            Self::BaseStation => "base_station",
            Self::Cell => "cell",
            Self::Chain => "chain",
            Self::Offload => "offload",
            Self::Task => "task",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| kind.name() == name)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Spec {
    Task(Workload),
    /// Its `work_core_ms` is zero.
    Cell(Workload),
    BaseStation(BaseStation),
    Chain(Chain),
    Offload(Offload),
}

/// One site at the end of one flow.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Workload {
    pub cpu: Cores,
    pub memory: Gigabytes,
    pub rate: Mbps,
    pub work_core_ms: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BaseStation {
    /// Traffic apart from that of its services.
    pub rate: Mbps,
    pub services: Vec<EdgeService>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct EdgeService {
    pub name: Name,
    pub rate: Mbps,
    pub cpu_per_mbps: f64,
    pub memory: Gigabytes,
    pub max_delay: Option<Delay>,
    pub delay_cost: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Chain {
    /// At least one.
    pub functions: Vec<Function>,
    pub max_degradation: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub name: Name,
    pub cpu: Cores,
    pub memory: Gigabytes,
    pub storage: Gigabytes,
    /// Traffic entering the function.
    pub rate: Mbps,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Offload {
    pub cycles: f64,
    pub bits: f64,
    pub max_power_w: f64,
    /// One is to the demand's source, and is not all zero.
    pub channels: Vec<Channel>,
}

impl Offload {
    pub fn channel_to(&self, radio: NodeId) -> Option<&Channel> {
        self.channels.iter().find(|channel| channel.node == radio)
    }
}

/// Complex amplitude to each antenna of a radio. `re` and `im` have one length.
/// Between channels of different lengths, the missing antennas count as zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    pub node: NodeId,
    pub re: Vec<f64>,
    pub im: Vec<f64>,
}
