//! `bmsgate read` and `bmsgate send`, against a gateway with the racks of the vector.

use serde_json::{Value, json};

use crate::support::*;

const UNITS: &str =
    "batteries: [{ address: 1, unit: 1, name: a }, { address: 9, unit: 9, name: gone }]";
const MORE: &str =
    "banks: [{ unit: 5, members: [a], map: sunspec, rating: { voltage: 450, current: 60 } }]
arrays: [{ unit: 200, members: [gone, a], stride: 25 }]";

fn serve() -> (Adapter, Gateway) {
    let adapter = Vector::load("pylontech-hv").adapter();
    let gateway = Gateway::with_buses(&(adapter.bus("pylontech-hv", UNITS) + MORE));
    gateway.client().await_online(1);
    (adapter, gateway)
}

fn run(gateway: &Gateway, command: &str, arguments: &str) -> Finished {
    let line = format!("{command} {} {arguments}", gateway.modbus());
    gateway.folder.run(&Vec::from_iter(line.split(' ')))
}

fn fields(finished: &Finished) -> Value {
    serde_json::from_str::<Value>(&finished.out).unwrap()["fields"].take()
}

#[test]
fn read_shows_the_words_and_their_value() {
    let (_adapter, gateway) = serve();
    let text = run(&gateway, "read", "--unit 1").ok();
    let lines: Vec<_> =
        text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect();
    assert_eq!(lines[1..3], ["input 0 0B57 voltage 290.3 V", "input 1 FEF8 current -26.4 A"]);
    assert!(lines.contains(&"input 6 0002 state discharging".to_owned()));
    assert!(lines.contains(&"input 27 8000 pack_temperature unavailable".to_owned()));
    assert!(!text.contains("cell_voltage.1"));

    let sunspec = fields(&run(&gateway, "read", "--unit 5 --map sunspec --json"));
    assert_eq!(
        ["V", "A", "DoD"].map(|point| sunspec[point].clone()),
        [json!(290.3), json!(26.4), json!(38)]
    );
    let array = fields(&run(&gateway, "read", "--unit 200 --config site.yaml --json"));
    assert_eq!([&array["a.voltage"], &array["gone.voltage"]], [&json!(290.3), &Value::Null]);
}

#[test]
fn read_says_what_an_exception_means_and_shows_what_still_answers() {
    let (_adapter, gateway) = serve();
    for (arguments, words) in [
        ("--unit 9", "exception 0B: the battery is stale"),
        ("--unit 8", "exception 0A: the gateway has no such unit"),
        ("--unit 5", "exception 02: the unit has another map"),
    ] {
        let result = run(&gateway, "read", arguments);
        assert_eq!(result.status, 1);
        assert_has(&result.err, words);
    }
    let stale = fields(&run(&gateway, "read", "--unit 9 --json"));
    assert_eq!(
        [&stale["online"], &stale["faults_latched"], &stale["voltage"]],
        [&json!(false), &json!(0), &Value::Null]
    );
}

#[test]
fn send_writes_one_command_by_coil_or_by_register() {
    let (adapter, gateway) = serve();
    assert_eq!(run(&gateway, "send", "--unit 1 slep").status, 2);
    let locked = run(&gateway, "send", "--unit 1 mask_comm_fault");
    assert_eq!(locked.status, 1);
    assert_has(&locked.err, "dangerous_commands");
    assert_has(&run(&gateway, "send", "--unit 1 sleep").ok(), "coil 1");
    assert_has(
        &run(&gateway, "send", "--unit 5 --map sunspec wake").ok(),
        "1 in holding register 40120",
    );
    until("both frames", || adapter.commands().len() == 2);
    assert_eq!(adapter.commands(), ["00008201#5500000000000000", "00008201#AA00000000000000"]);
}

#[test]
fn a_port_that_is_not_modbus_is_named() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || drop(listener.accept()));
    let result = bmsgate(&["read", &address, "--unit", "1"]);
    assert_eq!(result.status, 1);
    assert_has(&result.err, &format!("no answer from {address}"));
}

#[test]
fn send_refuses_an_array_whose_coils_are_its_members() {
    let (adapter, gateway) = serve();
    for arguments in ["--unit 200 wake", "--unit 200 --config site.yaml wake"] {
        let result = run(&gateway, "send", arguments);
        assert_eq!(result.status, 2);
        assert_has(&result.err, "unit 200 is an array, so nothing was sent");
    }
    assert_eq!(adapter.commands(), [""; 0]);
}

#[test]
fn send_says_that_a_command_may_have_run_if_its_reply_is_lost_or_is_another_coils() {
    use std::io::{Read, Write};
    for (reply, doubt) in
        [(None, "no answer from"), (Some([5, 0, 1, 0xFF, 0]), "is not the echo of coil 0")]
    {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let server = std::thread::spawn(move || {
            let (mut stream, mut request) = (listener.accept().unwrap().0, [0; 12]);
            stream.read_exact(&mut request[..11]).unwrap();
            stream.write_all(&[&request[..5], &[3, 1, 0xAB, 1]].concat()).unwrap();
            stream.read_exact(&mut request).unwrap();
            reply.inspect(|reply| stream.write_all(&[&request[..7], reply].concat()).unwrap());
        });
        let result = bmsgate(&["send", &address, "--unit", "1", "wake"]);
        server.join().unwrap();
        assert_eq!((result.status, result.err.contains("`allow`")), (1, false));
        assert_has(&result.err, "wake may have run on unit 1");
        assert_has(&result.err, doubt);
    }
}
