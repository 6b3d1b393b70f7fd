//! A move on a board that can be weighed, and then kept or undone.

use std::cmp::Ordering;

use super::board::{Board, ROUNDING};
use super::instance::Instance;
use super::layout::Layout;
use super::tariff::Tariff;

/// The stations that a move has touched, with the layouts that they had.
#[derive(Default)]
pub struct Trial(Vec<(usize, Option<Layout>)>);

impl Trial {
    pub fn set(&mut self, board: &mut Board, station: usize, layout: Option<Layout>) {
        let had = board.set(station, layout);
        if self.0.iter().all(|&(touched, _)| touched != station) {
            self.0.push((station, had));
        }
    }

    /// In the order in which they were first touched.
    pub fn touched(&self) -> impl Iterator<Item = usize> + '_ {
        self.0.iter().map(|&(station, _)| station)
    }

    /// Greater if the board now admits more, priority by priority.
    pub fn admission(&self, instance: &Instance, board: &Board) -> Ordering {
        let change = |(station, had): &(usize, Option<Layout>)| {
            (
                instance.ranks.of(*station),
                i32::from(board.layout(*station).is_some()) - i32::from(had.is_some()),
            )
        };
        let mut changes: Vec<_> = self.0.iter().map(change).filter(|&(_, change)| change != 0).collect();
        changes.sort_unstable();
        let by_rank = changes
            .chunk_by(|a, b| a.0 == b.0)
            .map(|rank| rank.iter().map(|&(_, change)| change).sum::<i32>());
        by_rank.map(|change| change.cmp(&0)).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    /// How much less the touched stations are now worth under a tariff. Mere rounding counts as nothing.
    pub fn saving(&self, board: &Board, tariff: Tariff) -> f64 {
        let value = |layout: Option<&Layout>| layout.map_or(0.0, |layout| tariff.layout(layout));
        let before: f64 = self.0.iter().map(|(_, had)| value(had.as_ref())).sum();
        let after: f64 = self.0.iter().map(|&(station, _)| value(board.layout(station))).sum();
        if (before - after).abs() <= ROUNDING * before { 0.0 } else { before - after }
    }

    /// Makes the move final, and returns each touched station with whether it had a layout.
    pub fn keep(&mut self) -> impl Iterator<Item = (usize, bool)> + '_ {
        self.0.drain(..).map(|(station, had)| (station, had.is_some()))
    }

    pub fn undo(&mut self, board: &mut Board) {
        for (station, had) in self.0.drain(..) {
            board.set(station, had);
        }
    }
}
