//! One chain at a time, as the engine asks.

use std::sync::Arc;

use serde_json::json;

use super::super::Chains;
use super::{chain, place, two_clouds};
use crate::model::{Flavor, Limit, Policy, ReasonCode, VmId};
use crate::planner::{Context, Fit, Planner, Prior};
use crate::testing::empty_ledger;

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
