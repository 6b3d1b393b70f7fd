use std::sync::Arc;

use rand::RngExt;
use serde_json::{Value, json};

use super::*;
use crate::model::{Flavor, Limit, Plan, Policy, ReasonCode, RefusalKind, Scenario, Status, Vm, VmId};
use crate::planner::search::{Random, Ranks, Shortfall};
use crate::planner::{self, Algorithms, Batch, Budget, Options};
use crate::testing::{
    all_paths, empty_ledger, generated, placement, random, random_topology, routes_of, scenario, solved,
    solved_from,
};
use draft::Step;
use size::Size;

fn chain(id: &str, cores: &[f64], more: Value) -> Value {
    let functions: Vec<_> =
        cores.iter().map(|cpu| json!({"name": "f", "cpu": cpu, "rate_mbps": 100})).collect();
    let mut demand = json!({"id": id, "source": "bs", "chain": {"functions": functions}});
    for (key, value) in more.as_object().into_iter().flatten() {
        let owner = if key == "max_degradation" { &mut demand["chain"] } else { &mut demand };
        owner[key] = value.clone();
    }
    demand
}

/// A station, a cloud 1 ms away, and another 1 ms beyond that.
fn two_clouds([near, far]: [f64; 2], demands: &[Value], policy: Value) -> Scenario {
    scenario(json!({
        "topology": {
            "nodes": [{"id": "bs", "stub": true}, {"id": "near", "compute": {"cpu": near}}, {"id": "far", "compute": {"cpu": far}}],
            "links": [{"id": "access", "a": "bs", "b": "near", "delay_ms": 1},
                      {"id": "core", "a": "near", "b": "far", "delay_ms": 1, "capacity_mbps": 1000}]},
        "demands": demands, "policy": policy}))
}

fn place(scenario: &Scenario, ledger: &mut Ledger, index: usize, prior: Prior) -> Result<Fit, Reason> {
    let before = ledger.clone();
    let fit = Chains.place(
        &Context::new(&scenario.topology, &scenario.policy),
        ledger,
        &scenario.demands[index],
        prior,
    );
    assert_eq!(*ledger, before, "the ledger is left as it was found");
    fit
}

fn shortfall(scenario: &Scenario, plan: &Plan) -> Shortfall {
    let degraded = plan.placements.iter().filter(|placement| placement.status() == Status::Degraded).count();
    Ranks::new(&scenario.demands).shortfall(|chain| plan.placements[chain].routes.is_some(), degraded)
}

fn awkward(random: &mut Random, chains: usize, longest: usize) -> Scenario {
    let mut topology = random_topology(random, 4, 5);
    for node in
        topology["nodes"].as_array_mut().unwrap().iter_mut().filter(|node| node["compute"].is_object())
    {
        node["compute"]["network_mbps"] =
            json!(random.random_bool(0.4).then(|| random.random_range(0..12) * 10));
    }
    let has_priorities = random.random_bool(0.3);
    let demand = |index| {
        let function = |random: &mut Random| json!({"cpu": random.random_range(0..4), "memory_gb": random.random_range(0..3), "rate_mbps": random.random_range(0..4) * 10});
        let functions: Vec<_> = (0..random.random_range(1..=longest)).map(|_| function(random)).collect();
        let hosts = topology["nodes"].as_array().unwrap().iter().filter(|node| node["compute"].is_object());
        let allowed: Vec<_> = hosts.filter(|_| random.random_bool(0.15)).map(|node| &node["id"]).collect();
        json!({"id": format!("c{index}"), "source": format!("n{}", random.random_range(0..4)), "allowed_hosts": allowed,
               "priority": if has_priorities { random.random_range(0..2) } else { 0 },
               "max_delay_ms": random.random_bool(0.5).then(|| random.random_range(5..40)),
               "chain": {"functions": functions, "max_degradation": if random.random_bool(0.2) { 0.5 } else { 0.0 }}})
    };
    let demands: Vec<_> = (0..chains).map(demand).collect();
    let flavors = json!([
        {"name": "small", "cpu": 2, "memory_gb": 4, "network_mbps": 40, "cost": random.random_range(0..4)},
        {"name": "large", "cpu": 4, "memory_gb": 3, "network_mbps": 50, "cost": random.random_range(1..6)}]);
    let policy = json!({"flavors": flavors, "max_utilization": 0.9, "vm_budget": random.random_bool(0.3).then(|| random.random_range(0..9))});
    scenario(json!({"topology": topology, "demands": demands, "policy": policy}))
}

