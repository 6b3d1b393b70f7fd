//! What no plan can beat, from pooling every host's capacity and letting VMs be bought by the slice.

use std::array::from_fn;

use rustc_hash::FxHashMap;

use super::draft::Scene;
use super::live::{self, Limits};
use super::size::{self, NETWORK, Size};
use super::{Queues, vm_cost};
use crate::ledger::{Dimension, Resource};
use crate::lp::{Program, Sense};
use crate::model::{Bounds, Delay, Demand, NodeId, Policy, Routes, SCALE};
use crate::planner::search::grain;
use crate::planner::{Budget, Problem};
use crate::routing;

/// Keeps rounding in a sum from turning a true bound into a false one.
const SLACK: f64 = 1e-9;

/// The least that one chain can take.
#[derive(Clone, Copy)]
struct Least {
    amounts: [f64; 4],
    delay_cost: f64,
    /// The cost of the cheapest flavor for the function that needs the dearest.
    dearest_vm: f64,
}

pub struct Relaxation<'a> {
    policy: &'a Policy,
    /// `None` for a chain that no plan admits.
    chains: Vec<Option<Least>>,
    /// The cost of the VMs that run anyway, and the room in them.
    sunk_cost: f64,
    sunk_room: [f64; 4],
    most_admitted: usize,
}

impl<'a> Relaxation<'a> {
    /// `plan` spares it asking whether the chains in it can be admitted. Once `budget` is spent, it asks no more.
    pub fn new(problem: &Problem<'a>, plan: &[Option<Routes>], budget: &mut Budget) -> Self {
        let (cx, ledger) = (&problem.cx, problem.ledger);
        let mut delays = Delays::new(problem);
        let least = |(demand, routes): (&std::sync::Arc<Demand>, &Option<Routes>)| {
            let sizes = size::least(demand);
            let cheapest_vm = |size: &Size| {
                let holding = cx.policy.flavors.iter().filter(|flavor| size.fits(Size::of(flavor)));
                holding.map(|flavor| flavor.cost).reduce(f64::min)
            };
            let dearest_vm =
                sizes.iter().try_fold(0.0, |dearest, size| Some(cheapest_vm(size)?.max(dearest)))?;
            if routes.is_none() && budget.spend(1) {
                let scene = Scene::new(cx, ledger, demand);
                let route = live::fastest(&scene, &sizes, Limits { hosts: false, ..Limits::ALL });
                budget.spend(scene.work());
                route?;
            }
            let delay_ms = delays.first_host_ms(demand, budget) + sizes.len() as f64 * delays.least_wait_ms;
            Some(Least {
                amounts: size::total(sizes),
                delay_cost: cx.policy.chain_delay_cost * delay_ms,
                dearest_vm,
            })
        };
        let chains = problem.demands.iter().zip(plan).map(least).collect();
        let rooms = ledger.vms().map(|vm| Size::free_in(ledger, vm.id));
        let (sunk_cost, sunk_room) = (vm_cost(ledger), size::total(rooms));
        let mut relaxation = Self { policy: cx.policy, chains, sunk_cost, sunk_room, most_admitted: 0 };
        relaxation.most_admitted = relaxation.count_admissible(problem);
        relaxation
    }

    pub fn is_possible(&self, chain: usize) -> bool {
        self.chains[chain].is_some()
    }

    /// For a plan that admits this many.
    pub fn bounds(&self, admitted: usize) -> Bounds {
        Bounds {
            admitted: Some(self.most_admitted),
            objective: Some(self.objective(admitted)),
            over_candidates: false,
        }
    }

    /// Each chain's `key`, least first.
    fn sorted(&self, key: impl Fn(&Least) -> f64) -> Vec<f64> {
        let mut keys: Vec<f64> = self.chains.iter().flatten().map(key).collect();
        keys.sort_unstable_by(f64::total_cmp);
        keys
    }

    /// The most chains that fit, smallest first, in each pooled resource and in the budget.
    fn count_admissible(&self, problem: &Problem) -> usize {
        let fitting = |room: f64, prices: [f64; 4]| {
            let mut left = room * (1.0 + SLACK) + SLACK;
            let sizes = self.sorted(|chain| dot(chain.amounts, prices)).into_iter();
            let fits = |size: &f64| {
                left -= size;
                left >= 0.0
            };
            sizes.take_while(fits).count()
        };
        let pooled = pooled_room(problem);
        let by_hosts = (0..4).map(|d| fitting(pooled[d], from_fn(|other| f64::from(other == d))));
        let by_budget = self.policy.vm_budget.map(|budget| {
            let prices = slice_prices(self.policy, self.least_totals(self.chains.len()));
            fitting((budget - self.sunk_cost).max(0.0) + dot(self.sunk_room, prices), prices)
        });
        by_hosts.chain(by_budget).min().unwrap_or_default()
    }

    fn least_sum(&self, count: usize, key: impl Fn(&Least) -> f64) -> f64 {
        if count >= self.chains.len() {
            self.chains.iter().flatten().map(key).sum()
        } else {
            self.sorted(key).iter().take(count).sum()
        }
    }

    fn least_totals(&self, count: usize) -> [f64; 4] {
        from_fn(|d| self.least_sum(count, |chain| chain.amounts[d]))
    }

