//! A client's own copy of a server's placements, kept by the watch.

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result};
use tonic::Streaming;

use super::client::Client;
use crate::wire::v1;

pub struct Mirror {
    pub placements: BTreeMap<String, v1::Placement>,
    /// The last revision that it has whole.
    pub revision: u64,
    awaiting_repair: HashSet<String>,
    stream: Streaming<v1::WatchPlacementsResponse>,
}

impl Mirror {
    pub async fn open(client: &Client) -> Result<Self> {
        let stream =
            client.placements().watch_placements(v1::WatchPlacementsRequest::default()).await?.into_inner();
        let mut mirror =
            Self { placements: BTreeMap::new(), revision: 0, awaiting_repair: HashSet::new(), stream };
        mirror.advance().await?;
        Ok(mirror)
    }

    /// Takes in the next revision.
    pub async fn advance(&mut self) -> Result<()> {
        loop {
            let message = self.stream.message().await?.context("the watch ended")?;
            if message.reset {
                self.placements.clear();
                self.awaiting_repair.clear();
            }
            for id in &message.removed {
                self.placements.remove(id);
                self.awaiting_repair.remove(id);
            }
            for placement in message.changed {
                if placement
                    .reason
                    .as_ref()
                    .is_some_and(|reason| reason.code() == v1::ReasonCode::AwaitingRepair)
                {
                    self.awaiting_repair.insert(placement.demand_id.clone());
                } else {
                    self.awaiting_repair.remove(&placement.demand_id);
                }
                self.placements.insert(placement.demand_id.clone(), placement);
            }
            if !message.partial {
                self.revision = message.revision;
                return Ok(());
            }
        }
    }

    /// Waits until repair has been to every demand that a failure hit. `revision` is the failure's, and hit some.
    pub async fn until_repaired(&mut self, revision: u64) -> Result<()> {
        while self.revision < revision || !self.awaiting_repair.is_empty() {
            self.advance().await?;
        }
        Ok(())
    }
}
