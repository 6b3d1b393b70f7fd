//! `xhaul serve --etcd`: follow the leader's log, and lead when there is no leader.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use etcd_client::{ConnectOptions, TlsOptions};
use tokio::net::TcpListener;

use super::pem::{certificate, identity};
use super::serve::{self, announce};
use super::signals::stop_signal;
use crate::api::{Member, Settings};
use crate::engine::{Engine, Image, Keeping};
use crate::store::etcd::{Cursor, Domain, Lease, View};
use crate::store::{Recording, Store};
use crate::web::{self, Controls};

/// How often a standby asks etcd what is new.
const POLL: Duration = Duration::from_millis(100);
/// A restore holds the leadership while it writes, under no address.
const RESTORE_LEASE: Duration = Duration::from_secs(5);
/// The pause after an election that led to no running engine.
const AFTER_FALSE_START: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct Etcd {
    /// Keep the state in the etcd cluster with these members, separated by commas
    #[arg(
        long,
        value_name = "ADDRS",
        env = "XHAUL_ETCD",
        value_delimiter = ',',
        conflicts_with = "data_dir"
    )]
    etcd: Vec<String>,
    /// The keys' prefix. Servers with the same one stand by for each other
    #[arg(
        long,
        value_name = "PREFIX",
        env = "XHAUL_ETCD_PREFIX",
        default_value = "/xhaul",
        requires = "etcd"
    )]
    etcd_prefix: String,
    /// Use TLS to etcd, and trust this CA (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_ETCD_CA", requires = "etcd")]
    etcd_ca: Option<PathBuf>,
    /// Present this certificate chain to etcd (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_ETCD_CERT", requires_all = ["etcd_key", "etcd_ca"])]
    etcd_cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, value_name = "FILE", env = "XHAUL_ETCD_KEY", requires = "etcd_cert")]
    etcd_key: Option<PathBuf>,
    /// Log in to etcd as this user, with the password in the variable XHAUL_ETCD_PASSWORD
    #[arg(long, value_name = "NAME", env = "XHAUL_ETCD_USER", requires = "etcd")]
    etcd_user: Option<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub struct Cluster {
    #[command(flatten)]
    pub etcd: Etcd,
    /// How long a leader that has gone silent stays the leader, in whole seconds
    #[arg(long, value_name = "TIME", env = "XHAUL_ETCD_LEASE", default_value = "5s", value_parser = lease, requires = "etcd")]
    etcd_lease: Duration,
    /// The address that standbys give callers while this server leads [default: the one it listens on]
    #[arg(long, value_name = "ADDR", env = "XHAUL_ADVERTISE", requires = "etcd")]
    advertise: Option<String>,
}

fn lease(text: &str) -> Result<Duration, String> {
    let lease = super::duration(text)?;
    let is_sound = lease.subsec_nanos() == 0 && (2..=3600).contains(&lease.as_secs());
    if is_sound { Ok(lease) } else { Err("give whole seconds, from 2s to 1h".into()) }
}

impl Etcd {
    pub fn is_given(&self) -> bool {
        !self.etcd.is_empty()
    }

    fn domain(&self) -> Result<Domain> {
        let mut options = ConnectOptions::new();
        for member in &self.etcd {
            let is_address = member.parse::<http::Uri>().is_ok_and(|uri| uri.port().is_some());
            ensure!(is_address, "--etcd: {member:?} is not an address; write it as HOST:PORT");
            let scheme = member.split_once("://").map(|(scheme, _)| scheme);
            let fits =
                scheme.is_none_or(|scheme| scheme == if self.etcd_ca.is_some() { "https" } else { "http" });
            ensure!(fits, "--etcd: {member:?} must be https:// with --etcd-ca, and http:// without it");
        }
        if let Some(ca) = &self.etcd_ca {
            let tls = TlsOptions::new().ca_certificate(certificate(ca)?);
            options = options.with_tls(
                identity(&self.etcd_cert, &self.etcd_key)?.into_iter().fold(tls, TlsOptions::identity),
            );
        }
        if let Some(user) = &self.etcd_user {
            let password =
                std::env::var("XHAUL_ETCD_PASSWORD").ok().context("--etcd-user needs XHAUL_ETCD_PASSWORD")?;
            options = options.with_user(user, password);
        }
        Ok(Domain::new(&self.etcd, options, &self.etcd_prefix))
    }

    /// Makes `image` the state of a prefix that has none. Returns the place's name.
    pub async fn restore(&self, image: &Image) -> Result<String> {
        let (domain, place) = (self.domain()?, format!("{} in etcd", self.etcd_prefix));
        // A failed call moves on to the next member.
        for _ in 1..self.etcd.len() {
            let _ = domain.view().await;
        }
        let lease = domain.campaign("", RESTORE_LEASE).await?;
        let lease =
            lease.with_context(|| format!("a server is leading {place}; restore into a new prefix"))?;
        let write = async {
            ensure!(
                domain.view().await?.is_empty(),
                "{place} already holds a state; restore into a new prefix"
            );
            lease.log(true).commit(&image.whole())
        };
        let outcome = write.await;
        lease.resign().await;
        outcome.map(|()| place)
    }
}

