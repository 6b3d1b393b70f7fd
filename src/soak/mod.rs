//! A seeded simulation: random events of every sort go to the real engine, and each revision is held to the promises.

mod promises;
#[cfg(test)]
mod tests;
mod world;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rand::SeedableRng;

use crate::engine::{Event, Image, Migrate, Report, Retune, Revision, Snapshot, State};
use crate::ledger::Ledger;
use crate::migration::{self, Network, Terms};
use crate::model::{Element, Pace, Phase, Refusal};
use crate::planner::search::Random;
use crate::planner::{Batch, Budget, Options, Outcome};
use promises::Transition;
use world::World;

/// Each network lives for this many events. Then the next seed makes another.
pub const EVENTS_PER_SEED: u64 = 2000;
/// The work budget of a batch. A migration gets ten times as much.
const SEARCH_WORK: u64 = 300;

/// How many there were of each sort of event, and of a few outcomes.
pub type Counts = BTreeMap<&'static str, u64>;

/// Runs one seed, and fails on the first broken promise.
pub fn run(seed: u64, events: u64) -> Result<Counts> {
    Simulation::new(seed, |_, _| {}).run(events).with_context(|| format!("seed {seed}"))
}

struct Simulation {
    world: World,
    state: State,
    /// Built from the published revisions alone.
    published: Snapshot,
    clock: Duration,
    /// Work that was planned on a snapshot, and is committed some events later.
    in_flight: Vec<Event>,
    counts: Counts,
    /// Lets a test plant a fault between the engine and its readers.
    tamper: fn(&Event, &mut Revision),
}

impl Simulation {
    fn new(seed: u64, tamper: fn(&Event, &mut Revision)) -> Self {
        let published = Snapshot::of_plan(1, <_>::default(), <_>::default());
        let (world, state) = (World { random: Random::seed_from_u64(seed) }, State::restore(&published));
        Self {
            world,
            state,
            published,
            clock: Duration::ZERO,
            in_flight: Vec::new(),
            counts: Counts::new(),
            tamper,
        }
    }

    fn run(mut self, events: u64) -> Result<Counts> {
        let first = self.world.whole_topology()?;
        self.apply("topology", &first)?;
        while self.counts["events"] < events {
            let number = self.counts["events"];
            self.step().with_context(|| format!("after event {number}"))?;
        }
        Ok(self.counts)
    }

    /// Draws one event. Each range below is a share in percent.
    fn step(&mut self) -> Result<()> {
        let (sort, event) = match self.world.below(100) {
            0..20 => ("put", self.put()),
            20..26 => ("remove", Ok(Event::Remove(self.world.ids(3)))),
            26..36 => ("failure", Ok(Event::Failure(self.world.report()))),
            36..48 => ("recovery", Ok(Event::Recovery(self.recovery()))),
            48..59 => ("topology", self.world.reshape()),
            59 => ("topology", self.world.whole_topology()),
            60 => ("policy", self.world.policy()),
            61..70 => ("repair", Ok(Event::Repair { attempts: 1 + self.world.below(4) })),
            70..74 => {
                self.clock += Duration::from_secs(self.world.below(40) as u64);
                ("tick", Ok(Event::Tick(self.clock)))
            }
            74..76 => return self.plan_batch(),
            76..78 => return self.plan_migration(),
            78..86 => match self.in_flight.pop() {
                Some(event) => {
                    (if matches!(event, Event::Commit { .. }) { "commit" } else { "migration" }, Ok(event))
                }
                None => return Ok(()),
            },
            86..96 => match self.migration_move() {
                Some(event) => ("migration", Ok(Event::Migration(event))),
                None => return Ok(()),
            },
            96 if self.world.chance(0.3) => return self.restart(),
            _ => return self.settle(),
        };
        // The world may name a node that it has removed, and the API would refuse that before the engine saw it.
        let Ok(event) = event else { return Ok(()) };
        let is_repeatable = matches!(
            event,
            Event::Failure(_) | Event::Recovery(_) | Event::Policy(_) | Event::Put(_) | Event::Remove(_)
        );
        let may_have_preempted = matches!(event, Event::Put(_)) && self.published.policy.preemption;
        if self.apply(sort, &event)? && is_repeatable && !may_have_preempted && self.world.chance(0.1) {
            let revision = self.published.revision;
            self.apply(sort, &event)?;
            ensure!(self.published.revision == revision, "stable: the same {sort} twice changed something");
        }
        Ok(())
    }

