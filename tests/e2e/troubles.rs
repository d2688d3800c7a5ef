//! What `bmsgate status` leads with, while a controller reads a limit that it did not expect.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::*;

const SITE: &str = "
modbus: { listen: 127.0.0.1:0 }
buses:
  - interface: can0
    protocol: pylontech-hv
    poll_interval: 100ms
    stale_after: 2s
    batteries:
      - { address: 1, unit: 1, name: weak, derate: lfp }
      - { address: 2, unit: 2, name: hot, derate: lfp }
      - { address: 3, unit: 3, name: dead, map: hold.yaml }
      - { address: 4, unit: 4, name: asleep }
      - { address: 5, unit: 5, name: awake }
banks: [{ unit: 100, name: plant, members: [asleep, awake], min_online: 1 }]
";

#[test]
fn a_weak_cell_heat_a_sleeping_member_and_a_trip_before_silence_are_troubles() {
    let (lines, mut keyboard) = std::io::pipe().unwrap();
    let folder = Folder::new().with("site.yaml", SITE);
    let arguments = "demo --config site.yaml --listen 127.0.0.1:0 --http 127.0.0.1:0".split(' ');
    let demo = (folder.with("hold.yaml", "extends: standard\nwhen_stale: hold\n"))
        .start(Command::new(binary()).args(arguments).stdin(Stdio::from(lines)));
    (1..=5).for_each(|unit| demo.client().await_online(unit));
    for (line, words) in [
        ("set weak cell_voltage_min 2.0", "stopped: weak has stopped discharging"),
        ("", "its lowest cell is at 2.000 V"),
        ("set hot cell_temperature_max 49", "warning: hot limits charging"),
        ("set asleep state sleep", "warning: asleep has stopped"),
        ("set dead protection.cell_overvoltage true", "tripped: dead"),
        ("silence dead", "last heard with protection.cell_overvoltage"),
        ("", "clients still read limits of 0.0 A and"),
    ] {
        writeln!(keyboard, "{line}").unwrap();
        until(words, || bmsgate(&["status", &demo.http().to_string()]).ok().contains(words));
    }
}
