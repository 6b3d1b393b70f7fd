//! What a placement's routes come to under another topology or policy. Nothing here changes the state.

use std::sync::Arc;

use super::switch::Survivors;
use crate::model::{Backup, Demand, Placement, Route, Routes};
use crate::planner::{Context, planner_for};

/// How a change affects a placement.
pub(super) enum Effect {
    /// Only its delays differ, so it holds just what it held.
    Retimed(Arc<Placement>),
    /// It keeps its routes, but its migration step differs, or the failures that start its shared backup.
    Rebooked(Placement),
    Broken(Survivors),
}

/// `None` if the placement stays as it is.
pub(super) fn effect(cx: &Context, placement: &Placement) -> Option<Effect> {
    let (demand, routes) = (&placement.demand, placement.routes.as_ref()?);
    let Some(now) = remeasure_all(cx, demand, routes) else {
        let primary = remeasure(cx, demand, &routes.primary);
        let backup = routes
            .backup
            .as_ref()
            .and_then(|b| Some(Backup { route: remeasure(cx, demand, &b.route)?, ..b.clone() }));
        return Some(Effect::Broken(Survivors { primary, backup }));
    };
    let moving_to =
        placement.moving_to.as_ref().and_then(|next| remeasure_all(cx, demand, next)).map(Box::new);
    if now == *routes && moving_to == placement.moving_to {
        return None;
    }
    let shared_for = |routes: &Routes| routes.backup.as_ref().and_then(|backup| backup.shared_for.clone());
    let holds_the_same = placement.moving_to.is_none() && shared_for(&now) == shared_for(routes);
    let changed = Placement { routes: Some(now), moving_to, ..placement.clone() };
    Some(if holds_the_same { Effect::Retimed(Arc::new(changed)) } else { Effect::Rebooked(changed) })
}

/// Routes as they now measure, if both are still allowed and still disjoint. Drains and room are left aside.
pub(super) fn remeasure_all(cx: &Context, demand: &Demand, routes: &Routes) -> Option<Routes> {
    let primary = remeasure(cx, demand, &routes.primary)?;
    let Some(backup) = &routes.backup else { return Some(Routes::single(primary)) };
    let backup = remeasure(cx, demand, &backup.route)?;
    let conflict = primary.path().conflict(backup.path(), cx.topology, demand.node_disjoint);
    conflict.is_none().then(|| Routes::pair(cx.topology, demand.protection, primary, backup))
}

fn remeasure(cx: &Context, demand: &Demand, route: &Arc<Route>) -> Option<Arc<Route>> {
    let topology = cx.topology;
    let is_sound = route.is_up(topology)
        && route.flows.iter().all(|flow| flow.path.is_connected(topology))
        && route.hosts().all(|host| topology.compute(host).is_some());
    let delay = is_sound.then(|| planner_for(demand.kind()).remeasure(cx, demand, route))??;
    // A kind that works in floats may round the same delay to a neighbouring step.
    let is_the_same = (delay - route.delay).raw().abs() <= 8;
    (is_the_same || delay <= demand.deadline())
        .then(|| if is_the_same { route.clone() } else { Arc::new(Route { delay, ..Route::clone(route) }) })
}
