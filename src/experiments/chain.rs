//! Bhamare et al.: requests arrive until the clouds are full (Figs. 3 to 8), and how many clouds to open (9 and 11).

use anyhow::Result;

use super::simulation::{self, Sample, Traffic};
use super::sweep::{self, Study};
use super::{Effort, Figure, verified};
use crate::model::{Plan, Scenario};
use crate::planner::{AUTO, Batch};

type Measure = fn(&Sample) -> f64;

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    let mut figures = filling(effort)?;
    figures.extend(cloud_counts(effort)?);
    figures.push(batches(effort)?);
    figures.extend(consolidation(effort)?);
    Ok(figures)
}

/// The clouds have cpu for 85% of the requests, since the paper's best algorithm begins to refuse at 8,400 of 10,000.
fn filling(effort: Effort) -> Result<Vec<Figure>> {
    let figure = |name, title, y_label| Figure::new(name, title, "requests", y_label);
    let mut figures: [(Figure, Measure); 6] = [
        (figure("time", "Time spent placing (Fig. 3)", "time, ms").logarithmic(), |sample| {
            1e3 * sample.placing_s
        }),
        (figure("refused", "Requests refused (Fig. 4)", "requests refused"), |sample| {
            sample.counts.refused as f64
        }),
        (figure("migrations", "Migrations (Fig. 5)", "functions moved"), |sample| {
            sample.counts.migrations as f64
        }),
        (figure("delay", "Mean delay (Fig. 6)", "delay, ms"), |sample| sample.levels.delay_ms),
        (figure("resources", "Resources held (Fig. 7)", "cores of VMs"), |sample| sample.levels.vm_cores),
        (figure("cost", "Cost of the VMs (Fig. 8)", "cost"), |sample| sample.levels.vm_cost),
    ];
    let requests = if effort.brief { 200 } else { 10_000 };
    for (seed, scenario) in
        (1..).zip(effort.scenarios(&format!("chains count={requests} room=0.85 degradation=0.2"))?)
    {
        let traffic = Traffic { requests, stay: None, failures: 0, outage: 0.0, seed };
        for algorithm in simulation::algorithms() {
            let samples = simulation::simulate(&scenario, &traffic, algorithm)?.samples;
            for sample in samples.iter().filter(|sample| sample.counts.requests % (requests / 10) == 0) {
                for (figure, measure) in &mut figures {
                    figure.add(algorithm, sample.counts.requests as f64, measure(sample));
                }
            }
        }
    }
    Ok(figures.map(|(figure, _)| figure).into())
}

fn cloud_counts(effort: Effort) -> Result<[Figure; 2]> {
    let mut parts =
        Figure::new("clouds", "Delay and cost at a link load of 60% (Fig. 9)", "clouds", "part of the total");
    let mut totals = Figure::new(
        "loads",
        "Delay plus cost at each link load (Fig. 11)",
        "clouds",
        "total for one request",
    );
    let (requests, most_clouds) = if effort.brief { (200, 2) } else { (6000, 15) };
    let scenario = sweep::paper_scenario(requests)?;
    for (seed, load) in (1..=effort.seeds).flat_map(|seed| [(seed, 0.6), (seed, 0.8)]) {
        let study = Study { most_clouds, requests, load, migration_cost: 1.0, algorithm: "bnb-asc", seed };
        for point in sweep::sweep(&scenario, &study)? {
            let clouds = point.clouds as f64;
            totals.add(&format!("load {:.0}%", 100.0 * load), clouds, point.total);
            if load == 0.6 {
                parts.add("link delay", clouds, scenario.policy.chain_delay_cost * point.link_delay_ms);
                parts.add("migration delay", clouds, point.migration_delay_s);
                parts.add("cost", clouds, point.cost);
            }
        }
    }
    Ok([parts, totals])
}

/// The paper's static case, in which every request is known in advance.
fn batches(effort: Effort) -> Result<Figure> {
    let mut figure = Figure::new(
        "batch",
        "Objective with all requests known",
        "requests",
        "VM cost plus delay, for one request",
    );
    for &count in effort.points(&[100.0, 250.0, 1000.0, 4000.0]) {
        for scenario in effort.scenarios(&format!("chains count={count} room=1.5"))? {
            for algorithm in simulation::algorithms() {
                let score = effort.score(&scenario, algorithm)?;
                // A plan that leaves requests out is cheaper for that alone.
                if score.admitted == score.offered {
                    figure.add(algorithm, count, score.objective / count);
                }
                if let Some(bound) = score.bounds.objective.filter(|_| algorithm == AUTO) {
                    figure.add("bound", count, bound / count);
                }
            }
        }
    }
    Ok(figure)
}

/// Beyond the paper: every other request leaves, and `auto` improves on what is left or plans it afresh.
fn consolidation(effort: Effort) -> Result<[Figure; 2]> {
    let mut costs =
        Figure::new("consolidation", "Objective after half have left", "requests left", "VM cost plus delay");
    let mut moves = Figure::new("moves", "Chains moved by consolidation", "requests left", "chains");
    for &count in effort.points(&[100, 250, 500, 1000]) {
        for full in effort.scenarios(&format!("chains count={} room=1.5", 2 * count))? {
            let left =
                Scenario { demands: full.demands.iter().step_by(2).cloned().collect(), ..full.clone() };
            for algorithm in ["bnb-asc", AUTO] {
                let before = effort.solve(&full, algorithm)?.placements;
                let start: Vec<_> = before.into_iter().step_by(2).map(|placement| placement.routes).collect();
                let batch = Batch { start: start.clone(), ..Batch::of(&left) };
                let Plan { placements, scores, .. } =
                    verified(&left, batch.solve(&effort.options())?.plan, AUTO)?;
                let moved =
                    placements.iter().zip(&start).filter(|(now, before)| now.routes != **before).count();
                costs.add(&format!("from {algorithm}"), count.into(), scores[0].objective);
                moves.add(&format!("from {algorithm}"), count.into(), moved as f64);
            }
            costs.add("afresh", count.into(), effort.score(&left, AUTO)?.objective);
        }
    }
    Ok([costs, moves])
}
