//! The habits of makers' DBC files, and the manual's examples of them.

use crate::docs::{example_config, with_example_files};
use crate::support::*;

/// 400 V, 11 A of charge, 60 %, both relays closed; 200 A out, 50 A in, 3 °C and -5 °C; no fault.
const ORION: [&str; 3] = ["6B0#FF920FA078000300", "6B1#00C8320003FB0000", "6B2#0000"];
/// At priority 3: 50 V, 10 A of charge, 60 %; 2.5 kW in and 5 kW out.
const PACK: [&str; 2] = ["0CFF00F3#E803C87D96FFFFFF", "0CFF01F3#32006400FFFFFFFF"];
const NO_FAULT: &str = "18FECAF3#00FF00000000FFFF";
/// The codes 100 and 4000, with no lamp.
const TWO_FAULTS: [&str; 3] =
    ["1CECFFF3#200A0002FFCAFE00", "1CEBFFF3#0100FF64000101A0", "1CEBFFF3#020F0101FFFFFFFF"];
/// Sixteen cells from 3101 to 3116 mV.
const CELLS: [&str; 6] = [
    "18FF02F3#011D0C1E0C1F0CFF",
    "18FF02F3#04200C210C220CFF",
    "18FF02F3#07230C240C250CFF",
    "18FF02F3#0A260C270C280CFF",
    "18FF02F3#0D290C2A0C2B0CFF",
    "18FF02F3#102C0CFFFFFFFFFF",
];

#[test]
fn the_manuals_orion_is_served_with_its_signs_and_its_relays() {
    let serve = |frames: &[&str]| {
        let adapter = Adapter::broadcasting(frames);
        let config = example_config("docs/reference/dbc.md", "orion.yaml", &adapter.interface);
        (with_example_files().serve(&config), adapter)
    };
    let (gateway, _adapter) = serve(&ORION);
    let (forbidding, _other) = serve(&["6B0#FF920FA078000100", ORION[1], ORION[2]]);
    let mut client = gateway.client();
    client.await_input(1, 10, Ok(500));
    let served = [0, 1, 4, 11, 19, 20].map(|address| client.input(1, address).unwrap() as i16);
    assert_eq!(served, [4000, 110, 600, 2000, 30, -50]);
    let mut client = forbidding.client();
    client.await_input(1, 11, Ok(2000));
    assert_eq!([10, 28, 29].map(|address| client.input(1, address)), [Ok(0), Ok(0), Ok(1)]);
}

#[test]
fn the_manuals_j1939_pack_is_asked_and_served() {
    let answer = |frame: &str| owned(if frame == "18EAF3F9#02FF00" { &CELLS } else { &[] });
    let adapter = Adapter::tcp(Box::new(answer)).at_rate('5');
    let another_pack = "0CFF00F4#D007C87D96FFFFFF";
    adapter.broadcast(owned(&[PACK[0], PACK[1], NO_FAULT, another_pack]));
    let config = example_config("docs/reference/dbc.md", "j1939.yaml", &adapter.interface);
    let gateway = with_example_files().serve(&config);
    let mut client = gateway.client();
    client.await_input(1, 17, Ok(3116));
    let served = [0, 1, 4, 10, 11, 18].map(|address| client.input(1, address).unwrap());
    assert_eq!(served, [500, 100, 600, 500, 1000, 3101]);
    assert_eq!(client.read(1, 4, 86, 4), Ok(vec![0, 2500, 0, 5000]));
    assert_eq!(client.read(1, 4, 200, 17), Ok((3101..=3116).chain([0xFFFF]).collect()));

    adapter.broadcast(owned(&[&PACK[..], &TWO_FAULTS].concat()));
    client.await_input(1, 16, Ok(1 << 14));
    assert_eq!(client.read(1, 4, 10, 2), Ok(vec![0, 0]));
    adapter.broadcast(owned(&[PACK[0], PACK[1], NO_FAULT]));
    client.await_input(1, 10, Ok(500));
    assert!(adapter.heard().iter().all(|frame| frame == "18EAF3F9#02FF00"));
}

