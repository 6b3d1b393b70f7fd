//! A lower bound on what a task pays over all paths, listed or not. The paths that give it join its menu.

use rustc_hash::FxHashMap;

use super::catalog::{Catalog, Family};
use super::instance::Instance;
use super::pick::Tariff;
use super::walk::{Label, Walk};
use crate::ledger::Resource;
use crate::model::{Delay, Edge, LinkId, Protection};
use crate::planner::search::Budget;
use crate::planner::single;

const MOST_LABELS: usize = 8000;

/// The paths from a source to its hosts that no other beats in both price and delay.
struct Offers<'a> {
    walk: Walk<'a>,
    labels: Vec<Label>,
}

/// Lowers each of `costs`, which hold over the menus, to a bound over all paths. Returns how many paths that
/// added to the menus, or `None` if the budget ran out first. Tasks with shared backups avoid `failed`.
pub fn over_all_paths(
    instance: &Instance,
    catalog: &mut Catalog,
    (cap, failed): (Delay, Option<LinkId>),
    tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
    costs: &mut [f64],
    budget: &mut Budget,
) -> Option<usize> {
    let mut added = 0;
    for number in 0..catalog.families.len() {
        let mut in_doubt = catalog.families[number].members.clone();
        in_doubt.retain(|&task| {
            costs[task] > 0.0 && catalog.may_keep_to(task, cap) && !catalog.is_complete(task, cap, budget)
        });
        if in_doubt.is_empty() {
            continue;
        }
        let offers = Offers::new(instance, &catalog.families[number], &in_doubt, (cap, failed), tariff);
        budget.spend(offers.walk.size() as u64 / 8);
        for task in in_doubt {
            let (cost, labels) = offers.cheapest(instance, task, cap, tariff);
            if cost < costs[task] * (1.0 - 1e-9) {
                added += labels
                    .iter()
                    .flatten()
                    .filter(|l| catalog.add(task, &offers.walk.path(l), budget))
                    .count();
            }
            costs[task] = costs[task].min(cost);
            budget.spend(2).then_some(())?;
        }
    }
    Some(added)
}

impl<'a> Offers<'a> {
    fn new(
        instance: &Instance<'a>,
        family: &Family,
        tasks: &[usize],
        (cap, failed): (Delay, Option<LinkId>),
        tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
    ) -> Self {
        let within = tasks.iter().map(|&task| instance.longest_travel(task, cap)).max().unwrap_or_default();
        let for_pairs = tasks.iter().any(|&task| instance.protection(task) == Protection::Dedicated);
        let barred =
            failed.filter(|_| tasks.iter().all(|&task| instance.protection(task) == Protection::Shared));
        let may_use = |edge: &Edge| Some(edge.link) != barred && family.may_use(instance, edge);
        // A link that has no room at all is forbidden to one step, but not to a task that sends nothing.
        let per_step =
            |link| Some((tariff.cost)(Resource::Link(link), 1)).filter(|p| p.is_finite()).unwrap_or(0.0);
        let mut walk = Walk::new(instance.topology, instance.demands[tasks[0]].source);
        let (mut fastest, mut labels) = (FxHashMap::default(), Vec::new());
        while walk.size() < MOST_LABELS {
            let Some(label) = walk.pop() else { break };
            let least = fastest.entry((label.node, label.first.filter(|_| for_pairs))).or_insert(Delay::MAX);
            if label.travel < *least {
                *least = label.travel;
                labels.extend(family.may_end_on(instance, label.node).then_some(label));
                walk.extend(label, within, |edge| may_use(edge).then(|| per_step(edge.link)));
            }
        }
        Self { walk, labels }
    }

    /// The routes of a pair need only differ in their hosts and first links, which keeps this a lower bound.
    /// `None` stands for any path that the walk did not reach.
    fn cheapest(
        &self,
        instance: &Instance,
        task: usize,
        cap: Delay,
        tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
    ) -> (f64, [Option<&Label>; 2]) {
        let (workload, cap) = (instance.workload(task), cap.min(instance.demands[task].deadline()));
        let on_links = |label: &Label| label.price * workload.rate.raw() as f64;
        let in_time = |label: &&Label| {
            single::processing(instance.topology, workload, label.node)
                .is_some_and(|d| label.travel + d <= cap)
        };
        let priced = |label| (on_links(label) + tariff.of_host(label.node, workload, None), Some(label));
        let mut offers: Vec<_> = self.labels.iter().filter(in_time).map(priced).collect();
        offers.extend(self.walk.peek().into_iter().flat_map(|label| [(on_links(label), None); 2]));
        offers.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut best = (f64::INFINITY, [None; 2]);
        if instance.protection(task) != Protection::Dedicated {
            return offers.first().map_or(best, |&(cost, label)| (cost, [label, None]));
        }
        for (index, &(cost, one)) in offers.iter().enumerate() {
            let differs = |other: Option<&Label>| {
                one.zip(other).is_none_or(|(a, b)| a.node != b.node && a.first != b.first)
            };
            let mut cheap_enough = offers[index + 1..].iter().take_while(|(more, _)| cost + more < best.0);
            if let Some(&(more, other)) = cheap_enough.find(|(_, other)| differs(*other)) {
                best = (cost + more, [one, other]);
            }
        }
        best
    }
}
