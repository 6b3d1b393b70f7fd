//! Ruin and recreate: takes a few chains out, and puts them back greedily on any hosts, with one that was waiting.

use std::cmp::Ordering;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use smallvec::SmallVec;

use super::packing::{Packing, Seat};
use super::ruin::Ruin;
use crate::model::{Delay, NodeId};
use crate::planner::chain::draft::deadline;
use crate::planner::chain::size::{self, Size, Sizes};
use crate::planner::search::{Annealer, Random};

/// How many hosts with room, and how many of each one's VMs beside the roomiest, a function chooses among.
const HOSTS_COMPARED: usize = 3;
const VMS_SAMPLED: usize = 10;
/// How often a host is passed over, or a path taken at random, so that the greedy choice is not always the same.
const BLINK: f64 = 0.1;

/// How to take back one change.
enum Undo {
    Seat(usize, Option<Seat>),
    Offer(usize, Option<usize>),
}

/// A chain that is out.
struct Lifted {
    chain: usize,
    had: SmallVec<[Seat; 4]>,
    was_cut: bool,
}

#[derive(Default)]
pub struct Rerouter {
    /// The chains that are unplaced or cut, and need not be.
    pub lacking: Vec<usize>,
    /// While set, a chain that may be cut is, so that the most can be admitted.
    pub is_squeezing: bool,
    /// VMs looked at since it was last taken.
    pub effort: usize,
    ruin: Ruin,
    journal: Vec<Undo>,
    change: f64,
    /// The order in which flavors are tried.
    offers: Vec<usize>,
    /// The VMs that this move has made room in.
    vacated: Vec<usize>,
}

impl Rerouter {
    pub fn attempt(&mut self, packing: &mut Packing, annealer: &Annealer, random: &mut Random) {
        (self.change, self.ruin) = (0.0, Ruin::draw(packing, &self.lacking, random));
        self.journal.clear();
        self.vacated.clear();
        self.offers.clear();
        self.offers.extend(0..packing.tariff.offers.len());
        if random.random_bool(if self.ruin.is_for_need { 0.1 } else { 0.02 }) {
            // The cheapest flavor may take more of a host than a dearer one, and so keep a chain off it.
            self.offers.shuffle(random);
        }
        let chains = std::mem::take(&mut self.ruin.chains);
        let lifted: Vec<Lifted> = chains.into_iter().map(|chain| self.lift(packing, chain)).collect();
        let is_kept = match self.recreate(packing, &lifted, random) {
            Ordering::Less => true,
            Ordering::Equal => annealer.accepts(self.change, random),
            Ordering::Greater => false,
        };
        if is_kept {
            let turned_out =
                lifted.iter().filter(|lifted| !lifted.had.is_empty() && !packing.is_served(lifted.chain));
            self.lacking.extend(turned_out.map(|lifted| lifted.chain));
        } else {
            self.take_back(packing, 0);
        }
    }

    fn lift(&mut self, packing: &mut Packing, chain: usize) -> Lifted {
        let lifted = Lifted { chain, had: packing.seats(chain).collect(), was_cut: packing.is_cut(chain) };
        for (item, &seat) in packing.chains[chain].clone().zip(&lifted.had) {
            let bin = &packing.bins[seat.bin];
            let load = bin.load - seat.size;
            let offer = packing.cheapest_for(seat.bin, bin.items.len() - 1, load).unwrap_or(bin.offer);
            self.change += packing.extra_charge(seat.bin, offer, load) - packing.toll(item, seat);
            self.change += packing.travel_cost(seat.leg, -1, seat.size.rate());
            self.apply(packing, item, None, seat.bin, offer);
            if !self.vacated.contains(&seat.bin) {
                self.vacated.push(seat.bin);
            }
        }
        lifted
    }

