//! RV-C and NMEA 2000, as a user meets them.

use serde_json::{Value, json};

use crate::support::*;

/// Instance 0 has 26.57 V from source 0x10, and 28 V from 0x23.
const RIVALS: [&str; 2] = ["19F21410#00610A8FFFF475F4", "19F21423#00F00A6400FFFF00"];

fn bus_with(frames: &[&str]) -> Adapter {
    let adapter = Adapter::tcp(Box::new(|_| Vec::new())).at_rate('5');
    adapter.broadcast(frames.iter().map(|frame| (*frame).to_owned()).collect());
    adapter
}

#[test]
fn the_logs_of_yacht_devices_and_canboat_give_their_values_and_times() {
    for (name, time) in [("yacht-devices.raw", 33_302.0), ("canboat.txt", 1_583_020_799.0)] {
        let file = format!("{}/tests/recordings/{name}", env!("CARGO_MANIFEST_DIR"));
        let decoded = bmsgate(&["decode", "--protocol", "nmea2000", "--json", &file]);
        assert_eq!(decoded.err, "");
        let lines: Vec<Value> = decoded.ok().lines().map(|line| line.parse().unwrap()).collect();
        let last = lines.iter().rfind(|line| line["address"] == 0).unwrap();
        let values = ["voltage", "current", "soc"].map(|field| &last["fields"][field]);
        assert_eq!(json!(values), json!([26.57, -11.3, 95]), "{name}");
        assert_eq!(last["time"].as_f64().unwrap().floor(), time, "{name}");
    }
}

#[test]
fn scan_lists_every_device_and_proposes_only_batteries() {
    let adapter = bus_with(&[
        "19FFFD45#0178140100943577",
        "19FFFD80#0150200100943577",
        "19FFFD80#0250000100943577",
    ]);
    let scan = bmsgate(&["scan", &adapter.interface]);
    assert_has(&scan.err, "found rv-c instance 1 from source 0x45 (device priority 120): 13.8 V");
    assert_has(&scan.err, "14.4 V; left out, since a device of a higher priority counts");
    assert_has(&scan.err, "12.8 V; left out, since that is a charger's or a meter's priority");
    let proposed = scan.ok();
    assert_has(&proposed, "{ address: 1, unit: 1, name: battery-1 }  # 13.8 V");
    assert!(!proposed.contains("address: 2"), "{proposed}");
}

#[test]
fn scan_sends_nothing_into_a_boats_bus_even_when_told_to_ask() {
    let adapter = bus_with(&["09F21406#017505FF7FFFFFFF"]);
    let scan = bmsgate(&["scan", "--ask", &adapter.interface]);
    assert_eq!((scan.status, adapter.heard()), (1, Vec::new()));
    assert_has(&scan.err, "instance 1 from source 0x06: 13.97 V; left out");
}

#[test]
fn scan_sends_nothing_to_a_lone_battery_that_speaks_every_five_seconds() {
    let adapter = Adapter::tcp(Box::new(|_| Vec::new())).at_rate('5');
    adapter.broadcast_one_by_one(vec![RIVALS[0].to_owned()], std::time::Duration::from_secs(5));
    assert_has(&bmsgate(&["scan", &adapter.interface]).ok(), "protocol: nmea2000");
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn two_sources_are_named_by_scan_and_by_run_until_the_config_picks_one() {
    let adapter = bus_with(&RIVALS);
    let proposed = bmsgate(&["scan", &adapter.interface]).ok();
    assert_has(&proposed, "until you add `source: 0x10` (26.57 V) or `source: 0x23` (28 V)");

    let serve = |keys: &str| {
        let batteries = format!("batteries: [{{ unit: 1, address: 0{keys} }}]");
        Gateway::with_buses(&adapter.bus("nmea2000", &batteries))
    };
    let withheld = serve("");
    withheld.await_log("source 0x10 and source 0x23 each speak of instance 0; set `source`");
    assert_eq!(withheld.client().input(1, 0), Err(0x0B));
    drop(withheld);
    serve(", source: 0x23").client().await_input(1, 0, Ok(280));
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn a_config_needs_the_instance_and_takes_source_only_where_there_are_instances() {
    for (protocol, keys, error) in [
        ("rv-c", "unit: 1", "address"),
        ("rv-c", "unit: 1, address: 0", "from 1 to 250"),
        ("nmea2000", "unit: 1, address: 0, source: 255", "from 0 to 253"),
        ("jk", "unit: 1, address: 0, source: 3", "jk has no instances"),
    ] {
        let config = format!(
            "modbus: {{ listen: '127.0.0.1:0' }}\nbuses: [{{ interface: sim, protocol: {protocol}, batteries: [{{ {keys} }}] }}]"
        );
        let checked = Folder::new().with("site.yaml", config).run(&["check", "site.yaml"]);
        assert_eq!(checked.status, 2);
        assert_has(&checked.err, error);
    }
}

#[test]
fn a_battery_that_is_alone_gets_its_address_claim_acknowledged_and_no_frame() {
    let adapter = bus_with(&["18EEFF45#0100E00E01893C00"]);
    assert_eq!(bmsgate(&["scan", "--bitrate", "250000", &adapter.interface]).status, 1);
    let channels: Vec<_> = adapter.openings().into_iter().map(|(channel, _)| channel).collect();
    assert!(channels[0] == Channel::Silent && channels.last() != Some(&Channel::Silent));
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn a_bank_excludes_no_battery_that_only_asks_its_chargers_to_stop() {
    let healthy =
        ["19FFFD45#0178140100943577", "19FFFD46#0278140100943577", "19FEC746#0278000000FFFFFF"];
    let with = |limits: &'static str| owned(&[&healthy[..], &[limits]].concat());
    let adapter = bus_with(&[]);
    adapter.broadcast(with("19FEC745#0178000000FFFFFF"));
    let limits = "limits: { charge_current: 100, discharge_current: 100 }";
    let batteries = format!(
        "batteries: [{{ address: 1, unit: 1, name: a, {limits} }}, {{ address: 2, unit: 2, name: b, {limits} }}]"
    );
    let bank =
        "banks: [{ unit: 100, name: both, members: [a, b], min_online: 1, on_forbidden: exclude }]";
    let gateway = Folder::new().serve(&(config(&adapter.bus("rv-c", &batteries)) + bank));
    let mut client = gateway.client();
    client.await_input(100, 10, Ok(2000));
    adapter.broadcast_instead(with("19FEC745#0178010000FFFFFF"));
    client.await_input(100, 10, Ok(0));
    assert_eq!(client.input(100, 11), Ok(2000));
}
