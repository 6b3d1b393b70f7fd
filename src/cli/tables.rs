//! Placements and scores, for people.

use anyhow::Result;

use super::output::{self, plain, say};
use crate::model::{Score, figure};
use crate::wire::v1;

pub fn placements<'a>(placements: impl IntoIterator<Item = &'a v1::Placement>) -> Result<()> {
    let row = |placement: &v1::Placement| {
        let delay = placement.primary.as_ref().map(|route| brief(route.delay_ms)).unwrap_or_default();
        let reason = placement.reason.as_ref().map(|reason| reason.message.clone()).unwrap_or_default();
        let [primary, backup] =
            [&placement.primary, &placement.backup].map(|side| side.as_ref().map(route).unwrap_or_default());
        [placement.demand_id.clone(), status(placement).into(), primary, delay, backup, reason]
    };
    output::table(["demand", "status", "primary", ">ms", "backup", "reason"], placements.into_iter().map(row))
}

/// Three significant digits.
pub fn brief(value: f64) -> String {
    figure(format!("{value:.2e}").parse().unwrap_or(value))
}

pub fn status(placement: &v1::Placement) -> &'static str {
    match placement.status() {
        v1::PlacementStatus::Placed => "placed",
        v1::PlacementStatus::Degraded => "degraded",
        v1::PlacementStatus::Unplaced => "unplaced",
        v1::PlacementStatus::Unspecified => "unknown",
    }
}

/// "18 placed, 2 degraded, 0 unplaced".
pub fn census<'a>(placements: impl IntoIterator<Item = &'a v1::Placement> + Clone) -> String {
    let with = |wanted: &str| {
        format!("{} {wanted}", placements.clone().into_iter().filter(|p| status(p) == wanted).count())
    };
    ["placed", "degraded", "unplaced"].map(with).join(", ")
}

/// The nodes that a route visits, and whatever else its kind chose.
pub fn route(route: &v1::Route) -> String {
    let mut nodes: Vec<&str> = Vec::new();
    let mut other_paths = 0;
    for flow in &route.flows {
        if nodes.is_empty() || nodes.last().copied() == flow.nodes.first().map(String::as_str) {
            nodes.extend(flow.nodes.iter().skip(usize::from(!nodes.is_empty())).map(String::as_str));
        } else {
            other_paths += 1;
        }
    }
    if nodes.len() > 6 {
        nodes.splice(2..nodes.len() - 3, ["..."]);
    }
    let mut vms: Vec<&str> =
        route.sites.iter().map(|site| &*site.vm_id).filter(|vm| !vm.is_empty()).collect();
    vms.dedup();
    let extras = [
        route.split.clone(),
        vms.join(" "),
        if other_paths > 0 { format!("{} paths", other_paths + 1) } else { String::new() },
        if route.tx_power_w > 0.0 { format!("{} mW", brief(route.tx_power_w * 1e3)) } else { String::new() },
    ];
    let extras: Vec<_> = extras.into_iter().filter(|extra| !extra.is_empty()).collect();
    nodes.join(" > ") + &if extras.is_empty() { String::new() } else { format!(" ({})", extras.join(", ")) }
}

pub fn scores(scores: &[Score]) -> Result<()> {
    let row = |score: &Score| {
        let mark = if score.bounds.over_candidates { "*" } else { "" };
        let known = |value: Option<String>| value.map_or("-".into(), |value| value + mark);
        [
            score.kind.to_string(),
            score.algorithm.clone(),
            format!("{} of {}", score.admitted, score.offered),
            known(score.bounds.admitted.map(|most| most.to_string())),
            figure(score.objective),
            known(score.bounds.objective.map(figure)),
            known(score.gap().map(|gap| format!("{:.2}%", 100.0 * gap))),
            output::milliseconds(score.elapsed),
        ]
    };
    output::table(
        ["kind", "algorithm", ">admitted", ">at most", ">objective", ">at least", ">gap", ">time"],
        scores.iter().map(row),
    )?;
    if scores.iter().any(|score| score.bounds.over_candidates) {
        say!("* proven over the candidate paths only")?;
    }
    for score in scores {
        score
            .notes
            .iter()
            .try_for_each(|note| say!("{} {}: {}", score.kind, score.algorithm, plain(note)))?;
    }
    Ok(())
}
