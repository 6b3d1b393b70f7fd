//! Why a device was refused: its own power, interference, the fronthaul or compute.

use super::band::{AMPLE, Jam, MOST_HEARD, Signal};
use super::device::{Device, Way};
use super::fleet::Fleet;
use super::ways::{Counted, Room};
use crate::ledger::{Dimension, Resource, Shortage};
use crate::model::{Cores, Delay, Element, Limit, Mbps, Obstacle, Reason, ReasonCode, Subject, Topology};
use crate::planner::explain;
use crate::routing::{self, Stay};

/// Why the device could not run even if it were alone on the network, if that is so.
pub fn hopeless(fleet: &Fleet, index: usize) -> Option<Reason> {
    let (topology, device) = (fleet.cx.topology, fleet.device(index));
    let demand = device.demand;
    if let Some(reason) = explain::cut_off(topology, demand, |_| true) {
        return Some(reason);
    } else if !device.has_radio() {
        return Some(Reason::new(ReasonCode::SourceUnavailable, "its source has no radio", []));
    }
    let bare =
        Room { hosts: Counted::Whole, links: Counted::Boundless, ..Room::free(&fleet.cx, fleet.ledger) };
    if !bare.nearest(&device, 1).is_empty() {
        return None;
    } else if let Some(way) = bare.gentlest(&device, f64::INFINITY) {
        let needs = device.sinr_for(bare.least_rate(&way)) * device.receiver().noise;
        let summary = "even alone on the band, it cannot send fast enough at full power";
        return Some(Reason::new(ReasonCode::Power, summary, lack_of_power(topology, &device, needs)));
    }
    let is_host = |node| demand.may_run_on(topology, node).then(Stay::default);
    let nearest = routing::nearest(topology, demand.source, Delay::MAX, |_| true, is_host)?;
    let host = Subject::of(topology, Element::Node(nearest.path.end()));
    Some(match device.way(topology, nearest.path) {
        Some(way) => lack_of_compute(fleet, &way, device.top_rate()),
        None => {
            let obstacle = Obstacle::too_slow(host, nearest.delay + nearest.delay, demand.deadline());
            Reason::new(
                ReasonCode::Deadline,
                "the trip to the nearest host and back leaves no time",
                [obstacle],
            )
        }
    })
}

/// Why a device that is not `hopeless` does not fit now. Limits are lifted in turn until it would.
/// `jam` is what stopped it on a way that had room, if there was one.
pub fn crowded_out(fleet: &mut Fleet, index: usize, jam: Option<Jam>) -> Reason {
    use Counted::{Boundless, Free, Whole};
    let mut jam = jam.filter(|jam| !matches!(jam, Jam::Drowned { .. }));
    let device = fleet.device(index);
    for (hosts, links) in [(Free, Boundless), (Whole, Free), (Whole, Boundless)] {
        if matches!(jam, Some(Jam::Crowded(_) | Jam::GaveUp)) {
            break;
        }
        let room = Room { hosts, links, ..Room::free(&fleet.cx, fleet.ledger) };
        let Some(way) = room.gentlest(&device, device.top_rate()) else { continue };
        let (rate, width) = (room.least_rate(&way), Room { links: Free, ..room }.width(&way.path));
        match on_air(fleet, index, rate) {
            Err(found) => jam = Some(found),
            Ok(()) if rate > width => return lack_of_fronthaul(fleet, &way, rate),
            Ok(()) => {
                let rate = bearable_rate(fleet, index, rate, width.min(device.top_rate()));
                return lack_of_compute(fleet, &way, rate);
            }
        }
    }
    interference(fleet, index, jam.unwrap_or(Jam::GaveUp))
}

/// What is in a device's way, as far as that shows without a search for powers.
pub fn at_a_glance(fleet: &Fleet, index: usize) -> Reason {
    let (device, free) = (fleet.device(index), Room::free(&fleet.cx, fleet.ledger));
    let any_links = Room { links: Counted::Boundless, ..free };
    if !free.nearest(&device, 1).is_empty() {
        Reason::new(ReasonCode::SearchLimit, "the search reached its limit before it found powers for it", [])
    } else if let Some(way) = any_links.nearest(&device, 1).first() {
        lack_of_fronthaul(fleet, way, free.least_rate(way))
    } else if let Some(way) = (Room { hosts: Counted::Whole, ..any_links }).nearest(&device, 1).first() {
        lack_of_compute(fleet, way, device.top_rate())
    } else {
        hopeless(fleet, index).unwrap_or_else(|| interference(fleet, index, Jam::GaveUp))
    }
}

