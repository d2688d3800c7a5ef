//! SIGHUP.

use std::io::Write;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::process::Signal;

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
    let without_http = Vec::from_iter(site.lines().filter(|line| !line.starts_with("http")));
    assert!(gateway.reload(&without_http.join("\n")));
    assert_has(&gateway.log(), "the status page answers nobody");
}

#[test]
fn a_banks_own_latch_follows_its_name_to_another_unit_id() {
    let adapters = [0, 1].map(|_| Vector::load("sma-lv.byd").adapter());
    let site = |east: u8, west: u8, second_member: &str| {
        let bus = |unit: usize| {
            adapters[unit - 1]
                .bus("sma-lv", &format!("stale_after: 2s, batteries: [{{ unit: {unit} }}]"))
        };
        config(&format!(
            "{}\n{}\nbanks:\n- {{ name: east, unit: {east}, members: [battery-1{second_member}] }}
- {{ name: west, unit: {west}, members: [battery-1] }}",
            bus(1),
            bus(2)
        ))
    };
    let gateway = Folder::new().serve(&site(8, 9, ", battery-2"));
    let mut client = gateway.client();
    client.await_input(8, 914, Ok(2));
    adapters[1].unplug();
    client.await_input(8, 38, Ok(4));
    assert!(gateway.reload(&site(9, 8, "")));
    assert_eq!([client.input(9, 38), client.input(8, 38)], [Ok(4), Ok(0)]);
}

#[test]
fn a_sighup_while_the_first_config_is_read_is_a_reload() {
    let site = config("- { interface: sim, protocol: jbd, batteries: [{ unit: 1 }] }");
    let folder = Folder::new().with("next.yaml", &site);
    let (path, next) = (folder.path("site.yaml"), folder.path("next.yaml"));
    assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
    let gateway = folder.start(Command::new(binary()).args(["run", "site.yaml"]));
    // This returns once the gateway has opened the pipe too.
    let mut pipe = std::fs::File::create(&path).unwrap();
    std::fs::rename(next, path).unwrap();
    gateway.signal(Signal::HUP);
    pipe.write_all(site.as_bytes()).unwrap();
    drop(pipe);
    gateway.await_log("reloaded the config");
}
