//! Faults that other planners have shipped, and what events do to a plan that is under way.

use prost::Message;

use super::*;
use crate::model::{Policy, StepState};
use crate::testing::generated;

/// `a` on `h1` and `b` on `h2`, both full, each next to the other's source. `h3` is far from both.
fn crossed(spare_cores: f64) -> Bench {
    let link = |a, b, ms| json!({"id": format!("{a}-{b}"), "a": a, "b": b, "delay_ms": ms});
    let host = |id, cpu| json!({"id": id, "stub": true, "compute": {"cpu": cpu}});
    let mut bench = Bench::empty(&scenario(json!({"topology": {
        "nodes": [{"id": "s"}, {"id": "t"}, host("h1", 4.0), host("h2", 4.0), host("h3", spare_cores)],
        "links": [link("s", "h1", 5), link("s", "h2", 1), link("t", "h1", 1), link("t", "h2", 5),
                  link("s", "h3", 9), link("t", "h3", 9)],
    }})));
    bench.fail("h2");
    bench.put(task("a", 4.0, json!({})));
    bench.recover("h2");
    bench.put(task("b", 4.0, json!({"source": "t"})));
    assert_eq!([bench.hosts("a"), bench.hosts("b")], ["h1", "h2"]);
    bench
}

/// A plan of three steps that empties `h1`.
fn draining() -> (Bench, MigrationPlan) {
    let mut bench = Bench::star(&[10.0, 10.0, 10.0]);
    ["a", "b", "c"]
        .into_iter()
        .zip([3, 2, 1])
        .for_each(|(id, priority)| bench.put(task(id, 2.0, json!({"priority": priority}))));
    bench.set_drained("h1", true);
    let plan = bench.plan().unwrap();
    assert_eq!(steps_of(&plan), "a b c");
    (bench, plan)
}

#[test]
fn two_demands_on_full_hosts_swap_through_spare_room() {
    let mut bench = crossed(4.0);
    let plan = bench.improve(Cause::LowerDelay);
    assert!(["a b a", "b a b"].contains(&&*steps_of(&plan)), "{}", steps_of(&plan));
    assert_eq!([bench.hosts("a"), bench.hosts("b")], ["h2", "h1"]);
}

#[test]
fn a_swap_with_no_spare_room_is_left_out() {
    assert!(crossed(3.0).plan().is_none());
}

