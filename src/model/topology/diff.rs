//! Comparing topologies.

use rustc_hash::FxHashSet;

use super::{Change, Marks, Topology};
use crate::model::{Element, Name};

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
                Change::RemoveNode(_) | Change::RemoveLink(_) => None,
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
