use super::*;
use crate::model::Placement;

#[test]
fn a_short_run_keeps_every_promise_and_meets_every_sort_of_event() {
    let mut totals = Counts::new();
    for (what, count) in (0..5).flat_map(|seed| run(seed, EVENTS_PER_SEED).unwrap()) {
        *totals.entry(what).or_default() += count;
    }
    for what in [
        "put",
        "commit",
        "topology",
        "policy",
        "restart",
        "refused",
        "switches to a backup",
        "demands migrated",
    ] {
        assert!(totals.get(what) >= Some(&10), "too few of {what:?} in {totals:?}");
    }
}

#[test]
fn seeds_that_reach_rare_states_keep_every_promise() {
    // A planned device that would turn out a running one; a degraded demand in mid-migration, which repair must leave.
    for (seed, events) in [(504, 100), (456, 100), (480, 150), (410, 250)] {
        run(seed, events).unwrap();
    }
}

#[track_caller]
fn assert_caught(promise: &str, fault: fn(&Event, &mut Revision)) {
    let error = format!("{:#}", Simulation::new(0, fault).run(EVENTS_PER_SEED).unwrap_err());
    assert!(error.contains(promise), "{error}");
}

#[test]
fn a_switch_that_misses_a_demand_is_caught() {
    assert_caught("never on a dead element", |event, revision| {
        if matches!(event, Event::Failure(_)) {
            revision.placements.clear();
        }
    });
}

#[test]
fn a_switch_that_drops_a_good_backup_is_caught() {
    assert_caught("a healthy route", |event, revision| {
        for after in revision
            .placements
            .iter_mut()
            .filter_map(|delta| delta.after.as_mut())
            .filter(|_| matches!(event, Event::Failure(_)))
        {
            *after = Arc::new(Placement { routes: None, moving_to: None, ..Placement::clone(after) });
        }
    });
}

#[test]
fn a_revision_number_that_is_skipped_is_caught() {
    assert_caught("watches", |_, revision| revision.number += u64::from(revision.number == 50));
}
