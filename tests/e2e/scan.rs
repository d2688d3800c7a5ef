//! `scan` over slcan, and `run` on what it prints.

use crate::support::*;

/// Runs the scan while another node keeps sending `frames`.
fn scan_beside(adapter: &Adapter, frames: &[String], flags: &[&str]) -> Finished {
    adapter.broadcast(frames.to_vec());
    bmsgate(&[&["scan", &adapter.interface], flags].concat())
}

/// The tests on the real kernel, which have port 502 to themselves, run a proposal unchanged.
fn serve(proposed: &str) -> Gateway {
    Folder::new().serve(&proposed.replace("0.0.0.0:502", "127.0.0.1:0"))
}

fn scan_then_run(vector: &Vector) {
    let adapter = vector.adapter();
    let proposed = bmsgate(&["scan", &adapter.interface]).ok();
    let is_found = |protocol: &str| proposed.contains(&format!("protocol: {protocol}\n"));
    let is_family = FAMILY.contains(&vector.protocol.as_str());
    assert!(
        is_found(&vector.protocol) || is_family && FAMILY.into_iter().any(is_found),
        "{}: {proposed}",
        vector.log
    );
    let is_boards_request = |frame: &str| ["100#", "101#", "100#5A", "101#5A"].contains(&frame);
    assert!(
        adapter.heard().iter().all(|frame| Vector::is_query(frame) || is_boards_request(frame))
    );
    let gateway = serve(&proposed);
    let mut client = gateway.client();
    for (unit, battery) in (1..).zip(&vector.batteries) {
        client.await_online(unit);
        if let Some(volts) = battery["fields"]["voltage"].as_f64() {
            assert_has(&proposed, &format!("{volts} V"));
            assert_eq!(client.input(unit, 0), Ok((volts * 10.0).round() as u16));
        }
    }
    assert_eq!(client.coil(1, 0), Err(1), "the config is read-only");
}

#[test]
fn each_protocol_is_found_and_then_served() {
    let mut vectors = Vector::all();
    vectors.dedup_by(|one, other| one.log == other.log);
    std::thread::scope(|scope| {
        vectors.iter().for_each(|vector| drop(scope.spawn(|| scan_then_run(vector))))
    });
}

