//! Tables of nodes, links and demands, as spreadsheets save them.

mod header;
mod numbers;
mod record;

use csv::StringRecord;

use super::draft::Draft;
use super::fault::{Fault, Place};
use super::notes::Notes;
use super::syntax::{MAX_VALUES, too_many};
use super::{Format, Options};
use header::{Column, Subject};
use numbers::Numbers;
use record::RowReader;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// How far into a file its header may be, in bytes.
const HEADER_WITHIN: usize = 1 << 16;

struct Row {
    at: Place,
    record: StringRecord,
}

impl Row {
    fn cells(&self) -> impl Iterator<Item = &str> {
        self.record.iter().map(|cell| {
            // The CSV reader leaves the quotes on a cell that has a space before them.
            let spaced = cell.strip_prefix(' ').map(str::trim);
            spaced.and_then(|cell| cell.strip_prefix('"')?.strip_suffix('"')).unwrap_or(cell).trim()
        })
    }

    /// The cells that are not empty, each with its index.
    fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        self.cells().enumerate().filter(|(_, cell)| !cell.is_empty())
    }
}

/// The rows that hold anything.
fn rows(text: &str, start: Place, separator: u8) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Text that is in memory, with rows of any length, gives the reader nothing to fail on.
    let rows = reader.into_records().map_while(Result::ok).map(move |mut record| {
        let after_previous = record.position().map_or(0, |position| position.byte() as usize);
        let from_row = text[after_previous..].trim_start_matches(['\r', '\n']);
        // Text copied from a web page has no-break spaces, which would make two ids of one.
        if record.as_slice().contains('\u{a0}') {
            record = record.iter().map(|cell| cell.replace('\u{a0}', " ")).collect();
        }
        Row { at: start.plus(text.len() - from_row.len()).cell(0), record }
    });
    rows.filter(|row| row.filled().next().is_some())
}

/// A file in which a header has been found.
pub struct Table<'a> {
    text: &'a str,
    start: Place,
    separator: u8,
    /// The rows above the header.
    titles: usize,
    subject: Subject,
}

impl<'a> Table<'a> {
    pub fn find(text: &'a str, start: Place) -> Option<Self> {
        let head = &text[..text.floor_char_boundary(HEADER_WITHIN)];
        let with_separator = |separator| {
            let mut subjects = rows(head, start, separator).map(|row| Subject::of(&row)).enumerate();
            subjects.find_map(|(titles, subject)| {
                Some(Self { text, start, separator, titles, subject: subject? })
            })
        };
        SEPARATORS.into_iter().filter_map(with_separator).min_by_key(|table| table.titles)
    }

    pub fn read(&self, options: &Options, draft: &mut Draft) -> Result<Format, Fault> {
        let mut rows = self.rows()?;
        for title in rows.drain(..self.titles) {
            draft.notes.add(title.at, "skipped {row} above the header", "");
        }
        let header = rows.remove(0);
        let columns = self.subject.columns(&header, &mut draft.notes)?;
        keep_data(&mut rows, &header, &columns, &mut draft.notes);
        let is_numeric = |index: usize| columns.get(index).is_some_and(Column::is_numeric);
        let numeric = rows.iter().flat_map(Row::filled).filter(|(index, _)| is_numeric(*index));
        let numbers = Numbers::new(numeric.map(|(_, cell)| cell), self.separator, options.decimal_mark);
        let reader = RowReader { subject: self.subject, columns: &columns, numbers };
        for row in &rows {
            let record = reader.read(row, &mut draft.notes)?;
            match self.subject {
                Subject::Nodes => draft.add_node(record)?,
                Subject::Links => draft.links.push(record),
                Subject::Demands => draft.demands.push(record),
            }
        }
        Ok(match self.subject {
            Subject::Nodes => Format::NodeTable,
            Subject::Links => Format::LinkTable,
            Subject::Demands => Format::DemandTable,
        })
    }

    fn rows(&self) -> Result<Vec<Row>, Fault> {
        let (mut all, mut cells) = (Vec::new(), 0);
        for row in rows(self.text, self.start, self.separator) {
            cells += row.record.len();
            if cells > MAX_VALUES {
                return Err(too_many(row.at));
            }
            all.push(row);
        }
        // A quote that is never closed would silently swallow every row after it.
        if let Some(Row { at, record }) = all.last()
            && record.iter().next_back().is_some_and(|cell| cell.trim_end().contains(['\n', '\r']))
            && !self.text.trim_end().ends_with('"')
        {
            return Err(at.cell(record.len() - 1).fault("this cell's quote is never closed"));
        }
        Ok(all)
    }
}

/// Removes the rows that are there for people: units, comments, the header again, and totals.
fn keep_data(rows: &mut Vec<Row>, header: &Row, columns: &[Column], notes: &mut Notes) {
    let is_total = |cell: &str| ["total", "totals", "sum"].contains(&&*super::schema::squash(cell));
    let is_figure = |index: usize| columns.get(index).is_some_and(Column::is_numeric);
    let sums_up = |row: &mut Row| {
        let mut words = row.filled().filter(|(index, cell)| !is_figure(*index) || is_total(cell));
        words.next().is_some_and(|(_, cell)| is_total(cell)) && words.next().is_none()
    };
    if let Some(total) = rows.pop_if(sums_up) {
        notes.add(total.at, "skipped {row} of totals", "");
    }
    rows.retain(|row| {
        let is_unit = |(index, cell)| {
            cell == "-" || columns.get(index).is_some_and(|c: &Column| numbers::is_unit(cell, &c.name))
        };
        let is_comment = row.record[0].starts_with('#') && row.filled().count() == 1;
        let skip = is_comment || row.filled().all(is_unit) || row.filled().eq(header.filled());
        if skip {
            notes.add(row.at, "skipped {row} of units, comments or column names", "");
        }
        !skip
    });
    if rows.is_empty() {
        notes.add(header.at, "the table has a header and no rows", "");
    }
}
