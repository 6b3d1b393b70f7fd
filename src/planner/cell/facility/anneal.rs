//! Packs cells into a given set of pools, by annealing over ejection chains.
//!
//! A pool may be overfull for a while, at a toll that rises for as long as it is. The transport prices say
//! which few pools are worth a cell's while, and the search looks at no others.

use rand::RngExt;
use rand::seq::IndexedRandom;
use smallvec::SmallVec;

use super::instance::{Assignment, Choice, Pool, Size, minus, overdraft, plus};
use super::transport::{Preferences, Transport};
use crate::planner::Budget;
use crate::planner::search::{Annealer, Random, Run};

/// The most cells that one chain moves after its first.
const DEPTH: usize = 3;
/// The most pools that a cell is tried on.
const MOST_OPTIONS: usize = 8;
/// The first temperature over the last.
const COOLING: f64 = 6.0;
/// The share by which an overfull pool's toll rises at each look, and what that grows by while nothing has fitted.
const TOLL_RISE: f64 = 0.15;
const URGENT_TOLL_RISE: f64 = 1.5;
const NOWHERE: Choice = Choice { cell: 0, pool: u32::MAX, cost: 0.0 };

#[derive(Clone, Copy)]
pub struct Effort {
    pub work: u64,
    /// The first packing that fits will do.
    pub stops_at_first: bool,
    /// Above 1, it tries more pools for each cell and runs hotter: fitting comes before cost.
    pub boldness: f64,
}

/// The cheapest packing that it finds which meets the quotas, if it finds any.
pub fn pack(transport: &Transport, prices: &[f64], effort: Effort, run: &mut Run) -> Option<Assignment> {
    let mut packing = Packing::new(transport, prices, effort.boldness, &mut run.random)?;
    let mut schedule = Budget::work(effort.work.min(run.budget.work_left() / 2));
    run.budget.spend(packing.cells.len() as u64 / 3);
    let mut annealer = Annealer::new(packing.heat, packing.heat / COOLING);
    let chains = 16 + 4 * packing.pools.len();
    packing.remember();
    while !packing.movable.is_empty() && (!effort.stops_at_first || packing.best.is_empty()) {
        annealer.cool(&schedule);
        (0..chains).for_each(|_| packing.try_chain(&annealer, &mut run.random));
        packing.adjust_tolls(schedule.fraction_spent());
        let work = 1 + std::mem::take(&mut packing.looked) as u64 / 160;
        if !(schedule.spend(work) & run.budget.spend(work)) {
            break;
        }
    }
    packing.since_remembered = usize::MAX;
    packing.remember();
    let choices = packing.best.iter().flatten().copied().filter(|&choice| choice != NOWHERE).collect();
    packing.best_cost.is_finite().then(|| Assignment::new(transport.instance, choices))
}

struct Cell {
    load: Size,
    legs: usize,
    quota: usize,
    /// Cheapest first, at the transport prices.
    options: SmallVec<[Choice; 3]>,
}

#[derive(Clone, Default)]
struct Bin {
    room: Size,
    overdraft: f64,
    price: f64,
    /// What a unit of overdraft costs beyond the price.
    toll: f64,
}

impl Bin {
    /// What its overdraft would cost more, were this its room.
    #[inline]
    fn change(&self, room: Size) -> f64 {
        (self.price + self.toll) * (overdraft(room) - self.overdraft)
    }
}

struct Packing<'a> {
    transport: &'a Transport<'a>,
    cells: Vec<Cell>,
    /// The pool of each leg of each cell.
    at: Vec<[Choice; 2]>,
    bins: Vec<Bin>,
    pools: Vec<usize>,
    /// The cells that have somewhere else to be, in all and by each pool that they may use.
    movable: Vec<usize>,
    callers: Vec<Vec<usize>>,
    /// The cells that are left out, and could take the place of another.
    waiting: Vec<usize>,
    heat: f64,
    cost: f64,
    overfull: usize,
    /// The moves of the present chain, with what undoes them.
    trail: Vec<(usize, usize, Choice)>,
    best: Vec<[Choice; 2]>,
    best_cost: f64,
    looked: usize,
    since_remembered: usize,
}

