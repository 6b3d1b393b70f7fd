//! AdminService.

use futures_util::{StreamExt, stream};
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status};

use super::{Api, Reply, STREAM_BYTES, Stream};
use crate::engine::{Image, Journal};
use crate::store::backup;
use crate::wire::server::admin_service_server::AdminService;
use crate::wire::v1;

/// Each holds an encoded copy of the state.
const MOST_BACKUPS: usize = 2;
static BACKUPS: Semaphore = Semaphore::const_new(MOST_BACKUPS);

#[tonic::async_trait]
impl AdminService for Api {
    async fn get_status(&self, _: Request<v1::GetStatusRequest>) -> Reply<v1::GetStatusResponse> {
        let journal = self.engine.journal();
        Ok(Response::new(v1::GetStatusResponse {
            leading: true,
            leader: self.advertised.to_string(),
            durable_revision: journal.map_or(0, Journal::durable),
            revision: self.engine.feed().head().number,
            storage_error: journal.and_then(Journal::trouble).unwrap_or_default(),
            version: env!("CARGO_PKG_VERSION").into(),
        }))
    }

    type BackupStream = Stream<v1::BackupResponse>;

    async fn backup(&self, _: Request<v1::BackupRequest>) -> Reply<Self::BackupStream> {
        let busy =
            |_| Status::resource_exhausted(format!("{MOST_BACKUPS} backups are running; try again later"));
        let turn = BACKUPS.try_acquire().map_err(busy)?;
        let encode =
            move |api: &Api| Ok((backup::encode(&Image::from(api.engine.feed().snapshot()).whole()), turn));
        let held = self.read(encode).await?;
        let messages = (0..held.0.len()).step_by(STREAM_BYTES).map(move |at| {
            let (file, _turn) = &held;
            Ok(v1::BackupResponse { data: file[at..file.len().min(at + STREAM_BYTES)].to_vec() })
        });
        Ok(Response::new(stream::iter(messages).boxed()))
    }
}
