//! Where to draw each node: by its position, or else so that distances on the page follow hops in the graph.
//!
//! The method is stress minimisation by stochastic gradient descent (Zheng, Pawar and Goodman, "Graph Drawing by
//! Stochastic Gradient Descent"), in its sparse form: each node heeds its neighbourhood and a few far-apart pivots.

use std::collections::VecDeque;

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;

use crate::model::Position;

type Point = [f64; 2];

const PIVOTS: usize = 48;
const ROUNDS: usize = 24;
/// Neighbourhoods are as large as this many pairs allow.
const PAIRS: usize = 400_000;
/// The furthest, in link lengths, that two nodes push each other.
const WIDEST_ROOM: f64 = 2.0;
/// How many moves of one node the spreading may take, and how many nodes of one cell or links of one node it heeds.
const SPREADING: usize = 40_000;
const CROWD: usize = 32;
const UNREACHED: u32 = u32::MAX;

/// A point in the unit square for each node. `ends` are pairs of indices into `positions`.
pub(super) fn points(positions: &[Option<Position>], ends: &[[usize; 2]]) -> Vec<Point> {
    let mut neighbours = vec![Vec::new(); positions.len()];
    for &[a, b] in ends {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let placed = positions.iter().flatten().count();
    let mut points = if placed > 1 && 2 * placed >= positions.len() {
        by_position(positions, &neighbours)
    } else {
        by_stress(&neighbours)
    };
    let (low, size) = bounds(&points);
    points.iter_mut().for_each(|point| *point = [0, 1].map(|axis| (point[axis] - low[axis]) / size));
    points
}

/// The low corner, and the longer side.
fn bounds(points: &[Point]) -> (Point, f64) {
    let extreme = |pick: fn(f64, f64) -> f64| {
        [0, 1].map(|axis| points.iter().map(|point| point[axis]).reduce(pick).unwrap_or(0.0))
    };
    let (low, high) = (extreme(f64::min), extreme(f64::max));
    (low, (high[0] - low[0]).max(high[1] - low[1]).max(1e-9))
}

/// A node without a position goes beside its neighbours, and one with no such neighbour in a row underneath.
fn by_position(positions: &[Option<Position>], neighbours: &[Vec<usize>]) -> Vec<Point> {
    let latitudes: Vec<f64> = positions.iter().flatten().map(|at| at.latitude).collect();
    let squeeze = (latitudes.iter().sum::<f64>() / latitudes.len() as f64).to_radians().cos().max(0.1);
    let mut points: Vec<Option<Point>> =
        positions.iter().map(|at| at.map(|at| [at.longitude * squeeze, -at.latitude])).collect();
    let known: Vec<Point> = points.iter().flatten().copied().collect();
    let ((low, size), bottom) = (bounds(&known), known.iter().map(|point| point[1]).fold(f64::MIN, f64::max));
    let mut queue: VecDeque<usize> = (0..points.len()).filter(|&node| points[node].is_some()).collect();
    while let Some(node) = queue.pop_front() {
        for &next in &neighbours[node] {
            if points[next].is_none() {
                let around: Vec<Point> = neighbours[next].iter().filter_map(|&other| points[other]).collect();
                let (mean, angle) = (
                    |axis: usize| around.iter().map(|point| point[axis]).sum::<f64>() / around.len() as f64,
                    2.4 * next as f64,
                );
                points[next] =
                    Some([mean(0) + 0.02 * size * angle.cos(), mean(1) + 0.02 * size * angle.sin()]);
                queue.push_back(next);
            }
        }
    }
    let strays = points.iter().filter(|point| point.is_none()).count() as f64;
    let mut row =
        (1..).map(|place| [low[0] + size * f64::from(place) / (strays + 1.0), bottom + 0.05 * size]);
    points.into_iter().filter_map(|point| point.or_else(|| row.next())).collect()
}

/// Pulls `node` towards being `hops` from `other`, and for a mutual term `other` likewise.
struct Term {
    node: u32,
    other: u32,
    hops: f32,
    weight: f32,
    is_mutual: bool,
}

fn by_stress(neighbours: &[Vec<usize>]) -> Vec<Point> {
    let mut random = Pcg64Mcg::seed_from_u64(0);
    let (mut terms, count) = (terms(neighbours), neighbours.len());
    terms.shuffle(&mut random);
    let mut points: Vec<Point> = (0..count).map(|_| [random.random(), random.random()]).collect();
    let (first, last) = (terms.iter().map(|term| f64::from(term.hops).powi(2)).fold(1.0, f64::max), 0.05);
    for round in 0..ROUNDS {
        let pace = first * (last / first).powf(round as f64 / (ROUNDS - 1) as f64);
        let turn = random.random_range(0..=terms.len());
        for term in terms[turn..].iter().chain(&terms[..turn]) {
            let (node, other) = (term.node as usize, term.other as usize);
            let apart = [0, 1].map(|axis| points[node][axis] - points[other][axis]);
            let length = (apart[0] * apart[0] + apart[1] * apart[1]).sqrt().max(1e-9);
            let pull =
                (pace * f64::from(term.weight)).min(1.0) * (length - f64::from(term.hops)) / (2.0 * length);
            for axis in 0..2 {
                points[node][axis] -= pull * apart[axis];
                points[other][axis] += if term.is_mutual { pull * apart[axis] } else { 0.0 };
            }
        }
    }
    spread(&mut points, neighbours);
    points
}

/// Stress alone puts nodes with the same distances on top of each other, and crowds the middle of the network.
/// So nodes that are too close push apart, the better connected the harder, while links keep them near their neighbours.
fn spread(points: &mut [Point], neighbours: &[Vec<usize>]) {
    let room = |node: usize| (0.08 + 0.16 * neighbours[node].len() as f64).min(WIDEST_ROOM / 2.0);
    let cell = |point: Point| point.map(|at| (at / WIDEST_ROOM).floor() as i32);
    for _ in 0..(SPREADING / points.len().max(1)).min(150) {
        let mut grid: FxHashMap<[i32; 2], Vec<usize>> = FxHashMap::default();
        points.iter().enumerate().for_each(|(node, &point)| grid.entry(cell(point)).or_default().push(node));
        for node in 0..points.len() {
            let ([x, y], here) = (cell(points[node]), points[node]);
            let around = (0..9)
                .filter_map(|i| grid.get(&[x + i % 3 - 1, y + i / 3 - 1]))
                .flat_map(|nodes| nodes.iter().take(CROWD));
            let pushes =
                around.filter(|&&other| other != node).map(|&other| (other, room(node) + room(other), true));
            let mut step = [0.0; 2];
            for (other, wanted, is_push) in
                pushes.chain(neighbours[node].iter().take(CROWD).map(|&other| (other, 1.0, false)))
            {
                let apart = [0, 1].map(|axis| here[axis] - points[other][axis]);
                let length = (apart[0] * apart[0] + apart[1] * apart[1]).sqrt().max(1e-6);
                let force = if is_push {
                    0.25 * (wanted - length).max(0.0)
                } else {
                    0.04 * (wanted - length).min(0.0)
                };
                step = [0, 1].map(|axis| step[axis] + force * apart[axis] / length);
            }
            points[node] = [0, 1].map(|axis| here[axis] + step[axis].clamp(-0.2, 0.2));
        }
    }
}

fn terms(neighbours: &[Vec<usize>]) -> Vec<Term> {
    let count = neighbours.len();
    let (mut terms, mut hops) = (Vec::new(), vec![UNREACHED; count]);
    let mut add = |node: usize, other: usize, hops: u32, stands_for: f32, is_mutual| {
        let hops = hops as f32;
        terms.push(Term {
            node: node as u32,
            other: other as u32,
            hops,
            weight: stands_for / (hops * hops),
            is_mutual,
        });
    };
    let neighbourhood = (PAIRS / count.max(1)).max(8);
    for node in 0..count {
        let near = breadth_first(neighbours, node, neighbourhood, &mut hops);
        near[1..].iter().for_each(|&other| add(node, other, hops[other], 1.0, true));
        near.into_iter().for_each(|other| hops[other] = UNREACHED);
    }
    // Each pivot is the node furthest from those before it, and stands for the nodes that no neighbourhood reaches.
    let stands_for = (count.saturating_sub(neighbourhood) as f32 / PIVOTS as f32 / 8.0).max(1.0);
    let mut to_a_pivot = vec![UNREACHED; count];
    for _ in 0..PIVOTS.min(count) {
        let pivot = (0..count).max_by_key(|&node| to_a_pivot[node]).unwrap_or(0);
        let reached = breadth_first(neighbours, pivot, count, &mut hops);
        // Parts that no link joins are kept a little further apart than the widest one is wide.
        let beyond = (reached.last().map_or(0, |&last| hops[last]) + 2).max(count.isqrt() as u32 / 2);
        for node in 0..count {
            let distance = std::mem::replace(&mut hops[node], UNREACHED);
            to_a_pivot[node] = to_a_pivot[node].min(distance.min(beyond));
            if node != pivot {
                add(node, pivot, distance.min(beyond), stands_for, false);
            }
        }
    }
    terms
}

/// The nearest `most` nodes, nearest first, with their distances written into `hops`.
fn breadth_first(neighbours: &[Vec<usize>], from: usize, most: usize, hops: &mut [u32]) -> Vec<usize> {
    let (mut reached, mut done) = (vec![from], 0);
    hops[from] = 0;
    while let Some(&node) = reached.get(done) {
        done += 1;
        for &next in &neighbours[node] {
            if reached.len() >= most {
                return reached;
            } else if hops[next] == UNREACHED {
                hops[next] = hops[node] + 1;
                reached.push(next);
            }
        }
    }
    reached
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distance(a: Point, b: Point) -> f64 {
        (a[0] - b[0]).hypot(a[1] - b[1])
    }

    #[test]
    fn a_ring_comes_out_round() {
        let points = points(&[None; 24], &(0..24).map(|i| [i, (i + 1) % 24]).collect::<Vec<_>>());
        assert!(points.iter().all(|&point| (distance(point, [0.5, 0.5]) - 0.5).abs() < 0.05), "{points:?}");
    }

    #[test]
    fn north_is_up_and_a_node_without_a_position_goes_between_its_neighbours() {
        let at = |latitude| Some(Position { latitude, longitude: 10.0 });
        let points = points(&[at(50.0), None, at(40.0)], &[[0, 1], [1, 2]]);
        assert!(
            points[0][1] == 0.0 && points[2][1] == 1.0 && (points[1][1] - 0.5).abs() < 0.03,
            "{points:?}"
        );
    }

    #[test]
    fn networks_with_nothing_to_go_by_still_get_points() {
        for count in [0, 1, 5] {
            let points = points(&vec![None; count], &[]);
            assert!(points.len() == count && points.as_flattened().iter().all(|at| (0.0..=1.0).contains(at)));
        }
    }
}
