//! Messages one after another, each behind its length and under a checksum.

use std::io::Read;

use anyhow::{Result, ensure};
use prost::Message;

/// The length, a checksum of the length, and a checksum of the message.
/// The first checksum tells a damaged length from a file that was cut short.
const HEAD_BYTES: usize = 8 + 4 + 4;

pub fn append(out: &mut Vec<u8>, message: &impl Message) {
    let (at, length) = (out.len(), (message.encoded_len() as u64).to_le_bytes());
    out.extend(length);
    out.extend(crc32fast::hash(&length).to_le_bytes());
    out.extend([0; 4]);
    message.encode(out).expect("a Vec has room");
    let checksum = crc32fast::hash(&out[at + HEAD_BYTES..]);
    out[at + 12..at + HEAD_BYTES].copy_from_slice(&checksum.to_le_bytes());
}

/// The next message's bytes. `None` at the end of the input, even if that comes in the middle of a frame.
pub fn next(input: &mut impl Read) -> Result<Option<Vec<u8>>> {
    let Some(head) = take(input, HEAD_BYTES as u64)? else { return Ok(None) };
    ensure!(crc32fast::hash(&head[..8]).to_le_bytes() == head[8..12], "it is damaged: a length is wrong");
    let Some(body) = take(input, u64::from_le_bytes(head[..8].try_into()?))? else { return Ok(None) };
    ensure!(crc32fast::hash(&body).to_le_bytes() == head[12..], "it is damaged: a checksum is wrong");
    Ok(Some(body))
}

/// How much a frame with this message takes.
pub fn size_of(body: &[u8]) -> u64 {
    (HEAD_BYTES + body.len()) as u64
}

/// Reads the line that says what sort of file this is.
pub fn expect_title(input: &mut impl Read, title: &str) -> Result<()> {
    let found = take(input, title.len() as u64)?;
    ensure!(found.is_some_and(|found| found == title.as_bytes()), "it is not an {}", title.trim_end());
    Ok(())
}

fn take(input: &mut impl Read, length: u64) -> Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    input.take(length).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 == length).then_some(bytes))
}
