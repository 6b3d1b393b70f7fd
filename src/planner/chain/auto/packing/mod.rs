//! A plan in flat arrays, where a move can be priced, made and taken back in well under a microsecond.

mod plan;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use plan::{Quality, Snapshot};

use super::legs::Legs;
use super::tariff::Tariff;
use crate::ledger::Resource;
use crate::model::{NodeId, Routes, SCALE, Vm, VmId};
use crate::planner::Problem;
use crate::planner::chain::draft::{self, Step};
use crate::planner::chain::size::{self, NETWORK, Size};
use crate::planner::chain::spec;
use crate::planner::search::Ranks;

/// How many of its roomiest VMs a host keeps a list of.
const ROOMY: usize = 6;

/// Where a function runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seat {
    pub bin: usize,
    pub leg: usize,
    pub size: Size,
}

/// A function of some chain.
#[derive(Clone, Copy)]
pub struct Item {
    pub chain: usize,
    pub seat: Option<Seat>,
    /// Where it ran at the start.
    pub home: Option<Seat>,
}

/// A VM, running or not.
pub struct Bin {
    pub host: usize,
    /// By index into `Tariff::offers`. `None` while it is stopped.
    pub offer: Option<usize>,
    pub load: Size,
    pub items: Vec<usize>,
    /// The VM that it was at the start, and that one's offer. In any other flavor it is a new VM.
    pub identity: Option<(Arc<Vm>, usize)>,
    /// How many functions started in it.
    founders: u32,
    /// Demands outside the batch keep it running.
    pub is_shared: bool,
}

impl Bin {
    /// Whether it would have to be replaced to run as this offer, which moves all that is in it.
    fn is_replaced_by(&self, offer: Option<usize>) -> bool {
        self.identity.as_ref().zip(offer).is_some_and(|((_, own), offer)| *own != offer)
    }
}

pub struct Host {
    pub node: NodeId,
    /// False if it is drained, and only keeps what it has.
    pub is_open: bool,
    /// As `Size::left_for_vms`, but for the budget, which all hosts share.
    left: Size,
    pub bins: Vec<usize>,
    /// Those with the most unused room when last looked at, and some that are stopped.
    pub roomy: Vec<usize>,
}

pub struct Packing<'a> {
    pub problem: &'a Problem<'a>,
    pub ranks: Ranks,
    pub tariff: Tariff,
    pub legs: Legs<'a>,
    pub items: Vec<Item>,
    /// The items of each chain.
    pub chains: Vec<Range<usize>>,
    pub bins: Vec<Bin>,
    pub hosts: Vec<Host>,
    host_ids: FxHashMap<NodeId, usize>,
    bin_ids: FxHashMap<VmId, usize>,
    budget_left: i64,
    first_new_id: VmId,
}

impl<'a> Packing<'a> {
    /// `plan` has every route of the problem's start, and numbers its other VMs from `first_new_id`.
    /// `None` if one of its VMs has a flavor that is not on offer.
    pub fn new(problem: &'a Problem<'a>, plan: &[Option<Routes>], first_new_id: VmId) -> Option<Self> {
        let (items, chains, bins, hosts, host_ids, bin_ids) = Default::default();
        let (ranks, tariff, legs) = (Ranks::new(problem.demands), Tariff::new(problem), Legs::new(problem));
        let budget_left = problem.ledger.free(Resource::VmBudget);
        let mut packing = Self {
            problem,
            ranks,
            tariff,
            legs,
            items,
            chains,
            bins,
            hosts,
            host_ids,
            bin_ids,
            budget_left,
            first_new_id,
        };
        for (chain, (demand, routes)) in problem.demands.iter().zip(plan).enumerate() {
            let items = packing.items.len()..packing.items.len() + spec(demand).functions.len();
            packing.items.resize(items.end, Item { chain, seat: None, home: None });
            packing.chains.push(items.clone());
            for (item, Step { path, vm, size }) in
                items.zip(routes.iter().flat_map(|routes| draft::steps(&routes.primary)))
            {
                let seat = Seat { bin: packing.bin_of(&vm)?, leg: packing.legs.add(path), size };
                packing.seat(item, seat);
                if problem.start[chain].is_some() {
                    packing.items[item].home = Some(seat);
                    packing.bins[seat.bin].founders += 1;
                }
            }
        }
        Some(packing)
    }

