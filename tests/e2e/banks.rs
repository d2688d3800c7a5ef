//! Several racks as one unit.

use crate::support::*;

/// The vector's second rack shows off its conditions.
const TRIPS_OF_B: &str = "[protection.cell_undervoltage, protection.cell_overvoltage, \
    protection.charge_undertemperature, protection.charge_overtemperature, \
    protection.discharge_undertemperature, protection.discharge_overtemperature, \
    protection.charge_overcurrent, protection.module_undervoltage, fault.shutdown_circuit, \
    fault.safety_function]";

/// Racks `a` and `b` on one bus and `c` on another, as unit 100.
fn plant(bank_keys: &str, mode_of_c: &str) -> ([Adapter; 2], Gateway, Client) {
    let [one, two] = ["pylontech-hv", "solis-hv"].map(|name| Vector::load(name).adapter());
    let buses = [
        one.bus("pylontech-hv", &format!("stale_after: 1s, batteries: [{{ unit: 1, address: 1, name: a }}, {{ unit: 2, address: 15, name: b, ignore: {TRIPS_OF_B} }}]")),
        two.bus("solis-hv", &format!("stale_after: 1s, mode: {mode_of_c}, batteries: [{{ unit: 3, address: 0, name: c }}]")),
        format!("banks: [{{ name: plant, unit: 100, members: [a, b, c], max_voltage_spread: off, {bank_keys} }}]"),
    ];
    let gateway = Gateway::with_buses(&buses.concat());
    let mut client = gateway.client();
    client.await_input(100, 914, Ok(if mode_of_c == "poll" { 3 } else { 2 }));
    ([one, two], gateway, client)
}

#[test]
fn a_bank_serves_sums_means_and_the_safe_limits() {
    let (_adapters, _gateway, mut client) = plant("", "poll");
    // c allows 16.7 A of charge, and carries 33.1 of the 50.5 A.
    client.await_input(100, 10, Ok(255));
    let registers = client.read(100, 4, 0, 14).unwrap();
    assert_eq!(registers[0], 2749, "the mean of 290.3, 193.6 and 340.8 V");
    assert_eq!(registers[1], 505, "-26.4 + 43.8 + 33.1 A");
    assert_eq!(registers[4], 535, "62, 26 and 79 % of 50, 50 and 37 Ah");
    assert_eq!(registers[8..], [2160, 3045, 255, 3 * 357, 1, 1]);
}

#[test]
fn a_lost_member_zeroes_the_limits_and_with_none_the_bank_is_stale() {
    let ([one, two], _gateway, mut client) = plant("", "poll");
    two.unplug();
    client.await_input(100, 914, Ok(2));
    assert_eq!(client.read(100, 4, 10, 4), Ok(vec![0; 4]));
    assert_eq!(client.read(100, 2, 50, 1), Ok(vec![1]), "fault.internal_communication");
    one.unplug();
    client.await_input(100, 0, Err(0x0B));
}

#[test]
fn above_min_online_the_rest_carry_on() {
    let ([_one, two], _gateway, mut client) = plant("min_online: 2, current_limit: sum", "poll");
    assert_eq!(client.input(100, 10), Ok(583 + 415 + 167));
    two.unplug();
    client.await_input(100, 10, Ok(583 + 415));
}

#[test]
fn a_command_goes_to_every_member_and_a_partial_failure_names_who_got_it() {
    let ([one, two], gateway, mut client) = plant("", "poll");
    assert_eq!(client.coil(100, 5), Err(2), "only c has sync_time");
    client.coil(100, 0).unwrap();
    client.await_polls(100, 9);
    assert_eq!(one.commands(), ["00008201#AA00000000000000", "0000820F#AA00000000000000"]);
    assert_eq!(two.commands(), ["00008200#AA00000000000000"]);
    two.unplug();
    client.await_input(100, 914, Ok(2));
    assert_eq!(client.coil(100, 1), Err(4));
    gateway.await_log("a: sent; b: sent; c: not sent");
}

#[test]
fn one_member_that_may_not_take_a_command_refuses_it_for_all() {
    let ([one, _two], _gateway, mut client) = plant("", "listen");
    assert_eq!(client.coil(100, 0), Err(1));
    client.await_polls(1, 3);
    assert_eq!(one.commands(), [""; 0]);
}

#[test]
fn the_cell_voltage_spread_is_that_of_a_rack_or_of_a_whole_bank() {
    let (_adapters, _gateway, mut client) = plant("", "poll");
    assert_eq!(client.input(1, 104), Ok(20));
    let extremes = [1, 2, 3].map(|unit| client.read(unit, 4, 17, 2).unwrap()).concat();
    let spread = extremes.iter().max().unwrap() - extremes.iter().min().unwrap();
    assert!(spread > 20);
    assert_eq!(client.input(100, 104), Ok(spread));
}

#[test]
fn check_prints_a_banks_own_limits() {
    let site = "  - { interface: can0, protocol: pylontech-lv, batteries: [{ unit: 1, name: a }] }
banks: [{ unit: 9, members: [a], limits: { charge_current: 40, discharge_voltage: 48 } }]";
    let checked = Folder::new().with("site.yaml", config(site)).run(&["check", "site.yaml"]).ok();
    assert_has(&checked, "bank of a; needs 1 in service; charge 40 A; down to 48 V\n");
}
