use super::*;

#[test]
fn three_tables_make_a_scenario_with_every_kind_that_fits_a_row() {
    let loaded = read(&["links.csv", "nodes.csv", "demands.csv"].map(fixture));
    assert_eq!(loaded.formats, [Format::LinkTable, Format::NodeTable, Format::DemandTable]);
    assert_eq!(loaded.warnings, [""; 0]);
    let mast = json!({"id": "mast", "compute": {"cpu": 4, "memory_gb": 16}, "labels": {"owner": "radio team"},
        "position": {"latitude": 48.25, "longitude": -3.5}, "radio": {"bandwidth_mhz": 20, "noise_dbm_per_hz": -174}});
    assert_eq!(loaded.topology().nodes[0], serde_json::from_value(mast).unwrap());
    assert_eq!(loaded.topology().links[0].risk_groups, ["duct-1", "7"]);
    let demands = json!([
        {"id": "video", "source": "mast", "priority": 2, "protection": "PROTECTION_DEDICATED", "max_delay_ms": 12.5,
         "allowed_hosts": ["north hub", "south hub"], "task": {"cpu": 2, "rate_mbps": 1200}},
        {"id": "sector", "source": "mast", "priority": 1, "max_delay_ms": 2, "cell": {"cpu": 4, "rate_mbps": 150.5}},
        {"id": "station", "source": "mast", "base_station": {"rate_mbps": 30}},
        {"id": "phone", "source": "mast", "max_delay_ms": 20, "offload": {"cycles": 1e6, "bits": 5e4,
         "max_power_w": 0.5, "channels": [{"node": "mast", "re": [0.001]}]}},
    ]);
    assert_eq!(loaded.message.demands, serde_json::from_value::<Vec<v1::Demand>>(demands).unwrap());
}

#[test]
fn a_table_reads_the_same_however_a_spreadsheet_saved_it() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [Vec<u8>; 9] = [
        "a,b,capacity_mbps,delay_ms\nKöln,y,2500,0.5".into(),
        "\u{feff}A;B;Capacity (Mb/s);Delay ms;\r\nKöln;y;2.500;0,5;\r\n;;;;\r\n".into(),
        b"sep=;\rLinks, 2nd draft\r\ra;b;capacityMbps;delayMs\rK\xf6ln;y;2\xa0500,0;5E-1\r".into(),
        utf16("\u{feff}delay_ms\tb\ta\tcapacity_mbps\r\n0.5\ty\tKöln\t\"2,500\"\r\n"),
        utf16("a|b|capacity_mbps|delay_ms\nKöln|y|2500|0,5"),
        "source, target, capacity_mbps, delay_ms, Remarks\n \"Köln\", y, 2500 Mb/s, 0.5 ms, fine".into(),
        "a,b,capacity_mbps,delay_ms\n-,-,Mbps,(ms)\n# rented\nKöln,y,２５００,\"0,5\"\nTotal,,2500,0.5\n"
            .into(),
        "a,b,capacity_mbps,delay_ms\nKöln,y,2500,0.5\na,b,capacity_mbps,delay_ms\n".into(),
        "```csv\na,b,capacity_mbps,delay_ms\nKöln,y,2500,0.5\n```\n".into(),
    ];
    for bytes in saved {
        let link = json!({"id": "Köln-y", "a": "Köln", "b": "y", "capacity_mbps": 2500, "delay_ms": 0.5});
        read(&[bytes]).assert_links(json!([link]));
    }
}

#[test]
fn a_number_or_a_code_page_that_could_be_read_two_ways_is_not_guessed() {
    let table = ["a;b;delay_ms\nx;y;1.250"];
    assert_refused(
        &table,
        r#"f0: row 2, column 3: delay_ms: "1.250" may have a decimal mark or a thousands"#,
    );
    for (mark, delay) in [('.', 1.25), (',', 1250.0)] {
        let loaded = read_with(&table, &Options { decimal_mark: Some(mark), ..Options::default() }).unwrap();
        assert_eq!(loaded.topology().links[0].delay_ms, delay);
    }
    let (cyrillic, ..) = encoding_rs::WINDOWS_1251.encode("a,b\nx,Север");
    assert_refused(&[&cyrillic], "f0: line 2, column 3: this is not UTF-8");
    let file = File::decode("f", cyrillic.into(), Some(encoding_rs::WINDOWS_1251)).unwrap();
    assert_eq!(file.text(), "a,b\nx,Север");
}

