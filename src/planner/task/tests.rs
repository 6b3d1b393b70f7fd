use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::json;

use super::{Assignment, Tasks, worst_delay};
use crate::ledger::{Ledger, Resource, for_each_hold};
use crate::model::{Delay, Element, Path, Protection, Refusal, RefusalKind, Routes, Scenario};
use crate::planner::search::{Ranks, Run, Shortfall};
use crate::planner::single::brute_force::{all_choices, for_each_plan};
use crate::planner::{Aim, Budget, Context, Planner, Problem};
use crate::testing::{generated, random, random_topology, routes_of, scenario, solved, solved_from};

const ANY_PROTECTION: &[Protection] = &[Protection::None, Protection::Dedicated, Protection::Shared];
const UNSHARED: &[Protection] = &[Protection::None, Protection::Dedicated];

/// Tasks with every option, on an awkward network with little room. Odd seeds have priorities.
pub fn random_scenario(
    seed: u64,
    (nodes, links): (usize, usize),
    count: usize,
    protections: &[Protection],
) -> Scenario {
    let random = &mut random(seed);
    let topology = random_topology(random, nodes, links);
    let hosts = topology["nodes"].as_array().unwrap().iter().filter(|node| !node["compute"].is_null());
    let hosts: Vec<_> = hosts.map(|node| node["id"].clone()).collect();
    let demand = |index: usize| {
        let protection = *protections.choose(random).unwrap();
        let name = ["UNSPECIFIED", "DEDICATED", "SHARED"][protection as usize];
        json!({
            "id": format!("t{index}"), "source": format!("n{}", random.random_range(0..nodes.min(3))),
            "priority": random.random_range(0..=seed % 2), "protection": format!("PROTECTION_{name}"),
            "node_disjoint": protection != Protection::None && random.random_bool(0.3),
            "max_delay_ms": random.random_bool(0.3).then(|| random.random_range(3..12)),
            "allowed_hosts": if random.random_bool(0.2) { &hosts[hosts.len() / 3..] } else { &[] },
            "task": {"cpu": random.random_range(0..4), "rate_mbps": 10 * random.random_range(0..5),
                     "work_core_ms": random.random_range(0..10)}})
    };
    let demands: Vec<_> = (0..count).map(demand).collect();
    scenario(json!({"topology": topology, "demands": demands}))
}

/// Who is left out, the worst delay, and the total delay apart from shared backups.
type Rating = (Shortfall, Delay, Delay);

fn rating(ranks: &Ranks, plan: &[Option<Routes>]) -> Rating {
    let held = |routes: &Routes| {
        let dedicated = routes.backup.iter().filter(|backup| backup.shared_for.is_none());
        routes.primary.delay + dedicated.map(|backup| backup.route.delay).sum()
    };
    (
        ranks.shortfall(|task| plan[task].is_some(), 0),
        worst_delay(plan),
        plan.iter().flatten().map(held).sum(),
    )
}

fn assert_equals_brute_force(algorithm: &str, protections: &[Protection]) {
    let (mut checked, mut contested) = (0, 0);
    for seed in 0..200 {
        let scenario = random_scenario(seed, (5, 7), 4, protections);
        let Scenario { topology, policy, demands } = &scenario;
        let choices: Vec<_> = demands.iter().map(|demand| all_choices(topology, demand)).collect();
        if choices.iter().map(|choices| choices.len() + 1).product::<usize>() > 20_000 {
            continue;
        }
        let (plan, ranks) = (solved(&scenario, algorithm, 200_000), Ranks::new(demands));
        let (found, score) = (rating(&ranks, &routes_of(&plan)), &plan.scores[0]);
        assert!(!score.bounds.over_candidates && score.notes.is_empty(), "seed {seed}: {score:?}");
        for_each_plan(&choices, &mut Ledger::new(topology, policy), &mut Vec::new(), &mut |other| {
            let (admitted, rating) = (other.iter().flatten().count(), rating(&ranks, other));
            assert!(found <= rating, "seed {seed}: {rating:?} beats {found:?}");
            assert!(admitted <= score.bounds.admitted.unwrap(), "seed {seed}");
            let is_above_bound = score.bounds.objective.is_none_or(|least| least <= rating.1.get());
            assert!(admitted < score.admitted || is_above_bound, "seed {seed}");
        });
        if ranks.count() == 1 {
            assert_eq!(
                (score.bounds.admitted, score.bounds.objective),
                (Some(score.admitted), Some(score.objective)),
                "seed {seed}"
            );
        }
        checked += 1;
        contested += usize::from(found < rating(&ranks, &routes_of(&solved(&scenario, "auto", 0))));
    }
    assert!(checked > 150 && contested > 10, "{checked} checked, and {contested} better than the first plan");
}

