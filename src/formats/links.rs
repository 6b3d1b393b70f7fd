//! Gives imported links what their files leave out: an id, a delay, a capacity.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Options;
use super::notes::Notes;
use super::value::{Data, Value};
use crate::model::{figure, limits};

const EARTH_RADIUS_KM: f64 = 6371.0;

/// Light in fibre takes 5 µs for each km. The result is rounded to the nanosecond.
pub fn fibre_delay_ms(km: f64) -> f64 {
    (km * 5e3).round() / 1e6
}

/// Names each link that has no id after its ends: `a-b`, then `a-b#2`, or `a/1-b/4` with ports.
pub fn give_ids(links: &mut [Value], others: &[Value]) {
    let mut taken: FxHashSet<String> =
        links.iter().chain(others).map(|link| link.text_of("id").into()).collect();
    let mut uses = FxHashMap::<String, usize>::default();
    for link in links.iter_mut().filter(|link| !link.has("id")) {
        let end = |node, port| match link.text_of(port) {
            "" => link.text_of(node).to_string(),
            port => format!("{}/{port}", link.text_of(node)),
        };
        let mut stem = format!("{}-{}", end("a", "a_port"), end("b", "b_port"));
        stem.truncate(stem.floor_char_boundary(limits::NAME_BYTES - "#1000000000".len()));
        let count = uses.entry(stem.clone()).or_default();
        let id = loop {
            *count += 1;
            let id = if *count == 1 { stem.clone() } else { format!("{stem}#{count}") };
            if taken.insert(id.clone()) {
                break id;
            }
        };
        link.put("id", Data::Text(id));
    }
}

/// Removes the ids that another tool gave its links, unless each link has one and no two are alike.
pub fn drop_unusable_ids(links: &mut [Value]) {
    let ids = links.iter().map(|link| link.text_of("id"));
    let usable: FxHashSet<_> = ids.filter(|id| (1..=limits::NAME_BYTES).contains(&id.len())).collect();
    if usable.len() < links.len() {
        links.iter_mut().for_each(|link| drop(link.take("id")));
    }
}

/// `position` gives the `Position` of a node, by its id.
pub fn fill_gaps<'a>(
    links: &mut [Value],
    position: impl Fn(&str) -> Option<&'a Value>,
    options: &Options,
    notes: &mut Notes,
) {
    let delay = figure(options.default_delay_ms);
    let took_delay = format!("gave {{link}} the default delay, {delay} ms; --default-delay-ms sets it");
    let capacity = options.default_capacity_mbps.map_or("unlimited".into(), |mbps| figure(mbps) + " Mb/s");
    let took_capacity =
        format!("gave {{link}} the default capacity, {capacity}; --default-capacity-mbps sets it");
    for link in links {
        if !link.has("delay_ms") {
            let ends = position(link.text_of("a")).zip(position(link.text_of("b")));
            let (delay, note) = match ends.and_then(|(a, b)| great_circle_km(a, b)).map(fibre_delay_ms) {
                Some(0.0) => (0.0, "gave {link} no delay, since both ends have the same position"),
                Some(delay) => (delay, "gave {link} a delay of 5 µs for each km between the ends"),
                None => (options.default_delay_ms, took_delay.as_str()),
            };
            link.put("delay_ms", Data::Number(delay));
            notes.add(link.at, note, link.text_of("id"));
        }
        if !link.has("capacity_mbps") {
            link.put("capacity_mbps", options.default_capacity_mbps.map_or(Data::Null, Data::Number));
            notes.add(link.at, &took_capacity, link.text_of("id"));
        }
    }
}

fn great_circle_km(a: &Value, b: &Value) -> Option<f64> {
    // As everywhere in proto3 JSON, a number that is absent is 0.
    let radians =
        |key| [a, b].map(|end| end.get(key).map_or(Ok(0.0), Value::number).map(f64::to_radians).ok());
    let ([lat_a, lat_b], [lon_a, lon_b]) = (radians("latitude"), radians("longitude"));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(lat_b? - lat_a?) + lat_a?.cos() * lat_b?.cos() * haversine(lon_b? - lon_a?);
    Some(2.0 * EARTH_RADIUS_KM * chord.clamp(0.0, 1.0).sqrt().asin())
}