#[test]
fn beside_an_inverter_nothing_is_sent() {
    let vector = Vector::load("solis-hv");
    let adapter = vector.adapter();
    let proposed = scan_beside(&adapter, &vector.frames(), &[]).ok();
    assert_has(&proposed, "protocol: solis-hv\n    bitrate: 500000\n    mode: listen");
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn a_passive_scan_sends_nothing_and_says_what_it_saw() {
    let adapter = Vector::load("jbd").adapter();
    let scan = scan_beside(&adapter, &["6A1#0102".to_owned()], &["--passive"]);
    assert_eq!((scan.status, scan.out.as_str()), (1, ""));
    assert_has(&scan.err, "unknown ids 6A1");
    assert_eq!(adapter.heard(), [""; 0]);
}

#[test]
fn on_a_bus_that_it_does_not_know_scan_sends_only_when_told_to() {
    let drive = "185#37020000";
    let car = "355#0000000000000000";
    for (frame, id) in [(drive, "185"), (car, "355")] {
        let adapter = Vector::load("jbd").adapter();
        let scan = scan_beside(&adapter, &[frame.to_owned()], &[]);
        assert_eq!((scan.status, adapter.heard()), (1, Vec::new()));
        assert_has(&scan.err, &format!("unknown ids {id}"));
        assert_has(&scan.err, "--ask");
        assert_has(&bmsgate(&["scan", "--ask", &adapter.interface]).ok(), "protocol: jbd");
    }
}

#[test]
fn at_a_rate_that_may_be_wrong_no_firmware_acknowledges() {
    let scan = |firmware| {
        let (folder, vector) = (Folder::new(), Vector::load("sma-lv.byd"));
        let adapter = Adapter::serial(&folder.path("tty"), Box::new(|_| Vec::new()))
            .with_firmware(firmware)
            .at_rate('4');
        let proposed = scan_beside(&adapter, &vector.frames()[1..15], &[]).ok();
        assert_has(&proposed, "protocol: sma-lv\n    bitrate: 125000");
        assert_eq!(
            adapter.openings(),
            ['6', '5', '4'].map(|rate| (Channel::Silent, rate)),
            "{firmware:?}"
        );
    };
    std::thread::scope(|scope| {
        [Firmware::Lawicel, Firmware::Canable, Firmware::Arduino]
            .map(|firmware| drop(scope.spawn(move || scan(firmware))))
    });
}

#[test]
fn a_board_that_wants_a_query_of_one_byte_is_found_and_then_served() {
    let mut board = Vector::load("jbd.sp24s007").battery();
    let adapter = Adapter::tcp(Box::new(move |frame| {
        frame.strip_suffix("#5A").map(|id| board(&format!("{id}#R"))).unwrap_or_default()
    }));
    let proposed = bmsgate(&["scan", &adapter.interface]).ok();
    assert_has(&proposed, "request_frames: byte");
    serve(&proposed).client().await_input(1, 216, Ok(3573));
}

#[test]
fn a_slow_battery_is_heard_out_and_gets_the_stale_after_that_it_needs() {
    let adapter = Adapter::tcp(Box::new(|_| Vec::new()));
    let cycle = Vector::load("sma-lv.lytvolt-slow").frames()[..25].to_vec();
    adapter.broadcast_one_by_one(cycle, std::time::Duration::from_millis(200));
    let proposed = bmsgate(&["scan", &adapter.interface]).ok();
    assert_has(&proposed, "protocol: sma-lv");
    let (_, seconds) = proposed.split_once("stale_after: ").unwrap();
    // The cycle is 5 s. A loaded machine plays the frames more slowly, or reads the first one late.
    assert!(seconds.split_once('s').unwrap().0.parse::<u32>().unwrap() >= 13, "{proposed}");

    let bus = adapter.bus("sma-lv", "stale_after: 6s, batteries: [{ unit: 1 }]");
    Gateway::with_buses(&bus).await_log("too seldom to be served without gaps; set `stale_after: ");
}

#[test]
fn the_frames_that_not_every_battery_sends_are_written_as_expected() {
    let adapter = Vector::load("sma-lv.byd").adapter();
    let proposed = bmsgate(&["scan", &adapter.interface]).ok();
    assert_has(&proposed, "name: battery-1, expect: [0x35A] }");
    serve(&proposed).client().await_input(1, 57, Ok(1));
}

#[test]
fn a_poll_that_can_close_a_contactor_is_sent_only_where_the_config_says_so() {
    let adapter = Adapter::tcp(Box::new(|_| Vec::new()));
    assert_has(
        &bmsgate(&["scan", "--ask", &adapter.interface]).err,
        "solax-hv and byd-hv were not asked",
    );
    let is_such_a_poll =
        |frame: &String| frame.starts_with("00001871#") || frame.starts_with("151#");
    assert!(!adapter.heard().is_empty() && !adapter.heard().iter().any(is_such_a_poll));

    for (name, poll) in
        [("solax-hv.sc0500", "00001871#0100010000000000"), ("byd-hv", "151#0100000000000000")]
    {
        let vector = Vector::load(name);
        let adapter = vector.adapter();
        assert_has(&bmsgate(&["scan", &adapter.interface]).ok(), "mode: listen");
        let bus =
            |mode| adapter.bus(&vector.protocol, &format!("{mode} batteries: [{{ unit: 1 }}]"));
        let gateway = Gateway::with_buses(&bus(""));
        gateway.client().await_online(1);
        gateway.client().await_polls(1, 2);
        assert_eq!(adapter.heard(), [""; 0]);
        assert!(gateway.reload(&config(&bus("mode: poll,"))));
        gateway.await_log("can close the battery's contactor, whatever");
        until("the poll", || adapter.heard().iter().any(|frame| frame == poll));
    }
}
