//! A validator for each promise, which sees only what a client could: events, and the revisions that follow them.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail, ensure};

use crate::engine::{Delta, Event, Revision, Snapshot, State};
use crate::ledger::{Ledger, Resource};
use crate::model::{Element, Placement, Protection, ReasonCode, Route, Status};
use crate::planner::{Context, Prior, planner_for};
use crate::wire;

/// One revision, with the states on either side of it.
pub(super) struct Transition<'a> {
    pub before: &'a Snapshot,
    pub event: &'a Event,
    pub revision: &'a Revision,
    pub after: &'a Snapshot,
}

impl Transition<'_> {
    pub fn keeps_every_promise(&self) -> Result<()> {
        self.never_overbooked_never_on_a_dead_element()?;
        self.watches_are_ordered_unique_and_gapless()?;
        self.revision
            .placements
            .iter()
            .try_for_each(|delta| self.stable(delta).and_then(|()| self.backups_start(delta)))
    }

    fn never_overbooked_never_on_a_dead_element(&self) -> Result<()> {
        self.after
            .verify()
            .map(drop)
            .map_err(|faults| anyhow!("never overbooked, never on a dead element: {}", faults.join("; ")))
    }

    fn watches_are_ordered_unique_and_gapless(&self) -> Result<()> {
        ensure!(
            self.revision.number == self.before.revision + 1,
            "watches: revision {} follows {}",
            self.revision.number,
            self.before.revision
        );
        for delta in &self.revision.placements {
            ensure!(
                delta.before.as_ref() == self.before.placements.get(delta.id()),
                "watches: a change to {} went unpublished",
                delta.id()
            );
            let shown = |side: &Option<Arc<Placement>>| {
                side.as_ref().map(|p| (p.demand.clone(), p.routes.clone(), p.reason.clone()))
            };
            ensure!(
                delta.is_visible() || shown(&delta.before) == shown(&delta.after),
                "watches: {} changed under its old revision",
                delta.id()
            );
        }
        let mut vms: BTreeSet<_> = self.before.ledger.vms().map(|vm| vm.id).collect();
        vms.extend(self.revision.started_vms.iter().map(|vm| vm.id));
        vms.retain(|id| !self.revision.stopped_vms.contains(id));
        ensure!(
            vms == self.after.ledger.vms().map(|vm| vm.id).collect(),
            "watches: a VM started or stopped unpublished"
        );
        Ok(())
    }

    /// Every route that is given up must have one of the causes that the promise allows.
    fn stable(&self, delta: &Delta) -> Result<()> {
        let (Some(old), Some(new)) = (&delta.before, &delta.after) else {
            ensure!(
                delta.after.is_some() || matches!(self.event, Event::Remove(_)),
                "stable: {} vanished",
                delta.id()
            );
            return Ok(());
        };
        // A put may lower a demand's priority in the same revision that preempts it.
        let is_preempted = self.is_outranked(old) || self.is_outranked(new);
        let runs_as = |a: &Route, b: &Route| a.hosts().eq(b.hosts()) && a.links().eq(b.links());
        if matches!(self.event, Event::Migration(_)) || !old.demand.needs_the_same_as(&new.demand) {
            ensure!(
                old.routes.is_none() || new.routes.is_some() || is_preempted,
                "stable: {} lost service to a change or a migration",
                delta.id()
            );
            return Ok(());
        }
        let was_moving = !self.revision.migrations.is_empty() && old.moving_to.is_some();
        for (index, route) in
            old.running().enumerate().filter(|(_, route)| !new.running().any(|kept| runs_as(kept, route)))
        {
            let is_shared = index == 1 && old.demand.protection == Protection::Shared;
            let is_touched = |element: Element| self.revision.elements.contains(&element);
            let has_shrunk = match self.event {
                Event::Policy(_) => true,
                Event::Topology(_) => {
                    old.running()
                        .flat_map(|route| &route.flows)
                        .any(|flow| flow.path.elements().any(is_touched))
                        || is_coupled(old)
                }
                _ => false,
            };
            let is_withdrawn =
                is_shared && !matches!(self.event, Event::Recovery(_) | Event::Remove(_) | Event::Tick(_));
            let has_cause = !route.is_up(&self.after.topology)
                || has_shrunk
                || is_withdrawn
                || is_preempted
                || was_moving;
            ensure!(has_cause, "stable: a healthy route of {} was taken away", delta.id());
        }
        Ok(())
    }

    /// A demand of strictly higher priority gained routes in this revision, and preemption is on.
    fn is_outranked(&self, victim: &Placement) -> bool {
        let mut winners = self.revision.placements.iter().filter_map(|delta| delta.after.as_ref());
        self.after.policy.preemption
            && winners
                .any(|winner| winner.routes.is_some() && winner.demand.priority > victim.demand.priority)
    }

    /// A demand with a backup survives any one failure that the backup itself survives.
    fn backups_start(&self, delta: &Delta) -> Result<()> {
        let Event::Failure(report) = self.event else { return Ok(()) };
        let backup = delta.before.as_ref().and_then(|old| old.routes.as_ref()?.backup.as_ref());
        let is_single = report.links.len() + report.nodes.len() + report.risk_groups.len() == 1;
        let must_start = backup.is_some_and(|backup| {
            backup.route.is_up(&self.after.topology) && (is_single || backup.shared_for.is_none())
        });
        ensure!(
            !must_start || delta.after.as_ref().is_some_and(|new| new.routes.is_some()),
            "protection: the backup of {} did not start",
            delta.id()
        );
        Ok(())
    }
}

