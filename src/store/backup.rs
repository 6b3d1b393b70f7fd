//! The backup file: a title, and every record in one frame.

use std::io::Read;

use anyhow::{Context, Result};
use prost::Message;

use super::{Records, frames};

const TITLE: &str = "xhaul backup\n";

pub fn encode(records: &Records) -> Vec<u8> {
    let mut bytes = TITLE.into();
    frames::append(&mut bytes, records);
    bytes
}

pub fn decode(mut input: impl Read) -> Result<Records> {
    frames::expect_title(&mut input, TITLE)?;
    Ok(Records::decode(&*frames::next(&mut input)?.context("it is cut short")?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_cut_and_every_changed_byte_is_refused() {
        let records = Records { whole: true, put: [("key".into(), vec![7; 20])].into(), deleted: Vec::new() };
        let bytes = encode(&records);
        assert_eq!(decode(&*bytes).unwrap(), records);
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            assert!(decode(&bytes[..at]).is_err() && decode(&*changed).is_err(), "byte {at}");
        }
    }
}
