use super::*;
use crate::{generate, testing};

fn file(text: &str) -> File {
    File::decode("f0", text.into(), None).unwrap()
}

#[test]
fn a_scenario_may_be_typed_by_hand_and_saved_by_windows() {
    let strict = json!({
        "topology": {"nodes": [{"id": "mast"}, {"id": "7", "compute": {"cpu": 8, "memory_gb": 32}}],
                     "links": [{"id": "up", "a": "mast", "b": "7", "delay_ms": 0.5}]},
        "demands": [{"id": "video", "source": "mast", "protection": "PROTECTION_DEDICATED", "priority": -2,
                     "allowed_hosts": ["7"], "labels": {"Team.Name": "café"}, "task": {"cpu": 2, "rate_mbps": 100}}],
        "policy": {"preemption": true},
    });
    let marked = format!("\u{feff}{}", fixture("typed.json"));
    let utf16 = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [fixture("typed.json").into_bytes(), marked.into_bytes(), utf16] {
        assert_eq!(read(&[bytes]).message, serde_json::from_value(strict.clone()).unwrap());
    }
}

#[test]
fn the_single_pass_takes_clean_files_and_the_forgiving_reader_agrees_with_it() {
    let message = generate::scenario("mixed sites=16 count=40").unwrap();
    let files = [file(&serde_json::to_string(&message).unwrap())];
    assert_eq!(read_strictly(&files).unwrap().message, message);
    assert_eq!(read_and_merge(&files, &Options::default()).unwrap().message, message);
}

#[test]
fn an_imported_topology_reads_back_unchanged() {
    let options = Options { default_capacity_mbps: None, default_delay_ms: 0.0, ..Options::default() };
    let imported = read_with(&[fixture("coast.gml")], &options).unwrap();
    let again = read(&[serde_json::to_string(imported.topology()).unwrap()]);
    assert_eq!((again.topology(), &again.formats[..]), (imported.topology(), &[Format::Topology][..]));
}

#[test]
fn a_policy_alone_brings_no_topology() {
    let message = read(&[r#"{"policy": {"preemption": true,}}"#]).message;
    assert_eq!(json!(message), json!({"policy": {"preemption": true}}));
}

#[test]
fn faults_in_a_scenario_have_their_line_and_column() {
    for (right, wrong, fault) in [
        (r#""mast"}, "#, r#""mast"} "#, "line 4, column 30: expected a comma or ]"),
        (r#""up""#, "'up'", "line 5, column 22: expected a value; text goes in straight double quotes"),
        (
            "delay_ms",
            "dealy_ms",
            r#"line 5, column 49: Link has no field "dealy_ms"; did you mean "delay_ms"?"#,
        ),
        (
            "priority",
            "cpu",
            r#"line 10, column 6: Demand has no field "cpu"; it belongs inside task or cell"#,
        ),
        ("policy", "devices", r#"line 12, column 3: Scenario has no field "devices"; its fields are"#),
        ("dedicated", "yes", "line 9, column 53: protection: expected one of none, dedicated, shared"),
        ("-2.0", "2.5", "line 10, column 18: priority: expected a whole number"),
        (r#""priority": -2.0"#, r#""cell": {}"#, "line 10, column 56: cell is already given"),
        ("0.5", "NaN", "line 5, column 61: topology.links[0].delay_ms: NaN is not allowed"),
        (r#""32""#, "-1", "line 4, column 75: topology.nodes[1].compute.memory_gb: -1 is not allowed"),
        (r#""b": 7"#, r#""b": 8"#, r#"line 5, column 46: topology.links[0].b: there is no node "8""#),
        (r#""b": 7"#, r#""b": "mast""#, "line 5, column 46: topology.links[0].b: both ends are"),
        (r#""source": "mast", "#, "", "line 9, column 5: demands[0].source: it is empty"),
    ] {
        assert_refused(&[fixture("typed.json").replace(right, wrong)], &format!("f0: {fault}"));
    }
}

#[test]
fn a_plan_may_be_a_whole_listing() {
    let scenario = testing::generated("tasks nodes=6 count=3");
    let plan = wire::write_plan(&scenario.topology, &testing::solved(&scenario, "auto", 0));
    let read =
        |json: Json| read_plan(&file(&format!("{json:#}")), &scenario).map_err(|error| error.to_string());
    let loose = serde_json::to_string(&plan).unwrap().replace("PLACEMENT_STATUS_PLACED", "placed");
    let listing = |token| json!({"placements": plan.placements, "revision": "12", "nextPageToken": token});
    for json in [json!(plan), serde_json::from_str(&loose).unwrap(), listing("")] {
        assert_eq!(wire::write_plan(&scenario.topology, &read(json).unwrap()).placements, plan.placements);
    }
    assert!(read(listing("t3")).unwrap_err().contains("one page of a longer listing"));
    assert!(read(json!({"topology": {}})).unwrap_err().contains("this is a scenario"));
    assert!(read(json!("demand_id,status")).unwrap_err().contains("this is not a plan in JSON"));
    let stranger = read(json!({"placements": [{"demandId": "x"}]})).unwrap_err();
    assert!(
        stranger.starts_with("f0: line 4, column 19: placements[0].demand_id: there is no"),
        "{stranger}"
    );
}

#[test]
fn a_plan_in_csv_has_a_row_for_each_demand_and_no_formulas() {
    let route = |host| {
        json!({"sites": [{"node": host, "cpu": 2}], "delay_ms": 1.5,
                              "flows": [{"nodes": ["@s", host], "links": ["l"], "rate_mbps": 10}]})
    };
    let plan = json!({"placements": [
        {"demand_id": "=1+1", "status": "PLACEMENT_STATUS_PLACED", "primary": route("h"), "backup": route("-k")},
        {"demand_id": " +x", "status": "PLACEMENT_STATUS_UNPLACED", "reason": {"message": "no \"room\", sorry"}},
    ]});
    let mut csv = Vec::new();
    write_plan_csv(serde_json::from_value::<v1::Plan>(plan).unwrap().placements, &mut csv).unwrap();
    let expected = "demand_id,status,host,nodes,links,delay_ms,rate_mbps,cpu,function,vm_id,split,tx_power_w,\
                    backup_host,backup_nodes,backup_links,backup_delay_ms,reason\n\
                    '=1+1,placed,h,'@s > h,l,1.5,10,2,,,,,'-k,'@s > -k,l,1.5,\n\
                    ' +x,unplaced,,,,,,,,,,,,,,,\"no \"\"room\"\", sorry\"\n";
    assert_eq!(String::from_utf8(csv).unwrap(), expected);
}
