//! How many cells can be admitted, rank by rank: packings from below, and proofs from above.

use super::anneal::{self, Effort};
use super::instance::{Assignment, Choice, Client, Instance, minus, overdraft};
use super::lagrange::{Goal, Lagrangian};
use super::quotas::Quotas;
use super::scout::FINE_STEPS;
use super::transport::Transport;
use crate::planner::Budget;
use crate::planner::search::{Prices, Run};

const CEILING_STEPS: usize = 150;
/// Failed tries at one rank, before the next has its turn.
const PATIENCE: u32 = 3;

pub struct Admission<'a> {
    instance: &'a Instance,
    /// What the best plan admits.
    pub quotas: Quotas,
    /// For each rank, the most that it can have while the higher ranks keep theirs.
    ceilings: Vec<usize>,
    failures: Vec<u32>,
}

impl<'a> Admission<'a> {
    pub fn new(instance: &'a Instance, counts: &[usize]) -> Self {
        let quotas = Quotas::by_rank(instance, counts);
        let ceilings = quotas.0.iter().map(|quota| quota.cells.len()).collect();
        Self { instance, quotas, ceilings, failures: vec![0; counts.len()] }
    }

    pub fn counts(&self) -> Vec<usize> {
        self.quotas.0.iter().map(|quota| quota.least).collect()
    }

    pub fn is_proven(&self) -> bool {
        self.open_ranks().next().is_none()
    }

    /// Whether every rank that might admit more has had its share of tries.
    pub fn is_settled(&self) -> bool {
        self.open_ranks().all(|rank| self.failures[rank] >= PATIENCE)
    }

    /// No plan admits more, if the ranks leave that clear.
    pub fn ceiling(&self) -> Option<usize> {
        match self.ceilings[..] {
            [only] => Some(only),
            _ => self
                .quotas
                .0
                .iter()
                .all(|quota| quota.least >= quota.cells.len())
                .then(|| self.instance.hopeful()),
        }
    }

    /// Tries to admit more of one rank, at the cost of any lower. Returns the plan if it succeeds.
    pub fn attempt(&mut self, run: &mut Run) -> Option<Assignment> {
        let rank = self.open_ranks().min_by_key(|&rank| self.failures[rank] / PATIENCE)?;
        let (instance, failures, admitted) = (self.instance, self.failures[rank], self.quotas.0[rank].least);
        let mut quotas = Quotas(self.quotas.0[..=rank].to_vec());
        if failures <= 1 {
            let steps = if failures == 0 { 1 } else { CEILING_STEPS };
            let proved = run.phase(0.3, |run| ceiling(instance, quotas.clone(), steps, &mut run.budget));
            self.ceilings[rank] = self.ceilings[rank].min(proved);
        }
        let gap = self.ceilings[rank].checked_sub(admitted).filter(|&gap| gap > 0)?;
        quotas.0[rank].least += gap.div_ceil(1 << failures.min(30));

        let open = vec![true; instance.pools.len()];
        let transport = Transport::new(instance, &quotas, &open, &mut run.budget);
        let (_, prices) = transport.estimate(vec![0.0; open.len()], f64::MAX, FINE_STEPS, &mut run.budget);
        let effort = Effort {
            work: (16 * instance.clients.len() as u64) << failures.min(3),
            stops_at_first: true,
            boldness: 4.0,
        };
        let Some(packed) = anneal::pack(&transport, &prices, effort, run) else {
            self.failures[rank] += 1;
            return None;
        };
        let plan = self.fill(packed);
        for lower in rank + 1..self.ceilings.len() {
            (self.ceilings[lower], self.failures[lower]) = (self.quotas.0[lower].cells.len(), 0);
        }
        self.failures[rank] = failures.min(1);
        Some(plan)
    }

    fn open_ranks(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.ceilings.len()).filter(|&rank| self.quotas.0[rank].least < self.ceilings[rank])
    }

    /// Adds every other cell that fits, by rank and smallest first, and makes the result the quotas.
    fn fill(&mut self, plan: Assignment) -> Assignment {
        let (instance, mut left) = (self.instance, plan.room_left(self.instance));
        let (mut choices, mut is_in) = (plan.choices, vec![false; instance.clients.len()]);
        choices.iter().for_each(|choice| is_in[choice.cell()] = true);
        for quota in &mut self.quotas.0 {
            let mut out: Vec<usize> = quota.cells.iter().copied().filter(|&cell| !is_in[cell]).collect();
            quota.least = quota.cells.len() - out.len();
            out.sort_by(|&a, &b| instance.clients[a].bulk().total_cmp(&instance.clients[b].bulk()));
            for cell in out {
                let (legs, load) = (instance.clients[cell].legs, instance.clients[cell].load());
                let fits = |choice: &&Choice| overdraft(minus(left[choice.pool()], load)) == 0.0;
                let found: Vec<Choice> =
                    instance.choices_of(cell).iter().filter(fits).take(legs).copied().collect();
                if found.len() == legs {
                    found.iter().for_each(|choice| left[choice.pool()] = minus(left[choice.pool()], load));
                    choices.extend(found);
                    quota.least += 1;
                }
            }
        }
        Assignment::new(instance, choices)
    }
}

/// No plan admits more than this, whatever the ranks. Some plan admits `known`.
pub fn most_admitted(instance: &Instance, known: usize, budget: &mut Budget) -> usize {
    ceiling(instance, Quotas::overall(instance, known), CEILING_STEPS, budget)
}

/// The most cells of the last quota that a plan which meets all the quotas can admit.
fn ceiling(instance: &Instance, quotas: Quotas, steps: usize, budget: &mut Budget) -> usize {
    let last = quotas.0.len() - 1;
    let (known, offered) = (quotas.0[last].least, quotas.0[last].cells.len());
    let (by_volume, marginal_bulk) = by_volume(instance, &quotas);
    let mut most = by_volume.min(offered);
    let mut lagrangian = Lagrangian::new(instance, quotas, Goal::Admission(last));
    // At these prices a cell is worth admitting if it is smaller than the first that the total room leaves out.
    let mut start = vec![0.0; instance.price_count()];
    for (cell, client) in instance.clients.iter().enumerate() {
        start[if client.is_shared { instance.clients.len() + cell } else { cell }] =
            client.size[0] / marginal_bulk;
    }
    let mut prices = Prices::of_limits(start, 8);
    for _ in 0..steps {
        let Some(bound) = (most > known).then(|| lagrangian.solve(prices.current(), budget)).flatten() else {
            break;
        };
        most = most.min((1e-6 - bound).floor() as usize);
        if !prices.step(bound, &lagrangian.unmet, -(known as f64)) {
            break;
        }
    }
    most.max(known)
}

/// How many of the last quota the pools' total room could hold, and the bulk of the cell at that limit.
fn by_volume(instance: &Instance, quotas: &Quotas) -> (usize, f64) {
    let (last, higher) = quotas.0.split_last().expect("there is a quota to raise");
    let mut room = instance.pools.iter().map(|pool| pool.room[0]).sum::<f64>() * (1.0 + 1e-12);
    room -= Quotas(higher.to_vec()).least_total(instance, Client::bulk);
    let mut bulks: Vec<f64> = last.cells.iter().map(|&cell| instance.clients[cell].bulk()).collect();
    bulks.sort_unstable_by(f64::total_cmp);
    let fitting = bulks.iter().take_while(|&&bulk| {
        room -= bulk;
        room >= 0.0
    });
    let count = fitting.count();
    (count, bulks.get(count).or(bulks.last()).copied().filter(|&bulk| bulk > 0.0).unwrap_or(1.0))
}
