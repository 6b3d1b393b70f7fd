//! The known paths from one source to its hosts, laid out so that all can be priced in one pass.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::model::{Delay, Element, LinkId, NodeId, Path, Topology};

/// A set of a menu's elements.
#[derive(Clone, Default)]
struct Bits(SmallVec<[u64; 3]>);

impl Bits {
    fn insert(&mut self, index: u32) {
        let word = index as usize / 64;
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] |= 1 << (index % 64);
    }

    #[inline]
    fn meets(&self, other: &Bits) -> bool {
        self.0.iter().zip(&other.0).any(|(a, b)| a & b != 0)
    }
}

#[derive(Clone)]
pub struct Entry {
    pub path: Path,
    pub travel: Delay,
    /// An index into `Menu::hosts`.
    pub host: usize,
    /// Indices into `Menu::links`.
    pub links: SmallVec<[u32; 8]>,
    /// Its links, its risk groups and its host.
    exclusive: Bits,
    /// Those, and the nodes that it passes.
    risks: Bits,
}

impl Entry {
    /// Whether the two can be a primary and its backup.
    #[inline]
    pub fn is_apart_from(&self, other: &Entry, node_disjoint: bool) -> bool {
        if node_disjoint { !self.risks.meets(&other.risks) } else { !self.exclusive.meets(&other.exclusive) }
    }
}

#[derive(Clone, Default)]
pub struct Menu {
    /// Fastest first.
    pub entries: Vec<Entry>,
    pub links: Vec<LinkId>,
    /// With their cores.
    pub hosts: Vec<(NodeId, f64)>,
    /// Every path that is faster than this is listed. `None` if every path is.
    pub horizon: Option<Delay>,
    /// For each element its bit, and its index among the links or hosts if it is one.
    numbers: FxHashMap<Element, (u32, Option<u32>)>,
}

impl Menu {
    const MOST_ENTRIES: usize = 1024;

    pub fn has_all_within(&self, travel: Delay) -> bool {
        self.horizon.is_none_or(|horizon| travel < horizon)
    }

    /// Says whether the path was new and there was room for it.
    pub fn add(&mut self, topology: &Topology, path: &Path) -> bool {
        let travel = path.delay(topology);
        let place = self.entries.partition_point(|entry| entry.travel <= travel);
        let mut as_fast = self.entries[..place].iter().rev().take_while(|entry| entry.travel == travel);
        if self.entries.len() >= Self::MOST_ENTRIES || as_fast.any(|entry| entry.path == *path) {
            return false;
        }
        let (mut exclusive, mut risks) = (Bits::default(), Bits::default());
        for risk in path.risks(topology) {
            let bit = Self::number(&mut self.numbers, risk).0;
            risks.insert(bit);
            if !matches!(risk, Element::Node(node) if node != path.end()) {
                exclusive.insert(bit);
            }
        }
        let cores = topology.compute(path.end()).map_or(0.0, |compute| compute.cpu.get());
        let host =
            Self::index(&mut self.numbers, Element::Node(path.end()), &mut self.hosts, (path.end(), cores));
        let links =
            path.links().map(|l| Self::index(&mut self.numbers, Element::Link(l), &mut self.links, l));
        let entry = Entry {
            path: path.clone(),
            travel,
            host: host as usize,
            links: links.collect(),
            exclusive,
            risks,
        };
        self.entries.insert(place, entry);
        true
    }

    fn number(
        numbers: &mut FxHashMap<Element, (u32, Option<u32>)>,
        element: Element,
    ) -> &mut (u32, Option<u32>) {
        let next = numbers.len() as u32;
        numbers.entry(element).or_insert((next, None))
    }

    fn index<T>(
        numbers: &mut FxHashMap<Element, (u32, Option<u32>)>,
        element: Element,
        list: &mut Vec<T>,
        item: T,
    ) -> u32 {
        *Self::number(numbers, element).1.get_or_insert_with(|| {
            list.push(item);
            list.len() as u32 - 1
        })
    }
}
