//! The one place where bytes become text.

use std::io::Read;
use std::path::Path;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{FileError, Place};

const MAX_BYTES: u64 = 512 << 20;

/// Files that people mistake for text, by their first bytes.
const BINARIES: [(&[u8], &str); 3] = [
    (b"PK\x03\x04", "this is a workbook or a zip archive; save each sheet as CSV, or unpack it"),
    (b"\xD0\xCF\x11\xE0", "this is an Excel workbook; save each sheet as CSV"),
    (b"\x1F\x8B", "this is compressed with gzip; unpack it first"),
];

/// A file's name and its decoded text.
pub struct File {
    name: String,
    text: String,
    guessed_code_page: bool,
}

impl File {
    /// Reads a file, or standard input for `-`. `fallback` is the encoding of text that is not Unicode.
    pub fn open(path: &Path, fallback: Option<&'static Encoding>) -> Result<Self, FileError> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".into() } else { path.display().to_string() };
        let bytes = if is_stdin {
            read_bounded(std::io::stdin().lock(), 0)
        } else {
            std::fs::File::open(path).and_then(|file| read_bounded(&file, file.metadata()?.len()))
        };
        Self::decode(&name, bytes.map_err(|error| FileError(format!("{name}: {error}")))?, fallback)
    }

    pub fn of_text(name: &str, text: String) -> Self {
        Self { name: name.into(), text, guessed_code_page: false }
    }

    pub(super) fn decode(
        name: &str,
        bytes: Vec<u8>,
        fallback: Option<&'static Encoding>,
    ) -> Result<Self, FileError> {
        if let Some((_, advice)) = BINARIES.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(FileError(format!("{name}: {advice}")));
        }
        let (text, guessed_code_page) = match marked_encoding(&bytes) {
            Some((encoding, mark)) => (decode_as(name, encoding, &bytes[mark..])?, false),
            None => match String::from_utf8(bytes) {
                Ok(text) => (text, false),
                Err(error) => {
                    let bytes = error.as_bytes();
                    let known = fallback.or_else(|| declared_encoding(bytes));
                    let guess = || if looks_western(bytes) { WINDOWS_1252 } else { UTF_8 };
                    (decode_as(name, known.unwrap_or_else(guess), bytes)?, known.is_none())
                }
            },
        };
        Ok(Self { name: name.into(), text: without_fence(text), guessed_code_page })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn warning(&self) -> Option<String> {
        self.guessed_code_page.then(|| {
            format!("{}: not UTF-8, so read as Windows-1252; if names look wrong, set --encoding", self.name)
        })
    }
}

fn read_bounded(source: impl Read, known_length: u64) -> std::io::Result<Vec<u8>> {
    let too_long = || std::io::Error::other(format!("it is past the limit of {} MiB", MAX_BYTES >> 20));
    if known_length > MAX_BYTES {
        return Err(too_long());
    }
    let mut bytes = Vec::with_capacity(known_length as usize);
    if source.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        return Err(too_long());
    }
    Ok(bytes)
}

/// The encoding that the first bytes give away, and the length of its byte-order mark.
fn marked_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or(match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// What an XML declaration says. A claim to be UTF-8 is known to be false by the time this is asked.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let (_, rest) = head.strip_prefix("<?xml")?.split_once("encoding")?;
    Encoding::for_label_no_replacement(rest.split(['"', '\'']).nth(1)?.as_bytes())
        .filter(|&declared| declared != UTF_8)
}

/// Western text has an accent here and there. Other scripts have runs of high bytes, and damaged
/// UTF-8 has whole characters left: Windows-1252 would garble both.
fn looks_western(bytes: &[u8]) -> bool {
    bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii())
        && !bytes.windows(4).any(|run| run.iter().all(|byte| !byte.is_ascii()))
}

fn decode_as(name: &str, encoding: &'static Encoding, bytes: &[u8]) -> Result<String, FileError> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or_default());
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true) {
        (DecoderResult::InputEmpty, _) => Ok(text),
        _ => Err(FileError(format!(
            "{name}: {}: this is not {}; save the file as UTF-8, or name its code page with --encoding",
            Place::default().plus(text.len()).describe(&text),
            encoding.name()
        ))),
    }
}

/// Removes the Markdown fence that comes along when text is copied, and leaves each line its number.
fn without_fence(text: String) -> String {
    let fenced = text.strip_prefix("```").and_then(|rest| rest.trim_end().strip_suffix("```"));
    match fenced.and_then(|inside| inside.find(['\r', '\n']).map(|end| &inside[end..])) {
        Some(inside) => inside.into(),
        None => text,
    }
}
