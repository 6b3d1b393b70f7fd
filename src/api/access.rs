//! Who may call what.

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
}
