//! Undoes the moves that gain nothing, since each would cost a running station a migration.

use super::board::Board;
use super::instance::Instance;
use super::tariff::Tariff;
use super::trial::Trial;

/// Stations that one attempt to undo needless moves may send home.
const MOST_SENT_HOME: usize = 16;

/// Puts each moved station back as it started, with whoever took its room, wherever that loses nothing.
pub fn send_home(instance: &Instance, board: &mut Board, start: &Board) {
    let has_moved = |board: &Board, station: usize| board.layout(station) != start.layout(station);
    let moved: Vec<_> = (0..instance.len()).filter(|&station| has_moved(board, station)).collect();
    // Finding who took the room is a scan, which a large batch can afford only in part.
    let scan = 1 + 1_000_000 / moved.len().max(1);
    for (at, &first) in moved.iter().enumerate().filter(|&(_, &station)| start.layout(station).is_some()) {
        let (mut trial, mut held, mut next) = (Trial::default(), Vec::new(), Some(first));
        let mut overbooked = None;
        for _ in 0..MOST_SENT_HOME {
            let Some(station) = next else { break };
            trial.set(board, station, start.layout(station).cloned());
            start.layout(station).inspect(|layout| layout.for_each_hold(|resource, _| held.push(resource)));
            overbooked = held.iter().copied().find(|&resource| board.free(resource) < 0);
            next = overbooked.and_then(|resource| {
                let took = |other: usize| board.layout(other).is_some_and(|layout| layout.draws_on(resource));
                let mut others = moved[at..].iter().chain(&moved[..at]).copied().take(scan);
                others.find(|&other| took(other) && has_moved(board, other))
            });
        }
        let admission = trial.admission(instance, board);
        let costs_more = admission.is_eq() && trial.saving(board, Tariff::of_cost(instance)) < 0.0;
        if overbooked.is_some() || admission.is_lt() || costs_more {
            trial.undo(board);
        }
    }
}
