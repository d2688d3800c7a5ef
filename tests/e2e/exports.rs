//! `map export`. The interop tests parse the client configs.

use crate::docs::example_config;
use crate::support::*;

/// These move between the two reads.
const COUNTERS: [&str; 7] = [
    "heartbeat",
    "age",
    "seconds",
    "frames_received",
    "values_rejected",
    "energy_charged",
    "energy_discharged",
];

#[test]
fn every_row_of_the_csv_reads_the_value_in_the_json_api() {
    let registers = register_list(&["standard"]);
    for vector in Vector::all() {
        let adapter = vector.adapter();
        let gateway = Gateway::with_buses(&adapter.bus(&vector.protocol, &vector.listed()));
        let (mut client, unit) = (gateway.client(), vector.batteries.len() as u8);
        client.await_online(unit);
        let fields = || gateway.json(&format!("/api/v1/batteries/{unit}"))["fields"].take();
        let steady = fields();
        for row in registers.iter().filter(|row| row.field != "timeouts") {
            let value = row.read(&mut client, unit);
            if row.table == "coils" {
                assert_eq!(value, 0.0);
            } else if COUNTERS.contains(&row.field.as_str()) && !value.is_null() {
                // A total begins with the second answer, which may come after the first look.
                let before = steady[&row.field].as_f64().unwrap_or(0.0);
                let later = fields()[&row.field].as_f64();
                let slack = if row.field == "age" { 5.0 } else { 0.0051 };
                let range = before - slack..=later.unwrap() + slack;
                assert!(range.contains(&value.as_f64().unwrap()), "{value} in {row:?}");
            } else {
                row.assert_shows(&value, &steady[&row.field], 0.0);
            }
        }
    }
}

#[test]
fn a_protocol_leaves_out_what_it_never_reports() {
    let has = |protocol, field| {
        register_list(&["standard", "--protocol", protocol]).iter().any(|row| row.field == field)
    };
    assert!(has("jbd", "cell_voltage.30") && has("solis-hv", "sync_time") && has("jbd", "online"));
    assert!(
        !has("jbd", "cell_voltage.31") && !has("jbd", "soh") && !has("pylontech-hv", "sync_time")
    );
}

#[test]
fn a_name_is_no_formula_in_the_csv() {
    let folder =
        Folder::new().with("m.yaml", "registers: [{ address: 0, value: 1, name: '=SUM(1,2)' }]");
    let csv = folder.run(&["map", "export", "m.yaml", "--format", "csv"]).ok();
    assert_has(&csv, ",\"'=SUM(1,2)\",");
    assert!(!csv.contains(",=") && !csv.contains("\"="));
}

#[test]
fn completions_name_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert_has(&bmsgate(&["completions", shell]).ok(), "simulate");
    }
}

const SITE: &str = "modbus: { listen: 192.0.2.5:1502 }
buses:
  - interface: can0
    protocol: pylontech-hv
    batteries:
      - { address: 1, unit: 1, name: rack-1 }
      - { address: 2, unit: 2, name: rack-2, map: sunspec, rating: { voltage: 450, current: 60, capacity: 50 } }
  - { interface: can1, protocol: jbd, batteries: [{ unit: 3, name: Rack 1 }] }
arrays: [{ unit: 200, members: [Rack 1, rack-1], stride: 25 }]";

fn export_site(arguments: &[&str]) -> Finished {
    let command = [&["map", "export", "--config", "hall-a.yaml", "--format"], arguments].concat();
    Folder::new().with("hall-a.yaml", SITE).run(&command)
}

#[test]
fn without_a_config_sunspec_has_the_scales_of_the_default_rating_and_a_warning() {
    let export =
        |more: &[&str]| bmsgate(&[&["map", "export", "sunspec", "--format"], more].concat());
    for format in ["csv", "home-assistant", "telegraf", "st"] {
        let result = export(&[format]);
        assert_has(
            &result.err,
            "warning: the scales of the map sunspec depend on each unit's rating",
        );
        assert_has(&result.err, "--config");
        assert_has(&result.ok(), "40104");
    }
    // 1500 V need steps of 0.1 V to fit 16 bits, and 130 V do not.
    assert_has(&export(&["csv"]).ok(), ",40104,voltage,u16,0.1,0,V,");
    assert_has(&export(&["csv", "--protocol", "jbd"]).ok(), ",40104,voltage,u16,0.01,0,V,");
}