#[test]
fn auto_equals_brute_force() {
    assert_equals_brute_force("auto", ANY_PROTECTION);
}

#[test]
fn exact_equals_brute_force() {
    assert_equals_brute_force("exact", UNSHARED);
}

/// These are too many tasks for `auto` to try every plan, so its bounds come from prices.
#[test]
fn no_bound_from_prices_is_beaten_by_exact() {
    let mut proven = 0;
    for seed in (0..40).step_by(2) {
        let scenario = random_scenario(seed, (5, 7), 17, UNSHARED);
        let [auto, exact] = ["auto", "exact"].map(|name| solved(&scenario, name, 50_000).scores.remove(0));
        assert_eq!((auto.admitted, auto.objective), (exact.admitted, exact.objective), "seed {seed}");
        proven += usize::from(auto.bounds == exact.bounds);
    }
    assert!(proven >= 10, "only {proven} were proven");
}

#[test]
fn auto_comes_within_one_task_of_its_bound_where_room_is_short() {
    let scenario = generated("tasks nodes=16 count=130 degree=4 protection=dedicated seed=3");
    let [first, best] = [0, 400_000].map(|work| solved(&scenario, "auto", work).scores.remove(0));
    assert!(best.admitted > first.admitted || best.objective < first.objective, "{first:?}");
    assert!(best.bounds.admitted.unwrap() <= best.admitted + 1, "{best:?}");
}

/// Two links of 100 Mb/s carry 17 primaries of 10 Mb/s. Should either fail, some tasks must take the slow way.
#[test]
fn a_bound_allows_for_the_backups_that_a_failure_starts() {
    let host = |id| json!({"id": id, "compute": {"cpu": 100}});
    let link = |to, delay| json!({"id": to, "a": "s", "b": to, "capacity_mbps": 100, "delay_ms": delay});
    let demand = |index| json!({"id": format!("t{index}"), "source": "s", "protection": "PROTECTION_SHARED", "task": {"cpu": 1, "rate_mbps": 10}});
    let scenario = scenario(json!({
        "topology": {"nodes": [{"id": "s"}, host("a"), host("b"), host("c")], "links": [link("a", 1), link("b", 2), link("c", 9)]},
        "demands": (0..17).map(demand).collect::<Vec<_>>()}));
    let score = solved(&scenario, "auto", 300_000).scores.remove(0);
    assert_eq!((score.admitted, score.objective, score.bounds.objective), (17, 9.0, Some(9.0)));
}

#[test]
fn a_work_budget_gives_the_same_plan_every_time() {
    let scenario = generated("tasks nodes=12 count=150 protection=dedicated");
    assert_eq!(routes_of(&solved(&scenario, "auto", 60_000)), routes_of(&solved(&scenario, "auto", 60_000)));
}

