//! Tells a file's format from its content, and hands the file to that format's reader.

use std::fmt;

use super::controllers::{ietf, onos, ryu, teraflow};
use super::draft::Draft;
use super::fault::{Fault, Place};
use super::syntax::{self, gml, graphml, json};
use super::table::Table;
use super::value::{Data, Value};
use super::{Options, graph, schema};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Scenario,
    Topology,
    NodeTable,
    LinkTable,
    DemandTable,
    Gml,
    GraphMl,
    NodeLink,
    Onos,
    Ryu,
    Rfc8345,
    OpenDaylight,
    TeraFlow,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Scenario => "xhaul scenario",
            Self::Topology => "xhaul topology",
            Self::NodeTable => "node table",
            Self::LinkTable => "link table",
            Self::DemandTable => "demand table",
            Self::Gml => "GML",
            Self::GraphMl => "GraphML",
            Self::NodeLink => "NetworkX node-link",
            Self::Onos => "ONOS",
            Self::Ryu => "Ryu",
            Self::Rfc8345 => "RFC 8345",
            Self::OpenDaylight => "OpenDaylight",
            Self::TeraFlow => "TeraFlowSDN descriptor",
        })
    }
}

/// Adds what one file holds to `draft`.
pub fn read(text: &str, start: Place, options: &Options, draft: &mut Draft) -> Result<Format, Fault> {
    if let Some(offset) = text.find('\0') {
        return Err(start.plus(offset).fault("this is a NUL byte, which no text file has; save it as UTF-8"));
    }
    match syntax::first_char(text) {
        None => Err(start.fault("the file is empty")),
        Some('{' | '[') => read_json(json::parse(text, start)?, options, draft),
        Some('<') if text.contains("<graphml") => {
            graph::read(&graphml::parse(text, start)?, draft).map(|()| Format::GraphMl)
        }
        Some('<') => Err(start.fault(
            "this is XML or HTML, but not GraphML; ask a controller for JSON, with Accept: application/json",
        )),
        Some(_) => match Table::find(text, start) {
            Some(table) => table.read(options, draft),
            None if gml::is_gml(text) => graph::read(&gml::parse(text, start)?, draft).map(|()| Format::Gml),
            None => Err(start.fault(
                "this is not JSON, GML or GraphML, and has no table header: a link table needs the columns \
                 a and b, a demand table id and source, and a node table id and a field such as cpu",
            )),
        },
    }
}

fn read_json(mut root: Value, options: &Options, draft: &mut Draft) -> Result<Format, Fault> {
    let foreign = if is_scenario(&root) { None } else { read_foreign(&root, options, draft)? };
    if let Some(format) = foreign {
        Ok(format)
    } else if !is_scenario(&root) && has_any(&root, &["nodes", "links", "downriskgroups"]) {
        schema::conform(&mut root, "Topology")?;
        draft.add_topology(root).map(|()| Format::Topology)
    } else {
        schema::conform(&mut root, "Scenario")?;
        draft.add_scenario(root).map(|()| Format::Scenario)
    }
}

/// Reads JSON that another tool wrote. `None` if it has the shape of none.
fn read_foreign(root: &Value, options: &Options, draft: &mut Draft) -> Result<Option<Format>, Fault> {
    let outcome = if let Some(advice) = lookalike(root) {
        Err(root.at.fault(advice))
    } else if matches!(root.data, Data::List(_)) {
        ryu::read(root, draft).map(|()| Format::Ryu)
    } else if let Some((format, networks)) = ietf::networks(root) {
        ietf::read(networks, options.network.as_deref(), draft).map(|()| format)
    } else if first_has(root, "devices", "device_id")
        || first_has(root, "links", "link_endpoint_ids")
        || root.has("contexts")
    {
        teraflow::read(root, draft).map(|()| Format::TeraFlow)
    } else if root.has("devices") || root.has("ports") || first_has(root, "links", "src") {
        onos::read(root, draft).map(|()| Format::Onos)
    } else if has_any(root, &["edges", "directed", "multigraph"]) || first_has(root, "links", "source") {
        graph::read(root, draft).map(|()| Format::NodeLink)
    } else {
        return Ok(None);
    };
    outcome.map(Some)
}

/// Asked first, so that a stray key never makes a scenario pass for a format whose reader would skip most of it.
fn is_scenario(root: &Value) -> bool {
    has_any(root, &["demands", "policy"])
        || root.get("topology").is_some_and(|topology| has_any(topology, &["nodes", "links"]))
}

fn has_any(value: &Value, keys: &[&str]) -> bool {
    value.find(|key| keys.contains(&&*schema::squash(key))).is_some()
}

fn first_has(root: &Value, list: &str, key: &str) -> bool {
    root.list(list).first().is_some_and(|entry| entry.has(key))
}

/// What to do about JSON that is easily taken for a topology, and is none.
fn lookalike(root: &Value) -> Option<&'static str> {
    let is_keyed_by_id = |key| root.get(key).is_some_and(|value| matches!(value.data, Data::Map(_)));
    let first_item = root.items().first().filter(|_| matches!(root.data, Data::List(_)));
    if is_keyed_by_id("devices") || is_keyed_by_id("hosts") || is_keyed_by_id("apps") {
        Some(
            "this is an ONOS network configuration (netcfg), which holds settings, not the discovered \
             topology; save the replies of /onos/v1/devices and /onos/v1/links, and import those",
        )
    } else if first_has(root, "hosts", "mac") || first_item.is_some_and(|first| first.has("mac")) {
        Some("this is a controller's list of end hosts; import its switches and links instead")
    } else if first_item.is_some_and(|first| !first.has("dpid") && !first.has("src")) {
        Some(r#"this list is not Ryu's switches or links; put demands inside {"demands": [...]}"#)
    } else if root.has("placements") {
        Some("this is a plan; give the scenario or topology that it was made for")
    } else if ietf::member(root, "errors").is_some() || (root.has("code") && root.has("message")) {
        Some("this is a controller's error reply; check the address and the login, and fetch it again")
    } else {
        None
    }
}
