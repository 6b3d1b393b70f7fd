//! Nodes and links as their owner describes them. Whether they are up is the topology's business.

use crate::model::{Cores, Delay, Gigabytes, Labels, Mbps, Name};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    pub name: Name,
    /// A path may start or end here, but not pass through.
    pub stub: bool,
    pub compute: Option<Compute>,
    pub radio: Option<Radio>,
    pub position: Option<Position>,
    pub risk_groups: Vec<Name>,
    pub labels: Labels,
}

/// What a host offers. `None` means unlimited.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Compute {
    pub cpu: Cores,
    pub memory: Option<Gigabytes>,
    pub storage: Option<Gigabytes>,
    pub network: Option<Mbps>,
    pub core_ghz: Option<f64>,
    pub activation_cost: f64,
    pub instance_cost: f64,
    pub cpu_cost: f64,
    pub energy_coefficient: f64,
}

impl Compute {
    /// The clock rate of one core.
    pub fn cycles_per_second(&self) -> f64 {
        self.core_ghz.unwrap_or(1.0) * 1e9
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Radio {
    pub bandwidth_mhz: f64,
    pub noise_dbm_per_hz: f64,
}

impl Radio {
    /// Noise power over the whole band.
    pub fn noise_w(&self) -> f64 {
        10f64.powf((self.noise_dbm_per_hz - 30.0) / 10.0) * self.bandwidth_mhz * 1e6
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Position {
    pub latitude: f64,
    pub longitude: f64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Link {
    pub name: Name,
    pub a: Name,
    pub b: Name,
    /// `None` means unlimited.
    pub capacity: Option<Mbps>,
    pub delay: Delay,
    pub cost_per_mbps: f64,
    pub risk_groups: Vec<Name>,
    pub a_port: String,
    pub b_port: String,
    pub labels: Labels,
}

/// The `down` and `drained` flags of a node or link. In a change, `None` leaves a flag as it was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Marks {
    pub down: Option<bool>,
    pub drained: Option<bool>,
}
