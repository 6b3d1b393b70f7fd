//! Whole plans, by `auto` and by the paper's algorithms.

use serde_json::json;

use super::super::Chains;
use super::{awkward, chain, place, shortfall, two_clouds};
use crate::model::{Kind, Placement, Plan, RefusalKind, Scenario, Status};
use crate::planner::{self, AUTO, Algorithms, Batch, Budget, Options, Planner, Prior};
use crate::testing::{
    assert_valid, empty_ledger, generated, placement, random, routes_of, solved, solved_from,
};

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
fn consolidation_nears_a_fresh_solve_leaves_many_alone_and_then_rests() {
    let full = generated("chains count=400");
    let left = Scenario { demands: full.demands.iter().step_by(2).cloned().collect(), ..full.clone() };
    let cost = |plan: &Plan| plan.scores[0].objective;
    let fresh = cost(&solved(&left, AUTO, 100_000));
    // The small VMs of bnb-asc pack so badly that most of them have to be replaced.
    for (algorithm, fewest_kept) in [("bnb-asc", 40), (AUTO, 70)] {
        let start: Vec<_> = routes_of(&solved(&full, algorithm, 0)).into_iter().step_by(2).collect();
        assert!(cost(&solved_from(&left, start.clone(), 0)) > 1.5 * fresh, "{algorithm}: too little to gain");
        let plan = solved_from(&left, start.clone(), 200_000);
        assert!(cost(&plan) < 1.01 * fresh, "{algorithm}: {:?} against {fresh}", plan.scores);
        let routes = routes_of(&plan);
        let kept = routes.iter().zip(&start).filter(|(now, before)| now == before).count();
        assert!(kept >= fewest_kept, "{algorithm}: only {kept} of 200 stayed");
        assert!(
            routes_of(&solved_from(&left, routes.clone(), 50_000)) == routes,
            "{algorithm}: it moved again"
        );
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
            algorithms: Algorithms::only(Kind::Chain, algorithm),
            ..Options::new(Budget::work(2_000))
        };
        let plan = batch.solve(&options).unwrap().plan;
        assert!(plan.placements[0].running().flat_map(|route| route.vms()).eq(old.vms()), "{algorithm}");
        let outside = Placement::served(scenario.demands[0].clone(), old.clone(), None);
        assert_valid(
            &scenario,
            &Plan { placements: [vec![outside], plan.placements].concat(), ..Plan::default() },
        );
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
fn auto_cuts_the_fewest_chains_that_admit_the_most() {
    let demands = [("a", 5.0), ("b", 2.0), ("c", 2.0)]
        .map(|(id, cpu)| chain(id, &[cpu], json!({"max_degradation": 0.2})));
    let plan = solved(&two_clouds([8.0, 0.0], &demands, json!({})), AUTO, 5_000);
    let statuses: Vec<_> = plan.placements.iter().map(|placement| placement.status()).collect();
    assert_eq!(statuses, [Status::Degraded, Status::Placed, Status::Placed]);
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
    let options =
        Options { algorithms: Algorithms::only(Kind::Chain, "exact"), ..Options::new(Budget::work(1)) };
    assert_eq!(
        planner::solve(&generated("chains count=500"), &options).unwrap_err().kind,
        RefusalKind::OverLimit
    );
}
