//! The settings of the papers' own experiments.

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use rand::RngExt;
use rand::seq::SliceRandom;

use super::parts::*;
use super::{Generated, Settings};
use crate::model::limits;
use crate::wire::v1::{self, demand::Kind};

/// A ring with random chords. A quarter of the nodes are hosts, spread apart where the graph allows.
pub(super) fn tasks(settings: &Settings, random: &mut Random) -> Generated {
    let size = settings.count("nodes", 3, 100_000)?;
    let wanted_links = (settings.count("degree", 2, 20)? * size / 2).min(size * (size - 1) / 2);
    let mut pairs: BTreeSet<_> = (1..size).map(|i| (i - 1, i)).chain([(0, size - 1)]).collect();
    while pairs.len() < wanted_links {
        let (a, b) = (random.random_range(0..size), random.random_range(0..size));
        if a < b {
            pairs.insert((a, b));
        }
    }
    let mut nodes: Vec<_> = (0..size).map(|i| node(format!("n{i}"))).collect();
    let join = |&(a, b): &(usize, usize)| {
        link(&nodes[a].id, &nodes[b].id, Some(whole(random, 500, 1000)), whole(random, 10, 50))
    };
    let links = pairs.iter().map(join).collect();

    let mut neighbours = vec![Vec::new(); size];
    for &(a, b) in &pairs {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let mut order: Vec<usize> = (0..size).collect();
    order.shuffle(random);
    let mut is_apart = vec![false; size];
    for &candidate in &order {
        is_apart[candidate] = !neighbours[candidate].iter().any(|&other| is_apart[other]);
    }
    order.sort_by_key(|&candidate| !is_apart[candidate]);
    for &host in &order[..size.div_ceil(4)] {
        nodes[host].compute = Some(cores(whole(random, 800, 1000)));
    }

    order.shuffle(random);
    let (radios, protection) = (&order[..(7 * size).div_ceil(10)], settings.protection()?);
    let demands = (0..settings.count("count", 0, limits::DEMANDS)?).map(|i| {
        let cpu = whole(random, 5, 20);
        let task =
            v1::Task { cpu, work_core_ms: 1000.0 * cpu, rate_mbps: whole(random, 20, 50), memory_gb: 0.0 };
        protected(
            demand(format!("t{i}"), &nodes[*pick(random, radios)].id, None, Kind::Task(task)),
            protection,
        )
    });
    let demands = demands.collect();
    Ok(scenario(nodes, links, demands))
}

/// Every antenna has its own fibre to every pool.
pub(super) fn cells(settings: &Settings, random: &mut Random) -> Generated {
    let (side, protection) = (settings.number("side", 1e-3, 1e4)?, settings.protection()?);
    let pools = settings.count("pools", 1, 1000)?;
    let count = settings.count("count", 0, (limits::LINKS / pools).min(limits::NODES - pools))?;
    let mut spots =
        |count| (0..count).map(|_| [(); 2].map(|()| random.random_range(0.0..side))).collect::<Vec<_>>();
    let (antennas, centres) = (spots(count), spots(pools));
    let pool = |j| v1::Node {
        compute: Some(v1::Compute { activation_cost: 1.0, ..cores(whole(random, 50, 200)) }),
        ..stub(format!("p{j}"))
    };
    let nodes: Vec<_> = (0..count).map(|i| stub(format!("a{i}"))).chain((0..pools).map(pool)).collect();
    let mut links = Vec::with_capacity(count * pools);
    for (antenna, [x, y]) in nodes.iter().zip(antennas) {
        let fibre = |(pool, [u, v]): (&v1::Node, &[f64; 2])| {
            link(&antenna.id, &pool.id, None, 0.005 * (x - u).hypot(y - v))
        };
        links.extend(nodes[count..].iter().zip(&centres).map(fibre));
    }
    let demands = (0..count).map(|i| {
        let cell = Kind::Cell(v1::Cell { cpu: whole(random, 5, 10), ..Default::default() });
        protected(
            demand(format!("c{i}"), &nodes[i].id, Some(rounded(random.random_range(0.1..1.0), 3)), cell),
            protection,
        )
    });
    let demands = demands.collect();
    Ok(scenario(nodes, links, demands))
}

/// Clouds in a ring, each with its share of the stations.
pub(super) fn chains(settings: &Settings, random: &mut Random) -> Generated {
    let (clouds, stations) = (settings.count("clouds", 1, 10_000)?, settings.count("stations", 1, 100_000)?);
    let (length, degradation) = (settings.count("length", 1, 4)?, settings.number("degradation", 0.0, 1.0)?);
    let (mut demands, mut cpu, mut mbps) = (Vec::new(), 0.0, 0.0);
    for i in 0..settings.count("count", 0, limits::DEMANDS)? {
        let (share, source) =
            (random.random_range(0.05..1.0), format!("bs{}", random.random_range(0..stations)));
        let kind = baseband_chain(random, length, share, degradation);
        if let Kind::Chain(chain) = &kind {
            cpu += chain.functions.iter().map(|function| function.cpu).sum::<f64>();
            mbps += chain.functions.iter().map(|function| function.rate_mbps).sum::<f64>();
        }
        demands.push(demand(format!("v{i}"), &source, Some(0.5), kind));
    }
    let cpu = (settings.number("room", 0.01, 50.0)? * cpu / clouds as f64).ceil();
    let mbps = (mbps / clouds as f64).ceil().min(limits::AMOUNT / 2.0);
    let compute = v1::Compute {
        memory_gb: Some((8.0 * cpu).min(limits::AMOUNT)),
        network_mbps: Some(2.0 * mbps),
        ..cores(cpu)
    };
    let cloud = |j: usize| format!("cloud{}", j % clouds);
    let nodes = (0..stations).map(|i| stub(format!("bs{i}")));
    let nodes =
        nodes.chain((0..clouds).map(|j| v1::Node { compute: Some(compute), ..node(cloud(j)) })).collect();
    let mut links: Vec<_> = (0..stations)
        .map(|i| link(&format!("bs{i}"), &cloud(i), None, random.random_range(0.02..0.1)))
        .collect();
    for j in (0..clouds).filter(|_| clouds > 1) {
        links.push(link(
            &cloud(j),
            &cloud(j + 1),
            Some((mbps / 4.0).floor().max(20_000.0)),
            random.random_range(0.05..0.15),
        ));
    }
    Ok(scenario(nodes, links, demands))
}

pub(super) fn offloads(settings: &Settings, random: &mut Random) -> Generated {
    let deadlines = vec![settings.number("deadline_ms", 1e-3, 1e6)?; settings.count("count", 0, 100_000)?];
    let backhaul = [
        ("pool", "r0"),
        ("pool", "r1"),
        ("pool", "r2"),
        ("r0", "x0"),
        ("r1", "x0"),
        ("r1", "x1"),
        ("r2", "x1"),
    ];
    Ok(uplinks(
        random,
        &backhaul,
        1.0,
        &deadlines,
        settings.number("cycles", 1.0, 1e15)?,
        settings.number("bits", 1.0, 1e12)?,
    ))
}

pub(super) fn tiers(settings: &Settings, random: &mut Random) -> Generated {
    let deadlines = [[10.0; 10], [50.0; 10], [100.0; 10]].concat();
    let backhaul = [("pool", "regional"), ("regional", "national")];
    Ok(uplinks(random, &backhaul, settings.number("cpu", 1e-3, 1e6)?, &deadlines, 1e7, 1e5))
}

/// Four radios 100 m apart behind the host `pool`, and one device for each deadline within 100 m of their centre.
fn uplinks(
    random: &mut Random,
    backhaul: &[(&str, &str)],
    cpu: f64,
    deadlines: &[f64],
    cycles: f64,
    bits: f64,
) -> v1::Scenario {
    const MASTS: [(&str, f64, f64); 4] =
        [("rrh0", -50.0, -50.0), ("rrh1", -50.0, 50.0), ("rrh2", 50.0, -50.0), ("rrh3", 50.0, 50.0)];
    let hosts: BTreeSet<&str> = backhaul.iter().flat_map(|&(a, b)| [a, b]).collect();
    let nodes = MASTS.iter().map(|&(id, ..)| v1::Node { radio: Some(RADIO), ..stub(id) });
    let nodes = nodes
        .chain(hosts.into_iter().map(|id| v1::Node { compute: Some(server(cpu)), ..node(id) }))
        .collect();
    let links = MASTS.iter().map(|(id, ..)| link(id, "pool", Some(600.0), 0.0));
    let links = links
        .chain(
            backhaul.iter().map(|(a, b)| v1::Link { cost_per_mbps: 0.01, ..link(a, b, Some(400.0), 10.0) }),
        )
        .collect();
    let device = |(k, &deadline): (usize, &f64)| {
        let (radius, angle) = (100.0 * random.random::<f64>().sqrt(), random.random_range(0.0..TAU));
        let distances =
            MASTS.map(|(id, x, y)| (id, (x - radius * angle.cos()).hypot(y - radius * angle.sin())));
        let nearest =
            distances.into_iter().reduce(|a, b| if b.1 < a.1 { b } else { a }).map_or("", |(id, _)| id);
        let channels = distances.map(|(id, metres)| channel(random, id, metres)).into();
        demand(
            format!("u{k}"),
            nearest,
            Some(deadline),
            Kind::Offload(v1::Offload { cycles, bits, max_power_w: 0.5, channels }),
        )
    };
    scenario(nodes, links, deadlines.iter().enumerate().map(device).collect())
}
