//! The keys for cyclic requests, held commands and setpoints. The site simulation has their faults.

use crate::docs::with_example_files;
use crate::support::*;

const MAP: &str = "extends: standard
holding_registers: [{ address: 2000, setpoint: heater, type: u32, scale: 0.1 }]";
const KEYS: &str = "controller_timeout: 1min, stale_after: 1min, fields: { voltage: Pack.Voltage },
  requests: [{ message: Control, every: 1s, signals: { Contactor: Open }, counter: Alive,
    checksum: { signal: Crc, kind: crc8-sae-j1850 } }],
  commands: { wake: { message: Control, signals: { Contactor: Close }, hold: true, dangerous: true },
    sleep: { message: Control, signals: { Contactor: Open }, hold: true } },
  setpoints: { heater: { signal: Control.HeaterPower, min: 0, max: 2000 } },
  batteries: [{ unit: 1, map: map.yaml, dangerous_commands: [wake] }]";

fn check(from: &str, to: &str) -> Finished {
    assert_has(KEYS, from);
    let keys = KEYS.replacen(from, to, 1);
    let site = config(&format!("- {{ interface: can0, protocol: 'dbc:contactor.dbc', {keys} }}"));
    with_example_files().with("map.yaml", MAP).with("site.yaml", site).run(&["check", "site.yaml"])
}

#[test]
fn check_prints_each_frame_with_its_checksum() {
    let printed = check("", "").ok().split_whitespace().collect::<Vec<_>>().join(" ");
    for line in [
        "200#0100000000000057 battery-1 every 1s",
        "200#02000000000000B0 battery-1 while wake is held",
        "200#01D00700000000B8 battery-1 while heater is 2000",
    ] {
        assert_has(&printed, line);
    }
    assert_has(&check("crc8-sae-j1850", "sum").ok(), "200#01D00700000000D8");
    let by_parameters = check("crc8-sae-j1850", "crc8, poly: 0x1D, init: 0xFF, xor_out: 0xFF");
    assert_has(&by_parameters.ok(), "200#01D00700000000B8");
}

#[test]
fn check_warns_of_a_command_that_is_undone_or_held_for_a_dead_controller() {
    for (from, to, warning) in [
        ("", "", None),
        ("hold: true, ", "", Some("the next frame of the request Control would undo wake")),
        ("hold: true, ", "hold: false, ", None),
        ("controller_timeout: 1min, ", "", Some("wake stays held when the controller dies")),
        ("Contactor: Open }, c", "Contactor: Close }, c", Some("itself says the dangerous wake")),
        ("Contactor: Open }, h", "Contactor: 2 }, h", Some("sleep says what the dangerous wake")),
        (
            ", dangerous: true },\n    sleep: { message: Control, signals: { Contactor: Open }, hold: true } },
  setpoints: { heater: { signal: Control.HeaterPower, min: 0, max: 2000 } },
  batteries: [{ unit: 1, map: map.yaml, dangerous_commands: [wake] }]",
            " } }, setpoints: { heater: { signal: Control.Contactor, min: 1, max: 2 } },
  batteries: [{ unit: 1, map: map.yaml }]",
            Some("the setpoint heater can say what wake says"),
        ),
        (" map: map.yaml,", "", Some("has a register for the setpoint heater")),
    ] {
        let result = check(from, to);
        assert_eq!(
            (result.status, result.err.is_empty()),
            (0, warning.is_none()),
            "{}",
            result.err
        );
        assert_has(&result.err, warning.unwrap_or_default());
    }
}

#[test]
fn what_could_not_be_sent_as_written_is_refused_with_its_cause() {
    for (from, to, cause) in [
        ("every: 1s", "every: 5ms", "10ms"),
        ("counter: Alive", "counter: Contactor", "Control.Contactor is given two values"),
        ("counter: Alive", "counter: { signal: Alive, max: 16 }", "16 does not fit the counter"),
        ("signal: Crc", "signal: HeaterPower", "is not one whole byte"),
        ("crc8-sae-j1850", "crc8", "poly"),
        ("crc8-sae-j1850", "xor, poly: 7", "no meaning with `kind: xor`"),
        ("Contactor: Close", "Alive: 1", "counter and checksum cannot be given a value"),
        (
            "sleep: { message: Control, signals: { Contactor: Open }",
            "sleep: { message: Pack, signals: { Soc: 1 }",
            "no request carries",
        ),
        (
            "Control.HeaterPower, min: 0, max: 2000",
            "Control.Contactor, min: 1, max: 2",
            "the dangerous command wake",
        ),
        ("max: 2000", "max: 70000", "70000 does not fit"),
        ("min: 0", "min: 3000", "min is above max"),
        ("min: 0, ", "", "min"),
        ("{ heater:", "{ heating:", "has no setpoint \"heater\""),
    ] {
        let result = check(from, to);
        assert_eq!(result.status, 2, "{to}");
        assert_has(&result.err, cause);
    }
}

#[test]
fn what_is_held_reads_back_and_is_shown_with_its_client_and_a_stop_sends_the_own_values_last() {
    let adapter = Adapter::tcp(Box::new(|_| vec!["100#A00F000078".to_owned()]));
    let site = config(&adapter.bus("dbc:contactor.dbc", KEYS));
    let mut gateway = with_example_files().with("map.yaml", MAP).serve(&site);
    let mut client = gateway.client();
    client.await_online(1);
    let heat = |tenths: u16| [&[16, 0x07, 0xD0, 0, 2, 4, 0, 0][..], &tenths.to_be_bytes()].concat();
    assert_eq!(client.request(1, &heat(20_001)), Err(3));
    assert_eq!(client.write_register(1, 2001, 100), Err(3));
    assert_eq!((client.coil(1, 0), client.request(1, &heat(15_004)).map(drop)), (Ok(()), Ok(())));
    let last_says = |data: &str| {
        let last = adapter.heard().pop().unwrap();
        format!("{}{}", &last[5..6], &last[6..10]) == data
    };
    until("the frame", || last_says("2DC05"));
    assert_eq!(client.read(1, 3, 2000, 2), Ok(vec![0, 15_000]));

    let held = &gateway.json("/api/v1/batteries/1")["held"];
    let shown =
        |at: usize| ["name", "value", "client"].map(|key| held[at][key].to_string()).join(" ");
    assert_eq!([0, 1].map(shown), [r#""wake" null "127.0.0.1""#, r#""heater" 1500 "127.0.0.1""#]);
    let status = bmsgate(&["status", &gateway.http().to_string()]).ok();
    assert_has(&status, "battery-1 holds heater = 1500, written by 127.0.0.1");
    gateway.await_log("command=\"heater=1500.4\"");

    gateway.signal(rustix::process::Signal::TERM);
    assert!(gateway.wait().success());
    until("the last frame", || last_says("10000"));
}

#[test]
fn status_leads_with_a_wake_that_was_released_unasked() {
    let adapter = Adapter::tcp(Box::new(|_| vec!["100#A00F000078".to_owned()]));
    let site = config(&adapter.bus(
        "dbc:contactor.dbc",
        &KEYS.replace("controller_timeout: 1min", "controller_timeout: 3s"),
    ));
    let gateway = with_example_files().with("map.yaml", MAP).serve(&site);
    let mut client = gateway.client();
    client.await_online(1);
    assert_eq!((client.write_register(1, 920, 1), client.coil(1, 0)), (Ok(()), Ok(())));
    let status = || bmsgate(&["status", &gateway.http().to_string()]).ok();
    until("the release", || status().contains("needs a new write: controller_timeout ended"));
    assert_has(status().lines().next().unwrap(), "stopped: battery-1");
}
