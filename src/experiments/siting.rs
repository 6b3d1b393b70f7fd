//! Where to open clouds.

use crate::model::{Delay, Kind, NodeId, Scenario};
use crate::routing;

/// Sites are chosen for the sources of at most this many chains.
const SOURCES_SAMPLED: usize = 512;
/// How often each open site is closed, to be replaced by the best that is then on offer.
const ROUNDS: usize = 8;

/// Chooses the sites that are nearest to the chains' sources: greedily, and then by exchanges. Delays are squared,
/// which spreads the sites evenly, as suits clouds of equal size.
pub struct Siting {
    /// The hosts that could be opened.
    pub sites: Vec<NodeId>,
    /// Squared, from each site to each sampled source.
    delays: Vec<Vec<f64>>,
    /// By index into `sites`.
    open: Vec<usize>,
}

impl Siting {
    pub fn new(scenario: &Scenario) -> Self {
        let topology = &scenario.topology;
        let sites: Vec<_> = topology.hosts().filter(|&host| topology.can_host(host)).collect();
        let chains: Vec<_> = scenario.demands.iter().filter(|demand| demand.kind() == Kind::Chain).collect();
        let sources =
            chains.iter().step_by(chains.len().div_ceil(SOURCES_SAMPLED).max(1)).map(|chain| chain.source);
        let delays = sites.iter().map(|&site| {
            let tree = routing::tree(topology, site, |edge| Some(edge.delay.raw()));
            sources
                .clone()
                .map(|source| Delay::from_raw(tree.distance(source).unwrap_or(i64::MAX)).get().powi(2))
                .collect()
        });
        Self { delays: delays.collect(), sites, open: Vec::new() }
    }

    /// Returns all the sites that are then open.
    pub fn open_one_more(&mut self) -> Vec<NodeId> {
        self.open_best();
        for _ in 0..ROUNDS * self.open.len() {
            self.open.remove(0);
            self.open_best();
        }
        let mut open: Vec<_> = self.open.iter().map(|&site| self.sites[site]).collect();
        open.sort_unstable();
        open
    }

    fn open_best(&mut self) {
        let nearest = |source: usize| {
            self.open.iter().map(|&site| self.delays[site][source]).fold(f64::INFINITY, f64::min)
        };
        let nearest: Vec<f64> = (0..self.delays[0].len()).map(nearest).collect();
        let total_with = |site: usize| {
            self.delays[site].iter().zip(&nearest).map(|(own, other)| own.min(*other)).sum::<f64>()
        };
        let closed = (0..self.sites.len()).filter(|site| !self.open.contains(site));
        let best = closed.map(|site| (total_with(site), site)).min_by(|a, b| a.0.total_cmp(&b.0));
        self.open.extend(best.map(|(_, site)| site));
    }
}
