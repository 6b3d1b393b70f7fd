//! Editing a topology.

use std::sync::Arc;

use super::{Edge, Group, Link, LinkEntry, Marks, Node, NodeEntry, State, Topology};
use crate::model::{Element, GroupId, LinkId, Name, NodeId, Refusal, Within, limits};

/// Removed links stay known by name until this many more have been removed.
const RETIRED_LINKS_KEPT: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    PutNode(Node, Marks),
    PutLink(Link, Marks),
    RemoveNode(Name),
    RemoveLink(Name),
    SetNodeDrained(Name, bool),
    SetLinkDrained(Name, bool),
    /// Fails (`true`) or recovers a risk group, which need not have members.
    SetGroupDown(Name, bool),
}

impl Change {
    /// The field of `TopologyEvent` that carries such a change.
    fn field(&self) -> &'static str {
        match self {
            Self::PutNode(..) => "put_node",
            Self::PutLink(..) => "put_link",
            Self::RemoveNode(_) => "remove_node",
            Self::RemoveLink(_) => "remove_link",
            Self::SetNodeDrained(_, true) => "drain_node",
            Self::SetLinkDrained(_, true) => "drain_link",
            Self::SetNodeDrained(_, false) => "undrain_node",
            Self::SetLinkDrained(_, false) => "undrain_link",
            Self::SetGroupDown(..) => "risk_group",
        }
    }
}

/// Every edit adds to a list, `touched`, each element whose description or state it really changed.
impl Topology {
    /// The topology after all of `changes`, and the elements that differ in it, sorted.
    pub fn apply(&self, changes: &[Change]) -> Result<(Topology, Vec<Element>), Refusal> {
        let (mut next, mut touched) = (self.clone(), Vec::new());
        for (index, change) in changes.iter().enumerate() {
            match change {
                Change::PutNode(node, marks) => next.put_node(node.clone(), *marks, &mut touched).map(drop),
                Change::PutLink(link, marks) => {
                    next.reuse_link_id(&link.name, self);
                    next.put_link(link.clone(), *marks, &mut touched).map(drop)
                }
                Change::RemoveNode(name) => next.remove_node(name, &mut touched),
                Change::RemoveLink(name) => next.remove_link(name, &mut touched),
                Change::SetNodeDrained(name, drained) => (next.find_node(name))
                    .map(|id| next.set_drained(Element::Node(id), *drained, &mut touched))
                    .ok_or_else(|| Refusal::unknown("", "node", name)),
                Change::SetLinkDrained(name, drained) => (next.find_link(name))
                    .map(|id| next.set_drained(Element::Link(id), *drained, &mut touched))
                    .ok_or_else(|| Refusal::unknown("", "link", name)),
                Change::SetGroupDown(name, down) => {
                    next.intern_group(name).map(|id| next.set_down(Element::Group(id), *down, &mut touched))
                }
            }
            .within(change.field())
            .within_item("events", index)?;
        }
        touched.sort_unstable();
        touched.dedup();
        touched.retain(|&element| !self.agrees_on(&next, element));
        Ok((next, touched))
    }

    pub fn put_node(
        &mut self,
        node: Node,
        marks: Marks,
        touched: &mut Vec<Element>,
    ) -> Result<NodeId, Refusal> {
        let id = self.intern_node(&node.name)?;
        let element = Element::Node(id);
        let old = self.node_states[id.index()];
        let mut state = if old.removed { State::default() } else { old };
        if old.removed || self.nodes[id.index()].node != node {
            let groups = self.regroup(element, &node.risk_groups)?;
            (state.stub, state.has_compute) = (node.stub, node.compute.is_some());
            if state.has_compute {
                self.host_ids.insert(id);
            } else {
                self.host_ids.remove(&id);
            }
            state = self.with_groups(state, &groups);
            self.nodes[id.index()] = Arc::new(NodeEntry { node, groups });
            touched.push(element);
        }
        self.set_state(element, state.marked(marks), touched);
        Ok(id)
    }

    pub fn put_link(
        &mut self,
        link: Link,
        marks: Marks,
        touched: &mut Vec<Element>,
    ) -> Result<LinkId, Refusal> {
        let end =
            |field, name: &Name| self.find_node(name).ok_or_else(|| Refusal::unknown(field, "node", name));
        let ends = (end("a", &link.a)?, end("b", &link.b)?);
        if ends.0 == ends.1 {
            return Err(Refusal::invalid("b", format!("both ends are {:?}; a link joins two nodes", link.a)));
        }
        let id = self.intern_link(&link.name, ends)?;
        let element = Element::Link(id);
        let old = self.link_states[id.index()];
        let mut state = if old.removed { State::default() } else { old };
        if old.removed || *self.link(id) != link {
            let groups = self.regroup(element, &link.risk_groups)?;
            if old.removed || self.ends(id) != ends || self.link(id).delay != link.delay {
                if !old.removed {
                    self.unplug(id);
                }
                for (from, to) in [ends, (ends.1, ends.0)] {
                    let edges = Arc::make_mut(&mut self.edges[from.index()]);
                    edges.insert(
                        edges.partition_point(|e| e.link < id),
                        Edge { link: id, to, delay: link.delay },
                    );
                }
            }
            state = self.with_groups(state, &groups);
            self.links[id.index()] = Arc::new(LinkEntry { link, ends, groups });
            touched.push(element);
        }
        self.set_state(element, state.marked(marks), touched);
        Ok(id)
    }