    /// Puts the chains back, and says how the shortfall compares with what it was.
    fn recreate(&mut self, packing: &mut Packing, lifted: &[Lifted], random: &mut Random) -> Ordering {
        let (mut verdict, mut more_cut) = (Ordering::Equal, 0);
        let groups: SmallVec<[&[Lifted]; 4]> =
            lifted.chunk_by(|a, b| packing.ranks.of(a.chain) == packing.ranks.of(b.chain)).collect();
        for group in groups {
            let mut may_lose = group.iter().filter(|lifted| lifted.had.is_empty()).count();
            for lifted in group {
                if !self.insert(packing, lifted, random) {
                    let was_running = packing.problem.start[lifted.chain].is_some();
                    if was_running || (may_lose == 0 && verdict.is_eq()) {
                        return Ordering::Greater;
                    }
                    may_lose = may_lose.saturating_sub(1);
                }
                more_cut += i32::from(packing.is_cut(lifted.chain)) - i32::from(lifted.was_cut);
            }
            verdict = verdict.then(0.cmp(&may_lose));
        }
        match more_cut {
            _ if self.is_squeezing => verdict,
            _ => verdict.then(more_cut.cmp(&0)),
        }
    }

    /// Whole if it can be, and otherwise cut. A chain that was running is cut no further than it was.
    fn insert(&mut self, packing: &mut Packing, lifted: &Lifted, random: &mut Random) -> bool {
        let demand = &packing.problem.demands[lifted.chain];
        let whole = size::whole(demand);
        let least: Sizes = match &packing.problem.start[lifted.chain] {
            Some(routes) => size::held_by(&routes.primary).collect(),
            None => size::least(demand),
        };
        (whole != least && !self.is_squeezing && self.insert_as(packing, lifted, &whole, random))
            || self.insert_as(packing, lifted, &least, random)
    }

    fn insert_as(
        &mut self,
        packing: &mut Packing,
        lifted: &Lifted,
        sizes: &[Size],
        random: &mut Random,
    ) -> bool {
        let demand = &packing.problem.demands[lifted.chain];
        let (mark, change) = (self.journal.len(), self.change);
        let (mut at, mut time) = (demand.source, deadline(demand));
        for (index, (item, &size)) in packing.chains[lifted.chain].clone().zip(sizes).enumerate() {
            let wish = Wish { item, size, from: at, time, had: lifted.had.get(index).copied() };
            let Some(Choice { cost, seat, offer }) = self.choose(packing, &wish, random) else {
                self.take_back(packing, mark);
                self.change = change;
                return false;
            };
            self.change += cost;
            self.apply(packing, item, Some(seat), seat.bin, Some(offer));
            (at, time) = (packing.legs[seat.leg].path.end(), time - packing.legs[seat.leg].delay);
        }
        true
    }

    fn choose(&mut self, packing: &mut Packing, wish: &Wish, random: &mut Random) -> Option<Choice> {
        let item = packing.items[wish.item];
        let node_of = |seat: Seat| packing.hosts[packing.bins[seat.bin].host].node;
        let (previous, home) = (wish.had.map(node_of), item.home.map(node_of));
        if let Some((had, node)) =
            wish.had.zip(previous).filter(|(had, _)| self.ruin.focus.is_some_and(|bin| bin != had.bin))
            && let Some(kept) =
                best_leg(packing, wish, node, random).and_then(|leg| self.in_bin(packing, wish, leg, had.bin))
        {
            return Some(kept);
        }
        let near = packing.legs.near(item.chain);
        let staying = (wish.item > packing.chains[item.chain].start).then_some(wish.from);
        let (mut tried, mut found, mut best) = (SmallVec::<[NodeId; 16]>::new(), 0, None);
        for node in staying.into_iter().chain(previous).chain(home).chain(near.iter().copied()) {
            if found < HOSTS_COMPARED && !tried.contains(&node) {
                tried.push(node);
                let choice =
                    (!random.random_bool(BLINK)).then(|| self.on_host(packing, wish, node, random)).flatten();
                found += usize::from(choice.is_some());
                best = Choice::cheaper(best, choice);
            }
        }
        best
    }

