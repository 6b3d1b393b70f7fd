//! Numbers as spreadsheets show them: `1,234.5`, `1.234,5`, `1 234,5`, `12 ms`.

use crate::formats::fault::{Fault, Place, quoted};

/// Reads the numbers of one table.
pub struct Numbers {
    /// The decimal mark of a number such as `1,234`, which does not show it by itself.
    mark: Option<char>,
}

impl Numbers {
    /// Unless the user has chosen, the mark is the one that the table's other numbers agree on.
    pub fn new<'a>(cells: impl Iterator<Item = &'a str>, separator: u8, chosen: Option<char>) -> Self {
        let (mut point, mut comma) = (false, false);
        for cell in cells {
            match decimal_mark(&split_unit(cell).0) {
                Mark::Is('.') => point = true,
                Mark::Is(_) => comma = true,
                Mark::Absent | Mark::Unclear => {}
            }
        }
        let shown = match (point, comma) {
            (true, false) => Some('.'),
            (false, true) => Some(','),
            // Where the decimal mark is a comma, spreadsheets separate cells with something else.
            (false, false) if separator == b',' => Some('.'),
            _ => None,
        };
        Self { mark: chosen.or(shown) }
    }

    /// `field` is the column's name, which ends in its unit.
    pub fn read(&self, cell: &str, field: &str, at: Place) -> Result<f64, Fault> {
        let fault = |problem: &str| at.fault(format!("{field}: {} {problem}", quoted(cell)));
        let (digits, unit) = split_unit(cell);
        let mark = match decimal_mark(&digits) {
            Mark::Absent => '.',
            Mark::Is(mark) => mark,
            Mark::Unclear => self.mark.ok_or_else(|| {
                fault("may have a decimal mark or a thousands mark; say which with --decimal point or comma")
            })?,
        };
        match parse(&digits, mark) {
            Some(number) if unit.is_empty() || is_unit(unit, field) => Ok(number),
            Some(_) => Err(fault("is not a plain number in this column's unit")),
            None => Err(fault("is not a number; if there is none, leave the cell empty")),
        }
    }
}

enum Mark {
    Absent,
    Is(char),
    Unclear,
}

fn decimal_mark(digits: &str) -> Mark {
    let Some((before, after)) = digits.rsplit_once(['.', ',']) else { return Mark::Absent };
    let (last, other) = if digits[before.len()..].starts_with('.') { ('.', ',') } else { (',', '.') };
    let before = before.trim_start_matches(['-', '+']);
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let could_group = (1..=3).contains(&before.len()) && !before.starts_with('0') && after.len() == 3;
    if before.contains(last) {
        Mark::Is(other)
    } else if could_group && is_digits(before) && is_digits(after) {
        Mark::Unclear
    } else {
        Mark::Is(last)
    }
}

fn parse(digits: &str, mark: char) -> Option<f64> {
    let (whole, fraction) = digits.split_once(mark).map_or((digits, None), |(w, f)| (w, Some(f)));
    let groups: Vec<_> = whole.split([',', '.', ' ']).collect();
    if groups[1..].iter().any(|group| group.len() != 3) {
        return None;
    }
    (groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}"))).parse().ok()
}

/// The number in a cell, in ASCII and with a space for every blank or apostrophe, and what follows it.
fn split_unit(cell: &str) -> (String, &str) {
    let plain = |c: char| match c {
        '0'..='9' | '.' | ',' | '+' | '-' | 'e' | 'E' => Some(c),
        '\u{2212}' => Some('-'),
        '\'' | '\u{2019}' => Some(' '),
        '\u{ff0b}'..='\u{ff19}' => char::from_u32(u32::from(c) - 0xfee0),
        _ => c.is_whitespace().then_some(' '),
    };
    let unit = cell.trim_start_matches(|c| plain(c).is_some());
    (cell.chars().map_while(plain).collect::<String>().trim().into(), unit)
}

/// Spells megabits a second as field names do.
pub fn with_plain_unit(text: &str) -> String {
    text.replace("Mb/s", "Mbps").replace("Mbit/s", "Mbps")
}

/// Whether `text` is the unit of a field such as `delay_ms`.
pub fn is_unit(text: &str, field: &str) -> bool {
    let text = with_plain_unit(text.trim_matches(['(', ')', '[', ']']));
    let unit = if field == "cpu" { Some("cores") } else { field.rsplit_once('_').map(|(_, unit)| unit) };
    text != "MBps" && unit.is_some_and(|unit| unit.eq_ignore_ascii_case(&text))
}
