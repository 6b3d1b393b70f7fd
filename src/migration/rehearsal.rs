//! A plan in the making, played out step by step on a copy of the ledger.

use std::cell::OnceCell;
use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{MOST_MOVES, Network, Terms};
use crate::ledger::{Ledger, Resource, Shortage};
use crate::model::{
    Cause, Cores, Demand, Element, Kind, Move, Placement, Routes, Site, Step, Topology, VmId,
};
use crate::planner::{Budget, Context, Served, planner_for};

/// A step must fit in one message beside others.
const STEP_BYTES: usize = 900 << 10;

/// New routes for some demands, each given by its index in the rehearsal.
pub type Target = Vec<(usize, Routes)>;

/// Why a step cannot be taken now.
pub enum Hitch {
    Room(Vec<Shortage>),
    /// It would cost a demand its backup or some of its share, or turn out a peer.
    Harm,
    /// It is past the move budget, or too large for one step.
    Limit,
}

/// A point to rewind to.
#[derive(Clone, Copy)]
pub struct Mark {
    journal: usize,
    steps: usize,
    move_count: usize,
}

pub struct Rehearsal<'a> {
    pub network: Network<'a>,
    pub terms: &'a Terms,
    pub budget: Budget,
    pub cause: Cause,
    pub max_moves: usize,
    pub is_cut_short: bool,
    /// Holds what `routes` gives.
    pub ledger: Ledger,
    pub steps: Vec<Step>,
    pub move_count: usize,
    /// As the network has them, in order of id.
    pub placements: Vec<&'a Placement>,
    /// The routes that differ from those of `placements`.
    changed: FxHashMap<usize, Option<Routes>>,
    /// Each write to `changed`, with the entry that it replaced.
    journal: Vec<(usize, Option<Option<Routes>>)>,
    by_kind: OnceCell<[Vec<usize>; Kind::ALL.len()]>,
    /// The demands that hold, or at some point held, a link or a host.
    by_element: Option<FxHashMap<Element, Vec<u32>>>,
}

impl<'a> Rehearsal<'a> {
    pub fn new(network: Network<'a>, terms: &'a Terms, budget: Budget) -> Self {
        Self {
            network,
            terms,
            budget,
            cause: Cause::Drain,
            max_moves: MOST_MOVES,
            is_cut_short: false,
            ledger: network.ledger.clone(),
            steps: Vec::new(),
            move_count: 0,
            placements: network.placements.values().map(|placement| &**placement).collect(),
            changed: FxHashMap::default(),
            journal: Vec::new(),
            by_kind: OnceCell::new(),
            by_element: None,
        }
    }

