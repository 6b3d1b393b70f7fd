//! Becoming the leader, and knowing for how long that is sure.

use std::time::Duration;

use anyhow::{Result, ensure};
use etcd_client::{Client, Compare, CompareOp, Error, PutOptions, Txn, TxnOp};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::{Domain, Log, PATIENCE, RETRY};

/// The share of a lease that its holder counts on, in case its clock runs slower than etcd's.
const TRUSTED: f64 = 0.9;
/// How often a lease is renewed in its lifetime.
const RENEWALS: u32 = 5;

/// The leadership of a domain. It is renewed until it is lost, given up or dropped.
pub struct Lease {
    domain: Domain,
    id: i64,
    term: i64,
    tenure: Tenure,
    renewing: JoinHandle<()>,
}

/// The time until which nobody else can be the leader.
///
/// It is counted from before a renewal was sent, and so ends before etcd's own count does.
#[derive(Clone)]
pub struct Tenure(watch::Receiver<Instant>);

impl Tenure {
    pub fn holds(&self) -> bool {
        Instant::now() < *self.0.borrow()
    }

    /// Returns once it does not hold.
    pub async fn lapsed(&mut self) {
        while self.holds() {
            let end = *self.0.borrow_and_update();
            tokio::select! {
                () = tokio::time::sleep_until(end) => {}
                Ok(()) = self.0.changed() => {}
            }
        }
    }

    /// Waits for etcd's word on a lease in doubt: `true` if it is still good, and `false` if it is lost.
    pub async fn regained(&mut self) -> bool {
        self.0.wait_for(|&end| Instant::now() < end).await.is_ok()
    }
}

impl Domain {
    /// Becomes the leader, unless there is one.
    pub async fn campaign(&self, address: &str, lifetime: Duration) -> Result<Option<Lease>> {
        let (asked, seconds) = (Instant::now(), lifetime.as_secs_f64().ceil() as i64);
        let grant = |mut client: Client| async move { client.lease_grant(seconds, None).await };
        let granted = self.members.call(PATIENCE, grant).await?;
        let (id, lifetime) = (granted.id(), Duration::from_secs(granted.ttl().unsigned_abs()));
        let claim = Txn::new()
            .when([Compare::create_revision(self.leader_key(), CompareOp::Equal, 0)])
            .and_then([TxnOp::put(self.leader_key(), address, Some(PutOptions::new().with_lease(id)))]);
        let answer = self.members.txn(claim, PATIENCE).await;
        let won = answer.as_ref().ok().filter(|answer| answer.succeeded());
        let Some(term) = won.and_then(|answer| answer.header()).map(|header| header.revision()) else {
            // A claim that got no answer may have won, and would keep everybody waiting for its lease to end.
            let _ = self.revoke(id).await;
            return answer.map(|_| None);
        };
        let (end, tenure) = watch::channel(asked + lifetime.mul_f64(TRUSTED));
        let renewing = tokio::spawn(self.clone().keep_renewing(id, term, lifetime, end));
        Ok(Some(Lease { domain: self.clone(), id, term, tenure: Tenure(tenure), renewing }))
    }

    /// Ends only when etcd says that the leadership is gone.
    async fn keep_renewing(self, id: i64, term: i64, lifetime: Duration, end: watch::Sender<Instant>) {
        let interval = lifetime / RENEWALS;
        loop {
            let asked = Instant::now();
            match self.renew(id, term, interval.min(PATIENCE)).await {
                Ok(true) => {
                    end.send_replace(asked + lifetime.mul_f64(TRUSTED));
                    tokio::time::sleep_until(asked + interval).await;
                }
                Ok(false) => {
                    end.send_replace(asked);
                    return;
                }
                Err(error) => {
                    tracing::debug!(%error, "the lease was not renewed");
                    tokio::time::sleep(RETRY).await;
                }
            }
        }
    }

    /// Whether this server still leads. A renewal does not pass through etcd's quorum, so a read that does follows it.
    async fn renew(&self, id: i64, term: i64, patience: Duration) -> Result<bool> {
        let keep_alive = |mut client: Client| async move {
            match client.lease_keep_alive(id).await {
                Err(Error::LeaseKeepAliveError(_)) => Ok(false),
                answer => answer.map(|_| true),
            }
        };
        let is_renewed = self.members.call(patience, keep_alive).await?;
        let is_leader = self.view_within(patience).await?.is_led_in(term);
        ensure!(is_renewed || !is_leader, "etcd does not know the lease");
        Ok(is_leader)
    }

    async fn revoke(&self, id: i64) -> Result<()> {
        self.members.call(PATIENCE, |mut client| async move { client.lease_revoke(id).await }).await.map(drop)
    }
}

impl Lease {
    pub fn tenure(&self) -> Tenure {
        self.tenure.clone()
    }

    /// A store that takes commits for as long as this lease holds, and never after.
    pub fn log(&self, is_empty: bool) -> Log {
        Log::new(self.domain.clone(), self.term, is_empty)
    }

    /// Lets a standby take over at once. If etcd cannot be told, the lease runs out instead.
    pub async fn resign(self) {
        let _ = self.domain.revoke(self.id).await;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.renewing.abort();
    }
}
