//! Every task's menu, and the least delay that it could have. Both are worked out when first needed.

use rustc_hash::{FxHashMap, FxHashSet};

use super::instance::Instance;
use super::menu::Menu;
use super::pick::{Ask, Choice, Sheet, Tariff};
use super::walk::Walk;
use crate::ledger::{Dimension, Ledger, Resource};
use crate::model::{Delay, Edge, Element, LinkId, NodeId, Path, Protection, Routes, Topology};
use crate::planner::search::Budget;
use crate::planner::single::Space;
use crate::planner::task::{Assignment, greedy, slowest};
use crate::routing::{Miss, Query, Role, Room, Stay};

/// How many of the fastest paths a menu begins with: fewer where there are many menus, to bound memory.
const FASTEST: std::ops::RangeInclusive<usize> = 16..=128;
const ENTRIES_IN_ALL: usize = 100_000;
/// Paths that a walk may make for each that it is to find.
const LABELS_PER_ENTRY: usize = 48;

/// Tasks with one source and the same allowed hosts. They share a menu.
#[derive(Clone)]
pub struct Family {
    pub members: Vec<usize>,
    menu: Option<Menu>,
    least_rate: i64,
    least_cpu: i64,
}

impl Family {
    /// False only if no member could use the link.
    pub fn may_use(&self, instance: &Instance, edge: &Edge) -> bool {
        has_room(instance.base, Resource::Link(edge.link), self.least_rate)
    }

    /// False only if no member could run on the node.
    pub fn may_end_on(&self, instance: &Instance, node: NodeId) -> bool {
        instance.topology.can_host(node)
            && instance.demands[self.members[0]].allows(node)
            && instance.base.account(Resource::Host(node, Dimension::Cpu)).limit > 0
            && has_room(instance.base, Resource::Host(node, Dimension::Cpu), self.least_cpu)
    }
}

fn has_room(ledger: &Ledger, resource: Resource, amount: i64) -> bool {
    amount == 0 || ledger.has_shared_room(resource, amount, &[])
}

/// Whether a new route could take a path that a running one has: nothing on it is drained.
fn is_open(topology: &Topology, path: &Path) -> bool {
    topology.can_host(path.end()) && path.links().all(|link| !topology.is_drained(Element::Link(link)))
}

#[derive(Clone)]
pub struct Catalog<'a> {
    instance: &'a Instance<'a>,
    /// The first plan, whose paths go on the menus.
    first: &'a Assignment,
    pub families: Vec<Family>,
    family_of: Vec<usize>,
    floors: Vec<Option<Delay>>,
    sheet: Sheet,
}

impl<'a> Catalog<'a> {
    pub fn new(instance: &'a Instance<'a>, first: &'a Assignment) -> Self {
        let (mut numbers, mut families) = (FxHashMap::default(), Vec::new());
        let join = |task: usize| {
            let (demand, workload) = (&instance.demands[task], instance.workload(task));
            let number = *numbers.entry((demand.source, &demand.allowed_hosts)).or_insert(families.len());
            if number == families.len() {
                families.push(Family {
                    members: Vec::new(),
                    menu: None,
                    least_rate: i64::MAX,
                    least_cpu: i64::MAX,
                });
            }
            let family = &mut families[number];
            family.members.push(task);
            family.least_rate = family.least_rate.min(workload.rate.raw());
            family.least_cpu = family.least_cpu.min(workload.cpu.raw());
            number
        };
        let family_of = instance.tasks().map(join).collect();
        Self {
            instance,
            first,
            families,
            family_of,
            floors: vec![None; first.len()],
            sheet: Sheet::default(),
        }
    }

    /// The cheapest choice on a task's menu that keeps to `cap` and costs less than `below`.
    pub fn pick(
        &mut self,
        (task, protection): (usize, Protection),
        cap: Delay,
        tariff: &Tariff<impl Fn(Resource, i64) -> f64>,
        below: f64,
        budget: &mut Budget,
    ) -> Option<(Choice, Ask<'_>)> {
        let mut sheet = std::mem::take(&mut self.sheet);
        let choice = sheet.pick(Ask { protection, ..self.ask(task, cap, budget) }, tariff, below);
        budget.spend(1 + std::mem::take(&mut sheet.work) as u64 / 128);
        self.sheet = sheet;
        Some((choice?, Ask { protection, ..self.ask(task, cap, budget) }))
    }

