//! A contactor closes only when it may. The site simulation has the rules' meetings with faults.

use rustix::process::Signal;

use crate::docs::{example_config, with_example_files};
use crate::support::*;

const WAKE: u16 = 0;
const SLEEP: u16 = 1;
const HEATER: u16 = 2000;
const MAY_JOIN: u16 = 105;
const WRITE_WAKE: [u8; 5] = [5, 0, 0, 0xFF, 0];
const WRITE_SLEEP: [u8; 5] = [5, 0, 1, 0xFF, 0];
/// `sleep` in register 1999, and 900 W for the heater.
const SLEEP_AND_HEAT: [u8; 10] = [16, 0x07, 0xCF, 0, 2, 4, 0, 2, 0x03, 0x84];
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
    assert_eq!(client.coil(1, WAKE), Err(4));
    gateway.await_log("a may not close while it has protection.short_circuit");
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

#[test]
fn the_manuals_three_racks_start_as_it_says() {
    let racks = Rack::on_one_bus([500.0, 502.0, 480.0]);
    let site = example_config(
        "docs/reference/commands.md",
        "three-racks.yaml",
        &racks[0].adapter.interface,
    )
    .replace("192.0.2.10", "127.0.0.1")
    .replace("100ms", "200ms");
    let gateway = with_example_files().serve(&(site + "http: { listen: 127.0.0.1:0 }"));
    let mut client = gateway.client();
    client.await_input(100, 914, Ok(3));
    let page = std::fs::read_to_string("docs/reference/commands.md").unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| The PLC | Reply")).skip(2);
    let rows = Vec::from_iter(table.take_while(|line| line.starts_with('|')));
    assert_eq!(rows.len(), 6);
    for row in rows {
        let cells = Vec::from_iter(row.split('|').map(str::trim));
        let number =
            |text: &str| text.split(' ').find_map(|word| word.parse::<u16>().ok()).unwrap();
        if cells[1].starts_with("Writes `wake`") {
            let reply = if cells[2] == "success" { Ok(()) } else { Err(number(cells[2]) as u8) };
            assert_eq!(client.coil(number(cells[1]) as u8, WAKE), reply, "{row}");
        } else {
            racks[..2].iter().for_each(|rack| rack.state().volts = number(cells[1]).into());
        }
        for (unit, may_join) in (1..).zip(cells[3].split(", ")) {
            client.await_input(unit, MAY_JOIN, Ok(number(may_join)));
        }
        client.await_input(100, 10, Ok(10 * number(cells[4])));
    }
    assert_eq!(racks.each_ref().map(Rack::settled), [(true, 1); 3]);
    let refusal = page.lines().find_map(|line| line.strip_prefix("exception 04: ")).unwrap();
    gateway.await_log(refusal);
    assert_has(&gateway.get("/api/v1/events"), refusal);
    assert_eq!(client.input(100, MAY_JOIN), Ok(0xFFFF));
}

#[test]
fn without_join_within_the_spread_is_the_bound_also_for_a_single_frame() {
    let adapter = Vector::load("pylontech-hv").adapter();
    let batteries =
        "batteries: [{ unit: 1, address: 1, name: a }, { unit: 2, address: 15, name: b },
      { unit: 3, address: 9, name: silent }]";
    let site =
        adapter.bus("pylontech-hv", batteries) + "banks: [{ unit: 100, members: [a, b, silent] }]";
    let (gateway, mut client) = serve(&site, 2);
    assert_eq!([0, 2, 3].map(|coil| client.coil(2, coil)), [Err(4); 3]);
    assert_eq!((client.coil(100, WAKE), client.input(2, MAY_JOIN)), (Err(4), Ok(0)));
    gateway.await_log("b is at 193.6 V and the members in service at 290.3 V");
    assert_eq!((adapter.commands().len(), client.coil(3, WAKE)), (0, Ok(())));

    assert!(gateway.reload(&config(&site.replace("members:", "join_within: 200, members:"))));
    assert_eq!((client.coil(2, WAKE), client.coil(3, WAKE)), (Ok(()), Err(4)));
    gateway.await_log("the voltage of silent is unknown");
}

#[test]
fn of_two_wakes_at_once_at_different_voltages_only_one_passes() {
    let racks = [500.0, 380.0].map(Rack::at);
    racks.iter().for_each(|rack| rack.state().mode = Some(1));
    let (gateway, first) =
        serve(&(buses(&racks.each_ref()) + "banks: [{ unit: 100, members: [a, b] }]"), 2);
    let mut clients = [(1, first), (2, gateway.client())];
    clients.iter_mut().for_each(|(unit, client)| client.send(*unit, &WRITE_WAKE));
    let replies = clients.map(|(unit, mut client)| client.reply(unit, 5).is_ok());
    assert_ne!(replies[0], replies[1]);
    assert_eq!(racks.each_ref().map(Rack::settled), replies.map(|is_ok| (is_ok, is_ok.into())));
}

