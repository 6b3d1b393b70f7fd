//! What the tests of the feed and the directory begin from.

use super::{Event, Report, Snapshot};
use crate::testing::{generated, solved};

/// 200 protected tasks on a small metro network, at revision 1.
pub fn small_metro() -> Snapshot {
    let scenario = generated("metro sites=32 count=200");
    let plan = solved(&scenario, "auto", 0);
    Snapshot::of_plan(1, scenario, plan)
}

pub fn failure_of(node: &str) -> Event {
    Event::Failure(Report { nodes: vec![node.into()], ..Report::default() })
}
