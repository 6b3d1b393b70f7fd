//! Migrations, as they are kept across a restart. A plan is written once, and its progress at each change.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::migration::{PHASES, STEP_STATES, read_cause, write_migration, write_step, write_stuck};
use super::reason::{from_wire, to_wire};
use super::{VmTable, read_demand, read_reason, read_routes, v1, write_demand};
use crate::model::{
    Demand, Flavor, Gain, Kind, KindStanding, Link, Marks, Migration, MigrationPlan, Move, Node, Pace,
    Policy, Progress, Refusal, Step, Subject, Topology, VmId,
};

/// Stored data depends on the field numbers of this message and the next.
#[derive(Clone, PartialEq, prost::Message)]
pub struct PlanRecord {
    #[prost(message, required, tag = "1")]
    summary: v1::Migration,
    #[prost(message, repeated, tag = "2")]
    steps: Vec<v1::MigrationStep>,
    /// One for each move, in order.
    #[prost(message, repeated, tag = "3")]
    demands: Vec<v1::Demand>,
    #[prost(message, repeated, tag = "4")]
    stuck: Vec<v1::StuckDemand>,
    #[prost(uint64, tag = "5")]
    cool_down_ms: u64,
    #[prost(uint64, tag = "6")]
    first_new_vm: u64,
    #[prost(uint64, tag = "7")]
    end_of_new_vms: u64,
}

#[derive(Clone, PartialEq, prost::Message)]
pub struct ProgressRecord {
    /// A `MigrationState`.
    #[prost(int32, tag = "1")]
    phase: i32,
    #[prost(string, tag = "2")]
    note: String,
    #[prost(uint32, tag = "3")]
    parallel: u32,
    #[prost(uint64, optional, tag = "4")]
    timeout_ms: Option<u64>,
    #[prost(bool, tag = "5")]
    auto_confirm: bool,
    #[prost(uint32, tag = "6")]
    started: u32,
    #[prost(uint32, repeated, tag = "7")]
    running: Vec<u32>,
    /// Each value is a `StepState`.
    #[prost(btree_map = "uint32, int32", tag = "8")]
    undone: BTreeMap<u32, i32>,
}

pub fn write_migration_plan(plan: &Arc<MigrationPlan>) -> PlanRecord {
    let unapplied = Migration { id: 0, plan: plan.clone(), progress: Progress::default() };
    PlanRecord {
        summary: write_migration(&unapplied),
        steps: (0..plan.steps.len()).map(|index| write_step(&unapplied, index)).collect(),
        demands: plan.moves().map(|each| write_demand(&plan.topology, &each.demand)).collect(),
        stuck: plan.stuck.iter().map(write_stuck).collect(),
        cool_down_ms: plan.cool_down.as_millis() as u64,
        first_new_vm: plan.new_vms.start,
        end_of_new_vms: plan.new_vms.end,
    }
}

/// Reads a plan against the live topology and policy, once the live demands have been read.
/// A node, link or flavor that they no longer have gets a stand-in, which only the plan sees.
pub fn read_migration_plan(
    record: &PlanRecord,
    topology: &Topology,
    policy: &Policy,
) -> Result<MigrationPlan, Refusal> {
    let (mut topology, mut policy) = (topology.clone(), policy.clone());
    record.steps.iter().try_for_each(|step| add_stand_ins(step, &mut topology, &mut policy))?;
    let mut find_node = |name: &str| topology.intern_node(&name.into()).ok();
    let demands = record.demands.iter().map(|demand| read_demand(demand, &mut find_node).map(Arc::new));
    let mut demands = demands.collect::<Result<Vec<_>, _>>()?.into_iter();
    let steps = record.steps.iter().map(|step| read_step(step, &mut demands, &topology, &policy));
    let steps = steps.collect::<Result<_, _>>()?;

    let summary = &record.summary;
    let nodes = summary.drained_nodes.iter().map(|name| Subject::Node(name.as_str().into()));
    let links = summary.drained_links.iter().map(|name| Subject::Link(name.as_str().into()));
    let stuck = |stuck: &v1::StuckDemand| {
        Some((stuck.demand_id.as_str().into(), read_reason(stuck.reason.as_ref()?)))
    };
    Ok(MigrationPlan {
        base_revision: summary.base_revision,
        topology: Arc::new(topology),
        cause: read_cause(summary.cause)?,
        is_automatic: summary.automatic,
        is_cut_short: summary.cut_short,
        gains: summary.gains.iter().filter_map(read_gain).collect(),
        steps,
        move_count: summary.move_count as usize,
        drained: links.chain(nodes).collect(),
        stuck: record.stuck.iter().filter_map(stuck).collect(),
        stuck_count: summary.stuck_count as usize,
        cool_down: Duration::from_millis(record.cool_down_ms),
        new_vms: record.first_new_vm..record.end_of_new_vms,
    })
}