#[test]
fn identical_rows_are_parallel_links_and_unlimited_is_not_the_default() {
    read(&["a,b,capacity_mbps\nx,y,\nx,y,\ny,x,Unlimited"]).assert_links(json!([
        {"id": "x-y", "a": "x", "b": "y", "capacity_mbps": 10000, "delay_ms": 1},
        {"id": "x-y#2", "a": "x", "b": "y", "capacity_mbps": 10000, "delay_ms": 1},
        {"id": "y-x", "a": "y", "b": "x", "delay_ms": 1},
    ]));
}

#[test]
fn a_no_break_space_is_a_space_and_ids_that_nearly_match_get_a_warning() {
    let loaded = read(&["a,b\nnorth hub,mast\nnorth\u{a0}hub,Mast"]);
    loaded.assert_nodes(json!([{"id": "north hub"}, {"id": "mast"}, {"id": "Mast"}]));
    assert_warned(&loaded, r#"kept 1 node ("Mast") whose id is another's"#);
}

#[test]
fn a_node_table_adds_to_the_nodes_of_another_file() {
    let loaded = read(&[&*fixture("node-link.json"), "id,cpu,memory_gb,labels\n1,0,64,rack=4; row=b\n"]);
    let node = json!({"id": "1", "compute": {"memory_gb": 64}, "position": {"latitude": 14.5, "longitude": 100.5},
                      "labels": {"name": "Lower Mill", "rack": "4", "row": "b"}});
    assert_eq!(loaded.topology().nodes[1], serde_json::from_value(node).unwrap());
    assert_warned(&loaded, r#"f1: replaced earlier values of 1 node ("1")"#);
}

#[test]
fn a_demand_table_without_kinds_takes_them_from_its_columns() {
    let loaded = read(&["a,b\nx,y", "id,source,cell.cpu,task.cpu\nc,x,1,\nt,x,,1\nplain,x,,"]);
    let kinds: Vec<_> = loaded.scenario.demands.iter().map(|demand| demand.kind().name()).collect();
    assert_eq!(kinds, ["cell", "task", "task"]);
}

#[test]
fn faults_in_tables_have_their_row_and_column() {
    let graph = fixture("node-link.json");
    for (table, fault) in [
        ("Title\r\n\r\na,b,delay_ms\r\n\r\n0,1,-2", "row 5, column 3: delay_ms: -2 is not allowed"),
        ("a,b,delay_ms\n0,1,n/a", r#"row 2, column 3: delay_ms: "n/a" is not a number"#),
        ("a,b,capacity_mbps\n0,1,10 Gbps", r#"row 2, column 3: capacity_mbps: "10 Gbps" is not a plain"#),
        ("a,b,delay_ms\n0,1,0,5", "row 2, column 4: this cell has no column"),
        ("a,b,note\n0,1,\"new\n1,0,old\n", "row 2, column 3: this cell's quote is never closed"),
        ("a,b\n0,", "row 2, column 2: b is missing"),
        ("a,b,id\n0,1,l\n0,1,l", r#"row 3, column 3: id: "l" is given twice"#),
        (
            "a,b,dealy_ms\n",
            r#"row 1, column 3: a link table has no column "dealy_ms"; did you mean "delay_ms""#,
        ),
        ("a,b,Capacity (Gbps)\n", "row 1, column 3: a link table has no column"),
        ("id,cpu,CPU\n", r#"row 1, column 3: an earlier column is "cpu" too"#),
        ("id,sorce,cpu\n", r#"row 1, column 2: a node table has no column "sorce"; a demand table needs"#),
        ("id,cpu\n1,2\n1,3", r#"row 3, column 1: node "1" is given twice"#),
        ("id,latitude,longitude\nford,2,", "row 2, column 3: longitude is missing"),
        ("cpu,id\n8,Ford", r#"row 2, column 2: "Ford" is the name of the node with id "ford""#),
        ("id,source\nd,Ford", r#"row 2, column 2: source: "Ford" is the name of the node with id "ford""#),
        ("id,source,allowed_hosts\nd,0,1;2", r#"row 2, column 3: allowed_hosts[1]: there is no node "2""#),
        ("id,source,kind\nd,0,chain", "row 2, column 3: a chain's functions do not fit a row"),
        ("id,source,services\nd,0,dns", "row 2, column 3: services do not fit a row"),
        (
            "id,source,kind,work_core_ms\nd,0,cell,3",
            "row 2, column 4: this kind of demand has no work_core_ms",
        ),
        ("id,source,gain\nd,0,-90", "row 2, column 3: an offload needs a gain above 0"),
    ] {
        assert_refused(&[&graph, table], &format!("f1: {fault}"));
    }
}