#[test]
fn a_scale_that_depends_on_the_rating_comes_from_the_config() {
    for format in ["plcopen", "scl", "node-red", "fuxa", "kepware", "ignition"] {
        let refused =
            bmsgate(&["map", "export", "sunspec", "--protocol", "jbd", "--format", format]);
        assert_eq!((refused.status, refused.out.as_str()), (2, ""));
        assert_has(&refused.err, "--config");
    }
    let page = bmsgate(&["map", "export", "sunspec", "--format", "markdown"]).ok();
    assert_has(&page, "| `V` | u16 | 10^V_SF | V |");
    assert_has(&page, "| `V_SF` | i16 |  |  |  | A power of ten, by the unit's `rating` |");
    let csv = export_site(&["csv"]).ok();
    assert_has(
        &csv,
        ",40104,voltage,u16,0.01,0,V,1,big,0xFFFF,V,Pack voltage,2,rack-2,sunspec,pylontech-hv,big,rack_2_v\r",
    );
    assert_has(&csv, ",40114,A,i16,0.01,0,A,");
}

#[test]
fn a_site_has_the_address_names_and_arrays_of_its_config() {
    let yaml = export_site(&["home-assistant"]).ok();
    assert_has(&yaml, "host: \"192.0.2.5\"\n    port: 1502\n");
    assert_has(
        &yaml,
        "- name: \"Rack 1 cell voltage 30\"\n        unique_id: bmsgate_3_cell_voltage_30\n",
    );
    assert!(!yaml.contains("bmsgate_1_cell_voltage_30") && !yaml.contains("string"));
    assert!(!export_site(&["home-assistant", "--unit", "1"]).ok().contains("bmsgate_3"));
    assert_eq!(export_site(&["csv", "--unit", "9"]).status, 2);
    let csv = export_site(&["csv"]).ok();
    assert_has(
        &csv,
        "30027,input_registers,26,current,i16,0.1,0,A,1,big,0x8000,current,\"Pack current, positive while charging\",200,rack-1,",
    );
    assert_has(&export_site(&["markdown"]).ok(), "| 25–49 | rack-1, unit 1 |");
}

#[test]
fn a_sites_page_has_its_settings_and_each_map_once() {
    let config = example_config("docs/rehearsal.md", "site.yaml", "can0")
        .replace(
            "rack-7, rating: *rack",
            "rack-7, rating: *rack, derate: lfp, stop_on: [alarm.other]",
        )
        .replace("rack-8, rating: *rack", "rack-8, limits: { charge_current: 20 }");
    let export = ["map", "export", "--config", "site.yaml", "--format", "markdown"];
    let page = Folder::new().with("site.yaml", config).run(&export).ok();
    for line in [
        "- Modbus TCP on 127.0.0.1:0: reads by anyone; writes by 192.0.2.10/32",
        "| can0 | can0 | pylontech-hv | 500000 bit/s | polls every 1s | 5s | not watched | wake; sleep; charge; discharge; mask_comm_fault |",
        "| 7 | rack-7 | can0 | 7 | standard | 700 V; 50 A; 100 Ah | none added | also stops on alarm.other; derates, and recovers in 30 s |",
        "| 8 | rack-8 | can0 | 8 | standard | not stated | charge 20 A | no exceptions |",
        "| rack-7 | charge | cell_voltage_max | 3.4: 100 %, 3.55: 0 % |",
        "| standard | not stated | none added | needs 7 in service; keeps each member within its limit;",
        "### The map `standard`, of units 1–8, 100",
        "Members of the bank | 100 |",
    ] {
        assert_has(&page, line);
    }
    assert_eq!(page.matches("| `soc` | u16 |").count(), 1);
    assert!(page.lines().count() < 250 && !page.contains("1500 V"), "{page}");
}

