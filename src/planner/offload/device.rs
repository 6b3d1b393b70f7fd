//! One device's arithmetic: what a rate asks of its channel, and what it leaves for the host to do.

use std::f64::consts::LN_2;

use smallvec::smallvec;

use crate::model::{
    Channel, Cores, Delay, Demand, Flow, Gigabytes, Mbps, NodeId, Offload, Path, Radio, Route, Site, Spec,
    Topology,
};
use crate::planner::Context;

#[derive(Clone, Copy)]
pub struct Device<'a> {
    pub demand: &'a Demand,
    pub spec: &'a Offload,
    radio: Radio,
}

impl<'a> Device<'a> {
    /// A source that has lost its radio counts as one with no bandwidth, which carries nothing.
    pub fn new(topology: &Topology, demand: &'a Demand) -> Self {
        let Spec::Offload(spec) = &demand.spec else { unreachable!("this planner is given only offloads") };
        let silent = Radio { bandwidth_mhz: 0.0, noise_dbm_per_hz: 0.0 };
        Self { demand, spec, radio: topology.node(demand.source).radio.unwrap_or(silent) }
    }

    pub fn has_radio(&self) -> bool {
        self.radio.bandwidth_mhz > 0.0
    }

    /// Kilobits, since those over milliseconds are Mb/s.
    pub fn kilobits(&self) -> f64 {
        self.spec.bits / 1e3
    }

    pub fn sinr_for(&self, rate: f64) -> f64 {
        (rate * LN_2 / self.radio.bandwidth_mhz).exp_m1()
    }

    pub fn rate_at(&self, sinr: f64) -> f64 {
        self.rate_per_nat() * sinr.ln_1p()
    }

    /// The rate is this times ln(1 + SINR).
    pub fn rate_per_nat(&self) -> f64 {
        self.radio.bandwidth_mhz / LN_2
    }

    /// A rough figure for what its radio carries for all devices together, to weigh rate against cpu.
    pub fn cell_rate(&self) -> f64 {
        self.radio.bandwidth_mhz * (self.antennas() as f64 / 3.0).max(2.0)
    }

    pub fn antennas(&self) -> usize {
        self.channel().re.len()
    }

    pub fn receiver(&self) -> Receiver<'a> {
        let own = self.channel();
        let gain_squared = correlation(own, own);
        Receiver { own, gain_squared, noise: self.radio.noise_w() / gain_squared.sqrt() }
    }

    /// Its rate at full power with the band to itself.
    pub fn top_rate(&self) -> f64 {
        if self.has_radio() { self.rate_at(self.spec.max_power_w / self.receiver().noise) } else { 0.0 }
    }

    /// The least rate and the least cpu on `host` after `travel` each way, if any time is left.
    pub fn floor(&self, topology: &Topology, host: NodeId, travel: Delay) -> Option<Floor> {
        // The sliver taken off the deadline covers the rounding of floats.
        let window = self.demand.deadline().get() * (1.0 - 1e-12) - 2.0 * travel.get();
        let work = self.core_ms(topology, host)?;
        (window > 0.0).then(|| Floor { rate: self.kilobits() / window, cpu: work / window })
    }

    pub fn way(&self, topology: &Topology, path: Path) -> Option<Way> {
        Some(Way { floor: self.floor(topology, path.end(), path.delay(topology))?, path })
    }

    /// The route at `rate`, with just the cpu that then meets the deadline.
    pub fn route(&self, topology: &Topology, way: &Way, rate: f64, power: f64) -> Route {
        let rate = Mbps::at_least(rate);
        let cpu = Cores::at_least(way.floor.cpu_at(rate.get()));
        let mut route = Route {
            sites: smallvec![Site::on(way.path.end(), cpu, Gigabytes::ZERO)],
            flows: smallvec![Flow { path: way.path.clone(), rate }],
            tx_power_w: power,
            ..Route::default()
        };
        route.delay = self.delay(topology, &route).unwrap_or(Delay::MAX);
        route
    }

    /// `None` if the source has no radio or the host no compute.
    pub fn delay(&self, topology: &Topology, route: &Route) -> Option<Delay> {
        let on_air_and_host = self.sending_ms(route) + self.computing_ms(topology, route)?;
        self.has_radio().then(|| Delay::new(on_air_and_host + 2.0 * route.path().delay(topology).get()))
    }

    pub fn sending_ms(&self, route: &Route) -> f64 {
        self.kilobits() / route.flows[0].rate.get()
    }

    pub fn computing_ms(&self, topology: &Topology, route: &Route) -> Option<f64> {
        Some(self.core_ms(topology, route.path().end())? / route.sites[0].cpu.get())
    }

    fn core_ms(&self, topology: &Topology, host: NodeId) -> Option<f64> {
        Some(1e3 * self.spec.cycles / topology.compute(host)?.cycles_per_second())
    }

    fn channel(&self) -> &'a Channel {
        self.spec.channel_to(self.demand.source).expect("an offload has a channel to its source")
    }
}

