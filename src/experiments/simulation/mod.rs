//! Chains arrive, leave and meet failures on the real engine, placed by one algorithm or another.

#[cfg(test)]
mod tests;
mod trace;

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail, ensure};
use rand::SeedableRng;
use serde::Serialize;

pub use trace::Traffic;

use crate::engine::{Event, Report, Retune, Revision, Snapshot, State};
use crate::ledger::Ledger;
use crate::model::{Demand, Kind, Placement, Policy, Reason, ReasonCode, Routes, Scenario, Status};
use crate::planner::chain::{self, Chains, Heuristic, Queues};
use crate::planner::search::Random;
use crate::planner::{AUTO, Context, Planner, Prior};
use trace::Happening;

/// How often in a run the state is measured and verified. It is also verified after every failure.
const SAMPLES: usize = 40;

/// The algorithms that can take requests one at a time.
pub fn algorithms() -> impl Iterator<Item = &'static str> {
    Chains.algorithms().iter().copied().filter(|&name| name == AUTO || Heuristic::named(name, 0).is_some())
}

/// Counts since the run began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Counts {
    pub requests: usize,
    pub refused: usize,
    /// Admitted with less than they asked for.
    pub degraded: usize,
    /// Hit by a failure, and placed again.
    pub repaired: usize,
    /// Hit by a failure, with nowhere to go.
    pub lost: usize,
    /// Functions moved to make room.
    pub migrations: usize,
    pub migrated_gb: f64,
}

/// What runs at one moment, or on average.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Levels {
    pub chains: f64,
    /// The mean for one chain, at the actual load.
    pub delay_ms: f64,
    /// The mean for one chain.
    pub hops: f64,
    pub vm_cores: f64,
    pub vm_cost: f64,
    /// The cost of the VMs plus the weighted sum of the delays.
    pub objective: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Sample {
    #[serde(flatten)]
    pub counts: Counts,
    #[serde(flatten)]
    pub levels: Levels,
    /// Spent placing requests, making room included.
    pub placing_s: f64,
}

#[derive(Clone, Debug, Serialize)]
pub struct Outcome {
    pub algorithm: &'static str,
    /// The counts at the end, with the mean of the levels.
    #[serde(flatten)]
    pub overall: Sample,
    pub samples: Vec<Sample>,
}

/// Requests are copies of the scenario's chains. Its other demands are placed first, and stay throughout.
pub fn simulate(scenario: &Scenario, traffic: &Traffic, algorithm: &'static str) -> Result<Outcome> {
    let (chains, others): (Vec<_>, Vec<_>) =
        scenario.demands.iter().partition(|demand| demand.kind() == Kind::Chain);
    ensure!(
        !chains.is_empty(),
        "the scenario has no chains to draw requests from; try `xhaul generate chains`"
    );
    // Only the engine's own placement can preempt, which would make the comparison unfair.
    let policy = Policy { preemption: false, ..scenario.policy.clone() };
    let snapshot = Snapshot::new(0, scenario.topology.clone(), policy, []);
    let (heuristic, random) =
        (Heuristic::named(algorithm, traffic.requests), Random::seed_from_u64(!traffic.seed));
    let mut run =
        Run { state: State::restore(&snapshot), snapshot, heuristic, random, now: Sample::default() };
    run.apply(&Event::Put(others.into_iter().cloned().collect()))?;

    let mut samples = Vec::new();
    for (time, happening) in traffic.trace(&scenario.topology, &chains) {
        run.apply(&Event::Tick(Duration::from_secs_f64(time)))?;
        match happening {
            Happening::Arrival(request) => run.arrive(&request)?,
            Happening::Departure(id) => drop(run.apply(&Event::Remove(vec![id.to_string()]))?),
            Happening::Failure(report) => run.fail(report)?,
            Happening::Recovery(report) => drop(run.apply(&Event::Recovery(report))?),
        }
        run.settle();
        if run.now.counts.requests * SAMPLES.min(traffic.requests) >= (samples.len() + 1) * traffic.requests {
            samples.push(run.sample()?);
        }
    }
    Ok(Outcome { algorithm, overall: Sample { levels: mean_levels(&samples), ..run.now }, samples })
}

fn mean_levels(samples: &[Sample]) -> Levels {
    let total =
        |level: &dyn Fn(&Levels) -> f64| samples.iter().map(|sample| level(&sample.levels)).sum::<f64>();
    let (count, chains) = (samples.len().max(1) as f64, total(&|levels| levels.chains));
    Levels {
        chains: chains / count,
        delay_ms: total(&|levels| levels.delay_ms * levels.chains) / chains.max(1.0),
        hops: total(&|levels| levels.hops * levels.chains) / chains.max(1.0),
        vm_cores: total(&|levels| levels.vm_cores) / count,
        vm_cost: total(&|levels| levels.vm_cost) / count,
        objective: total(&|levels| levels.objective) / count,
    }
}

struct Run {
    state: State,
    /// Follows the state's revisions as any reader would. It is what the verifier sees.
    snapshot: Snapshot,
    /// `None` leaves placement to the engine.
    heuristic: Option<Heuristic>,
    random: Random,
    now: Sample,
}