    /// Fails or recovers one cause. The members of a risk group are touched with it.
    pub fn set_down(&mut self, element: Element, down: bool, touched: &mut Vec<Element>) {
        let Element::Group(id) = element else {
            return self.set_state(element, State { down, ..self.state(element) }, touched);
        };
        if self.groups[id.index()].down != down {
            Arc::make_mut(&mut self.groups[id.index()]).down = down;
            touched.push(element);
            for member in self.groups[id.index()].members.clone() {
                let state = self.with_groups(self.state(member), self.groups_of(member));
                self.set_state(member, state, touched);
            }
        }
    }

    fn set_drained(&mut self, element: Element, drained: bool, touched: &mut Vec<Element>) {
        self.set_state(element, State { drained, ..self.state(element) }, touched);
    }

    /// The same topology with these links drained.
    pub fn with_drained(&self, links: impl IntoIterator<Item = LinkId>) -> Topology {
        let mut drained = self.clone();
        for id in links {
            drained.link_states[id.index()].drained = true;
        }
        drained
    }

    /// The id for a node name. A name not seen before gets the id of a removed node.
    pub fn intern_node(&mut self, name: &Name) -> Result<NodeId, Refusal> {
        if let Some(id) = self.node_id(name) {
            return Ok(id);
        }
        room_for_another("nodes", self.nodes.len(), limits::NODES)?;
        let node = Node { name: name.clone(), ..Node::default() };
        let id = NodeId::from_index(self.nodes.push(Arc::new(NodeEntry { node, groups: Vec::new() })));
        self.node_states.push(State::REMOVED);
        self.edges.push(Arc::default());
        self.node_ids.insert(name.clone(), id);
        Ok(id)
    }

    pub fn intern_group(&mut self, name: &Name) -> Result<GroupId, Refusal> {
        if let Some(id) = self.find_group(name) {
            return Ok(id);
        }
        room_for_another("risk groups", self.groups.len(), limits::GROUPS)?;
        let group = Group { name: name.clone(), down: false, members: imbl::OrdSet::new() };
        let id = GroupId::from_index(self.groups.push(Arc::new(group)));
        self.group_ids.insert(name.clone(), id);
        Ok(id)
    }

    fn intern_link(&mut self, name: &Name, ends: (NodeId, NodeId)) -> Result<LinkId, Refusal> {
        if let Some(id) = self.link_id(name) {
            return Ok(id);
        }
        room_for_another("links", self.links.len(), limits::LINKS)?;
        let entry = LinkEntry { link: Link::default(), ends, groups: Vec::new() };
        let id = LinkId::from_index(self.links.push(Arc::new(entry)));
        self.link_states.push(State::REMOVED);
        self.link_ids.insert(name.clone(), id);
        Ok(id)
    }

    /// Gives a new name the id of a link that was already gone in `before`, where no route can still use it.
    fn reuse_link_id(&mut self, name: &Name, before: &Topology) {
        while self.retired_links.len() > RETIRED_LINKS_KEPT && self.link_id(name).is_none() {
            let id = self.retired_links[0];
            let element = Element::Link(id);
            if !self.exists(element) {
                if before.exists(element) {
                    return;
                }
                self.link_ids.remove(&self.links[id.index()].link.name);
                self.link_ids.insert(name.clone(), id);
                self.reused_link_ids += 1;
            }
            self.retired_links.pop_front();
        }
    }

    fn remove_node(&mut self, name: &Name, touched: &mut Vec<Element>) -> Result<(), Refusal> {
        let id = self.node_id(name).ok_or_else(|| Refusal::unknown("", "node", name))?;
        for edge in self.edges[id.index()].clone().iter() {
            self.retire_link(edge.link, touched)?;
        }
        self.regroup(Element::Node(id), &[])?;
        self.host_ids.remove(&id);
        self.set_state(Element::Node(id), State::REMOVED, touched);
        Ok(())
    }

    fn remove_link(&mut self, name: &Name, touched: &mut Vec<Element>) -> Result<(), Refusal> {
        let id = self.link_id(name).ok_or_else(|| Refusal::unknown("", "link", name))?;
        if self.exists(Element::Link(id)) { self.retire_link(id, touched) } else { Ok(()) }
    }

