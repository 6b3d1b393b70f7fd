//! Plans a batch of demands of any kinds, and finishes the planners' proposals into a plan.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::search::{Run, Standing};
use super::{AUTO, Aim, Algorithms, Budget, Context, Prior, Problem, Served, mixed, planner_for};
use crate::ledger::Ledger;
use crate::model::{
    Bounds, Demand, Kind, Placement, Plan, Policy, Reason, ReasonCode, Refusal, Routes, Scenario, Score,
    Topology,
};

#[derive(Clone)]
pub struct Options<'a> {
    pub algorithms: Algorithms,
    pub budget: Budget,
    pub seed: u64,
    /// Told of the best plan so far, perhaps from several threads.
    pub progress: &'a (dyn Fn(Score) + Sync),
}

impl Options<'_> {
    pub fn new(budget: Budget) -> Self {
        Self { algorithms: Algorithms::default(), budget, seed: 0, progress: &|_| {} }
    }
}

/// Demands to plan, on a network that may carry others.
#[derive(Clone)]
pub struct Batch<'a> {
    pub topology: &'a Topology,
    pub policy: &'a Policy,
    /// Holds everything on the network but `demands`.
    pub ledger: Ledger,
    /// The running demands of coupled kinds that are not in the batch.
    pub peers: Vec<Served>,
    pub demands: &'a [Arc<Demand>],
    /// As `Problem::start`, or empty to begin from nothing.
    pub start: Vec<Option<Routes>>,
}

pub struct Outcome {
    pub plan: Plan,
    /// The peers whose routes changed to admit the batch.
    pub retuned: Vec<Served>,
}

/// Plans a whole scenario on an empty network.
pub fn solve(scenario: &Scenario, options: &Options) -> Result<Plan, Refusal> {
    Ok(Batch::of(scenario).solve(options)?.plan)
}

impl<'a> Batch<'a> {
    /// All of a scenario's demands, on an empty network.
    pub fn of(scenario: &'a Scenario) -> Self {
        let Scenario { topology, policy, demands } = scenario;
        let ledger = Ledger::new(topology, policy);
        Self { topology, policy, ledger, peers: Vec::new(), demands, start: Vec::new() }
    }

    pub fn solve(self, options: &Options) -> Result<Outcome, Refusal> {
        let peers_before = self.peers.clone();
        let mut draft = Draft::new(self, options);
        match draft.kinds()[..] {
            [kind] => draft.plan(kind, &draft.members(kind), Aim::Objective, options.budget.part(1.0))?,
            _ => mixed::plan(&mut draft, options.budget.clone())?,
        }
        let reasons = draft.finish();
        let scores = draft.kinds().into_iter().map(|kind| draft.score(kind)).collect();
        let placement = |((demand, routes), reason): ((&Arc<Demand>, Option<Routes>), _)| Placement {
            demand: demand.clone(),
            has_run: routes.is_some(),
            routes,
            reason,
            moving_to: None,
            revision: 0,
        };
        let Batch { demands, start: routes, peers, .. } = draft.batch;
        let placements = demands.iter().zip(routes).zip(reasons).map(placement).collect();
        let retuned = peers.into_iter().zip(peers_before).filter(|(now, before)| now.routes != before.routes);
        Ok(Outcome {
            plan: Plan { placements, scores, idle_vms: Vec::new() },
            retuned: retuned.map(|(now, _)| now).collect(),
        })
    }
}

/// What a kind's searches have had to say.
#[derive(Clone, Default)]
pub(super) struct Record {
    pub bounds: Bounds,
    /// How many were admitted when the bounds were proved.
    pub admitted: usize,
    pub details: BTreeMap<String, f64>,
    pub notes: Vec<String>,
    /// As `Proposal::reasons`, by index in the batch.
    pub reasons: BTreeMap<usize, Reason>,
    pub elapsed: Duration,
}

/// A plan in the making. `batch.start` has the routes so far, and `batch.ledger` holds them.
#[derive(Clone)]
pub(super) struct Draft<'a> {
    pub batch: Batch<'a>,
    pub options: &'a Options<'a>,
    pub records: BTreeMap<Kind, Record>,
}

