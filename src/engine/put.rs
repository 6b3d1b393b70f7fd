//! Putting demands. A batch is planned together on a snapshot, and committed in slices that a failure can pass.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::event::Retune;
use super::{Engine, Event, SLICE, unhurried};
use crate::ledger::Ledger;
use crate::model::{Demand, Placement, Refusal, Topology, limits};
use crate::planner::search::Cancel;
use crate::planner::{Batch, Budget, Options, Outcome, planner_for};

/// The longest that a put waits for repairs with a better claim, before it and again after it.
const REPAIR_WAIT: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, Default)]
pub struct PutOptions {
    pub dry_run: bool,
    /// For improving a batch's first plan. The default grows with the batch.
    pub time_limit: Option<Duration>,
    /// When the caller stops waiting.
    pub deadline: Option<Instant>,
    /// Ends the search early. The batch is still committed.
    pub cancel: Cancel,
}

/// What the demands of a put have.
pub struct Placed {
    pub revision: u64,
    /// In the order of the request, less any that another caller has removed since.
    pub placements: Vec<Arc<Placement>>,
    /// Names the elements of `placements`.
    pub topology: Arc<Topology>,
}

impl Engine {
    pub fn put(&self, demands: &[Arc<Demand>], options: &PutOptions) -> Result<Placed, Refusal> {
        if options.dry_run {
            return self.rehearse(demands, options);
        }
        let ids = demands.iter().map(|demand| &*demand.id);
        let priorities = demands.iter().map(|demand| demand.priority);
        let mut wait = options.share_of_time_left(0.125, REPAIR_WAIT);
        self.repair_before(priorities.clone().max(), wait)?;
        if demands.len() <= 1 {
            self.apply(&Event::Put(demands.to_vec()))?;
        } else {
            let _one_batch_at_a_time = self.planning.lock();
            let (known, _) = self.feed().get(ids.clone());
            self.put_batch(demands, &known, options)?;
            wait = options.share_of_time_left(0.5, REPAIR_WAIT);
            self.repair_before(priorities.min(), wait)?;
        }
        let (placements, head) = self.feed().get(ids);
        Ok(Placed {
            revision: head.number,
            placements: placements.into_iter().flatten().collect(),
            topology: head.topology.clone(),
        })
    }

    /// Only a change to a known demand can be refused, so those go first, in one event.
    fn put_batch(
        &self,
        demands: &[Arc<Demand>],
        known: &[Option<Arc<Placement>>],
        options: &PutOptions,
    ) -> Result<(), Refusal> {
        let (mut changed, mut indices, mut new) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (demand, known)) in demands.iter().zip(known).enumerate() {
            match known {
                Some(known) if known.demand == *demand => {}
                Some(_) => {
                    changed.push(demand.clone());
                    indices.push(index);
                }
                None => new.push(demand.clone()),
            }
        }
        let total = self.feed().len() + new.len();
        if total > limits::DEMANDS {
            return Err(Refusal::over_limit("demands", "demands", total, limits::DEMANDS));
        }
        if !changed.is_empty() {
            self.apply(&Event::Put(changed)).map_err(|refusal| renumbered(refusal, &indices))?;
        }
        if new.is_empty() { Ok(()) } else { self.plan_and_commit(&new, options) }
    }

    fn plan_and_commit(&self, demands: &[Arc<Demand>], options: &PutOptions) -> Result<(), Refusal> {
        let (topology, snapshot) = loop {
            let (base, cautious) =
                self.writer.in_turn(|state, _| Ok((state.topology().clone(), state.cautious_topology())))?;
            let snapshot = self.feed().snapshot();
            if Arc::ptr_eq(&base, &cautious) {
                break (snapshot.topology.clone(), snapshot);
            } else if (base.node_slots(), base.link_slots())
                == (snapshot.topology.node_slots(), snapshot.topology.link_slots())
            {
                break (cautious, snapshot);
            }
        };
        let usual = (Duration::from_millis(2) * demands.len() as u32)
            .clamp(Duration::from_millis(10), Duration::from_secs(1));
        let budget = Budget::time(options.share_of_time_left(0.5, options.time_limit.unwrap_or(usual)));
        let Outcome { plan, retuned } = unhurried(|| {
            let (ledger, peers) = (Ledger::clone(&snapshot.ledger), snapshot.peers());
            let batch = Batch {
                topology: &topology,
                policy: &snapshot.policy,
                ledger,
                peers,
                demands,
                start: Vec::new(),
            };
            batch.solve(&Options::new(budget.until(options.cancel.clone())))
        })?;
        let seen_at = |demand: &Demand| snapshot.placements[&demand.id].revision;
        let retuned =
            retuned.into_iter().map(|served| Retune { seen_at: seen_at(&served.demand), served }).collect();
        drop(snapshot);

        // Coupled demands go in one revision with the peers that they disturb. That comes first,
        // because the plan may count on room that the peers give up.
        let (placements, mut rest): (Vec<_>, Vec<_>) =
            plan.placements.into_iter().partition(|p| planner_for(p.demand.kind()).is_coupled());
        if !placements.is_empty() {
            self.writer.apply(&Event::Commit { placements, retuned })?;
        }
        // The unplaced go last, so that repair does not hand them room that the plan has given to others.
        rest.sort_by_key(|placement| (placement.routes.is_none(), Reverse(placement.demand.priority)));
        let mut rest = rest.into_iter().peekable();
        while rest.peek().is_some() {
            self.writer.apply(&Event::Commit {
                placements: rest.by_ref().take(SLICE).collect(),
                retuned: Vec::new(),
            })?;
        }
        self.wake_repair();
        Ok(())
    }

    /// One demand is tried on the live state and taken back. A batch is put on a copy.
    fn rehearse(&self, demands: &[Arc<Demand>], options: &PutOptions) -> Result<Placed, Refusal> {
        if demands.len() > 1 {
            let snapshot = self.feed().snapshot();
            let revision = snapshot.revision;
            let placed = Engine::passive(snapshot, <_>::default())
                .put(demands, &PutOptions { dry_run: false, ..options.clone() })?;
            return Ok(Placed { revision, ..placed });
        }
        self.writer.in_turn(|state, interrupt| {
            Ok(Placed {
                placements: state.rehearse_put(demands, interrupt)?,
                revision: state.revision(),
                topology: state.topology().clone(),
            })
        })
    }

    fn repair_before(&self, priority: Option<i32>, patience: Duration) -> Result<(), Refusal> {
        let (Some(priority), began) = (priority, Instant::now()) else { return Ok(()) };
        while self.writer.repair_if(|state| state.has_repairs_before(priority))? && began.elapsed() < patience
        {
        }
        Ok(())
    }
}

impl PutOptions {
    fn share_of_time_left(&self, share: f64, at_most: Duration) -> Duration {
        self.deadline.map_or(at_most, |deadline| {
            deadline.saturating_duration_since(Instant::now()).mul_f64(share).min(at_most)
        })
    }
}

/// Turns `demands[i]` of a part of the request into the index that it has in the whole.
fn renumbered(refusal: Refusal, indices: &[usize]) -> Refusal {
    let part = (0..indices.len()).find(|part| refusal.field == format!("demands[{part}]"));
    Refusal {
        field: part.map_or(refusal.field.clone(), |part| format!("demands[{}]", indices[part])),
        ..refusal
    }
}
