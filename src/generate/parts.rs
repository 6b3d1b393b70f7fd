//! The pieces that the families are built from.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::wire::v1::{self, demand::Kind};

pub type Random = rand_pcg::Pcg64Mcg;

/// Keeps a generated file short and readable.
pub fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}

pub fn whole(random: &mut Random, low: u32, high: u32) -> f64 {
    random.random_range(low..=high).into()
}

pub fn pick<'a, T>(random: &mut Random, items: &'a [T]) -> &'a T {
    &items[random.random_range(0..items.len())]
}

pub fn node(id: impl Into<String>) -> v1::Node {
    v1::Node { id: id.into(), ..Default::default() }
}

pub fn stub(id: impl Into<String>) -> v1::Node {
    v1::Node { stub: true, ..node(id) }
}

pub fn cores(cpu: f64) -> v1::Compute {
    v1::Compute { cpu, ..Default::default() }
}

pub fn link(a: &str, b: &str, capacity_mbps: Option<f64>, delay_ms: f64) -> v1::Link {
    v1::Link {
        id: format!("{a}~{b}"),
        a: a.into(),
        b: b.into(),
        capacity_mbps,
        delay_ms: rounded(delay_ms, 5),
        ..Default::default()
    }
}

pub fn demand(id: String, source: &str, max_delay_ms: Option<f64>, kind: Kind) -> v1::Demand {
    v1::Demand { id, source: source.into(), max_delay_ms, kind: Some(kind), ..Default::default() }
}

pub fn protected(demand: v1::Demand, protection: v1::Protection) -> v1::Demand {
    v1::Demand { protection: protection.into(), ..demand }
}

pub fn scenario(nodes: Vec<v1::Node>, links: Vec<v1::Link>, demands: Vec<v1::Demand>) -> v1::Scenario {
    v1::Scenario {
        topology: Some(v1::Topology { nodes, links, ..Default::default() }),
        demands,
        policy: None,
    }
}

/// `length` consecutive layers of the radio stack, at `share` of a full station's load.
pub fn baseband_chain(random: &mut Random, length: usize, share: f64, max_degradation: f64) -> Kind {
    const LAYERS: [(&str, f64, f64); 4] =
        [("phy", 2.0, 5000.0), ("mac-low", 4.0, 2000.0), ("mac-high", 6.0, 1500.0), ("network", 8.0, 500.0)];
    let first = random.random_range(0..=LAYERS.len() - length);
    let function = |&(name, cpu, mbps): &(&str, f64, f64)| v1::Function {
        name: name.into(),
        cpu: rounded(cpu * share, 2),
        memory_gb: rounded(cpu * share * random.random_range(2.0..8.0), 1),
        storage_gb: whole(random, 1, 10),
        rate_mbps: (mbps * share).round(),
    };
    Kind::Chain(v1::Chain {
        functions: LAYERS[first..first + length].iter().map(function).collect(),
        max_degradation,
    })
}

pub const RADIO: v1::Radio = v1::Radio { bandwidth_mhz: 20.0, noise_dbm_per_hz: -150.0 };

/// Rayleigh fading to 32 antennas, under the path loss 128.1 + 37.6 log10(km) dB.
pub fn channel(random: &mut Random, radio: &str, metres: f64) -> v1::Channel {
    let loss_db = 128.1 + 37.6 * (metres.max(10.0) / 1000.0).log10();
    let spread = (10f64.powf(-loss_db / 10.0) / 2.0).sqrt();
    let digits = 5 - spread.log10().floor() as i32;
    let mut amplitudes =
        || (0..32).map(|_| rounded(spread * random.sample::<f64, _>(StandardNormal), digits)).collect();
    v1::Channel { node: radio.into(), re: amplitudes(), im: amplitudes() }
}

/// A host for offloads.
pub fn server(cpu: f64) -> v1::Compute {
    v1::Compute { core_ghz: Some(1.0), energy_coefficient: 1e-28, ..cores(cpu) }
}