#[test]
fn a_lost_broadcast_is_logged_and_ends_the_last_word_of_a_message_that_comes_on_change() {
    let adapter = Adapter::broadcasting(&[PACK[0], PACK[1], NO_FAULT]);
    let keys = "j1939: true, messages: { Faults: { every: change } }, fields: { voltage: Status.Voltage,
        charge_power_limit: Limits.ChargePower, fault.insulation: { signal: Faults.Code*, equals: 4000 } },
        batteries: [{ address: 0xF3, unit: 1 }]";
    let gateway = with_example_files().serve(&config(&adapter.bus("dbc:j1939.dbc", keys)));
    let mut client = gateway.client();
    client.await_input(1, 12, Ok(1));
    adapter.broadcast_instead(owned(&[PACK[0], PACK[1], TWO_FAULTS[0], TWO_FAULTS[2]]));
    gateway.await_log("dropped frame 1CFECAF3");
    client.await_input(1, 12, Ok(0));
    adapter.broadcast_instead(owned(&[PACK[0], PACK[1], NO_FAULT]));
    client.await_input(1, 12, Ok(1));
}

#[test]
fn decode_joins_a_long_message() {
    let log = String::from_iter(TWO_FAULTS.map(|frame| format!("(1.0) can0 {frame}\n")));
    let decode = ["decode", "--protocol", "dbc:j1939.dbc", "--j1939", "--json", "a.log"];
    let line = with_example_files().with("a.log", log).run(&decode).ok();
    assert_has(&line, r#""Faults.Code1": 100, "Faults.Code2": 4000}"#);
}

/// `check` for a J1939 battery of the manual's file.
fn checked_j1939(keys: &str) -> Finished {
    let bus = format!(
        "- {{ interface: can0, protocol: 'dbc:j1939.dbc', j1939: true, source_address: 0xF9, {keys}, batteries: [{{ address: 0xF3, unit: 1 }}] }}"
    );
    with_example_files().with("site.yaml", config(&bus)).run(&["check", "site.yaml"])
}

#[test]
fn check_warns_of_a_long_message_that_is_asked_of_one_node() {
    let request =
        |more| format!("requests: [{{ message: Request, signals: {{ Pgn: 65226 }}{more} }}]");
    assert_has(&checked_j1939(&request("")).err, "give that request `broadcast: true`");
    assert_eq!(checked_j1939(&request(", broadcast: true")).err, "");
}

#[test]
fn check_warns_of_a_long_message_that_would_be_sent_as_can_fd() {
    assert_has(
        &checked_j1939("requests: [{ message: Faults, broadcast: true }]").err,
        "Faults has over eight bytes",
    );
}

#[test]
fn a_j1939_pack_without_the_key_is_explained() {
    let adapter = Adapter::broadcasting(&PACK);
    let keys = "stale_after: 1s, fields: { voltage: Status.Voltage }, batteries: [{ unit: 1 }]";
    let gateway = with_example_files().serve(&config(&adapter.bus("dbc:j1939.dbc", keys)));
    let words = "is offline: no frame of Status (18FF00FE) has come; frame 0CFF00F3 has the PGN of \
        Status, from source address 0xF3: if that is the battery, set `j1939: true` and `address: 0xF3`";
    gateway.await_log(words);
    until("the warning", || gateway.get("/api/v1/batteries").contains(words));

    let folder = with_example_files().with("a.log", format!("(1.0) can0 {}\n", PACK[0]));
    let decode = ["decode", "--protocol", "dbc:j1939.dbc", "--json", "a.log"];
    assert_has(&folder.run(&decode).err, "add --j1939");
    let line = folder.run(&[&decode[..], &["--j1939"]].concat()).ok();
    assert_has(&line, r#""address": 243, "fields": {"Status.Voltage": 50,"#);
}

#[test]
fn check_names_what_is_doubtful_or_cannot_work() {
    for (file, keys, status, words) in [
        ("orion", "fields: { current: Pack.Current }", 0, "Pack.Current cannot be negative"),
        ("orion", "fields: { temperature.1: Limits.LowTemperature }", 0, "add `signed: true`"),
        ("orion", "fields: { current: { signal: Pack.Current, signed: false } }", 0, ""),
        ("orion", "fields: { soc: { signal: Pack.Soc, index: Pack.Soc } }", 2, "not a series"),
        ("orion", "source_address: 3", 2, "without `j1939: true`"),
        ("j1939", "fields: { charge_power_limit: Limits.ChargePower }", 2, "bind `voltage` too"),
        ("j1939", "j1939: true", 2, "address"),
    ] {
        let bus = format!(
            "- {{ interface: can0, protocol: dbc:{file}.dbc, {keys}, batteries: [{{ unit: 1 }}] }}"
        );
        let checked =
            with_example_files().with("site.yaml", config(&bus)).run(&["check", "site.yaml"]);
        assert_eq!((checked.status, checked.err.is_empty()), (status, words.is_empty()), "{keys}");
        assert_has(&checked.err, words);
    }
}

#[test]
fn a_file_in_gbk_gives_its_units_and_its_names_of_values() {
    let file = b"BO_ 1 Pack: 2 BMS\n SG_ Heat : 0|8@1- (1,0) [0|0] \"\xA1\xE6\" PLC\n \
        SG_ Mode : 8|8@1+ (1,0) [0|0] \"\" PLC\nVAL_ 1 Mode 2 \"\xB9\xCA\xD5\xCF\" ;\n";
    let adapter = Adapter::broadcasting(&["001#FB02"]);
    let keys = "fields: { pack_temperature: Pack.Heat, state: { signal: Pack.Mode, values: { 故障: fault } } },
      batteries: [{ unit: 1 }]";
    let gateway = Folder::new().with("a.dbc", file).serve(&config(&adapter.bus("dbc:a.dbc", keys)));
    gateway.client().await_input(1, 27, Ok(-50_i16 as u16));
    assert_eq!(gateway.client().input(1, 6), Ok(5));
}

#[test]
fn scan_proposes_bindings_as_comments_and_sends_nothing() {
    let adapter = Adapter::broadcasting(&[&PACK[..], &CELLS].concat());
    let folder = with_example_files();
    let proposed = folder.run(&["scan", "--protocol", "dbc:j1939.dbc", &adapter.interface]).ok();
    for line in [
        "    j1939: true\n",
        "      # voltage: Status.Voltage  # 50 V\n",
        "      # charge_power_limit: Limits.ChargePower  # 2500 W\n",
        "      # cell_voltage: { signal: Cells.Cell*, index: Cells.First, first_index: 1, count: 16 }  # 16 values from 3.101 to 3.116 V",
        "      - { address: 0xF3, unit: 1,",
    ] {
        assert_has(&proposed, line);
    }
    assert_eq!(adapter.heard(), [""; 0]);
    assert!(adapter.openings().iter().all(|(channel, _)| *channel == Channel::Silent));
    let elsewhere = Folder::new().with("site.yaml", &proposed);
    let unconfirmed = elsewhere.run(&["check", "site.yaml"]);
    assert_has(&unconfirmed.err, "no field is bound");
    unconfirmed.ok();

    let confirmed =
        proposed.replace("\n      # ", "\n      ").replace("0.0.0.0:502", "127.0.0.1:0");
    let gateway = elsewhere.serve(&confirmed);
    gateway.client().await_input(1, 17, Ok(3116));
    assert_eq!(gateway.client().read(1, 4, 10, 2), Ok(vec![500, 1000]));
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn scan_says_what_it_heard_in_place_of_the_files_messages() {
    let adapter = Adapter::broadcasting(&["000006B0#FF920FA078000300"]);
    let scan =
        with_example_files().run(&["scan", "--protocol", "dbc:orion.dbc", &adapter.interface]);
    assert_eq!((scan.status, scan.out.as_str(), adapter.heard()), (1, "", Vec::new()));
    assert_has(&scan.err, "frame 000006B0 has an id of 29 bits, and the file gives Pack 11");
}

#[test]
fn only_frames_picks_one_of_the_instances_that_share_a_message() {
    let file = "BO_ 256 Status: 3 BMS\n SG_ instance : 0|8@1+ (1,0) [0|0] \"\" PLC\n SG_ volts : 8|16@1+ (0.1,0) [0|0] \"V\" PLC\n";
    let line = |step: u32| {
        format!(
            "({}.{}) can0 100#{}\n",
            step / 2,
            step % 2,
            ["000A01", "01F801"][step as usize % 2]
        )
    };
    let site = |more: &str| {
        config(&format!(
            "- {{ interface: 'replay:a.log', protocol: 'dbc:a.dbc', fields: {{ voltage: {{ signal: Status.volts{more} }} }}, batteries: [{{ unit: 1 }}] }}"
        ))
    };
    let folder =
        Folder::new().with("a.dbc", file).with("a.log", String::from_iter((0..120).map(line)));
    let folder = folder.with("all.yaml", site(""));
    assert_has(&folder.run(&["check", "all.yaml"]).err, "only_frames: { Status.instance: 0 }");
    let gateway = folder.serve(&site(", only_frames: { Status.instance: 0 }"));
    let mut client = gateway.client();
    client.await_online(1);
    for _ in 0..3 {
        client.await_polls(1, 1);
        assert_eq!(client.input(1, 0), Ok(266));
    }
}

#[test]
fn unused_bits_are_ones_only_where_the_config_asks() {
    let request = "requests: [{ message: Limits, signals: { ChargePower: 1 } }]";
    for (key, frame, is_warned) in [
        ("", "18FF01F9#1400000000000000", true),
        (", unused_bits: zeros", "18FF01F9#1400000000000000", false),
        (", unused_bits: ones", "18FF01F9#1400FFFFFFFFFFFF", false),
    ] {
        let checked = checked_j1939(&format!("{request}{key}"));
        assert_eq!(checked.err.contains("set `unused_bits: ones`"), is_warned);
        assert_has(&checked.ok(), frame);
    }
    let held = "setpoints: { power: { signal: Limits.DischargePower, min: 0, max: 5 } }";
    assert_has(
        &checked_j1939(&format!("{request}, unused_bits: ones, {held}")).err,
        "their safe values",
    );
}

#[test]
fn can_fd_is_refused_on_an_adapter_without_it_and_sent_as_the_file_says() {
    let file = |len: u8, attributes: &str| {
        format!(
            "BO_ 256 Pack: {len} BMS\n SG_ Volts : 0|16@1+ (0.1,0) [0|0] \"V\" PLC\nBO_ 512 Ask: 1 PLC\n SG_ All : 0|8@1+ (1,0) [0|0] \"\" BMS\n{attributes}"
        )
    };
    let listed = "BA_DEF_ BO_ \"VFrameFormat\" ENUM \"StandardCAN\",\"StandardCAN_FD\";\nBA_ \"VFrameFormat\" BO_ 512 1;";
    let by_default = "BA_DEF_DEF_ \"VFrameFormat\" \"StandardCAN_FD\";";
    for (file, key, refusal, sent) in [
        (file(12, ""), "", "Pack is a CAN FD frame", "200#00"),
        (file(8, listed), "", "Ask is a CAN FD frame", "200##000"),
        (file(8, by_default), "", "Pack is a CAN FD frame", "200##000"),
        (file(8, "BA_ \"VFrameFormat\" BO_ 256 14;"), "", "Pack is a CAN FD frame", "200#00"),
        (file(8, ""), "data_bitrate: 2000000,", "has no CAN FD", "CAN FD at 500000 and 2000000"),
    ] {
        let check = |interface: &str| {
            let bus = format!(
                "- {{ interface: '{interface}', protocol: 'dbc:a.dbc', {key} fields: {{ voltage: Pack.Volts }}, requests: [Ask], batteries: [{{ unit: 1 }}] }}"
            );
            Folder::new()
                .with("a.dbc", &file)
                .with("site.yaml", config(&bus))
                .run(&["check", "site.yaml"])
        };
        let refused = check("slcan:/dev/ttyACM0");
        assert_eq!(refused.status, 2);
        assert_has(&refused.err, refusal);
        assert_has(&check("can0").ok(), sent);
    }
}
