//! What a table is about, and what each of its columns holds.

use std::sync::LazyLock;

use super::Row;
use super::numbers::with_plain_unit;
use crate::formats::draft::NAME;
use crate::formats::fault::{Fault, quoted};
use crate::formats::notes::Notes;
use crate::formats::schema::{self, Leaf, Shape, squash};

const MAX_COLUMNS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Nodes,
    Links,
    Demands,
}

pub struct Column {
    /// As the API spells it.
    pub name: String,
    pub role: Role,
}

pub enum Role {
    /// A field. In a demand table there may be several: one for each kind that has it.
    Field(Vec<Leaf>),
    /// The label with this key.
    Label(String),
    Kind,
    /// The power gain from an offloading device to its source.
    Gain,
    Ignored,
}

impl Column {
    pub fn is_numeric(&self) -> bool {
        match &self.role {
            Role::Field(leaves) => matches!(leaves[0].field.shape, Shape::Number | Shape::Whole(_)),
            role => matches!(role, Role::Gain),
        }
    }
}

impl Subject {
    const ALL: [Self; 3] = [Self::Links, Self::Demands, Self::Nodes];

    /// What the table is about, if this row is its header.
    pub fn of(row: &Row) -> Option<Self> {
        Self::ALL.into_iter().find(|subject| {
            let cells = || row.cells().take(MAX_COLUMNS);
            let has = |key: &&str| cells().any(|cell| subject.unalias(cell) == *key);
            subject.keys().iter().all(has) && cells().filter_map(|cell| subject.column(cell)).count() > 1
        })
    }

    /// The columns that every row must fill.
    pub fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Nodes => &["id"],
            Self::Links => &["a", "b"],
            Self::Demands => &["id", "source"],
        }
    }

    fn noun(self) -> &'static str {
        ["node", "link", "demand"][self as usize]
    }

    fn leaves(self) -> &'static [Leaf] {
        static LEAVES: LazyLock<[Vec<Leaf>; 3]> =
            LazyLock::new(|| ["Node", "Link", "Demand"].map(schema::leaves));
        &LEAVES[self as usize]
    }

    /// The names that other tools' tables use, each with ours.
    fn aliases(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Nodes => &[
                ("node", "id"),
                ("nodeid", "id"),
                ("cores", "cpu"),
                ("lat", "latitude"),
                ("lon", "longitude"),
                ("lng", "longitude"),
            ],
            Self::Links => &[
                ("linkid", "id"),
                ("source", "a"),
                ("from", "a"),
                ("src", "a"),
                ("target", "b"),
                ("to", "b"),
                ("dst", "b"),
                ("bandwidthmbps", "capacity_mbps"),
                ("latencyms", "delay_ms"),
                ("srlg", "risk_groups"),
                ("srlgs", "risk_groups"),
            ],
            Self::Demands => &[("demandid", "id"), ("cores", "cpu")],
        }
    }

    fn unalias(self, header: &str) -> String {
        let name = squash(&with_plain_unit(header));
        self.aliases().iter().find(|(alias, _)| *alias == name).map_or(name, |(_, ours)| ours.to_string())
    }

    fn column(self, header: &str) -> Option<Column> {
        let label = |key: &str| Column { name: format!("labels.{key}"), role: Role::Label(key.into()) };
        if let Some((prefix, key)) = header.split_once(['.', ':'])
            && ["label", "labels"].contains(&&*squash(prefix))
        {
            return Some(label(key.trim()));
        }
        let name = self.unalias(header);
        let leaves: Vec<_> = self.leaves().iter().copied().filter(|leaf| leaf.is_called(&name)).collect();
        match (&*name, self) {
            (NAME | "label", _) => Some(label(NAME)),
            ("kind", Self::Demands) => Some(Column { name, role: Role::Kind }),
            ("gain" | "offloadgain", Self::Demands) => Some(Column { name: "gain".into(), role: Role::Gain }),
            _ => Some(Column { name: leaves.first()?.field.name.clone(), role: Role::Field(leaves) }),
        }
    }

    pub fn columns(self, header: &Row, notes: &mut Notes) -> Result<Vec<Column>, Fault> {
        let width = header.filled().last().map_or(0, |(index, _)| index + 1);
        if width > MAX_COLUMNS {
            return Err(header.at.fault(format!("{width} columns is past the limit of {MAX_COLUMNS}")));
        }
        let mut columns: Vec<Column> = Vec::new();
        for (index, cell) in header.cells().take(width).enumerate() {
            let at = header.at.cell(index);
            columns.push(match self.column(cell) {
                Some(column) if columns.iter().any(|earlier| overlap(earlier, &column)) => {
                    return Err(
                        at.fault(format!("an earlier column is {} too; keep one", quoted(&column.name)))
                    );
                }
                Some(column) => column,
                None => {
                    if let Some(advice) = self.mistake(cell) {
                        return Err(at.fault(advice));
                    }
                    notes.add(at, "ignored {column}; one named labels.KEY is kept as a label", cell);
                    Column { name: String::new(), role: Role::Ignored }
                }
            });
        }
        Ok(columns)
    }

    /// Why a column that is not one of ours cannot just be ignored: its values were meant to count.
    fn mistake(self, header: &str) -> Option<String> {
        let closest = |subject: Self| {
            let fields = subject.leaves().iter().map(|leaf| leaf.field.name.as_str());
            let extras = if subject == Self::Demands { &["kind", "gain"][..] } else { &[] };
            let aliases = subject.aliases().iter().filter(|(alias, _)| alias.len() > 7);
            let names = fields.chain(extras.iter().copied()).chain(aliases.clone().map(|(alias, _)| *alias));
            let name = schema::closest(header, names)?;
            Some(aliases.clone().find(|(alias, _)| *alias == name).map_or(name, |(_, ours)| ours))
        };
        let advice = match closest(self) {
            Some(name) => format!("did you mean {name:?}, in that unit? If not, call it labels.KEY"),
            // A link or demand table with a misspelt key column looks like a node table.
            None if self == Self::Nodes => {
                let other = [Self::Links, Self::Demands].into_iter().find(|&other| {
                    other
                        .keys()
                        .iter()
                        .any(|&key| key != "id" && (squash(header) == key || closest(other) == Some(key)))
                })?;
                format!("a {} table needs the columns {}", other.noun(), other.keys().join(" and "))
            }
            None => return None,
        };
        Some(format!("a {} table has no column {}; {advice}", self.noun(), quoted(header)))
    }
}

fn overlap(a: &Column, b: &Column) -> bool {
    a.name == b.name
        && match (&a.role, &b.role) {
            (Role::Field(a), Role::Field(b)) => a.iter().any(|a| b.iter().any(|b| a.parent == b.parent)),
            _ => true,
        }
}
