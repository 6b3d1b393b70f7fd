//! What a plan's tasks take in delay, and what their backups reserve.

use std::collections::BTreeMap;

use crate::ledger::{Dimension, Ledger, Resource};
use crate::model::{LinkId, NodeId, SCALE};
use crate::planner::{Context, Served};

pub fn of(cx: &Context, served: &[Served]) -> BTreeMap<String, f64> {
    let mut total_delay = 0.0;
    // Mb/s summed over links, and cores.
    let (mut dedicated, mut shared, mut ledger) = ([0.0; 2], [0.0; 2], None);
    for Served { routes, .. } in served {
        total_delay += routes.iter().map(|route| route.delay.get()).sum::<f64>();
        let Some(backup) = &routes.backup else { continue };
        let sums = if backup.shared_for.is_some() { &mut shared } else { &mut dedicated };
        sums[0] += backup.route.flows[0].rate.get() * backup.route.path().hops().len() as f64;
        sums[1] += backup.route.sites[0].cpu.get();
        if backup.shared_for.is_some() {
            ledger.get_or_insert_with(|| Ledger::new(cx.topology, cx.policy)).reserve(routes);
        }
    }
    let mut measures = BTreeMap::from([("total_delay_ms".into(), total_delay)]);
    if served.iter().any(|served| served.routes.backup.is_some()) {
        let spare = ledger.as_ref().map_or([0.0; 2], |ledger| spare(cx, ledger));
        for (index, unit) in ["mbps", "cores"].into_iter().enumerate() {
            measures.insert(format!("backup_{unit}"), dedicated[index] + spare[index]);
            if shared[index] > 0.0 {
                measures.insert(format!("sharing_saves_{unit}"), shared[index] - spare[index]);
            }
        }
    }
    measures
}

/// What is kept free for shared backups, on all links and on all hosts.
fn spare(cx: &Context, ledger: &Ledger) -> [f64; 2] {
    let spare = |resource| ledger.account(resource).spare as f64 / SCALE;
    let links = (0..cx.topology.link_slots()).map(|index| Resource::Link(LinkId::from_index(index)));
    let hosts =
        (0..cx.topology.node_slots()).map(|index| Resource::Host(NodeId::from_index(index), Dimension::Cpu));
    [links.map(spare).sum(), hosts.map(spare).sum()]
}
