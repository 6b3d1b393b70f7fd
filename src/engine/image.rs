//! The part of the state that outlives the process, and its records.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use imbl::ordmap::DiffItem;
use prost::Message;

use super::{Snapshot, first_revision};
use crate::model::{Change, Element, Migration, Migrations, Name, Placement, Policy, Topology, VmId};
use crate::store::Records;
use crate::wire::stored::{self, pb};
use crate::wire::{self, v1};

/// It goes up when an older xhaul would misread the records, or lose something by rewriting them.
const FORMAT: u32 = 1;

/// A restart leaps this far, over any revisions that were published and never stored.
const RESTART_LEAP: u64 = 1 << 32;
/// A restore leaps over the restarts that followed its backup too.
const RESTORE_LEAP: u64 = 1 << 40;

const HEADER: &str = "header";
const POLICY: &str = "policy";
const NODE: &str = "node/";
const LINK: &str = "link/";
const GROUP: &str = "group/";
const DEMAND: &str = "demand/";
const PLAN: &str = "plan/";
const PROGRESS: &str = "progress/";

/// Names a record. Ids differ after a restart, so elements go by name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Policy,
    Node(Name),
    Link(Name),
    Group(Name),
    Demand(Name),
    Plan(u64),
    Progress(u64),
}

/// Cheap to clone, and to compare with an earlier image of the same state.
#[derive(Clone, Debug, Default)]
pub struct Image {
    pub revision: u64,
    next_vm_id: u64,
    topology: Arc<Topology>,
    policy: Arc<Policy>,
    pub placements: imbl::OrdMap<Name, Arc<Placement>>,
    migrations: Migrations,
}

impl From<Snapshot> for Image {
    fn from(snapshot: Snapshot) -> Self {
        let Snapshot { revision, topology, policy, placements, migrations, ledger, .. } = snapshot;
        Self { revision, next_vm_id: ledger.next_vm_id().0, topology, policy, placements, migrations }
    }
}

impl Image {
    /// The state itself, at the same revision.
    pub fn snapshot(self) -> Snapshot {
        let (topology, policy) = (Arc::unwrap_or_clone(self.topology), Arc::unwrap_or_clone(self.policy));
        let mut snapshot = Snapshot::new(self.revision, topology, policy, self.placements.values().cloned());
        Arc::make_mut(&mut snapshot.ledger).skip_vm_ids_below(VmId(self.next_vm_id));
        self.migrations.values().for_each(|migration| snapshot.keep_migration(migration.clone()));
        snapshot
    }

    /// The state for a server to go on from, at a revision above all that its last one can have used.
    pub fn restarted(self) -> Snapshot {
        Self { revision: self.revision.saturating_add(RESTART_LEAP).max(first_revision()), ..self }.snapshot()
    }

    /// The same, for a store that a backup is restored into. Chance keeps two restores of one backup apart.
    pub fn restored(self) -> Self {
        let leap = rand::random_range(RESTORE_LEAP..2 * RESTORE_LEAP);
        Self { revision: self.revision.max(first_revision()).saturating_add(leap), ..self }
    }

    /// Every record.
    pub fn whole(&self) -> Records {
        let mut keys = BTreeSet::from([Key::Policy]);
        Self::default().note_changes(self, &mut keys);
        Records { whole: true, ..self.records(&keys) }
    }

    /// Adds the keys of the records that differ in `later`, which was made from this image.
    pub(super) fn note_changes(&self, later: &Self, keys: &mut BTreeSet<Key>) {
        keys.extend((self.policy != later.policy).then_some(Key::Policy));
        for element in self.topology.differences(&later.topology) {
            // A link's id may have passed to another name meanwhile.
            for topology in [&self.topology, &later.topology].into_iter().filter(|t| t.exists(element)) {
                let name = topology.name(element).clone();
                keys.insert(match element {
                    Element::Node(_) => Key::Node(name),
                    Element::Link(_) => Key::Link(name),
                    Element::Group(_) => Key::Group(name),
                });
            }
        }
        keys.extend(self.placements.diff(&later.placements).map(|difference| {
            let (DiffItem::Add(id, _) | DiffItem::Remove(id, _) | DiffItem::Update { new: (id, _), .. }) =
                difference;
            Key::Demand(id.clone())
        }));
        for &id in self.migrations.keys().chain(later.migrations.keys()) {
            match (self.migrations.get(&id), later.migrations.get(&id)) {
                (Some(old), Some(new)) => {
                    keys.extend((old.progress != new.progress).then_some(Key::Progress(id)))
                }
                _ => keys.extend([Key::Plan(id), Key::Progress(id)]),
            }
        }
    }

    /// The commit that brings these records up to date.
    pub(super) fn records(&self, keys: &BTreeSet<Key>) -> Records {
        let header = pb::Header { format: FORMAT, revision: self.revision, next_vm_id: self.next_vm_id };
        let mut records = Records { put: [(HEADER.into(), header.encode_to_vec())].into(), ..<_>::default() };
        for key in keys {
            match self.record(key) {
                (key, Some(value)) => drop(records.put.insert(key, value)),
                (key, None) => records.deleted.push(key),
            }
        }
        records
    }

