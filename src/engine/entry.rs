//! Events as a recording holds them.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use prost::Message;

use super::{Event, Migrate, Report, Retune, Revision};
use crate::model::{Change, Pace, Placement, Policy, Topology};
use crate::planner::Served;
use crate::wire::stored::pb::entry::Event as Recorded;
use crate::wire::stored::{self, pb};
use crate::wire::{self, v1};

/// A checksum of the placements that a revision changed, whatever their order.
pub(super) fn digest(revision: Option<&Revision>) -> u32 {
    let Some(Revision { topology, placements, .. }) = revision else { return 0 };
    let checksums = placements.iter().map(|delta| match &delta.after {
        Some(after) => crc32fast::hash(&stored::write_placement(topology, after).encode_to_vec()),
        None => crc32fast::hash(delta.id().as_bytes()),
    });
    checksums.fold(0, u32::wrapping_add)
}

pub(super) fn write_event(topology: &Topology, event: Event) -> Recorded {
    let retune = |Retune { served, seen_at }| {
        let placement = Placement::served(served.demand, served.routes, None);
        stored::write_placement(topology, &Placement { revision: seen_at, ..placement })
    };
    match event {
        Event::Topology(reshape) => {
            Recorded::Topology(pb::Changes { changes: reshape.changes.iter().map(write_change).collect() })
        }
        Event::Failure(report) => Recorded::Failure(write_report(report)),
        Event::Recovery(report) => Recorded::Recovery(write_report(report)),
        Event::Policy(policy) => Recorded::Policy(wire::write_policy(&policy)),
        Event::Put(demands) => Recorded::Put(pb::Demands {
            demands: demands.iter().map(|demand| wire::write_demand(topology, demand)).collect(),
        }),
        Event::Commit { placements, retuned } => Recorded::Commit(pb::Commit {
            placements: placements.iter().map(|p| stored::write_placement(topology, p)).collect(),
            retuned: retuned.into_iter().map(retune).collect(),
        }),
        Event::Remove(ids) => Recorded::Remove(pb::Ids { ids }),
        Event::Repair { attempts } => Recorded::RepairAttempts(attempts as u64),
        Event::Migration(event) => write_migrate(event),
        Event::Tick(now) => Recorded::TickNs(now.as_nanos() as u64),
    }
}

/// `topology` and `policy` are those that the event is about to meet.
pub(super) fn read_event(topology: &Topology, policy: &Policy, recorded: Recorded) -> Result<Event> {
    let placement = |stored: &pb::Placement| -> Result<_> {
        let demand = stored::read_demand(stored, &mut |name| topology.node_id(name))?;
        Ok(stored::read_placement(stored, demand, topology)?)
    };
    let retune = |stored| -> Result<_> {
        let placement = placement(stored)?;
        let served = Served::of(&placement).context("a retuned demand has no routes")?;
        Ok(Retune { served, seen_at: placement.revision })
    };
    let demand = |demand| wire::read_demand(demand, &mut |name| topology.node_id(name)).map(Arc::new);
    Ok(match &recorded {
        Recorded::Start(_) => bail!("a start is not an event"),
        Recorded::Topology(batch) => {
            batch.changes.iter().map(read_change).collect::<Result<Vec<_>>>()?.into()
        }
        Recorded::Failure(report) => Event::Failure(read_report(report.clone())),
        Recorded::Recovery(report) => Event::Recovery(read_report(report.clone())),
        Recorded::Policy(policy) => Event::Policy(Arc::new(wire::read_policy(policy)?)),
        Recorded::Put(put) => Event::Put(put.demands.iter().map(demand).collect::<Result<_, _>>()?),
        Recorded::Commit(commit) => Event::Commit {
            placements: commit.placements.iter().map(placement).collect::<Result<_>>()?,
            retuned: commit.retuned.iter().map(retune).collect::<Result<_>>()?,
        },
        Recorded::Remove(remove) => Event::Remove(remove.ids.clone()),
        Recorded::RepairAttempts(attempts) => Event::Repair { attempts: *attempts as usize },
        Recorded::TickNs(now) => Event::Tick(Duration::from_nanos(*now)),
        Recorded::Propose(plan) => {
            let plan = wire::read_migration_plan(&wire::PlanRecord::decode(&**plan)?, topology, policy)?;
            Event::Migration(Migrate::Propose(Arc::new(plan)))
        }
        Recorded::Apply(pb::Migrate { id, parallel, timeout_ms, auto_confirm, .. }) => {
            let timeout = timeout_ms.map(Duration::from_millis);
            let pace = Pace { parallel: *parallel as usize, timeout, auto_confirm: *auto_confirm };
            Event::Migration(Migrate::Apply { id: *id, pace })
        }
        Recorded::Confirm(pb::Migrate { id, steps, .. }) => Event::Migration(Migrate::Confirm {
            id: *id,
            steps: steps.iter().map(|&step| step as usize).collect(),
        }),
        Recorded::Fail(pb::Migrate { id, steps, note, .. }) => {
            let step = *steps.first().context("no step is named")? as usize;
            Event::Migration(Migrate::Fail { id: *id, step, reason: note.clone() })
        }
        Recorded::Cancel(pb::Migrate { id, .. }) => Event::Migration(Migrate::Cancel { id: *id }),
        Recorded::Supersede(pb::Migrate { id, note, .. }) => {
            Event::Migration(Migrate::Supersede { id: *id, note: note.clone() })
        }
    })
}

