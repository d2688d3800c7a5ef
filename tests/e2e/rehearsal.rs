//! `bmsgate demo` with a site's own config, from outside: files, a terminal and real clients.

use std::fs::{File, read_to_string};
use std::io::Write;
use std::process::{Command, Stdio};

use rustix::process::Signal;
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::support::*;

const SITE: &str = "
version: 1
state_dir: state
modbus:
  listen: 192.0.2.5:502
  allow_writes: [127.0.0.1]
  serial: [{ port: no-such-port }]
buses:
  - interface: slcan:no-such-adapter
    protocol: pylontech-hv
    poll_interval: 100ms
    stale_after: 2s
    batteries:
      - { address: 1, unit: 1, name: rack-1, rating: &rack { voltage: 576, current: 50 } }
      - { address: 2, unit: 2, name: rack-2, rating: *rack }
      - { address: 3, unit: 3, name: rack-3, rating: *rack }
banks:
  - { name: plant, unit: 100, members: [rack-1, rack-2, rack-3], min_online: 2 }
";
const DEMO: [&str; 7] =
    ["demo", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--report", "sheet.md"];
const LOAD: u16 = 926;

fn run_script(script: &str) -> (Finished, Folder) {
    let folder = Folder::new().with("site.yaml", SITE).with("script.txt", script);
    (
        folder.run(&[&DEMO[..], &["--config", "site.yaml", "--script", "script.txt"]].concat()),
        folder,
    )
}

/// A demo, and its standard input.
struct Typed {
    gateway: Gateway,
    input: File,
}

impl Typed {
    fn start(config: Option<&str>, (input, stdin): (File, Stdio)) -> Self {
        let folder = Folder::new().with("site.yaml", config.unwrap_or_default());
        let (mut command, out) =
            (Command::new(binary()), File::create(folder.path("out")).unwrap());
        command.args(DEMO).args(config.iter().flat_map(|_| ["--config", "site.yaml"]));
        let typed =
            Self { gateway: folder.start_with_output(command.stdin(stdin), out.into()), input };
        typed.await_said("The site is up.");
        typed
    }

    fn by_pipe(config: Option<&str>) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        Self::start(config, (std::os::fd::OwnedFd::from(writer).into(), reader.into()))
    }

    fn said(&self) -> String {
        read_to_string(self.gateway.folder.path("out")).unwrap()
    }

    #[track_caller]
    fn await_said(&self, text: &str) {
        until(text, || self.said().contains(text));
    }

    #[track_caller]
    fn enter(&mut self, line: &str, answer: &str) {
        let start = self.said().len();
        writeln!(self.input, "{line}").unwrap();
        until(answer, || self.said()[start..].contains(answer));
    }

    /// The result is the sheet.
    fn quit(mut self, status: i32) -> String {
        writeln!(self.input, "quit").unwrap();
        assert_eq!(self.gateway.wait().code(), Some(status));
        read_to_string(self.gateway.folder.path("sheet.md")).unwrap()
    }
}

#[test]
fn a_script_ends_with_0_and_touches_nothing_of_the_plant() {
    let (run, folder) =
        run_script("set rack-2 fault.relay true\nexpect plant charge_current_limit 0\n");
    assert_has(&run.err, "the batteries are simulated");
    assert!(
        !run.err.contains("cannot")
            && !run.err.contains("no-such-port")
            && !folder.path("state").exists(),
        "{}",
        run.err
    );
    assert_has(&run.ok(), "The one check held.");
    let sheet = read_to_string(folder.path("sheet.md")).unwrap();
    assert_has(
        &sheet,
        "| input 16 bit 5 = 1, discrete 53 = 1 | rack-2 0 A (fault) / 0 A (fault); plant 0 A (fault) / 0 A (fault) |",
    );
}

#[test]
fn a_failed_expect_ends_with_1_and_a_bad_line_with_2_before_anything_runs() {
    let (failed, _) = run_script("expect plant charge_current_limit 0\n");
    assert_eq!(failed.status, 1);
    assert_has(&failed.out, "script.txt:1: FAILED: 150 A after 15s");
    let (bad, folder) = run_script("load plant 5\nset rack-9 soc 5\nset rack-1 soc 500\n");
    assert_eq!((bad.status, bad.out.as_str(), folder.path("sheet.md").exists()), (2, "", false));
    assert_has(&bad.err, "script.txt:2: unknown battery or bank \"rack-9\"");
    assert_has(&bad.err, "script.txt:3: rack-1 cannot report soc 500 %");
    let over_config = folder.run(&[
        "demo",
        "--listen",
        "127.0.0.1:0",
        "--config",
        "site.yaml",
        "--report",
        "./site.yaml",
    ]);
    assert_eq!(
        (over_config.status, read_to_string(folder.path("site.yaml")).unwrap()),
        (2, SITE.to_owned())
    );
}

#[test]
fn a_script_that_is_cut_short_has_not_passed() {
    let folder = Folder::new().with("script.txt", "wait 1h");
    let mut gateway =
        folder.start(Command::new(binary()).args(DEMO).args(["--script", "script.txt"]));
    gateway.client().await_online(1);
    gateway.signal(Signal::INT);
    assert_eq!(gateway.wait().code(), Some(1));
    assert_has(
        &read_to_string(gateway.folder.path("sheet.md")).unwrap(),
        "The rehearsal was cut short.",
    );
}

