//! The network graph. A `Topology` is a persistent value: clones are cheap and share storage.

mod change;
mod diff;
mod elements;

use std::sync::Arc;

pub use change::Change;
pub use elements::{Compute, Link, Marks, Node, Position, Radio};

use super::slots::Slots;
use super::{Delay, Element, GroupId, LinkId, Name, NodeId};

/// A link as seen from one of its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    pub link: LinkId,
    pub to: NodeId,
    pub delay: Delay,
}

/// The flags that searches read, kept apart from the descriptions so that they stay in cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct State {
    removed: bool,
    down: bool,
    group_down: bool,
    drained: bool,
    stub: bool,
    has_compute: bool,
    has_groups: bool,
}

impl State {
    fn is_up(self) -> bool {
        !(self.removed || self.down || self.group_down)
    }

    fn marks(self) -> Marks {
        Marks { down: Some(self.down), drained: Some(self.drained) }
    }
}

/// A failure copies one chunk and the list of them all. States are small, so larger chunks make that less.
type States = Slots<State, 256>;

#[derive(Debug)]
struct NodeEntry {
    node: Node,
    groups: Vec<GroupId>,
}

#[derive(Debug)]
struct LinkEntry {
    link: Link,
    ends: (NodeId, NodeId),
    groups: Vec<GroupId>,
}

#[derive(Clone, Debug)]
struct Group {
    name: Name,
    down: bool,
    members: imbl::OrdSet<Element>,
}

/// A removed node or link keeps its id and its last description, and counts as down.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    nodes: Slots<Arc<NodeEntry>>,
    node_states: States,
    edges: Slots<Arc<Vec<Edge>>>,
    links: Slots<Arc<LinkEntry>>,
    link_states: States,
    groups: Slots<Arc<Group>>,
    node_ids: imbl::HashMap<Name, NodeId>,
    link_ids: imbl::HashMap<Name, LinkId>,
    group_ids: imbl::HashMap<Name, GroupId>,
    host_ids: imbl::OrdSet<NodeId>,
    /// Removed links, oldest first, whose ids may be given out again.
    retired_links: imbl::Vector<LinkId>,
    reused_link_ids: u64,
}

impl Topology {
    /// One more than the highest node index: the length for an array indexed by `NodeId`.
    pub fn node_slots(&self) -> usize {
        self.nodes.len()
    }

    /// The length for an array indexed by `LinkId`.
    pub fn link_slots(&self) -> usize {
        self.links.len()
    }

