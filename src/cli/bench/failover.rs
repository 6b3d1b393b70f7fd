//! How long a failure takes to answer, to switch and to repair.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::lifecycle::{first_plan_seconds, first_search};
use super::readings::Target::{AtLeast, AtMost};
use super::readings::{Readings, Samples};
use super::rig::{Network, Rig, beside, extra_demands, fail, recover, remove};
use crate::cli::client::Client;
use crate::cli::mirror::Mirror;
use crate::wire::v1;

/// Long enough for the last call's repair to be over.
const PAUSE: Duration = Duration::from_millis(4);
const WARMING_LOOKUPS: usize = 20;
const BATCH: usize = 10_000;

#[derive(Default)]
struct Series {
    lookups: Samples,
    reports: Samples,
    hit: Samples,
    /// In the engine, in microseconds.
    switch_per_demand: Samples,
}

/// What comes just before each timed call.
#[derive(Clone, Copy)]
enum Before {
    /// The server sleeps, and its caches go cold.
    Pause,
    /// Untimed lookups, back to back, keep it awake.
    Lookups,
}

/// Fails and recovers links one at a time, with a GetPlacement between each two.
async fn series(rig: &mut Rig, network: &Network, count: usize, before: Before) -> Result<Series> {
    let (mut series, client) = (Series::default(), rig.client.clone());
    let mut ids = network.scenario.demands.iter().step_by(97).map(|demand| demand.id.clone()).cycle();
    let mut look_up = async || {
        let request = v1::GetPlacementRequest { demand_id: ids.next().unwrap_or_default() };
        let began = Instant::now();
        client.placements().get_placement(request).await.map(|_| began.elapsed())
    };
    for link in &rig.links(count) {
        tokio::time::sleep(PAUSE).await;
        if let Before::Lookups = before {
            for _ in 0..WARMING_LOOKUPS {
                look_up().await?;
            }
        }
        series.lookups.push(look_up().await?);

        if let Before::Pause = before {
            tokio::time::sleep(PAUSE).await;
        }
        let began = Instant::now();
        let reply = fail(&client, link).await?;
        series.reports.push(began.elapsed());
        series.hit.0.push(reply.changed.len() as f64);
        series.switch_per_demand.0.push(1e3 * reply.switch_ms / reply.changed.len().max(1) as f64);
        recover(&client, link).await?;
    }
    Ok(series)
}

impl Series {
    fn add_round_trips(&self, when: &str, readings: &mut Readings) {
        let (lookup, median, p99) = (self.lookups.median(), self.reports.median(), self.reports.p99());
        readings.add(format!("GetPlacement round trip{when}, median"), lookup, "ms", None);
        readings.add(format!("ReportFailure round trip{when}, median"), median, "ms", None);
        readings.add(format!("ReportFailure round trip{when}, p99"), p99, "ms", None);
        readings.add(
            format!("ReportFailure median over GetPlacement{when}"),
            median / lookup,
            "times",
            AtMost(4.0),
        );
        readings.add(
            format!("ReportFailure p99 over GetPlacement{when}"),
            p99 / lookup,
            "times",
            AtMost(25.0),
        );
    }
}

pub async fn quiet(
    rig: &mut Rig,
    full: &Network,
    tenth: Option<&Network>,
    count: usize,
    readings: &mut Readings,
) -> Result<()> {
    let large = series(rig, full, count, Before::Pause).await?;
    readings.add("Demands hit by a failure, median", large.hit.median(), "", None);
    large.add_round_trips("", readings);
    series(rig, full, count, Before::Lookups).await?.add_round_trips(" back to back", readings);
    readings.add("Switch for each demand hit, median", large.switch_per_demand.median(), "µs", AtMost(2.0));
    if let Some(tenth) = tenth {
        let small = series(&mut Rig::start(tenth).await?, tenth, count, Before::Pause).await?;
        readings.add(
            "Switch over that at a tenth the size",
            large.switch_per_demand.median() / small.switch_per_demand.median(),
            "times",
            AtMost(1.5),
        );
    }

    let (mut repairs, mut mirror) = (Samples::default(), Mirror::open(&rig.client).await?);
    for link in rig.links(count) {
        tokio::time::sleep(PAUSE).await;
        let began = Instant::now();
        let reply = fail(&rig.client, &link).await?;
        if !reply.changed.is_empty() {
            mirror.until_repaired(reply.revision).await?;
            repairs.push(began.elapsed());
        }
        // Where a cut ring leaves no second route, protection returns only with the link. That is waited for, untimed.
        let is_lacking = |mirror: &Mirror| {
            reply.changed.iter().any(|hit| mirror.placements[&hit.demand_id].reason.is_some())
        };
        recover(&rig.client, &link).await?;
        while is_lacking(&mirror)
            && tokio::time::timeout(Duration::from_secs(1), mirror.advance())
                .await
                .is_ok_and(|advanced| advanced.is_ok())
        {}
    }
    readings.add("Repair seen on the watch after a failure, median", repairs.median(), "ms", None);
    readings.add("Repair seen on the watch after a failure, p99", repairs.p99(), "ms", AtMost(20.0));
    let (search_ms, process_ms) = (first_search(full)?, 1e3 * first_plan_seconds(full).await?);
    readings.add(
        "The quickest `xhaul solve` over the p99 of repair",
        process_ms / repairs.p99(),
        "times",
        AtLeast(100.0),
    );
    readings.add("Its search alone over the p99 of repair", search_ms / repairs.p99(), "times", None);
    Ok(())
}

pub async fn busy(rig: &mut Rig, network: &Network, count: usize, readings: &mut Readings) -> Result<()> {
    let (client, demands) = (Client::connect(&rig.address).await?, extra_demands(network, BATCH));
    let batches = {
        let (client, demands) = (client.clone(), demands.clone());
        async move {
            loop {
                client
                    .placements()
                    .put_demands(v1::PutDemandsRequest { demands: demands.clone(), ..Default::default() })
                    .await?;
                remove(&client, &demands).await?;
            }
        }
    };
    beside(batches, series(rig, network, count, Before::Pause))
        .await?
        .add_round_trips(" during batches", readings);
    // A batch whose caller has left is still committed, and this one waits its turn behind it.
    client
        .placements()
        .put_demands(v1::PutDemandsRequest {
            demands: demands.clone(),
            time_limit_ms: Some(0.0),
            dry_run: false,
        })
        .await?;
    remove(&client, &demands).await?;

    let scenario = crate::generate::scenario("tasks nodes=40 count=600 protection=dedicated")?;
    let solves = async move {
        loop {
            let request = v1::SolveRequest {
                scenario: Some(scenario.clone()),
                time_limit_ms: Some(60_000.0),
                ..Default::default()
            };
            let mut updates = client.placements().solve(request).await?.into_inner();
            while updates.message().await?.is_some() {}
        }
    };
    beside(solves, series(rig, network, count, Before::Pause))
        .await?
        .add_round_trips(" during a solve", readings);
    Ok(())
}
