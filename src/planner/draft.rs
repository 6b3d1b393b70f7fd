//! A plan in the making: it puts questions to the planners, and keeps their answers and the ledger in step.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::search::{Run, Standing};
use super::{AUTO, Aim, Batch, Budget, Context, Fit, Options, Prior, Problem, Proposal, Served, planner_for};
use crate::model::{Bounds, Demand, Kind, Reason, Refusal, Routes, Score};

/// What a kind's searches have had to say.
#[derive(Clone, Default)]
pub struct Record {
    pub bounds: Bounds,
    /// How many were admitted when the bounds were proved.
    pub admitted: usize,
    pub details: BTreeMap<String, f64>,
    pub notes: Vec<String>,
    /// As `Proposal::reasons`, by index in the batch.
    pub reasons: BTreeMap<usize, Reason>,
    pub elapsed: Duration,
}

/// `batch.start` has the routes so far, and `batch.ledger` holds them.
#[derive(Clone)]
pub struct Draft<'a> {
    pub batch: Batch<'a>,
    pub options: &'a Options<'a>,
    pub records: BTreeMap<Kind, Record>,
    members: BTreeMap<Kind, Vec<usize>>,
    /// From this time on, the search for a hard pair of routes gives up at once.
    pub hurry: Option<Instant>,
}

/// Where a demand's routes are kept.
#[derive(Clone, Copy)]
pub enum Home {
    Peer(usize),
    Member(usize),
}

/// The routes that a demand had before a change.
pub struct Undo(Home, Option<Routes>);

/// Of two demands that want the same room, the lesser gets it.
pub fn precedence(demand: &Demand) -> (Reverse<i32>, Kind) {
    (Reverse(demand.priority), demand.kind())
}

impl<'a> Draft<'a> {
    pub fn new(mut batch: Batch<'a>, options: &'a Options<'a>) -> Self {
        batch.start.resize(batch.demands.len(), None);
        batch.start.iter().flatten().for_each(|routes| batch.ledger.reserve(routes));
        let mut members = BTreeMap::<Kind, Vec<usize>>::new();
        for (index, demand) in batch.demands.iter().enumerate() {
            members.entry(demand.kind()).or_default().push(index);
        }
        let records = members.keys().map(|&kind| (kind, Record::default())).collect();
        Self { batch, options, records, members, hurry: None }
    }

    pub fn kinds(&self) -> Vec<Kind> {
        self.records.keys().copied().collect()
    }

    pub fn members(&self, kind: Kind) -> &[usize] {
        &self.members[&kind]
    }

