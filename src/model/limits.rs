//! The stated limits on what a network and its demands may hold.

/// Bytes in an id, a port, or the name of a risk group, split, flavor, service or function.
pub const NAME_BYTES: usize = 256;
/// Labels on one node, link or demand.
pub const LABELS: usize = 64;
/// Bytes in a label's key or value.
pub const LABEL_BYTES: usize = 1024;
/// Risk groups on one node or link.
pub const GROUPS_PER_ELEMENT: usize = 256;
/// Node names, counting removed ones: a name keeps its id until the server restarts.
pub const NODES: usize = 1_000_000;
pub const LINKS: usize = 2_000_000;
/// Risk-group names, counted as node names are.
pub const GROUPS: usize = 1_000_000;
pub const DEMANDS: usize = 2_000_000;
pub const ALLOWED_HOSTS: usize = 10_000;
pub const SERVICES: usize = 4;
pub const FUNCTIONS: usize = 32;
pub const CHANNELS: usize = 128;
pub const ANTENNAS: usize = 1024;
pub const SPLITS: usize = 32;
pub const FLAVORS: usize = 256;
/// Any rate, size, core count or cost.
pub const AMOUNT: f64 = 1e9;
/// Any delay or deadline, in ms.
pub const DELAY_MS: f64 = 1e7;
