//! The answer for one demand. It has the same shape for every kind: routes made of sites and flows.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{
    Cores, Delay, Demand, Element, Flavor, Gigabytes, LinkId, Mbps, Name, NodeId, Path, Protection, Reason,
    Topology, VmId,
};

/// A VM runs for as long as some site is in it, so a plan's VMs follow from its routes.
#[derive(Clone, Debug, PartialEq)]
pub struct Vm {
    pub id: VmId,
    pub node: NodeId,
    pub flavor: Arc<Flavor>,
}

/// Compute held on a node.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub function: Option<Name>,
    pub node: NodeId,
    pub cpu: Cores,
    pub memory: Gigabytes,
    pub storage: Gigabytes,
    /// A site in a VM draws on the VM rather than on the node. The route's flow of the same index
    /// enters it, and counts against the network of both.
    pub vm: Option<Arc<Vm>>,
}

impl Site {
    /// An unnamed site directly on a node, with no storage.
    pub fn on(node: NodeId, cpu: Cores, memory: Gigabytes) -> Self {
        Self { function: None, node, cpu, memory, storage: Gigabytes::ZERO, vm: None }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Flow {
    pub path: Path,
    pub rate: Mbps,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Route {
    pub sites: SmallVec<[Site; 1]>,
    pub flows: SmallVec<[Flow; 1]>,
    pub delay: Delay,
    pub split: Option<Name>,
    pub tx_power_w: f64,
    /// Its hosts cost their `activation_cost`, once for all such routes on them.
    pub activates_hosts: bool,
}

/// As for `Placement`.
impl Eq for Route {}

impl Route {
    pub fn links(&self) -> impl Iterator<Item = LinkId> + '_ {
        self.flows.iter().flat_map(|flow| flow.path.links())
    }

    pub fn hosts(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.sites.iter().map(|site| site.node)
    }

    pub fn vms(&self) -> impl Iterator<Item = &Arc<Vm>> {
        self.sites.iter().filter_map(|site| site.vm.as_ref())
    }

    /// Every site is on a flow, so the flows' paths are all that has to be up.
    pub fn is_up(&self, topology: &Topology) -> bool {
        self.flows.iter().all(|flow| flow.path.is_up(topology))
    }

    /// The drained hosts and links that it is on, and that a new route of its demand could not take.
    pub fn drained<'a>(
        &'a self,
        topology: &'a Topology,
        demand: &'a Demand,
    ) -> impl Iterator<Item = Element> + 'a {
        let hosts = self.sites.iter().filter(|site| !demand.pins(site)).map(|site| Element::Node(site.node));
        hosts.chain(self.links().map(Element::Link)).filter(|&element| topology.is_drained(element))
    }

    /// The path of a route that has exactly one flow, as every protected route does.
    pub fn path(&self) -> &Path {
        &self.flows[0].path
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Backup {
    pub route: Arc<Route>,
    /// For a shared backup, the single failures that start it, sorted. `None` holds its capacity all the time.
    pub shared_for: Option<Arc<[Element]>>,
}

/// All that a served demand holds. Cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Routes {
    pub primary: Arc<Route>,
    pub backup: Option<Backup>,
}

impl Routes {
    pub fn single(primary: impl Into<Arc<Route>>) -> Self {
        Self { primary: primary.into(), backup: None }
    }

    pub fn pair(
        topology: &Topology,
        protection: Protection,
        primary: impl Into<Arc<Route>>,
        backup: impl Into<Arc<Route>>,
    ) -> Self {
        let (primary, route) = (primary.into(), backup.into());
        let shared_for = (protection == Protection::Shared).then(|| {
            let (mut stops_primary, stops_backup) =
                (primary.path().risks(topology), route.path().risks(topology));
            stops_primary.retain(|risk| stops_backup.binary_search(risk).is_err());
            stops_primary.into()
        });
        Self { primary, backup: Some(Backup { route, shared_for }) }
    }

    /// The primary, then the backup.
    pub fn iter(&self) -> impl Iterator<Item = &Arc<Route>> {
        std::iter::once(&self.primary).chain(self.backup.iter().map(|backup| &backup.route))
    }

    pub fn vms(&self) -> impl Iterator<Item = &Arc<Vm>> {
        self.iter().flat_map(|route| route.vms())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Status {
    Placed,
    Degraded,
    Unplaced,
}

/// A demand and what it has.
#[derive(Clone, Debug, PartialEq)]
pub struct Placement {
    pub demand: Arc<Demand>,
    pub routes: Option<Routes>,
    /// Present exactly when the demand has less than it asked for.
    pub reason: Option<Arc<Reason>>,
    /// Routes reserved beside `routes` by a migration step that is not yet confirmed.
    pub moving_to: Option<Box<Routes>>,
    /// It has run before, so it returns from an outage on one route even if it asks for two.
    pub has_run: bool,
    pub revision: u64,
}

/// No field is ever NaN. With `Eq`, two `Arc`s of the same placement compare without being read.
impl Eq for Placement {}

impl Placement {
    /// `shortfall` says what a degraded demand lacks.
    pub fn served(demand: Arc<Demand>, routes: Routes, shortfall: Option<Arc<Reason>>) -> Self {
        Self { demand, routes: Some(routes), reason: shortfall, moving_to: None, has_run: true, revision: 0 }
    }

    pub fn unplaced(demand: Arc<Demand>, reason: impl Into<Arc<Reason>>) -> Self {
        Self {
            demand,
            routes: None,
            reason: Some(reason.into()),
            moving_to: None,
            has_run: false,
            revision: 0,
        }
    }

    pub fn status(&self) -> Status {
        match (&self.routes, &self.reason) {
            (None, _) => Status::Unplaced,
            (Some(_), Some(_)) => Status::Degraded,
            (Some(_), None) => Status::Placed,
        }
    }

    /// The primary and the backup.
    pub fn running(&self) -> impl Iterator<Item = &Arc<Route>> {
        self.routes.iter().flat_map(Routes::iter)
    }

    /// Every route that holds capacity, a migration's included.
    pub fn held(&self) -> impl Iterator<Item = &Arc<Route>> {
        self.running().chain(self.moving_to.iter().flat_map(|routes| routes.iter()))
    }
}
