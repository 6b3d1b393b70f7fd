//! Rates: reads during a storm, streamed events, and admitting a device.

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use futures_util::future::try_join_all;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use super::readings::Target::{AtLeast, AtMost};
use super::readings::{Readings, Samples};
use super::rig::{Network, Rig, beside, fail, recover, remove};
use crate::cli::client::Client;
use crate::cli::load::events;
use crate::generate;
use crate::wire::v1;

const CALLERS: usize = 16;
/// The two sorts of call take turns, so that both meet the same storm.
const TURNS: usize = 16;
const TURN: Duration = Duration::from_millis(125);
const EVENTS: usize = 100_000;
const DEVICES: usize = 100;

pub async fn reads(rig: &mut Rig, network: &Network, readings: &mut Readings) -> Result<()> {
    let (stormy, links, client) = (Client::connect(&rig.address).await?, rig.links(500), &rig.client);
    let (to_fail, mending) = (links.clone(), stormy.clone());
    let storm = async move {
        for link in to_fail.iter().cycle() {
            fail(&stormy, link).await?;
            recover(&stormy, link).await?;
        }
        Ok(())
    };
    let demands = &network.scenario.demands;
    let calls_in_a_turn = async |is_lookup: bool| -> Result<usize> {
        let began = Instant::now();
        let caller = async |mut index: usize| -> Result<usize> {
            let mut calls = 0;
            while began.elapsed() < TURN {
                index = (index * 31 + 7919) % demands.len();
                if is_lookup {
                    client
                        .placements()
                        .get_placement(v1::GetPlacementRequest { demand_id: demands[index].id.clone() })
                        .await?;
                } else {
                    HealthClient::new(client.transport.clone()).check(HealthCheckRequest::default()).await?;
                }
                calls += 1;
            }
            Ok(calls)
        };
        Ok(try_join_all((0..CALLERS).map(caller)).await?.into_iter().sum())
    };
    let both = async {
        let (mut lookups, mut checks) = (0, 0);
        for _ in 0..TURNS {
            lookups += calls_in_a_turn(true).await?;
            checks += calls_in_a_turn(false).await?;
        }
        Ok((lookups as f64, checks as f64))
    };
    let (lookups, checks) = beside(storm, both).await?;
    mending.failures().report_recovery(v1::ReportRecoveryRequest { links, ..Default::default() }).await?;
    readings.add(
        "GetPlacement during a failure storm",
        lookups / (TURN * TURNS as u32).as_secs_f64(),
        "a second",
        None,
    );
    readings.add("GetPlacement rate over the health check's", 100.0 * lookups / checks, "%", AtLeast(70.0));
    Ok(())
}

/// Every event really changes a link: its capacity goes up by 1 Mb/s, and on the next pass back down.
pub async fn stream(rig: &Rig, network: &Network, readings: &mut Readings) -> Result<()> {
    let links = network.scenario.topology.iter().flat_map(|topology| &topology.links);
    let raised = links.clone().map(|link| v1::Link {
        capacity_mbps: Some(link.capacity_mbps.map_or(1e9, |mbps| mbps + 1.0)),
        ..link.clone()
    });
    let there_and_back: Vec<_> = raised.chain(links.cloned()).collect();
    let count = EVENTS.next_multiple_of(there_and_back.len());
    let events = events(Vec::new(), there_and_back.into_iter().cycle().take(count).collect());
    for (name, size) in
        [("Streamed topology events, one a message", 1), ("Streamed topology events, 100 a message", 100)]
    {
        let batches: Vec<_> =
            events.chunks(size).map(|events| v1::StreamTopologyRequest { events: events.into() }).collect();
        let began = Instant::now();
        let mut answers =
            rig.client.topology().stream_topology(tokio_stream::iter(batches)).await?.into_inner();
        while let Some(answer) = answers.message().await? {
            if let Some(refusal) = answer.refusal {
                bail!("the server refused an event: {}", refusal.message);
            }
        }
        readings.add(name, count as f64 / began.elapsed().as_secs_f64(), "a second", AtLeast(50_000.0));
    }
    Ok(())
}

pub async fn offload(seed: u64, readings: &mut Readings) -> Result<()> {
    let mut scenario =
        generate::scenario(&format!("offloads count={} deadline_ms=100 seed={seed}", DEVICES + 40))?;
    let newcomers = scenario.demands.split_off(DEVICES);
    let (rig, mut times) = (Rig::start(&Network::new(scenario)?).await?, Samples::default());
    let running = rig
        .client
        .plan(None)
        .await?
        .placements
        .iter()
        .filter(|placement| placement.primary.is_some())
        .count();
    for newcomer in newcomers.chunks(1) {
        let began = Instant::now();
        let reply = rig
            .client
            .placements()
            .put_demands(v1::PutDemandsRequest { demands: newcomer.into(), ..Default::default() })
            .await?;
        if reply.get_ref().placements[0].primary.is_some() {
            times.push(began.elapsed());
        }
        remove(&rig.client, newcomer).await?;
    }
    ensure!(!times.0.is_empty(), "no device was admitted");
    readings.add(
        format!("Admitting a device beside {running}, durably, median"),
        times.median(),
        "ms",
        AtMost(5.0),
    );
    Ok(())
}
