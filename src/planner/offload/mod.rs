//! Offloads: a transmit power, a rate, a host, a path and a share of cpu for each device on one band.

mod auto;
mod band;
mod bound;
mod device;
mod diagnose;
mod fleet;
mod group;
mod linear;
mod live;
mod numbering;
mod paper;
mod partition;
mod reconcile;
mod search;
#[cfg(test)]
mod tests;
mod ways;

use std::collections::BTreeMap;

use device::{Device, Tariff};

use super::search::Run;
use super::{AUTO, Context, Fit, Planner, Prior, Problem, Proposal, Served};
use crate::ledger::Ledger;
use crate::model::{Delay, Demand, Reason, Refusal, Route, Routes};

const JPATO: &str = "jpato";
const DPATO: &str = "dpato";
const DEFAULT_RADIO_SHARE: &str = "0.5";

pub struct Offloads;

impl Planner for Offloads {
    fn algorithms(&self) -> &'static [&'static str] {
        &[AUTO, JPATO, DPATO]
    }

    fn check_parameter(&self, algorithm: &str, parameter: &str) -> Result<(), Refusal> {
        match algorithm {
            DPATO => radio_share(parameter).map(drop),
            _ => Err(super::algorithms::takes_no_parameter(algorithm)),
        }
    }

    fn place(&self, cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
        live::place(cx, ledger, demand, prior)
    }

    fn solve(&self, problem: &Problem, algorithm: &str, run: &mut Run) -> Result<Proposal, Refusal> {
        match algorithm.split_once(':').unwrap_or((algorithm, DEFAULT_RADIO_SHARE)) {
            (JPATO, _) => paper::solve(problem, JPATO, run, paper::jpato),
            (DPATO, share) => {
                let share = radio_share(share)?;
                paper::solve(problem, DPATO, run, |group, run| paper::dpato(group, share, run))
            }
            _ => Ok(auto::solve(problem, run)),
        }
    }

    fn remeasure(&self, cx: &Context, demand: &Demand, route: &Route) -> Option<Delay> {
        Device::new(cx.topology, demand).delay(cx.topology, route)
    }

    fn objective(&self, cx: &Context, _ledger: &Ledger, served: &[Served]) -> f64 {
        served.iter().fold(0.0, |sum, each| sum + route_cost(cx, &each.routes.primary))
    }

    fn details(&self, cx: &Context, served: &[Served], offered: usize) -> BTreeMap<String, f64> {
        let (mut power, mut sending, mut computing) = (0.0, 0.0, 0.0);
        for Served { demand, routes } in served {
            let device = Device::new(cx.topology, demand);
            power += routes.primary.tx_power_w;
            sending += device.sending_ms(&routes.primary);
            computing += device.computing_ms(cx.topology, &routes.primary).unwrap_or_default();
        }
        let count = served.len().max(1) as f64;
        let details = [
            ("acceptance_ratio", served.len() as f64 / offered.max(1) as f64),
            ("total_power_w", power),
            ("mean_radio_delay_ms", sending / count),
            ("mean_execution_delay_ms", computing / count),
        ];
        details.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }

    fn is_coupled(&self) -> bool {
        true
    }

    fn reconcile(&self, cx: &Context, served: &[Served]) -> Vec<(usize, Option<Routes>)> {
        reconcile::reconcile(cx, served)
    }
}

fn route_cost(cx: &Context, route: &Route) -> f64 {
    Tariff::of_costs(cx, route.path()).charge(route.flows[0].rate.get(), route.sites[0].cpu.get())
        + cx.policy.power_cost * route.tx_power_w
}

fn radio_share(text: &str) -> Result<f64, Refusal> {
    text.parse().ok().filter(|share| *share > 0.0 && *share < 1.0).ok_or_else(|| {
        let remedy = "give the radio's share of the deadline, above 0 and below 1, as in dpato:0.3";
        Refusal::invalid("", format!("{text:?} is not a share; {remedy}"))
    })
}
