//! `xhaul what-if`, `xhaul audit` and `xhaul explain`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::client::{Client, Remote};
use super::embedded::Embedded;
use super::input::Reading;
use super::output::{self, count, plain, say};
use super::progress::Progress;
use super::report::Elements;
use super::serve::planned;
use super::tables;
use crate::web::Controls;
use crate::wire::v1;

const PLACEMENTS_SHOWN: usize = 20;

/// The network that a question is about.
#[derive(clap::Args)]
struct Network {
    /// Ask about this scenario, solved for a second, and not about a server. May be repeated
    #[arg(long, value_name = "FILE")]
    scenario: Vec<PathBuf>,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
    #[command(flatten)]
    reading: Reading,
}

impl Network {
    /// The second value keeps a scenario's server running.
    async fn connect(&self) -> Result<(Client, Option<Embedded>)> {
        if self.scenario.is_empty() {
            return Ok((self.remote.connect().await?, None));
        }
        let loaded = self.reading.load(&self.scenario)?;
        let embedded =
            Embedded::start(planned(loaded.scenario, Duration::from_secs(1))?, 0, Controls::Off).await?;
        Ok((embedded.client.clone(), Some(embedded)))
    }
}

#[derive(clap::Args)]
pub struct WhatIf {
    #[command(flatten)]
    elements: Elements,
    #[command(flatten)]
    network: Network,
}

pub async fn what_if(args: WhatIf) -> Result<()> {
    let (client, _server) = args.network.connect().await?;
    let Elements { links, ports, nodes, risk_groups } = args.elements;
    let answer =
        client.failures().what_if(v1::WhatIfRequest { links, nodes, risk_groups, ports }).await?.into_inner();
    if args.network.json {
        return output::json(&answer);
    }
    let v1::Impact { hit, interrupted, lost, lost_with_source, degraded, .. } =
        answer.impact.unwrap_or_default();
    if hit == 0 {
        return Ok(say!("No route would be hit.")?);
    }
    say!("{} would be hit.", count(hit as usize, "demand"))?;
    say!(
        "At the switch: {} running, {interrupted} interrupted, {lost_with_source} down with their source.",
        hit - interrupted - lost_with_source
    )?;
    say!("After repair:  {lost} still without a route, {degraded} left degraded.\n")?;
    tables::placements(answer.changed.iter().take(PLACEMENTS_SHOWN))?;
    let more = answer.changed.len().saturating_sub(PLACEMENTS_SHOWN) + answer.omitted as usize;
    if more > 0 {
        say!("and {more} more, none worse off than these; --json lists them.")?;
    }
    Ok(())
}

#[derive(clap::Args)]
pub struct Audit {
    /// The same as --scenario
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// How many of the worst failures to show; 0 for all [default: 20, or all with --json]
    #[arg(long, value_name = "N")]
    top: Option<u32>,
    /// Stop after this long, having tried the busiest elements
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = super::duration)]
    time_limit: Duration,
    #[command(flatten)]
    network: Network,
}

pub async fn audit(mut args: Audit) -> Result<()> {
    args.network.scenario.append(&mut args.files);
    let (client, _server) = args.network.connect().await?;
    let progress = Progress::new("failing each link, node and risk group in turn");
    let limit = args.top.unwrap_or(if args.network.json { 0 } else { 20 });
    let request = v1::AuditRequest { limit, time_limit_ms: Some(args.time_limit.as_secs_f64() * 1e3) };
    let audit = client.failures().audit(request).await?.into_inner();
    drop(progress);
    if args.network.json {
        return output::json(&audit);
    }
    let row = |failure: &v1::AuditedFailure| {
        let names = [("link", &failure.link), ("node", &failure.node), ("risk group", &failure.risk_group)];
        let element = names
            .iter()
            .filter(|(_, name)| !name.is_empty())
            .map(|(sort, name)| format!("{sort} {name}"))
            .collect();
        let impact = failure.impact.clone().unwrap_or_default();
        let more = if impact.lost as usize > impact.lost_demands.len().min(3) { " ..." } else { "" };
        let named: Vec<_> = impact.lost_demands.into_iter().take(3).collect();
        let note = if failure.single_point_of_failure {
            format!("single point of failure for {}{more}", named.join(", "))
        } else {
            String::new()
        };
        let [lost, interrupted, degraded, hit, with_source] =
            [impact.lost, impact.interrupted, impact.degraded, impact.hit, impact.lost_with_source]
                .map(|number| number.to_string());
        [element, lost, interrupted, degraded, hit, with_source, note]
    };
    if !audit.failures.is_empty() {
        output::table(
            ["failure", ">lost", ">interrupted", ">degraded", ">hit", ">with source", ""],
            audit.failures.iter().map(row),
        )?;
        say!()?;
    }
    let points = count(audit.single_points_of_failure as usize, "single point");
    say!("Tried {} of {} failures, and found {points} of failure.", audit.examined, audit.total)?;
    if audit.examined < audit.total {
        say!("The rest carry fewer routes; raise --time-limit to try them too.")?;
    }
    Ok(())
}

#[derive(clap::Args)]
pub struct Explain {
    /// The demand's id
    demand: String,
    #[command(flatten)]
    network: Network,
}

pub async fn explain(args: Explain) -> Result<()> {
    let (client, _server) = args.network.connect().await?;
    let answer =
        client.placements().explain(v1::ExplainRequest { demand_id: args.demand }).await?.into_inner();
    if args.network.json {
        return output::json(&answer);
    }
    tables::placements(&answer.placement.map(|placement| v1::Placement { reason: None, ..placement }))?;
    say!()?;
    answer.findings.iter().try_for_each(|finding| say!("{}", plain(finding)))?;
    if !answer.remedies.is_empty() {
        say!("\nWhat would help:")?;
    }
    Ok(answer.remedies.iter().try_for_each(|remedy| say!("  {}", plain(remedy)))?)
}
