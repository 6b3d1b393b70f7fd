//! A valid plan for a batch, with the room that it leaves.

use smallvec::SmallVec;

use super::design::Design;
use super::instance::{Instance, Offer, Rows};
use super::layout::{Lane, Layout};
use super::tariff::Tariff;
use crate::ledger::Resource;
use crate::model::{Bounds, Routes};
use crate::planner::Budget;
use crate::planner::search::{Shortfall, Standing};

/// A relative gain below this is rounding.
pub const ROUNDING: f64 = 1e-10;

#[derive(Clone)]
pub struct Board {
    rows: Rows,
    free: Vec<i64>,
    layouts: Vec<Option<Layout>>,
}

impl Board {
    pub fn empty(instance: &Instance) -> Self {
        Self { rows: instance.rows, free: instance.limits.clone(), layouts: vec![None; instance.len()] }
    }

    #[inline]
    pub fn free(&self, resource: Resource) -> i64 {
        self.free[self.rows.of(resource)]
    }

    #[inline]
    pub fn layout(&self, station: usize) -> Option<&Layout> {
        self.layouts[station].as_ref()
    }

    /// Gives a station a layout, whether or not it fits, and returns the one that it had.
    pub fn set(&mut self, station: usize, layout: Option<Layout>) -> Option<Layout> {
        let had = std::mem::replace(&mut self.layouts[station], layout);
        for (layout, sign) in [(&had, 1), (&self.layouts[station], -1)] {
            if let Some(layout) = layout {
                layout.for_each_hold(|resource, amount| self.free[self.rows.of(resource)] += sign * amount);
            }
        }
        had
    }

    pub fn admitted(&self) -> usize {
        self.layouts.iter().flatten().count()
    }

    pub fn cost(&self) -> f64 {
        self.layouts.iter().flatten().map(|layout| layout.cost).sum()
    }

    pub fn shortfall(&self, instance: &Instance) -> Shortfall {
        instance.ranks.shortfall(|station| self.layout(station).is_some(), 0)
    }

    /// The stations that have a design but no layout.
    pub fn waiting(&self, instance: &Instance) -> Vec<usize> {
        instance.placeable().filter(|&station| self.layout(station).is_none()).collect()
    }

    pub fn standing(&self, bounds: Bounds) -> Standing {
        Standing { admitted: self.admitted(), objective: self.cost(), bounds }
    }

    pub fn routes(&self, instance: &Instance) -> Vec<Option<Routes>> {
        (0..instance.len()).map(|station| Some(instance.routes(station, self.layout(station)?))).collect()
    }

    /// Becomes `other` if that admits more, or as many for less.
    pub fn adopt(&mut self, instance: &Instance, other: Board) {
        let order = other.shortfall(instance).cmp(&self.shortfall(instance));
        if order.is_lt() || (order.is_eq() && other.cost() < self.cost() * (1.0 - ROUNDING)) {
            *self = other;
        }
    }

    /// Moves a station to its best layout that fits, unless the one that it has is as good. Says whether it has one.
    pub fn refit(&mut self, instance: &Instance, station: usize, tariff: Tariff) -> bool {
        let mut best = self.set(station, None);
        let mut to_beat = best.as_ref().map_or(f64::INFINITY, |had| tariff.layout(had) * (1.0 - ROUNDING));
        for offer in &instance.offers[station] {
            let tolls = tolls(offer, tariff);
            for design in &offer.designs {
                if let Some((layout, value)) = self.bid(design, &offer.lanes, &tolls, tariff, to_beat) {
                    (best, to_beat) = (Some(layout), value * (1.0 - ROUNDING));
                }
            }
        }
        self.set(station, best);
        self.layout(station).is_some()
    }

    /// Refits each of `stations` in turn, while the budget lasts.
    pub fn sweep(&mut self, instance: &Instance, stations: &[usize], tariff: Tariff, budget: &mut Budget) {
        for &station in stations {
            if !budget.spend(1 + instance.offers[station].len() as u64) {
                break;
            }
            self.refit(instance, station, tariff);
        }
    }

    /// One design of an offer on its best lanes, if it fits.
    pub fn fit(&self, offer: &Offer, design: &Design, tariff: Tariff) -> Option<Layout> {
        Some(self.bid(design, &offer.lanes, &tolls(offer, tariff), tariff, f64::INFINITY)?.0)
    }

    /// A design's layout and its value, if it fits and is worth less than `to_beat`.
    fn bid(
        &self,
        design: &Design,
        lanes: &[Lane],
        tolls: &[f64],
        tariff: Tariff,
        to_beat: f64,
    ) -> Option<(Layout, f64)> {
        let (base, free) = (tariff.design(design), |resource| self.free(resource));
        if base >= to_beat || !design.fits_hosts(free) {
            return None;
        }
        let in_time = lanes.iter().zip(tolls).filter(|(lane, _)| design.may_take(lane));
        let mut valued: SmallVec<[(f64, &Lane); 16]> =
            in_time.map(|(lane, &toll)| (base + tariff.carriage(design, lane, toll), lane)).collect();
        valued.sort_by(|a, b| a.0.total_cmp(&b.0));
        let least = valued.first().map(|&(value, _)| value).filter(|&value| value < to_beat)?;
        let mut equal_best = valued.iter().take_while(|&&(value, _)| value == least);
        if let Some((_, lane)) = equal_best.find(|(_, lane)| lane.room(&[], free) >= design.rate) {
            return Some((Layout::along(*design, lane), least));
        }
        let layout = Layout::spread(*design, valued.iter().map(|&(_, lane)| lane), free)?;
        let value = tariff.layout(&layout);
        (value < to_beat).then_some((layout, value))
    }
}

fn tolls(offer: &Offer, tariff: Tariff) -> SmallVec<[f64; 16]> {
    offer.lanes.iter().map(|lane| tariff.toll(lane)).collect()
}
