//! Takes a group out of a fleet: the seats that each member may have, and what it hears of the others.

use rustc_hash::FxHashSet;

use super::super::device::{Tariff, Way};
use super::super::fleet::Fleet;
use super::super::numbering::Numbering;
use super::super::ways::Room;
use super::{Group, Layout, Member, Seat};
use crate::model::SCALE;
use crate::planner::{Aim, Budget};

/// The nearest hosts that a member may choose from, beside the nearest that have room already
/// and the paths that its neighbours take.
const HOSTS_OFFERED: usize = 8;

impl<'a> Group<'a> {
    /// The group of these devices, and how they run now. Peers keep their ways. The last device may also take
    /// `extra`. It is `None` if the budget runs out.
    pub fn new(
        fleet: &mut Fleet<'a>,
        indices: &[usize],
        aim: Aim,
        extra: Option<Way>,
        budget: &mut Budget,
    ) -> Option<(Self, Layout)> {
        let cx = fleet.cx;
        let held: Vec<_> = indices.iter().filter_map(|&index| fleet.holding(index).cloned()).collect();
        let mut in_use: Vec<_> = held.iter().map(|routes| routes.primary.path()).collect();
        in_use.sort_unstable();
        in_use.dedup();
        let mut ways = Vec::new();
        for &index in indices {
            let (device, room) = (fleet.device(index), Room::free(&cx, fleet.ledger));
            let now =
                fleet.holding(index).map(|routes| device.way(cx.topology, routes.primary.path().clone()));
            let mut own: Vec<Way> = match now {
                Some(way) => vec![way?],
                None => Vec::new(),
            };
            if fleet.own().contains(&index) {
                own.extend(room.nearest(&device, 2));
                own.extend(in_use.iter().filter_map(|path| room.along(&device, path)).take(HOSTS_OFFERED));
            }
            ways.push(own);
            budget.spend(5).then_some(())?;
        }
        ways.last_mut()?.extend(extra);
        held.iter().for_each(|routes| fleet.ledger.release(routes));
        let group = Self::in_room(fleet, indices, ways, aim, budget);
        held.iter().for_each(|routes| fleet.ledger.reserve(routes));
        let group = group?;
        let mut layout = Layout::empty(&group);
        for (k, &index) in indices.iter().enumerate() {
            if let Some(routes) = fleet.holding(index) {
                layout.seats[k] = Some(0);
                (layout.rates[k], layout.powers[k]) =
                    (routes.primary.flows[0].rate.get(), fleet.band.power(index));
            }
        }
        Some((group, layout))
    }

    /// The fleet's ledger holds none of the group.
    fn in_room(
        fleet: &Fleet<'a>,
        indices: &[usize],
        ways: Vec<Vec<Way>>,
        aim: Aim,
        budget: &mut Budget,
    ) -> Option<Self> {
        let room = Room::free(&fleet.cx, fleet.ledger);
        let (mut hosts, mut links) = (Numbering::default(), Numbering::default());
        let (mut members, mut couplings) = (Vec::new(), Vec::with_capacity(indices.len().pow(2)));
        let inside: FxHashSet<usize> = indices.iter().copied().collect();
        for (&index, mut ways) in indices.iter().zip(ways) {
            let device = fleet.device(index);
            if fleet.own().contains(&index) {
                let nearest = room.nearest(&device, HOSTS_OFFERED);
                let detours = room.detours(&device, &nearest);
                ways.extend(nearest.into_iter().chain(detours));
            }
            let mut seats: Vec<Seat> = Vec::new();
            for way in ways {
                if seats.iter().all(|seat| seat.way.path != way.path) {
                    let tariff = match aim {
                        Aim::Objective => Tariff::of_costs(&fleet.cx, &way.path),
                        Aim::Frugality => room.footprint(&device, &way.path),
                    };
                    let (host, links) =
                        (hosts.of(way.path.end()), way.path.links().map(|link| links.of(link)).collect());
                    seats.push(Seat { floor: way.floor, host, links, tariff, way });
                }
            }
            let (receiver, radio) = (device.receiver(), device.demand.source);
            let channels = indices
                .iter()
                .map(|&other| fleet.device(other).spec.channel_to(radio).filter(|_| other != index));
            couplings
                .extend(channels.map(|channel| channel.map_or(0.0, |channel| receiver.coupling(channel))));
            let outside = fleet.band.heard_at(radio).iter().filter(|(other, _)| !inside.contains(other));
            let interference: f64 =
                outside.map(|&(other, its)| receiver.coupling(its) * fleet.band.power(other)).sum();
            let per_watt = per_watt(fleet, index, aim);
            budget.spend(10 + 2 * seats.len() as u64).then_some(())?;
            members.push(Member {
                index,
                device,
                background: receiver.noise + interference,
                per_watt,
                seats,
            });
        }
        // Each member's amount is rounded up to a step.
        let spare = |amount: f64| (amount - indices.len() as f64 / SCALE).max(0.5 / SCALE);
        let cores = hosts.ids.iter().map(|&host| spare(room.cpu(host))).collect();
        let widths = links.ids.iter().map(|&link| spare(room.rate(link))).collect();
        Some(Self { members, couplings, cores, widths })
    }
}

/// The price of a device's power: its cost, or else the share that it takes of the device's budget.
pub fn per_watt(fleet: &Fleet, index: usize, aim: Aim) -> f64 {
    match aim {
        Aim::Objective => fleet.cx.policy.power_cost,
        Aim::Frugality => 1.0 / fleet.device(index).spec.max_power_w,
    }
}
