//! A proof that no plan admits more than so many devices, over all paths and whatever the priorities.
//!
//! Each device is given the band to itself and the fastest path to each host. What remains are four kinds
//! of packing row, and any prices on those give a bound:
//! - the cores of a host;
//! - the number of devices that fit on it, smallest first;
//! - the links that leave a radio;
//! - the antennas of a radio: over the devices that it serves, Σ SINR / (1 + SINR) is less than their number.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::device::Device;
use super::numbering::Numbering;
use crate::ledger::Ledger;
use crate::model::{Delay, NodeId, Topology};
use crate::planner::search::Prices;
use crate::planner::{Budget, Problem};
use crate::routing;

const MOST_CHOICES: usize = 1_000_000;
const MOST_STEPS: usize = 300;
/// Capacities count as this much larger, so that no rounding can make the bound false.
const LENIENCE: f64 = 1.0 + 1e-6;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Row {
    Cores(NodeId),
    Count(NodeId),
    Uplinks(NodeId),
    Antennas(NodeId),
}

/// A device on a host: its share of one row of each kind, in the order of `Row`.
type Choice = [(usize, f64); 4];

#[derive(Default)]
struct Relaxation {
    rows: Numbering<Row>,
    devices: Vec<Vec<Choice>>,
}

/// `known` devices are admitted by some plan. If the budget is too short, the bound is all that are offered.
pub fn most_admitted(problem: &Problem, known: usize, budget: &mut Budget) -> usize {
    let offered = problem.demands.len();
    if known == offered || budget.is_spent() {
        return offered;
    }
    // The peers' rates and cpu may yet be cut to admit a device, so none of that counts as taken.
    let mut ledger = problem.ledger.clone();
    problem.cx.peers.iter().for_each(|peer| ledger.release(&peer.routes));
    Relaxation::new(problem, &ledger, budget)
        .map_or(offered, |relaxation| relaxation.bound(known, budget).max(known))
}

impl Relaxation {
    fn new(problem: &Problem, ledger: &Ledger, budget: &mut Budget) -> Option<Self> {
        let topology = problem.cx.topology;
        let mut by_radio = BTreeMap::<NodeId, Vec<usize>>::new();
        problem
            .demands
            .iter()
            .enumerate()
            .for_each(|(k, demand)| by_radio.entry(demand.source).or_default().push(k));
        let (mut relaxation, mut size) = (Self::default(), 0);
        for (radio, served) in by_radio {
            let device = |k: usize| Device::new(topology, &problem.demands[k]);
            let deadline = served.iter().map(|&k| problem.demands[k].deadline()).max()?;
            let (hosts, settled) = hosts_within(topology, radio, deadline);
            let antennas = served.iter().map(|&k| device(k).antennas()).max()? as f64;
            let uplinks: f64 =
                topology.edges(radio).iter().map(|edge| ledger.free_rate(edge.link).get().max(0.0)).sum();
            budget.spend(settled as u64 / 8);
            for k in served {
                // A running device may be on drained elements, which the search for hosts avoids.
                let now = problem.start[k].iter().map(|routes| routes.primary.path());
                let now = now.map(|path| (path.end(), path.delay(topology)));
                let choices = relaxation.choices(
                    topology,
                    ledger,
                    &device(k),
                    hosts.iter().copied().chain(now),
                    uplinks,
                    antennas,
                );
                size += choices.len();
                relaxation.devices.extend((!choices.is_empty()).then_some(choices));
                (budget.spend(1 + hosts.len() as u64 / 8) && size <= MOST_CHOICES).then_some(())?;
            }
        }
        relaxation.count_places();
        Some(relaxation)
    }

    fn choices(
        &mut self,
        topology: &Topology,
        ledger: &Ledger,
        device: &Device,
        hosts: impl Iterator<Item = (NodeId, Delay)>,
        uplinks: f64,
        antennas: f64,
    ) -> Vec<Choice> {
        let (radio, top_rate) = (device.demand.source, device.top_rate());
        let choice = |(host, travel): (NodeId, Delay)| {
            let floor = device.floor(topology, host, travel).filter(|_| device.demand.allows(host))?;
            let (cores, width) =
                (ledger.free_cpu(host).get(), if host == radio { f64::INFINITY } else { uplinks });
            let cpu = floor.cpu_at(top_rate.min(width) * LENIENCE);
            (cpu <= cores * LENIENCE).then_some(())?;
            let rate = floor.rate_with(cores * LENIENCE);
            let shares = [
                (Row::Cores(host), cpu / cores),
                (Row::Count(host), 1.0),
                (Row::Uplinks(radio), rate / width),
                (Row::Antennas(radio), 1.0 / (1.0 + 1.0 / device.sinr_for(rate)) / antennas),
            ];
            Some(shares.map(|(row, share)| (self.rows.of(row), share / LENIENCE)))
        };
        hosts.filter_map(choice).collect()
    }

    /// Sets each choice's share of its host's `Count` row.
    fn count_places(&mut self) {
        let mut shares = vec![Vec::new(); self.rows.ids.len()];
        self.devices.iter().flatten().for_each(|&[(_, cores), (row, _), ..]| shares[row].push(cores));
        let fitting = |mut shares: Vec<f64>| {
            shares.sort_by(f64::total_cmp);
            let totals = shares.iter().scan(0.0, |total, share| {
                *total += share;
                Some(*total)
            });
            totals.take_while(|&total| total <= 1.0).count().max(1) as f64
        };
        let places: Vec<f64> = shares.into_iter().map(fitting).collect();
        self.devices.iter_mut().flatten().for_each(|[_, (row, share), ..]| *share = 1.0 / places[*row]);
    }

    /// `Prices` climbs towards a lower bound, so it is given minus the count.
    fn bound(&self, known: usize, budget: &mut Budget) -> usize {
        let mut prices = Prices::of_limits(vec![0.0; self.rows.ids.len()], 12);
        let work = 1 + self.devices.iter().map(Vec::len).sum::<usize>() as u64 / 100;
        let whole = |count: f64| (count + 1e-6).floor() as usize;
        for _ in 0..MOST_STEPS {
            let current = prices.current();
            let (mut count, mut excess) = (current.iter().sum::<f64>(), vec![-1.0; current.len()]);
            for choices in &self.devices {
                let priced = choices.iter().map(|choice| {
                    (choice.iter().map(|&(row, share)| current[row] * share).sum::<f64>(), choice)
                });
                if let Some((price, choice)) =
                    priced.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|best| best.0 < 1.0)
                {
                    count += 1.0 - price;
                    choice.iter().for_each(|&(row, share)| excess[row] += share);
                }
            }
            if !prices.step(-count, &excess, -(known as f64)) || whole(count) <= known || !budget.spend(work)
            {
                break;
            }
        }
        whole(-prices.best_bound())
    }
}

/// The open hosts from which a reply could return in time, with their delays, and how many nodes were seen.
fn hosts_within(topology: &Topology, radio: NodeId, deadline: Delay) -> (Vec<(NodeId, Delay)>, usize) {
    let mut hosts = Vec::new();
    let tree = routing::explore(
        topology,
        radio,
        |edge| Some(edge.delay.raw()),
        |node, distance| {
            let travel = Delay::from_raw(distance);
            if travel + travel >= deadline {
                return ControlFlow::Break(());
            }
            hosts.extend(topology.can_host(node).then_some((node, travel)));
            ControlFlow::Continue(())
        },
    );
    (hosts, tree.settled().len())
}
