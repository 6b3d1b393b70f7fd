//! Why a station does not fit.

use std::ops::ControlFlow;

use super::design::{Design, Designer, cpu_of};
use super::place::Placer;
use super::shortlist::{MOST_CUS, has_few_cus};
use crate::ledger::{Resource, Shortage};
use crate::model::{Delay, Element, NodeId, Obstacle, Reason, ReasonCode, Subject};
use crate::planner::explain::{candidate_hosts, cut_off, lack_of_room};
use crate::routing::{self, Miss};

pub fn no_fit(placer: &Placer, miss: Miss) -> Reason {
    let Designer { topology, demand, .. } = placer.designer;
    let source = Element::Node(demand.source);
    if topology.is_up(source) && topology.compute(demand.source).is_none() {
        return Reason::new(ReasonCode::SourceUnavailable, "its source has no compute for the RU", []);
    }
    let reason = plainly_full(placer)
        .or_else(|| cut_off(topology, demand, |host| host != demand.source))
        .unwrap_or_else(|| nearest_miss(placer));
    match miss {
        Miss::GaveUp if reason.code == ReasonCode::LinkCapacity => {
            let summary = "no single path has room, and the search for a set of paths reached its limit";
            Reason::new(ReasonCode::SearchLimit, summary, reason.obstacles)
        }
        _ => reason,
    }
}

/// The usual cause on a full network, found with no path search: each CU is full, or lies behind full links.
fn plainly_full(placer: &Placer) -> Option<Reason> {
    let (designer, rate) = (placer.designer, placer.designer.least_rate());
    let Designer { topology, demand, .. } = designer;
    let is_attached =
        topology.is_up(Element::Node(demand.source)) && placer.open_links(demand.source).next().is_some();
    if !is_attached || !has_few_cus(&designer, MOST_CUS) {
        return None;
    }
    let mut shortages = Vec::new();
    for cu in candidate_hosts(topology, demand).filter(|&cu| designer.may_use(cu)) {
        let possible = designer.designs(cu).filter(|design| design.max_delay >= Delay::ZERO);
        let on_hosts =
            possible.map(|design| host_shortages(placer, &design)).min_by_key(|list| missing(list))?;
        if !on_hosts.is_empty() {
            shortages.extend(on_hosts);
        } else {
            let links = placer.cut_before(cu)?.into_iter();
            shortages.extend(links.filter_map(|link| shortage(placer, Resource::Link(link), rate.raw())));
        }
    }
    (!shortages.is_empty()).then(|| lack_of_room(topology, &shortages))
}

/// Goes outwards along the fastest paths, and reports the design that comes closest to fitting.
fn nearest_miss(placer: &Placer) -> Reason {
    let designer = placer.designer;
    let Designer { topology, demand, .. } = designer;
    let (mut late, mut cramped): (Option<(Design, Delay)>, Option<Vec<Shortage>>) = (None, None);
    let mut hosted: Option<Design> = None;
    // The walk ends once it has seen every CU that the demand names, if it names any.
    let named = demand.allowed_hosts.iter().filter(|&&cu| designer.may_use(cu)).count();
    let (mut seen, horizon) = (0, designer.horizon());
    let visit = |node, distance| {
        let delay = Delay::from_raw(distance);
        if !designer.may_use(node) {
            return ControlFlow::Continue(());
        }
        for design in designer.designs(node) {
            let shortages = host_shortages(placer, &design);
            if delay > design.max_delay {
                if late.is_none_or(|(best, takes)| delay - design.max_delay < takes - best.max_delay) {
                    late = Some((design, delay));
                }
            } else if shortages.is_empty() {
                hosted = Some(hosted.filter(|best| best.rate <= design.rate).unwrap_or(design));
            } else if cramped.as_ref().is_none_or(|best| missing(&shortages) < missing(best)) {
                cramped = Some(shortages);
            }
        }
        seen += 1;
        let is_done = hosted.is_some() || seen == named || delay > horizon || (placer.give_up)();
        routing::stop_if(is_done)
    };
    let tree = routing::explore(topology, demand.source, |edge| Some(edge.delay.raw()), visit);
    match (hosted, cramped, late) {
        (Some(design), cramped, _) => {
            let mut links: Vec<_> =
                tree.hops_back_from(design.cu).map(|hop| Resource::Link(hop.link)).collect();
            links.reverse();
            let on_links = links.into_iter().filter_map(|link| shortage(placer, link, design.rate.raw()));
            // A split that sends less may be the one that the hosts rule out.
            let sends_more = design.rate > designer.least_rate();
            let shortages = on_links.chain(cramped.filter(|_| sends_more).unwrap_or_default());
            let obstacles = shortages.map(|shortage| shortage.obstacle(topology));
            Reason::new(
                ReasonCode::LinkCapacity,
                "no paths have room for a split that the hosts can run",
                obstacles,
            )
        }
        (None, Some(shortages), _) => lack_of_room(topology, &shortages),
        (None, None, Some((design, delay))) => too_slow(&designer, &design, delay),
        (None, None, None) => {
            let summary = "no split can run on a host within reach: its services need cores, or its rate is past the limit";
            Reason::new(ReasonCode::NoHost, summary, Obstacle::closed(topology, Element::Node(demand.source)))
        }
    }
}

fn too_slow(designer: &Designer, design: &Design, delay: Delay) -> Reason {
    let subject = Subject::of(designer.topology, Element::Node(design.cu));
    let drained = Obstacle::closed(designer.topology, Element::Node(design.ru));
    let takes = |host: NodeId, service| designer.processing_ms(host, cpu_of(service)).map(Delay::new);
    let blamed = designer.spec.services.iter().find_map(|service| {
        let (limit, processing) = (service.max_delay?, takes(design.cu, service)?);
        (limit - processing == design.max_delay).then_some((&service.name, processing + delay, limit))
    });
    let (summary, takes, limit) = match blamed {
        Some((name, takes, limit)) => (format!("service {name:?} cannot meet its deadline"), takes, limit),
        None => ("no CU is near enough for any split".into(), delay, design.max_delay),
    };
    Reason::new(
        ReasonCode::Deadline,
        summary,
        [Obstacle::too_slow(subject, takes, limit)].into_iter().chain(drained),
    )
}

fn host_shortages(placer: &Placer, design: &Design) -> Vec<Shortage> {
    design.needs().filter_map(|(resource, needed)| shortage(placer, resource, needed)).collect()
}

fn shortage(placer: &Placer, resource: Resource, needed: i64) -> Option<Shortage> {
    let free = (placer.free)(resource).max(0);
    (needed > free).then_some(Shortage { resource, needed, free })
}

fn missing(shortages: &[Shortage]) -> i64 {
    shortages.iter().map(|shortage| shortage.needed - shortage.free).fold(0, i64::saturating_add)
}
