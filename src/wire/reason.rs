//! Reasons and their obstacles.

use super::v1;
use crate::model::{Limit, Obstacle, Reason, ReasonCode, Subject};

const CODES: [(ReasonCode, v1::ReasonCode); 13] = [
    (ReasonCode::AwaitingRepair, v1::ReasonCode::AwaitingRepair),
    (ReasonCode::SourceUnavailable, v1::ReasonCode::SourceUnavailable),
    (ReasonCode::NoHost, v1::ReasonCode::NoHost),
    (ReasonCode::Unreachable, v1::ReasonCode::Unreachable),
    (ReasonCode::Deadline, v1::ReasonCode::Deadline),
    (ReasonCode::LinkCapacity, v1::ReasonCode::LinkCapacity),
    (ReasonCode::HostCapacity, v1::ReasonCode::HostCapacity),
    (ReasonCode::NoDisjointRoute, v1::ReasonCode::NoDisjointRoute),
    (ReasonCode::SearchLimit, v1::ReasonCode::SearchLimit),
    (ReasonCode::VmBudget, v1::ReasonCode::VmBudget),
    (ReasonCode::Interference, v1::ReasonCode::Interference),
    (ReasonCode::Power, v1::ReasonCode::Power),
    (ReasonCode::NotChosen, v1::ReasonCode::NotChosen),
];

const LIMITS: [(Limit, v1::Limit); 11] = [
    (Limit::Down, v1::Limit::Down),
    (Limit::Drained, v1::Limit::Drained),
    (Limit::SharedRisk, v1::Limit::SharedRisk),
    (Limit::Capacity, v1::Limit::CapacityMbps),
    (Limit::Cpu, v1::Limit::Cpu),
    (Limit::Memory, v1::Limit::MemoryGb),
    (Limit::Storage, v1::Limit::StorageGb),
    (Limit::Network, v1::Limit::NetworkMbps),
    (Limit::Delay, v1::Limit::DelayMs),
    (Limit::VmBudget, v1::Limit::VmBudget),
    (Limit::Power, v1::Limit::PowerW),
];

pub(super) fn to_wire<M: PartialEq, W: Copy + Into<i32>>(table: &[(M, W)], value: M) -> i32 {
    table.iter().find(|(ours, _)| *ours == value).map_or(0, |&(_, theirs)| theirs.into())
}

pub(super) fn from_wire<M: Copy, W: Copy + Into<i32>>(table: &[(M, W)], number: i32) -> Option<M> {
    table.iter().find(|&&(_, theirs)| theirs.into() == number).map(|&(ours, _)| ours)
}

pub fn write_reason(reason: &Reason) -> v1::Reason {
    let obstacle = |obstacle: &Obstacle| {
        let mut written = v1::Obstacle {
            limit: to_wire(&LIMITS, obstacle.limit),
            needed: obstacle.needed,
            available: obstacle.available,
            ..Default::default()
        };
        match &obstacle.subject {
            Subject::Link(name) => written.link = name.to_string(),
            Subject::Node(name) => written.node = name.to_string(),
            Subject::Group(name) => written.risk_group = name.to_string(),
            Subject::None => {}
        }
        written
    };
    v1::Reason {
        message: reason.message.clone(),
        code: to_wire(&CODES, reason.code),
        obstacles: reason.obstacles.iter().map(obstacle).collect(),
    }
}

/// A reason from another planner has no code, and counts as that planner's choice.
pub fn read_reason(reason: &v1::Reason) -> Reason {
    let obstacle = |obstacle: &v1::Obstacle| {
        let subject = match (&*obstacle.link, &*obstacle.node, &*obstacle.risk_group) {
            ("", "", "") => Subject::None,
            ("", "", group) => Subject::Group(group.into()),
            ("", node, _) => Subject::Node(node.into()),
            (link, ..) => Subject::Link(link.into()),
        };
        let limit = from_wire(&LIMITS, obstacle.limit)?;
        Some(Obstacle { subject, limit, needed: obstacle.needed, available: obstacle.available })
    };
    Reason {
        code: from_wire(&CODES, reason.code).unwrap_or(ReasonCode::NotChosen),
        message: reason.message.clone(),
        obstacles: reason.obstacles.iter().filter_map(obstacle).collect(),
    }
}
