//! Plans as CSV, for spreadsheets.

use std::io;

use crate::wire::v1;

/// A column's name, and its cell for a route.
type Column = (&'static str, fn(&v1::Route) -> String);

const COLUMNS: [Column; 10] = [
    ("host", |route| each(&route.sites, |site| site.node.clone())),
    ("nodes", |route| each(&route.flows, |flow| flow.nodes.join(" > "))),
    ("links", |route| each(&route.flows, |flow| flow.links.join(" > "))),
    ("delay_ms", |route| route.delay_ms.to_string()),
    ("rate_mbps", |route| each(&route.flows, |flow| flow.rate_mbps.to_string())),
    ("cpu", |route| each(&route.sites, |site| site.cpu.to_string())),
    ("function", |route| each(&route.sites, |site| site.function.clone())),
    ("vm_id", |route| each(&route.sites, |site| site.vm_id.clone())),
    ("split", |route| route.split.clone()),
    ("tx_power_w", |route| if route.tx_power_w > 0.0 { route.tx_power_w.to_string() } else { String::new() }),
];
/// A backup differs from its primary only in this many of the first columns.
const BACKUP_COLUMNS: usize = 4;

/// One row for each demand. Where a route has several sites or flows, ` | ` parts them in each cell.
pub fn write_plan_csv(
    placements: impl IntoIterator<Item = v1::Placement>,
    out: impl io::Write,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let mut write = |row: Vec<String>| {
        writer.write_record(row.into_iter().map(inert)).map_err(|error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        })
    };
    let mut header: Vec<String> = vec!["demand_id".into(), "status".into()];
    header.extend(COLUMNS.map(|(name, _)| name.to_string()));
    header.extend(COLUMNS[..BACKUP_COLUMNS].iter().map(|(name, _)| format!("backup_{name}")));
    header.push("reason".into());
    write(header)?;
    for placement in placements {
        let status = placement.status().as_str_name().trim_start_matches("PLACEMENT_STATUS_").to_lowercase();
        let mut row = vec![placement.demand_id.clone(), status];
        for (route, columns) in
            [(&placement.primary, &COLUMNS[..]), (&placement.backup, &COLUMNS[..BACKUP_COLUMNS])]
        {
            row.extend(columns.iter().map(|(_, cell)| route.as_ref().map(cell).unwrap_or_default()));
        }
        row.push(placement.reason.as_ref().map(|reason| reason.message.clone()).unwrap_or_default());
        write(row)?;
    }
    writer.flush()
}

fn each<T>(items: &[T], part: fn(&T) -> String) -> String {
    let parts: Vec<_> = items.iter().map(part).collect();
    if parts.iter().all(String::is_empty) { String::new() } else { parts.join(" | ") }
}

/// A spreadsheet runs a cell that starts like a formula. An apostrophe in front keeps it text.
fn inert(cell: String) -> String {
    let is_formula = cell.starts_with(['\t', '\r']) || cell.trim_start().starts_with(['=', '+', '-', '@']);
    if is_formula { format!("'{cell}") } else { cell }
}