impl<'a> Packing<'a> {
    fn new(transport: &'a Transport, prices: &[f64], boldness: f64, random: &mut Random) -> Option<Self> {
        let instance = transport.instance;
        let mut preferred = Preferences::default();
        transport.prefer(prices, &mut preferred);
        if preferred.admitted.iter().any(|&cell| preferred.values[cell].is_infinite()) {
            return None;
        }
        let pools: Vec<usize> = (0..prices.len()).filter(|&pool| transport.open[pool]).collect();
        let (cells, heat) = shortlist(transport, prices, pools.len(), boldness, random);
        let bin = |(pool, &price): (&Pool, _)| Bin { room: pool.room, overdraft: 0.0, price, toll: heat };
        let mut packing = Self {
            transport,
            at: vec![[NOWHERE; 2]; cells.len()],
            cells,
            bins: instance.pools.iter().zip(prices).map(bin).collect(),
            pools,
            movable: Vec::new(),
            callers: vec![Vec::new(); prices.len()],
            waiting: Vec::new(),
            heat,
            cost: 0.0,
            overfull: 0,
            trail: Vec::new(),
            best: Vec::new(),
            best_cost: f64::INFINITY,
            looked: 0,
            since_remembered: usize::MAX,
        };
        for &cell in &preferred.admitted {
            (0..packing.cells[cell].legs)
                .for_each(|leg| _ = packing.put(cell, leg, packing.cells[cell].options[leg]));
        }
        packing.list_movable();
        Some(packing)
    }

    fn list_movable(&mut self) {
        for (index, quota) in self.transport.quotas.0.iter().enumerate().filter(|(_, quota)| quota.least > 0)
        {
            for &cell in &quota.cells {
                self.cells[cell].quota = index;
                let Cell { legs, options, .. } = &self.cells[cell];
                if options.len() > *legs || (options.len() == *legs && quota.least < quota.cells.len()) {
                    self.movable.push(cell);
                    options.iter().for_each(|option| self.callers[option.pool()].push(cell));
                    self.waiting.extend((self.at[cell][0] == NOWHERE).then_some(cell));
                }
            }
        }
    }

    /// Moves one leg, and returns the change in cost and tolls.
    fn put(&mut self, cell: usize, leg: usize, to: Choice) -> f64 {
        let (from, load) = (std::mem::replace(&mut self.at[cell][leg], to), self.cells[cell].load);
        self.cost += to.cost - from.cost;
        to.cost - from.cost + self.free(from, load) + self.free(to, minus([0.0; 3], load))
    }

    fn free(&mut self, choice: Choice, load: Size) -> f64 {
        let Some(bin) = self.bins.get_mut(choice.pool()) else { return 0.0 };
        let room = plus(bin.room, load);
        let change = bin.change(room);
        self.overfull = self.overfull + usize::from(overdraft(room) > 0.0) - usize::from(bin.overdraft > 0.0);
        (bin.room, bin.overdraft) = (room, overdraft(room));
        change
    }

    fn push(&mut self, cell: usize, leg: usize, to: Choice) -> f64 {
        self.trail.push((cell, leg, self.at[cell][leg]));
        self.looked += 12;
        self.put(cell, leg, to)
    }

    /// Moves a cell, and then others out of whichever pool that overfills, until the change is acceptable.
    fn try_chain(&mut self, annealer: &Annealer, random: &mut Random) {
        self.trail.clear();
        self.looked += 6;
        let exchanges = !self.waiting.is_empty() && random.random_ratio(1, 4);
        let slot = exchanges.then(|| random.random_range(0..self.waiting.len()));
        let first = match slot {
            Some(slot) => self.exchange(self.waiting[slot], random),
            None => self.shift(annealer, random),
        };
        let Some((mut change, mut pool)) = first else { return };
        for depth in 0..=DEPTH {
            if annealer.accepts(change, random) {
                slot.into_iter().for_each(|slot| self.waiting[slot] = self.trail[0].0);
                return self.remember();
            }
            let exit = (depth < DEPTH && self.bins[pool].overdraft > 0.0).then(|| self.best_exit(pool));
            let Some((cell, leg, to)) = exit.flatten() else { break };
            (change, pool) = (change + self.push(cell, leg, to), to.pool());
        }
        while let Some((cell, leg, from)) = self.trail.pop() {
            self.put(cell, leg, from);
        }
    }

