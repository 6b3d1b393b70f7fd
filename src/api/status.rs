//! Refusals as gRPC statuses.

use bytes::Bytes;
use http::HeaderMap;
use http_body::Frame;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use crate::model::{Refusal, RefusalKind};
use crate::wire::{malformed, v1};

/// A status travels in headers, twice over, and clients take only 8 KiB of those by default.
const MESSAGE_BYTES: usize = 1000;

fn code(kind: RefusalKind) -> Code {
    match kind {
        RefusalKind::Invalid => Code::InvalidArgument,
        RefusalKind::NotFound => Code::NotFound,
        RefusalKind::OverLimit => Code::ResourceExhausted,
        RefusalKind::Precondition => Code::FailedPrecondition,
        RefusalKind::Unavailable => Code::Unavailable,
        RefusalKind::Aborted => Code::Aborted,
        RefusalKind::Internal => Code::Internal,
    }
}

impl From<Refusal> for Status {
    fn from(mut refusal: Refusal) -> Self {
        refusal.message.truncate(refusal.message.floor_char_boundary(MESSAGE_BYTES));
        let code = code(refusal.kind);
        count(code);
        tracing::debug!(?code, field = refusal.field, reason = refusal.message, "refused a call");
        if refusal.field.is_empty() {
            return Status::new(code, refusal.message);
        }
        let details = ErrorDetails::with_bad_request_violation(&refusal.field, &refusal.message);
        Status::with_error_details(code, refusal.to_string(), details)
    }
}

/// For a stream, which a refusal leaves open.
pub(super) fn in_band(refusal: Refusal) -> v1::Refusal {
    v1::Refusal { code: code(refusal.kind).into(), message: refusal.to_string(), field: refusal.field }
}

/// The last frame of a stream that ends with this status.
pub(super) fn trailers(status: &Status) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    // It fails only on text that is no header value, and tonic escapes all that it writes.
    let _ = status.add_header(&mut trailers);
    Frame::trailers(trailers)
}

pub(super) fn count(code: Code) {
    metrics::counter!("xhaul_refusals_total", "code" => format!("{code:?}")).increment(1);
}

/// Our own status for a message that tonic could not read. It calls one that is too large OUT_OF_RANGE, where
/// gRPC's rule is RESOURCE_EXHAUSTED, and a malformed one INTERNAL, which here means a fault in xhaul.
pub(super) fn unreadable(status: &Status) -> Option<Status> {
    let cause = status.message().trim_start_matches("Error, ");
    match status.code() {
        Code::OutOfRange => {
            Some(Status::resource_exhausted(format!("{cause}; send it in parts, or raise --max-request-mib")))
        }
        Code::Internal if cause.starts_with("failed to decode") => {
            Some(Status::invalid_argument(malformed(cause).message))
        }
        _ => None,
    }
}

pub(super) fn shutting_down() -> Status {
    Status::unavailable("the server is shutting down")
}
