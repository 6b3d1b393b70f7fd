//! Prometheus metrics, served at `/metrics` on the gRPC port.

use std::sync::LazyLock;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use super::Api;
use crate::engine;

const CONTENT_TYPE: [(header::HeaderName, &str); 1] = [(header::CONTENT_TYPE, "text/plain; version=0.0.4")];
const SECONDS: [f64; 12] = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0, 3.0];

/// One for the process, as the `metrics` crate has it.
static RECORDER: LazyLock<PrometheusHandle> = LazyLock::new(|| {
    let recorder =
        PrometheusBuilder::new().set_buckets(&SECONDS).expect("the buckets are not empty").build_recorder();
    let handle = recorder.handle();
    if metrics::set_global_recorder(recorder).is_err() {
        tracing::warn!("another metrics recorder is installed, so /metrics will be empty");
    }
    handle
});

/// Folds recent samples into their histograms, which would otherwise grow until the next scrape.
pub(super) fn upkeep() {
    RECORDER.run_upkeep();
}

pub(super) async fn metrics(State(api): State<Api>) -> Result<impl IntoResponse, StatusCode> {
    let render = api.read(|api| {
        engine::gauge(&api.engine.feed().snapshot());
        if let Some(journal) = api.engine.journal() {
            metrics::gauge!("xhaul_durable_revision").set(journal.durable() as f64);
            metrics::gauge!("xhaul_journal_failing").set(u8::from(journal.trouble().is_some()));
        }
        Ok(RECORDER.render())
    });
    let text = render.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok((CONTENT_TYPE, text))
}

/// A standby has no state to describe.
#[cfg(feature = "etcd")]
pub(super) async fn standby_metrics() -> impl IntoResponse {
    (CONTENT_TYPE, RECORDER.render())
}
