//! Why a demand has less than it asked for, in terms that an operator can act on.

use std::fmt;

use super::{Delay, Element, Name, Topology};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ReasonCode {
    AwaitingRepair,
    SourceUnavailable,
    NoHost,
    Unreachable,
    Deadline,
    LinkCapacity,
    HostCapacity,
    NoDisjointRoute,
    SearchLimit,
    VmBudget,
    Interference,
    Power,
    NotChosen,
}

impl ReasonCode {
    /// The demand would not fit even on an empty network, so only a new topology or policy can help.
    pub fn is_structural(self) -> bool {
        use ReasonCode::*;
        matches!(self, SourceUnavailable | NoHost | Unreachable | Deadline | NoDisjointRoute | Power)
    }
}

/// What an obstacle is. It is held by name, so that it outlives the element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    Link(Name),
    Node(Name),
    Group(Name),
    /// A limit of the demand or the policy.
    None,
}

impl Subject {
    pub fn of(topology: &Topology, element: Element) -> Self {
        let name = topology.name(element).clone();
        match element {
            Element::Link(_) => Self::Link(name),
            Element::Node(_) => Self::Node(name),
            Element::Group(_) => Self::Group(name),
        }
    }

    /// The element of this name, if there is one.
    pub fn find(&self, topology: &Topology) -> Option<Element> {
        match self {
            Self::Link(name) => topology.find_link(name).map(Element::Link),
            Self::Node(name) => topology.find_node(name).map(Element::Node),
            Self::Group(name) => topology.find_group(name).map(Element::Group),
            Self::None => None,
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(name) => write!(f, "link {name:?}"),
            Self::Node(name) => write!(f, "node {name:?}"),
            Self::Group(name) => write!(f, "risk group {name:?}"),
            Self::None => f.write_str("it"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Down,
    Drained,
    SharedRisk,
    Capacity,
    Cpu,
    Memory,
    Storage,
    Network,
    Delay,
    VmBudget,
    Power,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Obstacle {
    pub subject: Subject,
    pub limit: Limit,
    pub needed: f64,
    pub available: f64,
}

impl Obstacle {
    /// An element that blocks by its state, not by an amount.
    pub fn element(topology: &Topology, element: Element, limit: Limit) -> Self {
        Self { subject: Subject::of(topology, element), limit, needed: 0.0, available: 0.0 }
    }

    /// The way in which an element is closed to new routes or sites, if it is.
    pub fn closed(topology: &Topology, element: Element) -> Option<Self> {
        if !topology.is_up(element) {
            let failed_group = topology
                .groups_of(element)
                .iter()
                .map(|&id| Element::Group(id))
                .find(|&g| !topology.is_up(g));
            Some(Self::element(topology, failed_group.unwrap_or(element), Limit::Down))
        } else {
            topology.is_drained(element).then(|| Self::element(topology, element, Limit::Drained))
        }
    }

    /// A best route, to `subject`, that takes longer than the deadline.
    pub fn too_slow(subject: Subject, takes: Delay, deadline: Delay) -> Self {
        Self { subject, limit: Limit::Delay, needed: takes.get(), available: deadline.get() }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = &self.subject;
        let figures = || [self.needed, self.available, self.needed - self.available].map(figure);
        let unit = match self.limit {
            Limit::Down => return write!(f, "{subject} is down"),
            Limit::Drained => return write!(f, "{subject} is drained"),
            Limit::SharedRisk => return write!(f, "both routes would depend on {subject}"),
            Limit::Delay => {
                let [takes, limit, over] = figures();
                let route =
                    if *subject == Subject::None { "it".into() } else { format!("the route to {subject}") };
                return write!(f, "{route} takes {takes} ms, {over} past the limit of {limit}");
            }
            Limit::VmBudget => {
                let [needed, left, short] = figures();
                return write!(f, "vm_budget is {short} short ({needed} needed, {left} left)");
            }
            Limit::Power => {
                let [needed, most, _] = figures();
                return write!(f, "it needs {needed} W and may use {most}");
            }
            Limit::Capacity => "Mb/s",
            Limit::Cpu => "cores",
            Limit::Memory => "GB of memory",
            Limit::Storage => "GB of storage",
            Limit::Network => "Mb/s of VM traffic",
        };
        let [needed, free, short] = figures();
        write!(f, "{subject} is {short} {unit} short ({needed} needed, {free} free)")
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Reason {
    pub code: ReasonCode,
    pub message: String,
    pub obstacles: Vec<Obstacle>,
}

impl Reason {
    const OBSTACLES_KEPT: usize = 16;
    const OBSTACLES_SPELLED_OUT: usize = 4;

    /// The message is `summary`, followed by the first few obstacles in words.
    pub fn new(
        code: ReasonCode,
        summary: impl Into<String>,
        obstacles: impl IntoIterator<Item = Obstacle>,
    ) -> Self {
        let mut kept: Vec<Obstacle> = Vec::new();
        for obstacle in obstacles {
            if kept.len() == Self::OBSTACLES_KEPT {
                break;
            } else if !kept.contains(&obstacle) {
                kept.push(obstacle);
            }
        }
        let mut message = summary.into();
        for (index, obstacle) in kept.iter().take(Self::OBSTACLES_SPELLED_OUT).enumerate() {
            message += &format!("{} {obstacle}", if index == 0 { ":" } else { ";" });
        }
        if kept.len() > Self::OBSTACLES_SPELLED_OUT {
            message += "; and more";
        }
        Self { code, message, obstacles: kept }
    }

    /// Puts what the demand lacks, such as "no backup", in front of the message.
    pub fn prefixed(self, prefix: &str) -> Self {
        Self { message: format!("{prefix}: {}", self.message), ..self }
    }

    /// The same things are in the way, if perhaps by other amounts.
    pub fn is_like(&self, other: &Reason) -> bool {
        let alike = |(a, b): (&Obstacle, &Obstacle)| a.subject == b.subject && a.limit == b.limit;
        self.code == other.code
            && self.obstacles.len() == other.obstacles.len()
            && self.obstacles.iter().zip(&other.obstacles).all(alike)
    }
}

/// A number for people: six significant digits at most, and no trailing zeros.
pub fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded != 0.0 && !(1e-6..1e15).contains(&rounded.abs()) {
        format!("{rounded:e}")
    } else {
        (rounded + 0.0).to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_says_what_is_short_and_by_how_much() {
        let obstacle = Obstacle {
            subject: Subject::Link("a\nb".into()),
            limit: Limit::Capacity,
            needed: 0.3,
            available: 0.1,
        };
        let reason = Reason::new(ReasonCode::LinkCapacity, "no room", [obstacle.clone(), obstacle]);
        assert_eq!(reason.message, r#"no room: link "a\nb" is 0.2 Mb/s short (0.3 needed, 0.1 free)"#);
    }
}
