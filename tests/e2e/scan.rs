//! `scan` over slcan, and `run` on what it prints.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::support::*;

/// Runs the scan while another node keeps sending `frames`.
fn scan_beside(adapter: &Adapter, frames: &[String], flags: &[&str]) -> Finished {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            until("the scan", || {
                adapter.inject(frames);
                done.load(Relaxed)
            })
        });
        let finished = bmsgate(&[&["scan", &adapter.interface], flags].concat());
        done.store(true, Relaxed);
        finished
    })
}

fn scan_then_run(name: &str) {
    let vector = Vector::load(name);
    let adapter = vector.adapter();
    let scan = bmsgate(&["scan", &adapter.interface]);
    assert_has(&scan.err, &format!("{} V", vector.batteries[0]["fields"]["voltage"]));
    let proposed = scan.ok();
    assert_has(&proposed, &format!("protocol: {}\n", vector.protocol));
    assert!(adapter.heard().iter().all(|frame| Vector::is_query(frame) || frame.ends_with('#')));
    // The tests on the real kernel, which have port 502 to themselves, run it unchanged.
    let gateway = Folder::new().serve(&proposed.replace("0.0.0.0:502", "127.0.0.1:0"));
    let mut client = gateway.client();
    for (unit, battery) in (1..).zip(&vector.batteries) {
        let tenths = (battery["fields"]["voltage"].as_f64().unwrap() * 10.0).round();
        client.await_input(unit, 0, Ok(tenths as u16));
    }
    assert_eq!(client.coil(1, 0), Err(1), "the config is read-only");
}

#[test]
fn each_protocol_is_found_and_then_served() {
    std::thread::scope(|scope| VECTORS.map(|name| drop(scope.spawn(move || scan_then_run(name)))));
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
