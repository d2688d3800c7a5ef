//! SIGHUP.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::support::*;

#[test]
fn a_client_sees_no_error_across_fifty_reloads_good_and_bad() {
    let adapter = Vector::load("pylontech-hv").adapter();
    let site = |more: &str| {
        config(
            &adapter
                .bus("pylontech-hv", &format!("batteries: [{{ unit: 1, address: 1 }}, {more}]")),
        )
    };
    let map = "extends: standard\nregisters: [{ address: 0, field: soc, type: u16 }]";
    let gateway = Folder::new().with("own.yaml", map).serve(&site(""));
    let (mut steady, mut other, done) =
        (gateway.client(), gateway.client(), AtomicBool::new(false));
    steady.await_online(1);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut heartbeat = 0;
            until("the reloads", || {
                let registers = steady.read(1, 4, 0, 22).unwrap();
                assert!(registers[0] == 2903 && registers[21] >= heartbeat, "{registers:?}");
                heartbeat = registers[21];
                done.load(Relaxed)
            });
        });
        for _ in 0..10 {
            assert!(gateway.reload(&site("{ unit: 2, address: 15 }")));
            other.await_input(2, 0, Ok(1936));
            assert!(!gateway.reload(&site("{ unit: 2, address: 16 }")));
            assert!(gateway.reload(&site("{ unit: 3, address: 15, map: own.yaml }")));
            assert!(!gateway.reload("buses: ["));
            assert_eq!([2, 3].map(|unit| other.input(unit, 0)), [Err(0x0A), Ok(26)]);
            assert!(gateway.reload(&site("")));
        }
        done.store(true, Relaxed);
    });
    let log = gateway.log();
    assert_has(&log, "site.yaml:4:");
    assert_has(&log, "address cannot be 16");
    assert_eq!(log.matches("the bus is up").count(), 1);
}

#[test]
fn what_needs_a_restart_says_so() {
    let site =
        config("- { interface: sim, protocol: jbd, batteries: [{ unit: 1, map: sunspec }] }");
    let gateway = Folder::new().serve(&site);
    assert!(gateway.reload(&site.replace("127.0.0.1:0", "127.0.0.2:0")));
    assert_has(&gateway.log(), "a change of modbus.listen needs a restart");
    assert_has(&gateway.log(), "a change of http.listen needs a restart");
    assert!(!gateway.reload(&site.replace("sunspec", "sunspec, rating: { voltage: 5000 }")));
    assert_has(&gateway.log(), "scale factors would change");
    assert_eq!(gateway.client().read(1, 3, 40_000, 1), Ok(vec![0x5375]));
}