#[test]
fn each_row_of_the_csv_has_a_tag_of_its_own() {
    let csv = export_site(&["csv"]).ok();
    let tags: Vec<_> = csv.lines().map(|line| line.rsplit(',').next().unwrap()).collect();
    assert_eq!(std::collections::HashSet::<&&str>::from_iter(&tags).len(), tags.len());
    for tag in [
        "tag",
        "rack_1_unit_1_voltage",
        "rack_1_unit_1_voltage_holding",
        "rack_1_unit_1_voltage_f32",
        "rack_1_unit_1_charge_allowed_always",
        "rack_1_unit_1_wake",
        "array_200_rack_1_unit_3_soc",
    ] {
        assert!(tags.contains(&tag), "{tag}");
    }
    let map = "input_registers:
  - { address: 0, value: 1, name: a b, byte_order: little }
  - { address: 1, value: 1, name: A-B }";
    let csv =
        Folder::new().with("m.yaml", map).run(&["map", "export", "m.yaml", "--format", "csv"]).ok();
    assert!(csv.contains(",little,a_b\r\n") && csv.ends_with(",big,a_b_2\r\n"), "{csv}");
}

#[test]
fn the_plc_block_lists_the_fewest_reads_and_has_a_name_for_each_unit() {
    let text = export_site(&["st"]).ok();
    assert_has(
        &text,
        "  rack_1_unit_1: unit 1, function 4, address 0, quantity 105\n  rack_1_unit_1: unit 1, function 4, address 900, quantity 17\n  rack_2: unit 2, function 4, address 40068, quantity 53\n  rack_1_unit_3: unit 3,",
    );
    assert_has(&text, "cell_voltage : ARRAY[1..30] OF LREAL;");
}

#[test]
fn codesys_and_beremiz_each_get_the_xml_that_they_write() {
    for (format, namespace, body) in [
        ("plcopen", "xml/tc6_0200\"", "<ST><xhtml xmlns="),
        ("beremiz", "xml/tc6_0201\"", "<ST><xhtml:p>"),
    ] {
        let xml = export_site(&[format]).ok();
        assert!(xml.contains(namespace) && xml.contains(body), "{format}");
    }
}

#[test]
fn two_plc_exports_share_no_name() {
    let names = |text: String| -> Vec<String> {
        let heads =
            text.lines().filter(|line| line.starts_with("TYPE") || line.starts_with("FUNCTION"));
        heads.map(|line| line.split(' ').nth(1).unwrap().to_owned()).collect()
    };
    let one = names(bmsgate(&["map", "export", "standard", "--format", "st"]).ok());
    assert!(
        ["BmsgateBattery", "BmsgateFloat", "BmsgateDecode"]
            .iter()
            .all(|name| one.iter().any(|own| own == name))
    );
    let (two, three) =
        (names(export_site(&["st"]).ok()), names(export_site(&["st", "--prefix", "B"]).ok()));
    assert!(
        two.contains(&"BmsgateHallAGateway".to_owned()) && three.contains(&"BGateway".to_owned())
    );
    assert!(one.iter().chain(&three).all(|name| !two.contains(name)));
    assert_eq!(export_site(&["st", "--prefix", "a b"]).status, 2);
}

#[test]
fn no_plc_block_is_made_for_a_map_that_hides_staleness() {
    for when_stale in ["hold", "unavailable"] {
        let limit = "{ address: 0, field: charge_current_limit, type: u16 }";
        let folder =
            Folder::new().with("m.yaml", format!("when_stale: {when_stale}\nregisters: [{limit}]"));
        let refused = folder.run(&["map", "export", "m.yaml", "--format", "scl"]);
        assert_eq!(refused.status, 2);
        assert_has(&refused.err, "cannot tell that the battery is stale");
        let text = folder.run(&["map", "export", "m.yaml", "--format", "st"]).ok();
        assert!(text.contains("BmsgateDecode") && !text.contains("BmsgateGateway"));
    }
}

#[test]
fn a_plc_export_warns_where_unknown_conditions_read_as_clear() {
    for (keys, warns) in [(", unavailable: 0", true), ("", false)] {
        let map = format!("registers: [{{ address: 0, field: protections{keys} }}]");
        let result =
            Folder::new().with("m.yaml", map).run(&["map", "export", "m.yaml", "--format", "scl"]);
        assert_eq!(result.err.contains("takes unknown conditions for clear"), warns);
    }
}

