//! What the search minimises.
//!
//! The cost of the VMs is flat under most moves, and jumps when one starts or stops. So the search also pays for
//! the unused room in each VM by its square root, which gathers that room into a few VMs until they can go.

use std::array::from_fn;
use std::sync::Arc;

use crate::model::Flavor;
use crate::planner::chain::size::{self, Size};
use crate::planner::{Aim, Problem};

/// When frugal, a Mb/s on one link counts as this many cores.
const CORES_PER_MBPS: f64 = 1e-3;
/// A resource is priced by this power of how hard it is pressed, so that the scarcest has most of the weight.
const SCARCITY: i32 = 10;

/// A flavor on offer.
pub struct Offer {
    pub flavor: Arc<Flavor>,
    pub room: Size,
    pub taken: Size,
    pub rent: f64,
}

pub struct Tariff {
    /// Cheapest first.
    pub offers: Vec<Offer>,
    pub per_ms: f64,
    pub per_mbps_hop: f64,
    /// The rent of the cheapest VM, which sets the scale of everything else.
    pub unit: f64,
    /// The share of the rent for unused room that is forgiven. At 1, starting a VM costs only what is put in it.
    pub forgiven: f64,
    /// The weight of the square root of unused room.
    pub gathering: f64,
    /// For each function that is not where it started.
    pub per_move: f64,
    prices: [f64; 4],
}

impl Tariff {
    pub fn new(problem: &Problem) -> Self {
        let (policy, is_frugal) = (problem.cx.policy, problem.aim == Aim::Frugality);
        let offer = |flavor: &Arc<Flavor>| Offer {
            flavor: flavor.clone(),
            room: Size::of(flavor),
            taken: Size::taken_by(flavor),
            rent: if is_frugal { flavor.cpu.get() } else { flavor.cost },
        };
        let mut offers: Vec<_> = policy.flavors.iter().map(offer).collect();
        offers.sort_by(|a, b| a.rent.total_cmp(&b.rent).then(a.taken.0.cmp(&b.taken.0)));
        let unit = offers.iter().map(|offer| offer.rent).find(|&rent| rent > 0.0).unwrap_or(1e-3);
        let (per_ms, per_mbps_hop) =
            if is_frugal { (0.0, CORES_PER_MBPS) } else { (policy.chain_delay_cost, 0.0) };
        Self {
            offers,
            per_ms,
            per_mbps_hop,
            unit,
            forgiven: 0.0,
            gathering: 0.0,
            per_move: 0.0,
            prices: [0.0; 4],
        }
    }

    /// Prices the four resources by how much of the best flavor for it this load would fill.
    pub fn price(&mut self, load: [f64; 4]) {
        let rent = |offer: &Offer| offer.rent.max(self.unit);
        let cost = |offer: &&Offer| rent(offer) * size::share(load, offer.room.amounts());
        let Some(best) = self.offers.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))) else { return };
        let room = best.room.amounts();
        let pressure: [f64; 4] = from_fn(|d| if room[d] > 0.0 { load[d] / room[d] } else { 0.0 });
        let most = pressure.into_iter().fold(f64::MIN_POSITIVE, f64::max);
        let weights = pressure.map(|pressure| (pressure / most).powi(SCARCITY));
        let total = weights.iter().sum::<f64>().max(1.0);
        self.prices =
            from_fn(|d| if room[d] > 0.0 { rent(best) * weights[d] / total / room[d] } else { 0.0 });
    }

    #[inline]
    pub fn worth(&self, size: Size) -> f64 {
        size.worth(&self.prices)
    }

    /// What the search pays for a VM. `None` is one that is stopped.
    #[inline]
    pub fn vm(&self, offer: Option<usize>, load: Size) -> f64 {
        let Some(Offer { room, rent, .. }) = offer.map(|offer| &self.offers[offer]) else { return 0.0 };
        let unused = self.worth(*room - load).max(0.0);
        rent - self.forgiven * unused.min(*rent) + self.gathering * (unused * self.unit).sqrt()
    }
}
