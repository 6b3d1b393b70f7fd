//! Calls to etcd. They all go to one member until that fails one, and then to the next.
//!
//! The client's own balancing would go on sending a share of them to a member that is dead.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow};
use etcd_client::{Client, ConnectOptions, Error, Txn, TxnResponse};
use parking_lot::Mutex;

pub(super) struct Members {
    members: Vec<(String, Mutex<Option<Client>>)>,
    options: ConnectOptions,
    current: AtomicUsize,
}

impl Members {
    pub fn new(endpoints: &[String], options: ConnectOptions) -> Self {
        Self {
            members: endpoints.iter().map(|endpoint| (endpoint.clone(), Mutex::default())).collect(),
            // A member that is cut off from the others then refuses at once.
            options: options.with_require_leader(true).with_auto_token_refresh(true),
            current: AtomicUsize::new(0),
        }
    }

    pub async fn txn(&self, txn: Txn, patience: Duration) -> Result<TxnResponse> {
        self.call(patience, |mut client| async move { client.txn(txn).await }).await
    }

    /// After an error, the call may have taken effect, or may yet.
    pub async fn call<T, F: Future<Output = Result<T, Error>>>(
        &self,
        patience: Duration,
        call: impl FnOnce(Client) -> F,
    ) -> Result<T> {
        let turn = self.current.load(Ordering::Relaxed);
        let (endpoint, connection) = &self.members[turn % self.members.len()];
        let attempt = async {
            let known = connection.lock().clone();
            let client = match known {
                Some(client) => client,
                None => Client::connect([endpoint], Some(self.options.clone())).await?,
            };
            *connection.lock() = Some(client.clone());
            call(client).await
        };
        let cause = match tokio::time::timeout(patience, attempt).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(Error::GRpcStatus(status))) => status.message().to_string(),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("no answer in {patience:?}"),
        };
        // Its connection may be dead without knowing it.
        *connection.lock() = None;
        let _ = self.current.compare_exchange(turn, turn + 1, Ordering::Relaxed, Ordering::Relaxed);
        Err(anyhow!("etcd at {endpoint}: {cause}"))
    }
}
