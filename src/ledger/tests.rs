use rand::RngExt;
use rand::seq::SliceRandom;
use serde_json::json;
use smallvec::smallvec;

use super::*;
use crate::model::{Flow, Hop, Path, Protection, Route, Scenario, Site};
use crate::testing::{random, random_topology, scenario, solved};

/// A source with a link of 10 Mb/s to each of three hosts of 10 cores.
fn star() -> Scenario {
    let hosts = (1..4).map(|i| json!({"id": format!("h{i}"), "compute": {"cpu": 10}}));
    let links: Vec<_> = (1..4)
        .map(|i| json!({"id": format!("l{i}"), "a": "s", "b": format!("h{i}"), "capacity_mbps": 10}))
        .collect();
    scenario(
        json!({"topology": {"nodes": std::iter::once(json!({"id": "s"})).chain(hosts).collect::<Vec<_>>(), "links": links}}),
    )
}

fn to_host(host: usize, amount: f64) -> Route {
    let (link, to) = (LinkId::from_index(host - 1), NodeId::from_index(host));
    Route {
        sites: smallvec![Site::on(to, Cores::new(amount), Gigabytes::ZERO)],
        flows: smallvec![Flow {
            path: Path::new(NodeId::from_index(0), [Hop { link, to }]),
            rate: Mbps::new(amount)
        }],
        ..Route::default()
    }
}

#[test]
fn exactly_what_is_free_fits_and_no_more() {
    let Scenario { topology, policy, .. } = star();
    let mut ledger = Ledger::new(&topology, &policy);
    assert!((0..100).all(|_| ledger.try_reserve(&Routes::single(to_host(1, 0.1)))));
    let full = ledger.clone();
    assert!(!ledger.try_reserve(&Routes::single(to_host(1, 1e-6))));
    assert_eq!(ledger, full);
    let short = ledger.shortages(&Routes::single(to_host(1, 2.0)));
    assert_eq!(
        short[1],
        Shortage { resource: Resource::Link(LinkId::from_index(0)), needed: Mbps::new(2.0).raw(), free: 0 }
    );
}

#[test]
fn backups_share_room_only_when_no_one_failure_starts_both() {
    let Scenario { topology, policy, .. } = star();
    let mut ledger = Ledger::new(&topology, &policy);
    let backed_by_h3 = |primary, amount| {
        Routes::pair(&topology, Protection::Shared, to_host(primary, amount), to_host(3, amount))
    };
    assert!(ledger.try_reserve(&backed_by_h3(1, 6.0)) && ledger.try_reserve(&backed_by_h3(2, 6.0)));
    assert_eq!(ledger.free_cpu(NodeId::from_index(3)), Cores::new(4.0));
    assert!(ledger.try_reserve(&Routes::single(to_host(3, 1.0))));
    assert!(!ledger.try_reserve(&backed_by_h3(1, 4.0)));
}

#[test]
fn a_vm_runs_from_its_first_site_to_its_last() {
    let Scenario { topology, policy, .. } = star();
    let (mut ledger, host) = (Ledger::new(&topology, &policy), NodeId::from_index(1));
    let mut route = to_host(1, 3.0);
    route.sites[0].vm =
        Some(Arc::new(Vm { id: ledger.next_vm_id(), node: host, flavor: policy.flavors[0].clone() }));
    let routes = Routes::single(route);
    assert!(ledger.try_reserve(&routes) && ledger.try_reserve(&routes) && !ledger.try_reserve(&routes));
    ledger.release(&routes);
    assert_eq!((ledger.free_cpu(host), ledger.vms().count()), (Cores::new(2.0), 1));
    ledger.release(&routes);
    assert_eq!((ledger.free_cpu(host), ledger.vms().count()), (Cores::new(10.0), 0));
}

#[test]
fn a_move_holds_what_stays_only_once() {
    let Scenario { topology, policy, .. } = star();
    let mut ledger = Ledger::new(&topology, &policy);
    let pair = |backup| Routes::pair(&topology, Protection::Dedicated, to_host(1, 8.0), to_host(backup, 8.0));
    ledger.reserve(&pair(2));
    let before = ledger.clone();
    ledger.reserve_move(&pair(2), &pair(3));
    assert_eq!([1, 2, 3].map(|host| ledger.free_cpu(NodeId::from_index(host))), [Cores::new(2.0); 3]);
    ledger.release_move(&pair(2), &pair(3));
    assert_eq!(ledger, before);
}

#[test]
fn release_in_any_order_undoes_reserve_exactly() {
    for seed in 0..50 {
        let random = &mut random(seed);
        let demands: Vec<_> = (0..30)
            .map(|i| {
                let task = json!({"cpu": random.random_range(0.0..1.0), "rate_mbps": random.random_range(0.0..9.0)});
                json!({"id": format!("t{i}"), "source": format!("n{}", i % 8), "protection": i % 3, "task": task})
            })
            .collect();
        let scenario = scenario(json!({"topology": random_topology(random, 8, 16), "demands": demands}));
        let mut held: Vec<_> =
            solved(&scenario, "auto", 0).placements.into_iter().filter_map(|p| p.routes).collect();
        let empty = Ledger::new(&scenario.topology, &scenario.policy);
        let mut ledger = empty.clone();
        assert!(held.iter().all(|routes| ledger.try_reserve(routes)), "seed {seed}");
        held.shuffle(random);
        held.iter().for_each(|routes| ledger.release(routes));
        assert_eq!(ledger, empty, "seed {seed}");
    }
}
