//! Where the state is kept: in a data directory, in etcd, or in a file.
//!
//! The state is a set of keyed records, and a commit puts and deletes some of them. What the records
//! mean is the engine's business.

pub mod backup;
mod disk;
#[cfg(feature = "etcd")]
pub mod etcd;
mod frames;
mod overlay;
mod recording;

use anyhow::Result;

pub use crate::wire::stored::pb::Records;
pub use disk::Disk;
pub use recording::{Recording, read_recording};

pub trait Store: Send {
    /// Whether the next commit has to hold every record, and not only those that have changed.
    fn wants_whole(&self) -> bool;

    /// Returns once the records would survive a crash. After an error, either all are stored or none.
    fn commit(&mut self, records: &Records) -> Result<()>;
}
