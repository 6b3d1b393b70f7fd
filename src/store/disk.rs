//! A data directory: one redb table of records, and a lock.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use redb::{Builder, Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::overlay::Overlay;
use super::{Records, Store};

const RECORDS: TableDefinition<&str, &[u8]> = TableDefinition::new("records");
const STATE: &str = "state.redb";
/// The first commit is made here and then renamed, so a state file that holds nothing is a damaged one.
const DRAFT: &str = "state.redb.draft";
const LOCK: &str = "lock";
/// Records are read only at the start, so the cache needs little more than the branches of the tree.
const CACHE_BYTES: usize = 16 << 20;

pub struct Disk {
    directory: PathBuf,
    /// Opened by the first commit, and again after an error, which redb does not otherwise get over.
    database: Option<Database>,
    is_empty: bool,
    _lock: File,
}

impl Disk {
    /// Takes the directory for this process, making it if need be. Its state is not touched until a commit.
    pub fn open(directory: &Path) -> Result<Self> {
        let name = directory.display();
        let open_lock = || {
            fs::create_dir_all(directory)?;
            File::options().create(true).append(true).open(directory.join(LOCK))
        };
        let lock = open_lock().with_context(|| format!("cannot use {name} as a data directory"))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => bail!("the data directory {name} is in use by another xhaul"),
            Err(TryLockError::Error(error)) => bail!("cannot lock the data directory {name}: {error}"),
        }
        let is_empty = !directory.join(STATE).try_exists()?;
        Ok(Self { directory: directory.into(), database: None, is_empty, _lock: lock })
    }

    /// Every record, with every checksum verified. `None` if nothing was ever committed here.
    pub fn read(&self) -> Result<Option<Records>> {
        if self.is_empty {
            return Ok(None);
        }
        let path = self.directory.join(STATE);
        let file = Overlay::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read_all(file)));
        read.unwrap_or_else(|_| Err(anyhow!("it makes no sense as a database"))).map(Some).with_context(
            || {
                format!(
                    "the data directory {} is damaged, and was left as it is; restore a backup into another",
                    self.directory.display()
                )
            },
        )
    }

    fn create(&mut self, records: &Records) -> Result<()> {
        let draft = self.directory.join(DRAFT);
        File::create(&draft)?;
        let database = builder().create(&draft)?;
        write(&database, records)?;
        fs::rename(draft, self.directory.join(STATE))?;
        // The directory may be as new as the file.
        for directory in self.directory.canonicalize()?.ancestors().take(2).filter(|_| cfg!(unix)) {
            File::open(directory)?.sync_all()?;
        }
        (self.database, self.is_empty) = (Some(database), false);
        Ok(())
    }

    fn update(&mut self, records: &Records) -> Result<()> {
        let (path, database) = (self.directory.join(STATE), self.database.take());
        // Writes to a deleted file succeed, and keep nothing.
        fs::metadata(&path)?;
        let database = database.map_or_else(|| builder().open(&path), Ok)?;
        write(&database, records)?;
        self.database = Some(database);
        Ok(())
    }
}

impl Store for Disk {
    fn wants_whole(&self) -> bool {
        self.is_empty
    }

    fn commit(&mut self, records: &Records) -> Result<()> {
        if records.whole { self.create(records) } else { self.update(records) }
            .with_context(|| format!("cannot write to the data directory {}", self.directory.display()))
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn read_all(file: Overlay) -> Result<Records> {
    let database = builder().set_check_integrity_on_open(true).create_with_backend(file)?;
    let table = database.begin_read()?.open_table(RECORDS)?;
    let put = table.iter()?.map(|entry| entry.map(|(key, value)| (key.value().into(), value.value().into())));
    Ok(Records { whole: true, put: put.collect::<Result<_, _>>()?, deleted: Vec::new() })
}

fn write(database: &Database, records: &Records) -> Result<()> {
    let mut transaction = database.begin_write()?;
    // With one phase, redb takes a damaged last commit for an unfinished one, and quietly goes back a commit.
    transaction.set_two_phase_commit(true);
    let mut table = transaction.open_table(RECORDS)?;
    for key in &records.deleted {
        table.remove(key.as_str())?;
    }
    for (key, value) in &records.put {
        table.insert(key.as_str(), value.as_slice())?;
    }
    drop(table);
    Ok(transaction.commit()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(whole: bool, round: u8) -> Records {
        let put = (0..200).map(|key| (format!("key{key}"), vec![round; 100])).collect();
        Records { whole, put, deleted: Vec::new() }
    }

    #[test]
    fn rewriting_the_same_records_does_not_grow_the_file() {
        let directory = tempfile::tempdir().unwrap();
        let mut disk = Disk::open(directory.path()).unwrap();
        let mut size_after = |rounds: std::ops::Range<u8>| {
            rounds.for_each(|round| disk.commit(&records(round == 0, round)).unwrap());
            fs::metadata(directory.path().join(STATE)).unwrap().len()
        };
        let early = size_after(0..10);
        assert!(size_after(10..100) <= 2 * early);
    }

    /// The file is copied while it is open, as a crash would leave it.
    #[test]
    fn damage_anywhere_is_refused_or_harmless_and_changes_no_byte() {
        let (live, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let mut disk = Disk::open(live.path()).unwrap();
        (0..3).for_each(|round| disk.commit(&records(round == 0, round)).unwrap());
        let (sound, path) = (fs::read(live.path().join(STATE)).unwrap(), copy.path().join(STATE));
        let flipped = (12..320).step_by(16).chain((300..sound.len()).step_by(4096)).map(|at| {
            let mut bytes = sound.clone();
            bytes[at] ^= 0x40;
            bytes
        });
        let mut refused = 0;
        for damaged in flipped.chain([0, 100, 5000].map(|len| sound[..len].to_vec())) {
            fs::write(&path, &damaged).unwrap();
            match Disk::open(copy.path()).unwrap().read() {
                Ok(read) => assert!(read == Some(records(true, 2))),
                Err(error) => {
                    assert!(error.to_string().contains(&format!("{} is damaged", copy.path().display())));
                    refused += 1;
                }
            }
            assert!(fs::read(&path).unwrap() == damaged);
        }
        assert!(refused > 3);
    }

    #[test]
    fn a_deleted_state_file_fails_the_commit() {
        let directory = tempfile::tempdir().unwrap();
        let mut disk = Disk::open(directory.path()).unwrap();
        disk.commit(&records(true, 0)).unwrap();
        fs::remove_file(directory.path().join(STATE)).unwrap();
        assert!(disk.commit(&records(false, 1)).is_err());
    }
}
