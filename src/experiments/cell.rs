//! Mharsi and Hadji: Tables 4 and 6, and Figures 5 and 7.

use anyhow::Result;

use super::{Effort, Figure};
use crate::model::Score;

const ALGORITHMS: [&str; 5] = ["exact", "auto", "matroid", "b-matching", "knapsack"];
const POOLS_IN_USE: &str = "pools in use, %";
const REJECTED: &str = "antennas rejected, %";

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    let mut figures = Vec::from(by_antennas(effort)?);
    figures.extend(by_pools(effort)?);
    Ok(figures)
}

/// 20 pools, and up to one antenna a square kilometre on a square of 10 km and then of 20 km.
fn by_antennas(effort: Effort) -> Result<[Figure; 5]> {
    const SIZES: [(u32, u32); 8] =
        [(30, 10), (50, 10), (80, 10), (100, 10), (120, 20), (200, 20), (320, 20), (400, 20)];
    let mut figures = [
        Figure::new("utilization", "Pools in use, of 20 (Fig. 7)", "antennas", POOLS_IN_USE),
        Figure::new(
            "gap",
            "Pools in use beyond those of the exact plan (Table 4)",
            "antennas",
            "gap, % of pools",
        ),
        Figure::new("rejection", "Rejection with 20 pools (Table 4)", "antennas", REJECTED),
        Figure::new("objective", "Total delay and cost of pools", "antennas", "objective"),
        Figure::new("time", "Time to solve (Tables 3 and 4)", "antennas", "time, ms").logarithmic(),
    ];
    for &(count, side) in effort.points(&SIZES) {
        for scores in compare(effort, &format!("cells count={count} pools=20 side={side}"))? {
            for score in &scores {
                let values = [
                    Some(percent(score, "pool_utilization")),
                    gap(score, &scores[0]),
                    Some(percent(score, "rejection_rate")),
                    Some(score.objective),
                    Some(1e3 * score.elapsed.as_secs_f64()),
                ];
                add(&mut figures, score, count, values);
            }
        }
    }
    Ok(figures)
}

/// 400 antennas on a square of 20 km.
fn by_pools(effort: Effort) -> Result<[Figure; 4]> {
    let mut figures = [
        Figure::new("pools-rejection", "Rejection as pools are added (Fig. 5)", "pools", REJECTED),
        Figure::new("pools-utilization", "Pools in use as pools are added", "pools", POOLS_IN_USE),
        Figure::new(
            "pools-gap",
            "Gap to the exact plan as pools are added (Table 6)",
            "pools",
            "gap, % of pools",
        ),
        Figure::new("pools-time", "Time to solve as pools are added (Table 6)", "pools", "time, ms")
            .logarithmic(),
    ];
    let count = if effort.brief { 20 } else { 400 };
    for &pools in effort.points(&[20, 30, 40, 50, 60, 80]) {
        for scores in compare(effort, &format!("cells count={count} pools={pools}"))? {
            for score in &scores {
                let values = [
                    Some(percent(score, "rejection_rate")),
                    Some(percent(score, "pool_utilization")),
                    gap(score, &scores[0]),
                    Some(1e3 * score.elapsed.as_secs_f64()),
                ];
                add(&mut figures, score, pools, values);
            }
        }
    }
    Ok(figures)
}

/// Under each seed, the score of every algorithm, with `exact` first.
fn compare(effort: Effort, recipe: &str) -> Result<Vec<Vec<Score>>> {
    let scores = |scenario| ALGORITHMS.iter().map(|name| effort.score(&scenario, name)).collect();
    effort.scenarios(recipe)?.into_iter().map(scores).collect()
}

fn add<const N: usize>(figures: &mut [Figure; N], score: &Score, x: u32, values: [Option<f64>; N]) {
    for (figure, value) in figures.iter_mut().zip(values) {
        value.into_iter().for_each(|y| figure.add(&score.algorithm, x.into(), y));
    }
}

fn percent(score: &Score, detail: &str) -> f64 {
    100.0 * score.details[detail]
}

/// As in the paper, a plan that rejects an antenna has no gap.
fn gap(score: &Score, exact: &Score) -> Option<f64> {
    let gap = percent(score, "pool_utilization") - percent(exact, "pool_utilization");
    (score.admitted == score.offered).then_some(gap.abs())
}