    pub fn topology(&self) -> &'a Topology {
        self.network.topology
    }

    pub fn cx(&self) -> Context<'a> {
        Context::new(self.topology(), self.network.policy)
    }

    pub fn find(&self, id: &str) -> Option<usize> {
        self.placements.binary_search_by(|placement| (*placement.demand.id).cmp(id)).ok()
    }

    pub fn demand(&self, index: usize) -> &'a Arc<Demand> {
        &self.placements[index].demand
    }

    pub fn routes(&self, index: usize) -> Option<&Routes> {
        self.changed.get(&index).unwrap_or(&self.placements[index].routes).as_ref()
    }

    pub fn is_whole(&self, index: usize) -> bool {
        self.routes(index).is_some_and(|routes| is_whole(self.demand(index), routes))
    }

    /// Whether the demand may be moved for the sake of another, or of an objective.
    pub fn is_movable(&self, index: usize) -> bool {
        self.cause == Cause::Drain
            || self.terms.ignore_cool_down
            || !self.network.cooling.contains_key(&self.demand(index).id)
    }

    /// Whether the plan has already given a running demand something else to hold.
    pub fn has_moved(&self, index: usize) -> bool {
        let routes = self.placements[index].routes.as_ref().zip(self.routes(index));
        routes.is_some_and(|(first, now)| !first.holds_the_same_as(now))
    }

    /// Breaks ties differently for each seed, so that searches that run out of time starve nobody.
    pub fn tie_break(&self, index: usize) -> u64 {
        FxBuildHasher.hash_one((self.terms.seed, index))
    }

    pub fn of_kind(&self, kind: Kind) -> &[usize] {
        let sort = || {
            let mut by_kind: [Vec<usize>; Kind::ALL.len()] = Default::default();
            (0..self.placements.len())
                .for_each(|index| by_kind[self.demand(index).kind() as usize].push(index));
            by_kind
        };
        &self.by_kind.get_or_init(sort)[kind as usize]
    }

    /// The running demands of a coupled kind.
    pub fn peers(&self, kind: Kind) -> Vec<usize> {
        let all = if planner_for(kind).is_coupled() { self.of_kind(kind) } else { &[] };
        all.iter().copied().filter(|&index| self.routes(index).is_some()).collect()
    }

    pub fn served(&self, indices: &[usize]) -> Vec<Served> {
        let served =
            |&index| Some(Served { routes: self.routes(index)?.clone(), demand: self.demand(index).clone() });
        indices.iter().filter_map(served).collect()
    }

    /// The objective of some demands of one kind.
    pub fn objective(&self, indices: &[usize]) -> f64 {
        let planner = |&index| planner_for(self.demand(index).kind());
        indices
            .first()
            .map_or(0.0, |first| planner(first).objective(&self.cx(), &self.ledger, &self.served(indices)))
    }

    /// The demands with a flow over a link or a site on a node, in order.
    pub fn holders(&mut self, element: Element) -> Vec<usize> {
        let by_element = self.by_element.get_or_insert_with(|| {
            let mut by_element = FxHashMap::default();
            let first = self.placements.iter().map(|placement| &placement.routes).enumerate();
            let between = self.journal.iter().filter_map(|(index, old)| Some((*index, old.as_ref()?)));
            for (index, routes) in
                first.chain(between).chain(self.changed.iter().map(|(index, now)| (*index, now)))
            {
                index_holder(&mut by_element, index, routes.as_ref());
            }
            by_element
        });
        let mut holders: Vec<usize> =
            by_element.get(&element).into_iter().flatten().map(|&i| i as usize).collect();
        holders.sort_unstable();
        holders.dedup();
        holders
            .retain(|&index| self.routes(index).is_some_and(|routes| elements(routes).any(|e| e == element)));
        holders
    }

    /// Whether the time and the move budget allow more. If not, the plan is marked as cut short.
    pub fn may_go_on(&mut self) -> bool {
        let may_go_on = !self.budget.is_spent() && self.move_count < self.max_moves;
        self.is_cut_short |= !may_go_on;
        may_go_on
    }

    /// Runs a search on a share of what is left of the budget.
    pub fn within<T>(&mut self, share: f64, search: impl FnOnce(&mut Self) -> T) -> T {
        let part = self.budget.part(share);
        let mut whole = std::mem::replace(&mut self.budget, part);
        let found = search(self);
        whole.absorb(&self.budget);
        self.budget = whole;
        found
    }

    pub fn mark(&self) -> Mark {
        Mark { journal: self.journal.len(), steps: self.steps.len(), move_count: self.move_count }
    }

    /// VM ids are not taken back, so routes found before a rewind stay distinct from those found after it.
    pub fn rewind(&mut self, mark: Mark) {
        for (index, entry) in self.journal.split_off(mark.journal).into_iter().rev() {
            self.book(index, entry.as_ref().unwrap_or(&self.placements[index].routes).clone());
            match entry {
                Some(routes) => self.changed.insert(index, routes),
                None => self.changed.remove(&index),
            };
        }
        self.steps.truncate(mark.steps);
        self.move_count = mark.move_count;
    }

    /// Rewinds, and returns the routes that the demands had come to since the mark.
    pub fn rewind_to_target(&mut self, mark: Mark) -> Target {
        let mut indices: Vec<usize> = self.journal[mark.journal..].iter().map(|(index, _)| *index).collect();
        indices.sort_unstable();
        indices.dedup();
        let mut target: Target =
            indices.into_iter().filter_map(|i| Some((i, self.routes(i)?.clone()))).collect();
        self.rewind(mark);
        target.retain(|(index, to)| self.routes(*index).is_none_or(|from| !from.holds_the_same_as(to)));
        target
    }

    /// Gives a demand routes at once, whether or not they fit. This is for trying things: it makes no step.
    pub fn set(&mut self, index: usize, routes: Option<Routes>) {
        self.by_element.iter_mut().for_each(|by_element| index_holder(by_element, index, routes.as_ref()));
        self.book(index, routes.clone());
        self.journal.push((index, self.changed.insert(index, routes)));
    }

    /// Adds a step to the plan if it is safe, and otherwise changes nothing. Its demands are of one kind.
    pub fn take_step(&mut self, target: &[(usize, Routes)], whole_vm: Option<VmId>) -> Result<(), Hitch> {
        let as_move = |(index, to): &(usize, Routes)| Move {
            demand: self.demand(*index).clone(),
            from: self.routes(*index).cloned(),
            to: to.clone(),
        };
        let moves: Vec<Move> = target.iter().map(as_move).collect();
        if !moves.iter().all(|each| is_no_worse(&each.demand, each.from.as_ref(), &each.to)) {
            return Err(Hitch::Harm);
        }
        self.find_room(&moves)?;
        let move_count = self.move_count + moves.iter().filter(|each| each.relocates()).count();
        self.is_cut_short |= move_count > self.max_moves;
        if move_count > self.max_moves
            || (moves.len() > 1 && wire_bytes(self.topology(), &moves) > STEP_BYTES)
        {
            return Err(Hitch::Limit);
        }
        let mark = self.mark();
        target.iter().for_each(|(index, to)| self.set(*index, Some(to.clone())));
        self.reconcile(moves[0].demand.kind()).inspect_err(|_| self.rewind(mark))?;
        self.move_count = move_count;
        self.steps.push(Step { moves, whole_vm, estimate: Duration::ZERO });
        Ok(())
    }

    /// Runs `work` while `to` is reserved beside `from`, as it is during a step.
    pub fn while_reserved<T>(
        &mut self,
        from: Option<&Routes>,
        to: &Routes,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        reserve(&mut self.ledger, from, to);
        let outcome = work(self);
        release(&mut self.ledger, from, to);
        outcome
    }

    fn find_room(&mut self, moves: &[Move]) -> Result<(), Hitch> {
        let ledger = &mut self.ledger;
        moves.iter().for_each(|each| reserve(ledger, each.from.as_ref(), &each.to));
        let overbooked = moves.iter().flat_map(|each| ledger.overbooked_by(&each.to));
        let overbooked: Vec<(Resource, i64)> =
            overbooked.map(|resource| (resource, ledger.free(resource))).collect();
        moves.iter().for_each(|each| release(ledger, each.from.as_ref(), &each.to));
        let shortage = |(resource, left): (Resource, i64)| {
            let free = ledger.free(resource).max(0);
            Shortage { resource, needed: free - left, free }
        };
        if overbooked.is_empty() {
            Ok(())
        } else {
            Err(Hitch::Room(overbooked.into_iter().map(shortage).collect()))
        }
    }

    /// Retunes a coupled kind as the engine will when the step is confirmed.
    fn reconcile(&mut self, kind: Kind) -> Result<(), Hitch> {
        let peers = self.peers(kind);
        for (peer, routes) in planner_for(kind).reconcile(&self.cx(), &self.served(&peers)) {
            self.set(peers[peer], Some(routes.ok_or(Hitch::Harm)?));
        }
        Ok(())
    }

    /// Exchanges in the ledger what a demand holds for `routes`.
    fn book(&mut self, index: usize, routes: Option<Routes>) {
        routes.iter().for_each(|routes| self.ledger.reserve(routes));
        if let Some(old) = self.changed.get(&index).unwrap_or(&self.placements[index].routes) {
            self.ledger.release(old);
        }
    }
}

