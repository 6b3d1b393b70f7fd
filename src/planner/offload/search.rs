//! The search within one group: first for more devices, priority by priority, and then for a lower cost.

use std::cmp::Reverse;

use rand::RngExt;
use smallvec::smallvec;

use super::group::{Group, Layout, Move, Pricing, Seating, balance, economise};
use crate::planner::search::Run;

/// Layouts that each admit one more than the last, up to `most` in all, or one of a higher priority in place
/// of lower ones. A priority is given up after `patience` changes of seats that do not make room.
pub fn admit(group: &Group, start: &Layout, most: usize, patience: usize, run: &mut Run) -> Vec<Layout> {
    let mut priorities: Vec<i32> = (0..group.size()).map(|k| priority(group, k)).collect();
    priorities.sort_by_key(|&priority| Reverse(priority));
    priorities.dedup();
    let patience = patience.div_ceil(priorities.len().isqrt());
    let mut found: Vec<Layout> = Vec::new();
    for (rank, &level) in priorities.iter().enumerate() {
        loop {
            let layout = found.last().unwrap_or(start);
            let may_gain = layout.seats.iter().flatten().count() < most || rank + 1 < priorities.len();
            match may_gain.then(|| one_more(group, layout, level, patience, run)).flatten() {
                Some(better) => found.push(better),
                None => break,
            }
        }
    }
    found
}

/// Seats one more device of a priority whatever that overloads, and then works the overload off: by moves,
/// by turning out lower priorities, and by trading seated devices for waiting ones.
fn one_more(group: &Group, layout: &Layout, level: i32, patience: usize, run: &mut Run) -> Option<Layout> {
    let is_candidate = |k: usize| layout.seats[k].is_none() && priority(group, k) == level;
    (0..group.size()).find(|&k| is_candidate(k) && !group.members[k].seats.is_empty())?;
    let mut trial = layout.clone();
    balance(group, &mut trial, &mut run.budget);
    let mut seating = Seating::new(group, &trial, Pricing::Room);
    let &(_, k, seat) = entries(group, &mut seating, is_candidate).first()?;
    seating.make(&mut trial, &[(k, Some(seat))]);
    let (mut barred_until, mut shed) = (vec![0; group.size()], 1);
    let (mut step, tenure) = (0, (group.size() / 5).clamp(2, 6));
    while step < patience && run.budget.spend(2 * group.size() as u64) {
        // A failed balance blames the latest host for everything. A fixed number of moves at its prices would
        // overshoot, and swing between the same two layouts for ever.
        seating.descend(&mut trial, run.random.random_range(0..=3), 1e-6);
        if !seating.is_overloaded() {
            if balance(group, &mut trial, &mut run.budget) {
                return Some(trial);
            }
            seating = Seating::new(group, &trial, Pricing::Room);
        }
        let lower = exits(&trial, &mut seating, |k| priority(group, k) < level);
        if !lower.is_empty() {
            // Too many may go, but their own turn is still to come.
            lower.iter().take(shed).for_each(|&(_, k)| seating.make(&mut trial, &[(k, None)]));
            shed *= 2;
            continue;
        }
        step += 1;
        let mut changes = trades(group, &trial, &mut seating, 2, |k| barred_until[k] <= step);
        if changes.is_empty() || run.random.random_bool(0.2) {
            let mut moves = seating.moves();
            moves.sort_by(|a, b| a.0.total_cmp(&b.0));
            changes = if moves.is_empty() { changes } else { moves };
        }
        if !changes.is_empty() {
            let mut draw = || run.random.random_range(0..changes.len().min(4));
            let (_, change) = &changes[draw().min(draw())];
            seating.make(&mut trial, change);
            change.iter().for_each(|&(k, _)| barred_until[k] = step + run.random.random_range(1..=tenure));
        }
    }
    None
}