    fn retire_link(&mut self, id: LinkId, touched: &mut Vec<Element>) -> Result<(), Refusal> {
        self.unplug(id);
        self.regroup(Element::Link(id), &[])?;
        self.set_state(Element::Link(id), State::REMOVED, touched);
        // A link that is removed and put back over and over would otherwise fill the queue.
        if self.retired_links.len() > 2 * self.links.len() {
            let gone = (0..self.links.len()).filter(|&i| self.link_states[i].removed);
            self.retired_links = gone.map(LinkId::from_index).collect();
        } else {
            self.retired_links.push_back(id);
        }
        Ok(())
    }

    fn unplug(&mut self, id: LinkId) {
        let (a, b) = self.ends(id);
        for end in [a, b] {
            Arc::make_mut(&mut self.edges[end.index()]).retain(|edge| edge.link != id);
        }
    }

    /// Moves a node or link out of its risk groups and into the named ones.
    fn regroup(&mut self, element: Element, names: &[Name]) -> Result<Vec<GroupId>, Refusal> {
        let groups = names.iter().map(|name| self.intern_group(name)).collect::<Result<Vec<_>, _>>()?;
        for id in self.groups_of(element).to_vec() {
            Arc::make_mut(&mut self.groups[id.index()]).members.remove(&element);
        }
        for id in &groups {
            Arc::make_mut(&mut self.groups[id.index()]).members.insert(element);
        }
        Ok(groups)
    }

    fn with_groups(&self, state: State, groups: &[GroupId]) -> State {
        let group_down = groups.iter().any(|id| self.groups[id.index()].down);
        State { group_down, has_groups: !groups.is_empty(), ..state }
    }

    fn set_state(&mut self, element: Element, state: State, touched: &mut Vec<Element>) {
        if self.state(element) != state {
            match element {
                Element::Link(id) => self.link_states[id.index()] = state,
                Element::Node(id) => self.node_states[id.index()] = state,
                Element::Group(_) => unreachable!("a risk group's only state is `down`"),
            }
            touched.push(element);
        }
    }
}

impl State {
    const REMOVED: Self = Self {
        removed: true,
        down: false,
        group_down: false,
        drained: false,
        stub: false,
        has_compute: false,
        has_groups: false,
    };

    fn marked(self, marks: Marks) -> Self {
        Self { down: marks.down.unwrap_or(self.down), drained: marks.drained.unwrap_or(self.drained), ..self }
    }
}

fn room_for_another(what: &str, count: usize, limit: usize) -> Result<(), Refusal> {
    if count < limit { Ok(()) } else { Err(Refusal::over_limit("", what, count + 1, limit)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(name: &str) -> Change {
        Change::PutNode(Node { name: name.into(), ..Node::default() }, Marks::default())
    }

    fn link(name: &str, groups: &[&str]) -> Change {
        let risk_groups = groups.iter().map(|&group| group.into()).collect();
        let link = Link { name: name.into(), a: "a".into(), b: "b".into(), risk_groups, ..Link::default() };
        Change::PutLink(link, Marks::default())
    }

    fn pair() -> Topology {
        Topology::default().apply(&[node("a"), node("b"), link("l", &["duct"])]).unwrap().0
    }

    #[test]
    fn each_cause_of_being_down_recovers_on_its_own() {
        let mut topology = pair();
        let link = Element::Link(topology.find_link("l").unwrap());
        let duct = Element::Group(topology.find_group("duct").unwrap());
        topology.set_down(link, true, &mut Vec::new());
        topology.set_down(duct, true, &mut Vec::new());
        topology.set_down(link, false, &mut Vec::new());
        assert!(!topology.is_up(link));
        topology.set_down(duct, false, &mut Vec::new());
        assert!(topology.is_up(link));
    }

    #[test]
    fn a_batch_that_ends_where_it_began_touches_nothing() {
        let changes = [Change::RemoveNode("a".into()), node("a"), link("l", &["duct"])];
        assert_eq!(pair().apply(&changes).unwrap().1, []);
    }

    #[test]
    fn a_link_to_nowhere_is_refused_by_field() {
        let refusal = Topology::default().apply(&[node("a"), link("l", &[])]).unwrap_err();
        assert_eq!(refusal.field, "events[1].put_link.b");
    }

    #[test]
    fn links_that_come_and_go_do_not_grow_the_tables() {
        let mut topology = pair();
        for round in 0..3 * RETIRED_LINKS_KEPT {
            let name = format!("l{round}");
            topology = topology.apply(&[link(&name, &[])]).unwrap().0;
            topology = topology.apply(&[Change::RemoveLink(name.into())]).unwrap().0;
        }
        assert!(topology.link_slots() <= RETIRED_LINKS_KEPT + 3);
        assert_eq!(topology.links().map(|id| &*topology.link(id).name).collect::<Vec<_>>(), ["l"]);
    }
}
