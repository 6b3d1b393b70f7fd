use super::*;

#[test]
fn onos_directions_pair_by_port_and_take_the_worse_figures_in_any_file_order() {
    let [devices, ports, links] =
        ["devices", "ports", "links"].map(|name| fixture(&format!("onos-{name}.json")));
    for files in [[&devices, &ports, &links], [&links, &ports, &devices]] {
        let loaded = read(&files);
        loaded.assert_nodes(json!([
            {"id": "of:01", "labels": {"name": "Quay"}, "position": {"latitude": 53.5, "longitude": 9.75}},
            {"id": "of:02"},
            {"id": "of:03", "down": true},
        ]));
        loaded.assert_links(json!([
            {"id": "of:01/3-of:02/1", "a": "of:01", "a_port": "3", "b": "of:02", "b_port": "1",
             "capacity_mbps": 400, "delay_ms": 0.75},
            {"id": "of:01/4-of:02/4", "a": "of:01", "a_port": "4", "b": "of:02", "b_port": "4",
             "capacity_mbps": 1000, "delay_ms": 1, "down": true},
            {"id": "of:03/1-of:02/2", "a": "of:03", "a_port": "1", "b": "of:02", "b_port": "2",
             "capacity_mbps": 10000, "delay_ms": 1},
        ]));
        assert_warned(&loaded, "dropped 1 repeated link (at line 7, column 3)");
        assert_warned(&loaded, r#"kept 1 link ("of:02-of:03") listed in one direction only"#);
    }
}

#[test]
fn ryu_ports_are_hex() {
    let loaded = read(&["ryu-switches.json", "ryu-links.json"].map(fixture));
    let [link] = &loaded.topology().links[..] else { panic!("{loaded:?}") };
    assert_eq!(
        [&link.a, &link.a_port, &link.b, &link.b_port],
        ["0000000000000001", "16", "000000000000001a", "11"]
    );
    assert_eq!(loaded.topology().nodes.len(), 3);
}

#[test]
fn rfc_8345_layers_need_a_choice_and_come_in_bytes_and_microseconds() {
    let file = [fixture("rfc8345.json")];
    assert_refused(
        &file,
        r#"f0: line 2, column 3: this file holds 2 networks; choose one with --network: "fibre""#,
    );
    let choose = |id: &str| read_with(&file, &Options { network: Some(id.into()), ..Options::default() });
    assert!(choose("radio").unwrap_err().to_string().contains(r#"there is no network "radio""#));
    let loaded = choose("packet").unwrap();
    loaded.assert_nodes(json!([{"id": "east"}, {"id": "west", "down": true}]));
    loaded.assert_links(json!([{"id": "westward", "a": "east", "a_port": "1", "b": "west", "b_port": "2",
                                "capacity_mbps": 1000, "delay_ms": 1.75, "risk_groups": ["100", "200", "300"]}]));
    assert_warned(&loaded, r#"dropped 1 link ("to another domain") with only one end"#);
}

#[test]
fn parallel_links_without_ports_are_told_apart_by_id_under_any_root_key() {
    let link =
        |id, a, b| json!({"link-id": id, "source": {"source-node": a}, "destination": {"dest-node": b}});
    let links = [("1", "x", "y"), ("2", "x", "y"), ("2", "x", "y"), ("3", "y", "x"), ("4", "y", "x")];
    let network = json!({"network-id": "n", "link": links.map(|(id, a, b)| link(id, a, b))});
    for root in [
        json!({"ietf-restconf:data": {"ietf-network:networks": {"network": [network]}}}),
        json!({"networks": {"network": [network]}}),
        json!({"ietf-network:network": [network]}),
        network,
    ] {
        let loaded = read(&[root.to_string()]);
        assert_eq!(loaded.topology().links.iter().map(|link| &link.id).collect::<Vec<_>>(), ["1", "2"]);
        assert!(!loaded.warnings.concat().contains("one direction"));
    }
}

#[test]
fn opendaylight_ports_lose_their_switch() {
    read(&[fixture("opendaylight.json")]).assert_links(json!([{"id": "openflow:1:2", "a": "openflow:1",
        "a_port": "2", "b": "openflow:12", "b_port": "3", "capacity_mbps": 10000, "delay_ms": 1}]));
}

#[test]
fn teraflow_drops_management_links_and_reads_gigabits() {
    let loaded = read(&[fixture("teraflow.json")]);
    loaded.assert_nodes(json!([{"id": "R1"}, {"id": "R2"}]));
    loaded.assert_links(json!([{"id": "R1==R2", "a": "R1", "a_port": "eth0", "b": "R2", "b_port": "eth1",
                                "capacity_mbps": 2500, "delay_ms": 1}]));
    assert_warned(&loaded, r#"dropped 1 management link ("console")"#);
}

#[test]
fn a_bad_rate_is_refused_by_the_name_of_its_field() {
    let ports = fixture("onos-ports.json").replace("1000", "-1");
    assert_refused(&[ports], "f0: line 3, column 56: portSpeed: expected a number that is 0 or more");
    let descriptor = fixture("teraflow.json").replace("2.5", "NaN");
    assert_refused(
        &[descriptor],
        "f0: line 9, column 90: total_capacity_gbps: expected a number that is 0 or more",
    );
}

#[test]
fn a_password_is_never_repeated_wherever_its_file_is_damaged() {
    for text in ["teraflow.json", "onos-devices.json"].map(fixture) {
        for at in 0..text.len() {
            let (before, after) = text.split_at(at);
            for damaged in [
                before.into(),
                after.into(),
                format!("{before}{}", &after[1..]),
                format!("{before}\"{after}"),
            ] {
                let outcome =
                    read_with(&[&damaged], &Options::default()).map(|read| (read.message, read.warnings));
                assert!(!format!("{outcome:?}").contains("hunter2"), "{outcome:?} from {damaged}");
            }
        }
    }
}

#[test]
fn a_file_that_only_looks_like_a_topology_is_named() {
    for (text, what) in [
        (r#"{"devices": {"of:01": {"basic": {}}}}"#, "this is an ONOS network configuration"),
        (r#"{"hosts": [{"mac": "00:00:00:00:00:01"}]}"#, "this is a controller's list of end hosts"),
        (r#"{"code": 401, "message": "no"}"#, "this is a controller's error reply"),
        (r#"[{"id": "video"}]"#, "this list is not Ryu's"),
        (r#"{"placements": []}"#, "this is a plan"),
        ("<html></html>", "this is XML or HTML"),
        ("\n", "the file is empty"),
    ] {
        assert_refused(&[text], &format!("f0: line 1, column 1: {what}"));
    }
    assert_refused(&[b"PK\x03\x04"], "f0: this is a workbook");
}
