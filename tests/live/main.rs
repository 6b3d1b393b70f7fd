//! Tests of the `xhaul` binary, over real gRPC on loopback.

mod access;
mod bad_input;
mod capacity;
#[cfg(feature = "etcd")]
mod cluster;
mod commands;
mod durability;
mod failover;
mod harness;
mod migration;
mod operation;
mod protection;
mod questions;
mod reading;
mod shrinking;
mod watching;
