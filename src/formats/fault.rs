//! Places in files, and what is wrong at them.

use super::File;

/// Why files could not be read. It names the file and, where there is one, the place in it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FileError(pub(super) String);

/// Where a value was written. Lines are counted only when a message needs them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub file: u16,
    /// In a table: the cell of the row at `offset`, counted from 1. Elsewhere 0.
    cell: u16,
    offset: u32,
}

impl Place {
    pub fn start_of(file: u16) -> Self {
        Self { file, cell: 0, offset: 0 }
    }

    /// The place `bytes` further on. A `File` is short enough for any offset to fit.
    pub fn plus(self, bytes: usize) -> Self {
        Self { offset: self.offset + bytes as u32, ..self }
    }

    /// The cell with this index in the row that starts here.
    pub fn cell(self, index: usize) -> Self {
        Self { cell: u16::try_from(index + 1).unwrap_or(u16::MAX), ..self }
    }

    pub fn fault(self, message: impl Into<String>) -> Fault {
        Fault { at: self, message: message.into() }
    }

    /// Such as "line 3, column 14".
    pub fn describe(self, text: &str) -> String {
        let before = &text[..text.floor_char_boundary(self.offset as usize)];
        let lone_returns = before.match_indices('\r').filter(|(at, _)| !text[at + 1..].starts_with('\n'));
        let line = 1 + before.matches('\n').count() + lone_returns.count();
        if self.cell > 0 {
            return format!("row {line}, column {}", self.cell);
        }
        let column = 1 + before.chars().rev().take_while(|c| !matches!(c, '\n' | '\r')).count();
        format!("line {line}, column {column}")
    }
}

/// Something wrong at one place. A message may quote a value only if xhaul reads that value:
/// the rest of a file may hold passwords.
#[derive(Debug)]
pub struct Fault {
    at: Place,
    message: String,
}

impl Fault {
    /// Says which field the fault is in.
    pub fn within(self, field: &str) -> Self {
        self.at.fault(format!("{field}: {}", self.message))
    }

    pub fn explain<'a>(self, files: impl IntoIterator<Item = &'a File>) -> FileError {
        let file = files.into_iter().nth(self.at.file.into()).expect("a place is in a file that was read");
        FileError(format!("{}: {}: {}", file.name(), self.at.describe(file.text()), self.message))
    }
}

/// Text from a file, made short and safe for a terminal.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}