fn propose(
    scenario: &Scenario,
    algorithm: &str,
    start: &[Option<Routes>],
    aim: Aim,
) -> Result<Assignment, Refusal> {
    let Scenario { topology, policy, demands } = scenario;
    let ledger = &Ledger::new(topology, policy);
    let problem = Problem { cx: Context::new(topology, policy), ledger, demands, start, aim };
    let routes = Tasks.solve(&problem, algorithm, &mut Run::new(Budget::work(30_000), 7, &|_| {}))?.routes;
    // With no budget `auto` keeps every task that is whole where it is, so the verifier sees those routes.
    let verified = routes_of(&solved_from(scenario, routes.clone(), 0));
    for ((demand, own), verified) in demands.iter().zip(&routes).zip(&verified) {
        assert!(own == verified || own.as_ref().is_none_or(|own| !Tasks.is_whole(demand, own)));
    }
    Ok(routes)
}

#[test]
fn a_plan_that_cannot_be_bettered_stays_where_it_is() {
    for protection in ["none", "dedicated", "shared"] {
        let scenario = generated(&format!("tasks nodes=16 count=30 protection={protection}"));
        let start = routes_of(&solved(&scenario, "auto", 100_000));
        assert_eq!(propose(&scenario, "auto", &start, Aim::Objective).unwrap(), start, "{protection}");
    }
}

#[test]
fn a_running_task_is_never_turned_out_or_degraded() {
    for seed in 0..30 {
        let scenario = random_scenario(seed, (6, 10), 20, ANY_PROTECTION);
        let (mut start, ranks) =
            (routes_of(&solved(&scenario, "random", 10_000)), Ranks::new(&scenario.demands));
        start.iter_mut().flatten().step_by(3).for_each(|routes| routes.backup = None);
        let plan = propose(&scenario, "auto", &start, Aim::Objective).unwrap();
        let legs = |routes: &Option<Routes>| routes.as_ref().map_or(0, |routes| routes.iter().count());
        assert!(plan.iter().zip(&start).all(|(now, before)| legs(now) >= legs(before)), "seed {seed}");
        assert!(rating(&ranks, &plan).0 <= rating(&ranks, &start).0, "seed {seed}");
        let mut ledger = Ledger::new(&scenario.topology, &scenario.policy);
        assert!(plan.iter().flatten().all(|routes| ledger.try_reserve(routes)), "seed {seed}");
    }
}

#[test]
fn frugality_takes_fewer_links_and_the_objective_less_time() {
    let scenario = generated("tasks nodes=25 count=40");
    let [fast, frugal] = [Aim::Objective, Aim::Frugality].map(|aim| {
        let plan = propose(&scenario, "auto", &vec![None; 40], aim).unwrap();
        let primaries = || plan.iter().map(|routes| &routes.as_ref().unwrap().primary);
        (
            primaries().map(|route| route.links().count()).sum::<usize>(),
            primaries().map(|route| route.delay).sum::<Delay>(),
        )
    });
    assert!(frugal.0 < fast.0 && fast.1 < frugal.1, "{frugal:?} and {fast:?}");
}

#[test]
fn every_shared_backup_starts_whichever_element_fails() {
    let mut scenarios: Vec<_> =
        (0..30).map(|seed| random_scenario(seed, (7, 14), 20, ANY_PROTECTION)).collect();
    scenarios.push(generated("tasks nodes=12 count=200 protection=shared"));
    let mut started = 0;
    for scenario in scenarios {
        let (plan, topology) = (routes_of(&solved(&scenario, "auto", 30_000)), &scenario.topology);
        let empty = Ledger::new(topology, &scenario.policy);
        let elements = topology.nodes().map(Element::Node).chain(topology.links().map(Element::Link));
        for failed in elements.chain(topology.groups().map(Element::Group)) {
            let is_hit = |path: &Path| {
                let is_in_group =
                    |element| topology.groups_of(element).iter().any(|&g| Element::Group(g) == failed);
                path.elements().any(|element| element == failed || is_in_group(element))
            };
            let mut loads = BTreeMap::<Resource, i64>::new();
            for Routes { primary, backup } in plan.iter().flatten() {
                let takes_over = |path| is_hit(primary.path()) && !is_hit(path);
                let running = backup.iter().filter(|b| b.shared_for.is_none() || takes_over(b.route.path()));
                started += running.clone().filter(|backup| backup.shared_for.is_some()).count();
                for route in running.map(|backup| &backup.route).chain([primary]) {
                    for_each_hold(route, |resource, amount| *loads.entry(resource).or_default() += amount);
                }
            }
            assert!(loads.iter().all(|(&resource, &load)| load <= empty.free(resource)), "{failed:?}");
        }
    }
    assert!(started > 300, "only {started} backups started");
}

