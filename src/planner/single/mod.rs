//! One site at the end of one flow, with or without a backup: what tasks and cells have in common.

#[cfg(test)]
pub mod brute_force;
mod diagnose;
mod room;

use std::sync::Arc;

use smallvec::smallvec;

pub use room::{NO_PENALTY, Penalty, Space};

use super::{Context, Fit, Prior};
use crate::ledger::Ledger;
use crate::model::{
    Delay, Demand, Flow, NodeId, Path, Reason, Route, Routes, Site, Spec, Topology, Workload,
};
use crate::routing::{Query, Reach, Role};

/// What a task or a cell asks for.
pub fn workload(demand: &Demand) -> &Workload {
    match &demand.spec {
        Spec::Task(workload) | Spec::Cell(workload) => workload,
        _ => unreachable!("only tasks and cells have one workload"),
    }
}

/// The time that a host takes over a workload, or `None` if it has no cores.
pub fn processing(topology: &Topology, workload: &Workload, host: NodeId) -> Option<Delay> {
    let cores = topology.compute(host)?.cpu.get();
    (cores > 0.0).then(|| Delay::new(workload.work_core_ms / cores))
}

/// The route along `path`, where `delay` includes the processing at its end.
pub fn route(workload: &Workload, path: Path, delay: Delay) -> Route {
    Route {
        sites: smallvec![Site::on(path.end(), workload.cpu, workload.memory)],
        flows: smallvec![Flow { path, rate: workload.rate }],
        delay,
        ..Route::default()
    }
}

/// The route that a search found for a task or a cell.
pub fn route_of(demand: &Demand, reach: Reach) -> Route {
    route(workload(demand), reach.path, reach.delay)
}

/// `Planner::remeasure` for tasks and cells.
pub fn remeasure(topology: &Topology, demand: &Demand, route: &Route) -> Option<Delay> {
    Some(route.path().delay(topology) + processing(topology, workload(demand), route.path().end())?)
}

/// `Planner::place` for tasks and cells. `penalty` steers the choice between hosts.
pub fn place(
    cx: &Context,
    ledger: &Ledger,
    demand: &Demand,
    prior: Prior,
    penalty: Penalty,
) -> Result<Fit, Reason> {
    let query = Space::new(cx.topology, ledger, demand).with_penalty(penalty).query();
    let placer = Placer { cx, demand, query };
    match prior {
        Prior::New => placer.whole(),
        Prior::Lost => placer.whole().or_else(|_| placer.one_route_at_least(None)),
        Prior::Degraded(routes) => Ok(placer.protect(Routes::single(routes.primary.clone()))),
        Prior::Changed { routes, was_degraded } => placer.changed(routes, was_degraded),
    }
}

struct Placer<'a> {
    cx: &'a Context<'a>,
    demand: &'a Demand,
    query: Query<'a, Space<'a>>,
}

impl Placer<'_> {
    /// All that the demand asks for.
    fn whole(&self) -> Result<Fit, Reason> {
        if !self.demand.is_protected() {
            return self.one_route_at_least(None);
        }
        let [primary, backup] =
            self.query.pair(self.cx.give_up).map_err(|why| diagnose::no_pair(self.cx, &self.query, why))?;
        Ok(self.paired(self.route(primary), backup))
    }

    fn one_route_at_least(&self, kept: Option<Reach>) -> Result<Fit, Reason> {
        let primary = kept.or_else(|| self.query.primary()).ok_or_else(|| diagnose::no_route(&self.query))?;
        Ok(self.protect(Routes::single(self.route(primary))))
    }

    /// Adds a backup to a lone primary, if the demand asks for one.
    fn protect(&self, lone: Routes) -> Fit {
        if !self.demand.is_protected() {
            return Fit::whole(lone);
        }
        match self.query.backup_for(lone.primary.path()) {
            Some(backup) => self.paired(lone.primary, backup),
            None => {
                let reason = diagnose::no_backup(&self.query, lone.primary.path());
                Fit::degraded(lone, reason)
            }
        }
    }

    /// Keeps both paths if it can, else the primary's, and only then starts afresh.
    fn changed(&self, old: &Routes, was_degraded: bool) -> Result<Fit, Reason> {
        let (topology, demand) = (self.cx.topology, self.demand);
        let staying = Space { drained_too: true, ..self.query.room }.query();
        let keep = |path: &Path, role| staying.along(path, role).filter(|_| path.start() == demand.source);
        let Some(primary) = keep(old.primary.path(), Role::Primary) else {
            return self
                .whole()
                .or_else(|reason| if was_degraded { self.one_route_at_least(None) } else { Err(reason) });
        };
        let risks = primary.path.risks(topology);
        let backup = (old.backup.iter().map(|backup| backup.route.path()))
            .filter(|path| {
                demand.is_protected()
                    && path.conflict(&primary.path, topology, demand.node_disjoint).is_none()
            })
            .find_map(|path| keep(path, Role::Backup(&risks)));
        if let Some(backup) = backup {
            return Ok(self.paired(self.route(primary), backup));
        }
        match self.one_route_at_least(Some(primary))? {
            fit if fit.shortfall.is_none() || was_degraded => Ok(fit),
            _ => self.whole(),
        }
    }

    fn paired(&self, primary: impl Into<Arc<Route>>, backup: Reach) -> Fit {
        Fit::whole(Routes::pair(self.cx.topology, self.demand.protection, primary, self.route(backup)))
    }

    fn route(&self, reach: Reach) -> Route {
        route_of(self.demand, reach)
    }
}
