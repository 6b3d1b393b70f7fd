//! Comparing topologies.

use rustc_hash::FxHashSet;

use super::{Change, Marks, Topology};
use crate::model::{Element, GroupId, LinkId, Name, NodeId};

impl Topology {
    /// Whether an element has the same description and state here and in `later`, which was made from this one.
    pub fn agrees_on(&self, later: &Topology, element: Element) -> bool {
        match (element, self.exists(element), later.exists(element)) {
            (Element::Group(_), false, true) => later.is_up(element),
            (_, false, false) => true,
            (_, true, true) if self.state(element) == later.state(element) => match element {
                Element::Link(id) => self.link(id) == later.link(id),
                Element::Node(id) => self.node(id) == later.node(id),
                Element::Group(_) => true,
            },
            _ => false,
        }
    }

    /// The elements that differ in `later`, which was made from this one. Some come twice.
    pub fn differences(&self, later: &Topology) -> impl Iterator<Item = Element> {
        let nodes =
            later.nodes.written_since(&self.nodes).chain(later.node_states.written_since(&self.node_states));
        let links =
            later.links.written_since(&self.links).chain(later.link_states.written_since(&self.link_states));
        let groups = later.groups.written_since(&self.groups);
        nodes
            .map(|index| Element::Node(NodeId::from_index(index)))
            .chain(links.map(|index| Element::Link(LinkId::from_index(index))))
            .chain(groups.map(|index| Element::Group(GroupId::from_index(index))))
            .filter(|&element| !self.agrees_on(later, element))
    }

    /// The fewest changes that leave exactly the nodes, links and failed risk groups that `wanted` puts.
    pub fn changes_to(&self, wanted: Vec<Change>) -> Vec<Change> {
        let mut kept = FxHashSet::default();
        let mut changes = wanted;
        changes.retain(|change| {
            let (element, same) = match change {
                Change::PutNode(node, marks) => self.find_node(&node.name).map(|id| {
                    (Element::Node(id), self.node(id) == node && self.has_marks(Element::Node(id), *marks))
                }),
                Change::PutLink(link, marks) => self.find_link(&link.name).map(|id| {
                    (Element::Link(id), self.link(id) == link && self.has_marks(Element::Link(id), *marks))
                }),
                Change::SetGroupDown(name, down) => {
                    self.find_group(name).map(Element::Group).map(|group| (group, self.is_up(group) != *down))
                }
                _ => None,
            }
            .unzip();
            kept.extend(element);
            same != Some(true)
        });
        let unwanted = |element: Element| (!kept.contains(&element)).then(|| Name::clone(self.name(element)));
        changes.extend(self.links().map(Element::Link).filter_map(unwanted).map(Change::RemoveLink));
        changes.extend(self.nodes().map(Element::Node).filter_map(unwanted).map(Change::RemoveNode));
        let failed = self.groups().map(Element::Group).filter(|&group| !self.is_up(group));
        changes.extend(failed.filter_map(unwanted).map(|name| Change::SetGroupDown(name, false)));
        changes
    }

    fn has_marks(&self, element: Element, marks: Marks) -> bool {
        let state = self.state(element);
        marks.down.is_none_or(|down| down == state.down) && marks.drained.is_none_or(|d| d == state.drained)
    }
}
