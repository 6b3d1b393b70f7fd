//! MigrationService.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use tonic::{Request, Response, Status};

use super::deadline::{self, CancelOnDrop};
use super::migration_pages::{MigrationWatch, page};
use super::paging::bad_token;
use super::{Api, Reply, Stream};
use crate::engine::{Engine, Migrate, Migrated};
use crate::migration::{MOST_MOVES, Terms};
use crate::model::{Migration, Pace, Refusal, Within, limits};
use crate::planner::Budget;
use crate::wire::server::migration_service_server::MigrationService;
use crate::wire::{Encoded, read_cause, read_number, v1, write_migration};

const USUAL_SEARCH: Duration = Duration::from_secs(1);
/// The longest cool-down or time-out.
const YEAR_MS: f64 = 366.0 * 86_400e3;

#[tonic::async_trait]
impl MigrationService for Api {
    async fn propose_migration(&self, request: Request<v1::ProposeMigrationRequest>) -> Reply<Encoded> {
        let time_left = deadline::of(&request).map(|at| at.saturating_duration_since(Instant::now()));
        let (request, caller) = (request.into_inner(), CancelOnDrop::default());
        let terms = read_terms(&request, self.engine.migration_terms())?;
        let time_limit = deadline::time_limit(request.time_limit_ms)?.unwrap_or(USUAL_SEARCH);
        let budget = Budget::time(time_left.map_or(time_limit, |left| time_limit.min(left / 2)))
            .until(caller.0.clone());
        let dry_run = request.dry_run;
        let propose = move |engine: &Engine| {
            let (migration, revision) = engine.propose_migration(&terms, budget, dry_run)?;
            let v1::GetMigrationResponse { migration, stuck, steps, next_page_token, .. } =
                migration.map(|migration| page(&migration, 0)).unwrap_or_default();
            let next_page_token = if dry_run { String::new() } else { next_page_token };
            Ok(Encoded::of(&v1::ProposeMigrationResponse {
                migration,
                stuck,
                steps,
                next_page_token,
                revision,
            }))
        };
        let reply = if dry_run {
            self.read(move |api| propose(&api.engine)).await
        } else {
            self.write(propose).await
        };
        reply.map(Response::new)
    }

    async fn get_migration(&self, request: Request<v1::GetMigrationRequest>) -> Reply<Encoded> {
        let v1::GetMigrationRequest { id, page_token } = request.into_inner();
        self.answer(move |api| {
            let offset = if page_token.is_empty() { Ok(0) } else { page_token.parse() };
            let offset = offset.map_err(|_| bad_token())?;
            let snapshot = api.engine.feed().snapshot();
            let migration = snapshot.migrations.get(&id).ok_or_else(|| Migration::unknown(id))?;
            Ok(v1::GetMigrationResponse { revision: snapshot.revision, ..page(migration, offset) })
        })
        .await
    }

    async fn list_migrations(
        &self,
        _: Request<v1::ListMigrationsRequest>,
    ) -> Reply<v1::ListMigrationsResponse> {
        let list = self.read(|api| {
            let snapshot = api.engine.feed().snapshot();
            let migrations =
                snapshot.migrations.values().map(|migration| write_migration(migration)).collect();
            Ok(v1::ListMigrationsResponse { migrations, revision: snapshot.revision })
        });
        list.await.map(Response::new)
    }

    async fn apply_migration(
        &self,
        request: Request<v1::ApplyMigrationRequest>,
    ) -> Reply<v1::ApplyMigrationResponse> {
        let v1::ApplyMigrationRequest { id, parallel_steps, step_timeout_ms, auto_confirm } =
            request.into_inner();
        let pace = Pace {
            parallel: count("parallel_steps", parallel_steps, Pace::MOST_PARALLEL)?.unwrap_or(1),
            timeout: period("step_timeout_ms", step_timeout_ms, 1.0)?,
            auto_confirm,
        };
        let (migration, revision) = self.act(move |engine| engine.apply_migration(id, pace)).await?;
        Ok(Response::new(v1::ApplyMigrationResponse { migration, revision }))
    }

