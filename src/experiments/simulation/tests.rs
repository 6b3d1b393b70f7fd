use super::*;
use crate::testing::generated;

const TRAFFIC: Traffic = Traffic { requests: 500, stay: Some(120.0), failures: 4, outage: 20.0, seed: 1 };

#[test]
fn every_algorithm_keeps_the_state_valid_and_repeats_itself() {
    let scenario = generated("chains count=60 length=2 clouds=3 room=1.1 degradation=0.2");
    for algorithm in algorithms() {
        let run = || simulate(&scenario, &Traffic { requests: 250, ..TRAFFIC }, algorithm).unwrap();
        let (Outcome { overall, samples, .. }, again) = (run(), run().overall);
        assert_eq!((overall.counts, overall.levels), (again.counts, again.levels), "{algorithm}");
        assert_eq!((overall.counts.requests, samples.len()), (250, SAMPLES));
        let Counts { refused, degraded, migrations, repaired, .. } = overall.counts;
        assert!(refused.min(degraded).min(migrations).min(repaired) > 0, "{algorithm}: {overall:?}");
    }
}

#[test]
fn without_departures_every_request_is_running_or_refused() {
    let traffic = Traffic { requests: 150, stay: None, ..TRAFFIC };
    let last = *simulate(&generated("chains count=100"), &traffic, "bnb").unwrap().samples.last().unwrap();
    assert!(last.counts.refused > 0);
    assert_eq!(last.levels.chains as usize + last.counts.refused + last.counts.lost, 150);
}

#[test]
fn on_tight_clouds_auto_beats_the_papers_best() {
    let scenario = generated("chains count=500 room=1.1");
    let traffic = Traffic { requests: 3000, stay: Some(500.0), failures: 0, ..TRAFFIC };
    let [ours, theirs] =
        [AUTO, "bnb-asc"].map(|algorithm| simulate(&scenario, &traffic, algorithm).unwrap().overall);
    assert!(ours.counts.refused <= theirs.counts.refused, "{ours:?} {theirs:?}");
    assert!(ours.counts.migrations <= theirs.counts.migrations, "{ours:?} {theirs:?}");
    assert!(ours.levels.vm_cost < theirs.levels.vm_cost, "{ours:?} {theirs:?}");
}

#[test]
fn other_kinds_stay_as_background_load() {
    let mut scenario = generated("mixed sites=16 count=40");
    scenario.demands.retain(|demand| matches!(demand.kind(), Kind::Chain | Kind::Task));
    let outcome = simulate(&scenario, &Traffic { requests: 30, ..TRAFFIC }, "bnb-asc").unwrap();
    assert!(outcome.overall.levels.chains > 0.0);
    assert!(
        simulate(&generated("tasks count=5"), &TRAFFIC, AUTO).unwrap_err().to_string().contains("no chains")
    );
}