#[test]
fn a_wake_that_waited_behind_a_sleep_through_a_stall_is_refused() {
    let rack = Rack::at(500.0);
    let (gateway, mut client) = serve(&buses(&[&rack]).replace("after: 2s", "after: 9s"), 1);
    assert_eq!(client.coil(1, WAKE), Ok(()));
    let mut hangs_up = gateway.client();
    gateway.signal(Signal::STOP);
    let stopped = std::time::Instant::now();
    until("the process to stand still", || stopped.elapsed().as_millis() > 100);
    for client in [&mut client, &mut hangs_up] {
        [WRITE_SLEEP, WRITE_WAKE].iter().for_each(|write| client.send(1, write));
    }
    drop(hangs_up);
    until("the writes to grow old", || stopped.elapsed().as_millis() > 1200);
    gateway.signal(Signal::CONT);
    assert_eq!([(); 2].map(|()| client.reply(1, 5).map(drop)), [Ok(()), Err(6)]);
    assert_eq!(rack.settled(), (false, 1));
    assert_eq!(client.coil(1, WAKE), Ok(()));
}

#[test]
fn nothing_rides_along_with_a_sleep_while_the_heartbeat_stands_still() {
    let (rack, adapter) = (Rack::at(500.0), Vector::load("pylontech-hv").adapter());
    let site = buses(&[&rack])
        + &adapter.bus(
            "pylontech-hv",
            "controller_timeout: 1min,
  batteries: [{ unit: 2, address: 1, dangerous_commands: [mask_comm_fault] }]",
        );
    let site = site.replace("1min,", "1min, controller_heartbeat: true,");
    let (_gateway, mut client) = serve(&site, 2);
    assert_eq!((client.request(1, &SLEEP_AND_HEAT), client.coils(2, 0b1_0010)), (Err(4), Err(4)));
    assert_eq!((rack.settled(), client.read(1, 1, SLEEP, 1)), ((false, 0), Ok(vec![1])));
    assert_eq!(rack.state().heater, 0);
    until("the sleep", || adapter.commands() == ["00008201#5500000000000000"]);

    [1, 2].into_iter().for_each(|beat| client.write_register(1, 920, beat).unwrap());
    assert!(client.request(1, &SLEEP_AND_HEAT).is_ok());
    until("the setpoint", || rack.state().heater == 900);
}

#[test]
fn a_write_that_names_sleep_releases_whatever_else_fails() {
    let (rack, stack) = (Rack::at(51.2), Vector::load("pylontech-lv").adapter());
    let site = buses(&[&rack])
        + &stack.bus("pylontech-lv", "batteries: [{ unit: 2, name: lacks-sleep }]")
        + "banks: [{ unit: 100, members: [a, lacks-sleep], max_voltage_spread: off }]
arrays: [{ unit: 200, members: [lacks-sleep, a], stride: 16 }]";
    let (gateway, mut client) = serve(&site, 1);
    let writes: [(u8, &[u8], u8); 7] = [
        (1, &[15, 0, 0, 0, 2, 1, 0b11], 3),
        (1, &[15, 0, 0, 0, 16, 2, 0b10, 0x80], 2),
        (1, &[16, 0x07, 0xCF, 0, 2, 4, 0, 2, 0xFF, 0], 3),
        (1, &[23, 0xF0, 0, 0, 1, 0x07, 0xCF, 0, 1, 2, 0, 2], 2),
        (100, &WRITE_SLEEP, 2),
        (200, &[15, 0, 0, 0, 18, 3, 0b10, 0, 0b10], 2),
        (200, &[15, 0, 16, 0, 32, 4, 0b10, 0, 0, 0], 2),
    ];
    for (unit, write, exception) in writes {
        until("a wake within the battery's share", || client.coil(1, WAKE).is_ok());
        rack.await_order(true);
        assert_eq!(client.request(unit, write), Err(exception), "{write:?}");
        rack.await_order(false);
    }
    assert_eq!(releases(&gateway, 1), ["wake: a write has named sleep"; 7]);

    assert_eq!(client.coil(1, WAKE), Ok(()));
    assert!(
        gateway.reload(
            &config(&site).replace("allow_writes: [127.0.0.1]", "allow_writes: [192.0.2.1]")
        )
    );
    assert_eq!((client.coil(1, SLEEP), rack.settled()), (Err(1), (true, 8)));
}