    async fn confirm_step(&self, request: Request<v1::ConfirmStepRequest>) -> Reply<v1::ConfirmStepResponse> {
        let (id, step) = (request.get_ref().id, step_index(request.get_ref().step)?);
        let (migration, revision) = self.act(move |engine| engine.confirm_step(id, step)).await?;
        Ok(Response::new(v1::ConfirmStepResponse { migration, revision }))
    }

    async fn fail_step(&self, request: Request<v1::FailStepRequest>) -> Reply<v1::FailStepResponse> {
        let v1::FailStepRequest { id, step, reason } = request.into_inner();
        if reason.len() > limits::LABEL_BYTES {
            return Err(Refusal::over_limit("reason", "bytes", reason.len(), limits::LABEL_BYTES).into());
        }
        let event = Migrate::Fail { id, step: step_index(step)?, reason };
        let (migration, revision) = self.act(move |engine| engine.migrate(id, event)).await?;
        Ok(Response::new(v1::FailStepResponse { migration, revision }))
    }

    async fn cancel_migration(
        &self,
        request: Request<v1::CancelMigrationRequest>,
    ) -> Reply<v1::CancelMigrationResponse> {
        let id = request.get_ref().id;
        let (migration, revision) =
            self.act(move |engine| engine.migrate(id, Migrate::Cancel { id })).await?;
        Ok(Response::new(v1::CancelMigrationResponse { migration, revision }))
    }

    type WatchMigrationsStream = Stream<v1::WatchMigrationsResponse>;

    async fn watch_migrations(
        &self,
        request: Request<v1::WatchMigrationsRequest>,
    ) -> Reply<Self::WatchMigrationsStream> {
        Ok(Response::new(self.watch(MigrationWatch, request.get_ref().after_revision)))
    }
}

impl Api {
    async fn act(
        &self,
        action: impl FnOnce(&Engine) -> Result<Migrated, Refusal> + Send + 'static,
    ) -> Result<(Option<v1::Migration>, u64), Status> {
        self.write(|engine| {
            action(engine).map(|(migration, revision)| (Some(write_migration(&migration)), revision))
        })
        .await
    }
}

fn read_terms(request: &v1::ProposeMigrationRequest, usual: &Terms) -> Result<Terms, Refusal> {
    let causes = request
        .causes
        .iter()
        .enumerate()
        .map(|(index, &cause)| read_cause(cause).within_item("causes", index));
    let causes: BTreeSet<_> = causes.collect::<Result<_, _>>()?;
    Ok(Terms {
        causes: if causes.is_empty() { usual.causes.clone() } else { causes.into_iter().collect() },
        max_moves: count("max_moves", request.max_moves, MOST_MOVES)?.or(usual.max_moves),
        min_gain: read_number("min_gain", request.min_gain.unwrap_or(usual.min_gain), 0.0..=1.0)?,
        cool_down: period("cool_down_ms", request.cool_down_ms, 0.0)?.unwrap_or(usual.cool_down),
        ignore_cool_down: request.ignore_cool_down,
        seed: request.seed,
    })
}

fn count(field: &str, value: Option<u32>, most: usize) -> Result<Option<usize>, Refusal> {
    value.map(|value| Ok(read_number(field, value.into(), 1.0..=most as f64)? as usize)).transpose()
}

fn period(field: &str, ms: Option<f64>, least_ms: f64) -> Result<Option<Duration>, Refusal> {
    ms.map(|ms| Ok(Duration::from_millis(read_number(field, ms, least_ms..=YEAR_MS)? as u64))).transpose()
}

fn step_index(number: u32) -> Result<usize, Refusal> {
    (number as usize)
        .checked_sub(1)
        .ok_or_else(|| Refusal::invalid("step", "0 is not a step; they are numbered from 1"))
}
