//! The CUs worth a look, when a station may use too many to try them all.

use std::ops::ControlFlow;

use super::design::Designer;
use crate::model::{Delay, Edge, LinkId, NodeId};
use crate::planner::explain::candidate_hosts;
use crate::routing;

pub const MOST_CUS: usize = 16;
/// Nodes to settle in the hope of a large host, once there is some host to fall back on.
const PATIENCE: usize = 512;

#[derive(Clone)]
pub struct Shortlist {
    /// Sorted.
    pub cus: Vec<NodeId>,
    /// No CU that could serve was left out.
    pub is_whole: bool,
}

/// All of a station's CUs, if it has no more than `most`. Otherwise the nearest over the links that `allow` lets
/// through. The very nearest are often just other radios, so half the list is kept for hosts larger than its own.
/// `serves` says whether a CU is of any use at a given delay.
pub fn shortlist(
    designer: &Designer,
    most: usize,
    allow: impl Fn(LinkId) -> bool,
    serves: impl Fn(NodeId, Delay) -> bool,
) -> Shortlist {
    let Designer { topology, demand, .. } = *designer;
    let is_useful = |cu, delay| designer.may_use(cu) && serves(cu, delay);
    if has_few_cus(designer, most) {
        let cus = candidate_hosts(topology, demand).filter(|&cu| is_useful(cu, Delay::ZERO)).collect();
        return Shortlist { cus, is_whole: true };
    }
    let cores = |node| topology.compute(node).map(|compute| compute.cpu);
    let (mut small, mut large, mut settled, mut is_whole) = (Vec::new(), Vec::new(), 0, true);
    let (horizon, each) = (designer.horizon(), most.div_ceil(4));
    let weight = |edge: &Edge| allow(edge.link).then_some(edge.delay.raw());
    routing::explore(topology, demand.source, weight, |node, distance| {
        let delay = Delay::from_raw(distance);
        settled += 1;
        if delay > horizon {
            return ControlFlow::Break(());
        } else if large.len() == each || (settled > PATIENCE && small.len() + large.len() > 0) {
            is_whole = false;
            return ControlFlow::Break(());
        } else if designer.may_use(node) {
            let list = if cores(node) > cores(demand.source) { &mut large } else { &mut small };
            if list.len() == each {
                is_whole = false;
            } else if serves(node, delay) {
                list.push(node);
            }
        }
        ControlFlow::Continue(())
    });
    small.append(&mut large);
    small.sort_unstable();
    Shortlist { cus: small, is_whole }
}

pub fn has_few_cus(designer: &Designer, most: usize) -> bool {
    candidate_hosts(designer.topology, designer.demand).nth(most).is_none()
}
