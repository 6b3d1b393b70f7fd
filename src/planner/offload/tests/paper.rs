use super::{admitted, awkward, cell, device};
use crate::model::{Kind, RefusalKind};
use crate::planner::{self, Algorithms, Budget, Options};
use crate::testing::{generated, random, scenario, solved};

const WORK: u64 = 20_000_000;

#[test]
fn joint_beats_disjoint_at_every_division_of_the_deadline() {
    let scenario = generated("offloads count=12 deadline_ms=30 cycles=2500000 bits=250000");
    let score = |algorithm: &str| solved(&scenario, algorithm, WORK).scores.remove(0);
    let (auto, joint) = (score("auto"), score("jpato"));
    let disjoint = [0.02, 0.1, 0.3, 0.5, 0.7, 0.9].map(|share| {
        let disjoint = score(&format!("dpato:{share}"));
        assert!(auto.admitted >= joint.admitted && joint.admitted >= disjoint.admitted, "{share}");
        assert!(auto.admitted > disjoint.admitted || auto.objective < disjoint.objective, "{share}");
        disjoint.admitted
    });
    // Too small a share starves the radio, and too large a one the hosts.
    assert!(
        disjoint[0] < disjoint[2] && disjoint[2] > disjoint[3] && disjoint[3] > disjoint[5],
        "{disjoint:?}"
    );
}

#[test]
fn acceptance_rises_with_the_deadline() {
    for algorithm in ["auto", "jpato"] {
        let recipe = |ms| format!("offloads count=12 cycles=2500000 deadline_ms={ms}");
        let counts = [5, 10, 20, 50].map(|ms| admitted(&solved(&generated(&recipe(ms)), algorithm, WORK)));
        assert!(counts.is_sorted_by(|a, b| a < b) && counts[3] == 12, "{algorithm}: {counts:?}");
    }
}

#[test]
fn auto_admits_at_least_the_tasks_of_table_iv() {
    for (cpu, published) in [(1, 14), (10, 24), (20, 30)] {
        assert!(
            admitted(&solved(&generated(&format!("tiers cpu={cpu}")), "auto", WORK)) >= published,
            "{cpu}"
        );
    }
}

#[test]
fn the_papers_plans_are_valid_at_any_gains_and_no_larger_than_autos() {
    let mut in_all = 0;
    for seed in 0..12 {
        let scenario = awkward(&mut random(seed), 1);
        let auto = admitted(&solved(&scenario, "auto", WORK));
        for algorithm in ["jpato", "dpato"] {
            let count = admitted(&solved(&scenario, algorithm, WORK));
            assert!(count <= auto, "seed {seed}: {algorithm} admits {count} and auto {auto}");
            in_all += count;
        }
    }
    assert!(in_all > 48, "{in_all}");
}

#[test]
fn dpato_gives_the_radio_its_share() {
    let scenario = scenario(cell(100.0, 1.0, vec![device("u", 1e-8, 1.0, 0.1)]));
    for (name, ms) in [("dpato", 5.0), ("dpato:0.3", 3.0)] {
        assert!((solved(&scenario, name, WORK).scores[0].details["mean_radio_delay_ms"] - ms).abs() < 1e-3);
    }
}

#[test]
fn a_search_that_is_cut_short_is_valid_and_says_so() {
    let scenario = generated("offloads count=12 deadline_ms=10");
    for (algorithm, work) in [("jpato", 0), ("jpato", 5000), ("dpato", 0), ("dpato:0.1", 5000)] {
        assert!(solved(&scenario, algorithm, work).scores[0].notes[0].contains("stopped at its limit"));
    }
}

#[test]
fn a_bad_parameter_is_refused() {
    let parse = |name: &str| Algorithms::parse(&[name.into()], &[Kind::Offload]);
    assert_eq!(parse("offload=dpato:0.25").unwrap().of(Kind::Offload), "dpato:0.25");
    for name in ["dpato:", "dpato:0", "dpato:1", "dpato:NaN", "dpato:half", "dpato:0.3:1"] {
        assert!(parse(name).unwrap_err().message.contains("above 0 and below 1"), "{name}");
    }
    assert!(parse("jpato:0.3").unwrap_err().message.contains("takes no parameter"));
}

#[test]
fn priorities_and_large_batches_are_refused() {
    let options =
        Options { algorithms: Algorithms::only(Kind::Offload, "jpato"), ..Options::new(Budget::work(0)) };
    assert!(
        planner::solve(&awkward(&mut random(1), 3), &options).unwrap_err().message.contains("priorities")
    );
    let many = (0..201).map(|k| device(&format!("u{k}"), 1e-8, 0.01, 0.001)).collect();
    assert_eq!(
        planner::solve(&scenario(cell(100.0, 1.0, many)), &options).unwrap_err().kind,
        RefusalKind::OverLimit
    );
}
