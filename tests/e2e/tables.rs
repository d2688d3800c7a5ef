//! Batteries whose signals the config spells out.

use crate::docs::example_config;
use crate::support::*;

/// 51.2 V, 10 A of discharge, 60 %; 50 A in and 100 A out; cells of 3.21 and 3.19 V at 25 °C; running.
const MADE_UP: [&str; 4] = ["410#020000643C", "411#01F403E8", "412#0C8A0C7641", "413#F100"];

fn checked(keys: &str) -> Finished {
    let bus = format!("- {{ interface: can0, {keys}, batteries: [{{ unit: 1 }}] }}");
    Folder::new().with("site.yaml", config(&bus)).run(&["check", "site.yaml"])
}

#[test]
fn the_manuals_table_is_served_and_its_trip_stops_the_battery() {
    let adapter = Adapter::broadcasting(&MADE_UP);
    let gateway = Folder::new().serve(&example_config(
        "docs/reference/dbc.md",
        "table.yaml",
        &adapter.interface,
    ));
    let mut client = gateway.client();
    client.await_input(1, 10, Ok(500));
    let served = [0, 1, 4, 11, 17, 18, 27].map(|address| client.input(1, address).unwrap() as i16);
    assert_eq!(served, [512, -100, 600, 1000, 3210, 3190, 250]);
    let read = bmsgate(&["read", &gateway.modbus().to_string(), "--unit", "1"]).ok();
    assert!(
        read.lines().any(|line| line.contains("capacity_rated") && line.contains("280")),
        "{read}"
    );

    adapter.broadcast(owned(&[MADE_UP[0], MADE_UP[1], MADE_UP[2], "413#F108"]));
    client.await_input(1, 15, Ok(1 << 12));
    assert_eq!(client.read(1, 4, 10, 2), Ok(vec![0, 0]));
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn a_byte_beside_a_built_in_protocol_is_served_and_is_no_fault() {
    let answer = [
        "00004211#570B3075E8033264",
        "00004221#A80C320A77774873",
        "00004251#0300000000000000",
        "00004291#0000FA0000000000",
    ];
    let adapter = Adapter::tcp(Box::new(move |_| owned(&answer)));
    let gateway = Folder::new().serve(&example_config(
        "docs/reference/dbc.md",
        "insulation.yaml",
        &adapter.interface,
    ));
    let mut client = gateway.client();
    client.await_input(1, 107, Ok(2500));
    assert_eq!([0, 16, 12].map(|address| client.input(1, address)), [Ok(2903), Ok(0), Ok(1)]);
}

#[test]
fn a_fault_in_a_frame_of_its_own_stops_a_built_in_protocol_and_so_does_its_absence() {
    let solax = ["00001872#E010980D0A00FA00", "00001873#6410070062005907"];
    let adapter = Adapter::broadcasting(&solax);
    let keys = "mode: listen, signals: { leak: { id: 0x1877, byte: 0, bit: 1 } },
        fields: { fault.insulation: leak }, batteries: [{ unit: 1 }]";
    let gateway = Gateway::with_buses(&adapter.bus("solax-hv", keys));
    let mut client = gateway.client();
    client.await_input(1, 57, Ok(6));
    for (frame, faults, limits) in [("00001877#00", 0, [10, 250]), ("00001877#02", 1 << 14, [0, 0])]
    {
        adapter.broadcast_instead(owned(&[solax[0], solax[1], frame]));
        let words = eventually("the faults", || {
            client.read(1, 4, 10, 7).ok().filter(|words| words[6] == faults)
        });
        assert_eq!(words[..2], limits);
    }
}

#[test]
fn texts_and_constants_are_bound_and_frames_are_sent_as_spelt() {
    let answer = ["100#0200", "101#0041434D452D3132", "101#0133340000000000"];
    let adapter =
        Adapter::tcp(Box::new(move |frame| owned(if frame == "151#0100" { &answer } else { &[] })));
    let keys = r#"signals: { voltage: { id: 0x100, byte: 0, type: u16, order: big, scale: 0.1 },
          page: { id: 0x101, byte: 0 }, letters: { id: 0x101, byte: 1, type: text, length: 7 } },
        fields: { voltage: voltage, manufacturer: { value: Acme }, cell_count: { value: 16 },
          serial_number: [{ signal: letters, only_frames: { page: 0 } }, { signal: letters, only_frames: { page: 1 } }] },
        requests: [{ id: 0x151, data: "01 00", every: 100ms }],
        commands: { sleep: { id: 0x152, data: 0x55AA } }, batteries: [{ unit: 1 }]"#;
    let gateway = Gateway::with_buses(&adapter.bus("custom", keys));
    let fields = eventually("the serial number", || {
        let fields = gateway.json("/api/v1/batteries/1")["fields"].take();
        (fields["serial_number"] == "ACME-1234").then_some(fields)
    });
    assert_eq!(fields["manufacturer"], "Acme");
    assert_eq!(
        ["voltage", "signal.voltage", "cell_count"].map(|name| fields[name].as_f64()),
        [51.2, 51.2, 16.0].map(Some)
    );
    assert_eq!(gateway.client().coil(1, 1), Ok(()));
    assert!(adapter.heard().contains(&"152#55AA".to_owned()));
}

