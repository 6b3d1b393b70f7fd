//! Which chains one move takes out.

use rand::RngExt;
use rand::seq::IndexedRandom;
use smallvec::SmallVec;

use super::packing::Packing;
use crate::planner::chain::size;
use crate::planner::search::Random;

/// The most chains that are taken out of one VM.
const LARGEST: usize = 24;

#[derive(Default)]
pub struct Ruin {
    /// In the order in which they go back.
    pub chains: SmallVec<[usize; 8]>,
    /// The move is for the sake of a chain that is unplaced or cut.
    pub is_for_need: bool,
    /// If set, a function from any other VM goes back there if it can.
    pub focus: Option<usize>,
    /// A VM that is to stay empty.
    pub barred: Option<usize>,
}

impl Ruin {
    /// One chain alone, one with a few from the hosts that it would like, or all that one VM holds.
    pub fn draw(packing: &mut Packing, lacking: &[usize], random: &mut Random) -> Self {
        let needy = random.random_bool(0.6).then(|| most_deserving(packing, lacking, random)).flatten();
        let first = needy.unwrap_or_else(|| random.random_range(0..packing.chains.len()));
        let mut ruin =
            Self { chains: SmallVec::from_slice(&[first]), is_for_need: needy.is_some(), ..Self::default() };
        match random.random_range(0..100) {
            0..8 => {}
            8..15 => {
                ruin.focus = packing.items[random.random_range(packing.chains[first].clone())]
                    .seat
                    .map(|seat| seat.bin)
            }
            15..85 => {
                for _ in 0..random.random_range(1..=2) {
                    let neighbour = bin_near(packing, first, 0.1, random)
                        .and_then(|bin| packing.bins[bin].items.choose(random));
                    neighbour.into_iter().for_each(|&item| ruin.add(packing.items[item].chain));
                }
            }
            _ => bin_near(packing, first, 0.5, random)
                .into_iter()
                .for_each(|bin| ruin.empty(packing, bin, random)),
        }
        // One large chain may be keeping several small ones out.
        while ruin.is_for_need && random.random_bool(0.2) {
            if let Some(&another) = lacking.choose(random).filter(|chain| !ruin.chains.contains(chain)) {
                ruin.chains.insert(1, another);
            }
        }
        ruin.chains.sort_by_key(|&chain| packing.ranks.of(chain));
        ruin
    }

    fn add(&mut self, chain: usize) {
        if !self.chains.contains(&chain) {
            self.chains.push(chain);
        }
    }

    fn empty(&mut self, packing: &Packing, bin: usize, random: &mut Random) {
        let kept = usize::from(self.is_for_need);
        self.chains.truncate(kept);
        packing.bins[bin].items.sample(random, LARGEST).for_each(|&item| self.add(packing.items[item].chain));
        if random.random_bool(0.7) {
            let worth = |chain: usize| packing.tariff.worth(packing.seats(chain).map(|seat| seat.size).sum());
            self.chains[kept..].sort_by(|&a, &b| worth(b).total_cmp(&worth(a)));
        }
        self.focus = random.random_bool(0.8).then_some(bin);
        self.barred = (!self.is_for_need && random.random_bool(0.7)).then_some(bin);
    }
}

/// The best of a few that lack something: by priority, and then the smallest.
fn most_deserving(packing: &Packing, lacking: &[usize], random: &mut Random) -> Option<usize> {
    let key = |chain: usize| {
        let worth = packing.tariff.worth(size::whole(&packing.problem.demands[chain]).into_iter().sum());
        (packing.ranks.of(chain), worth.to_bits())
    };
    let draws = 1 << random.random_range(0..4);
    (0..draws).filter_map(|_| lacking.choose(random).copied()).min_by_key(|&chain| key(chain))
}

/// A VM on a host near a chain's source, most often on the nearest, and with these odds one of the roomiest.
fn bin_near(packing: &mut Packing, chain: usize, roomy: f64, random: &mut Random) -> Option<usize> {
    let near = packing.legs.near(chain);
    let node = near.iter().find(|_| random.random_bool(0.5)).or(near.choose(random))?;
    let host = packing.host(*node);
    let host = &packing.hosts[host];
    if random.random_bool(roomy) { &host.roomy } else { &host.bins }.choose(random).copied()
}
