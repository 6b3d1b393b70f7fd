//! The server under test, in a process of its own.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::cli::client::Client;
use crate::wire::v1;

/// Links are failed that carry about this many routes.
const ROUTES: usize = 100;
const LINKS_USED: usize = 1500;

/// A scenario, and a file that holds it.
pub struct Network {
    pub scenario: v1::Scenario,
    pub file: PathBuf,
    _folder: TempDir,
}

impl Network {
    pub fn new(scenario: v1::Scenario) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("scenario.json");
        std::fs::write(&file, serde_json::to_vec(&scenario)?)?;
        Ok(Self { scenario, file, _folder: folder })
    }
}

/// This same binary, with none of its settings taken from the environment.
pub fn xhaul() -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"XHAUL_")) {
        command.env_remove(name);
    }
    command.stdin(Stdio::null()).stdout(Stdio::piped()).kill_on_drop(true);
    Ok(command)
}

pub struct Rig {
    pub client: Client,
    pub address: String,
    process: Child,
    data: TempDir,
    /// The links to fail, in turn.
    links: Vec<String>,
}

impl Rig {
    pub async fn start(network: &Network) -> Result<Self> {
        let data = tempfile::tempdir()?;
        let (process, address) = serve(&data, Some(network)).await?;
        let client = Client::connect(&address).await?;
        let mut routes: HashMap<String, usize> = HashMap::new();
        for placement in client.plan(None).await?.placements {
            for link in placement
                .primary
                .into_iter()
                .chain(placement.backup)
                .flat_map(|route| route.flows)
                .flat_map(|flow| flow.links)
            {
                *routes.entry(link).or_default() += 1;
            }
        }
        ensure!(!routes.is_empty(), "no route of the scenario crosses a link, so there is nothing to fail");
        let mut routes: Vec<_> =
            routes.into_iter().map(|(link, count)| (count.abs_diff(ROUTES), link)).collect();
        routes.sort();
        let near_enough = routes.partition_point(|(off, _)| *off <= routes[0].0 + ROUTES / 5).min(LINKS_USED);
        let mut links: Vec<_> = routes.into_iter().take(near_enough).map(|(_, link)| link).collect();
        links.shuffle(&mut rand_pcg::Pcg64Mcg::seed_from_u64(0));
        Ok(Self { client, address, process, data, links })
    }

    /// The next links to fail. None comes twice until all have had their turn.
    pub fn links(&mut self, count: usize) -> Vec<String> {
        let (links, turn) =
            (self.links.iter().cycle().take(count).cloned().collect(), count % self.links.len());
        self.links.rotate_left(turn);
        links
    }

    pub async fn stop(&mut self) -> Result<()> {
        Ok(self.process.kill().await?)
    }

    /// Starts again from the data directory alone.
    pub async fn start_again(&mut self) -> Result<()> {
        (self.process, self.address) = serve(&self.data, None).await?;
        self.client = Client::connect(&self.address).await?;
        Ok(())
    }

    /// A figure in MB from the kernel's account of the process, such as `VmRSS`. Only Linux gives these.
    pub fn memory(&self, field: &str) -> Option<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()?)).ok()?;
        let kibibytes: f64 = status
            .lines()
            .find_map(|line| line.strip_prefix(field))?
            .split_whitespace()
            .nth(1)?
            .parse()
            .ok()?;
        Some(kibibytes * 1024.0 / 1e6)
    }
}

async fn serve(data: &TempDir, network: Option<&Network>) -> Result<(Child, String)> {
    let mut command = xhaul()?;
    command.args(["serve", "--listen", "127.0.0.1:0", "--time-limit", "0s", "--data-dir"]).arg(data.path());
    if let Some(network) = network {
        command.arg("--scenario").arg(&network.file);
    }
    // It logs at its usual level, since that is part of what a failure costs.
    let mut process = command.stderr(Stdio::null()).spawn()?;
    let line = BufReader::new(process.stdout.take().context("no output")?)
        .lines()
        .next_line()
        .await?
        .unwrap_or_default();
    let address = line
        .strip_prefix("listening on ")
        .context("the server did not start; try `xhaul serve` on the same scenario")?;
    Ok((process, address.into()))
}

pub async fn fail(client: &Client, link: &str) -> Result<v1::ReportFailureResponse> {
    let request = v1::ReportFailureRequest { links: vec![link.into()], ..Default::default() };
    Ok(client.failures().report_failure(request).await?.into_inner())
}

/// Returns its revision.
pub async fn recover(client: &Client, link: &str) -> Result<u64> {
    let request = v1::ReportRecoveryRequest { links: vec![link.into()], ..Default::default() };
    Ok(client.failures().report_recovery(request).await?.into_inner().revision)
}

/// Runs `work` while `background` goes on in a task of its own, which is not meant to end.
pub async fn beside<T>(
    background: impl Future<Output = Result<()>> + Send + 'static,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let mut task = tokio::spawn(background);
    let result = tokio::select! {
        result = work => result,
        ended = &mut task => Err(ended?.err().unwrap_or_else(|| anyhow::anyhow!("the background load ended early"))),
    };
    task.abort();
    result
}

/// Copies of the network's first demands, under new ids.
pub fn extra_demands(network: &Network, count: usize) -> Vec<v1::Demand> {
    let copy =
        |(index, demand): (usize, &v1::Demand)| v1::Demand { id: format!("bench-{index}"), ..demand.clone() };
    network.scenario.demands.iter().take(count).enumerate().map(copy).collect()
}

pub async fn remove(client: &Client, demands: &[v1::Demand]) -> Result<()> {
    let ids = demands.iter().map(|demand| demand.id.clone()).collect();
    client.placements().remove_demands(v1::RemoveDemandsRequest { ids, allow_missing: true }).await?;
    Ok(())
}
