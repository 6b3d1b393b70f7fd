//! `xhaul migrate`

use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Subcommand, ValueEnum};

use super::client::{Client, Remote};
use super::migration_tables as tables;
use super::output::{self, say};
use crate::engine::Improvement;
use crate::migration::Terms;
use crate::wire::v1::{self, MigrationState};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Look for a plan, and show it
    #[command(after_help = "Without --max-moves, --min-gain or --cool-down, the server's own setting holds.")]
    Propose(With<Proposal>),
    /// List the migrations that the server keeps
    List(With<Nothing>),
    /// Show a migration with its steps and stuck demands
    Show(With<Which>),
    /// Start a proposed migration
    Apply(With<Application>),
    /// Say that a step's workloads have moved
    Confirm(With<WhichStep>),
    /// Say that a step could not be carried out, which rolls it back
    Fail(With<Failure>),
    /// End a migration, rolling back its running steps
    Cancel(With<Which>),
    /// Follow migrations and their steps
    Watch(With<Nothing>),
}

/// An action's own arguments, and those that all of them take.
#[derive(clap::Args)]
struct With<T: clap::Args> {
    #[command(flatten)]
    own: T,
    /// Print the server's replies as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
struct Nothing {}

#[derive(clap::Args)]
struct Which {
    /// The migration's id [default: the one under way, or else the newest]
    id: Option<u64>,
}

#[derive(clap::Args)]
struct WhichStep {
    /// The migration's id
    id: u64,
    /// The step's number
    step: u32,
}

#[derive(clap::Args)]
struct Failure {
    #[command(flatten)]
    which: WhichStep,
    /// What went wrong
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Cause {
    Drain = v1::MigrationCause::Drain as isize,
    Room = v1::MigrationCause::Room as isize,
    Consolidation = v1::MigrationCause::Consolidation as isize,
    LowerDelay = v1::MigrationCause::LowerDelay as isize,
}

#[derive(clap::Args)]
struct Proposal {
    /// The causes to look for [default: all]
    #[arg(long = "cause", value_name = "CAUSE", value_delimiter = ',')]
    causes: Vec<Cause>,
    #[command(flatten)]
    restraint: Restraint,
    /// Move even the demands that have lately moved
    #[arg(long)]
    ignore_cool_down: bool,
    /// How long the server may search [default: 1s]
    #[arg(long, value_name = "TIME", value_parser = super::duration)]
    time_limit: Option<Duration>,
    /// The seed of the search
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Show the plan, and keep nothing
    #[arg(long)]
    dry_run: bool,
}

/// What keeps migrations from churning. A proposal takes the server's settings for any that it leaves out.
#[derive(clap::Args)]
pub struct Restraint {
    /// The most moves in one migration [default: 10000 for a drain, and otherwise 1000]
    #[arg(long, value_name = "MOVES", env = "XHAUL_MAX_MOVES", value_parser = clap::value_parser!(u32).range(1..=10_000))]
    max_moves: Option<u32>,
    /// The share by which consolidation must lower an objective [default: 0.01]
    #[arg(long, value_name = "SHARE", env = "XHAUL_MIN_GAIN", value_parser = share)]
    min_gain: Option<f64>,
    /// How long a demand that has moved is left alone, except by a drain [default: 5m]
    #[arg(long, value_name = "TIME", env = "XHAUL_COOL_DOWN", value_parser = super::duration)]
    cool_down: Option<Duration>,
}

impl Restraint {
    pub fn improvement(&self, auto_migrate: bool) -> Improvement {
        let usual = Terms::default();
        let terms = Terms {
            max_moves: self.max_moves.map(|moves| moves as usize),
            min_gain: self.min_gain.unwrap_or(usual.min_gain),
            cool_down: self
                .cool_down
                .map_or(usual.cool_down, |period| Duration::from_millis(period.as_millis() as u64)),
            ..usual
        };
        Improvement { auto_migrate, terms }
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("give a number from 0 to 1")
}

#[derive(clap::Args)]
struct Application {
    /// The migration's id
    id: u64,
    /// Let the server confirm each step, and wait for the end
    #[arg(long)]
    auto_confirm: bool,
    /// How many steps may run at once [default: 1]
    #[arg(long, value_name = "STEPS")]
    parallel: Option<u32>,
    /// Roll a step back if it is not confirmed within this long [default: 60s plus three times its estimate]
    #[arg(long, value_name = "TIME", value_parser = super::duration)]
    step_timeout: Option<Duration>,
}

pub async fn run(args: Args) -> Result<()> {
    match args.action {
        Action::Propose(With { own, json, remote }) => {
            propose(&remote.connect().await?, own.into(), json).await
        }
        Action::List(With { json, remote, .. }) => {
            let listed = list(&remote.connect().await?).await?;
            if json { output::json(&listed) } else { tables::migrations(&listed.migrations) }
        }
        Action::Show(With { own, json, remote }) => {
            let client = remote.connect().await?;
            show(&client, own.resolve(&client).await?, json).await
        }
        Action::Apply(With { own, json, remote }) => apply(&remote.connect().await?, own, json).await,
        Action::Confirm(With { own: WhichStep { id, step }, json, remote }) => {
            let reply = remote
                .connect()
                .await?
                .migrations()
                .confirm_step(v1::ConfirmStepRequest { id, step })
                .await?;
            report(reply.into_inner().migration, json)
        }
        Action::Fail(With { own: Failure { which: WhichStep { id, step }, reason }, json, remote }) => {
            let request = v1::FailStepRequest { id, step, reason: reason.unwrap_or_default() };
            report(
                remote.connect().await?.migrations().fail_step(request).await?.into_inner().migration,
                json,
            )
        }
        Action::Cancel(With { own, json, remote }) => {
            let client = remote.connect().await?;
            let request = v1::CancelMigrationRequest { id: own.resolve(&client).await? };
            report(client.migrations().cancel_migration(request).await?.into_inner().migration, json)
        }
        Action::Watch(With { json, remote, .. }) => watch(&remote.connect().await?, json).await,
    }
}

pub async fn propose(client: &Client, request: v1::ProposeMigrationRequest, json: bool) -> Result<()> {
    let v1::ProposeMigrationResponse { migration, stuck, steps, next_page_token, revision } =
        client.migrations().propose_migration(request).await?.into_inner();
    let mut whole = v1::GetMigrationResponse { migration, stuck, steps, next_page_token, revision };
    if let Some(migration) = whole.migration.as_ref().filter(|_| !whole.next_page_token.is_empty()) {
        whole = get(client, migration.id).await?;
    }
    if json { output::json(&whole) } else { tables::plan(&whole) }
}

async fn list(client: &Client) -> Result<v1::ListMigrationsResponse> {
    Ok(client.migrations().list_migrations(v1::ListMigrationsRequest {}).await?.into_inner())
}

async fn get(client: &Client, id: u64) -> Result<v1::GetMigrationResponse> {
    let (mut whole, mut page_token) = (v1::GetMigrationResponse::default(), String::new());
    loop {
        let page =
            client.migrations().get_migration(v1::GetMigrationRequest { id, page_token }).await?.into_inner();
        (whole.migration, whole.revision, page_token) = (page.migration, page.revision, page.next_page_token);
        whole.stuck.extend(page.stuck);
        whole.steps.extend(page.steps);
        if page_token.is_empty() {
            return Ok(whole);
        }
    }
}

async fn show(client: &Client, id: u64, json: bool) -> Result<()> {
    let whole = get(client, id).await?;
    if json { output::json(&whole) } else { tables::plan(&whole) }
}

async fn apply(client: &Client, application: Application, json: bool) -> Result<()> {
    let Application { id, auto_confirm, parallel, step_timeout } = application;
    let request = v1::ApplyMigrationRequest {
        id,
        auto_confirm,
        parallel_steps: parallel,
        step_timeout_ms: step_timeout.map(ms),
    };
    let reply = client.migrations().apply_migration(request).await?.into_inner();
    let mut migration = reply.migration.unwrap_or_default();
    if auto_confirm && migration.auto_confirm {
        let request = v1::WatchMigrationsRequest { after_revision: reply.revision };
        let mut stream = client.migrations().watch_migrations(request).await?.into_inner();
        while is_under_way(&migration) {
            let message = stream.message().await?.context("the server ended the watch")?;
            let updates = message.changed.into_iter().filter_map(|update| update.migration);
            migration = updates.rev().find(|update| update.id == id).unwrap_or(migration);
        }
    }
    let state = migration.state();
    report(Some(migration), json)?;
    if !matches!(state, MigrationState::Running | MigrationState::Completed) {
        bail!("the migration did not complete; `xhaul migrate show {id}` has the details");
    }
    Ok(())
}

async fn watch(client: &Client, json: bool) -> Result<()> {
    let mut stream =
        client.migrations().watch_migrations(v1::WatchMigrationsRequest::default()).await?.into_inner();
    while let Some(message) = stream.message().await? {
        if json { output::json(&message)? } else { tables::updates(&message)? }
    }
    Ok(())
}

fn report(migration: Option<v1::Migration>, json: bool) -> Result<()> {
    let migration = migration.unwrap_or_default();
    if json { output::json(&migration) } else { Ok(say!("{}", tables::standing(&migration))?) }
}

fn is_under_way(migration: &v1::Migration) -> bool {
    migration.state() == MigrationState::Running || !migration.running_steps.is_empty()
}

fn ms(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

impl Which {
    async fn resolve(&self, client: &Client) -> Result<u64> {
        if let Some(id) = self.id {
            return Ok(id);
        }
        let latest = list(client).await?.migrations.into_iter().max_by_key(|m| (is_under_way(m), m.id));
        Ok(latest.context("there is no migration; `xhaul migrate propose` looks for one")?.id)
    }
}

impl From<Proposal> for v1::ProposeMigrationRequest {
    fn from(Proposal { causes, restraint, ignore_cool_down, time_limit, seed, dry_run }: Proposal) -> Self {
        Self {
            causes: causes.into_iter().map(|cause| cause as i32).collect(),
            max_moves: restraint.max_moves,
            min_gain: restraint.min_gain,
            cool_down_ms: restraint.cool_down.map(ms),
            ignore_cool_down,
            time_limit_ms: time_limit.map(ms),
            seed,
            dry_run,
        }
    }
}