    pub fn demand(&self, index: usize) -> &'a Demand {
        &self.batch.demands[index]
    }

    pub fn routes(&self, index: usize) -> Option<&Routes> {
        self.batch.start[index].as_ref()
    }

    pub fn served(&self, index: usize) -> Option<Served> {
        Some(Served { routes: self.routes(index)?.clone(), demand: self.batch.demands[index].clone() })
    }

    pub fn context(&self) -> Context<'a> {
        Context::new(self.batch.topology, self.batch.policy)
    }

    /// A paper's algorithm is reported as it chose. Only under `auto` may anything else place or move a demand.
    pub fn is_auto(&self, kind: Kind) -> bool {
        self.options.algorithms.of(kind) == AUTO
    }

    pub fn record(&mut self, kind: Kind) -> &mut Record {
        self.records.entry(kind).or_default()
    }

    /// Plans some demands of one kind again, from the routes that they have, while all the others stay.
    pub fn plan(&mut self, kind: Kind, members: &[usize], aim: Aim, budget: Budget) -> Result<(), Refusal> {
        let began = Instant::now();
        let demands: Vec<_> = members.iter().map(|&index| self.batch.demands[index].clone()).collect();
        let start: Vec<_> = members.iter().map(|&index| self.take(index)).collect();
        let (homes, peers) = self.peers(kind);
        let cx = Context { peers: &peers, ..self.context() };
        let problem = Problem { cx, ledger: &self.batch.ledger, demands: &demands, start: &start, aim };
        let Options { algorithms, seed, progress, .. } = self.options;
        // Beside other kinds, a search proves things only of the room that they happen to leave.
        let is_alone = self.records.len() == 1;
        let report = |Standing { admitted, objective, bounds }| {
            progress(Score {
                kind,
                algorithm: algorithms.of(kind).into(),
                offered: members.len(),
                admitted,
                objective,
                bounds: if is_alone { bounds } else { Bounds::default() },
                elapsed: began.elapsed(),
                details: [].into(),
                notes: vec![],
            })
        };
        let proposal =
            planner_for(kind).solve(&problem, algorithms.of(kind), &mut Run::new(budget, *seed, &report))?;
        self.accept(kind, members, &homes, proposal);
        self.record(kind).elapsed += began.elapsed();
        Ok(())
    }

    fn accept(&mut self, kind: Kind, members: &[usize], homes: &[Home], proposal: Proposal) {
        let Proposal { routes, retuned, reasons, bounds, details, notes } = proposal;
        let (admitted, is_all) = (routes.iter().flatten().count(), members.len() == self.members(kind).len());
        self.retune(homes, retuned);
        for (&index, routes) in members.iter().zip(routes) {
            self.assign(index, routes);
        }
        debug_assert!(self.fits(members), "{kind} overbooked");

        let record = self.record(kind);
        (record.bounds, record.admitted) = (bounds, admitted);
        record.details = if is_all { details } else { BTreeMap::new() };
        if record.notes.is_empty() {
            record.notes = notes;
        }
        for index in members {
            record.reasons.remove(index);
        }
        record.reasons.extend(reasons.into_iter().map(|(at, reason)| (members[at], reason)));
    }

    /// Whether nothing that these demands hold is overbooked.
    pub fn fits(&self, members: &[usize]) -> bool {
        let mut routes = members.iter().filter_map(|&index| self.routes(index));
        routes.all(|routes| self.batch.ledger.holds_within_limits(routes))
    }

    /// Places a demand that has no routes as if it had just arrived, if it fits.
    pub fn arrive(&mut self, index: usize) -> Option<Vec<Undo>> {
        let (began, kind) = (Instant::now(), self.demand(index).kind());
        let answer = self.ask(index, Prior::New);
        self.record(kind).elapsed += began.elapsed();
        let (fit, homes) = answer.ok()?;
        let mut undo = self.retune(&homes, fit.retuned);
        undo.push(self.assign(index, Some(fit.routes)));
        Some(undo)
    }

    /// `Planner::place` for a demand that has no routes. The homes are those of `Fit::retuned`.
    pub fn ask(&mut self, index: usize, prior: Prior) -> Result<(Fit, Vec<Home>), Reason> {
        let demand = self.demand(index);
        let (homes, peers) = self.peers(demand.kind());
        let hurry = self.hurry.filter(|_| demand.is_protected());
        let give_up = move || hurry.is_some_and(|at| Instant::now() >= at);
        let cx = Context { peers: &peers, give_up: &give_up, ..self.context() };
        Ok((planner_for(demand.kind()).place(&cx, &mut self.batch.ledger, demand, prior)?, homes))
    }

    /// Gives a demand of the batch these routes, whether or not they fit.
    pub fn assign(&mut self, index: usize, routes: Option<Routes>) -> Undo {
        self.replace(Home::Member(index), routes)
    }

    pub fn take(&mut self, index: usize) -> Option<Routes> {
        self.assign(index, None).1
    }

    pub fn retune(&mut self, homes: &[Home], retuned: Vec<(usize, Routes)>) -> Vec<Undo> {
        retuned.into_iter().map(|(peer, routes)| self.replace(homes[peer], Some(routes))).collect()
    }

    /// `changes` is in the order in which they were made.
    pub fn take_back(&mut self, changes: Vec<Undo>) {
        for Undo(home, routes) in changes.into_iter().rev() {
            self.replace(home, routes);
        }
    }

    /// The running demands of a coupled kind, inside the batch and outside it.
    fn peers(&self, kind: Kind) -> (Vec<Home>, Vec<Served>) {
        if !planner_for(kind).is_coupled() {
            return Default::default();
        }
        let outside = self.batch.peers.iter().enumerate().filter(|(_, peer)| peer.demand.kind() == kind);
        let inside =
            self.members(kind).iter().filter_map(|&index| Some((Home::Member(index), self.served(index)?)));
        outside.map(|(index, peer)| (Home::Peer(index), peer.clone())).chain(inside).unzip()
    }

    fn replace(&mut self, home: Home, routes: Option<Routes>) -> Undo {
        routes.iter().for_each(|routes| self.batch.ledger.reserve(routes));
        let had = match home {
            Home::Member(index) => std::mem::replace(&mut self.batch.start[index], routes),
            Home::Peer(index) => {
                routes.map(|routes| std::mem::replace(&mut self.batch.peers[index].routes, routes))
            }
        };
        Undo(home, had.inspect(|had| self.batch.ledger.release(had)))
    }
}
