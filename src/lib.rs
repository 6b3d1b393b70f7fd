//! xhaul places radio and edge workloads, routes them, and fails them over.
#![allow(dead_code, unused_imports)]

mod experiments;
mod generate;
mod ledger;
mod lp;
mod model;
mod planner;
mod routing;
#[cfg(test)]
mod testing;
mod verify;
mod wire;

pub use wire::v1;

#[doc(hidden)]
pub fn run_cli() {
    let args: Vec<String> = std::env::args().collect();
    let flag = |name: &str| args.iter().position(|arg| arg == name).map(|at| args[at + 1].clone());
    if args[1] == "reproduce" {
        let effort = experiments::Effort {
            seeds: 1,
            time_limit: std::time::Duration::from_millis(250),
            brief: args.len() > 3,
        };
        return experiments::run(model::Kind::from_name(&args[2]).unwrap(), effort)
            .unwrap()
            .iter()
            .for_each(|f| println!("{f:?}"));
    }
    let scenario =
        wire::read_scenario(&serde_json::from_slice(&std::fs::read(&args[2]).unwrap()).unwrap()).unwrap();
    let seconds: f64 = flag("--time-limit").map_or(1.0, |limit| limit.trim_end_matches('s').parse().unwrap());
    let mut options =
        planner::Options::new(planner::Budget::time(std::time::Duration::from_secs_f64(seconds)));
    options.algorithms =
        planner::Algorithms::parse(flag("--algorithm").as_slice(), &[scenario.demands[0].kind()]).unwrap();
    options.seed = flag("--seed").map_or(0, |seed| seed.parse().unwrap());
    let plan = planner::solve(&scenario, &options).unwrap();
    println!("{}", serde_json::to_string(&wire::write_plan(&scenario.topology, &plan)).unwrap());
}
