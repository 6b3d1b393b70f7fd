//! The journal and the recorder, under seeded events of every sort.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use parking_lot::Mutex;
use prost::Message;
use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::json;

use super::{Engine, Event, Image, Keeping, Migrate, PutOptions, Report, Snapshot, replay};
use crate::model::{
    Cause, Change, Link, Marks, Mbps, Migration, MigrationPlan, Move, Name, Pace, Placement, Policy, Routes,
    Step, VmId,
};
use crate::planner::search::Random;
use crate::store::{Recording, Records, Store, read_recording};
use crate::testing::{random, random_topology, scenario};
use crate::wire::{self, stored::pb, v1};

#[derive(Clone, Copy, Default, PartialEq)]
enum Health {
    #[default]
    Sound,
    Refusing,
    /// It stores a commit, and reports an error all the same.
    Ambiguous,
}

#[derive(Default)]
struct Shelf {
    records: Records,
    /// As a standby has it.
    follower: Image,
    health: Health,
}

impl Store for Arc<Mutex<Shelf>> {
    fn wants_whole(&self) -> bool {
        self.lock().records.put.is_empty()
    }

    fn commit(&mut self, records: &Records) -> Result<()> {
        let mut shelf = self.lock();
        ensure!(shelf.health != Health::Refusing, "the shelf is full");
        shelf.records.put.retain(|key, _| !records.deleted.contains(key));
        shelf.records.put.extend(records.put.clone());
        shelf.follower = shelf.follower.clone().after(records).unwrap();
        ensure!(shelf.health == Health::Sound, "the shelf timed out");
        Ok(())
    }
}

fn network(random: &mut Random) -> Snapshot {
    let scenario = scenario(json!({"topology": random_topology(random, 10, 24)}));
    Snapshot::of_plan(1, scenario, <_>::default())
}

fn demand(random: &mut Random, id: String) -> v1::Demand {
    let source = format!("n{}", random.random_range(0..10));
    let (cpu, rate) = (random.random_range(0.1..1.0), random.random_range(1.0..15.0));
    let mut demand = json!({"id": id, "source": source, "priority": random.random_range(0..3)});
    match random.random_range(0..6) {
        0 => {
            demand["chain"] =
                json!({"functions": [{"cpu": cpu, "rate_mbps": rate}, {"name": "b", "cpu": cpu}]})
        }
        1 => demand["base_station"] = json!({"rate_mbps": rate}),
        kind => {
            demand[if kind == 2 { "cell" } else { "task" }] = json!({"cpu": cpu, "rate_mbps": rate});
            demand["protection"] = json!(random.random_range(0..3));
        }
    }
    serde_json::from_value(demand).unwrap()
}

/// A plan in which a few demands exchange their primary and their backup.
fn plan(state: &Snapshot) -> MigrationPlan {
    let step = |placement: &Arc<Placement>| {
        let (demand, from) = (placement.demand.clone(), placement.routes.clone()?);
        let to = Routes::pair(
            &state.topology,
            demand.protection,
            from.backup.clone()?.route,
            from.primary.clone(),
        );
        Some(Step {
            moves: vec![Move { demand, from: Some(from), to }],
            whole_vm: None,
            estimate: Duration::ZERO,
        })
    };
    MigrationPlan {
        base_revision: state.revision,
        topology: state.topology.clone(),
        cause: Cause::LowerDelay,
        is_automatic: false,
        is_cut_short: false,
        gains: Vec::new(),
        steps: state.placements.values().filter_map(step).take(3).collect(),
        move_count: 0,
        drained: Vec::new(),
        stuck: Vec::new(),
        stuck_count: 0,
        cool_down: Duration::ZERO,
        new_vms: 0..0,
    }
}

/// The next thing to happen to the latest migration, or a new one.
fn migrate(state: &Snapshot, random: &mut Random) -> Migrate {
    let latest = state.migrations.values().next_back();
    let Some(Migration { id, progress, .. }) =
        latest.filter(|m| m.progress.is_open()).map(|m| Migration::clone(m))
    else {
        return Migrate::Propose(Arc::new(plan(state)));
    };
    match (progress.running.first(), random.random_range(0..6)) {
        (_, 0) => Migrate::Cancel { id },
        (None, 1) => Migrate::Supersede { id, note: "overtaken".into() },
        (None, _) => Migrate::Apply { id, pace: Pace { parallel: 2, ..Pace::default() } },
        (Some(&step), 1) => Migrate::Fail { id, step, reason: "no image".into() },
        (Some(&step), _) => Migrate::Confirm { id, steps: vec![step] },
    }
}