/// Every way to give one chain these sizes in the free capacity, by exhaustion.
fn every_route(
    scenario: &Scenario,
    ledger: &mut Ledger,
    demand: &Demand,
    sizes: &[Size],
    steps: Vec<Step>,
) -> Vec<Routes> {
    let cx = Context::new(&scenario.topology, &scenario.policy);
    let routes = draft::routes(Queues::at_worst(&cx), demand, steps.clone());
    if routes.primary.delay > draft::deadline(demand) || !ledger.shortages(&routes).is_empty() {
        return Vec::new();
    }
    let Some(&size) = sizes.get(steps.len()) else { return vec![routes] };
    let paths = all_paths(cx.topology, steps.last().map_or(demand.source, |step| step.vm.node));
    let mut found = Vec::new();
    for path in paths.into_iter().filter(|path| cx.topology.can_host(path.end()) && demand.allows(path.end()))
    {
        let running: Vec<_> = ledger.vms().chain(steps.iter().map(|step| &step.vm)).cloned().collect();
        let id = VmId(running.iter().map(|vm| vm.id.0 + 1).max().unwrap_or(0));
        let new = cx
            .policy
            .flavors
            .iter()
            .map(|flavor| Arc::new(Vm { id, node: path.end(), flavor: flavor.clone() }));
        for vm in running.into_iter().filter(|vm| vm.node == path.end()).chain(new) {
            let longer = [&steps[..], &[Step { path: path.clone(), vm, size }]].concat();
            found.extend(every_route(scenario, ledger, demand, sizes, longer));
        }
    }
    found
}

/// The best plan that begins with `plan`, by exhaustion.
fn optimum(
    scenario: &Scenario,
    ledger: &mut Ledger,
    plan: &mut Vec<Option<Routes>>,
    degraded: usize,
) -> (Shortfall, f64) {
    let Some(demand) = scenario.demands.get(plan.len()) else {
        let cost =
            objective(&Context::new(&scenario.topology, &scenario.policy), ledger, plan.iter().flatten());
        return (Ranks::new(&scenario.demands).shortfall(|chain| plan[chain].is_some(), degraded), cost);
    };
    let mut options = vec![None];
    for sizes in [size::whole(demand), size::least(demand)]
        .into_iter()
        .take(if spec(demand).max_degradation > 0.0 { 2 } else { 1 })
    {
        options.extend(every_route(scenario, ledger, demand, &sizes, Vec::new()).into_iter().map(Some));
    }
    let outcomes = options.into_iter().map(|routes| {
        let is_cut = routes.as_ref().is_some_and(|routes| !Chains.is_whole(demand, routes));
        routes.iter().for_each(|routes| ledger.reserve(routes));
        plan.push(routes);
        let outcome = optimum(scenario, ledger, plan, degraded + usize::from(is_cut));
        plan.pop().flatten().iter().for_each(|routes| ledger.release(routes));
        outcome
    });
    outcomes.min_by(|a, b| a.partial_cmp(b).unwrap()).unwrap()
}

