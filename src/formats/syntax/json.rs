//! JSON as people type it: with comments, trailing commas, and Python's `True`, `None` and `NaN`.

use super::{Scanner, number};
use crate::formats::fault::{Fault, Place};
use crate::formats::value::{Data, Member, Value};

pub fn parse(text: &str, start: Place) -> Result<Value, Fault> {
    let mut scanner = Scanner::new(text, start);
    let root = value(&mut scanner, 0)?;
    match scanner.peek() {
        None => Ok(root),
        Some(_) => Err(scanner.expected("the end of the file; put each JSON document in a file of its own")),
    }
}

fn value(scanner: &mut Scanner, depth: usize) -> Result<Value, Fault> {
    let at = scanner.begin_value(depth)?;
    let data = if scanner.eat('{') {
        Data::Map(sequence(scanner, '}', |scanner| member(scanner, depth + 1))?)
    } else if scanner.eat('[') {
        Data::List(sequence(scanner, ']', |scanner| value(scanner, depth + 1))?)
    } else if scanner.peek() == Some('"') {
        Data::Text(string(scanner)?)
    } else {
        const WANTED: &str = "a value; text goes in straight double quotes";
        match scanner.word() {
            "" => return Err(scanner.expected(WANTED)),
            "true" | "True" | "TRUE" => Data::Bool(true),
            "false" | "False" | "FALSE" => Data::Bool(false),
            "null" | "None" => Data::Null,
            word => number(word).ok_or_else(|| at.fault(format!("expected {WANTED}")))?,
        }
    };
    Ok(Value::new(at, data))
}

fn sequence<T>(
    scanner: &mut Scanner,
    close: char,
    item: impl Fn(&mut Scanner) -> Result<T, Fault>,
) -> Result<Vec<T>, Fault> {
    let mut items = Vec::new();
    while !scanner.eat(close) {
        items.push(item(scanner)?);
        if !scanner.eat(',') && scanner.peek() != Some(close) {
            return Err(scanner.expected(&format!("a comma or {close}")));
        }
    }
    Ok(items)
}

fn member(scanner: &mut Scanner, depth: usize) -> Result<Member, Fault> {
    if scanner.peek() != Some('"') {
        return Err(scanner.expected("a key in straight double quotes, or }"));
    }
    let (key_at, key) = (scanner.place(), string(scanner)?);
    if !scanner.eat(':') {
        return Err(scanner.expected("a colon after the key"));
    }
    Ok(Member { key, key_at, value: value(scanner, depth)? })
}

fn string(scanner: &mut Scanner) -> Result<String, Fault> {
    let (at, mut end) = (scanner.place(), 1);
    loop {
        match scanner.rest.as_bytes().get(end) {
            Some(b'"') => break,
            Some(b'\\') => end += 2,
            None | Some(b'\n' | b'\r') => return Err(at.fault("this text has no closing quote on its line")),
            Some(_) => end += 1,
        }
    }
    serde_json::from_str(scanner.advance(end + 1)).map_err(|_| {
        at.fault(r"this text has a control character or an unknown escape; write a backslash as \\")
    })
}