/// Whether the band could carry the device at this rate.
fn on_air(fleet: &mut Fleet, index: usize, rate: f64) -> Result<(), Jam> {
    let mark = fleet.band.mark();
    fleet.band.set(index, Some(Signal { rate, power: 0.0 }));
    let outcome = fleet.band.settle_or_restart(mark, AMPLE, fleet.cx.give_up);
    fleet.band.rewind(mark);
    outcome
}

/// A high rate up to `most` that the band can carry, given that it can carry `least`.
fn bearable_rate(fleet: &mut Fleet, index: usize, least: f64, most: f64) -> f64 {
    let mut rates = [most, 2.0 * least].into_iter().filter(|&rate| rate <= most);
    rates.find(|&rate| on_air(fleet, index, rate).is_ok()).unwrap_or(least)
}

fn interference(fleet: &Fleet, index: usize, jam: Jam) -> Reason {
    let topology = fleet.cx.topology;
    match jam {
        Jam::Drowned { device, needs } if needs.is_finite() => {
            let victim = fleet.device(device);
            let radio = Subject::of(topology, Element::Node(victim.demand.source));
            let summary = if device == index {
                format!("interference at {radio} drowns it out")
            } else {
                format!("its interference would drown out device {:?} at {radio}", victim.demand.id)
            };
            Reason::new(ReasonCode::Interference, summary, lack_of_power(topology, &victim, needs))
        }
        Jam::Drowned { .. } => {
            let radio = Subject::of(topology, Element::Node(fleet.device(index).demand.source));
            let summary = format!(
                "interference at {radio}: it and the running devices would drown each other out at any power"
            );
            Reason::new(ReasonCode::Interference, summary, [])
        }
        Jam::Crowded(radio) => {
            let radio = Subject::of(topology, Element::Node(radio));
            let summary = format!("{radio} already hears {MOST_HEARD} devices, which is the limit");
            Reason::new(ReasonCode::SearchLimit, summary, [])
        }
        Jam::GaveUp => {
            Reason::new(ReasonCode::SearchLimit, "the search for powers gave up; some may exist", [])
        }
    }
}

fn lack_of_power(topology: &Topology, device: &Device, needs: f64) -> Option<Obstacle> {
    let subject = Subject::of(topology, Element::Node(device.demand.source));
    let available = device.spec.max_power_w;
    needs.is_finite().then_some(Obstacle { subject, limit: Limit::Power, needed: needs, available })
}

fn lack_of_fronthaul(fleet: &Fleet, way: &Way, rate: f64) -> Reason {
    let needed = Mbps::at_least(rate).raw();
    let lacks = way.path.links().map(|link| shortage(fleet, Resource::Link(link), needed));
    let obstacles = lacks.filter(|lack| lack.needed > lack.free).map(|lack| lack.obstacle(fleet.cx.topology));
    Reason::new(ReasonCode::LinkCapacity, "no fronthaul path has room for the rate that it needs", obstacles)
}

fn lack_of_compute(fleet: &Fleet, way: &Way, rate: f64) -> Reason {
    let cpu = Some(way.floor.cpu_at(rate)).filter(|cpu| cpu.is_finite()).unwrap_or(way.floor.cpu);
    let lack = shortage(fleet, Resource::Host(way.path.end(), Dimension::Cpu), Cores::at_least(cpu).raw());
    let obstacle = (lack.needed > lack.free).then(|| lack.obstacle(fleet.cx.topology));
    Reason::new(
        ReasonCode::HostCapacity,
        "no host within reach has the compute to finish it in time",
        obstacle,
    )
}

fn shortage(fleet: &Fleet, resource: Resource, needed: i64) -> Shortage {
    Shortage { resource, needed, free: fleet.ledger.free(resource).max(0) }
}