    fn on_host(
        &mut self,
        packing: &mut Packing,
        wish: &Wish,
        node: NodeId,
        random: &mut Random,
    ) -> Option<Choice> {
        let (leg, host) = (best_leg(packing, wish, node, random)?, packing.host(node));
        packing.keep_spare(host);
        let (all, roomy) = (&packing.hosts[host].bins, &packing.hosts[host].roomy);
        let (before, after) = all.split_at(random.random_range(0..all.len()));
        let home = packing.items[wish.item].home.map(|home| home.bin);
        let known =
            self.vacated.iter().chain(&home).filter(|&&bin| packing.bins[bin].host == host).chain(roomy);
        let bins =
            after.iter().chain(before).take(VMS_SAMPLED).chain(known.take_while(|_| all.len() > VMS_SAMPLED));
        self.effort += 10 + all.len().min(VMS_SAMPLED + roomy.len());
        bins.fold(None, |best, &bin| Choice::cheaper(best, self.in_bin(packing, wish, leg, bin)))
    }

    #[inline]
    fn in_bin(
        &self,
        packing: &Packing,
        wish: &Wish,
        (leg, travel): (usize, f64),
        index: usize,
    ) -> Option<Choice> {
        let (bin, seat) = (&packing.bins[index], Seat { bin: index, leg, size: wish.size });
        let is_open = packing.hosts[bin.host].is_open || packing.items[wish.item].home == Some(seat);
        let load = (is_open && self.ruin.barred != Some(index)).then(|| bin.load + wish.size)?;
        let offer = packing.offer_for(index, load, self.offers.iter().copied())?;
        let rent = packing.extra_charge(index, Some(offer), load);
        Some(Choice { cost: travel + rent + packing.toll(wish.item, seat), seat, offer })
    }

    fn apply(
        &mut self,
        packing: &mut Packing,
        item: usize,
        seat: Option<Seat>,
        bin: usize,
        offer: Option<usize>,
    ) {
        self.journal
            .extend([Undo::Offer(bin, packing.bins[bin].offer), Undo::Seat(item, packing.unseat(item))]);
        packing.set_offer(bin, offer);
        seat.into_iter().for_each(|seat| packing.seat(item, seat));
    }

    fn take_back(&mut self, packing: &mut Packing, mark: usize) {
        for undo in self.journal.drain(mark..).rev() {
            match undo {
                Undo::Offer(bin, offer) => packing.set_offer(bin, offer),
                Undo::Seat(item, Some(seat)) => packing.seat(item, seat),
                Undo::Seat(item, None) => drop(packing.unseat(item)),
            }
        }
    }
}

/// A function in search of a seat.
struct Wish {
    item: usize,
    size: Size,
    from: NodeId,
    time: Delay,
    had: Option<Seat>,
}

struct Choice {
    cost: f64,
    seat: Seat,
    offer: usize,
}

impl Choice {
    #[inline]
    fn cheaper(a: Option<Self>, b: Option<Self>) -> Option<Self> {
        match (a, b) {
            (Some(a), Some(b)) => Some(if b.cost < a.cost { b } else { a }),
            (a, b) => a.or(b),
        }
    }
}

/// The cheapest leg to a host, and its cost. The one that the function started on is ahead by the toll.
fn best_leg(packing: &mut Packing, wish: &Wish, to: NodeId, random: &mut Random) -> Option<(usize, f64)> {
    let (rate, home) = (wish.size.rate(), packing.items[wish.item].home.map(|home| home.leg));
    let mut legs = packing.legs.between(wish.from, to, rate, wish.time);
    if let Some(&any) = random.random_bool(BLINK).then(|| legs.choose(random)).flatten() {
        if let Some(link) = packing.legs[any].path.hops().choose(random).map(|hop| hop.link) {
            // A way round, for next time: this link may be the only one that another chain can use.
            packing.legs.discover(wish.from, to, rate, Some(link));
        }
        legs.retain(|leg| *leg == any);
    }
    let priced = legs.into_iter().map(|leg| (leg, packing.travel_cost(leg, 1, rate)));
    let key =
        |&(leg, cost): &(usize, f64)| if home == Some(leg) { cost - packing.tariff.per_move } else { cost };
    priced.min_by(|a, b| key(a).total_cmp(&key(b)))
}
