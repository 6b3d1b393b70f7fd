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
    let obstacles = reason.obstacles.iter().map(write_obstacle).collect();
    v1::Reason { message: reason.message.clone(), code: to_wire(&CODES, reason.code), obstacles }
}

pub fn write_obstacle(obstacle: &Obstacle) -> v1::Obstacle {
    let Obstacle { needed, available, .. } = *obstacle;
    let [link, node, risk_group] = write_subject(&obstacle.subject);
    v1::Obstacle { link, node, risk_group, limit: to_wire(&LIMITS, obstacle.limit), needed, available }
}

/// The fields `link`, `node` and `risk_group`, of which at most one is set.
pub fn write_subject(subject: &Subject) -> [String; 3] {
    match subject {
        Subject::Link(name) => [name, "", ""],
        Subject::Node(name) => ["", name, ""],
        Subject::Group(name) => ["", "", name],
        Subject::None => [""; 3],
    }
    .map(String::from)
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
