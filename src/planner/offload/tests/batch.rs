use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::super::Offloads;
use super::{admitted, awkward, cell, device};
use crate::ledger::Ledger;
use crate::model::{Placement, Plan, ReasonCode, Scenario};
use crate::planner::search::Run;
use crate::planner::{Aim, Algorithms, Batch, Budget, Context, Options, Planner, Problem, Served};
use crate::testing::{assert_valid, generated, placement, random, routes_of, scenario, solved, solved_from};

const WORK: u64 = 200_000;

/// A device of `cell`: its gain, its floors and its priority, which is 0 or 1.
type Small = (f64, f64, f64, usize);

/// The most admitted, by priority from the highest, when the one core is dealt out in twelfths. With one
/// antenna, a device must be the share β = 1 − 2^(−rate / bandwidth) of all that is received.
fn brute_force(
    rest: &[Small],
    chosen: &mut Vec<(Small, f64)>,
    twelfths: usize,
    link_mbps: f64,
) -> [usize; 2] {
    let share = |rate: f64| 1.0 - (-rate / 10.0).exp2();
    let noise_share = 1.0 - chosen.iter().map(|&(_, rate)| share(rate)).sum::<f64>();
    let has_power = chosen.iter().all(|&((gain, ..), rate)| share(rate) * 1e-13 <= gain * noise_share);
    if !has_power || chosen.iter().map(|(_, rate)| rate).sum::<f64>() > link_mbps {
        return [0, 0];
    }
    let Some((&next @ (_, mbps, cores, _), rest)) = rest.split_first() else {
        return [1, 0].map(|level| chosen.iter().filter(|(small, _)| small.3 == level).count());
    };
    let mut best = brute_force(rest, chosen, twelfths, link_mbps);
    for taken in (1..=twelfths).filter(|&taken| taken as f64 / 12.0 > cores) {
        chosen.push((next, mbps / (1.0 - cores * 12.0 / taken as f64)));
        best = best.max(brute_force(rest, chosen, twelfths - taken, link_mbps));
        chosen.pop();
    }
    best
}

#[test]
fn auto_admits_as_many_as_brute_force_priority_by_priority() {
    for seed in 0..300 {
        let mut random = random(seed);
        let mut small = || {
            let gain = 10f64.powf(random.random_range(-14.0..-4.0));
            (
                gain,
                random.random_range(0.5..5.0),
                random.random_range(0.02..0.3),
                random.random_range(0..=seed as usize % 2),
            )
        };
        let smalls = [(); 6].map(|()| small());
        let link_mbps = random.random_range(8.0..30.0);
        let demand = |(k, &(gain, mbps, cores, priority)): (usize, &Small)| {
            let mut demand = device(&format!("u{k}"), gain, mbps, cores);
            demand["priority"] = json!(priority);
            demand
        };
        let plan = solved(
            &scenario(cell(link_mbps, 1.0, smalls.iter().enumerate().map(demand).collect())),
            "auto",
            WORK,
        );
        let served = || plan.placements.iter().filter(|placement| placement.routes.is_some());
        let found =
            [1, 0].map(|level| served().filter(|placement| placement.demand.priority == level).count());
        let best = brute_force(&smalls, &mut Vec::new(), 12, link_mbps);
        assert!(found >= best, "seed {seed}: {found:?} against {best:?}");
        let most: usize =
            brute_force(&smalls.map(|(a, b, c, _)| (a, b, c, 0)), &mut Vec::new(), 12, link_mbps)[1];
        assert!(plan.scores[0].bounds.admitted >= Some(most), "seed {seed}");
    }
}

#[test]
fn plans_are_valid_on_awkward_networks_with_gains_twelve_orders_apart() {
    let plans = (0..150).map(|seed| solved(&awkward(&mut random(seed), 3), "auto", WORK));
    assert!(plans.map(|plan| admitted(&plan)).sum::<usize>() > 500);
}

#[test]
fn a_lone_device_divides_its_deadline_at_the_least_cost() {
    let mut json = cell(1000.0, 8.0, vec![device("u", 1e-11, 5.0, 0.5)]);
    json["topology"]["nodes"][1]["compute"]["energy_coefficient"] = json!(1e-28);
    let cost = |share: f64| 0.01 * ((0.5 / share).exp2() - 1.0) + 0.1 * (0.5 / (1.0 - share)).powi(3);
    let least = (1..1000).map(|step| cost(f64::from(step) / 1000.0)).fold(f64::MAX, f64::min);
    let found = solved(&scenario(json), "auto", WORK).scores[0].objective;
    assert!((found / least - 1.0).abs() < 1e-3, "{found} against {least}");
}