fn is_coupled(placement: &Placement) -> bool {
    planner_for(placement.demand.kind()).is_coupled()
}

/// Once repair has nothing left to do, nothing that waits could be given more.
pub(super) fn self_healing(snapshot: &Snapshot) -> Result<()> {
    for placement in snapshot.placements.values().filter(|placement| placement.moving_to.is_none()) {
        let (Some(reason), demand) = (&placement.reason, &placement.demand) else { continue };
        ensure!(
            reason.code != ReasonCode::AwaitingRepair,
            "self-healing: repair never reached {}",
            demand.id
        );
        let (mut ledger, mut peers) = (Ledger::clone(&snapshot.ledger), snapshot.peers());
        ledger.exchange(Some(placement), None);
        peers.retain(|peer| peer.demand.kind() == demand.kind() && peer.demand.id != demand.id);
        peers.sort_by_key(|peer| std::cmp::Reverse(peer.demand.priority));
        let prior = placement
            .routes
            .as_ref()
            .map_or(if placement.has_run { Prior::Lost } else { Prior::New }, Prior::Degraded);
        let cx = Context { peers: &peers, ..Context::new(&snapshot.topology, &snapshot.policy) };
        match planner_for(demand.kind()).place(&cx, &mut ledger, demand, prior) {
            Ok(fit) if placement.status() == Status::Unplaced || fit.shortfall.is_none() => {
                bail!(
                    "self-healing: {} ({}) has room, yet waits with: {}",
                    demand.id,
                    demand.kind(),
                    reason.message
                )
            }
            _ => {}
        }
    }
    Ok(())
}

/// A client sees the same after a restart as before it.
pub(super) fn acknowledged_means_durable(before: &Snapshot, restarted: &Snapshot) -> Result<()> {
    let shown = |Snapshot { topology, placements, migrations, policy, .. }: &Snapshot| {
        let placements = placements.values().map(|placement| {
            let reserved = placement.moving_to.iter().flat_map(|next| next.iter());
            let reserved: Vec<_> = reserved.map(|route| wire::write_route(topology, route)).collect();
            (wire::write_placement(topology, placement), placement.has_run, reserved)
        });
        let migrations = migrations.values().map(|migration| (migration.id, migration.progress.clone()));
        (placements.collect::<Vec<_>>(), migrations.collect::<Vec<_>>(), policy.clone())
    };
    ensure!(
        shown(restarted) == shown(before),
        "acknowledged means durable: the state differs after a restart"
    );
    Ok(())
}

/// The writer holds exactly what has been published: nothing leaks, and a refusal leaves no trace.
pub(super) fn writer_matches_the_published(state: &State, snapshot: &Snapshot) -> Result<()> {
    ensure!(state.revision() == snapshot.revision, "refusals are atomic: the revision moved");
    for (id, placement) in &snapshot.placements {
        ensure!(state.placement(id) == Some(placement), "refusals are atomic: {id} changed unpublished");
    }
    let mut fresh = Ledger::new(&snapshot.topology, &snapshot.policy);
    snapshot.placements.values().for_each(|placement| fresh.exchange(None, Some(placement)));
    let elements =
        snapshot.topology.nodes().map(Element::Node).chain(snapshot.topology.links().map(Element::Link));
    for resource in elements.flat_map(Resource::of).chain([Resource::VmBudget]) {
        let accounts = [state.ledger(), &snapshot.ledger].map(|ledger| ledger.account(resource));
        ensure!(
            accounts == [fresh.account(resource); 2],
            "released capacity leaks: {resource:?} is {accounts:?}"
        );
    }
    Ok(())
}
