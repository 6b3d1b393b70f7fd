//! Cuts a large batch into groups of devices that hear each other.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use rand::RngExt;
use rand::seq::SliceRandom;
use rustc_hash::FxHashSet;

use super::fleet::Fleet;
use crate::model::NodeId;
use crate::planner::search::Random;

/// A batch up to this size is one group. A larger one is cut into groups of no more.
pub const LARGEST_GROUP: usize = 256;
/// The most devices without a route that one group takes.
const MOST_WAITING: usize = 64;
/// A group takes in radios that it does not hear only while it runs fewer devices than this.
const SMALLEST_GROUP: usize = 32;

/// Cuts the batch into groups along the radios, in another place each time.
pub fn groups(fleet: &Fleet, random: &mut Random) -> Vec<Vec<usize>> {
    if fleet.own().len() <= LARGEST_GROUP {
        return vec![fleet.own().collect()];
    }
    let (mut groups, mut running, mut waiting) = (Vec::new(), Vec::new(), Vec::new());
    let mut close = |running: &mut Vec<usize>, waiting: &mut Vec<usize>, random: &mut Random| {
        waiting.shuffle(random);
        waiting.sort_by_key(|&index| Reverse(fleet.device(index).demand.priority));
        running.extend(waiting.drain(..).take(MOST_WAITING));
        groups.push(std::mem::take(running));
    };
    for cluster in clusters(fleet, random) {
        for index in cluster {
            if fleet.holding(index).is_some() { &mut running } else { &mut waiting }.push(index);
            if running.len() + MOST_WAITING == LARGEST_GROUP {
                close(&mut running, &mut waiting, random);
            }
        }
        if running.len() >= SMALLEST_GROUP || waiting.len() >= MOST_WAITING {
            close(&mut running, &mut waiting, random);
        }
    }
    close(&mut running, &mut waiting, random);
    groups.retain(|members| !members.is_empty());
    groups.shuffle(random);
    groups
}

/// The devices of radios that hear each other, radio by radio outwards. Radios are taken up in the order
/// of their ids, since those that were described together tend to share hosts.
fn clusters(fleet: &Fleet, random: &mut Random) -> Vec<Vec<usize>> {
    let mut served = BTreeMap::<NodeId, Vec<usize>>::new();
    fleet.own().for_each(|index| served.entry(fleet.device(index).demand.source).or_default().push(index));
    let mut radios: Vec<NodeId> = served.keys().copied().collect();
    let turn = random.random_range(0..radios.len());
    radios.rotate_left(turn);
    let (mut clusters, mut seen) = (Vec::new(), FxHashSet::default());
    for radio in radios {
        let (mut queue, mut cluster) = (VecDeque::from([radio]), Vec::new());
        while let Some(radio) = queue.pop_front() {
            let mut devices = served.remove(&radio).unwrap_or_default();
            let channels = devices.iter().flat_map(|&index| &fleet.device(index).spec.channels);
            queue.extend(channels.map(|channel| channel.node).filter(|&node| seen.insert(node)));
            devices.shuffle(random);
            cluster.extend(devices);
        }
        clusters.push(cluster);
    }
    clusters
}
