//! Who may call what.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use subtle::ConstantTimeEq;

/// Each role may do all that the ones before it may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// xApps: queries, watches, and questions that change nothing.
    Reader,
    /// Controllers and orchestrators: topology, failures, demands and migrations.
    Writer,
    /// The policy, and backups.
    Admin,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Reader => "reader",
            Self::Writer => "writer",
            Self::Admin => "admin",
        }
    }
}

/// Which limit a call counts against.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    /// None: it is never turned away for load.
    Urgent,
    Call,
    /// It stays open.
    Watch,
}

pub(super) const HEALTH: &str = "/grpc.health.v1.Health/";

/// The one table of every RPC and HTTP route. Whatever is not in it is refused.
pub(super) fn rule(path: &str) -> Option<(Role, Lane)> {
    use Lane::*;
    use Role::*;
    let (service, method) = path.strip_prefix('/')?.split_once('/').unwrap_or((&path[1..], ""));
    Some(match (service.strip_prefix("xhaul.v1.").unwrap_or(service), method) {
        ("FailureService", "ReportFailure" | "ReportRecovery") => (Writer, Urgent),
        ("FailureService", "WhatIf" | "Audit") => (Reader, Call),

        ("TopologyService", "UpdateTopology" | "ReplaceTopology") => (Writer, Call),
        // A controller may report failures through its stream, so watchers must not crowd it out.
        ("TopologyService", "StreamTopology") => (Writer, Urgent),
        ("TopologyService", "GetTopology" | "ListLoads") => (Reader, Call),
        ("TopologyService", "WatchTopology") => (Reader, Watch),

        ("PlacementService", "PutDemands" | "RemoveDemands") => (Writer, Call),
        ("PlacementService", "GetPlacement" | "ListPlacements" | "GetDemand" | "ListDemands") => {
            (Reader, Call)
        }
        ("PlacementService", "ListVms" | "GetPolicy" | "Explain" | "Solve") => (Reader, Call),
        ("PlacementService", "WatchPlacements") => (Reader, Watch),
        ("PlacementService", "SetPolicy") => (Admin, Call),

        ("MigrationService", "ProposeMigration" | "ApplyMigration" | "CancelMigration") => (Writer, Call),
        ("MigrationService", "ConfirmStep" | "FailStep") => (Writer, Call),
        ("MigrationService", "GetMigration" | "ListMigrations") => (Reader, Call),
        ("MigrationService", "WatchMigrations") => (Reader, Watch),

        // Clients find the leader with it.
        ("AdminService", "GetStatus") => (Reader, Urgent),
        ("AdminService", "Backup") => (Admin, Call),

        ("grpc.health.v1.Health", "Check") => (Reader, Urgent),
        ("grpc.health.v1.Health", "Watch") => (Reader, Watch),
        (
            "grpc.reflection.v1.ServerReflection" | "grpc.reflection.v1alpha.ServerReflection",
            "ServerReflectionInfo",
        ) => (Reader, Watch),

        ("" | "metrics", "") => (Reader, Call),
        ("map", "app.js" | "canvas.js" | "panel.js" | "style.css" | "network" | "demand" | "what-if") => {
            (Reader, Call)
        }
        ("map", "state") => (Reader, Watch),
        ("map", "report") => (Writer, Call),
        _ => return None,
    })
}

/// Bearer tokens with their roles. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Tokens(Vec<(Role, String)>);

impl Tokens {
    const SHORTEST: usize = 16;

    /// Each line is a role and a token. Empty lines, and whatever follows a `#`, are passed over.
    pub fn read(path: &Path) -> Result<Self> {
        let bytes =
            std::fs::read(path).with_context(|| format!("cannot read the tokens in {}", path.display()))?;
        Self::parse(&encoding_rs::UTF_8.decode(&bytes).0).with_context(|| path.display().to_string())
    }

    /// An error gives the line's number and none of its text, any of which might be a token.
    fn parse(text: &str) -> Result<Self> {
        let mut tokens: Vec<(Role, String)> = Vec::new();
        for (line, number) in text.lines().zip(1..) {
            let words: Vec<&str> =
                line.split_whitespace().take_while(|word| !word.starts_with('#')).collect();
            let role = |word: &str| {
                [Role::Reader, Role::Writer, Role::Admin]
                    .into_iter()
                    .find(|role| role.name().eq_ignore_ascii_case(word))
            };
            let (role, token) = match words[..] {
                [] => continue,
                [word, token] if let Some(role) = role(word) => (role, token),
                _ => bail!("line {number}: write a role (reader, writer or admin), a space, and the token"),
            };
            let is_sound = token.len() >= Self::SHORTEST && token.bytes().all(|byte| byte.is_ascii_graphic());
            ensure!(
                is_sound,
                "line {number}: a token needs {} or more ASCII characters; try `openssl rand -hex 24`",
                Self::SHORTEST
            );
            ensure!(
                tokens.iter().all(|(_, known)| known != token),
                "line {number}: this token is already on an earlier line"
            );
            tokens.push((role, token.into()));
        }
        ensure!(!tokens.is_empty(), "it has no tokens, so nobody could call the server");
        Ok(Self(tokens))
    }

    /// Every token is compared, in constant time.
    pub(super) fn role_of(&self, presented: &[u8]) -> Option<Role> {
        self.0
            .iter()
            .filter(|(_, token)| token.as_bytes().ct_eq(presented).into())
            .map(|&(role, _)| role)
            .max()
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn every_rpc_has_a_rule_and_nothing_else_does() {
        let api = prost_types::FileDescriptorSet::decode(crate::wire::DESCRIPTORS).unwrap();
        for service in api.file.iter().flat_map(|file| &file.service) {
            for method in &service.method {
                let path = format!("/xhaul.v1.{}/{}", service.name(), method.name());
                assert!(rule(&path).is_some(), "{path} is missing from the table");
            }
        }
        assert_eq!(
            ["/xhaul.v1.FailureService/Invented", "/metrics/more", "/admin", "*"].map(rule),
            [None; 4]
        );
    }

    #[test]
    fn a_token_file_may_be_untidy_and_its_errors_show_no_token() {
        let tokens = Tokens::parse("# xApps\r\n\r\n Reader\t0123456789abcdef # since May\r\n").unwrap();
        assert_eq!(
            [&b"0123456789abcdef"[..], b"0123456789abcde"].map(|token| tokens.role_of(token)),
            [Some(Role::Reader), None]
        );
        for text in [
            "secret-secret-secret reader",
            "reader secret",
            "admin secret-secret-secret\nreader secret-secret-secret",
        ] {
            let error = Tokens::parse(text).err().unwrap().to_string();
            assert!(error.starts_with("line") && !error.contains("secret"), "{error}");
        }
    }
}
