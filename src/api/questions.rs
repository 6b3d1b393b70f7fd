//! WhatIf, Audit and Explain.

use std::time::Duration;

use tonic::{Request, Status};

use super::deadline::{self, CancelOnDrop};
use super::paging::Room;
use super::{Api, Reply};
use crate::engine::questions::{self, Explanation, Impact};
use crate::engine::{Report, unhurried};
use crate::model::Subject;
use crate::planner::Budget;
use crate::wire::{self, Encoded, v1};

const USUAL_TIME_LIMIT: Duration = Duration::from_secs(60);

impl Api {
    pub(super) async fn answer_what_if(&self, request: v1::WhatIfRequest) -> Reply<Encoded> {
        let (turn, caller) = (self.turn_to_solve()?, CancelOnDrop::default());
        let budget = Budget::time(USUAL_TIME_LIMIT).until(caller.0.clone());
        let report = Report::new(request.links, request.nodes, request.risk_groups, request.ports);
        self.answer(move |api| {
            let (_turn, snapshot) = (turn, api.engine.feed().snapshot());
            let outcome = unhurried(|| questions::what_if(&snapshot, &report, &budget))?;
            let written = outcome.changed.iter().map(|placement| v1::Placement {
                revision: 0,
                ..wire::write_placement(&snapshot.topology, placement)
            });
            let changed = Room::new(0).fill(written);
            let omitted = (outcome.changed.len() - changed.len()) as u32;
            Ok(v1::WhatIfResponse {
                revision: snapshot.revision,
                impact: Some(write_impact(&outcome.impact)),
                changed,
                omitted,
            })
        })
        .await
    }

    pub(super) async fn answer_audit(&self, request: Request<v1::AuditRequest>) -> Reply<Encoded> {
        let (turn, caller) = (self.turn_to_solve()?, CancelOnDrop::default());
        let time_limit = deadline::time_limit(request.get_ref().time_limit_ms)?.unwrap_or(USUAL_TIME_LIMIT);
        let budget =
            Budget::time(deadline::search_time(deadline::of(&request), time_limit)).until(caller.0.clone());
        self.answer(move |api| {
            let (_turn, snapshot) = (turn, api.engine.feed().snapshot());
            let audit = unhurried(|| questions::audit(&snapshot, &budget));
            let written = audit.failures.iter().map(|(element, impact)| {
                let [link, node, risk_group] =
                    wire::write_subject(&Subject::of(&snapshot.topology, *element));
                v1::AuditedFailure {
                    link,
                    node,
                    risk_group,
                    impact: Some(write_impact(impact)),
                    single_point_of_failure: impact.lost > 0,
                }
            });
            Ok(v1::AuditResponse {
                revision: snapshot.revision,
                failures: Room::new(request.get_ref().limit).fill(written),
                examined: audit.examined as u32,
                total: audit.total as u32,
                single_points_of_failure: audit.failures.iter().filter(|(_, impact)| impact.lost > 0).count()
                    as u32,
            })
        })
        .await
    }

    pub(super) async fn answer_explain(
        &self,
        request: v1::ExplainRequest,
    ) -> Result<v1::ExplainResponse, Status> {
        self.read(move |api| {
            let snapshot = api.engine.feed().snapshot();
            let Explanation { placement, findings, remedies, obstacles, ideal } =
                unhurried(|| questions::explain(&snapshot, &request.demand_id))?;
            Ok(v1::ExplainResponse {
                revision: snapshot.revision,
                placement: Some(wire::write_placement(&snapshot.topology, &placement)),
                findings,
                remedies,
                obstacles: obstacles.iter().map(wire::write_obstacle).collect(),
                ideal: ideal.map(|route| wire::write_route(&snapshot.topology, &route)),
            })
        })
        .await
    }
}

fn write_impact(impact: &Impact) -> v1::Impact {
    v1::Impact {
        hit: impact.hit as u32,
        interrupted: impact.interrupted as u32,
        lost: impact.lost as u32,
        lost_with_source: impact.lost_with_source as u32,
        degraded: impact.degraded as u32,
        lost_demands: impact.lost_demands.iter().map(|id| id.to_string()).collect(),
    }
}
