//! `xhaul list`

use anyhow::{Result, bail};
use clap::ValueEnum;

use super::client::{Client, Remote, all_pages};
use super::filter::Filter;
use super::output::{self, say};
use super::tables;
use crate::model::figure;
use crate::wire::v1::{self, demand::Kind};

#[derive(clap::Args)]
pub struct Args {
    /// What to list
    #[arg(value_enum, default_value_t = What::Placements)]
    what: What,
    /// Print JSON. Placements come as a plan, which `xhaul verify` reads
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, ValueEnum)]
enum What {
    /// Where each demand runs, or why it does not
    Placements,
    /// What each demand asks for
    Demands,
    /// The VMs that chains run in
    Vms,
    /// How full each link and host is, fullest first
    Loads,
    /// The nodes and links, with what is down or drained
    Topology,
    /// The settings of the whole network, with their defaults filled in
    Policy,
    /// The topology, demands and policy together, as a scenario file
    Scenario,
}

pub async fn run(args: Args) -> Result<()> {
    let filter = Some(v1::Filter::from(args.filter)).filter(|filter| *filter != v1::Filter::default());
    if filter.is_some() && !matches!(args.what, What::Placements | What::Demands | What::Scenario) {
        bail!("filters apply only to placements, demands and the scenario");
    }
    let client = args.remote.connect().await?;
    fn print<T: serde::Serialize>(json: bool, listed: T, for_people: fn(T) -> Result<()>) -> Result<()> {
        if json { output::json(&listed) } else { for_people(listed) }
    }
    match args.what {
        What::Placements => print(args.json, client.plan(filter).await?, |plan| {
            tables::placements(&plan.placements)?;
            Ok(say!("\n{}", tables::census(&plan.placements))?)
        }),
        What::Demands => print(args.json, demands(&client, filter).await?, show_demands),
        What::Vms => print(
            args.json,
            all_pages!(client.placements(), list_vms, v1::ListVmsRequest::default()),
            |listed| {
                output::table(
                    ["vm", "node", "flavor"],
                    listed.vms.into_iter().map(|vm| [vm.id, vm.node, vm.flavor]),
                )
            },
        ),
        What::Loads => print(args.json, client.loads().await?, show_loads),
        What::Topology => print(args.json, client.whole_topology().await?, show_topology),
        What::Policy => print(args.json, policy(&client).await?, |policy| {
            Ok(say!("{}", serde_json::to_string_pretty(&policy)?)?)
        }),
        What::Scenario => output::json(&v1::Scenario {
            topology: Some(client.whole_topology().await?),
            demands: demands(&client, filter).await?.demands,
            policy: policy(&client).await?,
        }),
    }
}

async fn demands(client: &Client, filter: Option<v1::Filter>) -> Result<v1::ListDemandsResponse> {
    Ok(all_pages!(client.placements(), list_demands, v1::ListDemandsRequest { filter, ..Default::default() }))
}

async fn policy(client: &Client) -> Result<Option<v1::Policy>> {
    Ok(client.placements().get_policy(v1::GetPolicyRequest {}).await?.into_inner().policy)
}

fn show_demands(listed: v1::ListDemandsResponse) -> Result<()> {
    let row = |demand: v1::Demand| {
        let kind = match demand.kind {
            Some(Kind::Task(_)) => "task",
            Some(Kind::Cell(_)) => "cell",
            Some(Kind::BaseStation(_)) => "base_station",
            Some(Kind::Chain(_)) => "chain",
            Some(Kind::Offload(_)) => "offload",
            None => "unknown",
        };
        let protection = match demand.protection() {
            v1::Protection::Unspecified => "",
            v1::Protection::Dedicated => "dedicated",
            v1::Protection::Shared => "shared",
        };
        let labels: Vec<_> = demand.labels.iter().map(|(key, value)| format!("{key}={value}")).collect();
        let deadline = demand.max_delay_ms.map(figure).unwrap_or_default();
        [
            demand.id,
            kind.into(),
            demand.source,
            demand.priority.to_string(),
            deadline,
            protection.into(),
            labels.join(" "),
        ]
    };
    output::table(
        ["demand", "kind", "source", ">priority", ">deadline ms", "protection", "labels"],
        listed.demands.into_iter().map(row),
    )
}

fn show_loads(loads: v1::ListLoadsResponse) -> Result<()> {
    let links = loads.links.into_iter().map(|link| (format!("link {}", link.link), "Mb/s", link.mbps));
    let hosts = loads.hosts.into_iter().flat_map(|host| {
        let accounts = [
            ("cores", host.cpu),
            ("GB memory", host.memory_gb),
            ("GB storage", host.storage_gb),
            ("VM Mb/s", host.network_mbps),
        ];
        accounts.map(|(unit, load)| (format!("host {}", host.node), unit, load))
    });
    let share = |load: &v1::Load| {
        load.limit.map_or(0.0, |limit| (load.used + load.spare) / limit.max(f64::MIN_POSITIVE))
    };
    let mut rows: Vec<_> =
        links.chain(hosts).filter_map(|(name, unit, load)| Some((name, unit, load?))).collect();
    rows.retain(|(_, _, load)| load.limit.is_some() || load.used + load.spare > 0.0);
    rows.sort_by(|a, b| share(&b.2).total_cmp(&share(&a.2)));
    let row = |(name, unit, load): (String, &str, v1::Load)| {
        let limit = load.limit.map_or("unlimited".into(), figure);
        [
            name,
            format!("{:.0}%", 100.0 * share(&load)),
            figure(load.used),
            figure(load.spare),
            limit,
            unit.into(),
        ]
    };
    output::table(["element", ">full", ">used", ">spare", ">limit", "unit"], rows.into_iter().map(row))
}

fn show_topology(topology: v1::Topology) -> Result<()> {
    let state = |down: bool, drained: bool, groups: &[String]| {
        let in_failed_group = groups.iter().any(|group| topology.down_risk_groups.contains(group));
        let states = [(down, "down"), (in_failed_group, "risk group down"), (drained, "drained")];
        let states: Vec<_> = states.into_iter().filter_map(|(is_so, state)| is_so.then_some(state)).collect();
        if states.is_empty() { "up".into() } else { states.join(", ") }
    };
    let nodes = topology.nodes.iter().map(|node| {
        let cores = node.compute.map(|compute| figure(compute.cpu)).unwrap_or_default();
        [
            node.id.clone(),
            cores,
            state(node.down(), node.drained(), &node.risk_groups),
            node.risk_groups.join(" "),
        ]
    });
    output::table(["node", ">cores", "state", "risk groups"], nodes)?;
    say!()?;
    let links = topology.links.iter().map(|link| {
        let (capacity, state) = (
            link.capacity_mbps.map_or("unlimited".into(), figure),
            state(link.down(), link.drained(), &link.risk_groups),
        );
        [
            link.id.clone(),
            link.a.clone(),
            link.b.clone(),
            capacity,
            figure(link.delay_ms),
            state,
            link.risk_groups.join(" "),
        ]
    });
    output::table(["link", "a", "b", ">Mb/s", ">ms", "state", "risk groups"], links)
}
