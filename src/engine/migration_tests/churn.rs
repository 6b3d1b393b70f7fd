//! Generated networks after heavy churn.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::*;
use crate::model::{Kind, Move, Name, Placement, Routes, VmId};
use crate::planner::{Options, solve};
use crate::testing::{generated, random};
use crate::verify::{Drained, verify};

/// All the demands arrive. Then, ten times over, a host fails, half of the demands are swapped for
/// those that are out, and the host recovers. Seven in ten are left.
fn churned(recipe: &str, seed: u64) -> Bench {
    let scenario = generated(&format!("{recipe} seed={seed}"));
    let (mut bench, mut random, mut demands) =
        (Bench::running(&scenario), random(seed), scenario.demands.clone());
    let hosts: Vec<Name> =
        scenario.topology.hosts().map(|host| scenario.topology.node(host).name.clone()).collect();
    let live = demands.len() * 7 / 10;
    demands.shuffle(&mut random);
    bench.quietly(&Event::Remove(demands[live..].iter().map(|demand| demand.id.to_string()).collect()));
    for _ in 0..10 {
        let report = bench.report(hosts.choose(&mut random).unwrap());
        bench.quietly(&Event::Failure(report.clone()));
        for swap in 0..live / 2 {
            let (leaves, arrives) = (random.random_range(0..live), random.random_range(live..demands.len()));
            bench.quietly(&Event::Remove(vec![demands[leaves].id.to_string()]));
            bench.quietly(&Event::Put(vec![demands[arrives].clone()]));
            demands.swap(leaves, arrives);
            if swap == live / 4 {
                bench.quietly(&Event::Recovery(report.clone()));
            }
        }
    }
    bench
}

pub fn busiest_hosts(bench: &Bench, count: usize) -> Vec<Name> {
    let mut sites = BTreeMap::<_, usize>::new();
    let routes = bench.snapshot.placements.values().flat_map(|placement| placement.running());
    routes.flat_map(|route| route.hosts()).for_each(|host| *sites.entry(host).or_default() += 1);
    let mut hosts: Vec<_> = sites.into_iter().map(|(host, sites)| (sites, host)).collect();
    hosts.sort_unstable();
    hosts.iter().rev().take(count).map(|&(_, host)| bench.snapshot.topology.node(host).name.clone()).collect()
}

/// One consolidation beside a fresh solve of the same running demands.
#[derive(Debug)]
struct Comparison {
    demands: usize,
    before: f64,
    migrated: f64,
    fresh: f64,
    moves: usize,
    fresh_moves: usize,
}

/// How many demands a plan made from nothing would move. Each of its VMs is taken to be the running VM
/// of the same host and flavor with which it has most in common.
fn moves_to(bench: &Bench, fresh: &[Placement]) -> usize {
    let pairs = || {
        fresh.iter().filter_map(|new| {
            bench.snapshot.placements[&new.demand.id].routes.as_ref().zip(new.routes.as_ref())
        })
    };
    let mut in_common = BTreeMap::<(VmId, VmId), usize>::new();
    for (old, new) in pairs().flat_map(|(old, new)| old.vms().zip(new.vms())) {
        if (old.node, &old.flavor) == (new.node, &new.flavor) {
            *in_common.entry((old.id, new.id)).or_default() += 1;
        }
    }
    let mut candidates = Vec::from_iter(in_common);
    candidates.sort_by_key(|&(_, count)| Reverse(count));
    let mut same: Vec<(VmId, VmId)> = Vec::new();
    for ((old, new), _) in candidates {
        if same.iter().all(|taken| taken.0 != old && taken.1 != new) {
            same.push((old, new));
        }
    }
    let paths = |routes: &Routes| {
        Vec::from_iter(routes.iter().flat_map(|route| &route.flows).map(|flow| flow.path.clone()))
    };
    let stays = |(old, new): &(&Routes, &Routes)| {
        paths(old) == paths(new)
            && old.vms().zip(new.vms()).all(|(old, new)| same.contains(&(old.id, new.id)))
    };
    fresh.len() - pairs().filter(stays).count()
}

fn compare(bench: &mut Bench, kind: Kind) -> Comparison {
    let mut scenario = bench.snapshot.to_plan().0;
    scenario.demands.retain(|demand| bench.status(&demand.id) != Status::Unplaced);
    let fresh = solve(&scenario, &Options::new(Budget::work(bench.work))).unwrap();
    let fresh_moves = moves_to(bench, &fresh.placements);
    let before = bench.snapshot.verify().unwrap()[&kind].objective;
    let plan = bench.plan_on(&Terms { causes: vec![Cause::Consolidation], ..Terms::default() });
    let migrated = plan.as_ref().map_or(before, |plan| plan.gains[0].after.objective);
    Comparison {
        demands: scenario.demands.len(),
        before,
        migrated,
        fresh: fresh.scores[0].objective,
        moves: plan.map_or(0, |plan| bench.carry_out(plan, 8).move_count),
        fresh_moves,
    }
}

