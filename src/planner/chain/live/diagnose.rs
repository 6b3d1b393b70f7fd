//! Why a chain did not fit, or was cut. Limits are lifted in turn until it fits: those lifted are in the way.

use std::sync::Arc;

use super::berth::{self, Outlook};
use super::relaxed::{Limits, fastest};
use crate::ledger::{Dimension, Ledger, Resource, Shortage};
use crate::model::{
    Delay, Demand, Element, Flavor, Obstacle, Path, Reason, ReasonCode, Route, Routes, Subject,
};
use crate::planner::chain::draft::{self, Scene, Step};
use crate::planner::chain::size::{self, Size};
use crate::planner::chain::{Queues, spec};
use crate::planner::{Context, explain};
use crate::routing::Miss;

pub fn no_route(cx: &Context, ledger: &mut Ledger, demand: &Demand, miss: Miss) -> Reason {
    let wanted = match nearest_miss(&Scene::new(cx, ledger, demand)) {
        Ok(routes) => routes,
        Err(reason) => return reason,
    };
    let shortages = ledger.shortages(&wanted);
    if miss == Miss::GaveUp || shortages.is_empty() {
        let summary = "its functions compete for the same room, and the search gave up; a route may exist";
        return Reason::new(
            ReasonCode::SearchLimit,
            summary,
            shortages.iter().map(|s| s.obstacle(cx.topology)),
        );
    }
    explain::lack_of_room(cx.topology, &shortages)
}

/// A route that lacks only room, or else what would stop the chain even on an empty network.
fn nearest_miss(scene: &Scene) -> Result<Routes, Reason> {
    let (topology, demand, sizes) = (scene.cx.topology, scene.demand, size::least(scene.demand));
    let Some(unhindered) = fastest(scene, &sizes, Limits::NONE) else {
        let blocked =
            || Reason::new(ReasonCode::Unreachable, "every way to a host meets a capacity of zero", []);
        return Err(explain::cut_off(topology, demand, |_| true).unwrap_or_else(blocked));
    };
    let flavors = (0..sizes.len()).map(|index| smallest_flavor(scene, index, sizes[index]));
    let flavors = flavors.collect::<Result<Vec<_>, _>>()?;
    let takes: Delay = unhindered.iter().map(|path| scene.at_worst.leg(path)).sum();
    if takes > demand.deadline() {
        let last = unhindered.last().map_or(demand.source, Path::end);
        let obstacle =
            Obstacle::too_slow(Subject::of(topology, Element::Node(last)), takes, demand.deadline());
        return Err(Reason::new(
            ReasonCode::Deadline,
            "with full queues, even its fastest route is too slow",
            [obstacle],
        ));
    }
    let paths = fastest(scene, &sizes, Limits { links: false, ..Limits::ALL })
        .or_else(|| fastest(scene, &sizes, Limits { hosts: false, ..Limits::ALL }))
        .unwrap_or(unhindered);
    let mut draft = scene.draft();
    for (done, path) in paths.into_iter().enumerate() {
        let berth = berth::best(&draft, path.end(), &sizes[done..], Outlook::Live);
        let vm = berth.map_or_else(|| draft.new_vm(path.end(), flavors[done]), |berth| berth.vm);
        draft.push(Step { path, vm, size: sizes[done] });
    }
    Ok(draft.into_routes())
}

fn smallest_flavor<'a>(scene: &Scene<'a>, index: usize, size: Size) -> Result<&'a Arc<Flavor>, Reason> {
    let flavors = &scene.cx.policy.flavors;
    let holding = flavors.iter().filter(|flavor| size.fits(Size::of(flavor)));
    holding.min_by_key(|flavor| Size::taken_by(flavor).0).ok_or_else(|| {
        let rooms = flavors.iter().map(|flavor| Size::of(flavor));
        let closest =
            rooms.min_by(|&a, &b| size.share_of(a).total_cmp(&size.share_of(b))).unwrap_or_default();
        let obstacles = Dimension::ALL.into_iter().zip(size.0.into_iter().zip(closest.0));
        let obstacles =
            obstacles.filter(|(_, (needed, free))| needed > free).map(|(dimension, (needed, free))| {
                let shortage =
                    Shortage { resource: Resource::Host(scene.demand.source, dimension), needed, free };
                Obstacle { subject: Subject::None, ..shortage.obstacle(scene.cx.topology) }
            });
        let name = &spec(scene.demand).functions[index].name;
        Reason::new(
            ReasonCode::NoHost,
            format!("no flavor is large enough for function {index} ({name:?})"),
            obstacles,
        )
    })
}

/// What keeps a degraded chain from its full share, in its VMs and on its paths.
pub fn cut(cx: &Context, ledger: &mut Ledger, demand: &Demand, route: &Route) -> Reason {
    let in_full = draft::steps(route).zip(size::whole(demand)).map(|(step, size)| Step { size, ..step });
    let mut shortages = ledger.shortages(&draft::routes(Queues::at_worst(cx), demand, in_full));
    let mut full_vms = Vec::new();
    for shortage in &mut shortages {
        if let Resource::Vm(id, dimension) = shortage.resource
            && let Some(vm) = route.vms().find(|vm| vm.id == id)
        {
            shortage.resource = Resource::Host(vm.node, dimension);
            full_vms.push(id.to_string());
        }
    }
    full_vms.dedup();
    let within = if full_vms.is_empty() { "its paths".into() } else { full_vms.join(" and ") };
    let Reason { code, obstacles, .. } = explain::lack_of_room(cx.topology, &shortages);
    Reason::new(code, format!("it is cut to fit {within}"), obstacles)
}