pub fn write_progress(progress: &Progress) -> ProgressRecord {
    ProgressRecord {
        phase: to_wire(&PHASES, progress.phase),
        note: progress.note.clone(),
        parallel: progress.pace.parallel as u32,
        timeout_ms: progress.pace.timeout.map(|timeout| timeout.as_millis() as u64),
        auto_confirm: progress.pace.auto_confirm,
        started: progress.started as u32,
        running: progress.running.iter().map(|&step| step as u32).collect(),
        undone: progress
            .undone
            .iter()
            .map(|(&step, &state)| (step as u32, to_wire(&STEP_STATES, state)))
            .collect(),
    }
}

pub fn read_progress(record: &ProgressRecord, plan: &MigrationPlan) -> Result<Progress, Refusal> {
    let damaged = || Refusal::invalid("progress", "it does not belong to this plan");
    let has_started = record.running.iter().chain(record.undone.keys()).all(|&step| step < record.started);
    if !has_started || record.started as usize > plan.steps.len() {
        return Err(damaged());
    }
    let undone =
        record.undone.iter().map(|(&step, &state)| Some((step as usize, from_wire(&STEP_STATES, state)?)));
    Ok(Progress {
        phase: from_wire(&PHASES, record.phase).ok_or_else(damaged)?,
        note: record.note.clone(),
        pace: Pace {
            parallel: record.parallel as usize,
            timeout: record.timeout_ms.map(Duration::from_millis),
            auto_confirm: record.auto_confirm,
        },
        started: record.started as usize,
        running: record.running.iter().map(|&step| step as usize).collect(),
        undone: undone.collect::<Option<_>>().ok_or_else(damaged)?,
    })
}

fn add_stand_ins(
    step: &v1::MigrationStep,
    topology: &mut Topology,
    policy: &mut Policy,
) -> Result<(), Refusal> {
    let routes =
        step.moves.iter().flat_map(|m| [&m.from_primary, &m.from_backup, &m.to_primary, &m.to_backup]);
    for flow in routes.flatten().flat_map(|route| &route.flows) {
        for name in &flow.nodes {
            if topology.find_node(name).is_none() {
                let node = Node { name: name.as_str().into(), ..Node::default() };
                topology.put_node(node, Marks::default(), &mut Vec::new())?;
            }
        }
        for (name, ends) in flow.links.iter().zip(flow.nodes.windows(2)) {
            if topology.link_id(name).is_none() {
                let [name, a, b] = [name, &ends[0], &ends[1]].map(|text| text.as_str().into());
                topology.put_link(
                    Link { name, a, b, ..Link::default() },
                    Marks::default(),
                    &mut Vec::new(),
                )?;
            }
        }
    }
    for vm in &step.vms {
        if policy.flavor(&vm.flavor).is_none() {
            policy.flavors.push(Arc::new(Flavor { name: vm.flavor.as_str().into(), ..Flavor::default() }));
        }
    }
    Ok(())
}

fn read_step(
    step: &v1::MigrationStep,
    demands: &mut impl Iterator<Item = Arc<Demand>>,
    topology: &Topology,
    policy: &Policy,
) -> Result<Step, Refusal> {
    let vms = VmTable::read(&step.vms, topology, policy)?;
    let read_move = |each: &v1::DemandMove| {
        let damaged = || Refusal::invalid("moves", "a move lacks its demand or its new route");
        let demand = demands.next().ok_or_else(damaged)?;
        let read = |primary: &Option<v1::Route>, backup: &Option<v1::Route>| {
            read_routes(primary.as_ref(), backup.as_ref(), &demand, topology, &vms)
        };
        let (from, to) =
            (read(&each.from_primary, &each.from_backup)?, read(&each.to_primary, &each.to_backup)?);
        Ok(Move { from, to: to.ok_or_else(damaged)?, demand })
    };
    Ok(Step {
        moves: step.moves.iter().map(read_move).collect::<Result<_, Refusal>>()?,
        whole_vm: VmId::parse(&step.whole_vm),
        estimate: Duration::from_millis(step.estimated_ms as u64),
    })
}

fn read_gain(gain: &v1::MigrationGain) -> Option<Gain> {
    let standing = |standing: v1::KindStanding| KindStanding {
        admitted: standing.admitted as usize,
        degraded: standing.degraded as usize,
        objective: standing.objective,
        mean_delay_ms: standing.mean_delay_ms,
    };
    Some(Gain {
        kind: Kind::from_name(&gain.kind)?,
        before: standing(gain.before?),
        after: standing(gain.after?),
    })
}
