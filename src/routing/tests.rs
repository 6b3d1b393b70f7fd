use rand::RngExt;
use serde_json::json;

use super::*;
use crate::model::{Delay, LinkId, NodeId, Path, Topology};
use crate::testing::{all_paths, random, random_topology, scenario};

/// Any open host, which takes as many ms as its index leaves over from three.
struct Hosts<'a>(&'a Topology);

impl Room for Hosts<'_> {
    fn link(&self, _: LinkId, _: Role) -> bool {
        true
    }

    fn host(&self, node: NodeId, _: Role) -> Option<Stay> {
        self.0
            .can_host(node)
            .then(|| Stay { delay: Delay::new((node.index() % 3) as f64), ..Stay::default() })
    }
}

fn routes_by_exhaustion(topology: &Topology, deadline: Delay) -> Vec<(Delay, Path)> {
    let timed = |path: Path| {
        Some((path.delay(topology) + Hosts(topology).host(path.end(), Role::Primary)?.delay, path))
    };
    let mut routes: Vec<_> =
        all_paths(topology, NodeId::from_index(0)).into_iter().filter_map(timed).collect();
    routes.retain(|(delay, _)| *delay <= deadline);
    routes.sort();
    routes
}

#[test]
fn ranked_routes_are_all_the_simple_paths_in_order() {
    for seed in 0..200 {
        let topology = scenario(json!({"topology": random_topology(&mut random(seed), 7, 11)})).topology;
        let (deadline, hosts) = (Delay::new(12.0), Hosts(&topology));
        let ranked = Ranked::new(
            &topology,
            NodeId::from_index(0),
            deadline,
            |_| true,
            |n| hosts.host(n, Role::Primary),
        );
        let mut found: Vec<_> = ranked.map(|reach| (reach.delay, reach.path)).collect();
        assert!(found.is_sorted_by_key(|(delay, _)| *delay), "seed {seed}");
        found.sort();
        assert_eq!(found, routes_by_exhaustion(&topology, deadline), "seed {seed}");
    }
}

#[test]
fn a_pair_is_found_exactly_when_one_exists() {
    let mut pairs = 0;
    for seed in 0..3000 {
        let random = &mut random(seed);
        let topology = scenario(json!({"topology": random_topology(random, 8, 12)})).topology;
        let deadline =
            if random.random_bool(0.5) { Delay::MAX } else { Delay::new(random.random_range(4..12).into()) };
        let node_disjoint = random.random_bool(0.5);
        let routes = routes_by_exhaustion(&topology, deadline);
        let disjoint = |a: &Path, b: &Path| a.conflict(b, &topology, node_disjoint).is_none();
        let exists = routes.iter().any(|(_, a)| routes.iter().any(|(_, b)| disjoint(a, b)));

        let query = Query {
            topology: &topology,
            source: NodeId::from_index(0),
            deadline,
            node_disjoint,
            room: Hosts(&topology),
        };
        match query.pair(&|| false) {
            Ok([primary, backup]) => {
                assert!(
                    disjoint(&primary.path, &backup.path) && primary.delay <= backup.delay,
                    "seed {seed}"
                );
                assert!(
                    [primary, backup].iter().all(|r| routes.contains(&(r.delay, r.path.clone()))),
                    "seed {seed}"
                );
                pairs += 1;
            }
            Err(why) => assert!(!exists && why == Miss::Impossible, "seed {seed}"),
        }
    }
    assert!(pairs > 500, "only {pairs} of the networks had a pair");
}

#[test]
fn suurballe_finds_the_pair_of_least_total_delay() {
    for seed in 0..2000 {
        let mut network = random_topology(&mut random(seed), 8, 12);
        for list in ["nodes", "links"] {
            network[list]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .for_each(|element| element["risk_groups"] = json!([]));
        }
        let (topology, node_disjoint) = (scenario(json!({"topology": network})).topology, seed % 2 == 0);
        let routes = routes_by_exhaustion(&topology, Delay::MAX);
        let pairs = routes.iter().flat_map(|a| routes.iter().map(move |b| (a, b)));
        let least = pairs
            .filter(|(a, b)| a.1.conflict(&b.1, &topology, node_disjoint).is_none())
            .map(|(a, b)| a.0 + b.0)
            .min();

        let host = |node| Hosts(&topology).host(node, Role::Primary).map(|stay| stay.delay);
        let found = suurballe::least_pair(
            &topology,
            NodeId::from_index(0),
            Delay::MAX,
            node_disjoint,
            |_| true,
            host,
        );
        let total =
            |pair: [Path; 2]| pair.iter().map(|path| path.delay(&topology) + host(path.end()).unwrap()).sum();
        assert_eq!(found.map(total), least, "seed {seed}");
    }
}

#[test]
fn of_two_equal_backups_the_one_that_shares_no_node_is_taken() {
    let link = |a: &str, b: &str, id: &str| json!({"id": id, "a": a, "b": b, "delay_ms": 1});
    let topology = scenario(json!({"topology": {
        "nodes": [{"id": "s"}, {"id": "m"}, {"id": "x"}, {"id": "h1", "compute": {"cpu": 1}},
                  {"id": "u"}, {"id": "v"}, {"id": "h2", "compute": {"cpu": 1}}],
        "links": [link("s", "m", "sm1"), link("s", "m", "sm2"), link("m", "h1", "mh1"), link("m", "h2", "mh2"),
                  link("s", "x", "sx"), link("x", "h2", "xh2")]}}))
    .topology;
    let query = Query {
        topology: &topology,
        source: NodeId::from_index(0),
        deadline: Delay::MAX,
        node_disjoint: false,
        room: Hosts(&topology),
    };
    let [primary, backup] = query.pair(&|| false).unwrap();
    assert_eq!(primary.path.conflict(&backup.path, &topology, true), None);
}
