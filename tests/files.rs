//! The commands that read and write files, run as a user runs them.

use std::io::Write;
use std::process::{Command, Stdio};

/// Whether the command succeeded, and what it wrote to standard output and standard error.
fn xhaul(args: &str, input: &str) -> (bool, String, String) {
    let mut child = Command::new(env!("CARGO_BIN_EXE_xhaul"))
        .args(args.split(' '))
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/formats"))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.success(), text(output.stdout), text(output.stderr))
}

#[test]
fn import_prints_the_topology_alone_and_its_assumptions_apart() {
    let (ok, json, warnings) =
        xhaul("import coast.gml --json --default-delay-ms 3 --default-capacity-mbps unlimited", "");
    let topology: xhaul::v1::Topology = serde_json::from_str(&json).unwrap();
    assert_eq!((ok, topology.links[2].delay_ms, topology.links[2].capacity_mbps), (true, 3.0, None));
    assert!(warnings.contains("warning: coast.gml: dropped 1 self-loop"), "{warnings}");

    let (_, summary, _) = xhaul("import -", &json);
    assert!(summary.contains("5 nodes and 4 links, in 2 separate parts"), "{summary}");
    assert!(
        summary.contains("155 Mb/s to unlimited") && summary.contains("No node has compute"),
        "{summary}"
    );
}

#[test]
fn tables_are_solved_verified_and_exported() {
    let demands = "id;source;cpu;rate_mbps\n=video;mast;40,5;100\n";
    let (_, csv, _) = xhaul("solve links.csv nodes.csv - --csv --time-limit 0s", demands);
    assert!(
        csv.contains("\n'=video,placed,north hub,mast > north hub,mast-north hub,0.25,100,40.5,"),
        "{csv}"
    );

    let (_, plan, _) = xhaul("solve typed.json --json --time-limit 0s", "");
    let (ok, verdict, error) = xhaul("verify typed.json -", &plan);
    assert!(ok && verdict.starts_with("The plan is valid."), "{verdict}{error}");
}

#[test]
fn a_plan_is_read_in_the_code_page_that_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let demands = "id,source,cpu\nвидео,mast,1\n";
    let (_, plan, _) = xhaul("solve links.csv nodes.csv - --json --time-limit 0s", demands);
    let file = folder.path().join("plan.json");
    std::fs::write(&file, encoding_rs::WINDOWS_1251.encode(&plan).0).unwrap();
    let verify = format!("verify --encoding windows-1251 links.csv nodes.csv - {}", file.display());
    let (ok, verdict, error) = xhaul(&verify, demands);
    assert!(ok && verdict.starts_with("The plan is valid."), "{verdict}{error}");
}

#[test]
fn a_bad_file_fails_with_its_place_and_prints_nothing_else() {
    let (ok, output, error) = xhaul("import links.csv - --json", "id,cpu\nmast,-4\n");
    assert_eq!((ok, &*output), (false, ""));
    assert!(error.starts_with("xhaul: standard input: row 2, column 2: compute.cpu: -4"), "{error}");
}

#[test]
fn reproduce_writes_a_table_and_a_plot_of_every_figure_with_auto_beside_the_papers_algorithms() {
    let folder = tempfile::tempdir().unwrap();
    let (ok, _, error) =
        xhaul(&format!("reproduce --brief --time-limit 10ms --out {}", folder.path().display()), "");
    assert!(ok, "{error}");
    for (figure, header) in [
        ("task-delay-by-cpu", "times the capacity,auto,exact,rrta,ctc-all,random"),
        ("cell-rejection", "antennas,auto,exact,matroid,b-matching,knapsack"),
        ("base_station-gap-by-size", "stations,auto,exact,benders"),
        ("chain-refused", "requests,auto,"),
        ("offload-joint-and-disjoint", "the radio's share of the deadline,auto,jpato,dpato"),
    ] {
        let read = |extension| std::fs::read_to_string(folder.path().join(figure).with_extension(extension));
        let (table, plot) = (read("csv").unwrap(), read("svg").unwrap());
        assert!(table.starts_with(header) && table.lines().count() > 2, "{table}");
        assert!(header.split(',').all(|label| plot.contains(&label.replace('\'', "&apos;"))), "{plot}");
    }
}
