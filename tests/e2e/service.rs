//! Signals, systemd's protocol, and the log.

use std::os::unix::net::UnixDatagram;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use rustix::time::{ClockId, clock_gettime};

use crate::support::*;

const BOARD: &str = "- { interface: sim, protocol: jbd, batteries: [{ unit: 1 }] }";

#[test]
fn systemd_is_told_of_readiness_progress_reloads_and_the_stop() {
    let folder = Folder::new().with("site.yaml", config(BOARD));
    let path = folder.path("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let mut command = Command::new("sh");
    command.args(["-c", "WATCHDOG_PID=$$ exec \"$0\" run site.yaml", &binary()]);
    let mut gateway =
        folder.start(command.env("NOTIFY_SOCKET", path).env("WATCHDOG_USEC", "300000"));
    let next = || {
        let mut buffer = [0; 256];
        let length = systemd.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    };
    let next_news =
        || std::iter::repeat_with(next).find(|message| message != "WATCHDOG=1\n").unwrap();
    assert_eq!([next(), next(), next()], ["READY=1\n", "WATCHDOG=1\n", "WATCHDOG=1\n"]);
    let now = || Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap().as_micros();
    let before = now();
    gateway.signal(Signal::HUP);
    let stamp = next_news().replace("RELOADING=1\nMONOTONIC_USEC=", "");
    assert!((before..=now()).contains(&stamp.trim().parse().unwrap()), "{stamp}");
    assert_has(&next_news(), "READY=1");

    // A pipe that nobody writes to is a config that never finishes loading.
    let site = gateway.folder.path("site.yaml");
    std::fs::remove_file(&site).unwrap();
    assert!(Command::new("mkfifo").arg(site).status().unwrap().success());
    gateway.signal(Signal::HUP);
    assert_has(&next_news(), "RELOADING=1");
    assert_eq!([next(), next()], ["WATCHDOG=1\n"; 2]);
    gateway.signal(Signal::TERM);
    assert_eq!(next_news(), "STOPPING=1\n");
    assert!(gateway.wait().success());
}

#[test]
fn json_logs_are_json_to_the_clean_stop() {
    let folder = Folder::new().with("site.yaml", config(BOARD));
    let mut gateway =
        folder.start(Command::new(binary()).args(["run", "site.yaml", "--log-format", "json"]));
    gateway.client().await_online(1);
    gateway.signal(Signal::INT);
    assert!(gateway.wait().success());
    gateway.await_log("stopped");
    for line in gateway.log().lines() {
        let entry: serde_json::Value = line.parse().unwrap();
        assert!(
            ["timestamp", "level", "message"].iter().all(|key| entry[key].is_string()),
            "{line}"
        );
    }
}

#[test]
fn a_port_in_use_is_a_failure_at_run_time() {
    let first = Gateway::with_buses(BOARD);
    let site = config(BOARD).replacen("127.0.0.1:0", &first.modbus().to_string(), 1);
    let second = Folder::new().with("site.yaml", site).run(&["run", "site.yaml"]);
    assert_eq!(second.status, 1);
    assert_has(&second.err, "another program has the port");
}

#[test]
fn a_listen_address_that_is_not_there_yet_does_not_stop_the_polling() {
    let bus = "- { interface: sim, protocol: jbd, batteries: [{ unit: 1 }] }";
    let gateway = Folder::new().serve(&config(bus).replacen("127.0.0.1:0", "192.0.2.77:0", 1));
    gateway.await_log("no interface has the address 192.0.2.77 yet");
    gateway.await_log("battery-1 (unit 1) is online");
}
