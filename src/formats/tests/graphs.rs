use super::*;

#[test]
fn gml_and_graphml_keep_parallel_links_and_isolated_nodes_and_drop_self_loops() {
    for (name, format) in [("coast.gml", Format::Gml), ("coast.graphml", Format::GraphMl)] {
        let loaded = read(&[fixture(name)]);
        assert_eq!(loaded.formats, [format]);
        loaded.assert_nodes(json!([
            {"id": "0", "labels": {"name": "Port"}, "position": {"latitude": 50, "longitude": 8}},
            {"id": "1", "labels": {"name": "Port"}, "position": {"latitude": 51, "longitude": 8}},
            {"id": "2", "labels": {"name": "R&D [Mühle] & lab"}},
            {"id": "3", "labels": {"name": "Island"}, "position": {"latitude": -12.5, "longitude": -40.25}},
            {"id": "9"},
        ]));
        // A degree of latitude is 111.195 km.
        loaded.assert_links(json!([
            {"id": "0-1", "a": "0", "b": "1", "capacity_mbps": 2500, "delay_ms": 0.555975},
            {"id": "0-1#2", "a": "0", "b": "1", "capacity_mbps": 2500, "delay_ms": 0.555975},
            {"id": "1-2", "a": "1", "b": "2", "capacity_mbps": 10000, "delay_ms": 1},
            {"id": "2-9", "a": "2", "b": "9", "capacity_mbps": 155, "delay_ms": 1},
        ]));
        assert_warned(&loaded, r#"f0: dropped 1 self-loop ("2")"#);
        assert_warned(&loaded, r#"gave 2 links ("1-2", "2-9") the default delay, 1 ms"#);
        assert_warned(&loaded, r#"gave 1 link ("1-2") the default capacity, 10000 Mb/s"#);
    }
}

#[test]
fn node_link_has_longitude_first_lengths_in_km_and_ids_of_either_type() {
    let options = Options { default_capacity_mbps: None, ..Options::default() };
    for edges in ["edges", "links"] {
        let loaded = read_with(&[fixture("node-link.json").replace("edges", edges)], &options).unwrap();
        let node = &loaded.topology().nodes[1];
        assert_eq!(node.position, Some(v1::Position { latitude: 14.5, longitude: 100.5 }));
        assert_eq!(node.compute.unwrap().cpu, 8.0);
        loaded.assert_links(json!([
            {"id": "0-1", "a": "0", "b": "1", "delay_ms": 0.555975},
            {"id": "1-ford", "a": "1", "b": "ford", "capacity_mbps": 400, "delay_ms": 1.2025},
        ]));
    }
}

#[test]
fn the_coordinates_of_a_drawing_are_not_positions() {
    let options = Options { default_delay_ms: 0.25, ..Options::default() };
    let loaded = read_with(&[fixture("node-link.json").replace("14.5", "640")], &options).unwrap();
    assert!(loaded.topology().nodes.iter().all(|node| node.position.is_none()));
    assert_eq!(loaded.topology().links[0].delay_ms, 0.25);
}

#[test]
fn a_graphml_default_applies_where_an_edge_is_silent() {
    let key = r#""LinkSpeedRaw" attr.type="double""#;
    let text =
        fixture("coast.graphml").replace(&format!("{key}/>"), &format!("{key}><default>5e6</default></key>"));
    let capacities: Vec<_> = read(&[text]).topology().links.iter().map(|link| link.capacity_mbps).collect();
    assert_eq!(capacities, [2500.0, 2500.0, 5.0, 155.0].map(Some));
}

#[test]
fn graphml_in_a_code_page_is_read_whether_or_not_it_says_so() {
    for (declared, encoding, name) in
        [("utf-8", encoding_rs::WINDOWS_1252, "Mühle"), ("koi8-r", encoding_rs::KOI8_R, "Север")]
    {
        let text = fixture("coast.graphml").replace("utf-8", declared).replace("Mühle", name);
        assert!(read(&[encoding.encode(&text).0]).topology().nodes[2].labels["name"].contains(name));
    }
}

#[test]
fn faults_in_graphs_have_their_line_and_column() {
    let (gml, xml) = (fixture("coast.gml"), fixture("coast.graphml"));
    assert_refused(
        &[gml.replace("Latitude 51.0", "Latitude 151")],
        "f0: line 6, column 37: position.latitude: 151",
    );
    assert_refused(&[gml.replace("id 3", "id 1")], r#"f0: line 8, column 13: node "1" is given twice"#);
    assert_refused(&[gml.replace("source 1 ", "")], r#"f0: line 11, column 8: this entry has no "source""#);
    assert_refused(
        &[gml.trim_end().trim_end_matches(']')],
        "f0: line 14, column 1: expected a key or ], but",
    );
    assert_refused(
        &[xml.replace("1.55E8", "fast")],
        "f0: line 16, column 33: LinkSpeedRaw: expected a number",
    );
    assert_refused(
        &[xml.replace("lab</data>", "lab</date>")],
        "f0: line 10, column 54: this is not valid XML",
    );
}

#[test]
fn nesting_is_bounded_in_every_syntax() {
    let deep = |opening: &str| opening.repeat(100_000);
    assert_refused(&[deep("[")], "f0: line 1, column 66: the nesting here is past the limit");
    assert_refused(&[deep("graph [ ")], "f0: line 1, column 519: the nesting here is past the limit");
    assert_refused(&[deep("<graphml>")], "f0: line 1, column 577: the nesting here is past the limit");
    assert_refused(&[r#"<!DOCTYPE graphml [<!ENTITY a "b">]><graphml/>"#], "f0: line 1, column 1: entities");
}