#[test]
fn a_full_band_costs_little_more_than_its_traffic() {
    // 27 fit on the pool. Seven fit on each regional host, at a mean of 100/3 Mb/s or more, for 0.01 each.
    let traffic = 21.0 * 100.0 / 3.0 * 0.01;
    for seed in [1, 3] {
        let case = generated(&format!("offloads count=60 deadline_ms=30 seed={seed}"));
        let score = &solved(&case, "auto", WORK).scores[0];
        assert!(score.admitted == 48 && score.objective < 1.006 * traffic, "seed {seed}: {score:?}");
    }
}

#[test]
fn admission_does_not_swing_between_two_overloaded_hosts() {
    // A search that always makes three moves stops at 70.
    let case = generated("offloads count=80 deadline_ms=40 bits=200000 seed=2");
    assert!(admitted(&solved(&case, "auto", WORK)) >= 71);
}

#[test]
fn the_bound_knows_that_one_antenna_is_shared() {
    // Each needs 0.3 of all that the radio receives, so three fit and four do not.
    let devices = (0..8).map(|k| device(&format!("u{k}"), 1e-6, 5.2, 0.01)).collect();
    let score = &solved(&scenario(cell(1000.0, 100.0, devices)), "auto", WORK).scores[0];
    assert_eq!((score.admitted, score.bounds.admitted), (3, Some(3)));
}

#[test]
fn parallel_links_are_all_used() {
    let mut json = cell(1.0, 10.0, (0..6).map(|k| device(&format!("u{k}"), 1e-6, 0.45, 0.01)).collect());
    let link = |k| json!({"id": format!("l{k}"), "a": "mast", "b": "edge", "capacity_mbps": 1});
    json["topology"]["links"] = (0..3).map(link).collect();
    assert_eq!(admitted(&solved(&scenario(json), "auto", WORK)), 6);
}

#[test]
fn a_waiting_device_takes_the_place_of_a_lower_priority() {
    let mut devices = vec![device("low", 1e-6, 1.0, 0.6), device("high", 1e-6, 1.0, 0.6)];
    let start = routes_of(&solved(&scenario(cell(100.0, 1.0, devices[..1].to_vec())), "auto", WORK));
    devices[1]["priority"] = json!(1);
    let plan = solved_from(&scenario(cell(100.0, 1.0, devices)), start, WORK);
    assert!(placement(&plan, "high").routes.is_some() && placement(&plan, "low").routes.is_none());
}

#[test]
fn auto_is_repeatable_and_leaves_its_own_plan_alone() {
    let scenario = generated("offloads count=20 deadline_ms=30");
    let first = routes_of(&solved(&scenario, "auto", WORK));
    assert_eq!(first, routes_of(&solved(&scenario, "auto", WORK)));
    assert_eq!(first, routes_of(&solved_from(&scenario, first.clone(), WORK)));
}

#[test]
fn a_spent_budget_still_gives_a_plan() {
    assert!(admitted(&solved(&generated("offloads count=20 deadline_ms=30"), "auto", 0)) >= 10);
}

#[test]
fn a_large_batch_is_improved_in_groups() {
    let (mut nodes, mut links, mut demands) = (Vec::new(), Vec::new(), Vec::<Value>::new());
    for site in 0..60 {
        let mast = format!("mast{site}");
        nodes.push(json!({"id": mast, "radio": super::radio(), "compute": {"cpu": 1}}));
        links.push(json!({"a": mast, "b": format!("mast{}", (site + 1) % 60), "id": format!("l{site}"), "delay_ms": 6}));
        for k in 0..5 {
            // The first fills the host, and the other four fit on it together.
            let mut demand = device(&format!("u{site}-{k}"), 1e-8, 0.2, if k == 0 { 0.85 } else { 0.2 });
            demand["source"] = json!(mast);
            demand["offload"]["channels"] =
                json!([{"node": mast, "re": [1e-4]}, {"node": format!("mast{}", site ^ 1), "re": [1e-5]}]);
            demands.push(demand);
        }
    }
    let plan = solved(
        &scenario(json!({"topology": {"nodes": nodes, "links": links}, "demands": demands})),
        "auto",
        5 * WORK,
    );
    assert_eq!((admitted(&plan), plan.scores[0].bounds.admitted), (240, Some(240)));
}

