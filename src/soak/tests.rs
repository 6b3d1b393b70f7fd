use super::*;
use crate::engine::Stop;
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

/// Lets failures pass while a change is surveyed, and holds the result to that of a change which came after them.
/// Returns whether it paused.
fn change_around_failures(simulation: &mut Simulation, event: &Event) -> bool {
    let mut paused = None;
    if !matches!(
        State::restore(&simulation.published).apply_unless(event, &mut None, &|| true),
        Err(Stop::Paused)
    ) {
        return false;
    }
    assert!(matches!(simulation.state.apply_unless(event, &mut paused, &|| true), Err(Stop::Paused)));
    for _ in 0..2 {
        let failure = Event::Failure(simulation.world.report());
        simulation.apply("failure", &failure).unwrap();
    }
    let mut later = State::restore(&simulation.published);
    let expected = later.apply(event).unwrap();
    let revision = simulation.state.apply_unless(event, &mut paused, &|| false).unwrap();
    assert_eq!(revision.as_ref().map(|it| &it.elements), expected.as_ref().map(|it| &it.elements));
    revision.iter().for_each(|revision| simulation.published.advance(revision));
    for (id, placement) in &simulation.published.placements {
        assert_eq!(Some(placement), later.placement(id), "after {event:?}");
    }
    simulation.published.verify().unwrap();
    promises::writer_matches_the_published(&simulation.state, &simulation.published).unwrap();
    true
}

#[test]
fn a_change_that_steps_aside_for_failures_comes_to_the_same_as_one_that_follows_them() {
    let mut pauses = 0;
    for seed in 0..40 {
        let mut simulation = Simulation::new(seed, |_, _| {});
        for round in 0..12 {
            let fresh = simulation.world.whole_topology().unwrap();
            simulation.apply("topology", &fresh).unwrap();
            let recovery = Event::Recovery(simulation.recovery());
            simulation.apply("recovery", &recovery).unwrap();
            (0..10).try_for_each(|_| simulation.step()).and_then(|()| simulation.settle()).unwrap();
            let change =
                [World::whole_topology, World::reshape, World::policy][round % 3](&mut simulation.world);
            pauses += usize::from(change_around_failures(&mut simulation, &change.unwrap()));
        }
    }
    assert!(pauses > 200, "{pauses}");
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