#[test]
fn the_plc_blocks_timeout_grows_with_its_reads() {
    assert_has(&export_site(&["st"]).ok(), "timeout : TIME := T#7s;");
    let racks: String = (1..=15).map(|at| format!("{{ address: {at}, unit: {at} }}, ")).collect();
    let bus = format!("- {{ interface: can0, protocol: pylontech-hv, batteries: [{racks}] }}");
    let folder = Folder::new().with("site.yaml", config(&bus));
    let text = folder.run(&["map", "export", "--config", "site.yaml", "--format", "st"]).ok();
    assert_has(&text, "timeout : TIME := T#8s;");
}

#[test]
fn the_plc_blocks_timeout_outlasts_a_slow_broadcast_unless_the_config_bounds_that() {
    for (keys, timeout) in [("", "T#13s;"), ("stale_after: 4s,", "T#6s;")] {
        let bus =
            format!("- {{ interface: can0, protocol: sma-lv, {keys} batteries: [{{ unit: 1 }}] }}");
        let folder = Folder::new().with("site.yaml", config(&bus));
        let text = folder.run(&["map", "export", "--config", "site.yaml", "--format", "st"]).ok();
        assert_has(&text, timeout);
    }
}

#[test]
fn the_telegraf_export_warns_of_a_map_without_online() {
    let warnings = export_site(&["telegraf"]).err;
    assert_has(&warnings, "the map sunspec of unit 2 has no `online`");
    assert!(!warnings.contains("the map standard"));
}

#[test]
fn kepware_gets_the_csv_of_one_unit_and_the_settings_of_its_device() {
    let result = export_site(&["kepware", "--unit", "1"]);
    assert_has(
        &result.err,
        "<192.0.2.5>.1 and port 1502. Set First Word Low and First DWord Low to disabled",
    );
    assert_has(&result.err, "cannot hide the marker");
    let csv = result.ok();
    assert!(
        csv.starts_with("Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,")
    );
    assert!(csv.lines().all(|line| line.split(',').count() == 17));
    for line in [
        "voltage,301001,Float,1,RO,1000,,,,,,,,,,In V.,",
        "cycles,300008,Word,1,RO,1000,,,,,,,,,,Unavailable while 65535.,",
        "charge_current_limit,300923,Word,1,RO,1000,Linear,0,10000,0,1000,Double,0,0,A,In A.,0",
        "alarm_cell_overvoltage,100018,Boolean,1,RO,1000,,,,,,,,,,,",
    ] {
        assert!(csv.lines().any(|own| own == line), "{line}");
    }
    assert_has(
        &export_site(&["kepware"]).ok(),
        "\"servermain.DEVICE_ID_STRING\": \"<192.0.2.5>.3\"",
    );
}

const CAPPED_LIMIT: &str =
    "registers: [{ address: 0, type: u16, formula: 'min(charge_current_limit, 20)' }]";

#[test]
fn a_plc_block_warns_of_a_limit_that_only_a_formula_has() {
    for (map, warns) in [(CAPPED_LIMIT, true), ("extends: standard", false)] {
        let result =
            Folder::new().with("m.yaml", map).run(&["map", "export", "m.yaml", "--format", "st"]);
        assert_eq!(result.err.contains("charge_current_limit stays 0"), warns, "{map}");
        result.ok();
    }
}

#[test]
fn a_scada_export_warns_of_a_limit_that_would_outlive_its_battery() {
    for (map, format, warns) in [
        ("extends: standard", "fuxa", false),
        ("extends: standard\nwhen_stale: hold", "fuxa", false),
        ("extends: victron", "fuxa", true),
        ("extends: victron", "node-red", false),
        ("extends: victron\nwhen_stale: unavailable", "fuxa", false),
        ("extends: victron\nwhen_stale: hold", "ignition", true),
        (CAPPED_LIMIT, "fuxa", true),
    ] {
        let result =
            Folder::new().with("m.yaml", map).run(&["map", "export", "m.yaml", "--format", format]);
        assert_eq!(result.err.contains("keep their last value"), warns, "{map} for {format}");
        result.ok();
    }
}

#[test]
fn a_scada_export_names_the_registers_that_it_leaves_out() {
    let map = "registers: [{ address: 0, field: power, type: i32, byte_order: little }]";
    let result =
        Folder::new().with("m.yaml", map).run(&["map", "export", "m.yaml", "--format", "fuxa"]);
    assert_has(&result.err, "unit 1 lacks power, whose type or order of bytes FUXA cannot read");
    assert!(!result.ok().contains("power"));
}
