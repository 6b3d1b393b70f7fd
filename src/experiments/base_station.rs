//! Garcia-Saavedra et al.: what is centralised, and at what cost, as MEC load and routing cost rise.

use anyhow::Result;

use super::{Effort, Figure};
use crate::model::{Scenario, Score, limits};
use crate::wire::{self, v1};

const LOAD: &str = "rate of each service, Mb/s";
const ROUTING: &str = "routing cost for each Gb/s on a link";

pub(super) fn figures(effort: Effort) -> Result<Vec<Figure>> {
    Ok([by_load(effort)?, by_routing_cost(effort)?, by_size(effort)?].concat())
}

fn by_load(effort: Effort) -> Result<Vec<Figure>> {
    let mut shares =
        Figure::new("centralised-by-load", "Centralisation as MEC load rises (Fig. 4)", LOAD, "% at the CU");
    let mut parts =
        Figure::new("cost-parts-by-load", "Cost by part as MEC load rises (Fig. 5)", LOAD, "cost");
    for &mbps in effort.points(&[0.25, 1.0, 2.0, 4.0, 6.0]) {
        for cores in [75, 200] {
            for scenario in metro(effort, &format!("service_mbps={mbps} cu_cpu={cores}"))? {
                let score = effort.score(&scenario, "auto")?;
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

/// A cost is plotted only where every station was admitted.
fn by_routing_cost(effort: Effort) -> Result<Vec<Figure>> {
    let mut shares = Figure::new(
        "centralised-by-routing-cost",
        "Centralisation as routing cost rises (Fig. 7)",
        ROUTING,
        "% at the CU",
    );
    let mut costs =
        Figure::new("cost-by-routing-cost", "Total cost against D-RAN and C-RAN (Fig. 7)", ROUTING, "cost")
            .logarithmic();
    for &cost in effort.points(&[0.0, 0.01, 0.1, 0.5, 2.0, 8.0, 40.0]) {
        for scenario in metro(effort, &format!("cost_per_gbps={cost} cu_cpu=200"))? {
            let unlimited = without_limits(&scenario)?;
            let runs = ["auto", "benders", "d-ran"].map(|algorithm| (algorithm, algorithm, &scenario));
            for (series, algorithm, scenario) in
                runs.into_iter().chain([("c-ran, limits lifted", "c-ran", &unlimited)])
            {
                let score = effort.score(scenario, algorithm)?;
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
    let mut gaps =
        Figure::new("gap-by-size", "Cost above the best lower bound", "stations", "% above the bound");
    let mut admitted =
        Figure::new("c-ran-admitted", "Stations that fit on pure C-RAN", "stations", "% admitted");
    for &count in effort.points(&[8.0, 16.0, 50.0, 100.0, 200.0]) {
        for scenario in effort.scenarios(&format!("splits count={count} cu_cpu={}", 0.375 * count))? {
            let scores = ["auto", "exact", "benders"].map(|algorithm| effort.score(&scenario, algorithm));
            let scores = scores.into_iter().collect::<Result<Vec<_>>>()?;
            if let Some(bound) = scores.iter().filter_map(|score| score.bounds.objective).reduce(f64::max) {
                scores.iter().for_each(|score| {
                    gaps.add(&score.algorithm, count, 100.0 * (score.objective / bound - 1.0))
                });
            }
            admitted.add("c-ran", count, 100.0 * effort.score(&scenario, "c-ran")?.admitted as f64 / count);
        }
    }
    Ok(vec![gaps, admitted])
}

fn metro(effort: Effort, settings: &str) -> Result<Vec<Scenario>> {
    effort.scenarios(&format!("splits count={} {settings}", if effort.brief { 8 } else { 200 }))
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