pub async fn serve(args: &serve::Args, listener: TcpListener, settings: Settings) -> Result<()> {
    let (cluster, local) = (&args.cluster, listener.local_addr()?);
    ensure!(
        cluster.advertise.is_some() || !local.ip().is_unspecified(),
        "{local} is no address to send callers to; add --advertise"
    );
    let (domain, stop) = (cluster.etcd.domain()?, stop_signal()?);
    let mut candidate = Candidate {
        args,
        domain,
        address: cluster.advertise.clone().unwrap_or_else(|| local.to_string()),
        recording: args.storage.recording()?,
        member: Member::start(listener, settings).await?,
        term: None,
        followed: None,
        complaints: HashSet::new(),
        is_announced: false,
    };
    let outcome = tokio::select! {
        failure = candidate.take_turns() => failure,
        () = stop => Ok(()),
    };
    tracing::info!("shutting down");
    candidate.follow_nobody().await;
    let stepped_down = candidate.step_down().await;
    outcome.and(stepped_down).and(candidate.member.server.shut_down().await)
}

struct Candidate<'a> {
    args: &'a serve::Args,
    domain: Domain,
    address: String,
    recording: Option<Arc<Recording>>,
    member: Member,
    /// From its election on. The engine comes once it has started.
    term: Option<(Lease, Option<Arc<Engine>>)>,
    /// The leader that it stands by for.
    followed: Option<String>,
    /// What has gone wrong since etcd last worked. Each is logged once.
    complaints: HashSet<String>,
    is_announced: bool,
}

impl Candidate<'_> {
    /// Returns only if the server cannot go on.
    async fn take_turns(&mut self) -> Result<()> {
        loop {
            let image = self.stand_by().await?;
            self.lead(image).await?;
            self.follow_nobody().await;
            if let Err(error) = self.step_down().await {
                tracing::warn!("{error:#}");
            }
        }
    }

    /// Follows the log until this server is elected and has read all of it.
    async fn stand_by(&mut self) -> Result<Option<Image>> {
        let (mut cursor, mut image) = (Cursor::default(), Image::default());
        let unusable =
            format!("cannot use {} in etcd, which was left as it is", self.args.cluster.etcd.etcd_prefix);
        loop {
            let read = async {
                let view = self.domain.view().await?;
                anyhow::Ok((cursor.advance(&self.domain, &view).await?, view))
            };
            let step = match read.await {
                Ok((commits, view)) => {
                    image = commits
                        .and_then(|commits| commits.iter().try_fold(image, Image::after))
                        .context(unusable.clone())?;
                    if self.term.is_some() {
                        return Ok((!view.is_empty()).then_some(image));
                    }
                    self.follow_or_campaign(view).await
                }
                Err(error) => Err(error),
            };
            match step {
                Ok(()) => self.complaints.clear(),
                Err(error) => {
                    self.follow_nobody().await;
                    if self.complaints.insert(format!("{error:#}")) {
                        tracing::warn!("waiting for etcd: {error:#}");
                    }
                    tokio::time::sleep(POLL).await;
                }
            }
        }
    }

    async fn follow_nobody(&mut self) {
        self.followed = None;
        self.member.follow("").await;
    }

    async fn follow_or_campaign(&mut self, view: View) -> Result<()> {
        let Some(leader) = view.leader else {
            self.follow_nobody().await;
            let lease = self.domain.campaign(&self.address, self.args.cluster.etcd_lease).await?;
            self.term = lease.map(|lease| (lease, None));
            return Ok(());
        };
        // A lease in this server's own name is left from before a crash.
        let other = if leader.address == self.address { "" } else { &leader.address };
        if self.followed.replace(other.into()).as_deref() != Some(other) {
            tracing::info!(leader = leader.address, "standing by");
            self.member.follow(other).await;
        }
        if !other.is_empty() {
            self.announce();
        }
        tokio::time::sleep(POLL).await;
        Ok(())
    }

    /// Returns when the leadership is lost.
    async fn lead(&mut self, image: Option<Image>) -> Result<()> {
        let Some((lease, running)) = &mut self.term else { return Ok(()) };
        let (mut tenure, log) = (lease.tenure(), lease.log(image.is_none()));
        let keeping = Keeping { store: Some(Box::new(log)), recording: self.recording.clone() };
        let first = self.args.first_state(image.map(Image::restarted))?;
        let engine = match self.args.engine(first, keeping) {
            Ok(engine) => running.insert(engine).clone(),
            Err(error) => {
                tracing::error!("cannot begin to lead: {error:#}");
                tokio::time::sleep(AFTER_FALSE_START).await;
                return Ok(());
            }
        };
        self.member
            .lead(engine.clone(), web::routes(engine.clone(), Controls::Off), tenure.clone(), &self.address)
            .await;
        tracing::info!(demands = engine.feed().len(), revision = engine.feed().head().number, "leading");
        self.announce();
        loop {
            tenure.lapsed().await;
            self.member.report_leading(false).await;
            tracing::warn!("the lease may have run out, so no call is answered until etcd renews it");
            if !tenure.regained().await {
                tracing::warn!("the leadership is lost");
                return Ok(());
            }
            self.member.report_leading(true).await;
            tracing::info!("the lease is renewed");
        }
    }

    /// Stores what is left to store, if etcd still takes it, and lets another server lead at once.
    async fn step_down(&mut self) -> Result<()> {
        let Some((lease, engine)) = self.term.take() else { return Ok(()) };
        let stopped = engine.map_or(Ok(()), |engine| engine.stop());
        lease.resign().await;
        stopped
    }

    fn announce(&mut self) {
        if !std::mem::replace(&mut self.is_announced, true) {
            announce(self.member.server.address());
        }
    }
}
