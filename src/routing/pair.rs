//! A primary and a backup: to two different hosts, sharing no link and no risk group.

use rustc_hash::FxHashSet;

use super::Miss;
use super::nearest::{Reach, Stay, nearest, nearest_with_tree};
use super::ranked::Ranked;
use super::suurballe::least_pair;
use crate::model::{Delay, Edge, Element, LinkId, NodeId, Path, Topology};

/// Nodes that the last-resort search may settle before it gives up.
const WORK_LIMIT: usize = 50_000;

/// What a route is wanted for.
#[derive(Clone, Copy, Debug)]
pub enum Role<'a> {
    Primary,
    /// A backup that only these failures start. The fewer they are, the more room it can share.
    Backup(&'a [Element]),
}

/// Where there is room for a demand. A backup has room wherever a primary has.
pub trait Room {
    fn link(&self, link: LinkId, role: Role) -> bool;
    fn host(&self, node: NodeId, role: Role) -> Option<Stay>;
}

/// One demand's search for routes.
pub struct Query<'a, R> {
    pub topology: &'a Topology,
    pub source: NodeId,
    pub deadline: Delay,
    pub node_disjoint: bool,
    pub room: R,
}

impl<R: Room> Query<'_, R> {
    /// The best single route.
    pub fn primary(&self) -> Option<Reach> {
        self.route_avoiding(&[], Role::Primary)
    }

    /// The best backup for a primary. Of two equally good, one that shares no node with it.
    pub fn backup_for(&self, primary: &Path) -> Option<Reach> {
        self.backup_counting_work(primary, &mut 0)
    }

    /// The best route that depends on none of `avoided`, which is sorted.
    pub fn route_avoiding(&self, avoided: &[Element], role: Role) -> Option<Reach> {
        let allow = |edge: &Edge| self.room.link(edge.link, role) && !self.touches(edge, avoided, true);
        nearest(self.topology, self.source, self.deadline, allow, |node| self.room.host(node, role))
    }

    /// A primary and its backup. The faster is the primary wherever it has the room to be.
    pub fn pair(&self, give_up: &dyn Fn() -> bool) -> Result<[Reach; 2], Miss> {
        let best = self.primary().ok_or(Miss::Impossible)?;
        let found = match self.backup_for(&best.path) {
            Some(backup) => [best, backup],
            None => self.pair_around(&best.path, give_up)?,
        };
        let [primary, backup] = &found;
        let swapped =
            (backup.delay < primary.delay).then(|| self.as_pair(&backup.path, &primary.path)).flatten();
        Ok(swapped.unwrap_or(found))
    }

    /// The pair of least total delay by Suurballe's method alone, if it keeps to the deadline and the risk groups.
    pub fn least_pair(&self) -> Option<[Reach; 2]> {
        let [a, b] = self.suurballe(Role::Primary)?;
        self.as_pair(&a, &b).filter(|_| a.conflict(&b, self.topology, self.node_disjoint).is_none())
    }

    fn suurballe(&self, role: Role) -> Option<[Path; 2]> {
        let allow = |edge: &Edge| self.room.link(edge.link, role);
        let host = |node| self.room.host(node, role).map(|stay| stay.delay);
        least_pair(self.topology, self.source, self.deadline, self.node_disjoint, allow, host)
    }

    /// A link, node or risk group of `path` that every route depends on, and that two may therefore not share.
    pub fn bottleneck(&self, path: &Path) -> Option<Element> {
        let exclusive = |risk: &Element| self.node_disjoint || !matches!(risk, Element::Node(_));
        let mut risks = path.risks(self.topology).into_iter().filter(exclusive);
        risks.find(|&risk| self.route_avoiding(&[risk], Role::Backup(&[])).is_none())
    }

    /// For when the best route, `trap`, has no backup.
    fn pair_around(&self, trap: &Path, give_up: &dyn Fn() -> bool) -> Result<[Reach; 2], Miss> {
        let [a, b] = self.suurballe(Role::Backup(&[])).ok_or(Miss::Impossible)?;
        for path in [a, b] {
            let pair =
                self.along(&path, Role::Primary).and_then(|primary| Some([primary, self.backup_for(&path)?]));
            if let Some(pair) = pair {
                return Ok(pair);
            }
        }
        if self.bottleneck(trap).is_some() {
            return Err(Miss::Impossible);
        }
        self.pair_by_trial(give_up)
    }

    /// Tries primaries in order, leaving out each link and host whose failure turns out to leave no backup.
    fn pair_by_trial(&self, give_up: &dyn Fn() -> bool) -> Result<[Reach; 2], Miss> {
        let (mut tested, mut fatal, mut work) = (FxHashSet::default(), Vec::new(), 0);
        'afresh: loop {
            let barred = fatal.clone();
            let allow = |edge: &Edge| {
                !barred.contains(&Element::Link(edge.link)) && self.room.link(edge.link, Role::Primary)
            };
            let host =
                |node| self.room.host(node, Role::Primary).filter(|_| !barred.contains(&Element::Node(node)));
            let mut primaries = Ranked::new(self.topology, self.source, self.deadline, allow, host);
            while let Some(primary) = primaries.next() {
                if let Some(backup) = self.backup_counting_work(&primary.path, &mut work) {
                    return Ok([primary, backup]);
                }
                for own in primary.path.links().map(Element::Link).chain([Element::Node(primary.path.end())])
                {
                    if work + primaries.work() > WORK_LIMIT || give_up() {
                        return Err(Miss::GaveUp);
                    }
                    fatal.extend((tested.insert(own) && !self.survives(own, &mut work)).then_some(own));
                }
                if fatal.len() > barred.len() {
                    work += primaries.work();
                    continue 'afresh;
                }
            }
            return Err(Miss::Impossible);
        }
    }

    /// Whether there is a backup for a primary that depends on nothing but this link or host.
    fn survives(&self, failure: Element, work: &mut usize) -> bool {
        let role = Role::Backup(&[failure]);
        let allow = |edge: &Edge| Element::Link(edge.link) != failure && self.room.link(edge.link, role);
        let host = |node| self.room.host(node, role).filter(|_| Element::Node(node) != failure);
        let (found, tree) = nearest_with_tree(self.topology, self.source, self.deadline, allow, host);
        *work += tree.settled().len();
        found.is_some()
    }

    fn backup_counting_work(&self, primary: &Path, work: &mut usize) -> Option<Reach> {
        let risks = primary.risks(self.topology);
        let role = Role::Backup(&risks);
        let mut search = |deadline, avoid_nodes| {
            let allow =
                |edge: &Edge| !self.touches(edge, &risks, avoid_nodes) && self.room.link(edge.link, role);
            let host = |node| if node == primary.end() { None } else { self.room.host(node, role) };
            let (found, tree) = nearest_with_tree(self.topology, self.source, deadline, allow, host);
            *work += tree.settled().len();
            found
        };
        let best = search(self.deadline, self.node_disjoint)?;
        let shares_a_node =
            best.path.hops().iter().any(|hop| risks.binary_search(&Element::Node(hop.to)).is_ok());
        let apart = shares_a_node.then(|| search(best.delay, true)).flatten();
        Some(apart.filter(|apart| apart.rank <= best.rank).unwrap_or(best))
    }

    /// Two paths that are known to be disjoint, if each has room in its role.
    fn as_pair(&self, primary: &Path, backup: &Path) -> Option<[Reach; 2]> {
        Some([
            self.along(primary, Role::Primary)?,
            self.along(backup, Role::Backup(&primary.risks(self.topology)))?,
        ])
    }

    /// A given path, if it has room and is within the deadline.
    pub fn along(&self, path: &Path, role: Role) -> Option<Reach> {
        let reach = Reach::new(path.clone(), path.delay(self.topology), self.room.host(path.end(), role)?);
        (reach.delay <= self.deadline && path.links().all(|link| self.room.link(link, role))).then_some(reach)
    }

    /// Whether taking an edge would depend on one of `avoided`, which is sorted.
    #[inline]
    pub fn touches(&self, edge: &Edge, avoided: &[Element], nodes_count: bool) -> bool {
        let is_avoided = |element| avoided.binary_search(&element).is_ok();
        let in_avoided_group =
            |element| self.topology.groups_of(element).iter().any(|&g| is_avoided(Element::Group(g)));
        let (link, node) = (Element::Link(edge.link), Element::Node(edge.to));
        !avoided.is_empty()
            && (is_avoided(link)
                || (nodes_count && is_avoided(node))
                || in_avoided_group(link)
                || in_avoided_group(node))
    }
}
