//! A database file that can be repaired and read without a byte of it being changed.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

/// redb writes to a file in order to open it, even one that it then finds damaged. Here its writes stay in memory.
#[derive(Debug)]
pub struct Overlay(Mutex<Layers>);

#[derive(Debug)]
struct Layers {
    file: File,
    /// How much of the file still shows.
    file_len: u64,
    len: u64,
    /// Offsets and bytes, oldest first. Opening a database makes only a few.
    writes: Vec<(u64, Vec<u8>)>,
}

impl Overlay {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let len = file.metadata()?.len();
        Ok(Self(Mutex::new(Layers { file, file_len: len, len, writes: Vec::new() })))
    }
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let (mut layers, end) = (self.0.lock(), offset.saturating_add(out.len() as u64));
        if end > layers.len {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        let (in_file, beyond) = out.split_at_mut((layers.file_len.clamp(offset, end) - offset) as usize);
        layers.file.seek(SeekFrom::Start(offset))?;
        layers.file.read_exact(in_file)?;
        beyond.fill(0);
        for (at, bytes) in &layers.writes {
            let (from, to) = (offset.max(*at), end.min(at + bytes.len() as u64));
            if from < to {
                out[(from - offset) as usize..(to - offset) as usize]
                    .copy_from_slice(&bytes[(from - at) as usize..(to - at) as usize]);
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let layers = &mut *self.0.lock();
        (layers.len, layers.file_len) = (len, layers.file_len.min(len));
        layers.writes.iter_mut().for_each(|(at, bytes)| bytes.truncate(len.saturating_sub(*at) as usize));
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.lock().writes.push((offset, data.to_vec()));
        Ok(())
    }
}