#[test]
fn sharing_reserves_far_less_than_dedicated_protection() {
    let [dedicated, shared] = ["dedicated", "shared"].map(|protection| {
        solved(&generated(&format!("tasks count=80 protection={protection}")), "auto", 300_000)
            .scores
            .remove(0)
    });
    assert_eq!((shared.admitted, shared.objective), (dedicated.admitted, dedicated.objective));
    assert!(shared.details["backup_cores"] < 0.6 * dedicated.details["backup_cores"], "{shared:?}");
    assert!(
        shared.details["backup_mbps"] < 0.8 * dedicated.details["backup_mbps"],
        "{shared:?} and {dedicated:?}"
    );
}

#[test]
fn the_papers_algorithms_keep_every_rule() {
    for (algorithm, protections) in [
        ("rrta", &[Protection::None][..]),
        ("ssta", ANY_PROTECTION),
        ("ctc-all", ANY_PROTECTION),
        ("random", ANY_PROTECTION),
    ] {
        let admitted = |seed| {
            solved(&random_scenario(seed, (7, 12), 8, protections), algorithm, 100_000).scores[0].admitted
        };
        assert!((0..40).map(admitted).sum::<usize>() > 40, "{algorithm}");
    }
}

#[test]
fn the_papers_algorithms_rank_as_it_found() {
    let scenario = generated("tasks count=60");
    let [exact, rrta, ctc, random] = ["exact", "rrta", "ctc-all", "random"]
        .map(|name| solved(&scenario, name, 1_000_000).scores[0].objective);
    assert!(exact <= rrta && rrta <= ctc && ctc < random, "{exact}, {rrta}, {ctc}, {random}");
}

#[test]
fn exact_says_when_its_plan_is_unproven() {
    let score = solved(&generated("tasks nodes=8 count=200"), "exact", 0).scores.remove(0);
    assert!(score.admitted > 0 && score.notes[0].starts_with("unproven"), "{score:?}");
}

#[test]
fn what_an_algorithm_cannot_do_is_refused() {
    let refusal = |recipe: &str, algorithm| {
        let scenario = generated(recipe);
        propose(&scenario, algorithm, &vec![None; scenario.demands.len()], Aim::Objective).unwrap_err()
    };
    assert!(refusal("tasks count=2 protection=dedicated", "rrta").message.contains("use ssta"));
    assert!(refusal("tasks count=2 protection=shared", "exact").message.contains("shared backup"));
    assert_eq!(refusal("tasks nodes=800 count=600", "exact").kind, RefusalKind::OverLimit);
}

#[test]
fn the_largest_amounts_do_not_overflow() {
    let demand =
        |index| json!({"id": format!("t{index}"), "source": "s", "task": {"cpu": 1e9, "rate_mbps": 1e9}});
    let scenario = scenario(json!({
        "topology": {"nodes": [{"id": "s"}, {"id": "h", "compute": {"cpu": 1e9}}],
                     "links": [{"id": "l", "a": "s", "b": "h", "capacity_mbps": 1e9, "delay_ms": 1e7}]},
        "demands": (0..40).map(demand).collect::<Vec<_>>()}));
    assert_eq!(solved(&scenario, "auto", 20_000).scores[0].admitted, 1);
}
