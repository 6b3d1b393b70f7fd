//! The 0-1 knapsack, by dynamic programming on a core that grows around the greedy solution's last item.
//! See Pisinger, "A minimal algorithm for the 0-1 knapsack problem".

/// Past this many partial solutions, the search settles for a bound.
const MOST_STATES: usize = 256;

#[derive(Clone, Copy)]
pub struct Item {
    pub id: u32,
    weight: f64,
    profit: f64,
    ratio: f64,
}

impl Item {
    /// `profit` is positive.
    pub fn new(id: usize, weight: f64, profit: f64) -> Self {
        Self { id: id as u32, weight, profit, ratio: profit / weight }
    }
}

/// The greedy solution, with some items of the core put in or taken out.
#[derive(Clone, Copy)]
struct State {
    weight: f64,
    profit: f64,
    flips: u64,
}

/// Keeps its arrays from one knapsack to the next.
#[derive(Default)]
pub struct Packer {
    states: Vec<State>,
    next: Vec<State>,
    core: Vec<usize>,
    /// Items and states looked at so far.
    pub steps: usize,
}

impl Packer {
    /// Leaves the best items that it finds in `items`. No choice of them has more profit than it returns.
    pub fn pack(&mut self, items: &mut Vec<Item>, room: f64) -> f64 {
        // Sums past 2^53 raw steps are rounded, and a bound must allow for that.
        let room = room * (1.0 + 1e-12);
        self.steps += items.len();
        items.retain(|item| item.weight <= room);
        if items.iter().map(|item| item.weight).sum::<f64>() <= room {
            return items.iter().map(|item| item.profit).sum();
        }
        self.steps += 4 * items.len();
        items.sort_unstable_by(|a, b| b.ratio.total_cmp(&a.ratio));
        let (mut greedy, mut split) = (State { weight: 0.0, profit: 0.0, flips: 0 }, 0);
        while split < items.len() && greedy.weight + items[split].weight <= room {
            greedy.weight += items[split].weight;
            greedy.profit += items[split].profit;
            split += 1;
        }
        let (best, bound) = self.expand(items, room, greedy, split);
        let flipped = self.core.iter().enumerate().filter(|(bit, _)| best.flips >> bit & 1 == 1);
        flipped.for_each(|(_, &index)| items[index].ratio = -1.0);
        let mut index = 0;
        items.retain(|item| {
            index += 1;
            (index <= split) != (item.ratio < 0.0)
        });
        bound
    }

    fn expand(&mut self, items: &[Item], room: f64, greedy: State, split: usize) -> (State, f64) {
        let (mut best, mut low, mut high) = (greedy, split, split);
        self.core.clear();
        self.states.clear();
        self.states.push(greedy);
        loop {
            // Room can be filled at no better than the next ratio above the core, or freed at the next below.
            let gain = items.get(high).map_or(0.0, |item| item.ratio);
            let loss = low.checked_sub(1).map_or(f64::INFINITY, |index| items[index].ratio);
            let promise =
                |s: &State| s.profit + (room - s.weight) * if s.weight <= room { gain } else { loss };
            self.states.retain(|state| promise(state) > best.profit);
            if self.states.is_empty() || self.states.len() > MOST_STATES || self.core.len() == 64 {
                return (best, self.states.iter().map(promise).fold(best.profit, f64::max));
            }
            let adds = high < items.len() && (low == 0 || high - split <= split - low);
            let (index, sign) = if adds { (high, 1.0) } else { (low - 1, -1.0) };
            (low, high) = (low.min(index), high.max(index + 1));
            self.merge(State {
                weight: sign * items[index].weight,
                profit: sign * items[index].profit,
                flips: 1 << self.core.len(),
            });
            self.core.push(index);
            let fitting = self.states.iter().take_while(|state| state.weight <= room).last();
            best = fitting.copied().filter(|state| state.profit > best.profit).unwrap_or(best);
        }
    }

    /// Adds each state with `flip` applied, and keeps those that no lighter state matches in profit.
    fn merge(&mut self, flip: State) {
        let flipped = |s: &State| State {
            weight: s.weight + flip.weight,
            profit: s.profit + flip.profit,
            flips: s.flips | flip.flips,
        };
        let (mut kept, mut changed) =
            (self.states.iter().copied().peekable(), self.states.iter().map(flipped).peekable());
        self.next.clear();
        loop {
            let keeps = kept.peek().is_some_and(|a| changed.peek().is_none_or(|b| a.weight <= b.weight));
            let Some(state) = (if keeps { kept.next() } else { changed.next() }) else { break };
            match self.next.last_mut() {
                Some(last) if last.profit >= state.profit => {}
                Some(last) if last.weight == state.weight => *last = state,
                _ => self.next.push(state),
            }
        }
        self.steps += 2 * self.states.len();
        std::mem::swap(&mut self.states, &mut self.next);
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn it_packs_as_well_as_trying_every_subset() {
        let random = &mut crate::testing::random(1);
        for _ in 0..300 {
            let mut item =
                |id| Item::new(id, random.random_range(0..9).into(), random.random_range(1..12).into());
            let items: Vec<Item> = (0..9).map(&mut item).collect();
            let room = f64::from(random.random_range(0..30));
            let total =
                |items: &[Item]| items.iter().fold((0.0, 0.0), |(w, p), i| (w + i.weight, p + i.profit));
            let subset =
                |bits: u32| items.iter().copied().filter(|i| bits >> i.id & 1 == 1).collect::<Vec<_>>();
            let fitting = (0..512).map(|bits| total(&subset(bits))).filter(|&(weight, _)| weight <= room);
            let best = fitting.map(|(_, profit)| profit).fold(0.0, f64::max);

            let mut packed = items.clone();
            assert_eq!(Packer::default().pack(&mut packed, room), best);
            assert!(total(&packed).0 <= room && total(&packed).1 == best);
        }
    }
}
