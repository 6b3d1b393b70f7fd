use std::sync::Arc;

use rand::RngExt;
use serde_json::{Value, json};

use super::super::Offloads;
use super::{awkward, cell, device, radio};
use crate::ledger::Ledger;
use crate::model::{Demand, Limit, Placement, Plan, Reason, ReasonCode, Route, Routes, Scenario};
use crate::planner::{Context, Planner, Prior, Served};
use crate::testing::{assert_valid, random, scenario};

/// Places a scenario's demands one at a time, as the engine does, and verifies every state.
struct Live {
    scenario: Scenario,
    ledger: Ledger,
    served: Vec<Served>,
}

impl Live {
    fn new(scenario: Scenario) -> Self {
        Self { ledger: Ledger::new(&scenario.topology, &scenario.policy), scenario, served: Vec::new() }
    }

    fn of(json: Value) -> Self {
        Self::new(scenario(json))
    }

    /// Returns the old routes of the peers that were retuned.
    fn put(&mut self, index: usize, prior: Prior) -> Result<Vec<(usize, Routes)>, Reason> {
        let (demand, before) = (self.scenario.demands[index].clone(), self.ledger.clone());
        let cx =
            Context { peers: &self.served, ..Context::new(&self.scenario.topology, &self.scenario.policy) };
        let fit = Offloads.place(&cx, &mut self.ledger, &demand, prior);
        assert_eq!(self.ledger, before);
        let mut fit = fit?;
        for (peer, routes) in &mut fit.retuned {
            assert_eq!(routes.primary.path(), self.served[*peer].routes.primary.path());
            self.ledger.reserve(routes);
            std::mem::swap(routes, &mut self.served[*peer].routes);
            self.ledger.release(routes);
        }
        self.ledger.reserve(&fit.routes);
        self.served.push(Served { demand, routes: fit.routes });
        self.assert_valid();
        Ok(fit.retuned)
    }

    fn remove(&mut self, at: usize) -> Routes {
        self.ledger.release(&self.served[at].routes);
        self.served.remove(at).routes
    }

    fn route(&self, at: usize) -> &Route {
        &self.served[at].routes.primary
    }

    /// Returns the ids of those turned out.
    fn reconcile(&mut self) -> Vec<String> {
        let changes =
            Offloads.reconcile(&Context::new(&self.scenario.topology, &self.scenario.policy), &self.served);
        let mut out = Vec::new();
        for (at, routes) in changes.into_iter().rev() {
            match routes {
                Some(routes) => self.served[at].routes = routes,
                None => out.push(self.served.remove(at).demand.id.to_string()),
            }
        }
        self.assert_valid();
        out
    }

    fn assert_valid(&self) {
        let placement = |each: &Served| Placement::served(each.demand.clone(), each.routes.clone(), None);
        let demands: Vec<Arc<Demand>> = self.served.iter().map(|each| each.demand.clone()).collect();
        let plan = Plan { placements: self.served.iter().map(placement).collect(), ..Plan::default() };
        assert_valid(&Scenario { demands, ..self.scenario.clone() }, &plan);
        assert!(self.served.iter().all(|each| each.routes.primary.delay <= each.demand.deadline()));
        assert_eq!(
            Offloads.reconcile(&Context::new(&self.scenario.topology, &self.scenario.policy), &self.served),
            []
        );
    }
}

/// Why the last demand is refused, after the others are placed.
fn refusal(json: Value) -> Reason {
    let mut live = Live::of(json);
    let last = live.scenario.demands.len() - 1;
    (0..last).for_each(|index| drop(live.put(index, Prior::New).unwrap()));
    live.put(last, Prior::New).unwrap_err()
}

#[test]
fn a_newcomer_changes_only_the_power_of_those_that_hear_it() {
    let mut json = cell(100.0, 10.0, ["a", "far", "b"].map(|id| device(id, 1e-8, 1.0, 0.1)).into());
    json["topology"]["nodes"][1]["radio"] = radio();
    json["demands"][1]["source"] = json!("edge");
    json["demands"][1]["offload"]["channels"][0]["node"] = json!("edge");
    let mut live = Live::of(json);
    assert!((0..2).all(|index| live.put(index, Prior::New).unwrap().is_empty()));
    let [(0, before)] = &live.put(2, Prior::New).unwrap()[..] else { panic!("only a is retuned") };
    assert!(live.route(0).tx_power_w > before.primary.tx_power_w);
    assert_eq!((&live.route(0).sites, &live.route(0).flows), (&before.primary.sites, &before.primary.flows));
}

#[test]
fn rates_and_cpu_change_when_nothing_less_admits_a_device() {
    let mut live = Live::of(cell(100.0, 1.0, ["a", "b"].map(|id| device(id, 1e-8, 1.0, 0.44)).into()));
    live.put(0, Prior::New).unwrap();
    let before = live.route(0).clone();
    assert!(before.sites[0].cpu.get() > 0.56);
    live.put(1, Prior::New).unwrap();
    assert!(
        live.route(0).sites[0].cpu < before.sites[0].cpu
            && live.route(0).flows[0].rate > before.flows[0].rate
    );
}

