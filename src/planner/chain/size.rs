//! Cpu, memory, storage and network as one vector: what a function needs, and what a VM or a host has.

use std::array::from_fn;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub, SubAssign};

use smallvec::SmallVec;

use super::spec;
use crate::ledger::{Dimension, Ledger, Resource, raw_cost};
use crate::model::{Demand, Flavor, NodeId, Route, SCALE, VmId};

pub const CPU: usize = Dimension::Cpu as usize;
pub const NETWORK: usize = Dimension::Network as usize;

/// The ledger's raw amounts, by `Dimension`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size(pub [i64; 4]);

/// One for each function of a chain.
pub type Sizes = SmallVec<[Size; 4]>;

impl Size {
    pub fn of(flavor: &Flavor) -> Self {
        Self([flavor.cpu.raw(), flavor.memory.raw(), flavor.storage.raw(), flavor.network.raw()])
    }

    /// What a VM takes. A host's network is drawn on by traffic and not by VMs, so that place holds
    /// the VM's cost instead.
    pub fn taken_by(flavor: &Flavor) -> Self {
        let mut taken = Self::of(flavor);
        taken.0[NETWORK] = raw_cost(flavor.cost);
        taken
    }

    /// What new VMs on a host could take, in the terms of `taken_by`.
    pub fn left_for_vms(ledger: &Ledger, host: NodeId) -> Self {
        Self(Dimension::ALL.map(|dimension| match dimension {
            Dimension::Network => ledger.free(Resource::VmBudget),
            _ => ledger.free(Resource::Host(host, dimension)),
        }))
    }

    /// What a running VM has left.
    pub fn free_in(ledger: &Ledger, vm: VmId) -> Self {
        Self(Dimension::ALL.map(|dimension| ledger.free(Resource::Vm(vm, dimension))))
    }

    #[inline]
    pub fn fits(self, room: Self) -> bool {
        (0..4).fold(true, |fits, d| fits & (self.0[d] <= room.0[d]))
    }

    pub fn rate(self) -> i64 {
        self.0[NETWORK]
    }

    /// In cores, GB and Mb/s.
    #[inline]
    pub fn amounts(self) -> [f64; 4] {
        self.0.map(|raw| raw as f64 * (1.0 / SCALE))
    }

    /// How many times over it would fill `room`, in the dimension where that is most.
    pub fn share_of(self, room: Self) -> f64 {
        share(self.amounts(), room.amounts())
    }

    #[inline]
    pub fn worth(self, prices: &[f64; 4]) -> f64 {
        self.amounts().iter().zip(prices).map(|(amount, price)| amount * price).sum()
    }
}

/// `Size::share_of`, for amounts that may be too large for a `Size`.
pub fn share(amounts: [f64; 4], room: [f64; 4]) -> f64 {
    (0..4).filter(|&d| amounts[d] > 0.0).map(|d| amounts[d] / room[d]).fold(0.0, f64::max)
}

/// A sum that cannot overflow.
pub fn total(sizes: impl IntoIterator<Item = Size>) -> [f64; 4] {
    sizes.into_iter().map(Size::amounts).fold([0.0; 4], |sum, next| from_fn(|d| sum[d] + next[d]))
}

/// What a chain's functions ask for.
pub fn whole(demand: &Demand) -> Sizes {
    cut(demand, 0.0)
}

/// The least that they may be given.
pub fn least(demand: &Demand) -> Sizes {
    cut(demand, 1.0)
}

/// What they need when `depth`, from 0 to 1, of the allowed degradation is used.
pub fn cut(demand: &Demand, depth: f64) -> Sizes {
    let chain = spec(demand);
    let kept = 1.0 - depth * chain.max_degradation;
    let functions = chain.functions.iter();
    functions
        .map(|f| Size([f.cpu.scaled(kept).raw(), f.memory.raw(), f.storage.raw(), f.rate.scaled(kept).raw()]))
        .collect()
}

/// What a route gives each function.
pub fn held_by(route: &Route) -> impl Iterator<Item = Size> + '_ {
    let steps = route.sites.iter().zip(&route.flows);
    steps.map(|(site, flow)| Size([site.cpu.raw(), site.memory.raw(), site.storage.raw(), flow.rate.raw()]))
}

/// A cut of a millionth is rounding, and does not make a chain degraded.
pub fn is_whole(demand: &Demand, given: impl IntoIterator<Item = Size>) -> bool {
    let covers = |given: i64, asked: f64| {
        let given = given as f64 / SCALE;
        asked <= given + 1e-6 * (1.0 + given)
    };
    let mut functions = spec(demand).functions.iter().zip(given);
    functions
        .all(|(asked, given)| covers(given.0[CPU], asked.cpu.get()) && covers(given.rate(), asked.rate.get()))
}

impl Add for Size {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(from_fn(|d| self.0[d].saturating_add(other.0[d])))
    }
}

impl Sub for Size {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(from_fn(|d| self.0[d].saturating_sub(other.0[d])))
    }
}

impl AddAssign for Size {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Size {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Size {
    #[inline]
    fn sum<I: Iterator<Item = Self>>(sizes: I) -> Self {
        sizes.fold(Self::default(), Add::add)
    }
}
