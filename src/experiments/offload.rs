//! Tajallifar et al.: Figures 3 to 5 and Table IV.

use anyhow::Result;

use super::{Effort, Figure};
use crate::model::Score;

const JOINT: [&str; 2] = ["auto", "jpato"];
const ACCEPTANCE: &str = "acceptance_ratio";
/// Each solve gets this many times the limit, since the paper's methods need that to finish. `auto` ends long before.
const PATIENCE: u32 = 8;

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    let effort = Effort { time_limit: effort.time_limit.saturating_mul(PATIENCE), ..effort };
    let count = if effort.brief { 8 } else { 30 };
    let accepted = |name, title, x_label| Figure::new(name, title, x_label, "acceptance ratio");
    let by_deadline = accepted("acceptance-by-deadline", "Acceptance by deadline (Fig. 3a)", "deadline, ms");
    let by_count = accepted("acceptance-by-devices", "Acceptance by number of devices (Fig. 3b)", "devices");
    let counts: &[f64] = if effort.brief { &[4.0, 8.0] } else { &[10.0, 20.0, 30.0, 45.0, 60.0] };
    Ok(vec![
        acceptance(
            effort,
            by_deadline,
            &format!("offloads count={count} deadline_ms"),
            &[5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 50.0],
        )?,
        acceptance(effort, by_count, "offloads deadline_ms=20 count", counts)?,
        joint_and_disjoint(effort, count)?,
        delays(
            effort,
            Figure::new(
                "delay-by-size",
                "Mean delays by data size (Fig. 5a)",
                "bits of each task",
                "delay, ms",
            ),
            &format!("offloads count={count} bits"),
            &[5e4, 1e5, 2e5, 4e5],
        )?,
        delays(
            effort,
            Figure::new("delay-by-load", "Mean delays by load (Fig. 5b)", "cycles of each task", "delay, ms"),
            &format!("offloads count={count} cycles"),
            &[2e5, 4e5, 5e5, 6e5],
        )?,
        tiers(effort)?,
    ])
}

/// `recipe` ends in the setting that takes the values `xs`.
fn sweep(effort: Effort, recipe: &str, xs: &[f64], mut note: impl FnMut(&str, f64, &Score)) -> Result<()> {
    for &x in effort.points(xs) {
        for scenario in effort.scenarios(&format!("{recipe}={x}"))? {
            for algorithm in JOINT {
                note(algorithm, x, &effort.score(&scenario, algorithm)?);
            }
        }
    }
    Ok(())
}

fn acceptance(effort: Effort, mut figure: Figure, recipe: &str, xs: &[f64]) -> Result<Figure> {
    sweep(effort, recipe, xs, |algorithm, x, score| figure.add(algorithm, x, score.details[ACCEPTANCE]))?;
    Ok(figure)
}

fn delays(effort: Effort, mut figure: Figure, recipe: &str, xs: &[f64]) -> Result<Figure> {
    sweep(effort, recipe, xs, |algorithm, x, score| {
        figure.add(&format!("{algorithm}, radio"), x, score.details["mean_radio_delay_ms"]);
        figure.add(&format!("{algorithm}, execution"), x, score.details["mean_execution_delay_ms"]);
    })?;
    Ok(figure)
}

fn joint_and_disjoint(effort: Effort, count: usize) -> Result<Figure> {
    let title = "Joint and disjoint acceptance at 30 ms (Fig. 4b)";
    let mut figure =
        Figure::new("joint-and-disjoint", title, "the radio's share of the deadline", "acceptance ratio");
    let shares = effort.points(&[0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]);
    for scenario in effort.scenarios(&format!("offloads count={count} deadline_ms=30"))? {
        for algorithm in JOINT {
            let ratio = effort.score(&scenario, algorithm)?.details[ACCEPTANCE];
            shares.iter().for_each(|&share| figure.add(algorithm, share, ratio));
        }
        for &share in shares {
            figure.add(
                "dpato",
                share,
                effort.score(&scenario, &format!("dpato:{share}"))?.details[ACCEPTANCE],
            );
        }
    }
    Ok(figure)
}

fn tiers(effort: Effort) -> Result<Figure> {
    let mut figure = Figure::new(
        "tiers",
        "Tasks admitted of three classes (Table IV)",
        "cores on each host",
        "admitted of 30",
    );
    let cpus: &[f64] = if effort.brief { &[50.0] } else { &[1.0, 10.0, 20.0, 50.0] };
    sweep(effort, "tiers cpu", cpus, |algorithm, x, score| figure.add(algorithm, x, score.admitted as f64))?;
    Ok(figure)
}