    fn objective(&self, admitted: usize) -> f64 {
        let totals = self.least_totals(admitted);
        let prices = slice_prices(self.policy, totals);
        let sunk_worth = dot(self.sunk_room, prices);
        let mut rent = whole_vms(self.policy, dot(totals, prices) - sunk_worth, prices);
        if admitted > 0 && self.sunk_room == [0.0; 4] && self.sunk_cost == 0.0 {
            rent = rent.max(self.sorted(|chain| chain.dearest_vm).get(admitted - 1).copied().unwrap_or(0.0));
        }
        let apart = rent + self.least_sum(admitted, |chain| chain.delay_cost);
        let together =
            self.least_sum(admitted, |chain| dot(chain.amounts, prices) + chain.delay_cost) - sunk_worth;
        (self.sunk_cost + apart.max(together)) * (1.0 - SLACK)
    }
}

/// All that functions could have on the open hosts, in running VMs and new ones.
pub fn pooled_room(problem: &Problem) -> [f64; 4] {
    let (topology, ledger, flavors) = (problem.cx.topology, problem.ledger, &problem.cx.policy.flavors);
    // VMs come whole, so what a host gives them is a multiple of the flavors' common divisor.
    let steps: [i64; 4] = from_fn(|d| grain(flavors.iter().map(|flavor| Size::of(flavor).0[d])));
    size::total(topology.hosts().filter(|&host| topology.can_host(host)).map(|host| {
        let left = Size::left_for_vms(ledger, host);
        let in_vms: Size =
            ledger.vm_accounts_on(host).map(|(_, accounts, _)| Size(accounts.map(|a| a.free()))).sum();
        let mut room = in_vms + Size(from_fn(|d| left.0[d].max(0) / steps[d] * steps[d]));
        room.0[NETWORK] = ledger.free(Resource::Host(host, Dimension::Network)).max(0);
        room
    }))
}

fn dot(amounts: [f64; 4], prices: [f64; 4]) -> f64 {
    (0..4).map(|d| amounts[d] * prices[d]).sum()
}

/// Prices for the four resources at which no flavor is worth more than it costs, and `totals` are worth the most.
fn slice_prices(policy: &Policy, totals: [f64; 4]) -> [f64; 4] {
    let rooms: Vec<_> =
        policy.flavors.iter().map(|flavor| (Size::of(flavor).amounts(), flavor.cost)).collect();
    // The most that each resource could be priced at alone. The program finds shares of these, which scales it well.
    let alone: [f64; 4] = from_fn(|d| {
        let offers = rooms.iter().filter(|(room, _)| room[d] > 0.0);
        offers.map(|(room, cost)| cost / room[d]).reduce(f64::min).unwrap_or(0.0)
    });
    let (mut program, most) = (Program::default(), dot(totals, alone).max(f64::MIN_POSITIVE));
    let shares: [_; 4] = from_fn(|d| program.real(-totals[d] * alone[d] / most, 1.0));
    for (room, cost) in rooms.iter().filter(|(_, cost)| *cost > 0.0) {
        program.row((0..4).map(|d| (shares[d], room[d] * alone[d] / cost)), Sense::AtMost, 1.0);
    }
    let Ok(solution) = program.solve(None, None) else { return [0.0; 4] };
    let prices = from_fn(|d| solution.value(shares[d]).max(0.0) * alone[d]);
    let excess = rooms.iter().map(|&(room, cost)| dot(room, prices) / cost).fold(1.0, f64::max);
    prices.map(|price| price / excess)
}

/// The least cost of whole VMs that are worth `worth` in all. Either each costs a multiple of the cheapest flavor,
/// and so does their sum, or one does not, and adds what it costs beyond its worth.
fn whole_vms(policy: &Policy, worth: f64, prices: [f64; 4]) -> f64 {
    let cheapest = policy.flavors.iter().map(|flavor| flavor.cost).fold(f64::INFINITY, f64::min);
    if worth <= 0.0 || cheapest * SCALE < 1.0 {
        return worth.max(0.0);
    }
    let is_multiple = |cost: f64| ((cost / cheapest).round() * cheapest - cost).abs() <= 1e-12 * cost;
    let others = policy.flavors.iter().filter(|flavor| !is_multiple(flavor.cost));
    let with_another =
        others.map(|flavor| flavor.cost.max(worth + flavor.cost - Size::of(flavor).worth(&prices)));
    with_another.fold((worth / cheapest * (1.0 - SLACK)).ceil() * cheapest, f64::min)
}

/// Delays under the traffic that is there anyway. A plan can only add to them.
struct Delays<'a> {
    problem: &'a Problem<'a>,
    queues: Queues<'a>,
    least_wait_ms: f64,
    known: FxHashMap<(NodeId, Vec<NodeId>), f64>,
}

impl<'a> Delays<'a> {
    fn new(problem: &'a Problem<'a>) -> Self {
        let queues = Queues::under(&problem.cx, problem.ledger);
        let least_wait = problem.cx.topology.hosts().map(|host| queues.host(host)).min();
        Self {
            problem,
            queues,
            least_wait_ms: least_wait.unwrap_or_default().get(),
            known: FxHashMap::default(),
        }
    }

    fn first_host_ms(&mut self, demand: &Demand, budget: &mut Budget) -> f64 {
        let (topology, queues) = (self.problem.cx.topology, self.queues);
        *self.known.entry((demand.source, demand.allowed_hosts.clone())).or_insert_with(|| {
            let mut nearest = Delay::ZERO;
            routing::explore(
                topology,
                demand.source,
                |edge| queues.weigh(edge),
                |node, distance| {
                    nearest = Delay::from_raw(distance);
                    let is_found = demand.may_run_on(topology, node);
                    routing::stop_if(is_found || !budget.spend(1))
                },
            );
            nearest.get()
        })
    }
}
