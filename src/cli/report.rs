//! `xhaul fail` and `xhaul recover`

use anyhow::Result;

use super::client::Remote;
use super::output::{self, count, say};
use super::tables;
use crate::wire::v1;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    elements: Elements,
    /// Print the server's reply as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

/// Things that can fail. Each flag may be repeated.
#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub struct Elements {
    /// A link, by its id
    #[arg(long = "link", value_name = "ID")]
    pub links: Vec<String>,
    /// A link, by a node and the port on it
    #[arg(long = "port", value_name = "NODE=PORT", value_parser = port)]
    pub ports: Vec<v1::Port>,
    /// A node
    #[arg(long = "node", value_name = "ID")]
    pub nodes: Vec<String>,
    /// A risk group
    #[arg(long = "risk-group", value_name = "NAME")]
    pub risk_groups: Vec<String>,
}

fn port(text: &str) -> Result<v1::Port, &'static str> {
    text.rsplit_once('=')
        .map(|(node, port)| v1::Port { node: node.into(), port: port.into() })
        .ok_or("write it as NODE=PORT")
}

pub async fn fail(args: Args) -> Result<()> {
    let Elements { links, ports, nodes, risk_groups } = args.elements;
    let request = v1::ReportFailureRequest { links, nodes, risk_groups, ports };
    let reply = args.remote.connect().await?.failures().report_failure(request).await?.into_inner();
    if args.json {
        return output::json(&reply);
    } else if reply.changed.is_empty() {
        return Ok(say!("No route was hit.")?);
    }
    tables::placements(&reply.changed)?;
    let hit = count(reply.changed.len() + reply.omitted as usize, "demand");
    say!("\nIt hit {hit}, and the switch took {:.3} ms.", reply.switch_ms)?;
    Ok(say!("`xhaul list` shows what repair has done since.")?)
}

pub async fn recover(args: Args) -> Result<()> {
    let Elements { links, ports, nodes, risk_groups } = args.elements;
    let request = v1::ReportRecoveryRequest { links, nodes, risk_groups, ports };
    let reply = args.remote.connect().await?.failures().report_recovery(request).await?.into_inner();
    if args.json {
        output::json(&reply)
    } else {
        Ok(say!("Recovered. Waiting demands are tried again, and running routes stay.")?)
    }
}
