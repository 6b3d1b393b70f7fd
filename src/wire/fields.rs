//! Checks on single fields.

use std::ops::RangeInclusive;

use rustc_hash::FxHashSet;

use crate::model::{Cores, Delay, Gigabytes, Labels, Mbps, Name, Refusal, Within, figure, limits};

pub fn read_number(field: &str, value: f64, range: RangeInclusive<f64>) -> Result<f64, Refusal> {
    if range.contains(&value) {
        return Ok(value);
    }
    let [value, low, high] = [value, *range.start(), *range.end()].map(figure);
    Err(Refusal::invalid(field, format!("{value} is not allowed; give a number from {low} to {high}")))
}

pub fn amount(field: &str, value: f64) -> Result<f64, Refusal> {
    read_number(field, value, 0.0..=limits::AMOUNT)
}

pub fn mbps(field: &str, value: f64) -> Result<Mbps, Refusal> {
    amount(field, value).map(Mbps::new)
}

pub fn cores(field: &str, value: f64) -> Result<Cores, Refusal> {
    amount(field, value).map(Cores::new)
}

pub fn gigabytes(field: &str, value: f64) -> Result<Gigabytes, Refusal> {
    amount(field, value).map(Gigabytes::new)
}

pub fn delay(field: &str, value: f64) -> Result<Delay, Refusal> {
    read_number(field, value, 0.0..=limits::DELAY_MS).map(Delay::new)
}

pub fn optional<T>(
    read: impl FnOnce(&str, f64) -> Result<T, Refusal>,
    field: &str,
    value: Option<f64>,
) -> Result<Option<T>, Refusal> {
    value.map(|value| read(field, value)).transpose()
}

/// A name that may be empty.
pub fn text<'a>(field: &str, value: &'a str) -> Result<&'a str, Refusal> {
    at_most(field, "bytes", value.len(), limits::NAME_BYTES).map(|()| value)
}

pub fn read_name(field: &str, value: &str) -> Result<Name, Refusal> {
    if value.is_empty() {
        return Err(Refusal::invalid(field, "it is empty; give a name"));
    }
    text(field, value).map(Name::from)
}

pub fn labels(labels: &Labels) -> Result<Labels, Refusal> {
    at_most("labels", "labels", labels.len(), limits::LABELS)?;
    for (key, value) in labels {
        at_most("labels", "bytes in a label", key.len().max(value.len()), limits::LABEL_BYTES)?;
    }
    Ok(labels.clone())
}

pub fn at_most(field: &str, what: &str, count: usize, limit: usize) -> Result<(), Refusal> {
    if count <= limit { Ok(()) } else { Err(Refusal::over_limit(field, what, count, limit)) }
}

/// Reads each item of a repeated field that may hold up to `limit`.
pub fn list<'a, T, U>(
    field: &str,
    items: &'a [T],
    limit: usize,
    mut read: impl FnMut(&'a T) -> Result<U, Refusal>,
) -> Result<Vec<U>, Refusal> {
    at_most(field, "entries", items.len(), limit)?;
    let mut read_items = Vec::with_capacity(items.len());
    for (index, item) in items.iter().enumerate() {
        read_items.push(read(item).within_item(field, index)?);
    }
    Ok(read_items)
}

/// Refuses a repeated field in which two items have the same value in `key`.
pub fn distinct<'a>(
    field: &str,
    key: &str,
    names: impl ExactSizeIterator<Item = &'a String>,
) -> Result<(), Refusal> {
    if names.len() < 2 {
        return Ok(());
    }
    let mut seen = FxHashSet::with_capacity_and_hasher(names.len(), Default::default());
    match names.enumerate().find(|(_, name)| !seen.insert(*name)) {
        Some((index, name)) => Err(Refusal::invalid(key, format!("{name:?} is given twice; list each once")))
            .within_item(field, index),
        None => Ok(()),
    }
}
