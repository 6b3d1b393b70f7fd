//! The first plan, a restart, and memory over time.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::readings::Target::AtMost;
use super::readings::{Readings, Samples};
use super::rig::{Network, Rig, extra_demands, fail, recover, remove, xhaul};
use crate::planner::{self, Budget, Options};
use crate::wire::{self, v1};

const RUNS: usize = 3;
/// Memory is to be flat through this much churn. A shorter run is mostly the server warming up.
const LONG_CHURN: Duration = Duration::from_secs(600);

pub async fn first_plan(full: &Network, tenth: Option<&Network>, readings: &mut Readings) -> Result<()> {
    let seconds = first_plan_seconds(full).await?;
    readings.add("First valid plan, whole process", seconds, "s", AtMost(2.0));
    if let Some(tenth) = tenth {
        readings.add(
            "First valid plan over that at a tenth the size",
            seconds / first_plan_seconds(tenth).await?,
            "times",
            AtMost(15.0),
        );
    }
    Ok(())
}

/// The whole of `xhaul solve --time-limit 0s --json`.
pub async fn first_plan_seconds(network: &Network) -> Result<f64> {
    let mut times = Samples::default();
    for _ in 0..RUNS {
        let (mut solve, began) = (xhaul()?, Instant::now());
        solve.args(["solve", "--time-limit", "0s", "--json"]).arg(&network.file).stdout(Stdio::null());
        ensure!(solve.status().await?.success(), "`xhaul solve` failed");
        times.push(began.elapsed());
    }
    Ok(times.median() / 1e3)
}

/// The ms that the quickest fresh plan takes: the search alone, with no reading, writing or improving.
pub fn first_search(network: &Network) -> Result<f64> {
    let (scenario, began) = (wire::read_scenario(&network.scenario)?, Instant::now());
    let _plan = planner::solve(&scenario, &Options::new(Budget::time(Duration::ZERO)))?;
    Ok(began.elapsed().as_secs_f64() * 1e3)
}

pub async fn restart(rig: &mut Rig, readings: &mut Readings) -> Result<()> {
    if let Some(peak) = rig.memory("VmHWM") {
        readings.add("Memory, peak before the restart", peak, "MB", AtMost(500.0));
    }
    rig.stop().await?;
    let began = Instant::now();
    rig.start_again().await?;
    rig.client.placements().get_policy(v1::GetPolicyRequest {}).await?;
    readings.add(
        "Restart after kill -9, to the first answer",
        began.elapsed().as_secs_f64(),
        "s",
        AtMost(2.0),
    );
    Ok(())
}

/// Demands come and go under ever new ids, while links fail and recover.
pub async fn memory(
    rig: &mut Rig,
    network: &Network,
    length: Duration,
    readings: &mut Readings,
) -> Result<()> {
    let (pool, began, mut sizes) = (extra_demands(network, 20_000), Instant::now(), Vec::new());
    for (round, demands) in pool.chunks(50).cycle().enumerate().take_while(|_| began.elapsed() < length) {
        let demands: Vec<_> = demands
            .iter()
            .map(|demand| v1::Demand { id: format!("{}-{round}", demand.id), ..demand.clone() })
            .collect();
        let request =
            v1::PutDemandsRequest { demands: demands.clone(), time_limit_ms: Some(0.0), dry_run: false };
        rig.client.placements().put_demands(request).await?;
        for link in rig.links(1) {
            fail(&rig.client, &link).await?;
            recover(&rig.client, &link).await?;
        }
        remove(&rig.client, &demands).await?;
        sizes.extend(rig.memory("VmRSS"));
    }
    if sizes.len() >= 4 {
        let quarter = |index: usize| {
            Samples(sizes[index * sizes.len() / 4..(index + 1) * sizes.len() / 4].into()).median()
        };
        readings.add("Rounds of churn", sizes.len() as f64, "", None);
        readings.add(
            "Memory through churn, most",
            sizes.iter().copied().fold(0.0, f64::max),
            "MB",
            AtMost(500.0),
        );
        readings.add(
            "Memory in the last quarter over the second",
            quarter(3) / quarter(1),
            "times",
            (length >= LONG_CHURN).then_some(AtMost(1.1)),
        );
    }
    Ok(())
}
