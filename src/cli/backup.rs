//! `xhaul backup` and `xhaul restore`

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::client::Remote;
use super::cluster::Etcd;
use super::output::{count, say};
use super::storage::read_directory;
use crate::engine::Image;
use crate::store::{Disk, Store, backup};
use crate::wire::v1;

#[derive(clap::Args)]
pub struct Args {
    /// The file to write. An older backup there is replaced once the new one is whole
    file: PathBuf,
    /// Read a stopped server's data directory, rather than ask a running server
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub async fn run(args: Args) -> Result<()> {
    let bytes = match &args.data_dir {
        Some(directory) => from_directory(directory)?,
        None => from_server(&args.remote).await?,
    };
    let image = read(&*bytes).context("the backup does not read back, and was not written")?;
    write_whole(&args.file, &bytes).with_context(|| format!("cannot write {}", args.file.display()))?;
    let demands = count(image.placements.len(), "demand");
    Ok(say!("Backed up revision {}, with {demands}, to {}.", image.revision, args.file.display())?)
}

fn from_directory(directory: &Path) -> Result<Vec<u8>> {
    ensure!(directory.is_dir(), "there is no directory {}", directory.display());
    let (_, image) = read_directory(directory)?;
    let image = image.with_context(|| format!("{} holds no state", directory.display()))?;
    Ok(backup::encode(&image.whole()))
}

async fn from_server(remote: &Remote) -> Result<Vec<u8>> {
    let mut stream = remote.connect().await?.admin().backup(v1::BackupRequest {}).await?.into_inner();
    let mut bytes = Vec::new();
    while let Some(message) = stream.message().await? {
        bytes.extend(message.data);
    }
    Ok(bytes)
}

fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let path = std::path::absolute(path)?;
    ensure!(!path.exists() || path.is_file(), "it is not a plain file");
    let directory = path.parent().context("it is not in a directory")?;
    let mut draft = tempfile::NamedTempFile::new_in(directory)?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(&path)?;
    if cfg!(unix) {
        File::open(directory)?.sync_all()?;
    }
    Ok(())
}

fn read(backup: impl std::io::Read) -> Result<Image> {
    Image::read(&backup::decode(backup)?)
}

#[derive(clap::Args)]
pub struct RestoreArgs {
    /// A file from `xhaul backup`
    file: PathBuf,
    /// A new or empty directory, to give to `xhaul serve` afterwards
    #[arg(long, value_name = "DIR", env = "XHAUL_DATA_DIR", required_unless_present = "etcd")]
    data_dir: Option<PathBuf>,
    #[command(flatten)]
    etcd: Etcd,
}

pub async fn restore(args: RestoreArgs) -> Result<()> {
    let image = File::open(&args.file).map_err(Into::into).and_then(read);
    let image = image.with_context(|| format!("cannot restore {}", args.file.display()))?;
    let (revision, demands) = (image.revision, count(image.placements.len(), "demand"));
    let place = match &args.data_dir {
        Some(directory) => into_directory(directory, &image.restored())?,
        None => args.etcd.restore(&image.restored()).await?,
    };
    Ok(say!("Restored revision {revision}, with {demands}, to {place}.")?)
}

fn into_directory(directory: &Path, image: &Image) -> Result<String> {
    let (mut disk, place) = (Disk::open(directory)?, directory.display().to_string());
    ensure!(disk.wants_whole(), "{place} already holds a state; move it aside, or restore into another");
    disk.commit(&image.whole()).map(|()| place)
}
