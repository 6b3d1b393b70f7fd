//! Why a task or a cell did not fit. Limits are lifted in turn until it does: those lifted are in the way.

use super::Space;
use crate::ledger::Shortage;
use crate::model::{Delay, Element, Limit, Obstacle, Path, Reason, ReasonCode, Subject};
use crate::planner::{Context, explain};
use crate::routing::{self, Miss, Query, Reach, Role, Room};

type Search<'a> = Query<'a, Space<'a>>;

pub(super) fn no_route(query: &Search) -> Reason {
    let Space { topology, demand, .. } = query.room;
    let bare = unlimited(query);
    if let Some(reason) =
        explain::cut_off(topology, demand, |node| bare.room.host(node, Role::Primary).is_some())
    {
        return reason;
    }
    let lacks = |reach: Reach| query.room.shortages(&reach.path, Role::Primary);
    match least_lifted(query, Search::primary) {
        Some(reach) => explain::lack_of_room(topology, &lacks(reach)),
        None => too_slow(query, "even its fastest route is too slow", bare.primary()),
    }
}

pub(super) fn no_backup(query: &Search, primary: &Path) -> Reason {
    let topology = query.topology;
    let reason = if let Some(reach) = least_lifted(query, |search| search.backup_for(primary)) {
        explain::lack_of_room(
            topology,
            &query.room.shortages(&reach.path, Role::Backup(&primary.risks(topology))),
        )
    } else if let Some(reach) = unlimited(query).backup_for(primary) {
        too_slow(query, "even the fastest disjoint route is too slow", Some(reach))
    } else {
        not_disjoint(query, primary, "no route to another host is disjoint from its primary")
    };
    reason.prefixed("no backup")
}

pub(super) fn no_pair(cx: &Context, query: &Search, why: Miss) -> Reason {
    let Some(best) = query.primary() else { return no_route(query) };
    let gave_up =
        || Reason::new(ReasonCode::SearchLimit, "the search for a disjoint pair gave up; one may exist", []);
    if let Some([primary, backup]) = least_lifted(query, |search| search.pair(cx.give_up).ok()) {
        let mut lacks: Vec<Shortage> = query.room.shortages(&primary.path, Role::Primary);
        lacks.extend(query.room.shortages(&backup.path, Role::Backup(&primary.path.risks(query.topology))));
        return match why {
            _ if lacks.is_empty() => gave_up(),
            Miss::Impossible => explain::lack_of_room(query.topology, &lacks).prefixed("no disjoint pair"),
            Miss::GaveUp => explain::lack_of_room(query.topology, &lacks)
                .prefixed("the search for a disjoint pair gave up"),
        };
    }
    if why == Miss::GaveUp {
        return gave_up();
    }
    match unlimited(query).pair(cx.give_up) {
        Ok(pair) => too_slow(
            query,
            "no disjoint pair is fast enough",
            pair.into_iter().max_by_key(|reach| reach.delay),
        ),
        Err(Miss::Impossible) => {
            not_disjoint(query, &best.path, "no two disjoint routes lead to different hosts")
        }
        Err(Miss::GaveUp) => gave_up(),
    }
}

/// The same search with no capacities and no deadline.
fn unlimited<'a>(query: &Search<'a>) -> Search<'a> {
    Search { deadline: Delay::MAX, ..Space { links_count: false, hosts_count: false, ..query.room }.query() }
}

/// What `find` finds with the fewest capacities lifted: the hosts', the links', or else both.
fn least_lifted<'a, T>(query: &Search<'a>, find: impl Fn(&Search<'a>) -> Option<T>) -> Option<T> {
    let past_both = find(&Space { links_count: false, hosts_count: false, ..query.room }.query())?;
    let past_hosts = || find(&Space { hosts_count: false, ..query.room }.query());
    let past_links = || find(&Space { links_count: false, ..query.room }.query());
    Some(past_hosts().or_else(past_links).unwrap_or(past_both))
}

fn too_slow(query: &Search, summary: &str, fastest: Option<Reach>) -> Reason {
    let obstacle = |reach: Reach| {
        Obstacle::too_slow(
            Subject::of(query.topology, Element::Node(reach.path.end())),
            reach.delay,
            query.deadline,
        )
    };
    Reason::new(ReasonCode::Deadline, summary, fastest.map(obstacle))
}

/// Names what every route depends on, and whatever nearby is down or drained and might otherwise offer a way round.
fn not_disjoint(query: &Search, path: &Path, summary: &str) -> Reason {
    let Space { topology, demand, .. } = query.room;
    let bare = unlimited(query);
    let is_another_host = |node| node != path.end() && bare.room.host(node, Role::Primary).is_some();
    if !explain::candidate_hosts(topology, demand).any(is_another_host) {
        let summary = "it needs two hosts, and only one that it may use is up, undrained and has compute";
        return Reason::new(ReasonCode::NoHost, summary, explain::closed_hosts(topology, demand));
    }
    let shared = bare.bottleneck(path).map(|element| Obstacle::element(topology, element, Limit::SharedRisk));
    let aside = routing::tree(topology, demand.source, |edge| {
        path.links().all(|link| link != edge.link).then_some(1)
    });
    Reason::new(
        ReasonCode::NoDisjointRoute,
        summary,
        shared.into_iter().chain(explain::closed_around(topology, aside.settled())),
    )
}