/// Some of these are refused, which is part of the test.
fn disturb(engine: &Engine, random: &mut Random, first: &Snapshot) {
    let topology = engine.feed().head().topology.clone();
    let mut name = |prefix: &str, count: usize| format!("{prefix}{}", random.random_range(0..count));
    let (link, node, group, id) = (name("l", 24), name("n", 10), name("g", 2), name("d", 60));
    let reports = [
        Report { links: vec![link.clone()], ..Report::default() },
        Report { nodes: vec![node.clone()], ..Report::default() },
        Report { risk_groups: vec![group], ..Report::default() },
    ];
    let report = reports.choose(random).unwrap().clone();
    let _ = match random.random_range(0..21) {
        0 | 1 => engine.fail(report).map(drop),
        2..=5 => engine.apply(&Event::Recovery(report)).map(drop),
        6 => engine.update_topology(vec![Change::RemoveNode(node.into())]).map(drop),
        7 => engine.update_topology(vec![Change::RemoveLink(link.into())]).map(drop),
        8 => {
            let wanted = wire::read_topology_changes(&wire::write_topology(&first.topology)).unwrap();
            engine.replace_topology(wanted).map(drop)
        }
        9 => {
            let old = first.topology.link(first.topology.find_link(&link).unwrap()).clone();
            let link =
                Link { capacity: Some(Mbps::new(random.random_range(1.0..50.0))), b: node.into(), ..old };
            engine.update_topology(vec![Change::PutLink(link, Marks::default())]).map(drop)
        }
        10 => {
            let mut policy = Policy { preemption: random.random(), ..Policy::default() };
            Arc::make_mut(&mut policy.flavors[0]).cpu = crate::model::Cores::new(2.0);
            engine.apply(&Event::Policy(Arc::new(policy))).map(drop)
        }
        11 => engine.remove(&[id], true).map(drop),
        20 => {
            let drain_node = Change::SetNodeDrained(node.into(), random.random_ratio(1, 4));
            let drain_link = Change::SetLinkDrained(link.into(), random.random_ratio(1, 4));
            engine.update_topology(vec![drain_node, drain_link]).map(drop)
        }
        12..=15 => engine.apply(&Event::Migration(migrate(&engine.feed().snapshot(), random))).map(drop),
        _ => {
            let from = random.random_range(0..57);
            let ids = from..from + random.random_range(1..4);
            let demands: Vec<_> = ids.map(|id| demand(random, format!("d{id}"))).collect();
            let options = PutOptions { time_limit: Some(Duration::ZERO), ..PutOptions::default() };
            wire::read_demands(&demands, &topology)
                .and_then(|demands| engine.put(&demands, &options))
                .map(drop)
        }
    };
}

/// All that a client can see of a state, in an order that ids play no part in.
fn seen(snapshot: &Snapshot) -> impl PartialEq + std::fmt::Debug + use<> {
    let (scenario, plan) = snapshot.to_plan();
    let mut written = wire::write_scenario(&scenario);
    let topology = written.topology.as_mut().unwrap();
    topology.nodes.sort_by_key(|node| node.id.clone());
    topology.links.sort_by_key(|link| link.id.clone());
    topology.down_risk_groups.sort();
    let hidden: Vec<_> = plan.placements.iter().map(|p| (p.has_run, p.held().count())).collect();
    let migration = |m: &Arc<Migration>| {
        (
            m.id,
            m.progress.clone(),
            (0..m.plan.steps.len()).map(|step| wire::write_step(m, step)).collect::<Vec<_>>(),
        )
    };
    let migrations: Vec<_> = snapshot.migrations.values().map(migration).collect();
    (written, wire::write_plan(&scenario.topology, &plan), hidden, migrations, snapshot.ledger.next_vm_id())
}

fn kept_on(shelf: &Arc<Mutex<Shelf>>, first: Snapshot) -> Engine {
    let keeping = Keeping { store: Some(Box::new(shelf.clone())), recording: None };
    Engine::start_keeping(first, <_>::default(), keeping).unwrap()
}

async fn stored(engine: &Engine) -> bool {
    engine.journal().unwrap().wait_for(engine.feed().head().number).await.is_ok()
}

fn assert_holds(shelf: &Mutex<Shelf>, live: &Snapshot) {
    let shelf = shelf.lock();
    for image in [Image::read(&shelf.records).unwrap(), shelf.follower.clone()] {
        let read = image.snapshot();
        assert_eq!(read.revision, live.revision);
        assert_eq!(seen(&read), seen(live));
        read.verify().unwrap();
    }
}