/// Where the routes of one of `Context::peers` are kept.
#[derive(Clone, Copy)]
enum Home {
    Peer(usize),
    Member(usize),
}

impl<'a> Draft<'a> {
    fn new(mut batch: Batch<'a>, options: &'a Options<'a>) -> Self {
        batch.start.resize(batch.demands.len(), None);
        batch.start.iter().flatten().for_each(|routes| batch.ledger.reserve(routes));
        let records = batch.demands.iter().fold(BTreeMap::new(), |mut records, demand| {
            records.entry(demand.kind()).or_default();
            records
        });
        Self { batch, options, records }
    }

    pub fn kinds(&self) -> Vec<Kind> {
        self.records.keys().copied().collect()
    }

    pub fn members(&self, kind: Kind) -> Vec<usize> {
        (0..self.batch.demands.len()).filter(|&index| self.batch.demands[index].kind() == kind).collect()
    }

    /// Plans some demands of one kind again, from the routes that they have, while all the others stay.
    pub fn plan(&mut self, kind: Kind, members: &[usize], aim: Aim, budget: Budget) -> Result<(), Refusal> {
        let began = Instant::now();
        let demands: Vec<_> = members.iter().map(|&index| self.batch.demands[index].clone()).collect();
        let start: Vec<_> = members.iter().map(|&index| self.replace(Home::Member(index), None)).collect();
        let (homes, peers) = self.peers(kind);
        let cx = Context { peers: &peers, ..Context::new(self.batch.topology, self.batch.policy) };
        let problem = Problem { cx, ledger: &self.batch.ledger, demands: &demands, start: &start, aim };
        let Options { algorithms, seed, progress, .. } = self.options;
        let report = |Standing { admitted, objective, bounds }| {
            let (algorithm, offered, elapsed) = (algorithms.of(kind).into(), members.len(), began.elapsed());
            progress(Score {
                kind,
                algorithm,
                offered,
                admitted,
                objective,
                bounds,
                elapsed,
                details: [].into(),
                notes: vec![],
            })
        };
        let proposal =
            planner_for(kind).solve(&problem, algorithms.of(kind), &mut Run::new(budget, *seed, &report))?;

        self.retune(&homes, proposal.retuned);
        let mut admitted = 0;
        for (&index, routes) in members.iter().zip(proposal.routes) {
            admitted += usize::from(routes.is_some());
            self.replace(Home::Member(index), routes);
        }
        let routes = members.iter().filter_map(|&index| self.batch.start[index].as_ref());
        debug_assert!(
            routes.into_iter().all(|routes| self.batch.ledger.holds_within_limits(routes)),
            "{kind} overbooked"
        );
        let elapsed = self.records[&kind].elapsed + began.elapsed();
        let record = Record {
            bounds: proposal.bounds,
            admitted,
            details: proposal.details,
            notes: proposal.notes,
            reasons: proposal.reasons.into_iter().map(|(at, reason)| (members[at], reason)).collect(),
            elapsed,
        };
        self.records.insert(kind, record);
        Ok(())
    }

    /// Gives a demand of the batch these routes, whether or not they fit.
    pub fn assign(&mut self, index: usize, routes: Option<Routes>) {
        self.replace(Home::Member(index), routes);
    }

    /// Asks each planner about every demand that lacks something. That finds its reason, or, under `auto`, more room.
    fn finish(&mut self) -> Vec<Option<Arc<Reason>>> {
        let demands = self.batch.demands;
        let is_whole = |index: usize| {
            let (demand, routes) = (&demands[index], self.batch.start[index].as_ref());
            routes.is_some_and(|routes| planner_for(demand.kind()).is_whole(demand, routes))
        };
        let mut lacking: Vec<usize> = (0..demands.len()).filter(|&index| !is_whole(index)).collect();
        lacking.sort_by_key(|&i| {
            (self.batch.start[i].is_some(), Reverse(demands[i].priority), demands[i].kind())
        });
        let mut reasons = vec![None; demands.len()];
        for index in lacking {
            let given = self.records.get_mut(&demands[index].kind()).and_then(|r| r.reasons.remove(&index));
            reasons[index] = given.or_else(|| self.finish_one(index)).map(Arc::new);
        }
        reasons
    }