    /// The nodes that exist, up or down.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + '_ {
        (0..self.nodes.len()).filter(|&i| !self.node_states[i].removed).map(NodeId::from_index)
    }

    /// The links that exist, up or down.
    pub fn links(&self) -> impl Iterator<Item = LinkId> + '_ {
        (0..self.links.len()).filter(|&i| !self.link_states[i].removed).map(LinkId::from_index)
    }

    /// The risk groups that have a member or are down.
    pub fn groups(&self) -> impl Iterator<Item = GroupId> + '_ {
        let in_use = |group: &Group| group.down || !group.members.is_empty();
        (0..self.groups.len()).filter(move |&i| in_use(&self.groups[i])).map(GroupId::from_index)
    }

    /// The links and nodes that are drained, sorted.
    pub fn drained(&self) -> impl Iterator<Item = Element> + '_ {
        let elements = self.links().map(Element::Link).chain(self.nodes().map(Element::Node));
        elements.filter(|&element| self.is_drained(element))
    }

    /// The nodes with compute, up or down.
    pub fn hosts(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.host_ids.iter().copied()
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()].node
    }

    pub fn link(&self, id: LinkId) -> &Link {
        &self.links[id.index()].link
    }

    pub fn compute(&self, id: NodeId) -> Option<&Compute> {
        self.node(id).compute.as_ref()
    }

    pub fn ends(&self, id: LinkId) -> (NodeId, NodeId) {
        self.links[id.index()].ends
    }

    /// Every link at a node, whatever its state.
    #[inline]
    pub fn edges(&self, id: NodeId) -> &[Edge] {
        &self.edges[id.index()]
    }

    pub fn name(&self, element: Element) -> &Name {
        match element {
            Element::Link(id) => &self.link(id).name,
            Element::Node(id) => &self.node(id).name,
            Element::Group(id) => &self.groups[id.index()].name,
        }
    }

    /// The node of this name, unless it is removed.
    pub fn find_node(&self, name: &str) -> Option<NodeId> {
        self.node_id(name).filter(|&id| self.exists(Element::Node(id)))
    }

    /// The link of this name, unless it is removed.
    pub fn find_link(&self, name: &str) -> Option<LinkId> {
        self.link_id(name).filter(|&id| self.exists(Element::Link(id)))
    }

    pub fn find_group(&self, name: &str) -> Option<GroupId> {
        self.group_ids.get(name).copied()
    }

    /// The id that this name has, even if its node is removed.
    pub fn node_id(&self, name: &str) -> Option<NodeId> {
        self.node_ids.get(name).copied()
    }

    /// The id that this name has, even if its link was lately removed.
    pub fn link_id(&self, name: &str) -> Option<LinkId> {
        self.link_ids.get(name).copied()
    }

    /// The links plugged into a port: one, unless the port is on a shared medium.
    pub fn links_at_port<'a>(&'a self, node: NodeId, port: &'a str) -> impl Iterator<Item = LinkId> + 'a {
        self.edges(node).iter().map(|edge| edge.link).filter(move |&id| {
            let link = self.link(id);
            port == if self.ends(id).0 == node { &link.a_port } else { &link.b_port }
        })
    }

    /// The risk groups that a node or link is in.
    #[inline]
    pub fn groups_of(&self, element: Element) -> &[GroupId] {
        match element {
            Element::Link(id) if self.link_states[id.index()].has_groups => &self.links[id.index()].groups,
            Element::Node(id) if self.node_states[id.index()].has_groups => &self.nodes[id.index()].groups,
            _ => &[],
        }
    }

    /// The nodes and links in a risk group.
    pub fn members(&self, id: GroupId) -> impl Iterator<Item = Element> + '_ {
        self.groups[id.index()].members.iter().copied()
    }

    /// False once it is removed, and for an id that a later topology gave out.
    pub fn exists(&self, element: Element) -> bool {
        match element {
            Element::Link(id) => id.index() < self.links.len() && !self.link_states[id.index()].removed,
            Element::Node(id) => id.index() < self.nodes.len() && !self.node_states[id.index()].removed,
            Element::Group(id) => id.index() < self.groups.len(),
        }
    }

    /// The element's own flags, leaving its risk groups aside.
    pub fn marks(&self, element: Element) -> Marks {
        self.state(element).marks()
    }

    /// Not removed, not down, and in no risk group that is down. A link's ends are not looked at.
    #[inline]
    pub fn is_up(&self, element: Element) -> bool {
        self.state(element).is_up()
    }

    #[inline]
    pub fn is_drained(&self, element: Element) -> bool {
        self.state(element).drained
    }

    #[inline]
    pub fn is_stub(&self, id: NodeId) -> bool {
        self.node_states[id.index()].stub
    }

    /// A new route may take this edge: the link is up and undrained, and the far node is up.
    #[inline]
    pub fn is_open(&self, edge: &Edge) -> bool {
        let link = self.link_states[edge.link.index()];
        link.is_up() && !link.drained && self.node_states[edge.to.index()].is_up()
    }

    /// A new site may go here: the node is up, undrained and has compute.
    #[inline]
    pub fn can_host(&self, id: NodeId) -> bool {
        let state = self.node_states[id.index()];
        state.has_compute && state.is_up() && !state.drained
    }

    /// How often a link id has passed to another link. While this stays the same, so does every id's name.
    pub fn reused_link_ids(&self) -> u64 {
        self.reused_link_ids
    }

    #[inline]
    fn state(&self, element: Element) -> State {
        match element {
            Element::Link(id) => self.link_states[id.index()],
            Element::Node(id) => self.node_states[id.index()],
            Element::Group(id) => State { down: self.groups[id.index()].down, ..State::default() },
        }
    }
}
