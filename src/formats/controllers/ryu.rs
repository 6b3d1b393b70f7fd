//! The replies of Ryu to `/v1.0/topology/switches` and `/v1.0/topology/links`.

use super::{direction, node};
use crate::formats::draft::Draft;
use crate::formats::fault::Fault;
use crate::formats::value::{Data, Value};

pub fn read(list: &Value, draft: &mut Draft) -> Result<(), Fault> {
    if list.items().is_empty() {
        draft.notes.add(list.at, "the list is empty; Ryu finds links only with --observe-links", "");
    }
    for entry in list.items() {
        if entry.has("src") {
            let ends = [end(entry.need("src")?)?, end(entry.need("dst")?)?];
            draft.directions.listed.push(direction(entry.at, ends));
        } else {
            draft.merge_node(node(entry.at, &dpid(entry)?)?);
        }
    }
    Ok(())
}

fn end(port: &Value) -> Result<(Value, Option<Value>), Fault> {
    let number = port.need("port_no")?;
    Ok((dpid(port)?, Some(Value::new(number.at, Data::Text(hex(number)?.to_string())))))
}

/// A switch keeps the id that Ryu shows: its datapath id in 16 hex digits.
fn dpid(entry: &Value) -> Result<Value, Fault> {
    let dpid = entry.need("dpid")?;
    Ok(Value::new(dpid.at, Data::Text(format!("{:016x}", hex(dpid)?))))
}

/// Ryu writes hex in strings. A bare JSON number can only be decimal.
fn hex(value: &Value) -> Result<u64, Fault> {
    let radix = if value.text().is_some() { 16 } else { 10 };
    let digits = value.name()?;
    u64::from_str_radix(digits.text().unwrap_or_default().trim().trim_start_matches("0x"), radix)
        .map_err(|_| value.mismatch("hex digits"))
}
