//! The paper's Table 3: the nearest cloud with room, and the first VM in its list that fits.

use std::sync::Arc;

use crate::model::{Delay, NodeId, Vm};
use crate::planner::chain::Queues;
use crate::planner::chain::draft::{Draft, Step};
use crate::planner::chain::size::{CPU, Size};

/// How the lists of VMs, and of clouds that are equally near, are sorted by their free cpu.
#[derive(Clone, Copy, Debug)]
pub enum Order {
    Unsorted,
    Ascending,
    Descending,
}

impl Order {
    fn key(self, free_cpu: i64) -> i64 {
        match self {
            Self::Unsorted => 0,
            Self::Ascending => free_cpu,
            Self::Descending => -free_cpu,
        }
    }
}

pub fn step(draft: &Draft, size: Size, order: Order) -> Option<Step> {
    let scene = draft.scene;
    let nearest = |queues| {
        let mut vms = Vec::new();
        let tree = draft.explore(queues, size.rate(), |host, _| {
            vms.push(first_vm(draft, host, size, order)?);
            Some(Delay::from_raw(1))
        });
        let vm = vms.into_iter().min_by_key(|vm| order.key(scene.ledger.free_cpu(vm.node).raw()))?;
        Some(Step { path: tree.path_to(vm.node)?, vm, size })
    };
    // Paths are ranked by their delay now, but the deadline must hold when the queues are full.
    let step = nearest(Queues::under(scene.cx, scene.ledger))?;
    if draft.can_travel(&step.path, size.rate()) { Some(step) } else { nearest(scene.at_worst) }
}

fn first_vm(draft: &Draft, host: NodeId, size: Size, order: Order) -> Option<Arc<Vm>> {
    let first = draft.rooms_for(host, size).min_by_key(|room| (order.key(room.free.0[CPU]), room.vm.id));
    first.map(|room| room.vm.clone()).or_else(|| draft.cheapest_new_vm(host, size))
}
