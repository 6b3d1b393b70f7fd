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
//!
//! # What later versions keep
//!
//! Everything that these pages show keeps its name and meaning, and the crate only grows. Code goes on
//! compiling if it allows for that:
//!
//! - **Messages gain fields.** Build them with `..Default::default()`, and end a pattern with `..`.
//! - **Enums and `oneof`s gain variants.** They are `non_exhaustive`, so every `match` on them needs a wildcard arm.
//! - **[`SolveOptions`] gains fields.** Begin from its default.
//! - **A message may stop being `Copy`, `Eq` or `Hash`** when it gains a field that is not. Rely only on
//!   `Clone`, `Debug`, `Default`, `PartialEq`, and the traits of prost and serde.
//!
//! The messages and clients are built on prost 0.14, tonic 0.14 and serde 1, so use the same. Moving to
//! an incompatible version of one of those takes an incompatible version of this crate.
//!
//! The wording of errors, faults and reasons may change. So may the plan that a seed leads to, from one
//! version to the next.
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
