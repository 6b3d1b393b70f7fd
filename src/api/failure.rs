//! FailureService.

use tonic::{Request, Response};

use super::paging::Room;
use super::{Api, Reply, replies};
use crate::engine::{Event, Report, Revision};
use crate::wire::server::failure_service_server::FailureService;
use crate::wire::{Encoded, Encoder, v1};

/// `ReportFailureResponse.changed`
const CHANGED: u32 = 2;

#[tonic::async_trait]
impl FailureService for Api {
    /// Runs on the connection's own thread: handing it to another would take longer than the switch.
    async fn report_failure(&self, request: Request<v1::ReportFailureRequest>) -> Reply<Encoded> {
        let v1::ReportFailureRequest { links, nodes, risk_groups, ports } = request.into_inner();
        let applied = self.engine.fail(Report::new(links, nodes, risk_groups, ports))?;
        let switch_ms = applied.took.as_nanos() as f64 / 1e6;
        let mut rest =
            v1::ReportFailureResponse { revision: applied.number, switch_ms, ..Default::default() };
        let Some(revision) = applied.revision else {
            return Ok(Response::new(Encoder::default().finish(&rest)));
        };

        let visible = revision.placements.iter().filter(|delta| delta.is_visible());
        let changed = visible.clone().filter_map(|delta| delta.after.as_ref());
        let filled = replies::fill(CHANGED, &revision.topology, changed, &mut Room::new(0));
        rest.omitted = (visible.count() - filled.count) as u32;
        // The reply does not wait for the log.
        tokio::spawn(async move {
            let (elements, demands) = (names(&revision), revision.placements.len());
            tracing::info!(revision = revision.number, ?elements, demands, switch_ms, "failure");
        });
        Ok(Response::new(filled.encoder.finish(&rest)))
    }

    async fn report_recovery(
        &self,
        request: Request<v1::ReportRecoveryRequest>,
    ) -> Reply<v1::ReportRecoveryResponse> {
        let v1::ReportRecoveryRequest { links, nodes, risk_groups, ports } = request.into_inner();
        let recovery = self.write(move |engine| {
            let applied = engine.apply(&Event::Recovery(Report::new(links, nodes, risk_groups, ports)))?;
            if let Some(revision) = &applied.revision {
                tracing::info!(revision = revision.number, elements = ?names(revision), "recovery");
            }
            Ok(applied.number)
        });
        Ok(Response::new(v1::ReportRecoveryResponse { revision: recovery.await? }))
    }

    async fn what_if(&self, request: Request<v1::WhatIfRequest>) -> Reply<Encoded> {
        self.answer_what_if(request.into_inner()).await
    }

    async fn audit(&self, request: Request<v1::AuditRequest>) -> Reply<Encoded> {
        self.answer_audit(request).await
    }
}

/// The first few elements that a revision changed, for the log.
fn names(revision: &Revision) -> Vec<&str> {
    revision.elements.iter().take(8).map(|&element| &**revision.topology.name(element)).collect()
}
