//! From frames to values, through `decode` and through Modbus.

use std::collections::HashSet;

use serde_json::Value;

use crate::support::*;

/// Each field that the vector names, with null for those that must be unavailable.
fn expected(battery: &Value) -> impl Iterator<Item = (&str, &Value, f64)> {
    let fields =
        battery["fields"].as_object().unwrap().iter().map(|(name, value)| (name.as_str(), value));
    let absent = battery["unavailable"].as_array().into_iter().flatten();
    fields
        .chain(absent.map(|name| (name.as_str().unwrap(), &Value::Null)))
        .map(|(name, value)| (name, value, f64::from(name == "power")))
}

#[test]
fn every_vector_gives_its_values_through_decode() {
    for vector in Vector::all() {
        let decoded = bmsgate(&["decode", "--protocol", &vector.protocol, "--json", &vector.log]);
        // The SC0500's voltage limits are crossed.
        let is_due =
            |line: &str| vector.log.contains("sc0500") && line.contains("charge_voltage_limit");
        assert!(decoded.err.lines().all(is_due), "{}", decoded.err);
        let lines: Vec<Value> = decoded.ok().lines().map(|line| line.parse().unwrap()).collect();
        for battery in &vector.batteries {
            let last = lines.iter().rfind(|line| line["address"] == battery["address"]).unwrap();
            for (name, value, slack) in expected(battery) {
                let found = &last["fields"][name];
                let near =
                    found.as_f64().zip(value.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= slack);
                assert!(near || found == value, "{}: {name} is {found}, not {value}", vector.log);
            }
        }
    }
}

/// The directions that a vector's battery allows, and that its trips stop all the same.
fn stopped_by_trips(vector: &Vector, battery: &Value) -> &'static [&'static str] {
    match (vector.log.rsplit('/').next().unwrap(), battery["address"].as_u64().unwrap()) {
        ("jbd.tripped.log", _) | ("pylontech-hv.log", 15) | ("solis-hv.log", 7) => {
            &["charge", "discharge"]
        }
        ("sma-lv.log", _) => &["discharge"],
        _ => &[],
    }
}

fn assert_served(vector: &Vector, client: &mut Client, registers: &[Register]) {
    for (unit, battery) in (1..).zip(&vector.batteries) {
        client.await_online(unit);
        let mut assert_shows = |name: &str, value: &Value, slack| {
            let rows: Vec<_> = registers.iter().filter(|row| row.field == name).collect();
            assert!(!rows.is_empty(), "{name} has no register");
            rows.iter().for_each(|row| row.assert_shows(&row.read(client, unit), value, slack));
        };
        for (name, value, slack) in expected(battery) {
            let (direction, rest) = name.split_once('_').unwrap_or_default();
            let is_stopped = stopped_by_trips(vector, battery).contains(&direction)
                || battery["fields"][format!("{direction}_allowed")] == false;
            if rest == "current_limit" {
                assert_shows(&format!("battery_{name}"), value, slack);
            }
            match rest {
                "current_limit" if is_stopped => assert_shows(name, &0.into(), slack),
                "allowed" if is_stopped => assert_shows(name, &false.into(), slack),
                _ => assert_shows(name, value, slack),
            }
        }
    }
}

#[test]
fn every_vector_gives_its_values_through_modbus() {
    let registers = register_list(&["standard"]);
    let check = |vector: &Vector| {
        let adapter = vector.adapter();
        let gateway = Gateway::with_buses(&adapter.bus(&vector.protocol, &vector.listed()));
        assert_served(vector, &mut gateway.client(), &registers);
        assert!(adapter.heard().iter().all(|frame| Vector::is_query(frame)));
    };
    for some in Vector::all().chunks(8) {
        std::thread::scope(|scope| {
            some.iter().for_each(|vector| drop(scope.spawn(|| check(vector))))
        });
    }
}

#[test]
fn a_replay_serves_its_recording_and_takes_no_command() {
    let vector = Vector::load("solis-hv");
    let bus = format!(
        "- {{ interface: 'replay:{}', protocol: solis-hv, stale_after: 1min, {} }}",
        vector.log,
        vector.listed()
    );
    let gateway = Gateway::with_buses(&bus);
    gateway.await_log("the recording has ended");
    assert_served(&vector, &mut gateway.client(), &register_list(&["standard"]));
    assert_eq!(gateway.client().coil(1, 0), Err(4));
}

#[test]
fn the_first_registers_are_where_the_contract_puts_them() {
    let vector = Vector::load("pylontech-hv");
    let adapter = vector.adapter();
    let gateway = Gateway::with_buses(&adapter.bus("pylontech-hv", &vector.listed()));
    let mut client = gateway.client();
    client.await_online(1);
    let [current, power] = [-264_i16 as u16, -7664_i16 as u16];
    let expected = [
        2903,
        current,
        0xFFFF,
        power,
        620,
        980,
        2,
        3450,
        3240,
        2610,
        583,
        488,
        1,
        1,
        0,
        0,
        0,
        3236,
        3216,
        -68_i16 as u16,
        -102_i16 as u16,
    ];
    for (unit, function) in [(1, 3), (1, 4), (0, 4), (255, 3)] {
        assert_eq!(client.read(unit, function, 0, 21).unwrap(), expected);
    }
    assert_eq!(client.read(1, 4, 1000, 2).unwrap(), [0x4391, 0x2666], "290.3 as an f32");
    assert_eq!(client.input(3, 0), Err(0x0A));
    assert_has(&String::from_utf8_lossy(&client.request(1, &[43, 14, 1, 0]).unwrap()), "bmsgate");
}

