//! Fills a reply with as many placements as fit.

use std::collections::BTreeMap;
use std::sync::Arc;

use prost::Message;

use super::paging::Room;
use crate::model::{Placement, Topology};
use crate::wire::{Encoder, v1, write_vm};

pub(super) struct Filled {
    pub encoder: Encoder,
    pub count: usize,
    /// The VMs that the placements use. Room is left for them.
    pub vms: Vec<v1::Vm>,
}

/// Encodes placements under the repeated field with this number, taking from `placements` only those that fit.
pub(super) fn fill<P: AsRef<Placement>>(
    field: u32,
    topology: &Topology,
    mut placements: impl Iterator<Item = P>,
    room: &mut Room,
) -> Filled {
    let (mut encoder, mut count, mut vms) = (Encoder::default(), 0, BTreeMap::new());
    while let Some(placement) = room.is_left().then(|| placements.next()).flatten() {
        let (placement, before) = (placement.as_ref(), encoder.len());
        encoder.placement(field, topology, placement);
        let mut bytes = encoder.len() - before;
        for vm in placement.running().flat_map(|route| route.vms()).map(Arc::as_ref) {
            vms.entry(vm.id).or_insert_with(|| {
                let written = write_vm(topology, vm);
                bytes += written.encoded_len() + 4;
                written
            });
        }
        room.take(bytes);
        count += 1;
    }
    Filled { encoder, count, vms: vms.into_values().collect() }
}