pub fn is_whole(demand: &Demand, routes: &Routes) -> bool {
    planner_for(demand.kind()).is_whole(demand, routes)
}

/// A move never trades away a backup or a share of cpu that the demand has.
pub fn is_no_worse(demand: &Demand, from: Option<&Routes>, to: &Routes) -> bool {
    let share = |routes: &Routes| routes.primary.sites.iter().map(|site| site.cpu).sum::<Cores>();
    is_whole(demand, to) || from.is_none_or(|from| !is_whole(demand, from) && share(to) >= share(from))
}

fn reserve(ledger: &mut Ledger, from: Option<&Routes>, to: &Routes) {
    match from {
        Some(from) => ledger.reserve_move(from, to),
        None => ledger.reserve(to),
    }
}

fn release(ledger: &mut Ledger, from: Option<&Routes>, to: &Routes) {
    match from {
        Some(from) => ledger.release_move(from, to),
        None => ledger.release(to),
    }
}

fn elements(routes: &Routes) -> impl Iterator<Item = Element> + '_ {
    routes.iter().flat_map(|route| route.hosts().map(Element::Node).chain(route.links().map(Element::Link)))
}

fn index_holder(by_element: &mut FxHashMap<Element, Vec<u32>>, index: usize, routes: Option<&Routes>) {
    for element in routes.into_iter().flat_map(elements) {
        by_element.entry(element).or_default().push(index as u32);
    }
}

/// About what these moves take on the wire.
fn wire_bytes(topology: &Topology, moves: &[Move]) -> usize {
    let name = |element| topology.name(element).len() + 3;
    let routes = moves.iter().flat_map(|each| each.from.iter().chain([&each.to])).flat_map(Routes::iter);
    let route_bytes = routes.map(|route| {
        let function = |site: &Site| site.function.as_ref().map_or(0, |name| name.len());
        let sites = route.sites.iter().map(|site| 100 + function(site) + name(Element::Node(site.node)));
        sites.chain(route.flows.iter().flat_map(|flow| flow.path.elements()).map(name)).sum::<usize>() + 50
    });
    route_bytes.chain(moves.iter().map(|each| each.demand.id.len())).sum()
}
