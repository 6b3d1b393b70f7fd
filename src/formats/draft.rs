//! The records gathered from all files, and their merging into one scenario.

use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};

use super::controllers::Directions;
use super::fault::{Fault, Place, quoted};
use super::notes::Notes;
use super::value::{Data, Value};
use super::{Options, links};

/// The label that keeps what another tool calls a node.
pub const NAME: &str = "name";

/// Every record has the API's field names and types.
#[derive(Default)]
pub struct Draft {
    nodes: Vec<Value>,
    /// By id: a node's index, and the last file that described it.
    known: FxHashMap<String, (usize, u16)>,
    /// The links of xhaul's own files, which are taken as written.
    own_links: Vec<Value>,
    /// The links of graphs and tables, whose gaps are filled in.
    pub links: Vec<Value>,
    /// The links of controllers, which are paired first.
    pub directions: Directions,
    pub demands: Vec<Value>,
    down_risk_groups: Vec<Value>,
    policy: Option<Value>,
    pub notes: Notes,
}

impl Draft {
    pub fn add_scenario(&mut self, mut scenario: Value) -> Result<(), Fault> {
        self.demands.extend(scenario.take_items("demands"));
        if let Some(policy) = scenario.take("policy") {
            let at = policy.at;
            if self.policy.get_or_insert(Value::record(at)).overlay(policy) {
                self.notes.add(at, "replaced parts of an earlier file's policy", "");
            }
        }
        scenario.take("topology").map_or(Ok(()), |topology| self.add_topology(topology))
    }

    pub fn add_topology(&mut self, mut topology: Value) -> Result<(), Fault> {
        self.own_links.extend(topology.take_items("links"));
        self.down_risk_groups.extend(topology.take_items("down_risk_groups"));
        topology.take_items("nodes").into_iter().try_for_each(|node| self.add_node(node))
    }

    /// Adds a node, which each file may describe once.
    pub fn add_node(&mut self, node: Value) -> Result<(), Fault> {
        let id = node.need("id")?;
        if self.known.get(node.text_of("id")).is_some_and(|&(_, file)| file == node.at.file) {
            return Err(id
                .at
                .fault(format!("node {} is given twice; list each once", quoted(node.text_of("id")))));
        }
        self.merge_node(node);
        Ok(())
    }

    /// Adds a node, or lays it over the one with its id.
    pub fn merge_node(&mut self, node: Value) {
        let at = node.at;
        match self.known.entry(node.text_of("id").into()) {
            Entry::Vacant(entry) => {
                entry.insert((self.nodes.len(), at.file));
                self.nodes.push(node);
            }
            Entry::Occupied(mut entry) => {
                entry.get_mut().1 = at.file;
                if self.nodes[entry.get().0].overlay(node) {
                    self.notes.add(at, "replaced earlier values of {node}", entry.key());
                }
            }
        }
    }

    /// The whole `Scenario`, ready to be validated.
    pub fn finish(mut self, options: &Options) -> Result<(Value, Notes), Fault> {
        let mut imported = std::mem::take(&mut self.links);
        imported.extend(std::mem::take(&mut self.directions).pair(&mut self.notes));
        self.declare_ends(&imported);
        imported.retain(|link| {
            let is_loop = link.text_of("a") == link.text_of("b");
            if is_loop {
                self.notes.add(link.at, "dropped {self-loop}", link.text_of("a"));
            }
            !is_loop
        });
        links::give_ids(&mut imported, &self.own_links);
        let position = |id: &str| self.nodes[self.known.get(id)?.0].get("position");
        links::fill_gaps(&mut imported, position, options, &mut self.notes);
        self.check_isolated(&imported)?;
        self.note_lookalikes();
        self.own_links.append(&mut imported);

        let mut scenario = Value::record(Place::default());
        let lists =
            [("nodes", self.nodes), ("links", self.own_links), ("down_risk_groups", self.down_risk_groups)];
        // Files with no topology must not give an empty one, which a server would take in place of its own.
        for (key, items) in lists.into_iter().filter(|(_, items)| !items.is_empty()) {
            scenario.entry("topology", Place::default()).put(key, Data::List(items));
        }
        scenario.put("demands", Data::List(self.demands));
        scenario.set("policy", self.policy.unwrap_or_default());
        Ok((scenario, self.notes))
    }

    /// Declares each node that only a link names.
    fn declare_ends(&mut self, links: &[Value]) {
        for end in links.iter().flat_map(|link| [link.get("a"), link.get("b")]).flatten() {
            if let Some(id) = end.text().filter(|id| !self.known.contains_key(*id)) {
                self.notes.add(end.at, "declared {node} that only links name", id);
                let mut node = Value::record(end.at);
                node.set("id", end.clone());
                self.merge_node(node);
            }
        }
    }

    /// Ids are exact, so `Mast` and `mast.` are two nodes. That is seldom what was meant.
    fn note_lookalikes(&mut self) {
        let mut seen = FxHashSet::default();
        for node in &self.nodes {
            let id = node.text_of("id");
            if !seen.insert(id.trim_matches([' ', '.']).to_lowercase()) {
                self.notes.add(
                    node.at,
                    "kept {node} whose id is another's but for case, spaces or a full stop",
                    id,
                );
            }
        }
    }

    /// A node without links is kept. It is often a slip in a node table, though, so it gets a warning,
    /// and a refusal if its id is the name of another file's node.
    fn check_isolated(&mut self, imported: &[Value]) -> Result<(), Fault> {
        let links = self.own_links.iter().chain(imported);
        let linked: FxHashSet<_> = links.flat_map(|link| [link.text_of("a"), link.text_of("b")]).collect();
        let by_name: FxHashMap<_, _> = self
            .nodes
            .iter()
            .filter_map(|node| Some((node.get("labels")?.get(NAME)?.text()?, node)))
            .collect();
        for node in self.nodes.iter().filter(|node| !linked.contains(node.text_of("id"))) {
            let id = node.text_of("id");
            if let Some(meant) = by_name.get(id).filter(|meant| meant.at.file != node.at.file) {
                return Err(node.nearest("id").at.fault(name_for_id(id, meant.text_of("id"))));
            }
            self.notes.add(node.at, "kept {node} that no link reaches", id);
        }
        Ok(())
    }
}

pub fn name_for_id(name: &str, id: &str) -> String {
    format!("{} is the name of the node with id {}; give the id", quoted(name), quoted(id))
}

/// Keeps what another tool calls a node, if it is anything that a label can hold.
pub fn set_name(node: &mut Value, name: Option<&Value>) {
    if let Some(name) = name.and_then(|name| name.name().ok()).filter(|name| name.text() != Some("")) {
        node.entry("labels", name.at).set(NAME, name);
    }
}

/// Sets a node's position, if both halves are there.
pub fn set_position(
    node: &mut Value,
    latitude: Option<&Value>,
    longitude: Option<&Value>,
) -> Result<(), Fault> {
    if let (Some(latitude), Some(longitude)) = (latitude, longitude) {
        for (key, degrees) in [("latitude", latitude), ("longitude", longitude)] {
            let number = degrees.number().map_err(|fault| fault.within(key))?;
            node.entry("position", degrees.at).set(key, Value::new(degrees.at, Data::Number(number)));
        }
    }
    Ok(())
}