#[test]
fn the_wake_of_a_bank_or_an_array_is_held_by_all_or_by_none_and_opens_no_running_rack() {
    let racks = [(); 3].map(|()| Rack::at(500.0));
    // The third lacks its heartbeat, which only its own poller knows.
    let site = buses(&racks.each_ref())
        .replace("batteries: [{ unit: 3", "controller_heartbeat: true, batteries: [{ unit: 3")
        + "banks: [{ unit: 100, members: [a, b, c] }]
arrays: [{ unit: 200, members: [a, b, c], stride: 8 }]";
    let (gateway, mut client) = serve(&site, 3);
    let to_array = [15, 0, 0, 0, 24, 3, 1, 1, 1];
    assert_eq!(client.coil(1, WAKE), Ok(()));
    assert_eq!((client.coil(100, WAKE), client.request(200, &to_array)), (Err(4), Err(4)));
    gateway.await_log("b: not held: another battery of this write could not take it");

    [1, 2].into_iter().for_each(|beat| client.write_register(3, 920, beat).unwrap());
    racks[2].state().has_short_circuit = true;
    client.await_input(3, 37, Ok(1 << 12));
    assert_eq!((client.coil(100, WAKE), client.request(200, &to_array)), (Err(4), Err(4)));
    assert_eq!(racks.each_ref().map(Rack::settled), [(true, 1), (false, 0), (false, 0)]);

    racks[2].state().has_short_circuit = false;
    until("the trip's end", || client.read(3, 2, 44, 1) == Ok(vec![0]));
    assert!(client.request(200, &to_array).is_ok());
    assert_eq!(racks.each_ref().map(Rack::settled), [(true, 1); 3]);
}

#[test]
fn a_sleep_to_a_stale_rack_is_sent_and_its_outcome_says_that_the_rack_has_not_answered() {
    let adapter = Vector::load("pylontech-hv").adapter();
    let batteries = "batteries: [{ unit: 1, address: 1 }, { unit: 2, address: 9 }]";
    let (gateway, mut client) = serve(&adapter.bus("pylontech-hv", batteries), 1);
    assert_eq!([1, 2].map(|unit| client.coil(unit, SLEEP)), [Ok(()); 2]);
    assert_eq!([1, 2].map(|unit| client.input(unit, 912)), [Ok(0), Ok(0x0B)]);
    assert_eq!(adapter.commands()[1], "00008209#5500000000000000");
    gateway.await_log("unit=2 command=\"sleep\" outcome=\"sent, but the battery has not answered");
}

#[test]
fn a_rack_that_has_not_closed_yet_is_no_part_of_the_banks_voltage_and_is_released_once_it_is_apart()
{
    let racks = [(); 3].map(|()| Rack::at(500.0));
    racks[1].state().mode = Some(1);
    let site =
        buses(&racks.each_ref()) + "banks: [{ unit: 100, members: [a, b, c], join_within: 3 }]";
    let (gateway, mut client) = serve(&site, 3);
    assert_eq!([1, 2].map(|unit| client.coil(unit, WAKE)), [Ok(()); 2]);
    client.await_input(1, 10, Ok(500));
    [0, 2].into_iter().for_each(|place| racks[place].state().volts = 440.0);
    [1, 3].into_iter().for_each(|unit| client.await_input(unit, 0, Ok(4400)));
    assert_eq!([1, 2, 3].map(|unit| client.input(unit, MAY_JOIN)), [Ok(1), Ok(0), Ok(1)]);
    racks[1].await_order(false);
    assert_has(&releases(&gateway, 2)[0], "may no longer join: in bank-100, b is at 500 V and the");
    assert_eq!(racks[0].settled(), (true, 1));
}

#[test]
fn a_member_that_may_be_closed_unheard_keeps_others_out_until_it_is_put_to_sleep() {
    let vector = Vector::load("pylontech-hv");
    let (one, other) = (vector.adapter(), vector.adapter());
    let site = one.bus(
        "pylontech-hv",
        "stale_after: 1s, batteries: [{ unit: 1, address: 1, name: a }, { unit: 3, address: 15 }]",
    ) + &other.bus("pylontech-hv", "batteries: [{ unit: 2, address: 15, name: b }]")
        + "banks: [{ unit: 100, members: [a, b], join_within: 3 }]";
    let (gateway, mut client) = serve(&site, 2);
    one.set_battery(vector.battery_without(1));
    client.await_input(1, 900, Ok(0));
    assert_eq!((client.input(2, MAY_JOIN), client.coil(2, WAKE)), (Ok(0), Err(4)));
    gateway.await_log("b is at 193.6 V and the members in service at 290.3 V");
    assert_eq!((client.coil(1, SLEEP), client.coil(2, WAKE)), (Ok(()), Ok(())));
}
