//! The integer program's variables and rows. VMs are packed function by function, and a chain is whole or cut.
//!
//! A new VM is named after the first function in it, so that no plan can be written in two ways.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::ledger::{Resource, for_each_vm_hold};
use crate::lp::{Program, Sense, Var};
use crate::model::{Delay, Demand, Edge, Flavor, NodeId, Path, Refusal, Vm};
use crate::planner::chain::Queues;
use crate::planner::chain::draft::deadline;
use crate::planner::chain::size::{self, NETWORK, Size};
use crate::planner::notes::too_large;
use crate::planner::search::grain;
use crate::planner::{Budget, Problem};
use crate::routing;

/// Candidate paths between two nodes: the fastest that have room for the flow.
const PATHS: usize = 3;
const MOST_VARIABLES: usize = 4000;

pub type Terms = Vec<(Var, f64)>;

/// A chain at its whole size, or at its least.
pub struct Version {
    pub chain: usize,
    pub is_cut: bool,
    pub chosen: Var,
    pub functions: Vec<Choices>,
}

/// Where one function may go.
pub struct Choices {
    pub size: Size,
    pub paths: Vec<(Var, Path)>,
    /// By index into `Model::bins`.
    pub bins: Vec<(Var, usize)>,
}

pub struct Bin {
    pub host: NodeId,
    pub kind: BinKind,
    members: Vec<(Var, Size)>,
}

pub enum BinKind {
    Running(Arc<Vm>, Size),
    New(Vec<(Var, Arc<Flavor>)>),
}

pub struct Model<'a> {
    pub problem: &'a Problem<'a>,
    pub program: Program,
    pub vars: Vec<Var>,
    pub costs: Terms,
    pub versions: Vec<Version>,
    pub bins: Vec<Bin>,
    budget: &'a Budget,
    loads: BTreeMap<Resource, Vec<(Var, i64)>>,
    paths: BTreeMap<(NodeId, NodeId, i64), Vec<Path>>,
}

impl<'a> Model<'a> {
    pub fn new(problem: &'a Problem<'a>, budget: &'a Budget) -> Result<Self, Refusal> {
        let (program, vars, costs, versions, bins, loads, paths) = Default::default();
        let mut model = Self { problem, budget, program, vars, costs, versions, bins, loads, paths };
        for (vm, accounts, _) in
            problem.cx.topology.hosts().flat_map(|host| problem.ledger.vm_accounts_on(host))
        {
            let kind = BinKind::Running(vm.clone(), Size(accounts.map(|account| account.free())));
            model.bins.push(Bin { host: vm.node, kind, members: Vec::new() });
        }
        for (chain, demand) in problem.demands.iter().enumerate() {
            let mut chosen = vec![model.add_version(chain, false)?];
            if !size::is_whole(demand, size::least(demand)) {
                chosen.push(model.add_version(chain, true)?);
            }
            model.program.row(chosen.into_iter().map(|var| (var, 1.0)), Sense::AtMost, 1.0);
        }
        model.add_capacities();
        Ok(model)
    }

    fn binary(&mut self, cost: f64) -> Result<Var, Refusal> {
        if self.vars.len().max(self.paths.len()) >= MOST_VARIABLES {
            return Err(too_large("exact", MOST_VARIABLES, "variables", "more"));
        }
        let var = self.program.binary(0.0);
        self.vars.push(var);
        self.costs.push((var, cost));
        Ok(var)
    }

    /// The chain's traffic is a unit flow from its source through one host for each function.
    fn add_version(&mut self, chain: usize, is_cut: bool) -> Result<Var, Refusal> {
        let (cx, demand) = (&self.problem.cx, &*self.problem.demands[chain]);
        let hosts: Vec<_> =
            cx.topology.hosts().filter(|&host| demand.may_run_on(cx.topology, host)).collect();
        let (chosen, mut functions) = (self.binary(0.0)?, Vec::new());
        let mut arrivals = BTreeMap::from([(demand.source, vec![(chosen, 1.0)])]);
        for size in size::cut(demand, f64::from(is_cut)) {
            let mut choices = Choices { size, paths: Vec::new(), bins: Vec::new() };
            for (from, mut balance) in std::mem::take(&mut arrivals) {
                for &host in &hosts {
                    for (var, path) in self.add_paths(demand, from, host, size)? {
                        balance.push((var, -1.0));
                        arrivals.entry(host).or_default().push((var, 1.0));
                        choices.paths.push((var, path));
                    }
                }
                self.program.row(balance, Sense::Equal, 0.0);
            }
            for (&host, arriving) in &arrivals {
                let bins = self.add_bins(host, size)?;
                self.program.row(
                    bins.iter().map(|&(var, _)| (var, -1.0)).chain(arriving.clone()),
                    Sense::Equal,
                    0.0,
                );
                choices.bins.extend(bins);
            }
            functions.push(choices);
        }
        if let Some(limit) = demand.max_delay {
            let paths = functions.iter().flat_map(|choices| &choices.paths);
            let delays = paths.map(|(var, path)| (*var, Queues::at_worst(cx).leg(path).raw()));
            self.add_limit(delays.collect(), limit.raw());
        }
        self.versions.push(Version { chain, is_cut, chosen, functions });
        Ok(chosen)
    }

