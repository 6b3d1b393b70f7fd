//! The recording file: a title, and a frame for each event.

use std::fs::File;
use std::io::{BufReader, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use prost::Message;

use super::frames;
use crate::wire::stored::pb::Entry;

const TITLE: &str = "xhaul recording\n";

pub struct Recording(File);

impl Recording {
    /// Begins a file, or goes on with one after its last whole entry. Any other file is refused.
    pub fn open(path: &Path) -> Result<Self> {
        let open = || -> Result<_> {
            let mut file = File::options().create(true).read(true).append(true).open(path)?;
            file.try_lock().map_err(|error| anyhow!("it may be in use by another xhaul ({error})"))?;
            if file.metadata()?.len() == 0 {
                file.write_all(TITLE.as_bytes())?;
            } else {
                file.set_len(whole_length(&file)?)?;
            }
            Ok(Self(file))
        };
        open().with_context(|| format!("cannot record to {}", path.display()))
    }

    pub fn append(&self, entries: impl IntoIterator<Item = Entry>) -> std::io::Result<()> {
        let mut bytes = Vec::new();
        entries.into_iter().for_each(|entry| frames::append(&mut bytes, &entry));
        (&self.0).write_all(&bytes)
    }
}

/// The entries of a recording, less a last one that a crash has cut short.
pub fn read_recording(path: &Path) -> Result<impl Iterator<Item = Result<Entry>> + use<>> {
    let mut input = BufReader::new(File::open(path)?);
    frames::expect_title(&mut input, TITLE)?;
    let bodies = std::iter::from_fn(move || frames::next(&mut input).transpose());
    Ok(bodies.map(|body| Ok(Entry::decode(&*body?)?)))
}

fn whole_length(file: &File) -> Result<u64> {
    let (mut input, mut length) = (BufReader::new(file), TITLE.len() as u64);
    frames::expect_title(&mut input, TITLE)?;
    while let Some(body) = frames::next(&mut input)? {
        length += frames::size_of(&body);
    }
    Ok(length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recording_goes_on_after_a_torn_entry() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let entries = |revisions: [u64; 2]| revisions.map(|revision| Entry { revision, ..Entry::default() });
        Recording::open(file.path()).unwrap().append(entries([1, 2])).unwrap();
        file.as_file().set_len(file.as_file().metadata().unwrap().len() - 1).unwrap();
        Recording::open(file.path()).unwrap().append(entries([3, 4])).unwrap();
        let read = read_recording(file.path()).unwrap().map(|entry| entry.unwrap().revision);
        assert_eq!(read.collect::<Vec<_>>(), [1, 3, 4]);
    }

    #[test]
    fn another_file_is_left_alone() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), "notes").unwrap();
        assert!(Recording::open(file.path()).is_err());
        assert_eq!(std::fs::read(file.path()).unwrap(), b"notes");
    }
}
