mod batch;
mod brute_force;
mod live;

use serde_json::{Value, json};

use crate::model::{Plan, Score};

fn score(plan: &Plan) -> &Score {
    &plan.scores[0]
}

fn link(a: &str, b: &str, capacity_mbps: f64, delay_ms: f64) -> Value {
    json!({"id": format!("{a}-{b}"), "a": a, "b": b, "capacity_mbps": capacity_mbps, "delay_ms": delay_ms})
}

fn radio(id: &str) -> Value {
    json!({"id": id, "compute": {"cpu": 2, "instance_cost": 1, "cpu_cost": 1}})
}

fn centre(id: &str, cpu: f64) -> Value {
    json!({"id": id, "compute": {"cpu": cpu, "instance_cost": 0.5, "cpu_cost": 0.017}})
}

fn station(id: &str, source: &str, rate_mbps: f64) -> Value {
    json!({"id": id, "source": source, "base_station": {"rate_mbps": rate_mbps}})
}