/// What a device's radio hears while it listens to that device, in watts of the device's own power.
/// In these units the SINR is the power over all that is heard, whatever the size of the gains.
#[derive(Clone, Copy)]
pub struct Receiver<'a> {
    own: &'a Channel,
    gain_squared: f64,
    pub noise: f64,
}

impl Receiver<'_> {
    /// What is heard of each watt that another device sends over `channel` to the same radio.
    pub fn coupling(&self, channel: &Channel) -> f64 {
        correlation(self.own, channel) / self.gain_squared
    }
}

/// The rate that would do if computing took no time, and the cpu that would do if sending took none.
/// A route is on time exactly when `floor.rate / rate + floor.cpu / cpu <= 1`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Floor {
    pub rate: f64,
    pub cpu: f64,
}

impl Floor {
    /// Infinite if no cpu is enough.
    pub fn cpu_at(self, rate: f64) -> f64 {
        if rate > self.rate { self.cpu / (1.0 - self.rate / rate) } else { f64::INFINITY }
    }

    /// Infinite if no rate is enough.
    pub fn rate_with(self, cpu: f64) -> f64 {
        if cpu > self.cpu { self.rate / (1.0 - self.cpu / cpu) } else { f64::INFINITY }
    }
}

/// A path to a host that leaves some of the deadline.
#[derive(Clone, Debug, PartialEq)]
pub struct Way {
    pub path: Path,
    pub floor: Floor,
}

/// The prices of what a route takes.
#[derive(Clone, Copy, Debug)]
pub struct Tariff {
    pub per_mbps: f64,
    pub per_core: f64,
    pub per_core_cubed: f64,
}

impl Tariff {
    /// The objective's prices.
    pub fn of_costs(cx: &Context, path: &Path) -> Self {
        let energy = (cx.topology.compute(path.end()))
            .map_or(0.0, |host| host.energy_coefficient * host.cycles_per_second().powi(3));
        let per_mbps = path.cost_per_mbps(cx.topology);
        Self { per_mbps, per_core: 0.0, per_core_cubed: cx.policy.energy_cost * energy }
    }

    pub fn charge(&self, rate: f64, cpu: f64) -> f64 {
        self.per_mbps * rate + self.per_core * cpu + self.per_core_cubed * cpu.powi(3)
    }

    /// The price of one more core.
    pub fn marginal(&self, cpu: f64) -> f64 {
        self.per_core + 3.0 * self.per_core_cubed * cpu * cpu
    }
}

/// |aᴴb|², summed in lanes so that it vectorises.
fn correlation(a: &Channel, b: &Channel) -> f64 {
    let count = a.re.len().min(b.re.len());
    let [(ar, ar_rest), (ai, ai_rest), (br, br_rest), (bi, bi_rest)] =
        [&a.re, &a.im, &b.re, &b.im].map(|part| part[..count].as_chunks::<4>());
    let (mut re, mut im) = ([0.0; 4], [0.0; 4]);
    for ((ar, ai), (br, bi)) in ar.iter().zip(ai).zip(br.iter().zip(bi)) {
        for lane in 0..4 {
            re[lane] += ar[lane] * br[lane] + ai[lane] * bi[lane];
            im[lane] += ar[lane] * bi[lane] - ai[lane] * br[lane];
        }
    }
    let (mut re, mut im): (f64, f64) = (re.iter().sum(), im.iter().sum());
    for ((ar, ai), (br, bi)) in ar_rest.iter().zip(ai_rest).zip(br_rest.iter().zip(bi_rest)) {
        re += ar * br + ai * bi;
        im += ar * bi - ai * br;
    }
    re * re + im * im
}