#[test]
fn auto_and_exact_match_brute_force() {
    let mut misses = Vec::new();
    for seed in 0..120 {
        let (chains, longest) = if seed % 2 == 0 { (3, 1) } else { (2, 2) };
        let scenario = awkward(&mut random(seed), chains, longest);
        let (least_short, least_cost) = optimum(&scenario, &mut empty_ledger(&scenario), &mut Vec::new(), 0);
        // Exact does not see its own queues grow, and these are slow ones.
        for (algorithm, tolerance) in [(AUTO, 1.01), ("exact", 1.25)] {
            let plan = solved(&scenario, algorithm, 12_000);
            let score = &plan.scores[0];
            assert!(
                score.bounds.objective.is_none_or(|bound| bound <= least_cost + 1e-6),
                "{algorithm}, seed {seed}"
            );
            // A cut chain gets back what it can afterwards, which adds to the queues.
            let is_cheap = least_short.degraded > 0 || score.objective <= tolerance * least_cost + 1e-6;
            if shortfall(&scenario, &plan) != least_short || !is_cheap {
                let json = crate::testing::as_json(&scenario);
                misses.push(format!(
                    "{algorithm} misses {least_short:?} at {least_cost} with {} in {json}",
                    score.objective
                ));
            }
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn an_arrival_is_refused_only_if_no_route_exists() {
    for seed in 0..200 {
        let scenario = awkward(&mut random(seed), 5, 3);
        let mut ledger = empty_ledger(&scenario);
        for (index, demand) in scenario.demands.iter().enumerate() {
            let exists = |ledger: &mut Ledger, sizes: &[Size]| {
                !every_route(&scenario, ledger, demand, sizes, Vec::new()).is_empty()
            };
            match place(&scenario, &mut ledger, index, Prior::New) {
                Ok(fit) => {
                    assert!(
                        fit.shortfall.is_none() || !exists(&mut ledger, &size::whole(demand)),
                        "seed {seed}"
                    );
                    assert!(ledger.try_reserve(&fit.routes), "seed {seed}");
                }
                Err(reason) if reason.code == ReasonCode::SearchLimit => {}
                Err(reason) => {
                    let ledger =
                        if reason.code.is_structural() { &mut empty_ledger(&scenario) } else { &mut ledger };
                    assert!(!exists(ledger, &size::least(demand)), "seed {seed}: {reason:?}");
                }
            }
        }
    }
}

#[test]
fn every_heuristic_makes_valid_plans_and_auto_does_no_worse() {
    let recipes = ["chains count=60 room=0.9 degradation=0.2", "chains count=30 length=3 clouds=3"];
    for scenario in (0..40).map(|seed| awkward(&mut random(seed), 6, 3)).chain(recipes.map(generated)) {
        let best = shortfall(&scenario, &solved(&scenario, AUTO, 1000 * scenario.demands.len() as u64));
        for algorithm in &Chains.algorithms()[2..] {
            assert!(best <= shortfall(&scenario, &solved(&scenario, algorithm, 0)), "{algorithm}");
        }
    }
}

#[test]
fn auto_comes_close_to_its_bound_and_repeats_itself() {
    let scenario = generated("chains count=300");
    let plan = solved(&scenario, AUTO, 60_000);
    let score = &plan.scores[0];
    assert_eq!(score.admitted, 300);
    assert!(score.objective < 1.035 * score.bounds.objective.unwrap(), "{score:?}");
    assert_eq!(routes_of(&solved(&scenario, AUTO, 5_000)), routes_of(&solved(&scenario, AUTO, 5_000)));
}

#[test]
fn consolidation_nears_a_fresh_solve_and_moves_few() {
    let full = generated("chains count=400");
    let left = Scenario { demands: full.demands.iter().step_by(2).cloned().collect(), ..full.clone() };
    let fresh = solved(&left, AUTO, 100_000).scores[0].objective;
    // The small VMs of bnb-asc pack so badly that most of them have to be replaced.
    for (algorithm, fewest_kept) in [("bnb-asc", 10), (AUTO, 70)] {
        let start: Vec<_> = routes_of(&solved(&full, algorithm, 0)).into_iter().step_by(2).collect();
        let plan = solved_from(&left, start.clone(), 200_000);
        assert!(plan.scores[0].objective < 1.02 * fresh, "{algorithm}: {:?} against {fresh}", plan.scores);
        let kept = routes_of(&plan).iter().zip(&start).filter(|(now, before)| now == before).count();
        assert!(kept >= fewest_kept, "{algorithm}: only {kept} of 200 stayed");
    }
}

#[test]
fn a_running_chain_is_not_turned_out_or_moved_for_nothing() {
    let demands =
        [chain("big", &[8.0], json!({})), chain("a", &[3.0], json!({})), chain("b", &[3.0], json!({}))];
    let scenario = two_clouds([8.0, 0.0], &demands, json!({}));
    assert_eq!(solved(&scenario, AUTO, 2_000).scores[0].admitted, 2);
    let start = routes_of(&solved(&scenario, "bnb", 0));
    assert_eq!(routes_of(&solved_from(&scenario, start.clone(), 2_000)), start);
}

#[test]
fn a_batch_shares_the_vms_of_chains_outside_it() {
    let scenario = two_clouds(
        [8.0, 8.0],
        &[chain("old", &[4.0], json!({})), chain("new", &[4.0], json!({}))],
        json!({}),
    );
    let mut ledger = empty_ledger(&scenario);
    let old = place(&scenario, &mut ledger, 0, Prior::New).unwrap().routes;
    ledger.reserve(&old);
    for algorithm in Chains.algorithms() {
        let batch = Batch { ledger: ledger.clone(), demands: &scenario.demands[1..], ..Batch::of(&scenario) };
        let options = Options {
            algorithms: Algorithms::only(crate::model::Kind::Chain, algorithm),
            ..Options::new(Budget::work(2_000))
        };
        let plan = batch.solve(&options).unwrap().plan;
        assert!(plan.placements[0].running().flat_map(|route| route.vms()).eq(old.vms()), "{algorithm}");
    }
}

#[test]
fn a_chain_spans_clouds_when_one_cannot_hold_it() {
    let scenario = two_clouds([8.0, 8.0], &[chain("c", &[6.0, 6.0], json!({}))], json!({}));
    for algorithm in Chains.algorithms() {
        let plan = solved(&scenario, algorithm, 1_000);
        let hosts: Vec<_> = placement(&plan, "c")
            .running()
            .flat_map(|route| route.hosts())
            .map(|host| &*scenario.topology.node(host).name)
            .collect();
        assert_eq!(hosts, ["near", "far"], "{algorithm}");
    }
}

#[test]
fn sorting_decides_which_vm_bnb_takes() {
    let demands = [("middle", 5.0), ("emptiest", 4.0), ("fullest", 6.0), ("last", 1.0)]
        .map(|(id, cpu)| chain(id, &[cpu], json!({})));
    let scenario = two_clouds([24.0, 0.0], &demands, json!({}));
    for (algorithm, companion) in [("bnb", "middle"), ("bnb-asc", "fullest"), ("bnb-desc", "emptiest")] {
        let plan = solved(&scenario, algorithm, 0);
        let vm = |id| placement(&plan, id).routes.as_ref().unwrap().primary.sites[0].vm.clone();
        assert_eq!(vm("last"), vm(companion), "{algorithm}");
    }
}

#[test]
fn a_cut_is_as_small_as_it_can_be_and_is_undone_in_the_same_vm() {
    let demands = [chain("first", &[3.5], json!({})), chain("cut", &[5.0], json!({"max_degradation": 0.2}))];
    let scenario = two_clouds([8.0, 0.0], &demands, json!({}));
    let mut ledger = empty_ledger(&scenario);
    let first = place(&scenario, &mut ledger, 0, Prior::New).unwrap().routes;
    ledger.reserve(&first);
    let Fit { routes: cut, shortfall, .. } = place(&scenario, &mut ledger, 1, Prior::New).unwrap();
    assert_eq!((cut.primary.sites[0].cpu.get(), cut.primary.flows[0].rate.get()), (4.5, 100.0));
    assert_eq!(
        shortfall.unwrap().message,
        r#"it is cut to fit vm0: node "near" is 0.5 cores short (5 needed, 4.5 free)"#
    );
    assert_eq!(place(&scenario, &mut ledger, 1, Prior::Degraded(&cut)).unwrap().routes, cut);

    ledger.release(&first);
    let restored = place(&scenario, &mut ledger, 1, Prior::Degraded(&cut)).unwrap();
    assert!(restored.shortfall.is_none() && restored.routes.vms().eq(cut.vms()));
}

#[test]
fn auto_cuts_the_fewest_chains_that_admit_the_most() {
    let demands = [("a", 5.0), ("b", 2.0), ("c", 2.0)]
        .map(|(id, cpu)| chain(id, &[cpu], json!({"max_degradation": 0.2})));
    let plan = solved(&two_clouds([8.0, 0.0], &demands, json!({})), AUTO, 5_000);
    let statuses: Vec<_> = plan.placements.iter().map(|placement| placement.status()).collect();
    assert_eq!(statuses, [Status::Degraded, Status::Placed, Status::Placed]);
}

#[test]
fn a_changed_chain_keeps_its_vm_while_it_fits() {
    let demands = [
        chain("c", &[2.0], json!({"allowed_hosts": ["far"]})),
        chain("c2", &[7.0], json!({})),
        chain("c3", &[9.0], json!({})),
    ];
    let scenario = two_clouds([16.0, 16.0], &demands, json!({}));
    let mut ledger = empty_ledger(&scenario);
    let old = place(&scenario, &mut ledger, 0, Prior::New).unwrap().routes;
    ledger.skip_vm_ids_below(VmId(1));
    let mut changed = |index| {
        place(&scenario, &mut ledger, index, Prior::Changed { routes: &old, was_degraded: false })
            .unwrap()
            .routes
    };
    assert!(changed(1).vms().eq(old.vms()));
    let grown = changed(2);
    assert!(grown.primary.hosts().eq(old.primary.hosts()) && !grown.vms().eq(old.vms()));
}

#[test]
fn a_refusal_names_what_is_in_the_way() {
    let wide = json!({"allowed_hosts": ["far"], "chain": {"functions": [{"cpu": 1, "rate_mbps": 2000}]}});
    let cases = [
        (chain("c", &[9.0], json!({})), json!({}), ReasonCode::HostCapacity, Limit::Cpu),
        (chain("c", &[200.0], json!({})), json!({}), ReasonCode::NoHost, Limit::Cpu),
        (chain("c", &[1.0], json!({})), json!({"vm_budget": 0.5}), ReasonCode::VmBudget, Limit::VmBudget),
        (
            chain("c", &[1.0], json!({"allowed_hosts": ["far"], "max_delay_ms": 2.1})),
            json!({}),
            ReasonCode::Deadline,
            Limit::Delay,
        ),
        (chain("c", &[], wide), json!({}), ReasonCode::LinkCapacity, Limit::Capacity),
        (chain("c", &[6.0; 3], json!({})), json!({}), ReasonCode::HostCapacity, Limit::Cpu),
    ];
    for (demand, policy, code, limit) in cases {
        let scenario = two_clouds([8.0, 8.0], &[demand], policy);
        let reason = place(&scenario, &mut empty_ledger(&scenario), 0, Prior::New).unwrap_err();
        assert_eq!((reason.code, reason.obstacles[0].limit), (code, limit), "{}", reason.message);
    }
}

#[test]
fn a_vm_whose_flavor_has_left_the_policy_is_not_allowed() {
    let scenario = two_clouds([8.0, 8.0], &[chain("c", &[1.0], json!({}))], json!({}));
    let route = place(&scenario, &mut empty_ledger(&scenario), 0, Prior::New).unwrap().routes.primary;
    let remeasure = |flavors: &[Arc<Flavor>]| {
        let policy = Policy { flavors: flavors.to_vec(), ..Policy::default() };
        Chains.remeasure(&Context::new(&scenario.topology, &policy), &scenario.demands[0], &route)
    };
    let flavors = Policy::default().flavors;
    assert_eq!(remeasure(&flavors), Some(route.delay));
    assert_eq!(remeasure(&flavors[1..]), None);
    assert_eq!(remeasure(&[Arc::new(Flavor { cost: 9.0, ..(*flavors[0]).clone() })]), None);
}

#[test]
fn the_largest_amounts_overflow_nothing() {
    let function = json!({"cpu": 1e9, "memory_gb": 1e9, "storage_gb": 1e9, "rate_mbps": 1e9});
    let demand = |id, length| {
        chain(id, &[], json!({"chain": {"functions": vec![&function; length], "max_degradation": 0.5}}))
    };
    let flavor = json!({"name": "vast", "cpu": 1e9, "memory_gb": 1e9, "storage_gb": 1e9, "network_mbps": 1e9, "cost": 1e9});
    let scenario = two_clouds(
        [1e9, 1e9],
        &[demand("a", 1), demand("b", 32), demand("c", 1)],
        json!({"flavors": [flavor]}),
    );
    for algorithm in [AUTO, "bnb", "anneal"] {
        assert_eq!(solved(&scenario, algorithm, 2_000).scores[0].admitted, 1, "{algorithm}");
    }
}

#[test]
fn exact_refuses_a_size_that_it_cannot_hold() {
    let options = Options {
        algorithms: Algorithms::only(crate::model::Kind::Chain, "exact"),
        ..Options::new(Budget::work(1))
    };
    assert_eq!(
        planner::solve(&generated("chains count=500"), &options).unwrap_err().kind,
        RefusalKind::OverLimit
    );
}
