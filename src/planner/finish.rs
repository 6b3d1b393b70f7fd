//! What a plan needs beyond its routes: a reason for each demand that lacks something, and a score for each kind.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::draft::{Draft, precedence};
use super::{Prior, planner_for};
use crate::model::{Bounds, Kind, Reason, ReasonCode, Score};

/// How far past the time limit the search for reasons may be thorough.
const GRACE: Duration = Duration::from_millis(30);

impl Draft<'_> {
    /// Asks each planner about every demand that lacks something. That finds its reason, or, under `auto`, more room.
    pub fn finish(&mut self) -> Vec<Option<Arc<Reason>>> {
        let demands = self.batch.demands;
        self.hurry = self
            .options
            .budget
            .time_left()
            .map(|left| Instant::now() + left + GRACE)
            .filter(|_| !self.options.budget.is_repeatable());
        let is_whole = |index: usize| {
            let demand = &demands[index];
            self.routes(index).is_some_and(|routes| planner_for(demand.kind()).is_whole(demand, routes))
        };
        let mut lacking: Vec<usize> = (0..demands.len()).filter(|&index| !is_whole(index)).collect();
        lacking.sort_by_key(|&index| (self.routes(index).is_some(), precedence(&demands[index])));
        let mut reasons = vec![None; demands.len()];
        for index in lacking {
            let given = self.record(demands[index].kind()).reasons.remove(&index);
            reasons[index] = given.or_else(|| self.finish_one(index)).map(Arc::new);
        }
        reasons
    }

    fn finish_one(&mut self, index: usize) -> Option<Reason> {
        let (kind, had) = (self.demand(index).kind(), self.take(index));
        let (routes, reason) = match self.ask(index, had.as_ref().map_or(Prior::New, Prior::Degraded)) {
            Ok((fit, homes)) if self.is_auto(kind) => {
                self.retune(&homes, fit.retuned);
                (Some(fit.routes), fit.shortfall)
            }
            Ok((fit, _)) => {
                let passed_over = || {
                    let algorithm = self.options.algorithms.of(kind);
                    let summary = format!("{algorithm} did not use the room that there is for it");
                    Reason::new(ReasonCode::NotChosen, summary, [])
                };
                let reason = fit.shortfall.filter(|_| had.is_some()).unwrap_or_else(passed_over);
                (had, Some(reason))
            }
            Err(reason) => (had, Some(reason)),
        };
        self.assign(index, routes);
        reason
    }

    pub fn score(&self, kind: Kind) -> Score {
        let (planner, record, members) = (planner_for(kind), &self.records[&kind], self.members(kind));
        let served: Vec<_> = members.iter().filter_map(|&index| self.served(index)).collect();
        let objective = planner.objective(&self.context(), &self.batch.ledger, &served);
        let mut details = planner.details(&self.context(), &served, members.len());
        details.extend(record.details.clone());
        // What was proved of the cost of admitting some number says nothing of another.
        let least = record.bounds.objective.filter(|_| record.admitted == served.len());
        Score {
            kind,
            algorithm: self.options.algorithms.of(kind).into(),
            offered: members.len(),
            admitted: served.len(),
            objective,
            bounds: beside_plan(Bounds { objective: least, ..record.bounds }, served.len(), objective),
            elapsed: record.elapsed,
            details,
            notes: record.notes.clone(),
        }
    }
}

/// A plan that has left the candidate paths may beat the bounds over them, which are then dropped. A bound that
/// equals the objective may pass it by rounding. Any other that the plan beats is a fault, and is left to show.
fn beside_plan(bounds: Bounds, admitted: usize, objective: f64) -> Bounds {
    let Bounds { over_candidates, .. } = bounds;
    let settle =
        |least: f64| if least <= objective + 1e-7 * (1.0 + objective) { least.min(objective) } else { least };
    Bounds {
        admitted: bounds.admitted.filter(|&most| !over_candidates || most >= admitted),
        objective: bounds.objective.map(settle).filter(|&least| !over_candidates || least <= objective),
        over_candidates,
    }
}
