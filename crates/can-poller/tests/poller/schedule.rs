//! Which query goes out when.

use can_poller::{BusSettings, Mode};
use codec::Scalar;

use crate::rig::*;

const NAMEPLATE_ANSWER: [&str; 4] = [
    "00007311#0100011D15121C0D",
    "00007321#5A00060F20013200",
    "00007331#50594C4F4E544543",
    "00007341#4800000000000000",
];

#[test]
fn the_nameplate_is_asked_at_the_start_and_on_a_return() {
    let mut rig = Rig::new(settings("pylontech-hv", &[1, 2]));
    assert_eq!(rig.sent(), [NAMEPLATE]);
    rig.hear(&NAMEPLATE_ANSWER.map(frame));
    rig.next_poll();
    rig.hear(&answer(1, 1));
    assert_eq!(rig.live(0).unwrap().values.text(Scalar::Manufacturer), Some("PYLONTECH"));
    rig.until(ms(9000));
    assert_eq!(rig.sent(), [POLL; 9]);
    rig.hear(&answer(1, 2));
    assert_eq!(rig.live(0).unwrap().values.text(Scalar::Manufacturer), None);
    rig.until(ms(10_100));
    assert_eq!(rig.sent(), [NAMEPLATE, POLL]);
}

#[test]
fn listen_mode_never_transmits() {
    for protocol in codec::built_in_protocols() {
        let mut rig = Rig::new(BusSettings {
            mode: Mode::Listen,
            ..BusSettings::listening(protocol.clone())
        });
        rig.hear(&answer(1, 1));
        if protocol.command("wake").is_some() {
            rig.command(1, &["wake"]);
        }
        rig.wait(ms(60_000));
        assert_eq!(rig.sent(), [""; 0], "{}", protocol.name());
    }
}

#[test]
fn a_board_is_asked_one_frame_at_a_time_and_only_for_what_it_announces() {
    let mut rig = Rig::new(settings("jbd", &[0]));
    assert_eq!(rig.sent(), ["100#R"]);
    rig.wait(ms(250));
    let log = std::fs::read_to_string("../../tests/vectors/jbd.log").unwrap();
    let lines: Vec<_> = log.lines().take(24).map(|line| line.split(' ').nth(2).unwrap()).collect();
    for pair in lines.chunks(2) {
        assert_eq!(rig.sent(), [pair[0]], "the first is a retry for a sleeping board");
        assert!(rig.live(0).is_none());
        rig.hear(&[frame(pair[1])]);
    }
    assert_eq!(rig.live(0).unwrap().values.number(Scalar::CellVoltageMax), Some(3.376));
    assert_eq!(rig.sent(), [""; 0]);
    assert_eq!(
        Rig::new(BusSettings { data_requests: true, ..settings("jbd", &[0]) }).sent(),
        ["100#"]
    );
}

#[test]
fn sixty_three_silent_modules_do_not_delay_the_last() {
    let mut rig = Rig::new(settings("module-48v", &(0..64).collect::<Vec<_>>()));
    rig.until(ms(999));
    assert!(rig.sent().contains(&"1812003F#0000000000000000".to_owned()));
    rig.until(ms(1999));
    rig.sent();
    rig.until(ms(11_999));
    assert_eq!(rig.sent().iter().filter(|frame| frame.starts_with("1814003F")).count(), 10);
}

#[test]
fn low_voltage_batteries_get_the_keep_alive() {
    let mut rig = Rig::new(settings("sma-lv", &[0]));
    rig.until(ms(2500));
    assert_eq!(rig.sent(), ["305#0000000000000000"; 3]);
}