    /// Returns whether the event was accepted.
    fn apply(&mut self, sort: &'static str, event: &Event) -> Result<bool> {
        self.count("events");
        self.count(sort);
        let outcome = self.state.apply(event);
        let is_accepted = outcome.is_ok();
        match outcome {
            Ok(Some(mut revision)) => {
                (self.tamper)(event, &mut revision);
                let before = self.published.clone();
                self.published.advance(&revision);
                Transition { before: &before, event, revision: &revision, after: &self.published }
                    .keeps_every_promise()
                    .context(sort)?;
                self.count_outcomes(event, &revision);
            }
            Ok(None) => {}
            Err(_) => self.count("refused"),
        }
        if !is_accepted || self.world.chance(0.1) {
            promises::writer_matches_the_published(&self.state, &self.published).context(sort)?;
        }
        Ok(is_accepted)
    }

    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn count_outcomes(&mut self, event: &Event, revision: &Revision) {
        self.count("revisions");
        for (old, new) in revision.placements.iter().filter_map(|delta| {
            delta.before.as_ref()?.routes.as_ref().zip(delta.after.as_ref()?.routes.as_ref())
        }) {
            match event {
                Event::Failure(_) if old.primary != new.primary => self.count("switches to a backup"),
                Event::Migration(_) if old != new => self.count("demands migrated"),
                _ => {}
            }
        }
    }

    fn put(&mut self) -> Result<Event, Refusal> {
        let ids = self.world.ids(2);
        self.world.demands(ids, &self.published.topology).map(Event::Put)
    }

    /// Most of what is down, so that the network stays usable.
    fn recovery(&mut self) -> Report {
        let (topology, mut report) = (self.published.topology.clone(), Report::default());
        let elements = topology
            .links()
            .map(Element::Link)
            .chain(topology.nodes().map(Element::Node))
            .chain(topology.groups().map(Element::Group));
        for element in
            elements.filter(|&element| topology.marks(element).down == Some(true) && self.world.chance(0.6))
        {
            let names = match element {
                Element::Link(_) => &mut report.links,
                Element::Node(_) => &mut report.nodes,
                Element::Group(_) => &mut report.risk_groups,
            };
            names.push(topology.name(element).to_string());
        }
        if report == Report::default() { self.world.report() } else { report }
    }

    fn settle(&mut self) -> Result<()> {
        for _ in 0..1000 {
            if !self.state.has_repairs() {
                return promises::self_healing(&self.published);
            }
            self.apply("repair", &Event::Repair { attempts: 8 })?;
        }
        bail!("stable: repair never comes to rest")
    }

    fn plan_batch(&mut self) -> Result<()> {
        let (snapshot, mut ids) = (&self.published, self.world.ids(12));
        ids.retain(|id| !snapshot.placements.contains_key(id.as_str()));
        let Ok(demands) = self.world.demands(ids, &snapshot.topology) else { return Ok(()) };
        let (ledger, peers) = (Ledger::clone(&snapshot.ledger), snapshot.peers());
        let batch = Batch {
            topology: &snapshot.topology,
            policy: &snapshot.policy,
            ledger,
            peers,
            demands: &demands,
            start: Vec::new(),
        };
        let Outcome { plan, retuned } = batch.solve(&Options::new(Budget::work(SEARCH_WORK)))?;
        let retuned = retuned
            .into_iter()
            .map(|served| Retune { seen_at: snapshot.placements[&served.demand.id].revision, served })
            .collect();
        self.in_flight.push(Event::Commit { placements: plan.placements, retuned });
        Ok(())
    }

    fn plan_migration(&mut self) -> Result<()> {
        let Snapshot { revision, topology, policy, placements, ledger, migrations, .. } = &self.published;
        if !migrations.values().any(|migration| migration.is_under_way()) {
            let network = Network {
                revision: *revision,
                topology,
                cautious: topology,
                policy,
                placements,
                ledger,
                cooling: self.state.cooling(),
            };
            let terms = Terms { cool_down: Duration::from_secs(20), ..Terms::default() };
            let plan = migration::propose(network, &terms, Budget::work(10 * SEARCH_WORK));
            self.in_flight.extend(plan.map(|plan| Event::Migration(Migrate::Propose(Arc::new(plan)))));
        }
        Ok(())
    }

    /// What an orchestrator, or one that has gone wrong, does next. Plans are applied without the usual rehearsal.
    fn migration_move(&mut self) -> Option<Migrate> {
        let migrations = &self.published.migrations;
        let Some(running) = migrations.values().find(|migration| migration.is_under_way()) else {
            let id = migrations.values().rfind(|migration| migration.progress.phase == Phase::Proposed)?.id;
            return Some(Migrate::Apply {
                id,
                pace: Pace { parallel: 1 + self.world.below(3), ..Pace::default() },
            });
        };
        let (id, step) = (running.id, running.progress.running.last().copied().unwrap_or(0));
        Some(match self.world.below(20) {
            0 => Migrate::Cancel { id },
            1 => Migrate::Fail { id, step, reason: "the orchestrator says so".into() },
            _ => Migrate::Confirm { id, steps: vec![step] },
        })
    }

    /// Goes through the records that a data directory holds. Whatever was being planned is lost.
    fn restart(&mut self) -> Result<()> {
        self.count("events");
        self.count("restart");
        let restarted = Image::read(&Image::from(self.published.clone()).whole())?.snapshot();
        promises::acknowledged_means_durable(&self.published, &restarted)?;
        (self.state, self.published, self.clock) = (State::restore(&restarted), restarted, Duration::ZERO);
        self.in_flight.clear();
        Ok(())
    }
}
