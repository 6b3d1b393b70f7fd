//! What each cause proposes.

use super::*;
use crate::model::ReasonCode;

fn link(a: &str, b: &str, ms: f64) -> Value {
    json!({"id": format!("{a}-{b}"), "a": a, "b": b, "delay_ms": ms, "capacity_mbps": 10})
}

fn chain(id: &str, cpu: f64) -> Value {
    json!({"id": id, "source": "s", "chain": {"functions": [{"name": "f", "cpu": cpu, "memory_gb": 2, "rate_mbps": 1}]}})
}

#[test]
fn a_drain_moves_backups_and_leaves_the_other_route_alone() {
    let mut bench = Bench::star(&[10.0; 4]);
    bench.put(task("a", 2.0, dedicated()));
    bench.set_drained("h2", true);
    bench.improve(Cause::Drain);
    assert_eq!(bench.hosts("a"), "h1 h3");
    bench.set_drained("l1", true);
    bench.improve(Cause::Drain);
    assert_eq!(bench.hosts("a"), "h3 h4");
}

#[test]
fn a_drained_link_changes_the_path_and_not_the_host() {
    let mut bench = Bench::empty(&scenario(json!({"topology": {
        "nodes": [{"id": "s"}, {"id": "x"}, {"id": "h1", "compute": {"cpu": 4}}, {"id": "h2", "compute": {"cpu": 4}}],
        "links": [link("s", "h1", 1.0), link("s", "h2", 2.0), link("s", "x", 2.0), link("x", "h1", 2.0)],
    }})));
    bench.put(task("a", 4.0, json!({})));
    bench.set_drained("s-h1", true);
    let plan = bench.improve(Cause::Drain);
    assert_eq!((bench.hosts("a"), plan.gains[0].after.objective), ("h1".into(), 4.0));
    assert_eq!(plan.steps[0].estimate, Duration::from_millis(500));
}

#[test]
fn a_drain_that_cannot_finish_says_who_is_stuck_and_why() {
    let mut bench = Bench::star(&[10.0, 3.0]);
    bench.put(task("big", 5.0, json!({})));
    bench.put(task("guarded", 1.0, dedicated()));
    bench.put(task("small", 1.0, json!({})));
    bench.set_drained("h1", true);
    let plan = bench.improve(Cause::Drain);
    let stuck: Vec<_> = plan.stuck.iter().map(|(id, reason)| (&**id, reason.code)).collect();
    assert_eq!(stuck, [("big", ReasonCode::HostCapacity), ("guarded", ReasonCode::NoHost)]);
    assert_eq!((steps_of(&plan), bench.status("guarded")), ("small".into(), Status::Placed));
    assert_eq!(bench.snapshot.migrations.values().next().unwrap().progress.phase, Phase::Blocked);
}

#[test]
fn a_drain_moves_others_to_make_room() {
    let mut bench = Bench::star(&[4.0, 4.0, 2.0]);
    bench.put(task("big", 4.0, json!({})));
    bench.put(task("small", 2.0, json!({})));
    bench.set_drained("h1", true);
    assert_eq!(steps_of(&bench.improve(Cause::Drain)), "small big");
    assert_eq!([bench.hosts("big"), bench.hosts("small")], ["h2", "h3"]);
}

#[test]
fn the_move_budget_cuts_a_plan_short_and_leaves_nobody_stuck() {
    let mut bench = Bench::star(&[10.0, 10.0]);
    (0..5).for_each(|i| bench.put(task(&format!("t{i}"), 1.0, json!({}))));
    bench.set_drained("h1", true);
    let plan = bench.plan_on(&Terms { max_moves: Some(2), ..Terms::default() }).unwrap();
    assert_eq!((plan.move_count, plan.stuck_count, plan.is_cut_short), (2, 0, true));
}

#[test]
fn a_vm_moves_whole_in_one_step() {
    let mut bench = Bench::star(&[8.0, 8.0]);
    ["a", "b", "c"].into_iter().for_each(|id| bench.put(chain(id, 2.0)));
    let vm = bench.snapshot.ledger.vms().next().unwrap().id;
    bench.set_drained("h1", true);
    let plan = bench.improve(Cause::Drain);
    assert_eq!((steps_of(&plan), plan.steps[0].whole_vm), ("a+b+c".into(), Some(vm)));
    // Five times the flavor's 61 GB at 10 Gb/s, and the overhead.
    assert_eq!(plan.steps[0].estimate, Duration::from_millis(244_500));
    assert_eq!((bench.snapshot.ledger.vms().count(), bench.hosts("b")), (1, "h2".into()));
}

