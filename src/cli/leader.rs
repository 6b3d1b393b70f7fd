//! Finding the leader among several servers.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::client::Client;
use super::output::describe;
use crate::wire::v1;

/// Long enough for a takeover with the default lease.
const PATIENCE: Duration = Duration::from_secs(10);
/// A paused server accepts a connection, and then says nothing.
const ANSWER_TIME: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(100);

/// Asks them all at once, and again for as long as one stands by and so may be about to take over.
pub async fn find<'a, F: Future<Output = Result<Client>>>(
    addresses: &[&'a str],
    connect: impl Fn(&'a str) -> F,
) -> Result<Client> {
    let (began, connect) = (Instant::now(), &connect);
    let ask = |address: &'a str| async move {
        let answer = tokio::time::timeout(ANSWER_TIME, if_leading(connect(address))).await;
        (address, answer.unwrap_or_else(|_| Err(anyhow!("it does not answer"))))
    };
    loop {
        let mut answers: FuturesUnordered<_> = addresses.iter().copied().map(ask).collect();
        let (mut findings, mut has_standby) = (String::new(), false);
        while let Some((address, answer)) = answers.next().await {
            has_standby |= answer.is_ok();
            findings += &match answer {
                Ok(Some(leader)) => return Ok(leader),
                Ok(None) => format!("\n  {address}: it stands by"),
                Err(error) => format!("\n  {address}: {}", describe(&error)),
            };
        }
        if !has_standby || began.elapsed() > PATIENCE {
            bail!("none of the servers leads{findings}");
        }
        tokio::time::sleep(RETRY).await;
    }
}

async fn if_leading(connecting: impl Future<Output = Result<Client>>) -> Result<Option<Client>> {
    let client = connecting.await?;
    let status = client.admin().get_status(v1::GetStatusRequest {}).await?.into_inner();
    Ok(status.leading.then_some(client))
}