    /// Begins a chain by moving a cell at random. Returns the change, and the pool that it entered.
    fn shift(&mut self, annealer: &Annealer, random: &mut Random) -> Option<(f64, usize)> {
        let cell = self.draw(random)?;
        let (Cell { load, legs, options, .. }, at) = (&self.cells[cell], self.at[cell]);
        let elsewhere = options.iter().filter(|option| !at.contains(option));
        let to = *elsewhere.clone().nth(random.random_range(0..(options.len() - legs).max(1)))?;
        let leg = random.random_range(0..*legs);
        let (source, target) = (self.bins.get(at[leg].pool())?, &self.bins[to.pool()]);
        // Most moves are plainly bad at the transport prices, and no chain is built on those.
        let regret = to.cost - at[leg].cost + (target.price - source.price) * load[0];
        let relief = source.toll * source.overdraft + target.price * target.room[0].clamp(0.0, load[0]);
        annealer.accepts((regret - relief) / 2.0, random).then(|| (self.push(cell, leg, to), to.pool()))
    }

    /// A movable cell, and more often one in an overfull pool.
    fn draw(&self, random: &mut Random) -> Option<usize> {
        if self.overfull > 0 && random.random_bool(0.3) {
            let mut pools = (0..8).filter_map(|_| self.pools.choose(random).copied());
            if let Some(pool) = pools.find(|&pool| self.bins[pool].overdraft > 0.0) {
                let mut callers = (0..4).filter_map(|_| self.callers[pool].choose(random).copied());
                return callers.find(|&cell| self.at[cell].iter().any(|at| at.pool() == pool));
            }
        }
        self.movable.choose(random).copied()
    }

    /// Begins a chain by admitting a waiting cell in place of another of its quota.
    fn exchange(&mut self, cell: usize, random: &mut Random) -> Option<(f64, usize)> {
        let Cell { legs, quota, ref options, .. } = self.cells[cell];
        let skipped = random.random_range(0..=options.len() - legs).min(random.random_range(0..2));
        let pool = options[skipped].pool();
        let among = if random.random_bool(0.5) { &self.callers[pool] } else { &self.movable };
        let paid = |&other: &usize| {
            let legs = self.at[other].iter().filter_map(|at| Some((at.cost, self.bins.get(at.pool())?)));
            legs.map(|(cost, bin)| {
                cost + (bin.price + bin.toll * bin.overdraft.min(1.0)) * self.cells[other].load[0]
            })
            .sum::<f64>()
        };
        let rivals = (0..random.random_range(1..16)).filter_map(|_| among.choose(random).copied());
        let rivals = rivals.filter(|&other| self.at[other][0] != NOWHERE && self.cells[other].quota == quota);
        let rival = rivals.max_by(|a, b| paid(a).total_cmp(&paid(b)))?;
        self.looked += 32;
        // While nothing fits, room that a larger cell takes is missed even if its own pool has it to spare.
        let bulk = |cell: usize| self.cells[cell].load[0] * self.cells[cell].legs as f64;
        let Bin { price, toll, .. } = self.bins[pool];
        let crowding = if self.best.is_empty() { (price + toll) * (bulk(cell) - bulk(rival)) } else { 0.0 };
        let out: f64 = (0..self.cells[rival].legs).map(|leg| self.push(rival, leg, NOWHERE)).sum();
        let into: f64 =
            (0..legs).map(|leg| self.push(cell, leg, self.cells[cell].options[skipped + leg])).sum();
        Some((out + into + crowding, pool))
    }