fn write_migrate(event: Migrate) -> Recorded {
    let of = |id| pb::Migrate { id, ..<_>::default() };
    match event {
        Migrate::Propose(plan) => Recorded::Propose(wire::write_migration_plan(&plan).encode_to_vec()),
        Migrate::Apply { id, pace } => Recorded::Apply(pb::Migrate {
            parallel: pace.parallel as u64,
            timeout_ms: pace.timeout.map(|timeout| timeout.as_millis() as u64),
            auto_confirm: pace.auto_confirm,
            ..of(id)
        }),
        Migrate::Confirm { id, steps } => Recorded::Confirm(pb::Migrate {
            steps: steps.into_iter().map(|step| step as u64).collect(),
            ..of(id)
        }),
        Migrate::Fail { id, step, reason } => {
            Recorded::Fail(pb::Migrate { steps: vec![step as u64], note: reason, ..of(id) })
        }
        Migrate::Cancel { id } => Recorded::Cancel(of(id)),
        Migrate::Supersede { id, note } => Recorded::Supersede(pb::Migrate { note, ..of(id) }),
    }
}

fn write_change(change: &Change) -> pb::Change {
    let change = match change {
        Change::SetGroupDown(name, true) => Some(pb::change::Change::FailGroup(name.to_string())),
        Change::SetGroupDown(name, false) => Some(pb::change::Change::RecoverGroup(name.to_string())),
        other => wire::write_change(other).map(pb::change::Change::Element),
    };
    pb::Change { change }
}

fn read_change(change: &pb::Change) -> Result<Change> {
    Ok(match change.change.as_ref().context("a change is empty")? {
        pb::change::Change::Element(event) => wire::read_events(std::slice::from_ref(event))?.remove(0),
        pb::change::Change::FailGroup(name) => Change::SetGroupDown(name.as_str().into(), true),
        pb::change::Change::RecoverGroup(name) => Change::SetGroupDown(name.as_str().into(), false),
    })
}

fn write_report(Report { links, nodes, risk_groups, ports }: Report) -> v1::ReportFailureRequest {
    let ports = ports.into_iter().map(|(node, port)| v1::Port { node, port }).collect();
    v1::ReportFailureRequest { links, nodes, risk_groups, ports }
}

fn read_report(
    v1::ReportFailureRequest { links, nodes, risk_groups, ports }: v1::ReportFailureRequest,
) -> Report {
    Report::new(links, nodes, risk_groups, ports)
}
