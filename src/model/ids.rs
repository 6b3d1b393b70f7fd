//! Typed ids. Users name things with strings; inside, a name is resolved once to a small integer.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

/// A string id as the user gave it.
pub type Name = Arc<str>;

pub type Labels = BTreeMap<String, String>;

macro_rules! dense_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(u32);

        impl $name {
            pub fn from_index(index: usize) -> Self {
                Self(index as u32)
            }

            /// Ids are dense, so they can index arrays.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}

dense_id! {
    /// A node. The id stays with its name even while the node is removed, so demands can wait for it.
    NodeId
}
dense_id! {
    /// A link. The id of a long-removed link may be given to another.
    LinkId
}
dense_id! {
    /// A risk group.
    GroupId
}

/// A VM. Users see it as `vm<number>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VmId(pub u64);

impl VmId {
    /// Reads back what `Display` wrote.
    pub fn parse(text: &str) -> Option<Self> {
        let id = Self(text.strip_prefix("vm")?.parse().ok()?);
        (id.to_string() == text).then_some(id)
    }
}

impl fmt::Display for VmId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "vm{}", self.0)
    }
}

/// Something that can fail on its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Element {
    Link(LinkId),
    Node(NodeId),
    Group(GroupId),
}
