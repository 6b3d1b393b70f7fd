//! Joint power allocation and task offloading: Algorithms 3 and 4.

use super::super::group::{Group, Layout};
use super::hosting::Hosting;
use super::power::{Goal, Powers, Sender};
use super::{converge, rejected};
use crate::planner::search::Run;

pub fn jpato(group: &Group, run: &mut Run) -> Layout {
    let mut hosting = Hosting::at_random(group, vec![f64::MIN_POSITIVE; group.size()], run);
    hosting.layout.powers = senders(&hosting).faint();
    set_rates(&mut hosting);
    admit(&mut hosting, run);
    converge(run, |run| {
        hosting.trim_cpu();
        allocate_power(&mut hosting, Goal::LeastPower, run);
        hosting.cheapen_paths()
    });
    hosting.layout
}

/// Algorithm 3: makes the devices as little late as it can, turns out the latest, and begins again.
fn admit(hosting: &mut Hosting, run: &mut Run) {
    loop {
        converge(run, |run| {
            hosting.share_cpu(run);
            allocate_power(hosting, Goal::LeastDelay, run);
            hosting.shorten_paths();
            hosting.spread()
        });
        let late = rejected(hosting.group, &hosting.elastic, run);
        if late.is_empty() {
            return;
        }
        late.into_iter().for_each(|k| hosting.reject(k));
        let mut powers = hosting.layout.powers.clone();
        senders(hosting).fit_links(&mut powers, &hosting.layout.rates);
        hosting.layout.powers = powers;
    }
}

fn allocate_power(hosting: &mut Hosting, goal: Goal, run: &mut Run) {
    let mut powers = hosting.layout.powers.clone();
    senders(hosting).improve(&mut powers, goal, run);
    hosting.layout.powers = powers;
    set_rates(hosting);
}

/// Each device sends all that its channel carries. The rates stay as they were if the links could not take that.
fn set_rates(hosting: &mut Hosting) {
    let (group, rates) = (hosting.group, senders(hosting).rates(&hosting.layout.powers));
    let loads = group.link_loads(&group.seated(&hosting.layout), &rates);
    if loads.iter().zip(&group.widths).all(|(load, width)| load <= width) {
        hosting.layout.rates = rates;
    }
}

fn senders<'g>(hosting: &Hosting<'g>) -> Powers<'g> {
    let seated = hosting.group.seated(&hosting.layout).into_iter();
    let senders = seated.map(|(k, seat)| Sender {
        member: k,
        least_rate: hosting.least_rate(k, seat),
        links: &seat.links,
    });
    Powers { group: hosting.group, senders: senders.collect() }
}
