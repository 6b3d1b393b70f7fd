//! The topologies that SDN controllers report. Each lists the two directions of a cable apart.
//!
//! These files may hold device passwords, so a reader picks out the fields that it knows, one by one,
//! and never copies a set of annotations or settings.

pub mod ietf;
pub mod onos;
pub mod ryu;
pub mod teraflow;

use rustc_hash::{FxHashMap, FxHashSet};

use super::fault::{Fault, Place};
use super::links;
use super::notes::Notes;
use super::value::{Data, Value};

/// A node's id and one of its ports, which is empty where the controller gives none.
type End = (String, String);

/// One direction of a cable, as a `Link` record from `a` to `b`.
fn direction(at: Place, [a, b]: [(Value, Option<Value>); 2]) -> Value {
    let mut link = Value::record(at);
    for (key, value) in [("a", Some(a.0)), ("b", Some(b.0)), ("a_port", a.1), ("b_port", b.1)] {
        if let Some(value) = value {
            link.set(key, value);
        }
    }
    link
}

/// A `Node` record that has only its id.
fn node(at: Place, id: &Value) -> Result<Value, Fault> {
    let mut node = Value::record(at);
    node.set("id", id.name()?);
    Ok(node)
}

/// The rate in `field`, in Mb/s. ONOS and TeraFlowSDN write 0 for a rate that they do not know.
fn known_rate(rate: Option<&Value>, field: &str, to_mbps: fn(f64) -> f64) -> Result<Option<Value>, Fault> {
    let rate = rate.map(|rate| rate.amount(to_mbps)).transpose().map_err(|fault| fault.within(field))?;
    Ok(rate.filter(|rate| !matches!(rate.data, Data::Number(0.0))))
}

/// The directions that all files list, until they are paired.
#[derive(Default)]
pub struct Directions {
    listed: Vec<Value>,
    /// In Mb/s.
    port_speeds: FxHashMap<End, Value>,
}

/// A cable, and which of its two directions have been seen.
struct Cable {
    link: Value,
    seen: [bool; 2],
}

impl Directions {
    /// One link for each cable. Its `a` is the end that sorts first, so that a link keeps its id
    /// in whatever order a controller lists the directions.
    pub fn pair(mut self, notes: &mut Notes) -> Vec<Value> {
        let mut cables: Vec<Cable> = Vec::new();
        let mut by_ends = FxHashMap::<[End; 2], (Vec<usize>, [usize; 2])>::default();
        let mut known = FxHashSet::default();
        for mut link in std::mem::take(&mut self.listed) {
            let [from, to] = ends(&link);
            let has_ports = !from.1.is_empty() && !to.1.is_empty();
            let side = usize::from(from > to);
            let key = if side == 0 { [from, to] } else { [to, from] };
            if side == 1 {
                turn_round(&mut link);
            }
            // Without ports, only their ids tell parallel links from repeats.
            let id = if has_ports { "" } else { link.text_of("id") };
            if !known.insert((key.clone(), side, id.to_string())) {
                notes.add(link.at, "dropped {repeated link}", "");
                if has_ports {
                    combine(&mut cables[by_ends[&key].0[0]].link, link);
                }
                continue;
            }
            let (parallel, counts) = by_ends.entry(key).or_default();
            if let Some(&index) = parallel.get(counts[side]) {
                let cable = &mut cables[index];
                if side == 0 {
                    std::mem::swap(&mut cable.link, &mut link);
                }
                combine(&mut cable.link, link);
                cable.seen[side] = true;
            } else {
                parallel.push(cables.len());
                cables.push(Cable { link, seen: [side == 0, side == 1] });
            }
            counts[side] += 1;
        }
        let mut links: Vec<_> = cables.into_iter().map(|cable| self.complete(cable, notes)).collect();
        links::drop_unusable_ids(&mut links);
        links
    }

    fn complete(&self, Cable { mut link, seen }: Cable, notes: &mut Notes) -> Value {
        let [a, b] = ends(&link);
        if seen != [true; 2] && a.0 != b.0 {
            notes.add(link.at, "kept {link} listed in one direction only", &format!("{}-{}", a.0, b.0));
        }
        if !seen[0] {
            turn_round(&mut link);
        }
        if !link.has("capacity_mbps") {
            for speed in [a, b].iter().filter_map(|end| self.port_speeds.get(end)) {
                keep_worse(&mut link, "capacity_mbps", speed.clone(), f64::lt);
            }
        }
        link
    }
}

fn ends(link: &Value) -> [End; 2] {
    [("a", "a_port"), ("b", "b_port")]
        .map(|(node, port)| (link.text_of(node).into(), link.text_of(port).into()))
}

fn turn_round(link: &mut Value) {
    for (near, far) in [("a", "b"), ("a_port", "b_port")] {
        for (key, value) in [(far, link.take(near)), (near, link.take(far))] {
            if let Some(value) = value {
                link.set(key, value);
            }
        }
    }
}

/// Makes `link` as bad as the worse of itself and `other`, in every respect.
fn combine(link: &mut Value, mut other: Value) {
    for (key, worse) in [("capacity_mbps", f64::lt as fn(&f64, &f64) -> bool), ("delay_ms", f64::gt)] {
        if let Some(value) = other.take(key) {
            keep_worse(link, key, value, worse);
        }
    }
    for key in ["down", "drained"] {
        if let Some(mark) = other.take(key) {
            link.set(key, mark);
        }
    }
    let mut groups = link.take_items("risk_groups");
    groups.extend(other.take_items("risk_groups"));
    set_risk_groups(link, groups);
}

fn keep_worse(link: &mut Value, key: &str, value: Value, worse: fn(&f64, &f64) -> bool) {
    match (&value.data, link.get(key).map(|own| &own.data)) {
        (Data::Number(new), Some(Data::Number(own))) if !worse(new, own) => {}
        _ => link.set(key, value),
    }
}

fn set_risk_groups(link: &mut Value, mut groups: Vec<Value>) {
    let mut seen = FxHashSet::default();
    groups.retain(|group| seen.insert(group.text().map(String::from)));
    link.put("risk_groups", Data::List(groups));
}