    /// A node's index among the hosts. The VMs that others run there are read when it is first asked for.
    pub fn host(&mut self, node: NodeId) -> usize {
        if let Some(&known) = self.host_ids.get(&node) {
            return known;
        }
        let (host, ledger) = (self.hosts.len(), self.problem.ledger);
        let (is_open, left) = (self.problem.cx.topology.can_host(node), Size::left_for_vms(ledger, node));
        self.hosts.push(Host { node, is_open, left, bins: Vec::new(), roomy: Vec::new() });
        self.host_ids.insert(node, host);
        for (vm, accounts, _) in ledger.vm_accounts_on(node) {
            let Some(offer) = self.offer_of(vm) else { continue };
            let bin = self.add_bin(host, Some((vm.clone(), offer)));
            self.bin_ids.insert(vm.id, bin);
            let shared = &mut self.bins[bin];
            (shared.offer, shared.load, shared.is_shared) =
                (Some(offer), Size(accounts.map(|a| a.used)), true);
        }
        host
    }

    fn offer_of(&self, vm: &Vm) -> Option<usize> {
        self.tariff.offers.iter().position(|offer| offer.flavor == vm.flavor)
    }

    fn bin_of(&mut self, vm: &Arc<Vm>) -> Option<usize> {
        let host = self.host(vm.node);
        if let Some(&known) = self.bin_ids.get(&vm.id) {
            return Some(known);
        }
        let offer = self.offer_of(vm)?;
        let bin = self.add_bin(host, (vm.id < self.first_new_id).then(|| (vm.clone(), offer)));
        self.bin_ids.insert(vm.id, bin);
        self.set_offer(bin, Some(offer));
        Some(bin)
    }

    fn add_bin(&mut self, host: usize, identity: Option<(Arc<Vm>, usize)>) -> usize {
        self.bins.push(Bin {
            host,
            offer: None,
            load: Size::default(),
            items: Vec::new(),
            identity,
            founders: 0,
            is_shared: false,
        });
        self.hosts[host].bins.push(self.bins.len() - 1);
        self.bins.len() - 1
    }

    /// Sees that a host's roomy VMs include one that could start in any flavor.
    pub fn keep_spare(&mut self, host: usize) {
        let is_spare = |bin: &usize| self.bins[*bin].offer.is_none() && self.bins[*bin].identity.is_none();
        if !self.hosts[host].roomy.iter().any(is_spare) {
            let spare = self.hosts[host].bins.iter().copied().find(is_spare);
            let spare = spare.unwrap_or_else(|| self.add_bin(host, None));
            self.hosts[host].roomy.push(spare);
        }
    }

    /// Prices the resources, and lists each host's roomiest VMs, afresh.
    pub fn survey(&mut self) {
        self.tariff.price(size::total(self.bins.iter().map(|bin| bin.load)));
        let mut unused = Vec::new();
        for host in &mut self.hosts {
            unused.clear();
            unused.extend(host.bins.iter().filter_map(|&bin| {
                let Bin { offer, load, .. } = self.bins[bin];
                Some((self.tariff.worth(self.tariff.offers[offer?].room - load), bin))
            }));
            if unused.len() > ROOMY {
                unused.select_nth_unstable_by(ROOMY, |a, b| b.0.total_cmp(&a.0));
            }
            host.roomy.clear();
            host.roomy.extend(unused.iter().take(ROOMY).map(|&(_, bin)| bin));
        }
    }

    #[inline]
    pub fn taken(&self, offer: Option<usize>) -> Size {
        offer.map_or_else(Size::default, |offer| self.tariff.offers[offer].taken)
    }

    /// What VMs on a host could still take, in the terms of `Size::taken_by`.
    #[inline]
    pub fn left(&self, host: usize) -> Size {
        let mut left = self.hosts[host].left;
        left.0[NETWORK] = self.budget_left;
        left
    }

    /// What the search pays for a VM in some state.
    #[inline]
    fn charge(&self, bin: usize, offer: Option<usize>, load: Size) -> f64 {
        let bin = &self.bins[bin];
        let moved = if bin.is_replaced_by(offer) { bin.founders } else { 0 };
        self.tariff.vm(offer, load) + self.tariff.per_move * f64::from(moved)
    }

