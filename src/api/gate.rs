//! The one check that every RPC and HTTP request passes, before any of its body is read.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use http::{StatusCode, Version, header};
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Code, Status};

use super::access::{HEALTH, Lane, Role, rule};
use super::status::unreadable;
use super::{Settings, Tokens};

pub(super) struct Gate {
    tokens: Option<Tokens>,
    open_health: bool,
    /// Nothing but being on this machine stands between a caller and the server.
    trusts_loopback: bool,
    calls: Limit,
    watches: Limit,
}

struct Limit {
    places: Arc<Semaphore>,
    refusal: String,
}

impl Limit {
    fn new(places: usize, what: &str, flag: &str) -> Self {
        let refusal =
            format!("{places} {what} are open, which is the limit; try again later, or raise {flag}");
        Self { places: Arc::new(Semaphore::new(places)), refusal }
    }
}

impl Gate {
    pub fn new(settings: &Settings, is_loopback: bool) -> Self {
        Self {
            tokens: settings.tokens.clone(),
            open_health: settings.open_health,
            trusts_loopback: is_loopback && settings.tokens.is_none() && settings.tls.is_none(),
            calls: Limit::new(settings.max_calls, "calls", "--max-calls"),
            watches: Limit::new(settings.max_watchers, "watches", "--max-watchers"),
        }
    }

    /// The caller's place in its lane, if that has a limit.
    fn admit(
        &self,
        request: &Request,
        is_grpc: bool,
    ) -> Result<Option<(Lane, OwnedSemaphorePermit)>, Status> {
        let path = request.uri().path();
        let role = if self.open_health && path.starts_with(HEALTH) {
            Role::Reader
        } else {
            self.role(request, is_grpc)?
        };
        // A service's name has dots. Holding RPCs to real gRPC keeps a web page from posting one as a form.
        let is_rpc = path.split('/').nth(1).is_some_and(|first| first.contains('.'));
        let (needed, lane) = rule(path)
            .filter(|_| is_rpc == is_grpc)
            .ok_or_else(|| Status::unimplemented("there is no such method or page"))?;
        if role < needed {
            return Err(Status::permission_denied(format!(
                "this needs the role {}, and the token has {}",
                needed.name(),
                role.name()
            )));
        } else if !is_grpc && self.trusts_loopback && !names_loopback(request) {
            return Err(Status::permission_denied(
                "without tokens, the server must be addressed as localhost or by its IP address",
            ));
        }
        let limit = match lane {
            Lane::Urgent => return Ok(None),
            Lane::Call => &self.calls,
            Lane::Watch => &self.watches,
        };
        let place = limit
            .places
            .clone()
            .try_acquire_owned()
            .map_err(|_| Status::resource_exhausted(&limit.refusal))?;
        Ok(Some((lane, place)))
    }

    /// A browser cannot send a bearer token by itself, so the page also takes one as the password of Basic authentication.
    fn role(&self, request: &Request, is_grpc: bool) -> Result<Role, Status> {
        let Some(tokens) = &self.tokens else { return Ok(Role::Admin) };
        let credentials = request
            .headers()
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let role = match credentials {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
                tokens.role_of(token.trim().as_bytes())
            }
            Some((scheme, pair)) if scheme.eq_ignore_ascii_case("basic") && !is_grpc => {
                let pair = base64::engine::general_purpose::STANDARD.decode(pair.trim()).unwrap_or_default();
                pair.splitn(2, |&byte| byte == b':').nth(1).and_then(|password| tokens.role_of(password))
            }
            _ => {
                return Err(Status::unauthenticated(
                    "this server needs a token; send the header `authorization: Bearer TOKEN`",
                ));
            }
        };
        role.ok_or_else(|| Status::unauthenticated("the token is not one that this server knows"))
    }
}

pub(super) async fn guard(State(gate): State<Arc<Gate>>, request: Request, next: Next) -> Response {
    let content_type = request.headers().get(header::CONTENT_TYPE);
    let is_grpc = request.version() == Version::HTTP_2
        && content_type.is_some_and(|value| value.as_bytes().starts_with(b"application/grpc"));
    let place = match gate.admit(&request, is_grpc) {
        Ok(place) => place,
        Err(status) => return refuse(status, is_grpc),
    };
    let response = next.run(request).await;
    match (response.extensions().get().and_then(unreadable), place) {
        (Some(status), _) => refuse(status, is_grpc),
        (_, Some((Lane::Watch, place))) => response.map(|body| {
            Body::new(body.map_frame(move |frame| {
                let _held_until_the_stream_ends = &place;
                frame
            }))
        }),
        _ => response,
    }
}

fn refuse(status: Status, is_grpc: bool) -> Response {
    super::status::count(status.code());
    let message = format!("{}\n", status.message());
    match status.code() {
        _ if is_grpc => status.into_http(),
        Code::Unauthenticated => {
            let challenge =
                [(header::WWW_AUTHENTICATE, r#"Basic realm="xhaul: any name, and a token as the password""#)];
            (StatusCode::UNAUTHORIZED, challenge, message).into_response()
        }
        Code::PermissionDenied => (StatusCode::FORBIDDEN, message).into_response(),
        Code::ResourceExhausted => (StatusCode::TOO_MANY_REQUESTS, message).into_response(),
        _ => (StatusCode::NOT_FOUND, message).into_response(),
    }
}

/// A site that points its own name at 127.0.0.1 could otherwise read the network through a visitor's browser.
fn names_loopback(request: &Request) -> bool {
    let header = request
        .headers()
        .get(header::HOST)
        .and_then(|host| host.to_str().ok()?.parse::<http::uri::Authority>().ok());
    let is_local = |host: &str| {
        host.eq_ignore_ascii_case("localhost")
            || host.trim_matches(['[', ']']).parse::<std::net::IpAddr>().is_ok()
    };
    header.as_ref().or(request.uri().authority()).is_none_or(|authority| is_local(authority.host()))
}
