//! A call's deadline, and what happens to its search when the caller goes away.

use std::time::{Duration, Instant};

use tonic::Request;

use crate::model::Refusal;
use crate::planner::search::Cancel;
use crate::wire::read_number;

/// The longest that a call may ask a search to run.
const LONGEST_SEARCH_MS: f64 = 3_600_000.0;

/// When the caller stops waiting, from the `grpc-timeout` header.
pub(super) fn of<T>(request: &Request<T>) -> Option<Instant> {
    let header = request.metadata().get("grpc-timeout")?.to_str().ok()?;
    let (count, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    Instant::now().checked_add(unit.checked_mul(count.parse().ok()?)?)
}

/// `time_limit`, cut so that a quarter of the time to the deadline is left for sending the answer.
pub(super) fn search_time(deadline: Option<Instant>, time_limit: Duration) -> Duration {
    deadline
        .map_or(time_limit, |at| at.saturating_duration_since(Instant::now()).mul_f64(0.75).min(time_limit))
}

/// Reads a `time_limit_ms` field.
pub(super) fn time_limit(milliseconds: Option<f64>) -> Result<Option<Duration>, Refusal> {
    let read = |ms| {
        read_number("time_limit_ms", ms, 0.0..=LONGEST_SEARCH_MS).map(|ms| Duration::from_secs_f64(ms / 1e3))
    };
    milliseconds.map(read).transpose()
}

/// Held by a call, and so dropped when its caller goes away.
#[derive(Default)]
pub(super) struct CancelOnDrop(pub Cancel);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