#[test]
fn a_vm_is_not_moved_whole_if_running_ones_have_room_for_its_functions() {
    let mut bench = Bench::star(&[8.0, 16.0]);
    [("a", 2.0), ("filler", 6.0), ("b", 2.0)].into_iter().for_each(|(id, cpu)| bench.put(chain(id, cpu)));
    bench.remove("filler");
    bench.set_drained("h1", true);
    assert_eq!(bench.improve(Cause::Drain).steps[0].whole_vm, None);
    assert_eq!(bench.snapshot.ledger.vms().count(), 1);
}

#[test]
fn a_plan_keeps_the_ids_of_its_vms_while_others_start() {
    let mut bench = Bench::star(&[8.0, 8.0, 8.0]);
    bench.put(chain("a", 8.0));
    bench.set_drained("h1", true);
    bench.migrate(Migrate::Propose(Arc::new(bench.plan().unwrap()))).unwrap();
    let (id, mut other) = (bench.snapshot.revision, chain("b", 8.0));
    other["allowed_hosts"] = json!(["h3"]);
    bench.put(other);
    bench.migrate(Migrate::Apply { id, pace: Pace::default() }).unwrap();
    assert_eq!(bench.finish(id), Phase::Completed);
}

#[test]
fn room_is_made_for_a_waiting_demand_by_moving_one_of_another_kind() {
    let mut bench = Bench::star(&[4.0, 4.0]);
    bench.put(task("a", 2.0, json!({})));
    bench.put(json!({"id": "cell", "source": "s", "max_delay_ms": 1, "cell": {"cpu": 3}}));
    assert_eq!(bench.status("cell"), Status::Unplaced);
    assert_eq!(steps_of(&bench.improve(Cause::Room)), "a cell");
    assert_eq!([bench.hosts("a"), bench.hosts("cell")], ["h2", "h1"]);
}

#[test]
fn nothing_moves_for_a_demand_that_cannot_be_given_room() {
    let mut bench = Bench::star(&[4.0, 4.0]);
    ["a", "b", "c"]
        .into_iter()
        .for_each(|id| bench.put(task(id, 3.0, json!({"priority": i32::from(id == "c")}))));
    assert!(bench.plan_on(&Terms { causes: vec![Cause::Room], ..Terms::default() }).is_none());
}

#[test]
fn a_primary_that_blocks_the_only_disjoint_pair_is_moved() {
    let mut bench = Bench::empty(&scenario(json!({"topology": {
        "nodes": [{"id": "s"}, {"id": "x"}, {"id": "y"}, {"id": "z"},
                  {"id": "h1", "compute": {"cpu": 4}}, {"id": "h2", "compute": {"cpu": 4}}],
        "links": [link("s", "x", 1.0), link("x", "y", 1.0), link("y", "h1", 1.0), link("s", "z", 2.0),
                  link("z", "y", 2.0), link("x", "h2", 9.0)],
    }})));
    bench.put(task("a", 4.0, dedicated()));
    bench.fail("s-z");
    bench.fail("x-h2");
    bench.recover("s-z");
    bench.recover("x-h2");
    assert_eq!(bench.status("a"), Status::Degraded);
    bench.improve(Cause::Room);
    assert_eq!((bench.status("a"), bench.hosts("a")), (Status::Placed, "h1 h2".into()));
}

#[test]
fn after_a_recovery_a_demand_returns_only_by_migration_and_only_for_a_real_gain() {
    let mut bench = Bench::star(&[10.0; 12]);
    bench.put(task("near", 1.0, json!({})));
    bench.put(task("far", 1.0, json!({"allowed_hosts": ["h11", "h12"]})));
    for host in ["h1", "h11"] {
        bench.fail(host);
        bench.recover(host);
    }
    let plan = bench.plan_on(&Terms { min_gain: 0.1, ..Terms::default() }).unwrap();
    assert_eq!(
        (plan.cause, steps_of(&plan), bench.hosts("near")),
        (Cause::LowerDelay, "near".into(), "h2".into())
    );
}

#[test]
fn half_empty_vms_are_consolidated() {
    let mut bench = Bench::star(&[96.0]);
    (0..16).for_each(|i| bench.put(chain(&format!("c{i}"), 4.0)));
    (0..16).step_by(2).for_each(|i| bench.remove(&format!("c{i}")));
    // At best, 32 cores at 0.532 for every 8, and 1 ms for each of the 8 chains.
    let gain = bench.improve(Cause::Consolidation).gains[0];
    assert!((gain.after.objective - (32.0 / 8.0 * 0.532 + 8.0)).abs() < 1e-6, "{gain:?}");
}
