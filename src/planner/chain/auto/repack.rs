//! Trades of functions between two VMs on one host. No path changes, so these are the cheapest moves to try.

use rand::RngExt;
use rand::seq::IndexedRandom;
use smallvec::SmallVec;

use super::packing::{Packing, Seat};
use crate::planner::chain::size::Size;
use crate::planner::search::{Annealer, Random};

/// The functions that leave one VM for the other.
struct Side {
    bin: usize,
    items: SmallVec<[usize; 8]>,
    size: Size,
}

/// Tries one trade: up to two functions each way, or all of one VM into the other.
pub fn attempt(packing: &mut Packing, annealer: &Annealer, random: &mut Random) {
    let Some((here, there)) = propose(packing, random) else { return };
    let after = |own: &Side, other: &Side| {
        let bin = &packing.bins[own.bin];
        let load = bin.load - own.size + other.size;
        let offer =
            packing.cheapest_for(own.bin, bin.items.len() - own.items.len() + other.items.len(), load)?;
        Some((offer, packing.extra_charge(own.bin, offer, load)))
    };
    let Some((offer_there, change_there)) = after(&there, &here) else { return };
    let Some((offer_here, change_here)) = after(&here, &there) else { return };
    let change =
        change_here + change_there + tolls(packing, &here, there.bin) + tolls(packing, &there, here.bin);
    if !annealer.accepts(change, random) {
        return;
    }
    let more = |bin: usize, offer| packing.taken(offer) - packing.taken(packing.bins[bin].offer);
    if (more(here.bin, offer_here) + more(there.bin, offer_there))
        .fits(packing.left(packing.bins[here.bin].host))
    {
        for (side, offer, to) in [(&here, offer_here, there.bin), (&there, offer_there, here.bin)] {
            packing.set_offer(side.bin, offer);
            for &item in &side.items {
                if let Some(seat) = packing.unseat(item) {
                    packing.seat(item, Seat { bin: to, ..seat });
                }
            }
        }
    }
}

fn propose(packing: &Packing, random: &mut Random) -> Option<(Side, Side)> {
    let first = packing.items.choose(random)?;
    let here = first.seat?.bin;
    let host = &packing.hosts[packing.bins[here].host];
    // The odds are out of 256.
    let [pick, shape, ..] = random.random::<u32>().to_le_bytes();
    let there = match first.home {
        Some(home) if pick < 32 && packing.bins[home.bin].host == packing.bins[here].host => home.bin,
        _ if pick < 96 => *host.roomy.choose(random)?,
        _ => *host.bins.choose(random)?,
    };
    let (give, take) = match shape {
        0..16 => (1, 0),
        16..48 => (0, 1),
        48..160 => (1, 1),
        160..192 => (2, 1),
        192..224 => (1, 2),
        224..252 => (2, 2),
        _ => (0, usize::MAX),
    };
    (host.is_open && here != there)
        .then(|| (side(packing, here, give, random), side(packing, there, take, random)))
}

/// Some of a VM's functions. Its list is reordered by every move, so neighbours in it are as good as any.
fn side(packing: &Packing, bin: usize, count: usize, random: &mut Random) -> Side {
    let members = &packing.bins[bin].items;
    let (before, after) =
        members.split_at(if members.is_empty() { 0 } else { random.random_range(0..members.len()) });
    let items: SmallVec<[usize; 8]> = after.iter().chain(before).take(count).copied().collect();
    let size = items.iter().filter_map(|&item| packing.items[item].seat).map(|seat| seat.size).sum();
    Side { bin, items, size }
}

fn tolls(packing: &Packing, side: &Side, to: usize) -> f64 {
    if packing.tariff.per_move == 0.0 {
        return 0.0;
    }
    let seats = side.items.iter().filter_map(|&item| Some((item, packing.items[item].seat?)));
    seats.map(|(item, seat)| packing.toll(item, Seat { bin: to, ..seat }) - packing.toll(item, seat)).sum()
}
