//! RFC 8345 networks with the attributes of RFC 8795, and OpenDaylight's topologies, which have their shape.

use super::{direction, node, set_risk_groups};
use crate::formats::Format;
use crate::formats::draft::{self, Draft};
use crate::formats::fault::{Fault, quoted};
use crate::formats::value::{Data, Value};

/// The networks named in a message that asks for a choice.
const NETWORKS_LISTED: usize = 20;

/// The member at a path such as `te/oper-status`. YANG's JSON may put a module's name before any key.
pub fn member<'a>(value: &'a Value, path: &str) -> Option<&'a Value> {
    path.split('/').try_fold(value, |value, name| value.find(|key| key.rsplit(':').next() == Some(name)))
}

fn list<'a>(value: &'a Value, path: &str) -> &'a [Value] {
    member(value, path).map_or(&[], Value::items)
}

/// The networks in a file, if it is of this family. What encloses them depends on the address that was fetched.
pub fn networks(root: &Value) -> Option<(Format, &[Value])> {
    let root = member(root, "data").unwrap_or(root);
    let families = [
        (Format::Rfc8345, "networks", "network", "network-id"),
        (Format::OpenDaylight, "network-topology", "topology", "topology-id"),
    ];
    families.into_iter().find_map(|(format, container, name, id)| {
        if let Some(container) = member(root, container) {
            return Some((format, list(container, name)));
        }
        // A scenario has a `topology` too, but it is no list and has no id.
        let networks = member(root, name).unwrap_or(root);
        let is_family = matches!(networks.data, Data::List(_)) || member(networks, id).is_some();
        is_family.then(|| (format, networks.items()))
    })
}

pub fn read(networks: &[Value], wanted: Option<&str>, draft: &mut Draft) -> Result<(), Fault> {
    let Some(network) = choose(networks, wanted)? else { return Ok(()) };
    for entry in list(network, "node") {
        let id = member(entry, "node-id").map_or_else(|| entry.need("node-id"), Ok)?;
        let mut read = node(entry.at, id)?;
        draft::set_name(&mut read, member(entry, "te/te-node-attributes/name"));
        let degrees = |axis| member(member(entry, "te/geolocation")?, axis);
        draft::set_position(&mut read, degrees("latitude"), degrees("longitude"))?;
        mark(&mut read, entry, "te/te-node-attributes/admin-status");
        draft.merge_node(read);
    }
    list(network, "link").iter().try_for_each(|link| read_link(link, draft))
}

/// Layers describe the same equipment over again, so merging them would count it twice.
fn choose<'a>(networks: &'a [Value], wanted: Option<&str>) -> Result<Option<&'a Value>, Fault> {
    let id = |network: &'a Value| {
        let id = member(network, "network-id").or(member(network, "topology-id"));
        id.and_then(Value::text).unwrap_or_default()
    };
    let size = |network: &Value| (list(network, "node").len(), list(network, "link").len());
    let mut eligible = networks.iter().filter(|&network| match wanted {
        Some(wanted) => id(network) == wanted,
        None => size(network) != (0, 0),
    });
    let problem = match (eligible.next(), eligible.next(), wanted) {
        (Some(network), None, _) => return Ok(Some(network)),
        (None, _, Some(wanted)) if !networks.is_empty() => format!("there is no network {}", quoted(wanted)),
        (None, ..) => return Ok(None),
        _ => format!("this file holds {} networks", networks.len()),
    };
    let describe = |network| {
        let (nodes, links) = size(network);
        format!("{} ({nodes} nodes, {links} one-way links)", quoted(id(network)))
    };
    let choices: Vec<_> = networks.iter().take(NETWORKS_LISTED).map(describe).collect();
    Err(networks[0].at.fault(format!("{problem}; choose one with --network: {}", choices.join(", "))))
}

fn read_link(link: &Value, draft: &mut Draft) -> Result<(), Fault> {
    let id = member(link, "link-id").map(Value::name).transpose()?.unwrap_or_default();
    let name = id.text().unwrap_or_default();
    let from = end(link, "source/source-node", "source/source-tp")?;
    let (Some(from), Some(to)) = (from, end(link, "destination/dest-node", "destination/dest-tp")?) else {
        draft.notes.add(link.at, "dropped {link} with only one end in this network", name);
        return Ok(());
    };
    let mut read = direction(link.at, [from, to]);
    let attribute = |path| member(member(link, "te/te-link-attributes")?, path);
    if let Some(bandwidth) = attribute("max-link-bandwidth/te-bandwidth/generic") {
        if bandwidth.text().is_some_and(|text| text.contains(',')) {
            draft.notes.add(link.at, "ignored the bandwidth of {link}, which counts optical slots", name);
        } else {
            let bytes =
                bandwidth.text().and_then(hex_float).map(|n| Value::new(bandwidth.at, Data::Number(n)));
            let capacity = bytes.as_ref().unwrap_or(bandwidth).amount(|bytes| bytes * 8.0 / 1e6);
            read.set("capacity_mbps", capacity.map_err(|fault| fault.within("te-bandwidth"))?);
        }
    }
    if let Some(delay) = attribute("te-delay-metric") {
        read.set("delay_ms", delay.amount(|us| us / 1e3).map_err(|fault| fault.within("te-delay-metric"))?);
    }
    let groups = attribute("te-srlgs/value").map_or(&[][..], Value::items);
    set_risk_groups(&mut read, groups.iter().map(Value::name).collect::<Result<_, _>>()?);
    mark(&mut read, link, "te/te-link-attributes/admin-status");
    read.set("id", id);
    draft.directions.listed.push(read);
    Ok(())
}

fn end(link: &Value, node: &str, port: &str) -> Result<Option<(Value, Option<Value>)>, Fault> {
    let Some(node) = member(link, node).map(Value::name).transpose()? else { return Ok(None) };
    let mut port = member(link, port).map(Value::name).transpose()?;
    // OpenDaylight calls port 2 of the switch `openflow:3` `openflow:3:2`.
    if let Some(switch) = node.text().filter(|id| id.starts_with("openflow:"))
        && let Some(port) = &mut port
        && let Some(number) = port.text().and_then(|port| port.strip_prefix(switch)?.strip_prefix(':'))
    {
        port.data = Data::Text(number.into());
    }
    Ok(Some((node, port)))
}

/// Marks a node or link as down or drained. The last two paths are OpenROADM's.
fn mark(record: &mut Value, entry: &Value, admin_status: &str) {
    let paths = ["te/oper-status", admin_status, "operational-state", "administrative-state"];
    for status in paths.iter().filter_map(|path| member(entry, path)?.text()) {
        match &*status.trim().to_ascii_lowercase() {
            "down" | "maintenance" | "outofservice" => record.put("down", Data::Bool(true)),
            "preparing-maintenance" => record.put("drained", Data::Bool(true)),
            _ => {}
        }
    }
}

/// Such as `0x1.2a05f2p30`, or the integer `0x7735940`.
fn hex_float(text: &str) -> Option<f64> {
    let text = text.trim().to_ascii_lowercase();
    let digits = text.strip_prefix("0x")?;
    let (mantissa, exponent) = digits.split_once('p').unwrap_or((digits, ""));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let mantissa = u64::from_str_radix(&format!("{whole}{fraction}"), 16).ok()?;
    let exponent: i16 = if matches!(exponent, "" | "+") { 0 } else { exponent.parse().ok()? };
    Some(mantissa as f64 * (f64::from(exponent) - 4.0 * fraction.len() as f64).exp2())
}