#[test]
fn the_example_admits_all_but_the_device_that_cannot_be_heard() {
    let example = include_str!("../../../../examples/scenarios/offloads.json");
    let plan = solved(&scenario(serde_json::from_str(example).unwrap()), "auto", WORK);
    assert_eq!(admitted(&plan), 3);
    assert_eq!(placement(&plan, "basement-meter").reason.as_ref().unwrap().code, ReasonCode::Power);
}

#[test]
fn frugality_leaves_cpu_that_the_objective_would_spend() {
    let case = scenario(cell(100.0, 1.0, vec![device("u", 1e-8, 1.0, 0.1)]));
    let Scenario { topology, policy, demands } = &case;
    let cpu = |aim| {
        let (cx, ledger) = (Context::new(topology, policy), &Ledger::new(topology, policy));
        let problem = Problem { cx, ledger, demands, start: &[None], aim };
        let proposal =
            Offloads.solve(&problem, "auto", &mut Run::new(Budget::work(WORK), 0, &|_| {})).unwrap();
        let routes = proposal.routes[0].clone().unwrap();
        let placements = vec![Placement::served(demands[0].clone(), routes.clone(), None)];
        assert_valid(&case, &Plan { placements, ..Plan::default() });
        routes.primary.sites[0].cpu.get()
    };
    assert!(cpu(Aim::Objective) > 0.9 && cpu(Aim::Frugality) < 0.2);
}

#[test]
fn a_batch_retunes_the_devices_that_already_run() {
    for (algorithm, all) in [("auto", true), ("jpato", false), ("dpato", false)] {
        let whole = generated("offloads count=16 deadline_ms=40");
        let (topology, policy, (early, late)) = (&whole.topology, &whole.policy, whole.demands.split_at(8));
        let mut placements =
            solved(&Scenario { demands: early.to_vec(), ..whole.clone() }, "auto", WORK).placements;
        let peer = |each| Served::of(each).unwrap();
        let (peers, mut ledger): (Vec<_>, _) =
            (placements.iter().map(peer).collect(), Ledger::new(topology, policy));
        peers.iter().for_each(|peer| ledger.reserve(&peer.routes));
        let algorithms = Algorithms::only(late[0].kind(), algorithm);
        let batch = Batch { topology, policy, ledger, peers, demands: late, start: Vec::new() };
        let outcome = batch.solve(&Options { algorithms, ..Options::new(Budget::work(10 * WORK)) }).unwrap();
        assert!(!all || admitted(&outcome.plan) == 8);
        for Served { demand, routes } in outcome.retuned {
            placements.iter_mut().find(|each| each.demand == demand).unwrap().routes = Some(routes);
        }
        placements.extend(outcome.plan.placements);
        assert_valid(&whole, &Plan { placements, ..Plan::default() });
    }
}

#[test]
fn values_at_the_limits_of_what_is_accepted_give_valid_plans() {
    let mut in_all = 0;
    for seed in 0..300 {
        let mut random = random(seed);
        let mut pick = |values: &[f64]| *values.choose(&mut random).unwrap();
        let mut json = cell(pick(&[0.0, 1e-9, 100.0, 1e9]), pick(&[1e-9, 1.0, 1e9]), Vec::new());
        json["policy"] = json!({"power_cost": pick(&[0.0, 1.0, 1e9])});
        json["topology"]["nodes"][0]["radio"] = json!({"bandwidth_mhz": pick(&[1e-3, 10.0, 1e6]), "noise_dbm_per_hz": pick(&[-300.0, -170.0, -170.0, 100.0])});
        json["topology"]["nodes"][1]["compute"]["energy_coefficient"] = json!(pick(&[0.0, 1e-28, 1e9]));
        let extreme = |k| {
            json!({"id": format!("u{k}"), "source": "mast", "max_delay_ms": pick(&[1e-6, 10.0, 1e7]), "offload": {
                "bits": pick(&[1.0, 1e4, 1e15]), "cycles": pick(&[1.0, 1e6, 1e18]), "max_power_w": pick(&[1e-12, 1.0, 1e6]),
                "channels": [{"node": "mast", "re": [pick(&[2e-30, 1e-4, 1e6])]}]}})
        };
        json["demands"] = (0..8).map(extreme).collect();
        let scenario = scenario(json);
        in_all += ["auto", "jpato", "dpato"]
            .map(|name| admitted(&solved(&scenario, name, WORK / 10)))
            .iter()
            .sum::<usize>();
    }
    assert!(in_all > 100, "{in_all}");
}
