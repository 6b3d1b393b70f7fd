//! Finds lanes for a batch. The fronts between many RUs and CUs take few searches, if each starts at an end
//! that many share.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::fronts::Fronts;
use super::instance::Instance;
use super::layout::Lane;
use crate::model::{Delay, Edge, LinkId, NodeId};
use crate::planner::Budget;
use crate::routing::{Ranked, Stay};

/// Lanes taken from one front, besides its cheapest.
const FASTEST_KEPT: usize = 3;

/// One search.
#[derive(Default)]
pub struct Group {
    /// Sorted.
    pub targets: Vec<NodeId>,
    pub horizon: Delay,
    /// A station and the index of its offer.
    pub members: Vec<(usize, usize)>,
}

/// The searches, by their root.
pub struct Survey(pub BTreeMap<NodeId, Group>);

impl Survey {
    pub fn new(instance: &Instance, stations: impl Iterator<Item = usize> + Clone) -> Self {
        let offers = stations.flat_map(|station| {
            instance.offers[station].iter().enumerate().map(move |(index, offer)| (station, index, offer))
        });
        let mut uses: FxHashMap<NodeId, usize> = FxHashMap::default();
        for end in offers.clone().flat_map(|(.., offer)| [offer.ru, offer.cu]) {
            *uses.entry(end).or_default() += 1;
        }
        let mut groups: BTreeMap<NodeId, Group> = BTreeMap::new();
        for (station, index, offer) in offers {
            let (root, target) =
                if uses[&offer.cu] > uses[&offer.ru] { (offer.cu, offer.ru) } else { (offer.ru, offer.cu) };
            let group = groups.entry(root).or_default();
            group.targets.push(target);
            group.horizon = group.horizon.max(offer.horizon());
            group.members.push((station, index));
        }
        for group in groups.values_mut() {
            group.targets.sort_unstable();
            group.targets.dedup();
        }
        Self(groups)
    }

    /// Gives each offer its fastest lanes and its cheapest, over the links that `allow` does. Returns the work done.
    pub fn learn(&self, instance: &mut Instance, allow: impl Fn(LinkId) -> bool) -> u64 {
        let (mut fronts, mut work) = (Fronts::new(instance.topology), 0);
        for (&root, group) in &self.0 {
            let cost = |link: LinkId| allow(link).then(|| instance.link_costs[link.index()]);
            fronts.grow(root, &group.targets, group.horizon, cost);
            work += fronts.work() + group.members.len() as u64;
            for &(station, index) in &group.members {
                let offer = &mut instance.offers[station][index];
                let (outwards, horizon) = (root == offer.ru, offer.horizon());
                let in_time = fronts
                    .at(if outwards { offer.cu } else { offer.ru })
                    .filter(|point| point.delay <= horizon);
                let points: Vec<_> = in_time.collect();
                for point in points.iter().rev().take(FASTEST_KEPT).chain(points.first()) {
                    offer.learn(instance.topology, &fronts.hops(point, outwards));
                }
            }
        }
        work
    }
}

/// Adds each offer's `count` fastest paths to its lanes. Returns whether those are all that there are.
pub fn list_paths(instance: &mut Instance, count: usize, budget: &mut Budget) -> bool {
    let (topology, mut is_every_path) = (instance.topology, true);
    let allow = |edge: &Edge| instance.limits[edge.link.index()] >= instance.least_room;
    for offer in instance.offers.iter_mut().flatten() {
        if budget.is_spent() {
            return false;
        }
        let (cu, mut counted, mut listed) = (offer.cu, 0, 0);
        let mut paths =
            Ranked::new(topology, offer.ru, offer.horizon(), allow, |node| (node == cu).then(Stay::default));
        while let Some(reach) = paths.next() {
            if offer.lanes.iter().all(|lane| lane.path != reach.path) {
                offer.lanes.push(Lane::new(topology, reach.path));
            }
            listed += 1;
            let work = paths.work() - std::mem::replace(&mut counted, paths.work());
            if !budget.spend(work as u64 / 10) || listed == count {
                is_every_path = false;
                break;
            }
        }
    }
    is_every_path
}
