//! The Graph Modelling Language: keys, each followed by a number, a string or more keys in brackets.

use super::{Scanner, number};
use crate::formats::fault::{Fault, Place};
use crate::formats::value::{Data, Member, Value};

/// Whether the text opens a graph near its start.
pub fn is_gml(text: &str) -> bool {
    let head = &text[..text.floor_char_boundary(1 << 16)];
    head.split("graph").skip(1).any(|after| after.trim_start().starts_with('['))
}

/// The file's one graph. A key that is repeated, as `node` and `edge` are, becomes a list.
pub fn parse(text: &str, start: Place) -> Result<Value, Fault> {
    let mut scanner = Scanner::new(text, start);
    let mut root = Value::new(start, members(&mut scanner, 0, None)?);
    match root.take("graph") {
        Some(graph) if matches!(graph.data, Data::Map(_)) => Ok(graph),
        Some(other) => Err(other.at.fault("expected one graph in [ ]; put each in a file of its own")),
        None => Err(start.fault("expected graph [ ... ]")),
    }
}

/// Reads up to and including `close`, which is `None` for the end of the file.
fn members(scanner: &mut Scanner, depth: usize, close: Option<char>) -> Result<Data, Fault> {
    let mut members = Vec::new();
    while scanner.peek() != close {
        if !scanner.peek().is_some_and(|first| first.is_alphabetic() || first == '_') {
            return Err(scanner.expected(if close.is_some() { "a key or ]" } else { "a key" }));
        }
        let (key_at, key) = (scanner.place(), scanner.word().to_string());
        members.push(Member { key, key_at, value: value(scanner, depth + 1)? });
    }
    scanner.eat(']');
    Ok(Data::Map(gather_repeats(members)))
}

fn value(scanner: &mut Scanner, depth: usize) -> Result<Value, Fault> {
    let at = scanner.begin_value(depth)?;
    let data = if scanner.eat('[') {
        members(scanner, depth, Some(']'))?
    } else if scanner.eat('"') {
        let length = scanner.rest.find('"').ok_or_else(|| at.fault("this text has no closing quote"))?;
        Data::Text(unescape(&scanner.advance(length + 1)[..length]))
    } else {
        number(scanner.word()).ok_or_else(|| at.fault("expected a number, text in quotes, or ["))?
    };
    Ok(Value::new(at, data))
}

fn gather_repeats(mut members: Vec<Member>) -> Vec<Member> {
    members.sort_by(|a, b| a.key.cmp(&b.key));
    members.dedup_by(|repeat, first| {
        let same = repeat.key == first.key;
        if same {
            let (first, repeat) = (&mut first.value, std::mem::take(&mut repeat.value));
            match &mut first.data {
                Data::List(items) => items.push(repeat),
                _ => *first = Value::new(first.at, Data::List(vec![std::mem::take(first), repeat])),
            }
        }
        same
    });
    members
}

/// Resolves `&amp;`, `&#252;` and their like. Any other `&` stands for itself.
fn unescape(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut plain = pieces.next().unwrap_or_default().to_string();
    for piece in pieces {
        let (first, rest) = entity(piece).unwrap_or(('&', piece));
        plain.push(first);
        plain.push_str(rest);
    }
    plain
}

/// The character of the entity at the start of the text after an `&`, and what follows the entity.
pub fn entity(after_ampersand: &str) -> Option<(char, &str)> {
    let (name, rest) = after_ampersand.split_once(';')?;
    let character = match name {
        "amp" => '&',
        "lt" => '<',
        "gt" => '>',
        "quot" => '"',
        "apos" => '\'',
        _ => char::from_u32(match name.strip_prefix("#x") {
            Some(hex) => u32::from_str_radix(hex, 16).ok()?,
            None => name.strip_prefix('#')?.parse().ok()?,
        })?,
    };
    Some((character, rest))
}
