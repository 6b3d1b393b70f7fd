//! GraphML, brought to the shape that GML has: lists under `node` and `edge`, with named attributes.

use roxmltree::{Document, Error, Node, ParsingOptions};
use rustc_hash::FxHashMap;

use super::{MAX_DEPTH, MAX_VALUES, gml, too_deep, too_many};
use crate::formats::fault::{Fault, Place};
use crate::formats::value::{Data, Member, Value};

/// Stands in for a raw `&` while the XML is parsed. It is one byte too, so every offset stays true.
const RAW_AMPERSAND: &str = "\x7f";

pub fn parse(text: &str, start: Place) -> Result<Value, Fault> {
    let (start, text) = (start.plus(text.len() - text.trim_start().len()), text.trim_start());
    check_depth(text, start)?;
    let xml = hide_raw_ampersands(text);
    let options = ParsingOptions {
        allow_dtd: !xml.contains("<!ENTITY"),
        nodes_limit: MAX_VALUES as u32,
        ..ParsingOptions::default()
    };
    let document =
        Document::parse_with_options(&xml, options).map_err(|error| explain(&error, text, start))?;
    let root = document.root_element();
    let mut reader = Reader::new(root, start);
    let mut graphs = children(root, "graph");
    let graph =
        graphs.next().ok_or_else(|| reader.place(root).fault("there is no <graph> in this element"))?;
    if let Some(second) = graphs.next() {
        return Err(reader.place(second).fault("this is a second graph; put each in a file of its own"));
    }
    let mut read = Value::record(reader.place(graph));
    read.put("directed", Data::Bool(graph.attribute("edgedefault") == Some("directed")));
    for tag in ["node", "edge", "hyperedge"] {
        let elements = graph.descendants().filter(|element| element.has_tag_name(tag));
        read.put(tag, Data::List(elements.map(|element| reader.record(element)).collect::<Result<_, _>>()?));
    }
    Ok(read)
}

struct Reader<'a, 'xml> {
    start: Place,
    /// The `attr.name` of each `<key>`, by its id.
    names: FxHashMap<&'a str, &'a str>,
    /// Each `<default>`, with the tag that it is for and its key's id.
    defaults: Vec<(&'a str, &'a str, Node<'a, 'xml>)>,
    values: usize,
}

impl<'a, 'xml> Reader<'a, 'xml> {
    fn new(root: Node<'a, 'xml>, start: Place) -> Self {
        let mut reader = Self { start, names: FxHashMap::default(), defaults: Vec::new(), values: 0 };
        for key in children(root, "key") {
            let (id, tag) = (key.attribute("id").unwrap_or_default(), key.attribute("for").unwrap_or("all"));
            reader.names.insert(id, key.attribute("attr.name").unwrap_or(id));
            reader.defaults.extend(children(key, "default").map(|default| (tag, id, default)));
        }
        reader
    }

    fn place(&self, element: Node) -> Place {
        self.start.plus(element.range().start)
    }

    /// Of two members with one key the later counts, so defaults come first and XML attributes last.
    fn record(&mut self, element: Node) -> Result<Value, Fault> {
        let defaults = self.defaults.iter().filter(|(tag, ..)| *tag == "all" || element.has_tag_name(*tag));
        let given = children(element, "data").map(|data| (data.attribute("key").unwrap_or_default(), data));
        let data = defaults.map(|&(_, key, default)| (key, default)).chain(given).map(|(key, data)| {
            (self.names.get(key).copied().unwrap_or(key), data.text().unwrap_or_default(), self.place(data))
        });
        let attributes =
            element.attributes().map(|a| (a.name(), a.value(), self.start.plus(a.range().start)));
        let members: Vec<_> = (data.chain(attributes).filter(|(_, text, _)| !text.trim().is_empty()))
            .map(|(key, text, at)| {
                let text = Data::Text(text.trim().replace(RAW_AMPERSAND, "&"));
                Member { key: key.into(), key_at: at, value: Value::new(at, text) }
            })
            .collect();
        self.values += members.len().max(self.defaults.len());
        let at = self.place(element);
        if self.values > MAX_VALUES { Err(too_many(at)) } else { Ok(Value::new(at, Data::Map(members))) }
    }
}

fn children<'a, 'xml>(parent: Node<'a, 'xml>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'xml>> {
    parent.children().filter(move |child| child.has_tag_name(tag))
}

fn hide_raw_ampersands(text: &str) -> String {
    let mut pieces = text.split('&');
    let mut xml = pieces.next().unwrap_or_default().to_string();
    for piece in pieces {
        xml.push_str(if gml::entity(piece).is_some() { "&" } else { RAW_AMPERSAND });
        xml.push_str(piece);
    }
    xml
}

/// The XML parser has no limit on nesting, so tags are counted before it runs.
fn check_depth(text: &str, start: Place) -> Result<(), Fault> {
    let mut depth = 0usize;
    for (offset, pair) in text.as_bytes().windows(2).enumerate() {
        match pair {
            b"</" | b"/>" => depth = depth.saturating_sub(1),
            [b'<', next] if !b"!?".contains(next) => depth += 1,
            _ => {}
        }
        if depth > MAX_DEPTH {
            return Err(too_deep(start.plus(offset)));
        }
    }
    Ok(())
}

fn explain(error: &Error, text: &str, start: Place) -> Fault {
    match error {
        Error::NodesLimitReached => too_many(start),
        Error::DtdDetected => start.fault("entities of a file's own are not read; remove its DOCTYPE"),
        Error::UnclosedRootNode | Error::UnexpectedEndOfStream => {
            start.plus(text.len()).fault("the file ends before its elements are closed")
        }
        _ => {
            let position = error.pos();
            let line: usize = text.split_inclusive('\n').take(position.row as usize - 1).map(str::len).sum();
            let column: usize =
                text[line..].chars().take(position.col as usize - 1).map(char::len_utf8).sum();
            let cause = error.to_string().replace(&format!(" at {position}"), "");
            let cause: String = cause.replace(char::is_control, "?").chars().take(200).collect();
            start.plus(line + column).fault(format!("this is not valid XML: {cause}"))
        }
    }
}
