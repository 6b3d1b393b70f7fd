//! xhaul decides where radio and edge workloads run and by which paths, and switches them to backups
//! the moment a link or node fails.
//!
//! Most users run the `xhaul` server and talk to it through the clients in [`v1`]. To plan without a
//! server, call [`solve`]:
//!
//! ```
//! use xhaul::v1::{PlacementStatus, Scenario};
//!
//! let scenario: Scenario = serde_json::from_str(
//!     r#"{
//!         "topology": {
//!             "nodes": [{"id": "mast"}, {"id": "east", "compute": {"cpu": 8}}, {"id": "west", "compute": {"cpu": 8}}],
//!             "links": [{"id": "e", "a": "mast", "b": "east", "delay_ms": 1},
//!                       {"id": "w", "a": "mast", "b": "west", "delay_ms": 2}]
//!         },
//!         "demands": [{"id": "video", "source": "mast", "protection": "PROTECTION_DEDICATED", "task": {"cpu": 2}}]
//!     }"#,
//! )?;
//! let plan = xhaul::solve(&scenario, &xhaul::SolveOptions::default())?;
//!
//! let video = &plan.placements[0];
//! assert_eq!(video.status(), PlacementStatus::Placed);
//! assert_eq!(video.primary.as_ref().unwrap().sites[0].node, "east");
//! assert_eq!(video.backup.as_ref().unwrap().sites[0].node, "west");
//! assert!(xhaul::verify(&scenario, &plan)?.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![warn(missing_docs)]
#![forbid(unsafe_code)]

mod api;
mod cli;
mod engine;
mod experiments;
mod formats;
mod generate;
#[cfg(feature = "benches")]
#[doc(hidden)]
pub mod inner_loops;
mod ledger;
mod library;
mod lp;
mod migration;
mod model;
mod planner;
mod routing;
mod soak;
mod store;
#[cfg(test)]
mod testing;
mod verify;
mod web;
mod wire;

#[doc(hidden)]
pub use cli::main as run_command_line;
pub use library::{Error, SolveOptions, solve, verify};
pub use wire::v1;