    fn finish_one(&mut self, index: usize) -> Option<Reason> {
        let demand = &self.batch.demands[index];
        let (kind, had) = (demand.kind(), self.replace(Home::Member(index), None));
        let (homes, peers) = self.peers(kind);
        let cx = Context { peers: &peers, ..Context::new(self.batch.topology, self.batch.policy) };
        let prior = had.as_ref().map_or(Prior::New, Prior::Degraded);
        let algorithm = self.options.algorithms.of(kind);
        let (routes, reason) = match planner_for(kind).place(&cx, &mut self.batch.ledger, demand, prior) {
            Ok(fit) if algorithm == AUTO => {
                self.retune(&homes, fit.retuned);
                (Some(fit.routes), fit.shortfall)
            }
            Ok(fit) => {
                let passed_over = || {
                    Reason::new(
                        ReasonCode::NotChosen,
                        format!("{algorithm} did not use the room that there is for it"),
                        [],
                    )
                };
                let reason = fit.shortfall.filter(|_| had.is_some()).unwrap_or_else(passed_over);
                (had, Some(reason))
            }
            Err(reason) => (had, Some(reason)),
        };
        self.assign(index, routes);
        reason
    }

    fn score(&self, kind: Kind) -> Score {
        let (planner, record, members) = (planner_for(kind), self.records[&kind].clone(), self.members(kind));
        let served: Vec<_> = members.iter().filter_map(|&index| self.served(index)).collect();
        let cx = Context::new(self.batch.topology, self.batch.policy);
        let objective = planner.objective(&cx, &self.batch.ledger, &served);
        let mut details = planner.details(&cx, &served, members.len());
        details.extend(record.details);
        // A bound that equals the objective may pass it by rounding. Any more than that is left to show.
        let settle = |bound: f64| {
            if bound > objective && bound <= objective + 1e-7 * (1.0 + objective) { objective } else { bound }
        };
        let bounds = Bounds {
            admitted: record
                .bounds
                .admitted
                .filter(|&most| !record.bounds.over_candidates || most >= served.len()),
            objective: record.bounds.objective.filter(|_| record.admitted == served.len()).map(settle),
            ..record.bounds
        };
        let algorithm = self.options.algorithms.of(kind).into();
        let (offered, admitted) = (members.len(), served.len());
        Score {
            kind,
            algorithm,
            offered,
            admitted,
            objective,
            bounds,
            elapsed: record.elapsed,
            details,
            notes: record.notes,
        }
    }

    fn served(&self, index: usize) -> Option<Served> {
        Some(Served { routes: self.batch.start[index].clone()?, demand: self.batch.demands[index].clone() })
    }

    /// The running demands of a coupled kind, inside the batch and outside it.
    fn peers(&self, kind: Kind) -> (Vec<Home>, Vec<Served>) {
        if !planner_for(kind).is_coupled() {
            return Default::default();
        }
        let outside = self.batch.peers.iter().enumerate().filter(|(_, peer)| peer.demand.kind() == kind);
        let inside = self
            .members(kind)
            .into_iter()
            .filter_map(|index| Some((Home::Member(index), self.served(index)?)));
        outside.map(|(index, peer)| (Home::Peer(index), peer.clone())).chain(inside).unzip()
    }

    fn retune(&mut self, homes: &[Home], retuned: Vec<(usize, Routes)>) {
        for (peer, routes) in retuned {
            self.replace(homes[peer], Some(routes));
        }
    }

    fn replace(&mut self, home: Home, routes: Option<Routes>) -> Option<Routes> {
        routes.iter().for_each(|routes| self.batch.ledger.reserve(routes));
        let had = match home {
            Home::Member(index) => std::mem::replace(&mut self.batch.start[index], routes),
            Home::Peer(index) => {
                routes.map(|routes| std::mem::replace(&mut self.batch.peers[index].routes, routes))
            }
        };
        had.inspect(|had| self.batch.ledger.release(had))
    }
}
