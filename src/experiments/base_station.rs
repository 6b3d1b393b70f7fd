//! Garcia-Saavedra et al.: what is centralised, and at what cost, as MEC load and routing cost rise.

use anyhow::{Context, Result};

use super::{Effort, Figure};
use crate::model::{Scenario, Score, limits};
use crate::wire::{self, v1};

const LOAD: &str = "rate of each service (Mb/s)";
const ROUTING: &str = "routing cost for each Gb/s on a link";

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    Ok([by_load(effort)?, by_routing_cost(effort)?, by_size(effort)?].concat())
}

/// The paper's Figs. 4 and 5.
fn by_load(effort: Effort) -> Result<Vec<Figure>> {
    let mut shares =
        Figure::new("centralised-by-load", "Centralisation as MEC load rises", LOAD, "% at the CU");
    let mut parts = Figure::new("cost-parts-by-load", "Cost by part as MEC load rises", LOAD, "cost");
    for &mbps in effort.points(&[0.25, 1.0, 2.0, 4.0, 6.0]) {
        for cores in [75, 200] {
            for scenario in metro(effort, &format!("service_mbps={mbps} cu_cpu={cores}"))? {
                let score = score(effort, &scenario, "auto")?;
                add_shares(&mut shares, &format!("{cores} cores"), mbps, &score);
                for part in ["compute", "delay"] {
                    parts.add(
                        &format!("{part}, {cores} cores"),
                        mbps,
                        score.details[&format!("{part}_cost")],
                    );
                }
            }
        }
    }
    Ok(vec![shares, parts])
}

/// The paper's Figs. 7 and 8. A cost is plotted only where every station was admitted.
fn by_routing_cost(effort: Effort) -> Result<Vec<Figure>> {
    let mut shares = Figure::new(
        "centralised-by-routing-cost",
        "Centralisation as routing cost rises",
        ROUTING,
        "% at the CU",
    );
    let mut costs =
        Figure::new("cost-by-routing-cost", "Total cost against D-RAN and C-RAN", ROUTING, "cost");
    for &cost in effort.points(&[0.0, 0.01, 0.1, 0.5, 2.0, 8.0, 40.0]) {
        for scenario in metro(effort, &format!("cost_per_gbps={cost} cu_cpu=200"))? {
            let unlimited = without_limits(&scenario)?;
            let runs = ["auto", "benders", "d-ran"].map(|algorithm| (algorithm, algorithm, &scenario));
            for (series, algorithm, scenario) in
                runs.into_iter().chain([("c-ran, limits lifted", "c-ran", &unlimited)])
            {
                let score = score(effort, scenario, algorithm)?;
                if score.admitted == score.offered {
                    costs.add(series, cost, score.objective);
                }
                if algorithm == "auto" {
                    add_shares(&mut shares, algorithm, cost, &score);
                }
            }
        }
    }
    Ok(vec![shares, costs])
}

/// How near each method comes to the best bound that any of them proves, and how many fit on C-RAN.
fn by_size(effort: Effort) -> Result<Vec<Figure>> {
    let mut gaps = Figure::new("gap-by-size", "Cost above the best lower bound", "stations", "%");
    let mut admitted =
        Figure::new("c-ran-admitted", "Stations that fit on pure C-RAN", "stations", "% admitted");
    for &count in effort.points(&[8.0, 16.0, 50.0, 100.0, 200.0]) {
        for scenario in effort.scenarios(&format!("splits count={count} cu_cpu={}", 0.375 * count))? {
            let scores = ["auto", "exact", "benders"].map(|algorithm| score(effort, &scenario, algorithm));
            let scores = scores.into_iter().collect::<Result<Vec<_>>>()?;
            if let Some(bound) = scores.iter().filter_map(|score| score.bounds.objective).reduce(f64::max) {
                scores.iter().for_each(|score| {
                    gaps.add(&score.algorithm, count, 100.0 * (score.objective / bound - 1.0))
                });
            }
            admitted.add("c-ran", count, 100.0 * score(effort, &scenario, "c-ran")?.admitted as f64 / count);
        }
    }
    Ok(vec![gaps, admitted])
}

fn metro(effort: Effort, settings: &str) -> Result<Vec<Scenario>> {
    effort.scenarios(&format!("splits count={} {settings}", if effort.brief { 8 } else { 200 }))
}

fn score(effort: Effort, scenario: &Scenario, algorithm: &str) -> Result<Score> {
    // The brief scenarios are tiny, so they need only a little of the time.
    let time_limit = if effort.brief { effort.time_limit / 8 } else { effort.time_limit };
    Effort { time_limit, ..effort }.solve(scenario, algorithm)?.scores.pop().context("the plan has no score")
}

fn add_shares(figure: &mut Figure, series: &str, x: f64, score: &Score) {
    for what in ["radio", "services"] {
        figure.add(&format!("{what}, {series}"), x, 100.0 * score.details[&format!("{what}_centralised")]);
    }
}

/// The paper prices C-RAN although it does not fit, so this lifts the capacities and deadlines in its way.
fn without_limits(scenario: &Scenario) -> Result<Scenario> {
    let mut lifted = wire::write_scenario(scenario);
    if let Some(topology) = &mut lifted.topology {
        topology.links.iter_mut().for_each(|link| link.capacity_mbps = None);
        topology.nodes.iter_mut().flat_map(|node| &mut node.compute).for_each(|compute| compute.cpu *= 2.0);
    }
    lifted
        .policy
        .iter_mut()
        .flat_map(|policy| &mut policy.splits)
        .for_each(|split| split.max_delay_ms = limits::DELAY_MS);
    for demand in &mut lifted.demands {
        if let Some(v1::demand::Kind::BaseStation(station)) = &mut demand.kind {
            station.services.iter_mut().for_each(|service| service.max_delay_ms = None);
        }
    }
    Ok(wire::read_scenario(&lifted)?)
}