    fn record(&self, key: &Key) -> (String, Option<Vec<u8>>) {
        let topology = &*self.topology;
        let element = |element, order: usize| {
            pb::Element { put: wire::write_event(topology, element), order: order as u64 }.encode_to_vec()
        };
        match key {
            Key::Policy => (POLICY.into(), Some(wire::write_policy(&self.policy).encode_to_vec())),
            Key::Node(name) => (
                [NODE, name].concat(),
                topology.find_node(name).map(|id| element(Element::Node(id), id.index())),
            ),
            Key::Link(name) => (
                [LINK, name].concat(),
                topology.find_link(name).map(|id| element(Element::Link(id), id.index())),
            ),
            Key::Group(name) => {
                let is_down = topology.find_group(name).is_some_and(|id| !topology.is_up(Element::Group(id)));
                ([GROUP, name].concat(), is_down.then(Vec::new))
            }
            Key::Demand(id) => {
                let stored = self.placements.get(id).map(|p| stored::write_placement(topology, p));
                ([DEMAND, id].concat(), stored.map(|stored| stored.encode_to_vec()))
            }
            Key::Plan(id) => {
                let stored = self.migrations.get(id).map(|m| wire::write_migration_plan(&m.plan));
                (format!("{PLAN}{id}"), stored.map(|stored| stored.encode_to_vec()))
            }
            Key::Progress(id) => {
                let stored = self.migrations.get(id).map(|m| wire::write_progress(&m.progress));
                (format!("{PROGRESS}{id}"), stored.map(|stored| stored.encode_to_vec()))
            }
        }
    }

    pub fn read(records: &Records) -> Result<Self> {
        Self::default().after(records)
    }

    /// The image that a commit leaves.
    pub fn after(self, records: &Records) -> Result<Self> {
        let header = records.put.get(HEADER).context("it is damaged: it has no header")?;
        let pb::Header { format, revision, next_vm_id } = pb::Header::decode(&**header)?;
        ensure!(
            format <= FORMAT,
            "it has format {format}, from a newer xhaul, and this one reads up to format {FORMAT}; upgrade xhaul"
        );
        let mut image = Self { revision, next_vm_id, ..if records.whole { Self::default() } else { self } };
        image.apply(records).context("it is damaged")?;
        Ok(image)
    }

    fn apply(&mut self, records: &Records) -> Result<()> {
        if let Some(policy) = records.put.get(POLICY) {
            self.policy = Arc::new(wire::read_policy(&v1::Policy::decode(&**policy)?)?);
        }
        let (mut topology, _) = self.topology.apply(&self.topology_changes(records)?)?;
        for id in deleted(records, DEMAND) {
            self.placements.remove(id);
        }
        for (id, value) in put(records, DEMAND) {
            let placement = read_placement(value, &mut topology).with_context(|| format!("demand {id:?}"))?;
            self.placements.insert(placement.demand.id.clone(), Arc::new(placement));
        }
        self.topology = Arc::new(topology);
        self.apply_migrations(records)
    }

    fn apply_migrations(&mut self, records: &Records) -> Result<()> {
        for id in deleted(records, PLAN) {
            self.migrations.remove(&id.parse::<u64>()?);
        }
        for (id, value) in put(records, PLAN) {
            let plan =
                wire::read_migration_plan(&wire::PlanRecord::decode(value)?, &self.topology, &self.policy)?;
            let migration = Migration { id: id.parse()?, plan: Arc::new(plan), progress: <_>::default() };
            self.migrations.insert(migration.id, Arc::new(migration));
        }
        for (id, value) in put(records, PROGRESS) {
            let migration =
                self.migrations.get_mut(&id.parse::<u64>()?).context("a migration has no plan")?;
            Arc::make_mut(migration).progress =
                wire::read_progress(&wire::ProgressRecord::decode(value)?, &migration.plan)?;
        }
        Ok(())
    }

    fn topology_changes(&self, records: &Records) -> Result<Vec<Change>> {
        // One that came and went between two commits is deleted without ever having been put.
        let links = deleted(records, LINK).filter(|name| self.topology.find_link(name).is_some());
        let nodes = deleted(records, NODE).filter(|name| self.topology.find_node(name).is_some());
        let mut changes: Vec<_> = links.map(|name| Change::RemoveLink(name.into())).collect();
        changes.extend(nodes.map(|name| Change::RemoveNode(name.into())));
        for prefix in [NODE, LINK] {
            let elements = put(records, prefix).map(|(_, value)| pb::Element::decode(value));
            let mut elements = elements.collect::<Result<Vec<_>, _>>()?;
            elements.sort_by_cached_key(|element| element.order);
            let events: Vec<_> = elements.into_iter().map(|e| e.put.unwrap_or_default()).collect();
            changes.extend(wire::read_events(&events)?);
        }
        changes.extend(put(records, GROUP).map(|(name, _)| Change::SetGroupDown(name.into(), true)));
        changes.extend(deleted(records, GROUP).map(|name| Change::SetGroupDown(name.into(), false)));
        Ok(changes)
    }
}

/// A demand may be waiting for a node that has been removed, which then gets an id to come back to.
fn read_placement(value: &[u8], topology: &mut Topology) -> Result<Placement> {
    let stored = pb::Placement::decode(value)?;
    let mut node = |name: &str| topology.node_id(name).or_else(|| topology.intern_node(&name.into()).ok());
    let demand = stored::read_demand(&stored, &mut node)?;
    Ok(stored::read_placement(&stored, demand, topology)?)
}

fn put<'a>(records: &'a Records, prefix: &'a str) -> impl Iterator<Item = (&'a str, &'a [u8])> {
    let from_prefix = records.put.range(prefix.to_string()..);
    from_prefix.map_while(move |(key, value)| Some((key.strip_prefix(prefix)?, &**value)))
}

fn deleted<'a>(records: &'a Records, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    records.deleted.iter().filter_map(move |key| key.strip_prefix(prefix))
}
