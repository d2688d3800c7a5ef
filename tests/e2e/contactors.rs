//! A contactor closes only when it may. The site simulation has the rules' meetings with faults.

use crate::docs::with_example_files;
use crate::support::*;

const WAKE: u16 = 0;
const SLEEP: u16 = 1;
const HEATER: u16 = 2000;
const MAP: &str = "extends: standard
holding_registers:
  - { address: 1999, commands: { 1: wake, 2: sleep } }
  - { address: 2000, setpoint: heater }";
/// The period lets a loaded machine stand still for 600 ms without a release.
const KEYS: &str = "controller_timeout: 1min, stale_after: 2s,
  fields: { voltage: Pack.Voltage, protection.short_circuit: Status.ShortCircuit,
    state: { signal: Status.Mode, values: { 1: sleep, 2: starting, 3: idle, 4: fault } } },
  requests: [{ message: Control, every: 200ms, signals: { Contactor: Open } }],
  commands: { wake: { message: Control, signals: { Contactor: Close }, hold: true, dangerous: true },
    sleep: { message: Control, signals: { Contactor: Open }, hold: true } },
  setpoints: { heater: { signal: Control.HeaterPower, min: 0, max: 2000 } }";

/// Each rack has its own bus. They are the units from 1 on, and are named `a`, `b` and so on.
fn buses(racks: &[&Rack]) -> String {
    let bus = |(unit, (name, rack)): (u8, (char, &&Rack))| {
        let battery = format!(
            "unit: {unit}, name: {name}, map: map.yaml, dangerous_commands: [wake],
    limits: {{ charge_current: 50, discharge_current: 50 }}"
        );
        rack.adapter.bus("dbc:contactor.dbc", &format!("{KEYS}, batteries: [{{ {battery} }}]"))
    };
    (1..).zip(('a'..).zip(racks)).map(bus).collect()
}

/// With the first `online` units online.
fn serve(site: &str, online: u8) -> (Gateway, Client) {
    let gateway = with_example_files().with("map.yaml", MAP).serve(&config(site));
    let mut client = gateway.client();
    (1..=online).for_each(|unit| client.await_online(unit));
    (gateway, client)
}

#[test]
fn ever_new_setpoints_keep_no_command_out_of_the_log_or_the_events() {
    let rack = Rack::at(500.0);
    let (gateway, mut client) = serve(&buses(&[&rack]), 1);
    assert_eq!(client.coil(1, WAKE), Ok(()));
    // Those beyond the battery's share are refused, and logged as that.
    (0..1200).for_each(|watts| _ = client.write_register(1, HEATER, watts));
    assert_eq!((client.coil(1, SLEEP), client.coils(1, 0b11)), (Ok(()), Err(3)));
    gateway.await_log("command=\"sleep\" outcome=\"sent\"");
    gateway.await_log("wake contradicts sleep");
    assert_has(&gateway.get("/api/v1/events"), r#""command":"wake""#);
}

/// The causes of a unit's releases, the oldest first.
fn releases(gateway: &Gateway, unit: u8) -> Vec<String> {
    let events = gateway.json("/api/v1/events");
    let own = events.as_array().unwrap().iter().rev();
    let own = own.filter(|event| event["kind"] == "release" && event["unit"] == unit);
    let words = |event: &serde_json::Value, key: &str| event[key].as_str().unwrap().to_owned();
    own.map(|event| format!("{}: {}", words(event, "command"), words(event, "cause"))).collect()
}

#[test]
fn a_trip_or_a_restart_of_the_bms_releases_wake_and_only_a_new_write_closes_again() {
    let rack = Rack::at(500.0);
    let (gateway, mut client) = serve(&buses(&[&rack]), 1);
    assert_eq!((client.coil(1, WAKE), client.write_register(1, HEATER, 900)), (Ok(()), Ok(())));
    client.await_input(1, 10, Ok(500));
    rack.state().has_short_circuit = true;
    rack.await_order(false);
    rack.state().has_short_circuit = false;
    assert_eq!((rack.settled(), client.read(1, 1, WAKE, 1)), ((false, 1), Ok(vec![0])));
    assert_eq!(rack.state().heater, 900);

    rack.state().mode = Some(2);
    assert_eq!((client.coil(1, WAKE), rack.settled()), (Ok(()), (true, 2)));
    rack.state().mode = None;
    client.await_input(1, 10, Ok(500));
    rack.state().mode = Some(2);
    rack.await_order(false);
    rack.state().mode = None;
    assert_eq!(rack.settled(), (false, 2));
    assert_eq!(
        releases(&gateway, 1),
        [
            "wake: the battery has tripped: protection.short_circuit",
            "wake: the battery has stopped running: state.starting"
        ]
    );
}

#[test]
fn a_member_that_is_told_to_stay_open_is_out_of_service_unless_sleep_is_ignored() {
    let racks = [(); 2].map(|()| Rack::at(500.0));
    racks.iter().for_each(|rack| rack.state().mode = Some(3));
    let site = buses(&racks.each_ref()) + "banks: [{ unit: 100, members: [a, b], min_online: 1 }]";
    let (gateway, mut client) = serve(&site, 2);
    assert_eq!(client.read(1, 4, 57, 2), Ok(vec![8, 8]));
    assert_eq!((client.coil(100, WAKE), client.input(100, 10)), (Ok(()), Ok(1000)));
    racks[1].state().is_silent = true;
    racks[1].await_order(false);
    racks[1].state().is_silent = false;
    client.await_online(2);
    assert_eq!((client.input(100, 10), client.input(2, 57)), (Ok(500), Ok(8)));
    assert_eq!(releases(&gateway, 2), ["wake: the battery went stale"]);

    assert!(gateway.reload(&config(&site.replace("name: b,", "name: b, ignore: [state.sleep],"))));
    client.await_input(100, 10, Ok(1000));
}