/// Lowers the cost of a layout that is on time, with as many devices of each priority.
/// A change must save the share `precision` of the cost.
pub fn cheapen(group: &Group, layout: &mut Layout, precision: f64, run: &mut Run) {
    let mut cost = economise(group, layout, precision, f64::INFINITY, &mut run.budget);
    while cost > 0.0 && !run.budget.is_spent() {
        let free = Seating::new(group, layout, Pricing::Cost);
        let level = free.level();
        let trials =
            [free, level].into_iter().flat_map(|seating| promising(group, layout, seating, precision * cost));
        run.budget.spend(20 * group.size() as u64);
        let tuned = |mut trial: Layout| {
            let is_on_time = !run.budget.is_spent() && balance(group, &mut trial, &mut run.budget);
            is_on_time.then(|| (economise(group, &mut trial, precision, cost, &mut run.budget), trial))
        };
        let found = trials.filter_map(tuned).find(|(its, _)| *its < cost * (1.0 - precision));
        let Some(better) = found else { break };
        (cost, *layout) = better;
    }
}

/// Untuned layouts that may cost less: a run of moves at once, single moves, and trades.
fn promising(group: &Group, layout: &Layout, mut seating: Seating, least_gain: f64) -> Vec<Layout> {
    let tried = (group.size() / 8).clamp(4, 10);
    let mut moves = seating.moves();
    moves.retain(|&(added, _)| added < -least_gain);
    moves.sort_by(|a, b| a.0.total_cmp(&b.0));
    moves.truncate(tried);
    moves.extend(trades(group, layout, &mut seating, tried, |_| true).into_iter().take(tried * tried / 4));
    let mut descended = layout.clone();
    let several = seating.descend(&mut descended, 12, least_gain) > 1;
    let moved = |(_, changes): (f64, Move)| {
        let mut trial = layout.clone();
        changes.into_iter().for_each(|(k, seat)| trial.place(group, k, seat));
        trial
    };
    several.then_some(descended).into_iter().chain(moves.into_iter().map(moved)).collect()
}

/// Trades of a seated device for a waiting one of its priority, best first, among the `each` dearest to keep
/// and the `each` cheapest to admit.
fn trades(
    group: &Group,
    layout: &Layout,
    seating: &mut Seating,
    each: usize,
    may: impl Fn(usize) -> bool,
) -> Vec<(f64, Move)> {
    let waiting = entries(group, seating, |k| layout.seats[k].is_none() && may(k));
    let rivals =
        |k: usize| waiting.iter().filter(move |&&(_, other, _)| priority(group, other) == priority(group, k));
    let mut trades = Vec::new();
    for (saved, out) in
        exits(layout, seating, |k| may(k) && rivals(k).next().is_some()).into_iter().take(each)
    {
        let mut without = seating.clone();
        without.make(&mut layout.clone(), &[(out, None)]);
        let may_enter =
            |k: usize| layout.seats[k].is_none() && may(k) && priority(group, k) == priority(group, out);
        for (added, k, seat) in entries(group, &mut without, may_enter).into_iter().take(each) {
            trades.push((saved + added, smallvec![(out, None), (k, Some(seat))]));
        }
    }
    trades.sort_by(|a: &(f64, Move), b| a.0.total_cmp(&b.0));
    trades
}

/// The price and best seat of some waiting devices, cheapest first.
fn entries(
    group: &Group,
    seating: &mut Seating,
    is_wanted: impl Fn(usize) -> bool,
) -> Vec<(f64, usize, usize)> {
    let priced = |k| seating.entry(k).map(|(price, seat)| (price, k, seat));
    let mut entries: Vec<_> = (0..group.size()).filter(|&k| is_wanted(k)).filter_map(priced).collect();
    entries.sort_by(|a, b| a.0.total_cmp(&b.0));
    entries
}

/// What turning out each of some seated devices would add, the greatest saving first.
fn exits(layout: &Layout, seating: &mut Seating, is_wanted: impl Fn(usize) -> bool) -> Vec<(f64, usize)> {
    let seated = (0..layout.seats.len()).filter(|&k| layout.seats[k].is_some() && is_wanted(k));
    let mut exits: Vec<_> = seated.map(|k| (seating.estimate(&[(k, None)]), k)).collect();
    exits.sort_by(|a, b| a.0.total_cmp(&b.0));
    exits
}

fn priority(group: &Group, k: usize) -> i32 {
    group.members[k].device.demand.priority
}