#[tokio::test]
async fn the_store_catches_up_exactly_whatever_it_missed() {
    for seed in 0..6 {
        let (mut random, shelf) = (random(seed), Arc::<Mutex<Shelf>>::default());
        let first = network(&mut random);
        let engine = kept_on(&shelf, first.clone());
        for _ in 0..80 {
            shelf.lock().health =
                *[Health::Sound, Health::Refusing, Health::Ambiguous].choose(&mut random).unwrap();
            (0..random.random_range(1..6)).for_each(|_| disturb(&engine, &mut random, &first));
            stored(&engine).await;
        }
        shelf.lock().health = Health::Sound;
        engine.settle().unwrap();
        engine.stop().unwrap();
        assert_holds(&shelf, &engine.feed().snapshot());
    }
}

#[tokio::test]
async fn a_link_whose_id_passes_to_another_between_commits_is_deleted() {
    let shelf = Arc::<Mutex<Shelf>>::default();
    let engine = kept_on(&shelf, network(&mut random(1)));
    let names = |prefix: &'static str| (0..1100).map(move |index| Name::from(format!("{prefix}{index}")));
    let put = |name| {
        Change::PutLink(Link { name, a: "n0".into(), b: "n1".into(), ..Link::default() }, <_>::default())
    };
    engine.update_topology(names("old").map(put).collect()).unwrap();
    assert!(stored(&engine).await);
    {
        // With the shelf locked the journal can look at no more than one of these states.
        let _stalled = shelf.lock();
        engine.update_topology(vec![put("first".into())]).unwrap();
        std::thread::sleep(Duration::from_millis(30));
        engine.update_topology(names("old").map(Change::RemoveLink).collect()).unwrap();
        engine.update_topology(names("new").map(put).collect()).unwrap();
    }
    engine.stop().unwrap();
    assert!(engine.feed().head().topology.reused_link_ids() > 0);
    assert_holds(&shelf, &engine.feed().snapshot());
}

#[test]
fn a_revision_number_is_never_used_twice() {
    // The clock is far behind this revision, as if it had stepped back.
    let stored = Image::from(Snapshot::of_plan(1 << 52, <_>::default(), <_>::default()));
    let restarted = stored.clone().restarted().revision;
    assert!(restarted > stored.revision + 1_000_000_000);
    let restored = [(); 2].map(|()| stored.clone().restored().revision);
    assert!(restored[0] != restored[1] && restored[0] > restarted + 100 * (restarted - stored.revision));
}

#[test]
fn a_move_in_progress_and_the_next_vm_id_are_kept() {
    let scenario = crate::testing::generated("metro sites=64 count=40");
    let mut plan = crate::testing::solved(&scenario, "auto", 0);
    let Placement { routes, moving_to, .. } = &mut plan.placements[0];
    *moving_to = Some(Box::new(Routes::single(routes.as_mut().unwrap().backup.take().unwrap().route)));
    let mut before = Snapshot::of_plan(7, scenario, plan);
    Arc::make_mut(&mut before.ledger).skip_vm_ids_below(VmId(41));
    let after = Image::read(&Image::from(before.clone()).whole()).unwrap().snapshot();
    assert!(after.placements == before.placements && after.ledger == before.ledger);
}

#[test]
fn a_newer_format_is_refused() {
    let header = pb::Header { format: 2, ..<_>::default() }.encode_to_vec();
    let error =
        Image::read(&Records { put: [("header".into(), header)].into(), ..<_>::default() }).unwrap_err();
    assert!(error.to_string().contains("format 2, from a newer xhaul"), "{error}");
}

#[test]
fn a_recording_replays_to_the_same_placements_and_notices_when_it_does_not() {
    for seed in 0..6 {
        let (mut random, file) = (random(seed), tempfile::NamedTempFile::new().unwrap());
        let (first, recording) = (network(&mut random), Arc::new(Recording::open(file.path()).unwrap()));
        let mut live = first.clone();
        for _start in 0..2 {
            let keeping = Keeping { store: None, recording: Some(recording.clone()) };
            let engine = Engine::start_keeping(live, <_>::default(), keeping).unwrap();
            (0..150).for_each(|_| disturb(&engine, &mut random, &first));
            engine.settle().unwrap();
            engine.stop().unwrap();
            live = engine.feed().snapshot();
        }
        let entries = || read_recording(file.path()).unwrap();
        let replayed = replay(entries(), u64::MAX).unwrap();
        assert_eq!((replayed.starts, seen(&replayed.snapshot)), (2, seen(&live)));

        let altered = entries().map(|entry| entry.map(|entry| pb::Entry { digest: 0, ..entry }));
        assert!(format!("{:#}", replay(altered, u64::MAX).err().unwrap()).contains("other placements"));
    }
}