#[test]
fn a_held_command_changes_its_signals_in_a_spelt_request() {
    let listed = checked(
        r#"protocol: custom, signals: { relay: { id: 0x200, byte: 1, bit: 0, length: 2 }, sum: { id: 0x200, byte: 3 } },
        requests: [{ id: 0x200, data: "10 F1 20 00", every: 100ms, checksum: { signal: sum, kind: sum } }],
        commands: { charge: { id: 0x200, signals: { relay: 2 }, hold: true } }"#,
    );
    let listed = listed.ok();
    assert_has(&listed, "200#10F12021");
    assert_has(&listed, "200#10F22022");
}

#[test]
fn check_warns_of_bytes_counted_from_1_and_of_a_pgn_in_place_of_an_id() {
    let warnings = |row: &str, keys: &str| {
        checked(&format!(
            "protocol: custom, signals: {{ a: {{ {row} }} }}, fields: {{ soc: a }}{keys}"
        ))
        .err
    };
    assert_has(&warnings("id: 0x100, byte: 8", ""), "bytes count from 0");
    assert!(!warnings("id: 0x100, byte: 8", ", data_bitrate: 2000000").contains("CAN FD"));
    assert_has(&warnings("id: 0xFF00, byte: 0", ", j1939: true"), "looks like a PGN");
}

#[test]
fn a_row_that_cannot_be_right_is_refused_with_its_cause() {
    let custom = |rest: &str| {
        format!("protocol: custom, signals: {{ a: {{ id: 0x100, byte: 0 }} }}, {rest}")
    };
    let row = |protocol: &str, keys: &str| {
        format!("protocol: {protocol}, signals: {{ a: {{ {keys} }} }}")
    };
    for (keys, words) in [
        ("protocol: custom".to_owned(), "signals"),
        (row("custom", "id: 0x100, byte: 0, type: u16"), "no `order`"),
        (row("custom", "id: 0x100, byte: 0, bit: 6, length: 3"), "past its type's 8 bits"),
        (row("custom", "id: 0x100, byte: 64"), "past the 64 bytes"),
        (row("custom", "id: 0x100, byte: 0, scale: 0"), "a scale of 0"),
        (row("pylontech-hv", "id: 0x4291, byte: 0"), "at address 0"),
        (row("pylontech-hv", "id: 0x4290, byte: 7, type: u16, order: big"), "past the 8 bytes"),
        (row("jbd", "id: 0x120, byte: 0"), "no frame that jbd reads"),
        (row("pylontech-hv", "id: 0x4290, byte: 2") + ", fields: { soc: a }", "gives soc itself"),
        (
            row("pylontech-hv", "id: 0x7310, byte: 1") + ", fields: { fault.insulation: a }",
            "not come regularly",
        ),
        (custom("fields: { voltage: { value: 50 } }"), "pass for a measurement"),
        (custom("fields: { charge_current_limit: { value: 50 } }"), "`limits`"),
        (custom("fields: { cell_count: { value: 1.5 } }"), "cannot be 1.5"),
        (custom("requests: [{ id: 0x151 }]"), "data"),
        (custom("requests: [{ id: 0x151, data: 1 0 }]"), "pairs of hex digits"),
        (custom("requests: [{ id: 0x151, data: 010203040506070809 }]"), "no CAN frame has 9 bytes"),
    ] {
        let checked = checked(&keys);
        assert_eq!(checked.status, 2, "{keys}");
        assert_has(&checked.err, words);
    }
}
