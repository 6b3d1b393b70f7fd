//! Compiles the protos with `protox`, so that building needs no `protoc`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

use prost::Message;

/// The messages that the server encodes or decodes itself. See `wire::Encoded`.
const ENCODED: &[&str] = &[
    "PutDemandsRequest",
    "RemoveDemandsRequest",
    "ReplaceTopologyRequest",
    "SolveRequest",
    "StreamTopologyRequest",
    "UpdateTopologyRequest",
    "AuditResponse",
    "GetMigrationResponse",
    "GetPlacementResponse",
    "GetTopologyResponse",
    "ListDemandsResponse",
    "ListLoadsResponse",
    "ListPlacementsResponse",
    "ListVmsResponse",
    "ProposeMigrationResponse",
    "PutDemandsResponse",
    "ReportFailureResponse",
    "SolveResponse",
    "WatchPlacementsResponse",
    "WhatIfResponse",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo:rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let api = protox::compile(protos_in("proto/xhaul/v1")?, ["proto"])?;
    let descriptors = api.encode_to_vec();
    fs::write(out.join("descriptors.bin"), &descriptors)?;

    let clients = tonic_prost_build::configure().build_server(false).btree_map(".");
    clients.enum_attribute(".", "#[non_exhaustive]").compile_fds(api.clone())?;
    pbjson_build::Builder::new()
        .register_descriptors(&descriptors)?
        .preserve_proto_field_names()
        .btree_map(["."])
        .build(&[".xhaul.v1"])?;

    // The server traits gain a method with each new RPC, so they are generated apart from the
    // public messages and clients, and stay private.
    fs::create_dir_all(out.join("server"))?;
    let mut servers = tonic_prost_build::configure().build_client(false).out_dir(out.join("server"));
    for message in ENCODED {
        servers = servers.extern_path(format!(".xhaul.v1.{message}"), "crate::wire::Encoded");
    }
    servers.extern_path(".xhaul.v1", "crate::wire::v1").compile_fds(api)?;

    fs::create_dir_all(out.join("store"))?;
    let stored = protox::compile(protos_in("proto/xhaul/store/v1")?, ["proto"])?;
    let messages = tonic_prost_build::configure().build_client(false).build_server(false).btree_map(".");
    messages.out_dir(out.join("store")).extern_path(".xhaul.v1", "crate::wire::v1").compile_fds(stored)?;
    Ok(())
}

fn protos_in(folder: impl AsRef<Path>) -> std::io::Result<Vec<PathBuf>> {
    let mut files =
        fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|ending| ending == "proto"));
    files.sort();
    Ok(files)
}