/// It discharges at all that the bank allows, and sends a rack that has tripped to sleep.
fn control(plc: &mut Client) {
    let limit = plc.input(100, 923).unwrap();
    plc.write_register(100, LOAD, limit.wrapping_neg()).unwrap();
    for rack in 1..=3 {
        if plc.read(rack, 4, 6, 10).is_ok_and(|words| words[0] != 0 && words[9] != 0) {
            plc.coil(rack, 1).unwrap();
        }
    }
}

#[test]
fn a_controller_runs_in_a_closed_loop_through_a_trip_and_a_lost_cable() {
    let mut demo = Typed::by_pipe(Some(SITE));
    let mut plc = demo.gateway.client();
    let mut control_until = |amperes: [i16; 2]| {
        until(&format!("{amperes:?} A in the first two racks"), || {
            control(&mut plc);
            [1, 2].map(|rack| {
                plc.input(rack, 1).map(|it| (f32::from(it as i16) / 10.0).round() as i16)
            }) == amperes.map(Ok)
        })
    };
    control_until([-50, -50]);
    demo.enter("set rack-1 protection.cell_undervoltage true", "input 15 bit 0 = 1");
    control_until([0, -50]);
    demo.enter("silence rack-3", "lost its cable");
    control_until([0, 0]);
    demo.enter("clear rack-3", "has its cable");
    control_until([0, -50]);
    let sheet = demo.quit(0);
    let step = |provoked: &str| sheet.lines().find(|line| line.contains(provoked)).unwrap();
    assert_has(
        step("set rack-1"),
        "rack-1 0 A; plant -100 A | sleep to rack-1 by 127.0.0.1 after ",
    );
    assert_has(step("set rack-1"), " s; load -100 A to plant by 127.0.0.1 |");
    assert_has(step("silence rack-3"), "rack-3 0 A; plant 0 A | load 0 A to plant by 127.0.0.1 |");
    assert!(!sheet.contains("tripped"), "{sheet}");
}

#[test]
fn the_load_register_keeps_the_access_list_and_is_in_no_plant() {
    let closed = Typed::by_pipe(Some(&SITE.replace("[127.0.0.1]", "[192.0.2.10]")));
    let mut client = closed.gateway.client();
    assert_eq!(
        (client.write_register(100, LOAD, 100), client.read(100, 3, LOAD, 1)),
        (Err(1), Ok(vec![0]))
    );

    let sunspec = Typed::by_pipe(Some(&SITE.replace("min_online: 2", "map: sunspec")));
    let mut client = sunspec.gateway.client();
    assert_eq!(
        (client.write_register(100, LOAD, 300), client.read(100, 3, LOAD, 1)),
        (Ok(()), Ok(vec![300]))
    );
    client.await_input(1, 1, Ok(100));
    assert_eq!(
        (client.write_register(2, LOAD, 70), client.read(2, 3, 925, 3)),
        (Ok(()), Ok(vec![1, 70, 0]))
    );

    let plant =
        Gateway::with_buses("  - { interface: sim, protocol: jbd, batteries: [{ unit: 1 }] }");
    assert_eq!(plant.client().write_register(1, LOAD, 100), Err(2));
}

#[test]
fn the_plain_demo_takes_lines_survives_mistakes_and_says_that_it_is_simulated() {
    let mut demo = Typed::by_pipe(None);
    demo.enter("sett rack-1 soc 5", "did you mean \"set\"?");
    demo.enter("help", "walk NAME");
    demo.enter("set forklift soc 5", "forklift reports soc 5 %");
    let mut client = demo.gateway.client();
    assert_eq!(client.input(5, 4), Ok(50));
    let identification = client.request(1, &[43, 14, 1, 0]).unwrap();
    assert_has(&String::from_utf8_lossy(&identification), "bmsgate with simulated batteries");
    let metrics = demo.gateway.exchange("GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n").1;
    assert_has(&metrics, "\nbmsgate_simulated 1\n");
    let status = bmsgate(&["status", &demo.gateway.http().to_string()]).ok();
    assert_has(&status, "These batteries are simulated.");
    drop(demo.input);
    client.await_polls(1, 2);
}

#[test]
fn at_a_terminal_a_walk_waits_for_enter() {
    let keyboard = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&keyboard).and_then(|()| unlockpt(&keyboard)).unwrap();
    let terminal =
        File::open(ptsname(&keyboard, Vec::new()).unwrap().into_string().unwrap()).unwrap();
    let mut demo = Typed::start(Some(SITE), (keyboard.into(), terminal.into()));
    let mut client = demo.gateway.client();
    demo.enter("walk rack-1", "Enter goes on");
    client.await_polls(1, 10);
    assert_eq!(client.input(1, 14), Ok(1));
    demo.enter("", "[2/80] rack-1: clear alarm.cell_undervoltage");
    demo.enter("", "[3/80] rack-1: raise alarm.cell_overvoltage");
    demo.enter("stop", "The walk is stopped");
    assert_eq!(client.input(1, 14), Ok(0));
    demo.enter("walk rack-2", "Enter goes on");
    assert_has(&demo.quit(1), "The rehearsal was cut short.");
}
