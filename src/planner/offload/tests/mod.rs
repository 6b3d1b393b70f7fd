mod batch;
mod live;
mod paper;

use rand::RngExt;
use serde_json::{Value, json};

use crate::model::{Plan, Scenario};
use crate::planner::search::Random;
use crate::testing::{random_topology, scenario};

/// With 10 MHz, the noise is 1e-13 W.
fn radio() -> Value {
    json!({"bandwidth_mhz": 10, "noise_dbm_per_hz": -170})
}

/// A device with one antenna, 1 W and 10 ms. Its floors are `mbps` and `cores`.
fn device(id: &str, gain: f64, mbps: f64, cores: f64) -> Value {
    json!({"id": id, "source": "mast", "max_delay_ms": 10, "offload": {
        "bits": mbps * 1e4, "cycles": cores * 1e7, "max_power_w": 1, "channels": [{"node": "mast", "re": [gain.sqrt()]}]}})
}

/// One radio, one link with no delay, and one host.
fn cell(link_mbps: f64, cpu: f64, demands: Vec<Value>) -> Value {
    json!({"demands": demands, "topology": {
        "nodes": [{"id": "mast", "radio": radio()}, {"id": "edge", "compute": {"cpu": cpu}}],
        "links": [{"id": "fronthaul", "a": "mast", "b": "edge", "capacity_mbps": link_mbps}]}})
}

/// Devices with gains from 1e-16 to 1e-4 on an awkward network.
fn awkward(random: &mut Random, priorities: i32) -> Scenario {
    let mut topology = random_topology(random, 7, 12);
    for node in &mut topology["nodes"].as_array_mut().unwrap()[..3] {
        node["radio"] = json!({"bandwidth_mhz": 10, "noise_dbm_per_hz": -200});
    }
    let demands: Vec<_> = (0..10)
        .map(|k| {
            let (source, gain) = (random.random_range(0..3), 10f64.powf(random.random_range(-16.0..-4.0)));
            let channels = (0..3).map(|radio| {
                let size = gain.sqrt() * if radio == source { 1.0 } else { random.random_range(0.0..0.5) };
                let mut part = || [(); 2].map(|()| size * random.random_range(-1.0..1.0));
                json!({"node": format!("n{radio}"), "re": part(), "im": part()})
            });
            let channels: Vec<_> = channels.collect();
            json!({"id": format!("u{k}"), "source": format!("n{source}"), "priority": random.random_range(0..priorities),
                   "max_delay_ms": random.random_range(5..40), "offload": {"channels": channels, "max_power_w": 0.5,
                   "bits": random.random_range(1e4..2e5), "cycles": random.random_range(1e6..3e7)}})
        })
        .collect();
    scenario(json!({"topology": topology, "demands": demands, "policy": {"max_utilization": 0.8}}))
}

fn admitted(plan: &Plan) -> usize {
    plan.scores[0].admitted
}
