mod controllers;
mod fuzz;
mod graphs;
mod scenarios;
mod tables;

use serde_json::{Value as Json, json};

use super::*;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/formats");

fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!("{FIXTURES}/{name}")).unwrap()
}

/// The files are called `f0`, `f1` and so on.
fn read_with(files: &[impl AsRef<[u8]>], options: &Options) -> Result<Loaded, FileError> {
    let decode = |(i, bytes): (usize, &[u8])| File::decode(&format!("f{i}"), bytes.into(), None);
    let files = files.iter().map(AsRef::as_ref).enumerate().map(decode).collect::<Result<Vec<_>, _>>()?;
    read_scenario(&files, options)
}

fn read(files: &[impl AsRef<[u8]>]) -> Loaded {
    read_with(files, &Options::default()).unwrap()
}

#[track_caller]
fn assert_refused(files: &[impl AsRef<[u8]>], start: &str) {
    let error = read_with(files, &Options::default()).map(|loaded| loaded.message).unwrap_err().to_string();
    assert!(error.starts_with(start), "{error}\ndoes not start with\n{start}");
}

#[track_caller]
fn assert_warned(loaded: &Loaded, part: &str) {
    assert!(loaded.warnings.iter().any(|warning| warning.contains(part)), "{part} in {:#?}", loaded.warnings);
}

impl Loaded {
    fn topology(&self) -> &v1::Topology {
        self.message.topology.as_ref().unwrap()
    }

    #[track_caller]
    fn assert_nodes(&self, nodes: Json) {
        assert_eq!(self.topology().nodes, serde_json::from_value::<Vec<v1::Node>>(nodes).unwrap());
    }

    #[track_caller]
    fn assert_links(&self, links: Json) {
        assert_eq!(self.topology().links, serde_json::from_value::<Vec<v1::Link>>(links).unwrap());
    }
}
