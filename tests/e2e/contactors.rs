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
