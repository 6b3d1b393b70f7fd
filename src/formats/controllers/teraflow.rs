//! TeraFlowSDN descriptors. A device's `device_config` holds its password, and is never looked into.

use super::{direction, known_rate, node, turn_round};
use crate::formats::draft::{self, Draft};
use crate::formats::fault::Fault;
use crate::formats::value::{Data, Value};

/// `LINKTYPE_MANAGEMENT`, where a descriptor gives enums by number.
const MANAGEMENT: f64 = 5.0;
const CAPACITY: &str = "total_capacity_gbps";

pub fn read(root: &Value, draft: &mut Draft) -> Result<(), Fault> {
    for device in root.list("devices") {
        let mut read = node(device.at, &uuid(device.need("device_id")?, "device_uuid")?)?;
        draft::set_name(&mut read, device.get("name"));
        draft.merge_node(read);
    }
    for link in root.list("links").iter().chain(root.list("optical_links")) {
        read_link(link, draft)?;
    }
    Ok(())
}

fn read_link(link: &Value, draft: &mut Draft) -> Result<(), Fault> {
    let id = link.get("link_id").map(|id| uuid(id, "link_uuid")).transpose()?.unwrap_or_default();
    let name = id.text().unwrap_or_default();
    let [from, to] = link.list("link_endpoint_ids") else {
        draft.notes.add(link.at, "dropped {link} without exactly two endpoints", name);
        return Ok(());
    };
    let end = |end: &Value| -> Result<_, Fault> {
        Ok((uuid(end.need("device_id")?, "device_uuid")?, Some(uuid(end, "endpoint_uuid")?)))
    };
    let mut read = direction(link.at, [end(from)?, end(to)?]);
    if is_management(link, &read) {
        draft.notes.add(link.at, "dropped {management link}", name);
        return Ok(());
    }
    read.set("id", id);
    let attribute = |key| link.get("attributes").and_then(|attributes| attributes.get(key)).or(link.get(key));
    if let Some(capacity) = known_rate(attribute(CAPACITY), CAPACITY, |gbps| gbps * 1e3)? {
        read.set("capacity_mbps", capacity);
    }
    if attribute("is_bidirectional").map(Value::flag).transpose()? == Some(true) {
        let mut back = read.clone();
        turn_round(&mut back);
        draft.directions.listed.push(back);
    }
    draft.directions.listed.push(read);
    Ok(())
}

/// Descriptors from before `link_type` existed mark these links with "mgmt" in a name.
fn is_management(link: &Value, read: &Value) -> bool {
    let names = [link.text_of("name"), read.text_of("a_port"), read.text_of("b_port")];
    link.text_of("link_type").to_ascii_uppercase().contains("MANAGEMENT")
        || link.get("link_type").is_some_and(|kind| matches!(kind.data, Data::Number(MANAGEMENT)))
        || names.iter().any(|name| name.to_ascii_lowercase().contains("mgmt"))
}

fn uuid(parent: &Value, key: &str) -> Result<Value, Fault> {
    parent.need(key)?.need("uuid")?.name()
}
