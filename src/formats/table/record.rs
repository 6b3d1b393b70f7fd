//! One row, as a `Node`, `Link` or `Demand` record.

use super::Row;
use super::header::{Column, Role, Subject};
use super::numbers::Numbers;
use crate::formats::fault::{Fault, Place, quoted};
use crate::formats::notes::Notes;
use crate::formats::schema::{Field, Leaf, Shape, squash};
use crate::formats::value::{Data, Member, Value};
use crate::model::Kind;

const LIST_SEPARATORS: [char; 4] = [';', ',', '|', '\n'];

pub struct RowReader<'a> {
    pub subject: Subject,
    pub columns: &'a [Column],
    pub numbers: Numbers,
}

impl RowReader<'_> {
    pub fn read(&self, row: &Row, notes: &mut Notes) -> Result<Value, Fault> {
        if let Some((index, _)) = row.filled().find(|(index, _)| *index >= self.columns.len()) {
            let advice = "this cell has no column; put quotes round a cell that holds the separator";
            return Err(row.at.cell(index).fault(advice));
        }
        let mut record = Value::record(row.at);
        let kind = (self.subject == Subject::Demands).then(|| self.kind(row, notes)).transpose()?;
        if let Some(kind) = kind {
            record.entry(kind.name(), row.at);
        }
        let mut gain = None;
        for (index, cell) in row.filled() {
            let (column, at) = (&self.columns[index], row.at.cell(index));
            let number = || self.numbers.read(cell, &column.name, at);
            let stray =
                || at.fault(format!("this kind of demand has no {}; leave the cell empty", column.name));
            match &column.role {
                // A null keeps the default capacity away from this link.
                Role::Field(_) if column.name == "capacity_mbps" && is_unlimited(cell) => {
                    record.set(&column.name, Value::new(at, Data::Null));
                }
                Role::Field(leaves) => {
                    match leaves.iter().find(|leaf| kind.is_none_or(|kind| has(kind, leaf))) {
                        Some(leaf) => leaf.set(&mut record, self.value(cell, leaf.field, at, notes)?)?,
                        None if number().is_ok_and(|number| number == 0.0) => {}
                        None => return Err(stray()),
                    }
                }
                Role::Label(key) => record.entry("labels", at).set(key, text(cell, at)),
                Role::Gain if kind == Some(Kind::Offload) => gain = Some((number()?, at)),
                Role::Gain => return Err(stray()),
                Role::Kind | Role::Ignored => {}
            }
        }
        self.check_complete(&record)?;
        if kind == Some(Kind::Offload) {
            add_channel(&mut record, gain)?;
        }
        Ok(record)
    }

    /// The kind that the row names, or else the only one that has all of its cells. A task wins a tie.
    fn kind(&self, row: &Row, notes: &mut Notes) -> Result<Kind, Fault> {
        let roles =
            || row.filled().map(|(index, cell)| (&self.columns[index].role, cell, row.at.cell(index)));
        let has_all = |kind: &Kind| {
            roles().all(|(role, ..)| match role {
                Role::Field(leaves) => leaves.iter().any(|leaf| has(*kind, leaf)),
                Role::Gain => *kind == Kind::Offload,
                _ => true,
            })
        };
        let (kind, at) = match roles().find(|(role, ..)| matches!(role, Role::Kind)) {
            Some((_, cell, at)) => {
                let named = Kind::ALL.into_iter().find(|kind| squash(kind.name()) == squash(cell));
                let expected =
                    || text(cell, at).mismatch("task, cell, base_station or offload").within("kind");
                (named.ok_or_else(expected)?, at)
            }
            None => {
                let kind = [Kind::Task].into_iter().chain(Kind::ALL).find(has_all).unwrap_or(Kind::Task);
                notes.add(
                    row.at,
                    &format!("gave {{demand}} the kind {kind}; a column named kind sets it"),
                    "",
                );
                (kind, row.at)
            }
        };
        if kind == Kind::Chain {
            return Err(at.fault("a chain's functions do not fit a row; put chains in a scenario file"));
        }
        Ok(kind)
    }

    fn value(&self, cell: &str, field: &Field, at: Place, notes: &mut Notes) -> Result<Value, Fault> {
        let items = || cell.split(LIST_SEPARATORS).map(str::trim).filter(|item| !item.is_empty());
        let name = &field.name;
        let data = match field.shape {
            Shape::Number | Shape::Whole(_) => Data::Number(self.numbers.read(cell, name, at)?),
            Shape::Message(_) => {
                return Err(at.fault(format!("{name} do not fit a row; put this demand in a scenario file")));
            }
            Shape::Map(_) => labels(items(), at)?,
            Shape::Text if field.repeated => {
                if let Some(item) = items().find(|item| name == "risk_groups" && item.contains(' ')) {
                    notes.add(at, "read {risk group} with a space as one name; a semicolon parts two", item);
                }
                Data::List(items().map(|item| text(item, at)).collect())
            }
            _ if cell.contains(char::is_control) => {
                return Err(
                    at.fault(format!("{name}: {} has a line break or a control character", quoted(cell)))
                );
            }
            _ => Data::Text(cell.into()),
        };
        Ok(Value::new(at, data))
    }

    fn check_complete(&self, record: &Value) -> Result<(), Fault> {
        let empty = |name: &str, why: &str| {
            let index = self.columns.iter().position(|column| column.name == name);
            Err(record.at.cell(index.unwrap_or(0)).fault(format!("{name} is missing; {why}")))
        };
        if let Some(key) = self.subject.keys().iter().find(|key| !record.has(key)) {
            return empty(key, "every row needs it");
        }
        for (parent, pair) in
            [("position", ["latitude", "longitude"]), ("radio", ["bandwidth_mhz", "noise_dbm_per_hz"])]
        {
            if let Some(half) = record.get(parent).and_then(|given| pair.iter().find(|key| !given.has(key))) {
                return empty(half, &format!("a {parent} needs both {} and {}", pair[0], pair[1]));
            }
        }
        Ok(())
    }
}

fn text(cell: &str, at: Place) -> Value {
    Value::new(at, Data::Text(cell.into()))
}

fn is_unlimited(cell: &str) -> bool {
    ["unlimited", "inf", "infinity"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn has(kind: Kind, leaf: &Leaf) -> bool {
    leaf.parent.is_none_or(|parent| parent == kind.name())
}

/// Reads `key=value; key=value`.
fn labels<'a>(pairs: impl Iterator<Item = &'a str>, at: Place) -> Result<Data, Fault> {
    let label = |pair: &str| {
        let (key, value) = pair.split_once('=').ok_or_else(|| at.fault("labels: expected key=value"))?;
        Ok(Member { key: key.trim().into(), key_at: at, value: text(value.trim(), at) })
    };
    pairs.map(label).collect::<Result<_, _>>().map(Data::Map)
}

/// Gives an offload its one channel: a single antenna at its source.
fn add_channel(demand: &mut Value, gain: Option<(f64, Place)>) -> Result<(), Fault> {
    let Some((gain, at)) = gain.filter(|(gain, _)| *gain > 0.0) else {
        let advice =
            "an offload needs a gain above 0: the power gain to its source, as a ratio and not in dB";
        return Err(gain.map_or(demand.at, |(_, at)| at).fault(advice));
    };
    let mut channel = Value::record(at);
    channel.put("node", Data::Text(demand.text_of("source").into()));
    channel.put("re", Data::List(vec![Value::new(at, Data::Number(gain.sqrt()))]));
    demand.entry("offload", at).set("channels", Value::new(at, Data::List(vec![channel])));
    Ok(())
}
