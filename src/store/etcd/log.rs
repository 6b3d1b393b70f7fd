//! Commits in etcd, which takes only 128 operations and 1.5 MiB in a transaction.
//!
//! So a commit is encoded as one frame and cut into chunks, and counts from the moment that its last
//! chunk moves the head. The log begins with a whole state. When the changes after that outweigh it,
//! a new whole state replaces both.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use etcd_client::{Client, Compare, CompareOp, DeleteOptions, GetOptions, Txn, TxnOp};
use prost::Message;
use tokio::runtime::Handle;

use super::{Domain, Head, PATIENCE, RETRY, View};
use crate::store::{Records, Store, frames};
use crate::wire::stored::pb;

const CHUNK_BYTES: usize = 512 << 10;
const CHUNKS_READ_AT_ONCE: u64 = 32;
/// What a commit weighs beyond its bytes, which keeps the number of keys down too.
const COMMIT_WEIGHT: u64 = 1 << 10;
/// A small state is not rewritten before its changes weigh this much.
const LEAST_CHANGES: u64 = 1 << 20;
/// A commit keeps trying for long enough that etcd can elect a new leader of its own.
const PERSISTENCE: Duration = Duration::from_secs(6);

pub struct Log {
    domain: Domain,
    term: i64,
    /// Unknown at first, and after a transaction that failed.
    head: Option<Head>,
    wants_whole: bool,
    runtime: Handle,
}

impl Log {
    pub(super) fn new(domain: Domain, term: i64, is_empty: bool) -> Self {
        Self { domain, term, head: None, wants_whole: is_empty, runtime: Handle::current() }
    }

    async fn append(&mut self, frame: &[u8], is_whole: bool) -> Result<()> {
        let began = Instant::now();
        loop {
            let outcome = match self.head().await {
                Ok(Some(head)) => self.write(head, frame, is_whole).await,
                Ok(None) => bail!("this server is no longer the leader"),
                Err(error) => Err(error),
            };
            match outcome {
                Ok(head) => {
                    let pb::Head { whole_bytes, change_bytes, .. } = head.chunks;
                    (self.head, self.wants_whole) =
                        (Some(head), change_bytes > whole_bytes.max(LEAST_CHANGES));
                    return Ok(());
                }
                Err(error) if began.elapsed() > PERSISTENCE => return Err(error),
                Err(_) => tokio::time::sleep(RETRY).await,
            }
        }
    }

    /// `None` if the leadership has passed on.
    async fn head(&mut self) -> Result<Option<Head>> {
        if let Some(head) = self.head.take() {
            return Ok(Some(head));
        }
        let view = self.domain.view().await?;
        Ok(view.is_led_in(self.term).then_some(view.head))
    }

    /// Each transaction is fenced twice. The term keeps a deposed leader out. And each rewrites the head
    /// and expects it unchanged, so that one which timed out cannot land after its successor has.
    async fn write(&self, mut head: Head, frame: &[u8], is_whole: bool) -> Result<Head> {
        let (domain, first, bytes) = (&self.domain, head.chunks.next, frame.len() as u64);
        let next = first + frame.len().div_ceil(CHUNK_BYTES) as u64;
        for (number, chunk) in (first..).zip(frame.chunks(CHUNK_BYTES)) {
            let mut operations = vec![TxnOp::put(domain.chunk_key(number), chunk, None)];
            if number + 1 == next && is_whole {
                head.chunks = pb::Head { first, next, whole_bytes: bytes, change_bytes: 0 };
                let older = DeleteOptions::new().with_range(domain.chunk_key(first));
                operations.extend((first > 0).then(|| TxnOp::delete(domain.chunk_key(0), Some(older))));
            } else if number + 1 == next {
                head.chunks.next = next;
                head.chunks.change_bytes += bytes + COMMIT_WEIGHT;
            }
            operations.push(TxnOp::put(domain.head_key(), head.chunks.encode_to_vec(), None));
            let fences = [
                Compare::create_revision(domain.leader_key(), CompareOp::Equal, self.term),
                Compare::mod_revision(domain.head_key(), CompareOp::Equal, head.modified),
            ];
            let answer = domain.members.txn(Txn::new().when(fences).and_then(operations), PATIENCE).await?;
            ensure!(answer.succeeded(), "another write came first");
            head.modified = answer.header().context("etcd's answer has no header")?.revision();
        }
        Ok(head)
    }
}

impl Store for Log {
    fn wants_whole(&self) -> bool {
        self.wants_whole
    }

    fn commit(&mut self, records: &Records) -> Result<()> {
        let (mut frame, runtime) = (Vec::new(), self.runtime.clone());
        frames::append(&mut frame, records);
        tokio::task::block_in_place(|| runtime.block_on(self.append(&frame, records.whole)))
            .with_context(|| format!("cannot write to {} in etcd", self.domain.prefix))
    }
}

/// How much of a log has been read.
#[derive(Default)]
pub struct Cursor {
    /// Tells a log from one that was deleted and begun again.
    created: i64,
    next: u64,
}

impl Cursor {
    /// The commits that `view` has and this has not yet given. The outer error may pass, and the inner one is damage.
    pub async fn advance(&mut self, domain: &Domain, view: &View) -> Result<Result<Vec<Records>>> {
        let Head { chunks: pb::Head { first, next, .. }, created, .. } = view.head;
        let from = if created == self.created { self.next.max(first) } else { first };
        let mut bytes = Vec::new();
        for start in (from..next).step_by(CHUNKS_READ_AT_ONCE as usize) {
            let end = next.min(start + CHUNKS_READ_AT_ONCE);
            let (key, range) = (domain.chunk_key(start), GetOptions::new().with_range(domain.chunk_key(end)));
            let get = |client: Client| async move {
                client.kv_client().max_decoding_message_size(usize::MAX).get(key, Some(range)).await
            };
            let answer = domain.members.call(5 * PATIENCE, get).await?;
            if answer.kvs().len() as u64 != end - start {
                let was_replaced = domain.view().await?.head.chunks.first != first;
                ensure!(!was_replaced, "the log was replaced while it was being read");
                return Ok(Err(anyhow::anyhow!("it is damaged: keys are missing")));
            }
            answer.kvs().iter().for_each(|chunk| bytes.extend(chunk.value()));
        }
        *self = Self { created, next };
        Ok(decode(&bytes))
    }
}

fn decode(mut bytes: &[u8]) -> Result<Vec<Records>> {
    let mut commits = Vec::new();
    while !bytes.is_empty() {
        commits.push(Records::decode(
            &*frames::next(&mut bytes)?.context("it is damaged: a commit is cut short")?,
        )?);
    }
    Ok(commits)
}