    fn add_paths(
        &mut self,
        demand: &Demand,
        from: NodeId,
        to: NodeId,
        size: Size,
    ) -> Result<Vec<(Var, Path)>, Refusal> {
        let Problem { cx, ledger, .. } = self.problem;
        if self.budget.is_spent() {
            // The program will not be solved, so its paths are not worth finding.
            return Ok(Vec::new());
        }
        let has_room = |edge: &Edge| size.rate() <= ledger.free_rate(edge.link).raw();
        let ranked = || routing::k_shortest(cx.topology, from, to, PATHS, Delay::MAX, has_room);
        let paths = self
            .paths
            .entry((from, to, size.rate()))
            .or_insert_with(|| ranked().into_iter().map(|reach| reach.path).collect());
        let is_open = |path: &&Path| {
            Queues::at_worst(cx).leg(path) <= deadline(demand)
                && Queues::along(path).all(|used| size.rate() <= ledger.free(used))
        };
        let open: Vec<Path> = paths.iter().filter(is_open).cloned().collect();
        let add = |path: Path| {
            let var = self.binary(cx.policy.chain_delay_cost * Queues::under(cx, ledger).leg(&path).get())?;
            Queues::along(&path)
                .for_each(|used| self.loads.entry(used).or_default().push((var, size.rate())));
            Ok((var, path))
        };
        open.into_iter().map(add).collect()
    }

    /// A function may join any VM so far on its host, or be the first in a new one.
    fn add_bins(&mut self, host: NodeId, size: Size) -> Result<Vec<(Var, usize)>, Refusal> {
        let (policy, left) = (self.problem.cx.policy, Size::left_for_vms(self.problem.ledger, host));
        let mut flavors = Vec::new();
        for flavor in policy.flavors.iter().filter(|f| size.fits(Size::of(f)) && Size::taken_by(f).fits(left))
        {
            let var = self.binary(flavor.cost)?;
            let vm = Vm { id: self.problem.ledger.next_vm_id(), node: host, flavor: flavor.clone() };
            for_each_vm_hold(&vm, |used, amount| self.loads.entry(used).or_default().push((var, amount)));
            flavors.push((var, flavor.clone()));
        }
        if !flavors.is_empty() {
            self.bins.push(Bin { host, kind: BinKind::New(flavors), members: Vec::new() });
        }
        let mut choices = Vec::new();
        for index in 0..self.bins.len() {
            let Bin { host: there, kind, .. } = &self.bins[index];
            if *there == host && !matches!(kind, BinKind::Running(_, free) if !size.fits(*free)) {
                let var = self.binary(0.0)?;
                self.bins[index].members.push((var, size));
                choices.push((var, index));
            }
        }
        Ok(choices)
    }

    fn add_capacities(&mut self) {
        for (resource, loads) in std::mem::take(&mut self.loads) {
            self.add_limit(loads, self.problem.ledger.free(resource));
        }
        let bins = std::mem::take(&mut self.bins);
        for Bin { kind, members, .. } in &bins {
            let loads = |d: usize| members.iter().map(move |&(var, size)| (var, size.0[d]));
            match kind {
                BinKind::Running(_, free) => {
                    (0..=NETWORK).for_each(|d| self.add_limit(loads(d).collect(), free.0[d]))
                }
                BinKind::New(flavors) => {
                    for d in 0..=NETWORK {
                        let rooms = flavors.iter().map(|(var, flavor)| (*var, -Size::of(flavor).0[d]));
                        self.add_limit(loads(d).chain(rooms).collect(), 0);
                    }
                    let first = (members[0].0, -1.0);
                    self.program.row(
                        flavors.iter().map(|&(var, _)| (var, 1.0)).chain([first]),
                        Sense::Equal,
                        0.0,
                    );
                    for &(var, _) in &members[1..] {
                        self.program.row([(var, 1.0), first], Sense::AtMost, 0.0);
                    }
                }
            }
        }
        self.bins = bins;
    }

    /// A row of raw amounts, scaled to at most 1, and left out if it cannot bind. The limit is rounded down
    /// to what the amounts can add up to, which spares the solver trying to fill a host with part of a VM.
    fn add_limit(&mut self, terms: Vec<(Var, i64)>, limit: i64) {
        if terms.iter().map(|&(_, amount)| i128::from(amount.max(0))).sum::<i128>() > i128::from(limit) {
            let step = grain(terms.iter().map(|(_, amount)| amount.abs()));
            let scale = terms.iter().map(|(_, amount)| amount.abs()).fold(1, i64::max) as f64;
            let terms = terms.into_iter().map(|(var, amount)| (var, amount as f64 / scale));
            self.program.row(terms, Sense::AtMost, (limit.max(0) / step * step) as f64 / scale);
        }
    }
}
