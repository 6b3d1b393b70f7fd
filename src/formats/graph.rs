//! Graphs with attributes: the Topology Zoo's GML and GraphML, and NetworkX's node-link JSON.

use rustc_hash::FxHashMap;

use super::draft::{self, Draft};
use super::fault::Fault;
use super::links;
use super::notes::Notes;
use super::schema::{self, Leaf};
use super::value::{Data, Value};

pub fn read(graph: &Value, draft: &mut Draft) -> Result<(), Fault> {
    let list = |keys: &[&str]| graph.find(|key| keys.contains(&key)).map_or(&[][..], Value::items);
    let (nodes, edges) = (list(&["node", "nodes"]), list(&["edge", "edges", "links"]));
    let on_earth = nodes.iter().all(|node| pos_is_on_earth(node.list("pos")));
    if !on_earth {
        draft.notes.add(graph.at, "dropped every pos, since not all are a longitude and a latitude", "");
    }
    let mut attributes = Attributes::new("Node", &["id", "label", "name", "pos"]);
    for node in nodes {
        let read = read_node(node, on_earth, &mut attributes, &mut draft.notes)?;
        draft.add_node(read)?;
    }
    let mut attributes = Attributes::new("Link", &["id", "source", "target", "key", "dist", "LinkSpeedRaw"]);
    let first = draft.links.len();
    for edge in edges {
        draft.links.push(read_edge(edge, &mut attributes, &mut draft.notes)?);
    }
    links::drop_unusable_ids(&mut draft.links[first..]);
    for hyperedge in graph.list("hyperedge") {
        draft.notes.add(hyperedge.at, "dropped {hyperedge}", "");
    }
    if graph.get("directed").is_some_and(|directed| directed.flag().unwrap_or(false)) {
        draft.notes.add(
            graph.at,
            "the graph is directed, but each edge became a link of both directions",
            "",
        );
    }
    Ok(())
}

/// NetworkX keeps the coordinates of a drawing under `pos` too.
fn pos_is_on_earth(pos: &[Value]) -> bool {
    let within = |degrees: &Value, limit: f64| degrees.number().is_ok_and(|degrees| degrees.abs() <= limit);
    pos.is_empty()
        || matches!(pos, [longitude, latitude] if within(longitude, 180.0) && within(latitude, 90.0))
}

fn read_node<'a>(
    node: &'a Value,
    on_earth: bool,
    attributes: &mut Attributes<'a>,
    notes: &mut Notes,
) -> Result<Value, Fault> {
    let mut read = Value::record(node.at);
    if on_earth {
        draft::set_position(&mut read, node.list("pos").get(1), node.list("pos").first())?;
    }
    attributes.copy(node, &mut read, notes)?;
    read.set("id", node.need("id")?.name()?);
    draft::set_name(&mut read, node.get("label").or(node.get("name")));
    if read.get("position").is_some_and(|position| position.members().len() < 2) {
        read.take("position");
        notes.add(node.at, "dropped half a position from {node}", read.text_of("id"));
    }
    Ok(read)
}

fn read_edge<'a>(
    edge: &'a Value,
    attributes: &mut Attributes<'a>,
    notes: &mut Notes,
) -> Result<Value, Fault> {
    let mut link = Value::record(edge.at);
    attributes.copy(edge, &mut link, notes)?;
    link.set("a", edge.need("source")?.name()?);
    link.set("b", edge.need("target")?.name()?);
    if let Some(Ok(id)) = edge.get("id").map(Value::name) {
        link.set("id", id);
    }
    if let Some(speed) = edge.get("LinkSpeedRaw").filter(|_| !link.has("capacity_mbps")) {
        link.set("capacity_mbps", speed.amount(|bits| bits / 1e6).map_err(|f| f.within("LinkSpeedRaw"))?);
    }
    if let Some(length) = edge.get("dist").filter(|_| !link.has("delay_ms")) {
        link.set("delay_ms", length.amount(links::fibre_delay_ms).map_err(|f| f.within("dist"))?);
        notes.add(edge.at, "took each link's delay from its dist, at 5 µs for each km", "");
    }
    Ok(link)
}

/// Copies the attributes that have one of the API's names, and reports the rest.
struct Attributes<'a> {
    leaves: Vec<Leaf>,
    /// What each key met so far is copied to.
    met: FxHashMap<&'a str, Option<Leaf>>,
}

impl<'a> Attributes<'a> {
    /// The caller reads the keys in `handled` itself.
    fn new(message: &str, handled: &[&'a str]) -> Self {
        let mut leaves = schema::leaves(message);
        leaves.retain(|leaf| !["id", "a", "b", "labels"].contains(&&*leaf.field.name));
        Self { leaves, met: handled.iter().map(|&key| (key, None)).collect() }
    }

    fn copy(&mut self, from: &'a Value, to: &mut Value, notes: &mut Notes) -> Result<(), Fault> {
        let is_given = |value: &Value| !matches!(value.data, Data::Null) && value.text() != Some("");
        for member in from.members().iter().filter(|member| is_given(&member.value)) {
            let leaf = self.met.entry(&member.key).or_insert_with(|| {
                let leaf = self.leaves.iter().copied().find(|leaf| leaf.is_called(&member.key));
                if leaf.is_none() {
                    notes.add(member.key_at, "ignored {attribute}", &member.key);
                }
                leaf
            });
            if let Some(leaf) = leaf {
                leaf.set(to, member.value.clone())?;
            }
        }
        Ok(())
    }
}
