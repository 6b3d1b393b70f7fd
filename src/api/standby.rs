//! One port that is now a standby's, and now the leader's.

use std::sync::Arc;

use anyhow::Result;
use arc_swap::{ArcSwap, ArcSwapOption};
use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, StatusCode, header};
use http_body_util::{BodyExt, StreamBody};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tonic::Status;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tower::ServiceExt;

use super::server::services;
use super::{Reply, Server, Settings, Stream, scrape};
use crate::engine::Engine;
use crate::store::etcd::Tenure;
use crate::wire::server::admin_service_server::{AdminService, AdminServiceServer};
use crate::wire::v1;

/// The metadata of a refusal that holds the leader's address.
const LEADER: &str = "xhaul-leader";

/// A server of a cluster. It begins as a standby.
pub struct Member {
    pub server: Server,
    seat: Arc<Seat>,
    settings: Settings,
}

struct Seat {
    term: ArcSwapOption<Term>,
    standby: Standby,
    /// What a standby answers.
    standby_routes: Router,
}

/// Its watches end when it is dropped.
struct Term {
    routes: Router,
    tenure: Tenure,
    closing: watch::Sender<bool>,
}

impl Drop for Term {
    fn drop(&mut self) {
        self.closing.send_replace(true);
    }
}

impl Member {
    pub async fn start(listener: TcpListener, settings: Settings) -> Result<Self> {
        let standby = Standby::default();
        let standby_routes = Routes::new(AdminServiceServer::new(standby.clone()))
            .into_axum_router()
            .route("/metrics", axum::routing::get(scrape::standby_metrics))
            .fallback(axum::routing::any(turn_away).with_state(standby.clone()));
        let seat = Arc::new(Seat { term: ArcSwapOption::empty(), standby, standby_routes });
        let routes = Router::new().fallback(dispatch).with_state(seat.clone());
        let closing = watch::Sender::new(false);
        let server = Server::listen(listener, routes, &settings, ServingStatus::NotServing, closing).await?;
        metrics::gauge!("xhaul_leading").set(0);
        Ok(Self { server, seat, settings })
    }

    /// Answers from `engine` whenever `tenure` holds. `address` is the one that this server advertises.
    pub async fn lead(&self, engine: Arc<Engine>, pages: Router, tenure: Tenure, address: &str) {
        let (closing, is_closing) = watch::channel(false);
        let routes = services(engine, address.into(), &self.settings, is_closing).merge(pages).with_state(());
        self.seat.standby.leader.store(Arc::default());
        self.seat.term.store(Some(Arc::new(Term { routes, tenure, closing })));
        self.report_leading(true).await;
    }

    /// Sends callers to `leader`, which is empty if none is known.
    pub async fn follow(&self, leader: &str) {
        self.seat.standby.leader.store(Arc::new(leader.into()));
        self.seat.term.store(None);
        self.report_leading(false).await;
    }

    pub async fn report_leading(&self, is_leading: bool) {
        metrics::gauge!("xhaul_leading").set(u8::from(is_leading));
        self.server
            .report_health(if is_leading { ServingStatus::Serving } else { ServingStatus::NotServing })
            .await;
    }
}

/// The tenure is looked at before a call and before every message of its answer, because the process
/// may be paused at any point, and wake to find that another has led for a while.
async fn dispatch(State(seat): State<Arc<Seat>>, request: Request) -> Response {
    let term = seat.term.load().as_ref().map(|term| (term.routes.clone(), term.tenure.clone()));
    let Some((routes, mut tenure)) = term.filter(|(_, tenure)| tenure.holds()) else {
        return seat.standby_routes.clone().oneshot(request).await.into_response();
    };
    let (standby, is_grpc) = (seat.standby.clone(), is_grpc(request.headers()));
    match within(&mut tenure, routes.oneshot(request)).await {
        None => standby.turn_away(is_grpc),
        Some(Ok(response)) if response.body().is_end_stream() => response,
        Some(Ok(response)) => response.map(|body| cut_off(body, tenure, standby)),
    }
}

/// What `work` comes to, if the tenure still holds by then.
async fn within<T>(tenure: &mut Tenure, work: impl Future<Output = T>) -> Option<T> {
    let outcome = tokio::select! {
        biased;
        outcome = work => Some(outcome),
        () = tenure.lapsed() => None,
    };
    outcome.filter(|_| tenure.holds())
}

/// Ends a body with the refusal's trailers once the tenure lapses.
fn cut_off(body: Body, tenure: Tenure, standby: Standby) -> Body {
    let frames = futures_util::stream::unfold(Some((body, tenure, standby)), |rest| async {
        let (mut body, mut tenure, standby) = rest?;
        let Some(frame) = within(&mut tenure, body.frame()).await else {
            return Some((Ok(super::status::trailers(&standby.refusal())), None));
        };
        Some((frame?, Some((body, tenure, standby))))
    });
    Body::new(StreamBody::new(frames))
}

fn is_grpc(headers: &HeaderMap) -> bool {
    headers.get(header::CONTENT_TYPE).is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"))
}

async fn turn_away(State(standby): State<Standby>, headers: HeaderMap) -> Response {
    standby.turn_away(is_grpc(&headers))
}

#[derive(Clone, Default)]
struct Standby {
    leader: Arc<ArcSwap<String>>,
}

impl Standby {
    fn refusal(&self) -> Status {
        super::status::count(tonic::Code::Unavailable);
        let leader = self.leader.load();
        if leader.is_empty() {
            return Status::unavailable(
                "this server is not sure to lead, and knows of no other that does; try each again",
            );
        }
        let mut status = Status::unavailable(format!("this server is a standby; the leader is {leader}"));
        if let Ok(address) = leader.parse() {
            status.metadata_mut().insert(LEADER, address);
        }
        status
    }

    fn turn_away(&self, is_grpc: bool) -> Response {
        match self.refusal() {
            status if is_grpc => status.into_http(),
            status => (StatusCode::SERVICE_UNAVAILABLE, format!("{}\n", status.message())).into_response(),
        }
    }
}

#[tonic::async_trait]
impl AdminService for Standby {
    async fn get_status(&self, _: tonic::Request<v1::GetStatusRequest>) -> Reply<v1::GetStatusResponse> {
        Ok(tonic::Response::new(v1::GetStatusResponse {
            leader: self.leader.load().to_string(),
            version: env!("CARGO_PKG_VERSION").into(),
            ..Default::default()
        }))
    }

    type BackupStream = Stream<v1::BackupResponse>;

    async fn backup(&self, _: tonic::Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        Err(self.refusal())
    }
}
