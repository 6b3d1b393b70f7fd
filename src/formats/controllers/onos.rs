//! The replies of ONOS to `/devices`, `/devices/ports`, `/devices/ID/ports` and `/links`.

use super::{direction, known_rate, node};
use crate::formats::draft::{self, Draft};
use crate::formats::fault::Fault;
use crate::formats::value::{Data, Value};

pub fn read(root: &Value, draft: &mut Draft) -> Result<(), Fault> {
    let devices = if root.has("ports") { root.items() } else { root.list("devices") };
    for device in devices {
        read_device(device, draft)?;
    }
    for link in root.list("links") {
        draft.directions.listed.push(read_link(link)?);
    }
    Ok(())
}

fn annotation<'a>(entry: &'a Value, key: &str) -> Option<&'a Value> {
    entry.get("annotations")?.get(key).filter(|value| value.text() != Some(""))
}

fn read_device(device: &Value, draft: &mut Draft) -> Result<(), Fault> {
    let mut read = node(device.at, device.need("id")?)?;
    if device.get("available").map(Value::flag).transpose()? == Some(false) {
        read.put("down", Data::Bool(true));
    }
    draft::set_name(&mut read, annotation(device, "name"));
    draft::set_position(&mut read, annotation(device, "latitude"), annotation(device, "longitude"))?;
    for port in device.list("ports") {
        if let Some(speed) = known_rate(port.get("portSpeed"), "portSpeed", |mbps| mbps)? {
            let number = port_number(port.need("port")?)?;
            let end = (read.text_of("id").into(), number.text().unwrap_or_default().into());
            draft.directions.port_speeds.insert(end, speed);
        }
    }
    draft.merge_node(read);
    Ok(())
}

fn read_link(link: &Value) -> Result<Value, Fault> {
    let end = |key| -> Result<_, Fault> {
        let end = link.need(key)?;
        Ok((end.need("device")?.name()?, Some(port_number(end.need("port")?)?)))
    };
    let mut read = direction(link.at, [end("src")?, end("dst")?]);
    if link.text_of("state").trim().eq_ignore_ascii_case("INACTIVE") {
        read.put("down", Data::Bool(true));
    }
    if let Some(bandwidth) = annotation(link, "bandwidth") {
        read.set("capacity_mbps", bandwidth.amount(|mbps| mbps).map_err(|fault| fault.within("bandwidth"))?);
    }
    if let Some(latency) = annotation(link, "latency") {
        read.set("delay_ms", latency.amount(|ns| ns / 1e6).map_err(|fault| fault.within("latency"))?);
    }
    Ok(read)
}

/// A port with a name is written `[eth0](3)`.
fn port_number(port: &Value) -> Result<Value, Fault> {
    match port.text().and_then(|text| text.strip_suffix(')')?.rsplit_once("](")) {
        Some((_, number)) => Ok(Value::new(port.at, Data::Text(number.into()))),
        None => port.name(),
    }
}