    /// The best move out of a pool, by a cell that this chain has not moved.
    fn best_exit(&mut self, pool: usize) -> Option<(usize, usize, Choice)> {
        let (source, mut least, mut best) = (&self.bins[pool], f64::INFINITY, None);
        self.looked += self.callers[pool].len();
        for &cell in &self.callers[pool] {
            let at = &self.at[cell];
            let Some(leg) = at.iter().position(|choice| choice.pool() == pool) else { continue };
            let Cell { load, options, .. } = &self.cells[cell];
            let leaving = source.change(plus(source.room, *load)) - at[leg].cost;
            self.looked += options.len();
            for to in options.iter().filter(|to| to.pool != at[0].pool && to.pool != at[1].pool) {
                let target = &self.bins[to.pool()];
                let change = leaving + to.cost + target.change(minus(target.room, *load));
                if change < least && self.trail.iter().all(|&(moved, ..)| moved != cell) {
                    (least, best) = (change, Some((cell, leg, *to)));
                }
            }
        }
        best
    }

    /// Tolls settle where only a couple of pools are overfull at a time, and towards the end none.
    fn adjust_tolls(&mut self, progress: f64) {
        let rise = TOLL_RISE + if self.best.is_empty() { URGENT_TOLL_RISE * progress } else { 0.0 };
        let overfull_share = (2.0 / self.pools.len() as f64).min(0.25) * (1.0 - progress);
        for &pool in &self.pools {
            let bin = &mut self.bins[pool];
            let factor = if bin.overdraft > 0.0 { 1.0 + rise } else { (1.0 + rise).powf(-overfull_share) };
            bin.toll = (bin.toll * factor).clamp(self.heat / 16.0, self.heat * 1e7);
        }
    }

    /// Copying a large packing at every gain would take longer than the search, so copies are spaced out.
    fn remember(&mut self) {
        self.since_remembered = self.since_remembered.saturating_add(512);
        if self.overfull == 0 && self.cost < self.best_cost && self.since_remembered >= self.at.len() {
            self.best.clone_from(&self.at);
            (self.best_cost, self.since_remembered) = (self.cost, 0);
        }
    }
}

/// Each cell with the pools worth trying, and a temperature at which the closest calls go either way.
fn shortlist(
    transport: &Transport,
    prices: &[f64],
    pools: usize,
    boldness: f64,
    random: &mut Random,
) -> (Vec<Cell>, f64) {
    let priced = |choice: &Choice, load: Size| choice.cost + prices[choice.pool()] * load[0];
    let (mut cells, mut regrets, mut total) = (Vec::new(), Vec::new(), 0.0);
    for (cell, client) in transport.instance.clients.iter().enumerate() {
        let (load, legs, mut options) = (client.load(), client.legs, transport.choices_of(cell).to_vec());
        options.sort_by(|a, b| priced(a, load).total_cmp(&priced(b, load)));
        options.truncate(MOST_OPTIONS);
        if let Some(last) = options.get(legs - 1).map(|last| priced(last, load)) {
            regrets.extend(options[legs..].iter().map(|option| priced(option, load) - last));
            total += last;
        }
        cells.push(Cell { load, legs, quota: usize::MAX, options: options.into() });
    }
    let noise = (1e-4 * total / cells.len().max(1) as f64).max(1e-9);
    regrets.retain(|&regret| regret > noise);
    regrets.sort_unstable_by(f64::total_cmp);
    let close_call = ((2.0 * boldness * random.random_range(0.6..1.6) * pools as f64) as usize)
        .min(regrets.len().saturating_sub(1));
    let heat = regrets.get(close_call).copied().unwrap_or(noise);
    let width = (boldness * cells.len().max(8 * pools) as f64 * random.random_range(0.7..2.5)) as usize;
    let widest = regrets.get(width).copied().unwrap_or(f64::INFINITY);
    for Cell { load, legs, options, .. } in cells.iter_mut().filter(|cell| cell.options.len() > cell.legs) {
        let limit = priced(&options[*legs - 1], *load) + widest;
        options.retain(|option| priced(option, *load) <= limit);
    }
    (cells, heat)
}
