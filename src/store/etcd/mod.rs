//! The state in etcd, and the election of the one server that may write it.
//!
//! Under a prefix there are `leader`, which lives as long as its holder's lease, the chunks
//! `log/<number>`, and `head`, which says which chunks count.

mod lease;
mod log;
mod members;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use etcd_client::{ConnectOptions, KeyValue, Txn, TxnOp, TxnOpResponse};
use prost::Message;

pub use lease::{Lease, Tenure};
pub use log::{Cursor, Log};
use members::Members;

use crate::wire::stored::pb;

/// How long to wait for an answer before asking another member.
const PATIENCE: Duration = Duration::from_secs(2);
/// The pause before something that failed is tried again.
const RETRY: Duration = Duration::from_millis(100);

/// One network domain's keys in one etcd cluster.
#[derive(Clone)]
pub struct Domain {
    members: Arc<Members>,
    prefix: Arc<str>,
}

/// The leader and the head, as they were at one moment.
pub struct View {
    pub leader: Option<Leader>,
    head: Head,
}

pub struct Leader {
    pub address: String,
    /// The etcd revision at which it was elected. No two leaders have the same.
    term: i64,
}

/// All zero where nothing was ever written.
#[derive(Clone, Copy, Default)]
struct Head {
    chunks: pb::Head,
    created: i64,
    modified: i64,
}

impl View {
    pub fn is_empty(&self) -> bool {
        self.head.chunks.next == 0
    }

    fn is_led_in(&self, term: i64) -> bool {
        self.leader.as_ref().is_some_and(|leader| leader.term == term)
    }
}

impl Domain {
    /// Members are connected to when they are first needed.
    pub fn new(endpoints: &[String], options: ConnectOptions, prefix: &str) -> Self {
        Self {
            members: Arc::new(Members::new(endpoints, options)),
            prefix: prefix.trim_end_matches('/').into(),
        }
    }

    pub async fn view(&self) -> Result<View> {
        self.view_within(PATIENCE).await
    }

    async fn view_within(&self, patience: Duration) -> Result<View> {
        let both = Txn::new().and_then([self.leader_key(), self.head_key()].map(|key| TxnOp::get(key, None)));
        let answers = self.members.txn(both, patience).await?.op_responses();
        let [TxnOpResponse::Get(leader), TxnOpResponse::Get(head)] = &answers[..] else {
            bail!("etcd did not answer what was asked");
        };
        let read_leader = |found: &KeyValue| Leader {
            address: String::from_utf8_lossy(found.value()).into(),
            term: found.create_revision(),
        };
        let read_head = |found: &KeyValue| -> Result<_> {
            let Ok(chunks) = pb::Head::decode(found.value()) else {
                bail!("the etcd key {} is not xhaul's; choose another prefix", self.head_key());
            };
            Ok(Head { chunks, created: found.create_revision(), modified: found.mod_revision() })
        };
        Ok(View {
            leader: leader.kvs().first().map(read_leader),
            head: head.kvs().first().map(read_head).transpose()?.unwrap_or_default(),
        })
    }

    fn leader_key(&self) -> String {
        format!("{}/leader", self.prefix)
    }

    fn head_key(&self) -> String {
        format!("{}/head", self.prefix)
    }

    /// These sort by number.
    fn chunk_key(&self, number: u64) -> String {
        format!("{}/log/{number:020}", self.prefix)
    }
}
