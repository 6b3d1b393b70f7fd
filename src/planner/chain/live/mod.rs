//! One chain in the free capacity: an arrival, a repair, a change, or the return of what was cut.

mod berth;
mod diagnose;
mod relaxed;
mod search;

use berth::Outlook;
pub use relaxed::{Limits, fastest};

use super::draft::{self, Draft, Scene, Step};
use super::size::{self, Size};
use super::spec;
use crate::ledger::Ledger;
use crate::model::{Demand, Reason, Route, Routes};
use crate::planner::{Context, Fit, Prior};
use crate::routing::Miss;

/// How often the depth of a cut is halved in search of a shallower one that fits elsewhere.
const HALVINGS: usize = 3;

pub fn place(cx: &Context, ledger: &mut Ledger, demand: &Demand, prior: Prior) -> Result<Fit, Reason> {
    let scene = Scene::new(cx, ledger, demand);
    let found = match prior {
        Prior::New | Prior::Lost => whole_or_cut(&scene, None),
        Prior::Changed { routes, .. } => whole_or_cut(&scene, Some(&routes.primary)),
        Prior::Degraded(routes) => Ok(restored(&scene, routes)),
    };
    match found {
        Ok(routes) if size::is_whole(demand, size::held_by(&routes.primary)) => Ok(Fit::whole(routes)),
        Ok(routes) => {
            let shortfall = diagnose::cut(cx, ledger, demand, &routes.primary);
            Ok(Fit::degraded(routes, shortfall))
        }
        Err(miss) => Err(diagnose::no_route(cx, ledger, demand, miss)),
    }
}

/// A route with exactly these sizes, for a batch that will improve on it.
pub fn first_route(scene: &Scene, sizes: &[Size]) -> Option<Routes> {
    search::find(scene, sizes, Outlook::FirstPlan).ok().map(Draft::into_routes)
}

fn whole_or_cut(scene: &Scene, old: Option<&Route>) -> Result<Routes, Miss> {
    let staying = |sizes: &[Size]| search::stay(scene, sizes, old?);
    let whole = size::whole(scene.demand);
    match staying(&whole).map_or_else(|| search::find(scene, &whole, Outlook::Live), Ok) {
        Ok(draft) => return Ok(draft.into_routes()),
        Err(miss) if spec(scene.demand).max_degradation == 0.0 => return Err(miss),
        Err(_) => {}
    }
    let mut draft = staying(&size::least(scene.demand)).map_or_else(|| least_cut(scene), Ok)?;
    draft.restore();
    Ok(draft.into_routes())
}

fn least_cut<'a>(scene: &'a Scene) -> Result<Draft<'a>, Miss> {
    let mut draft = search::find(scene, &size::least(scene.demand), Outlook::Live)?;
    let (mut too_shallow, mut enough) = (0.0, 1.0);
    for _ in 0..HALVINGS {
        let depth = f64::midpoint(too_shallow, enough);
        match search::greedy(scene, &size::cut(scene.demand, depth), Outlook::Live) {
            Some(shallower) => (draft, enough) = (shallower, depth),
            None => too_shallow = depth,
        }
    }
    Ok(draft)
}

fn restored(scene: &Scene, routes: &Routes) -> Routes {
    let mut draft = scene.draft();
    draft::steps(&routes.primary).for_each(|step| draft.push(step));
    draft.restore();
    let sizes = draft.steps.iter().map(|step: &Step| step.size);
    if sizes.eq(size::held_by(&routes.primary)) { routes.clone() } else { draft.into_routes() }
}
