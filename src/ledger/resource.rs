//! The things that can run out.

use crate::model::{Element, Limit, LinkId, NodeId, Obstacle, SCALE, Subject, Topology, VmId};

/// What a host or a VM has an amount of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Dimension {
    Cpu,
    Memory,
    Storage,
    Network,
}

impl Dimension {
    pub const ALL: [Dimension; 4] = [Self::Cpu, Self::Memory, Self::Storage, Self::Network];

    fn limit(self) -> Limit {
        match self {
            Self::Cpu => Limit::Cpu,
            Self::Memory => Limit::Memory,
            Self::Storage => Limit::Storage,
            Self::Network => Limit::Network,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Resource {
    Link(LinkId),
    Host(NodeId, Dimension),
    Vm(VmId, Dimension),
    VmBudget,
}

impl Resource {
    /// The resources of a node or link.
    pub fn of(element: Element) -> impl Iterator<Item = Resource> {
        let all = match element {
            Element::Link(id) => [Some(Self::Link(id)), None, None, None],
            Element::Node(id) => Dimension::ALL.map(|dimension| Some(Self::Host(id, dimension))),
            Element::Group(_) => [None; 4],
        };
        all.into_iter().flatten()
    }

    /// The node or link that it belongs to.
    pub fn element(self) -> Option<Element> {
        match self {
            Self::Link(id) => Some(Element::Link(id)),
            Self::Host(id, _) => Some(Element::Node(id)),
            Self::Vm(..) | Self::VmBudget => None,
        }
    }
}

/// A resource of which more is needed than is free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shortage {
    pub resource: Resource,
    pub needed: i64,
    pub free: i64,
}

impl Shortage {
    pub fn obstacle(&self, topology: &Topology) -> Obstacle {
        let limit = match self.resource {
            Resource::Link(_) => Limit::Capacity,
            Resource::Host(_, dimension) | Resource::Vm(_, dimension) => dimension.limit(),
            Resource::VmBudget => Limit::VmBudget,
        };
        Obstacle {
            subject: self.resource.element().map_or(Subject::None, |element| Subject::of(topology, element)),
            limit,
            needed: self.needed as f64 / SCALE,
            available: self.free as f64 / SCALE,
        }
    }
}