#[test]
fn a_hundred_thousand_concurrent_reads_never_mix_two_polls() {
    let mut poll = 0_u16;
    let adapter = Adapter::tcp(Box::new(move |frame| {
        poll = poll % 999 + 1;
        let [tag, warm, amperes] =
            [poll, 1000 + poll, 30_000 + poll].map(|word| format!("{:04X}", word.swap_bytes()));
        let rows = [
            format!("{tag}{amperes}{warm}3264"),
            format!("{tag}{tag}{amperes}{amperes}"),
            format!("{tag}{tag}{tag}{tag}"),
            format!("{warm}{warm}{tag}{tag}"),
            format!("01{tag}0000000000"),
            format!("{tag}{tag}{tag}{tag}"),
            format!("{warm}{warm}{tag}{tag}"),
        ];
        let answer = (1..).zip(rows).map(|(row, data)| format!("000042{row}1#{data}"));
        answer.filter(|_| frame == "00004200#0000000000000000").collect()
    }));
    let bus =
        adapter.bus("pylontech-hv", "stale_after: 1min, batteries: [{ address: 1, unit: 1 }]");
    let gateway = Gateway::with_buses(&bus.replace("50ms", "5ms"));
    gateway.client().await_online(1);
    let read = || {
        let (mut client, mut polls) = (gateway.client(), HashSet::new());
        for _ in 0..25_000 {
            // At this pace, a stall of the machine can look like a second battery for a few polls.
            let registers = eventually("a served read", || {
                client.read(1, 4, 0, 54).inspect_err(|code| assert_eq!(*code, 0x0B)).ok()
            });
            let tagged = [
                1, 7, 8, 9, 10, 11, 17, 18, 19, 20, 26, 40, 41, 42, 43, 45, 47, 48, 49, 50, 51, 52,
                53,
            ];
            assert!(tagged.iter().all(|at| registers[*at] == registers[0]), "{registers:?}");
            polls.insert(registers[0]);
        }
        assert!(polls.len() > 20, "only {} polls were seen", polls.len());
    };
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(read))));
}

#[test]
fn a_silent_battery_reads_as_gateway_exception_and_its_neighbour_goes_on() {
    let vector = Vector::load("pylontech-hv");
    let adapter = vector.adapter();
    let gateway = Gateway::with_buses(
        &adapter.bus("pylontech-hv", &format!("stale_after: 1s, {}", vector.listed())),
    );
    let mut client = gateway.client();
    client.await_online(1);
    adapter.set_battery(vector.battery_without(1));
    // By the gateway's own clock: whatever it serves is younger than stale_after.
    until("the battery to go stale", || {
        let unit = gateway.json("/api/v1/batteries/1");
        assert_eq!(unit["online"], unit["fields"]["age"].as_f64().unwrap() < 1.0, "{unit}");
        unit["online"] == false
    });
    assert_eq!([0, 900].map(|address| client.input(1, address)), [Err(0x0B), Ok(0)]);
    client.await_polls(2, 3);
    assert_eq!(client.input(2, 0), Ok(1936));
    adapter.set_battery(vector.battery());
    client.await_input(1, 0, Ok(2903));
}

#[test]
fn a_listening_gateway_serves_what_an_inverter_polls_and_sends_nothing() {
    let (vector, adapter) = (Vector::load("pylontech-hv"), Adapter::tcp(Box::new(|_| Vec::new())));
    let gateway = Gateway::with_buses(
        &adapter.bus("pylontech-hv", &format!("mode: listen, {}", vector.listed())),
    );
    let mut client = gateway.client();
    until("a value", || {
        adapter.inject(&vector.frames());
        client.input(1, 0) == Ok(2903)
    });
    assert_eq!(client.coil(1, 0), Err(1));
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn the_demo_serves_every_protocol_and_a_bank_that_obeys() {
    let arguments = ["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
    let mut demo = std::process::Command::new(binary());
    let gateway = Folder::new().start(demo.args(arguments).stdin(std::process::Stdio::null()));
    let mut client = gateway.client();
    (1..=7).for_each(|unit| client.await_online(unit));
    assert_eq!(client.read(100, 3, 40_000, 2), Ok(vec![0x5375, 0x6E53]));
    client.write_register(100, 40_120, 2).unwrap();
    (1..=3).for_each(|unit| client.await_input(unit, 6, Ok(0)));
    client.coil(1, 0).unwrap();
    until("rack-1 to wake", || client.input(1, 6) != Ok(0));
}

#[test]
fn every_block_follows_each_answer_and_goes_stale_however_many_are_read() {
    let adapter = Vector::load("pylontech-hv").adapter();
    let bus = adapter.bus("pylontech-hv", "stale_after: 1s, batteries: [{ unit: 1, address: 1 }]");
    let gateway =
        Gateway::with_buses(&format!("{bus}banks: [{{ unit: 9, members: [battery-1] }}]"));
    let mut client = gateway.client();
    let all_show = |client: &mut Client, voltage: Result<u16, u8>| {
        client.await_input(1, 0, voltage);
        for (unit, count) in
            [1, 9].into_iter().flat_map(|unit| (1..=50).map(move |count| (unit, count)))
        {
            assert_eq!(client.read(unit, 4, 0, count).map(|words| words[0]), voltage);
        }
    };
    all_show(&mut client, Ok(2903));
    let mut rack = Vector::load("pylontech-hv").battery();
    adapter.set_battery(Box::new(move |query| {
        rack(query).iter().map(|own| own.replace("4211#57", "4211#58")).collect()
    }));
    all_show(&mut client, Ok(2904));
    assert_eq!(
        (client.input(9, 903), client.coil(9, 6), client.input(9, 903)),
        (Ok(0), Ok(()), Ok(1))
    );
    adapter.unplug();
    all_show(&mut client, Err(0x0B));
}
