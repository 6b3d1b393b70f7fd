//! Parsers from text to a `Value`. Their faults say what was expected, and never quote what was found.

pub mod gml;
pub mod graphml;
pub mod json;

use super::fault::{Fault, Place};
use super::value::Data;

/// Brackets or elements inside each other.
const MAX_DEPTH: usize = 64;
/// Values in one file.
pub const MAX_VALUES: usize = 20_000_000;

fn too_deep(at: Place) -> Fault {
    at.fault(format!("the nesting here is past the limit of {MAX_DEPTH} levels"))
}

pub fn too_many(at: Place) -> Fault {
    at.fault(format!("the file is past the limit of {MAX_VALUES} values; split it into several"))
}

/// The first character that is neither space nor comment.
pub fn first_char(text: &str) -> Option<char> {
    Scanner::new(text, Place::default()).peek()
}

/// A cursor over JSON or GML.
struct Scanner<'a> {
    text: &'a str,
    rest: &'a str,
    start: Place,
    values: usize,
}

impl<'a> Scanner<'a> {
    fn new(text: &'a str, start: Place) -> Self {
        Self { text, rest: text, start, values: 0 }
    }

    /// Moves past space and comments, and returns the next character.
    fn peek(&mut self) -> Option<char> {
        loop {
            self.rest = self.rest.trim_start();
            if self.rest.starts_with('#') || self.rest.starts_with("//") {
                self.rest = self.rest.trim_start_matches(|c| c != '\n' && c != '\r');
            } else if let Some((_, rest)) = self.rest.strip_prefix("/*").and_then(|s| s.split_once("*/")) {
                self.rest = rest;
            } else {
                return self.rest.chars().next();
            }
        }
    }

    /// The place of the next token.
    fn place(&mut self) -> Place {
        self.peek();
        self.start.plus(self.text.len() - self.rest.len())
    }

    fn eat(&mut self, token: char) -> bool {
        let found = self.peek() == Some(token);
        if found {
            self.advance(token.len_utf8());
        }
        found
    }

    fn advance(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        taken
    }

    /// A bare word or number, which may be empty.
    fn word(&mut self) -> &'a str {
        self.peek();
        let end = self.rest.find(|c: char| !c.is_alphanumeric() && !"_+-.".contains(c));
        self.advance(end.unwrap_or(self.rest.len()))
    }

    /// Counts a value against the limits, and returns its place.
    fn begin_value(&mut self, depth: usize) -> Result<Place, Fault> {
        let at = self.place();
        self.values += 1;
        if depth > MAX_DEPTH {
            Err(too_deep(at))
        } else if self.values > MAX_VALUES {
            Err(too_many(at))
        } else {
            Ok(at)
        }
    }

    fn expected(&mut self, what: &str) -> Fault {
        let ending = if self.peek().is_none() { ", but the file ends here" } else { "" };
        self.place().fault(format!("expected {what}{ending}"))
    }
}

/// Digits that a float would not give back as written stay text, since they may be an id.
fn number(word: &str) -> Option<Data> {
    let digits = word.bytes().all(|byte| byte.is_ascii_digit());
    if digits && (word.len() > 15 || (word.len() > 1 && word.starts_with('0'))) {
        return Some(Data::Text(word.into()));
    }
    word.parse().ok().map(Data::Number)
}