    /// What it would add to that to run a VM in another state.
    #[inline]
    pub fn extra_charge(&self, bin: usize, offer: Option<usize>, load: Size) -> f64 {
        self.charge(bin, offer, load) - self.charge(bin, self.bins[bin].offer, self.bins[bin].load)
    }

    /// The first of `offers` in which a VM could hold `load`, or the one that it started as if that is no dearer.
    #[inline]
    pub fn offer_for(
        &self,
        index: usize,
        load: Size,
        mut offers: impl Iterator<Item = usize>,
    ) -> Option<usize> {
        let bin = &self.bins[index];
        let serves = |&wanted: &usize| {
            let offer = &self.tariff.offers[wanted];
            load.fits(offer.room)
                && (bin.offer == Some(wanted)
                    || offer.taken.fits(self.left(bin.host) + self.taken(bin.offer)))
        };
        let Some((_, own)) = bin.identity else { return offers.find(serves) };
        let (own, charge) = (Some(own).filter(serves), |offer| self.charge(index, Some(offer), load));
        let other = (!bin.is_shared && self.hosts[bin.host].is_open).then(|| offers.find(serves)).flatten();
        match (own, other) {
            (Some(own), Some(other)) if own != other && charge(other) < charge(own) => Some(other),
            _ => own.or(other),
        }
    }

    /// The cheapest way for a VM to run this many of the batch's functions, with this load: stopped, if it can be.
    #[inline]
    pub fn cheapest_for(&self, bin: usize, functions: usize, load: Size) -> Option<Option<usize>> {
        if functions == 0 && !self.bins[bin].is_shared {
            return Some(None);
        }
        self.offer_for(bin, load, 0..self.tariff.offers.len()).map(Some)
    }

    pub fn set_offer(&mut self, bin: usize, offer: Option<usize>) {
        let more = self.taken(offer) - self.taken(self.bins[bin].offer);
        self.budget_left -= more.0[NETWORK];
        self.hosts[self.bins[bin].host].left -= more;
        self.bins[bin].offer = offer;
    }

    /// The caller sees that there is room, and to the VM's flavor.
    pub fn seat(&mut self, item: usize, seat: Seat) {
        self.legs.carry(seat.leg, 1, seat.size.rate());
        self.bins[seat.bin].load += seat.size;
        self.bins[seat.bin].items.push(item);
        self.items[item].seat = Some(seat);
    }

    pub fn unseat(&mut self, item: usize) -> Option<Seat> {
        let seat = self.items[item].seat.take()?;
        self.legs.carry(seat.leg, -1, seat.size.rate());
        let bin = &mut self.bins[seat.bin];
        bin.load -= seat.size;
        bin.items.swap_remove(bin.items.iter().rposition(|&member| member == item)?);
        Some(seat)
    }

    /// The toll on a function for being in this seat.
    #[inline]
    pub fn toll(&self, item: usize, seat: Seat) -> f64 {
        if self.items[item].home.is_none_or(|home| home == seat) { 0.0 } else { self.tariff.per_move }
    }

    /// What one flow more (`flows` = 1) or less (-1) along a leg would cost.
    pub fn travel_cost(&self, leg: usize, flows: i32, rate: i64) -> f64 {
        self.tariff.per_ms * self.legs.added_ms(leg, flows, rate)
            + f64::from(flows) * self.carriage(leg, rate)
    }

    fn carriage(&self, leg: usize, rate: i64) -> f64 {
        self.tariff.per_mbps_hop * (rate as f64 / SCALE) * self.legs[leg].path.hops().len() as f64
    }

    pub fn seats(&self, chain: usize) -> impl Iterator<Item = Seat> + '_ {
        self.items[self.chains[chain].clone()].iter().filter_map(|item| item.seat)
    }

    pub fn is_served(&self, chain: usize) -> bool {
        self.items[self.chains[chain].start].seat.is_some()
    }

    pub fn admitted(&self) -> usize {
        (0..self.chains.len()).filter(|&chain| self.is_served(chain)).count()
    }

    pub fn is_cut(&self, chain: usize) -> bool {
        let demand = &self.problem.demands[chain];
        spec(demand).max_degradation > 0.0 && !size::is_whole(demand, self.seats(chain).map(|seat| seat.size))
    }
}