#[test]
fn a_plan_whose_end_fits_but_whose_middle_does_not_is_never_begun() {
    let mut bench = crossed(4.0);
    let plan = bench.plan().unwrap();
    bench.put(task("c", 1.0, json!({})));
    assert!(migration::recheck(bench.network(), &plan).unwrap().contains(r#"node "h3" is 1 cores short"#));
    let id = bench.begin(plan, 4);
    assert_eq!((bench.finish(id), bench.migration(id).progress.started), (Phase::Superseded, 0));
    assert!(!bench.is_anything_reserved());
}

#[test]
fn a_step_waits_for_the_room_that_an_earlier_one_releases() {
    let mut bench = crossed(4.0);
    let id = bench.begin(bench.plan().unwrap(), 8);
    for step in 0..3 {
        assert_eq!(bench.migration(id).progress.running, [step]);
        bench.confirm(id, step).unwrap();
    }
    assert_eq!(bench.finish(id), Phase::Completed);
}

#[test]
fn a_workload_is_not_moved_back_and_forth() {
    let mut bench = Bench::star(&[10.0, 10.0]);
    bench.put(task("a", 2.0, json!({})));
    bench.set_drained("h1", true);
    bench.improve(Cause::Drain);
    bench.set_drained("h1", false);
    bench.tick(299);
    assert!(bench.plan().is_none(), "it is cooling down");
    assert!(bench.plan_on(&Terms { ignore_cool_down: true, ..Terms::default() }).is_some());
    bench.tick(300);
    bench.improve(Cause::LowerDelay);
    bench.tick(1000);
    assert!(bench.plan().is_none());
}

#[test]
fn a_failure_of_the_new_host_rolls_the_step_back_in_the_same_revision() {
    let (mut bench, plan) = draining();
    let id = bench.begin(plan, 1);
    let revision = bench.state.apply(&Event::Failure(bench.report("h2"))).unwrap().unwrap();
    bench.snapshot.advance(&revision);
    let progress = &bench.migration(id).progress;
    assert_eq!((progress.phase, progress.state_of(0)), (Phase::Superseded, StepState::RolledBack));
    assert!(!bench.is_anything_reserved() && !revision.placements[0].is_visible());
    assert!(bench.confirm(id, 0).unwrap_err().message.contains("rolled back"));
    bench.improve(Cause::Drain);
    assert_eq!(bench.hosts("a"), "h3");
}

#[test]
fn a_failure_of_the_old_host_is_repaired_as_if_nothing_had_been_moving() {
    let (mut bench, plan) = draining();
    let id = bench.begin(plan, 2);
    bench.fail("h1");
    assert_eq!(bench.migration(id).progress.undone.len(), 2);
    assert_eq!(["a", "b", "c"].map(|id| bench.hosts(id)), ["h2"; 3]);
    assert!(!bench.is_anything_reserved());
}

#[test]
fn a_failed_step_ends_the_plan_but_lets_its_running_neighbour_finish() {
    let (mut bench, plan) = draining();
    let id = bench.begin(plan, 2);
    bench.migrate(Migrate::Fail { id, step: 0, reason: "no image".into() }).unwrap();
    assert_eq!(bench.finish(id), Phase::Failed);
    assert_eq!(bench.migration(id).progress.note, "step 1 failed: no image");
    assert_eq!(["a", "b", "c"].map(|id| bench.hosts(id)), ["h1", "h2", "h1"]);
}

#[test]
fn a_failed_improvement_leaves_a_working_backup_as_it_was() {
    for protection in ["PROTECTION_DEDICATED", "PROTECTION_SHARED"] {
        let mut bench = Bench::star(&[10.0, 10.0, 10.0]);
        bench.fail("h1");
        bench.put(task("a", 2.0, json!({"protection": protection})));
        bench.recover("h1");
        let (before, ledger) = (bench.snapshot.placements["a"].clone(), bench.state.ledger().clone());
        let id = bench.begin(bench.plan().unwrap(), 1);
        assert!(bench.is_anything_reserved());
        bench.migrate(Migrate::Fail { id, step: 0, reason: String::new() }).unwrap();
        assert_eq!((&bench.snapshot.placements["a"], bench.state.ledger()), (&before, &ledger));
        bench.fail("h2");
        assert_eq!(bench.hosts("a"), "h3 h1");
    }
}

#[test]
fn a_step_that_is_never_confirmed_times_out() {
    let (mut bench, plan) = draining();
    let id = bench.begin(plan, 1);
    bench.tick(10);
    bench.tick(70);
    assert_eq!(bench.migration(id).progress.phase, Phase::Running);
    bench.tick(100);
    assert_eq!(bench.migration(id).progress.phase, Phase::Failed);
    assert!(!bench.is_anything_reserved() && bench.hosts("a") == "h1");
}

#[test]
fn demands_that_leave_are_passed_over() {
    let (mut bench, plan) = draining();
    let id = bench.begin(plan, 1);
    bench.remove("b");
    bench.remove("a");
    assert_eq!(bench.migration(id).progress.running, [2]);
    assert_eq!(bench.finish(id), Phase::Completed);
}

#[test]
fn a_change_to_a_demand_an_undrain_or_a_new_policy_supersedes_a_plan() {
    let changes: [fn(&mut Bench); 3] = [
        |bench| bench.put(task("b", 2.0, json!({"allowed_hosts": ["h1"]}))),
        |bench| bench.set_drained("h1", false),
        |bench| bench.apply(Event::Policy(Arc::new(Policy { preemption: true, ..<_>::default() }))),
    ];
    for change in changes {
        let (mut bench, plan) = draining();
        let id = bench.begin(plan, 1);
        change(&mut bench);
        assert_eq!(bench.finish(id), Phase::Superseded);
        assert_eq!(["a", "b"].map(|id| bench.hosts(id)), ["h2", "h1"]);
    }
}

#[test]
fn only_the_latest_migrations_are_kept() {
    let (mut bench, plan) = draining();
    let (id, plan) = (bench.begin(plan.clone(), 1), Arc::new(plan));
    (0..40).for_each(|_| bench.migrate(Migrate::Propose(plan.clone())).unwrap());
    assert_eq!(bench.snapshot.migrations.len(), 32);
    assert_eq!(bench.finish(id), Phase::Completed);
}

#[test]
fn a_plan_under_way_survives_its_records_and_a_restore() {
    let mut bench = Bench::running(&generated("mixed sites=32 count=120 protection=shared"));
    for host in churn::busiest_hosts(&bench, 2) {
        bench.set_drained(&host, true);
    }
    let id = bench.begin(bench.plan().unwrap(), 3);
    let old = bench.migration(id);
    let record = wire::PlanRecord::decode(&*wire::write_migration_plan(&old.plan).encode_to_vec()).unwrap();
    let plan = wire::read_migration_plan(&record, &bench.snapshot.topology, &bench.snapshot.policy).unwrap();
    assert_eq!((&plan.steps, &plan.gains, &plan.stuck), (&old.plan.steps, &old.plan.gains, &old.plan.stuck));
    let progress = wire::read_progress(&wire::write_progress(&old.progress), &plan).unwrap();
    assert_eq!(progress, old.progress);

    // Even where nothing that it names is left, it reads and shows as it did.
    let orphan = wire::read_migration_plan(&record, &<_>::default(), &<_>::default()).unwrap();
    assert_eq!(wire::write_migration_plan(&Arc::new(orphan)), record);

    bench.snapshot.keep_migration(Arc::new(Migration { id, plan: Arc::new(plan), progress }));
    bench.state = State::restore(&bench.snapshot);
    assert!(matches!(bench.finish(id), Phase::Completed | Phase::Blocked));
}