impl Run {
    fn apply(&mut self, event: &Event) -> Result<Option<Revision>> {
        Ok(self.state.apply(event)?.inspect(|revision| self.snapshot.advance(revision)))
    }

    fn settle(&mut self) {
        self.state.settle().iter().for_each(|revision| self.snapshot.advance(revision));
    }

    fn status(&self, demand: &Demand) -> Status {
        self.state.placement(&demand.id).map_or(Status::Unplaced, |placement| placement.status())
    }

    fn arrive(&mut self, request: &Arc<Demand>) -> Result<()> {
        let began = Instant::now();
        let status = self.admit(request)?;
        self.now.placing_s += began.elapsed().as_secs_f64();
        self.now.counts.requests += 1;
        self.now.counts.refused += usize::from(status == Status::Unplaced);
        self.now.counts.degraded += usize::from(status == Status::Degraded);
        Ok(())
    }

    /// A request that is refused goes away, and does not wait.
    fn admit(&mut self, request: &Arc<Demand>) -> Result<Status> {
        let (topology, policy) = (self.state.topology().clone(), self.state.policy().clone());
        let cx = Context::new(&topology, &policy);
        if let Some(heuristic) = self.heuristic {
            if let Some(routes) = heuristic.choose(&cx, self.state.ledger(), request, &mut self.random) {
                return self.commit(request, routes, Vec::new());
            }
        } else {
            self.apply(&Event::Put(vec![request.clone()]))?;
            if self.status(request) != Status::Unplaced {
                return Ok(self.status(request));
            }
            self.apply(&Event::Remove(vec![request.id.to_string()]))?;
        }
        let choose = |ledger: &mut Ledger| match self.heuristic {
            Some(heuristic) => heuristic.choose(&cx, ledger, request, &mut self.random),
            None => Chains.place(&cx, ledger, request, Prior::New).ok().map(|fit| fit.routes),
        };
        let running = self.snapshot.placements.values().map(|placement| &**placement);
        let Some(room) = chain::make_room(&cx, self.state.ledger(), running, request, choose) else {
            return Ok(Status::Unplaced);
        };
        self.now.counts.migrations += 1;
        self.now.counts.migrated_gb += room.memory.get();
        let seen_at = self.snapshot.placements[&room.moved.demand.id].revision;
        self.commit(request, room.routes, vec![Retune { served: room.moved, seen_at }])
    }

    fn commit(&mut self, request: &Arc<Demand>, routes: Routes, retuned: Vec<Retune>) -> Result<Status> {
        // Repair replaces this with the particulars.
        let cut = || Arc::new(Reason::new(ReasonCode::HostCapacity, "it is cut to fit", []));
        let shortfall = (!Chains.is_whole(request, &routes)).then(cut);
        let placements = vec![Placement::served(request.clone(), routes, shortfall)];
        self.apply(&Event::Commit { placements, retuned })?;
        match self.status(request) {
            Status::Unplaced => bail!("the engine turned down the routes chosen for {:?}", request.id),
            status => Ok(status),
        }
    }

    fn fail(&mut self, report: Report) -> Result<()> {
        let deltas =
            self.apply(&Event::Failure(report))?.map(|revision| revision.placements).unwrap_or_default();
        let hit =
            deltas.into_iter().filter_map(|delta| delta.after).filter(|placement| placement.routes.is_none());
        let hit: Vec<_> = hit
            .map(|placement| placement.demand.clone())
            .filter(|demand| demand.kind() == Kind::Chain)
            .collect();
        if self.heuristic.is_none() {
            self.settle();
        }
        let homeless: Vec<_> = hit.iter().filter(|demand| self.status(demand) == Status::Unplaced).collect();
        self.apply(&Event::Remove(homeless.iter().map(|demand| demand.id.to_string()).collect()))?;
        let mut lost = 0;
        for demand in homeless {
            lost += usize::from(self.admit(demand)? == Status::Unplaced);
        }
        self.now.counts.lost += lost;
        self.now.counts.repaired += hit.len() - lost;
        self.verify()
    }

    fn verify(&self) -> Result<()> {
        let requests = self.now.counts.requests;
        let invalid =
            |faults: Vec<String>| anyhow!("the state is invalid after {requests} requests: {}", faults[0]);
        self.snapshot.verify().map(drop).map_err(invalid)
    }

    fn sample(&mut self) -> Result<Sample> {
        self.verify()?;
        let (cx, ledger) = (Context::new(self.state.topology(), self.state.policy()), self.state.ledger());
        let chains =
            self.snapshot.placements.values().filter(|placement| placement.demand.kind() == Kind::Chain);
        let mut levels = Levels { vm_cost: chain::vm_cost(ledger), ..Levels::default() };
        for route in chains.flat_map(|placement| placement.running()) {
            levels.chains += 1.0;
            levels.delay_ms += Queues::under(&cx, ledger).route(route).get();
            levels.hops += route.links().count() as f64;
        }
        levels.objective = levels.vm_cost + cx.policy.chain_delay_cost * levels.delay_ms;
        levels.delay_ms /= levels.chains.max(1.0);
        levels.hops /= levels.chains.max(1.0);
        ledger.vms().for_each(|vm| levels.vm_cores += vm.flavor.cpu.get());
        Ok(Sample { levels, ..self.now })
    }
}