#[test]
fn a_refusal_tells_interference_power_fronthaul_and_compute_apart() {
    let pair = |gain, mbps, cores| vec![device("a", 1e-8, mbps, cores), device("b", gain, mbps, cores)];
    for (json, code, limit) in [
        (cell(100.0, 10.0, pair(1e-8, 11.0, 0.1)), ReasonCode::Interference, None),
        (cell(100.0, 10.0, pair(8e-14, 6.0, 0.1)), ReasonCode::Interference, Some(Limit::Power)),
        (cell(100.0, 10.0, pair(1e-16, 1.0, 0.1)), ReasonCode::Power, Some(Limit::Power)),
        (cell(3.0, 10.0, pair(1e-8, 2.0, 0.1)), ReasonCode::LinkCapacity, Some(Limit::Capacity)),
        (cell(100.0, 1.0, pair(1e-8, 1.0, 0.6)), ReasonCode::HostCapacity, Some(Limit::Cpu)),
        (cell(100.0, 1.0, vec![device("a", 1e-8, 1.0, 2.0)]), ReasonCode::HostCapacity, Some(Limit::Cpu)),
    ] {
        let reason = refusal(json);
        assert_eq!(
            (reason.code, reason.obstacles.first().map(|obstacle| obstacle.limit)),
            (code, limit),
            "{reason:?}"
        );
        assert!(reason.obstacles.iter().all(|obstacle| obstacle.needed > obstacle.available), "{reason:?}");
    }
    let mut far = cell(100.0, 1.0, vec![device("a", 1e-8, 1.0, 0.1)]);
    far["topology"]["links"][0]["delay_ms"] = json!(6);
    assert_eq!(refusal(far).code, ReasonCode::Deadline);
}

#[test]
fn a_slower_path_is_taken_when_the_fastest_is_too_narrow() {
    let mut json = cell(1.5, 1.0, vec![device("a", 1e-8, 1.0, 0.5)]);
    let wide = json!({"id": "wide", "a": "mast", "b": "edge", "delay_ms": 1});
    json["topology"]["links"].as_array_mut().unwrap().push(wide);
    let mut live = Live::of(json);
    live.put(0, Prior::New).unwrap();
    assert_eq!(live.route(0).links().next(), live.scenario.topology.find_link("wide"));
}

#[test]
fn a_new_channel_changes_only_the_power_even_on_a_drained_host() {
    let mut live = Live::of(cell(100.0, 1.0, vec![device("a", 1e-8, 1.0, 0.1)]));
    live.put(0, Prior::New).unwrap();
    let old = live.remove(0);
    let mut json = cell(100.0, 1.0, vec![device("a", 1e-10, 1.0, 0.1)]);
    json["topology"]["nodes"][1]["drained"] = json!(true);
    let Scenario { topology, policy, demands } = scenario(json);
    let prior = Prior::Changed { routes: &old, was_degraded: false };
    let new = Offloads
        .place(&Context::new(&topology, &policy), &mut live.ledger, &demands[0], prior)
        .unwrap()
        .routes
        .primary;
    assert!((new.tx_power_w / old.primary.tx_power_w - 100.0).abs() < 1e-6);
    assert_eq!((&new.sites, &new.flows), (&old.primary.sites, &old.primary.flows));
}

#[test]
fn nobody_loses_a_deadline_as_devices_come_and_go() {
    let mut admissions = 0;
    for seed in 0..60 {
        let mut random = random(seed);
        let mut live = Live::new(awkward(&mut random, 1));
        for _ in 0..30 {
            let index = random.random_range(0..10);
            let running = live.served.iter().position(|each| each.demand == live.scenario.demands[index]);
            match running.map(|at| live.remove(at)) {
                Some(routes) if random.random_bool(0.5) => {
                    live.put(index, Prior::Changed { routes: &routes, was_degraded: false }).unwrap();
                }
                Some(_) => {}
                None => admissions += usize::from(live.put(index, Prior::New).is_ok()),
            }
        }
    }
    assert!(admissions > 400, "{admissions}");
}

#[test]
fn reconciling_raises_powers_and_turns_out_the_last_that_do_not_fit() {
    let devices = [("a", 6.0), ("b", 4.0), ("greedy", 9.0), ("c", 0.2)];
    let mut live =
        Live::of(cell(1000.0, 100.0, devices.map(|(id, mbps)| device(id, 1e-8, mbps, 0.01)).into()));
    // Each is placed as if it were alone, as on separate snapshots.
    let alone = |index| {
        live.put(index, Prior::New).unwrap();
        live.served.remove(0)
    };
    live.served = (0..4).map(alone).collect();
    assert_eq!(live.reconcile(), ["greedy"]);

    let mut silent = cell(1000.0, 100.0, vec![]);
    silent["topology"]["nodes"][0]["radio"] = Value::Null;
    live.scenario.topology = scenario(silent).topology;
    assert_eq!(live.reconcile().len(), 3);
}

#[test]
fn reconciling_lowers_a_power_that_is_needlessly_loud() {
    let mut live =
        Live::of(cell(100.0, 10.0, vec![device("weak", 1e-12, 1.0, 0.1), device("loud", 1e-4, 1.0, 0.1)]));
    (0..2).for_each(|index| drop(live.put(index, Prior::New).unwrap()));
    live.served[1].routes = Routes::single(Route { tx_power_w: 1.0, ..live.route(1).clone() });
    assert!(live.reconcile().is_empty() && live.route(1).tx_power_w < 1e-6);
}
