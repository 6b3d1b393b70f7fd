//! Files in and out: scenarios, plans, tables, and the topologies of other tools.
//!
//! Every reader turns its file into records with the API's field names, in which each value remembers
//! where it was written. The records of all files are merged and then validated by `wire`, as a request
//! would be, so that a refusal of any field leads back to its file, line and column.

mod controllers;
mod detect;
mod draft;
mod export;
mod fault;
mod file;
mod graph;
mod links;
mod notes;
mod schema;
mod syntax;
mod table;
#[cfg(test)]
mod tests;
mod value;

use serde::de::DeserializeOwned;

pub use detect::Format;
use draft::Draft;
pub use export::write_plan_csv;
pub use fault::FileError;
use fault::{Fault, Place};
pub use file::File;
use value::Value;

use crate::model::{Plan, Refusal, RefusalKind, Scenario};
use crate::wire::{self, v1};

pub const DEFAULT_DELAY_MS: f64 = 1.0;
pub const DEFAULT_CAPACITY_MBPS: f64 = 10_000.0;

/// What to do where a file is silent or ambiguous.
#[derive(Clone, Debug)]
pub struct Options {
    /// For an imported link with no delay, length or positions.
    pub default_delay_ms: f64,
    /// For an imported link with no capacity. `None` is unlimited.
    pub default_capacity_mbps: Option<f64>,
    /// The network to take from a file that holds several.
    pub network: Option<String>,
    /// The decimal mark of tables, `.` or `,`, for numbers that could be read either way.
    pub decimal_mark: Option<char>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            default_delay_ms: DEFAULT_DELAY_MS,
            default_capacity_mbps: Some(DEFAULT_CAPACITY_MBPS),
            network: None,
            decimal_mark: None,
        }
    }
}

/// What a set of files describes.
#[derive(Debug)]
pub struct Loaded {
    pub scenario: Scenario,
    /// The same, as the API takes it.
    pub message: v1::Scenario,
    /// One for each file.
    pub formats: Vec<Format>,
    /// What was assumed or dropped.
    pub warnings: Vec<String>,
}

/// Reads and merges files of any format.
pub fn read_scenario(files: &[File], options: &Options) -> Result<Loaded, FileError> {
    if files.len() > usize::from(u16::MAX) {
        return Err(FileError(format!("{} files is past the limit of {}", files.len(), u16::MAX)));
    }
    let mut loaded = match read_strictly(files) {
        Some(loaded) => loaded,
        None => read_and_merge(files, options).map_err(|fault| fault.explain(files))?,
    };
    loaded.warnings.splice(0..0, files.iter().filter_map(File::warning));
    Ok(loaded)
}

/// The single pass for one scenario in plain proto3 JSON. Whatever it cannot take, a wrong
/// scenario included, is read again by the forgiving reader, which can say where the fault is.
fn read_strictly(files: &[File]) -> Option<Loaded> {
    let [file] = files else { return None };
    let message: v1::Scenario = serde_json::from_str(file.text()).ok()?;
    let scenario = wire::read_scenario(&message).ok()?;
    Some(Loaded { scenario, message, formats: vec![Format::Scenario], warnings: Vec::new() })
}

fn read_and_merge(files: &[File], options: &Options) -> Result<Loaded, Fault> {
    let mut draft = Draft::default();
    let formats = (files.iter().zip(0..))
        .map(|(file, number)| detect::read(file.text(), Place::start_of(number), options, &mut draft))
        .collect::<Result<Vec<_>, _>>()?;
    let (whole, notes) = draft.finish(options)?;
    let message = into_message(&whole)?;
    let scenario = wire::read_scenario(&message).map_err(|mut refusal| {
        let culprit = whole.nearest(&refusal.field);
        suggest_id(&mut refusal, culprit, &message);
        if formats != [Format::Scenario] {
            // An index into the merged lists means nothing to the author of one file.
            refusal.field = refusal.field.split_once("].").map_or("", |(_, field)| field).into();
        }
        culprit.at.fault(refusal.to_string())
    })?;
    Ok(Loaded { scenario, message, formats, warnings: notes.explain(files) })
}

/// People write a node's name where its id is due.
fn suggest_id(refusal: &mut Refusal, culprit: &Value, message: &v1::Scenario) {
    let mut nodes = message.topology.iter().flat_map(|topology| &topology.nodes);
    if refusal.kind == RefusalKind::NotFound
        && let Some(name) = culprit.text()
        && let Some(node) = nodes.find(|node| node.labels.get(draft::NAME).is_some_and(|own| own == name))
    {
        refusal.message = draft::name_for_id(name, &node.id);
    }
}

/// Reads a `Plan`, or a `ListPlacementsResponse` that holds every placement.
pub fn read_plan(file: &File, scenario: &Scenario) -> Result<Plan, FileError> {
    let strict = serde_json::from_str(file.text()).ok();
    match strict.and_then(|plan| wire::read_plan(&plan, scenario).ok()) {
        Some(plan) => Ok(plan),
        None => read_loose_plan(file.text(), scenario).map_err(|fault| fault.explain([file])),
    }
}

fn read_loose_plan(text: &str, scenario: &Scenario) -> Result<Plan, Fault> {
    let start = Place::start_of(0);
    let mut plan = match syntax::first_char(text) {
        Some('{') => syntax::json::parse(text, start)?,
        Some(_) => return Err(start.fault("this is not a plan in JSON, as `xhaul solve --json` prints it")),
        None => return Err(start.fault("the file is empty")),
    };
    if plan.get("topology").or(plan.get("demands")).is_some() {
        return Err(plan.at.fault("this is a scenario; give a plan, as `xhaul solve --json` prints it"));
    }
    if ["revision", "next_page_token", "nextPageToken"].iter().any(|key| plan.has(key)) {
        schema::conform(&mut plan, "ListPlacementsResponse")?;
        plan.take("revision");
        if let Some(token) = plan.take("next_page_token").filter(|token| token.text() != Some("")) {
            return Err(token.at.fault("this is one page of a longer listing; join its pages into one"));
        }
    } else {
        schema::conform(&mut plan, "Plan")?;
    }
    wire::read_plan(&into_message(&plan)?, scenario)
        .map_err(|refusal| plan.nearest(&refusal.field).at.fault(refusal.to_string()))
}

/// `value` must already conform to the message's schema.
fn into_message<T: DeserializeOwned>(value: &Value) -> Result<T, Fault> {
    serde_json::to_string(value)
        .and_then(|json| serde_json::from_str(&json))
        .map_err(|error| value.at.fault(format!("this does not fit the API: {error}")))
}
