//! Where a server keeps its state, and how it begins from it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::engine::{Image, Keeping, Snapshot};
use crate::store::{Disk, Recording};

#[derive(clap::Args)]
#[command(next_help_heading = "Storage")]
pub struct Storage {
    /// Keep the state in this directory, and begin from what it holds
    #[arg(long, value_name = "DIR", env = "XHAUL_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// Add every event to this file, for `xhaul replay`
    #[arg(long, value_name = "FILE", env = "XHAUL_RECORD")]
    record: Option<PathBuf>,
}

impl Storage {
    /// The stored state, if there is any, and where to keep what follows.
    pub fn open(&self) -> Result<(Option<Snapshot>, Keeping)> {
        let mut keeping = Keeping { store: None, recording: self.recording()? };
        let Some(directory) = &self.data_dir else {
            tracing::warn!("keeping nothing: without --data-dir, the state is lost when the server stops");
            return Ok((None, keeping));
        };
        let (disk, image) = read_directory(directory)?;
        keeping.store = Some(Box::new(disk));
        Ok((image.map(Image::restarted), keeping))
    }

    pub fn recording(&self) -> Result<Option<Arc<Recording>>> {
        self.record.as_deref().map(|path| Recording::open(path).map(Arc::new)).transpose()
    }
}

pub fn read_directory(directory: &Path) -> Result<(Disk, Option<Image>)> {
    let disk = Disk::open(directory)?;
    let image = disk.read()?.map(|records| Image::read(&records)).transpose();
    let refused =
        || format!("cannot use the data directory {}, which was left as it is", directory.display());
    Ok((disk, image.with_context(refused)?))
}