#[test]
fn after_heavy_churn_few_moves_come_within_two_percent_of_a_fresh_solve() {
    for (recipe, kind) in
        [("chains count=200", Kind::Chain), ("tasks count=100 protection=dedicated", Kind::Task)]
    {
        let mut bench = Bench { work: 300_000, ..churned(recipe, 1) };
        let found = compare(&mut bench, kind);
        assert!(found.migrated <= 1.02 * found.fresh && found.migrated < found.before, "{recipe}: {found:?}");
        assert!(found.moves < found.fresh_moves, "{recipe}: {found:?}");
    }
}

#[test]
fn on_a_quiet_network_a_second_improvement_proposes_nothing() {
    let terms = Terms { causes: vec![Cause::Consolidation, Cause::LowerDelay], ..Terms::default() };
    for recipe in
        ["chains count=150 length=2", "tasks protection=shared", "cells", "mixed sites=32 count=150"]
    {
        let mut bench = Bench { work: 200_000, ..churned(recipe, 1) };
        bench.carry_out(bench.plan_on(&terms).expect(recipe), 4);
        assert_eq!(bench.plan_on(&terms).map(|plan| steps_of(&plan)), None, "{recipe}");
    }
}

#[test]
fn every_kind_is_drained_safely_and_whatever_stays_is_listed_as_stuck() {
    let recipes = [
        "mixed sites=32 count=150",
        "mixed sites=32 count=150 protection=shared",
        "chains count=100 length=3 room=1.1 degradation=0.2",
        "splits count=30 cus=2",
        "offloads count=16 deadline_ms=100",
    ];
    for (recipe, seed) in recipes.into_iter().zip(1..) {
        let mut bench = churned(recipe, seed);
        let topology = bench.snapshot.topology.clone();
        let link = bench
            .snapshot
            .placements
            .values()
            .flat_map(|p| p.running())
            .flat_map(|route| route.links())
            .last();
        for name in
            busiest_hosts(&bench, 1).into_iter().chain(link.map(|link| topology.link(link).name.clone()))
        {
            bench.set_drained(&name, true);
        }
        bench.work = 1_000_000;
        let plan = bench.plan_on(&Terms { causes: vec![Cause::Drain], ..Terms::default() }).expect(recipe);
        let plan = bench.carry_out(plan, 4);
        assert!(plan.moves().any(Move::relocates), "{recipe}: {:?}", plan.stuck);
        let (scenario, running) = bench.snapshot.to_plan();
        let faults = verify(&scenario, &running, Drained::Forbidden).err().unwrap_or_default();
        assert_eq!(faults.len(), plan.stuck_count, "{recipe}: {faults:?} {:?}", plan.stuck);
    }
}

#[test]
fn failures_and_departures_in_the_middle_of_any_plan_break_nothing() {
    for seed in 1..=6 {
        let (mut bench, mut random) =
            (churned("mixed sites=32 count=80 protection=shared", seed), random(seed));
        let topology = bench.snapshot.topology.clone();
        let links: Vec<_> = topology.links().map(|link| topology.link(link).name.clone()).collect();
        bench.work = 20_000;
        bench.set_drained(&busiest_hosts(&bench, 1)[0], true);
        for _ in 0..4 {
            let Some(plan) = bench.plan() else { break };
            let id = bench.begin(plan, 4);
            while let Some(&step) = bench.migration(id).progress.running.choose(&mut random) {
                let link = links.choose(&mut random).unwrap();
                match random.random_range(0..8) {
                    0 => bench.fail(link),
                    1 => bench.recover(link),
                    2 => bench.remove(&bench.migration(id).plan.steps[step].moves[0].demand.id),
                    _ => bench.confirm(id, step).unwrap(),
                }
            }
            assert!(!bench.migration(id).is_under_way() && !bench.is_anything_reserved());
        }
    }
}

/// Prints the table of docs/migration.md.
#[test]
#[ignore = "a measurement"]
fn migration_figures() {
    let cases = [
        ("chains count=500", Kind::Chain),
        ("chains count=300 length=3", Kind::Chain),
        ("tasks count=500", Kind::Task),
        ("tasks count=650", Kind::Task),
        ("tasks count=100 protection=dedicated", Kind::Task),
        ("tasks count=300 protection=dedicated", Kind::Task),
        ("cells count=200", Kind::Cell),
    ];
    for (recipe, kind) in cases {
        for seed in 1..=2 {
            let mut bench = Bench { work: 1_000_000, ..churned(recipe, seed) };

            let Comparison { demands, before, migrated, fresh, moves, fresh_moves } =
                compare(&mut bench, kind);
            let [before, migrated] = [before, migrated].map(|objective| 100.0 * (objective / fresh - 1.0));
            println!(
                "| `{recipe}` | {seed} | {demands} | {before:+.1}% | {migrated:+.1}% | {moves} | {fresh_moves}  |"
            );
        }
    }
}
