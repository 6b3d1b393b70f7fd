//! The disjoint baseline: the radio meets a fixed share of each deadline (Algorithm 6), and then the network
//! the rest (Algorithm 7). Neither knows of the other.

use super::super::group::{Group, Layout, Member};
use super::hosting::Hosting;
use super::power::{Goal, Powers, Sender};
use super::{converge, rejected};
use crate::planner::search::Run;

/// The radio finishes this much early, so that rounding costs nobody a place on a host that they fill exactly.
const EARLY: f64 = 1.0 - 1e-5;

pub fn dpato(group: &Group, radio_share: f64, run: &mut Run) -> Layout {
    let radio_share = radio_share * EARLY;
    let radio_ms: Vec<f64> =
        group.members.iter().map(|member| radio_share * member.device.demand.deadline().get()).collect();
    // The radio may not use up the time, or the network would have none to admit anybody in.
    let powers = run.phase(0.9, |run| allocate_power(group, &radio_ms, run));
    let rate =
        |k: usize| if powers[k] > 0.0 { group.members[k].device.kilobits() / radio_ms[k] } else { 0.0 };
    let mut hosting = Hosting::at_random(group, (0..group.size()).map(rate).collect(), run);
    loop {
        converge(run, |run| {
            hosting.share_cpu(run);
            hosting.shorten_paths();
            hosting.spread()
        });
        let late = rejected(group, &hosting.elastic, run);
        if late.is_empty() {
            break;
        }
        late.into_iter().for_each(|k| hosting.reject(k));
    }
    hosting.trim_cpu();
    hosting.cheapen_paths();
    hosting.layout.powers = powers;
    hosting.layout
}

/// Algorithm 6. A device that is turned out gets no power.
fn allocate_power(group: &Group, radio_ms: &[f64], run: &mut Run) -> Vec<f64> {
    let fronthauls: Vec<_> = group.members.iter().map(fronthaul).collect();
    let reachable = (0..group.size()).filter(|&k| !group.members[k].seats.is_empty());
    let senders = reachable.map(|k| Sender { member: k, least_rate: 0.0, links: &fronthauls[k] });
    let mut radio = Powers { group, senders: senders.collect() };
    let (mut powers, mut elastic) = (radio.faint(), vec![0.0; group.size()]);
    loop {
        converge(run, |run| {
            radio.improve(&mut powers, Goal::LeastDelay, run);
            let rates = radio.rates(&powers);
            for Sender { member: k, least_rate, .. } in &mut radio.senders {
                let kilobits = group.members[*k].device.kilobits();
                elastic[*k] = (kilobits / rates[*k] - radio_ms[*k]).max(0.0);
                *least_rate = kilobits / (radio_ms[*k] + elastic[*k]);
            }
            elastic.iter().sum()
        });
        let (late, rates) = (rejected(group, &elastic, run), radio.rates(&powers));
        if late.is_empty() {
            break;
        }
        radio.senders.retain(|sender| !late.contains(&sender.member));
        late.into_iter().for_each(|k| (powers[k], elastic[k]) = (0.0, 0.0));
        radio.fit_links(&mut powers, &rates);
    }
    radio.improve(&mut powers, Goal::LeastPower, run);
    powers
}

/// The links that a device crosses whichever host it gets.
fn fronthaul(member: &Member) -> Vec<usize> {
    let links = member.seats.iter().take(1).flat_map(|seat| &seat.links).copied();
    links.filter(|link| member.seats.iter().all(|seat| seat.links.contains(link))).collect()
}