    pub fn ask(&mut self, task: usize, cap: Delay, budget: &mut Budget) -> Ask<'_> {
        let (instance, demand) = (self.instance, &*self.instance.demands[task]);
        let (menu, cap) = (self.menu(task, budget), cap.min(demand.deadline()));
        Ask { topology: instance.topology, menu, demand, protection: instance.protection(task), cap }
    }

    /// Whether the task's menu has every route that it could take within `cap`.
    pub fn is_complete(&mut self, task: usize, cap: Delay, budget: &mut Budget) -> bool {
        let longest = self.instance.longest_travel(task, cap);
        self.menu(task, budget).has_all_within(longest)
    }

    /// Says whether the path was new to the task's menu.
    pub fn add(&mut self, task: usize, path: &Path, budget: &mut Budget) -> bool {
        let topology = self.instance.topology;
        self.menu(task, budget).add(topology, path)
    }

    /// Searches the whole network for routes that fit in `ledger`, and puts them on the menu.
    pub fn discover(
        &mut self,
        task: usize,
        ledger: &Ledger,
        cap: Delay,
        budget: &mut Budget,
    ) -> Option<Routes> {
        let (instance, demand) = (self.instance, &self.instance.demands[task]);
        let query = Space::new(instance.topology, ledger, demand).query();
        let query = Query { deadline: cap.min(query.deadline), ..query };
        budget.spend(greedy::WORK);
        let routes = greedy::routes(&query, demand, instance.protection(task), &|| budget.is_spent()).ok()?;
        routes.iter().for_each(|route| _ = self.add(task, route.path(), budget));
        Some(routes)
    }

    /// False if the task's floor has been worked out, and shows that it cannot.
    pub fn may_keep_to(&self, task: usize, cap: Delay) -> bool {
        self.floors[task].is_none_or(|floor| floor <= cap && floor < Delay::MAX)
    }

    /// A proven bound on the task's slower route, were it the only task. `Delay::MAX` if it cannot fit at all.
    /// `present` is what it has now.
    pub fn floor(&mut self, task: usize, present: Option<&Routes>, budget: &mut Budget) -> Delay {
        if let Some(floor) = self.floors[task] {
            return floor;
        }
        let Instance { topology, base, demands, .. } = *self.instance;
        let (demand, protection) = (&demands[task], self.instance.protection(task));
        let room = Roomiest(Space::new(topology, base, demand));
        let (source, node_disjoint) = (demand.source, demand.node_disjoint);
        let mut query = Query { topology, source, deadline: demand.deadline(), node_disjoint, room };
        let (mut floor, mut fastest) = (present.map_or(Delay::MAX, slowest), None);
        while floor > Delay::ZERO {
            query.deadline = query.deadline.min(floor - Delay::from_raw(1));
            budget.spend(greedy::WORK);
            match greedy::routes(&query, demand, protection, &|| budget.is_spent()) {
                Ok(routes) => (floor, fastest) = (slowest(&routes), Some(routes)),
                Err(Miss::Impossible) => break,
                Err(Miss::GaveUp) => {
                    floor = query.primary().map_or(floor, |reach| reach.delay);
                    break;
                }
            }
        }
        fastest.iter().flat_map(Routes::iter).for_each(|route| _ = self.add(task, route.path(), budget));
        *self.floors[task].insert(floor)
    }

    fn menu(&mut self, task: usize, budget: &mut Budget) -> &mut Menu {
        let number = self.family_of[task];
        if self.families[number].menu.is_none() {
            self.families[number].menu = Some(self.build(&self.families[number], budget));
        }
        self.families[number].menu.get_or_insert_default()
    }

    /// The fastest paths of all, and then the fastest to each nearby host by each first link, for variety.
    fn build(&self, family: &Family, budget: &mut Budget) -> Menu {
        let (instance, topology) = (self.instance, self.instance.topology);
        let size = (ENTRIES_IN_ALL / self.families.len()).clamp(*FASTEST.start(), *FASTEST.end());
        let within = family.members.iter().map(|&task| instance.longest_travel(task, Delay::MAX)).max();
        let mut menu = Menu::default();
        for (wanted, only_fastest) in [(size, false), (size / 2, true)] {
            let mut walk = Walk::new(topology, instance.demands[family.members[0]].source);
            let (mut found, mut seen) = (0, FxHashSet::default());
            while found < wanted && walk.size() < LABELS_PER_ENTRY * size {
                let Some(label) = walk.pop() else { break };
                if only_fastest && !seen.insert((label.node, label.first)) {
                    continue;
                }
                if family.may_end_on(instance, label.node) {
                    menu.add(topology, &walk.path(&label));
                    found += 1;
                }
                walk.extend(label, within.unwrap_or_default(), |edge| {
                    family.may_use(instance, edge).then_some(0.0)
                });
            }
            budget.spend((walk.size() / 16 + found) as u64);
            if !only_fastest {
                menu.horizon = walk.peek().map(|label| label.travel);
            }
            if menu.horizon.is_none() {
                return menu;
            }
        }
        let held = family.members.iter().filter_map(|&task| self.first[task].as_ref()).flat_map(Routes::iter);
        for route in held.filter(|route| is_open(topology, route.path())) {
            menu.add(topology, route.path());
        }
        menu
    }
}

/// Lets a backup share all the spare capacity, so that what does not fit here fits nowhere.
struct Roomiest<'a>(Space<'a>);

impl Roomiest<'_> {
    fn eased(role: Role) -> Role {
        if matches!(role, Role::Primary) { role } else { Role::Backup(&[]) }
    }
}

impl Room for Roomiest<'_> {
    fn link(&self, link: LinkId, role: Role) -> bool {
        self.0.link(link, Self::eased(role))
    }

    fn host(&self, node: NodeId, role: Role) -> Option<Stay> {
        self.0.host(node, Self::eased(role))
    }
}
