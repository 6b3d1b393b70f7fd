//! The placements, with the indexes that find them by element, priority and kind.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::engine::Delta;
use crate::model::{Kind, LinkId, Name, NodeId, Placement};

/// A demand's place in the table. No decision may depend on its value, which differs after a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u32);

struct Row {
    id: Name,
    placement: Option<Arc<Placement>>,
    is_edited: bool,
}

/// The demands that have, or lately had, a route on one element.
///
/// Nothing is taken out when a route is lost, which keeps a switch from touching the other elements
/// of that route. The list is swept instead, whenever it has grown by half.
#[derive(Clone, Default)]
struct Holders {
    slots: Vec<Slot>,
    swept_len: usize,
}

#[derive(Default)]
pub struct Table {
    rows: Vec<Row>,
    vacant: Vec<Slot>,
    by_id: HashMap<Name, Slot>,
    by_link: Vec<Holders>,
    by_host: Vec<Holders>,
    by_priority: BTreeMap<i32, FxHashSet<Slot>>,
    by_kind: [FxHashSet<Slot>; Kind::ALL.len()],
    /// Each slot written since the last `close_edits`, with what it held then.
    edits: Vec<(Slot, Option<Arc<Placement>>)>,
}

impl Table {
    pub fn with_capacity(demands: usize) -> Self {
        Self { rows: Vec::with_capacity(demands), by_id: HashMap::with_capacity(demands), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn find(&self, id: &str) -> Option<Slot> {
        self.by_id.get(id).copied()
    }

    pub fn get(&self, slot: Slot) -> Option<&Arc<Placement>> {
        self.rows[slot.0 as usize].placement.as_ref()
    }

    /// The demand's slot, or a new empty one, which is given up again if it is still empty when edits close.
    pub fn slot_for(&mut self, id: &Name) -> Slot {
        if let Some(slot) = self.find(id) {
            return slot;
        }
        let row = Row { id: id.clone(), placement: None, is_edited: true };
        let slot = self.vacant.pop().unwrap_or(Slot(self.rows.len() as u32));
        match self.rows.get_mut(slot.0 as usize) {
            Some(vacant) => *vacant = row,
            None => self.rows.push(row),
        }
        self.by_id.insert(id.clone(), slot);
        self.edits.push((slot, None));
        slot
    }

    pub fn set(&mut self, slot: Slot, after: Option<Arc<Placement>>) {
        let row = &mut self.rows[slot.0 as usize];
        let before = std::mem::replace(&mut row.placement, after.clone());
        let first_edit = !std::mem::replace(&mut row.is_edited, true);
        if !before.as_ref().zip(after.as_ref()).is_some_and(|(a, b)| Arc::ptr_eq(&a.demand, &b.demand)) {
            self.reclassify(slot, before.as_deref(), after.as_deref());
        }
        for route in after.iter().flat_map(|after| after.held()) {
            if !before.iter().flat_map(|before| before.held()).any(|known| Arc::ptr_eq(known, route)) {
                for link in route.links() {
                    let uses = |placement: &Placement| {
                        placement.held().any(|r| r.links().any(|other| other == link))
                    };
                    holders(&mut self.by_link, link.index()).add(slot, &self.rows, uses);
                }
                for host in route.hosts() {
                    let uses = |placement: &Placement| {
                        placement.held().any(|r| r.hosts().any(|other| other == host))
                    };
                    holders(&mut self.by_host, host.index()).add(slot, &self.rows, uses);
                }
            }
        }
        if first_edit {
            self.edits.push((slot, before));
        }
    }

    /// As `set`, for a placement that has the same demand, hosts and paths as the one that it replaces.
    pub fn retime(&mut self, slot: Slot, after: Arc<Placement>) {
        let row = &mut self.rows[slot.0 as usize];
        let before = row.placement.replace(after);
        if !std::mem::replace(&mut row.is_edited, true) {
            self.edits.push((slot, before));
        }
    }

    pub fn edits(&self) -> &[(Slot, Option<Arc<Placement>>)] {
        &self.edits
    }

    /// Ends a transaction, and returns what it changed.
    pub fn close_edits(&mut self) -> Vec<(Slot, Delta)> {
        let mut deltas = Vec::with_capacity(self.edits.len());
        for (slot, before) in self.edits.drain(..) {
            let row = &mut self.rows[slot.0 as usize];
            row.is_edited = false;
            if row.placement.is_none() {
                self.by_id.remove(&row.id);
                self.vacant.push(slot);
            }
            if before.as_ref().map(Arc::as_ptr) != row.placement.as_ref().map(Arc::as_ptr) {
                deltas.push((slot, Delta { before, after: row.placement.clone() }));
            }
        }
        deltas
    }

    /// Every demand with a route over a link, among others and with repeats.
    pub fn near_link(&self, link: LinkId) -> &[Slot] {
        self.by_link.get(link.index()).map_or(&[], |holders| &holders.slots)
    }

    /// Every demand with a site on a node, among others and with repeats.
    pub fn near_host(&self, node: NodeId) -> &[Slot] {
        self.by_host.get(node.index()).map_or(&[], |holders| &holders.slots)
    }

    /// These slots in order, once each.
    pub fn distinct(&self, mut slots: Vec<Slot>) -> Vec<Slot> {
        if slots.len() < self.rows.len() / 16 {
            slots.sort_unstable();
            slots.dedup();
            return slots;
        }
        let mut is_listed = vec![false; self.rows.len()];
        slots.into_iter().for_each(|slot| is_listed[slot.0 as usize] = true);
        (0..).zip(is_listed).filter_map(|(index, is_listed)| is_listed.then_some(Slot(index))).collect()
    }

    /// Empties the list of a link that no route crosses any more.
    pub fn vacate_link(&mut self, link: LinkId) {
        if let Some(holders) = self.by_link.get_mut(link.index()) {
            holders.slots.clear();
            holders.swept_len = 0;
        }
    }

    pub fn all(&self) -> impl Iterator<Item = Slot> + '_ {
        self.by_kind.iter().flatten().copied()
    }

    pub fn of_kind(&self, kind: Kind) -> &FxHashSet<Slot> {
        &self.by_kind[kind as usize]
    }

    /// The demands of each priority below this one, lowest first.
    pub fn below(&self, priority: i32) -> impl Iterator<Item = (i32, &FxHashSet<Slot>)> {
        self.by_priority.range(..priority).map(|(&priority, slots)| (priority, slots))
    }

    fn reclassify(&mut self, slot: Slot, before: Option<&Placement>, after: Option<&Placement>) {
        if let Some(Placement { demand, .. }) = before {
            self.by_kind[demand.kind() as usize].remove(&slot);
            let peers = self.by_priority.entry(demand.priority).or_default();
            if peers.remove(&slot) && peers.is_empty() {
                self.by_priority.remove(&demand.priority);
            }
        }
        if let Some(Placement { demand, .. }) = after {
            self.by_kind[demand.kind() as usize].insert(slot);
            self.by_priority.entry(demand.priority).or_default().insert(slot);
        }
    }
}

fn holders(lists: &mut Vec<Holders>, index: usize) -> &mut Holders {
    if lists.len() <= index {
        lists.resize(index + 1, Holders::default());
    }
    &mut lists[index]
}

impl Holders {
    fn add(&mut self, slot: Slot, rows: &[Row], still_uses: impl Fn(&Placement) -> bool) {
        self.slots.push(slot);
        if self.slots.len() > self.swept_len + self.swept_len / 2 + 16 {
            self.slots.sort_unstable();
            self.slots.dedup();
            // A row in mid-edit is kept unread, which makes loading many demands at once cheap.
            self.slots.retain(|slot| {
                let row = &rows[slot.0 as usize];
                row.is_edited || row.placement.as_deref().is_some_and(&still_uses)
            });
            self.swept_len = self.slots.len();
        }
    }
}
