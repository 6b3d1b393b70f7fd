//! The operator's page: a live map, embedded in the binary. Its JSON is the page's own, and no part of the API.

mod layout;
mod views;

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::{HeaderValue, StatusCode, header};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use crate::engine::{Engine, Event, Report, Snapshot, questions, unhurried};
use crate::model::{Refusal, RefusalKind};
use crate::planner::Budget;

/// Nothing is fetched from outside, no script runs but the page's own, and no other site may frame it.
const CONTENT_POLICY: &str =
    "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const ASSETS: [(&str, &str, &str); 5] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/map/style.css", "text/css", include_str!("assets/style.css")),
    ("/map/app.js", "text/javascript", include_str!("assets/app.js")),
    ("/map/canvas.js", "text/javascript", include_str!("assets/canvas.js")),
    ("/map/panel.js", "text/javascript", include_str!("assets/panel.js")),
];

/// A request for the state waits for a new revision, looking this often, and this many times at most.
/// However busy the network, a page then costs the server a few snapshots a second.
const POLL: Duration = Duration::from_millis(200);
const POLLS: usize = 10;
const WHAT_IF_TIME: Duration = Duration::from_secs(10);

/// Whether the page can report failures and recoveries. Only the demo's can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Controls {
    On,
    Off,
}

struct Page {
    engine: Arc<Engine>,
    controls: Controls,
    /// The last network that was laid out, under its `views::shape`.
    network: Mutex<Option<(String, Value)>>,
    what_ifs: Arc<Semaphore>,
}

type Shared = State<Arc<Page>>;

pub fn routes(engine: Arc<Engine>, controls: Controls) -> Router {
    let mut router = Router::new()
        .route("/map/network", get(network))
        .route("/map/state", get(state))
        .route("/map/demand", get(demand))
        .route("/map/what-if", get(what_if));
    if controls == Controls::On {
        router = router.route("/map/report", post(report));
    }
    for (path, content_type, text) in ASSETS {
        router = router.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], text)));
    }
    let page = Page { engine, controls, network: Mutex::new(None), what_ifs: Arc::new(Semaphore::new(2)) };
    router.route_layer(axum::middleware::map_response(harden)).with_state(Arc::new(page))
}

async fn harden(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

/// Builds a reply from a snapshot, off the threads that answer failure reports.
async fn answer(
    page: Arc<Page>,
    view: impl FnOnce(&Page, Snapshot) -> Result<Value, Refusal> + Send + 'static,
) -> Response {
    let reply = tokio::task::spawn_blocking(move || {
        view(&page, page.engine.feed().snapshot()).map(|value| Json(value).into_response())
    });
    match reply.await {
        Ok(Ok(response)) => response,
        Ok(Err(refusal)) if refusal.kind == RefusalKind::NotFound => {
            (StatusCode::NOT_FOUND, refusal.message).into_response()
        }
        Ok(Err(refusal)) => (StatusCode::BAD_REQUEST, refusal.message).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

async fn network(State(page): Shared) -> Response {
    answer(page, |page, snapshot| {
        let (shape, mut last) = (views::shape(&snapshot.topology), page.network.lock());
        last.take_if(|(known, _)| *known != shape);
        let (_, network) = last
            .get_or_insert_with(|| (shape, unhurried(|| views::network(&snapshot.topology, page.controls))));
        Ok(network.clone())
    })
    .await
}

#[derive(Deserialize)]
struct After {
    after: Option<u64>,
}

async fn state(State(page): Shared, Query(After { after }): Query<After>) -> Response {
    for _ in 0..after.map_or(0, |_| POLLS) {
        tokio::time::sleep(POLL).await;
        if after != Some(page.engine.feed().head().number) {
            break;
        }
    }
    if after == Some(page.engine.feed().head().number) {
        return StatusCode::NO_CONTENT.into_response();
    }
    answer(page, |_, snapshot| Ok(views::state(&snapshot))).await
}

#[derive(Deserialize)]
struct Id {
    id: String,
}

async fn demand(State(page): Shared, Query(Id { id }): Query<Id>) -> Response {
    answer(page, move |_, snapshot| Ok(views::demand(&snapshot, &questions::explain(&snapshot, &id)?))).await
}

/// A link or a node, and for a report whether it is down.
#[derive(Deserialize)]
struct Chosen {
    link: Option<String>,
    node: Option<String>,
    #[serde(default)]
    down: bool,
}

impl From<Chosen> for Report {
    fn from(chosen: Chosen) -> Self {
        Self {
            links: chosen.link.into_iter().collect(),
            nodes: chosen.node.into_iter().collect(),
            ..Self::default()
        }
    }
}

async fn what_if(State(page): Shared, Query(chosen): Query<Chosen>) -> Response {
    let Ok(turn) = page.what_ifs.clone().acquire_owned().await else {
        return StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    answer(page, move |_, snapshot| {
        let (_turn, report) = (turn, Report::from(chosen));
        let outcome = unhurried(|| questions::what_if(&snapshot, &report, &Budget::time(WHAT_IF_TIME)))?;
        Ok(views::what_if(&snapshot, report.resolve(&snapshot.topology)?[0], &outcome))
    })
    .await
}

/// It takes only JSON, which a page of another site cannot send unasked.
async fn report(State(page): Shared, Json(chosen): Json<Chosen>) -> Response {
    answer(page, move |page, _| {
        let applied = if chosen.down {
            page.engine.fail(chosen.into())?
        } else {
            page.engine.apply(&Event::Recovery(chosen.into()))?
        };
        let hit = applied.revision.map_or(0, |revision| revision.placements.len());
        Ok(json!({"hit": hit, "ms": applied.took.as_secs_f64() * 1e3}))
    })
    .await
}
