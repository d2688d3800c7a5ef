//! RV-C and NMEA 2000: frames in hex, and the values that their definitions give them.
#![cfg(test)]

use std::time::Duration;

use codec::*;

fn frame(text: &str) -> Frame {
    Frame::parse(text).unwrap()
}

fn values(protocol: &str, frames: &[&str]) -> Values {
    let protocol = built_in(protocol).unwrap();
    let (mut packets, mut decoder) = (FastPackets::default(), Decoder::new(protocol.clone()));
    for text in frames {
        let Some(whole) = packets.join(&protocol, &frame(text), Duration::ZERO) else { continue };
        let Heard::Answer { message, .. } = protocol.classify(&whole) else { panic!("{whole}") };
        decoder.accept(message, &whole, Duration::ZERO);
    }
    decoder.compose(&Adjustments::default()).values
}

/// `expected` is `field=value` pairs, with `-` for unavailable.
#[track_caller]
fn check(protocol: &str, frames: &[&str], expected: &str) {
    let values = values(protocol, frames);
    for (name, value) in expected.split_whitespace().filter_map(|pair| pair.split_once('=')) {
        let actual = values.get(Vocabulary::default().field(name).unwrap());
        assert_eq!(actual.map_or("-".to_owned(), |value| value.to_string()), value, "{name}");
    }
}

#[test]
fn an_rv_c_battery_that_charges_has_a_positive_current() {
    // A real Renogy REGO bank, which its owner saw charging at 37.6 A.
    let frames =
        ["19FFFD8D#01780A0120013577", "19FFFC8D#01783C25AEF40001", "19FEA58D#017815B004F40100"];
    let right = "voltage=13.3 current=37.6 pack_temperature=24.875 soc=87 capacity_full=1200";
    check("rv-c", &frames, right);
}

#[test]
fn the_address_is_the_instance_at_any_source_and_priority() {
    for (protocol, text, instance) in [
        ("rv-c", "0DFFFD99#0378140100943577", Some(3)),
        ("rv-c", "19FFFD01#0078140100943577", None),
        ("rv-c", "19FFFD01#FF78140100943577", None),
        ("nmea2000", "09F21406#017505FF7FFFFFFF", Some(1)),
        ("nmea2000", "09F21406#FF7505FF7FFFFFFF", None),
        // One frame of a fast packet.
        ("nmea2000", "19F21200#0009F800005FFF98", None),
    ] {
        let right =
            instance.map_or(Heard::Foreign, |address| Heard::Answer { address, message: 0 });
        assert_eq!(built_in(protocol).unwrap().classify(&frame(text)), right, "{text}");
    }
}

#[test]
fn not_available_and_error_are_no_numbers() {
    check(
        "rv-c",
        &["19FFFD45#0178FFFFFFFFFFFF", "19FFFC45#0178FFFFFFFFFFFF"],
        "voltage=- current=- soc=- pack_temperature=-",
    );
    check(
        "rv-c",
        &["19FFFD45#0178FEFFFEFFFFFF", "19FFFC45#0178FEFFFEFFFFFF"],
        "voltage=- current=- soc=- pack_temperature=-",
    );
    check(
        "rv-c",
        &["19FEA545#01780EFEFFFFFFFF"],
        "charge_switch=- discharge_switch=- capacity_full=-",
    );
    check(
        "rv-c",
        &["19FEC745#0178E1FFFFFFFFFF"],
        "alarm.pack_overvoltage=true protection.pack_overvoltage=false alarm.pack_undervoltage=- protection.pack_undervoltage=false",
    );
    check("nmea2000", &["19F21400#00FF7FFF7FFFFF00"], "voltage=- current=- pack_temperature=-");
    check("nmea2000", &["19F21400#00FE7FFD7FFEFF00"], "voltage=- current=- pack_temperature=-");
    check(
        "nmea2000",
        &["19F21404#0B460AFFFF000000"],
        "voltage=26.3 current=-0.1 pack_temperature=-",
    );
}

#[test]
fn a_limit_that_was_never_available_is_not_missing_and_one_that_is_lost_is() {
    const NONE: &str = "19FEC945#017800FFFFFFFFFF";
    let is_missing = |frames| values("rv-c", frames).is_missing(Scalar::ChargeCurrentLimit);
    assert!(!is_missing(&[NONE, NONE]));
    assert!(is_missing(&["19FEC945#0178002401709403", NONE, NONE]));
    assert!(is_missing(&["19FEC945#017800FFFFFEFFFF"]), "an error");
}

#[test]
fn a_flag_that_was_never_available_hides_no_other_and_one_that_is_lost_is_unknown() {
    const NO_CURRENT_FLAGS: &str = "19FEC745#01780000F0FFFFFF";
    check("rv-c", &[NO_CURRENT_FLAGS], "alarms=0 protections=0");
    check("rv-c", &[NO_CURRENT_FLAGS, "19FEC745#01780500F0FFFFFF"], "alarms=8 protections=8");
    let lost = ["19FEC745#0178000000FFFFFF", NO_CURRENT_FLAGS];
    check("rv-c", &lost, "protections=- protection.charge_overcurrent=-");
    check("rv-c", &["19FEC745#0178FFFFFFFFFFFF"], "alarms=- protections=-");
}

#[test]
fn each_rv_c_condition_has_its_name() {
    for (bytes, right) in [
        ("010000", "alarms=8 protections=0"),
        ("040000", "alarms=0 protections=8"),
        ("500000", "alarm.pack_undervoltage=true protections=4"),
        ("000500", "alarm.other=true protection.other=true"),
        ("004000", "alarms=0 protection.charge_undertemperature=true protections=80"),
        ("000001", "alarm.discharge_overtemperature=true alarms=160 protections=0"),
        ("000040", "alarms=0 protection.charge_overcurrent=true protections=768"),
    ] {
        check("rv-c", &[&format!("19FEC745#0178{bytes}FFFFFF")], right);
    }
    let low_soc = values("rv-c", &["19FEC745#0178000400FFFFFF"]);
    assert_eq!(low_soc.other_protection().directions, [false, true]);
    check("rv-c", &["19FEC945#0178012401709403"], "charge_allowed=false cell_chemistry=1");
    check("rv-c", &["19FEA545#0178015802000000"], "charge_allowed=false discharge_allowed=true");
}

#[test]
fn an_open_main_switch_stops_the_charge_unless_the_charge_switch_conducts() {
    for (switches, right) in [
        (&["FC"][..], "charge_allowed=false discharge_allowed=false charge_switch=-"),
        (&["F8"], "charge_allowed=false discharge_allowed=false"),
        (&["F4"], "charge_allowed=true discharge_allowed=false"),
        (&["FD"], "charge_allowed=true discharge_allowed=true"),
        (&["FF"], "charge_allowed=true discharge_allowed=-"),
        // The main switch turns into "error", and into "not available".
        (&["FD", "FE"], "charge_allowed=false discharge_allowed=false"),
        (&["FD", "FF"], "charge_allowed=false discharge_allowed=false"),
    ] {
        let status =
            Vec::from_iter(switches.iter().map(|own| format!("19FEA545#0178{own}5802FFFFFF")));
        let mut frames = vec!["19FEC945#0178002401709403"];
        frames.extend(status.iter().map(String::as_str));
        check("rv-c", &frames, right);
    }
}

#[test]
fn fast_packets_of_nine_and_of_eleven_bytes_are_read() {
    check(
        "nmea2000",
        &["19F21200#0009F800005FFF98", "19F21200#010D0000C800FFFF"],
        "soc=95 soh=- capacity_remaining=-",
    );
    check(
        "nmea2000",
        &["19F2124B#C00BFF0100564A70", "19F2124B#C10028002C01FFFF"],
        "soc=86 soh=74 capacity_remaining=300",
    );
    check(
        "nmea2000",
        &["19F2194B#200801C212900100", "19F2194B#217D5AFFFFFFFFFF"],
        "voltage_rated=24 capacity_rated=400",
    );
    // An alternator.
    check("nmea2000", &["19F2124B#C00BFF0101564A70", "19F2124B#C10028002C01FFFF"], "soc=-");
}

/// The packets that these frames give, each frame after its pause in milliseconds.
fn joined(frames: impl IntoIterator<Item = (u64, Frame)>) -> Vec<Vec<u8>> {
    let (protocol, mut packets) = (built_in("nmea2000").unwrap(), FastPackets::default());
    let mut now = Duration::ZERO;
    let whole = frames.into_iter().filter_map(|(pause, frame)| {
        now += Duration::from_millis(pause);
        packets.join(&protocol, &frame, now)
    });
    whole.map(|packet| packet.data().to_vec()).collect()
}

#[test]
fn a_sender_whose_counter_stands_still_never_has_two_packets_mixed() {
    let [a0, a1, b0, b1] =
        ["000B0000005064AA", "01AAAAAAAAAAFFFF", "000B0001003264BB", "01BBBBBBBBBBFFFF"]
            .map(|data| frame(&format!("19F21200#{data}")));
    assert_eq!(
        joined([(0, a0), (560, b1)]),
        [[0; 0]; 0],
        "one cycle's start, and the next one's end"
    );
    let start_of_b = [0, 1, 0, 0x32, 0x64, 0xBB];
    assert_eq!(joined([a0, b0, a1, b1].map(|own| (1, own))), [start_of_b], "interleaved");
    let later_burst = joined([(0, a0), (1, a1), (1, b0), (1, b1), (1500, a0), (3, b1)]);
    assert_eq!(later_burst[1..], [start_of_b, [0, 0, 0, 0x50, 0x64, 0xAA]]);
}

#[test]
fn a_packet_is_dropped_after_a_pause_or_a_frame_of_another_packet() {
    // `a` has 20 Ah. `c` has 600 Ah, and the same counter; `b` has the next counter.
    let [a0, a1, b0, b1, c1] = [
        "000B0000000A6458",
        "0102FFFF1400FFFF",
        "200B0001005A6458",
        "2102FFFF2C01FFFF",
        "0102FFFF5802FFFF",
    ]
    .map(|data| frame(&format!("19F21200#{data}")));
    assert_eq!(joined([(0, a0), (50, a1)]), [[0, 0, 0, 10, 100, 0x58, 2, 0xFF, 0xFF, 20, 0]]);
    assert_eq!(joined([(0, a0), (51, c1)]), [[0; 0]; 0]);
    for between in [b0, b1] {
        assert_eq!(joined([(0, a0), (1, between), (1, c1)]), [[0; 0]; 0]);
    }
}

#[test]
fn lost_repeated_and_interleaved_frames_give_only_packets_that_were_sent() {
    let mut random = fastrand::Rng::with_seed(24);
    let (mut sent, mut wire) = (Vec::new(), Vec::new());
    for round in 0..2000_u32 {
        // Two senders, with two packets under way each.
        let mut queues = [0, 1, 2, 3].map(|place: u32| {
            let packet: Vec<_> = (0..random.usize(7..40)).map(|_| random.u8(..)).collect();
            let (id, counter) = (CanId::Extended(0x19F2_1200 + place / 2), 2 * round + place % 2);
            let frames = Frame::fast_packet(id, counter as u8, &packet);
            sent.push(packet);
            frames.into_iter()
        });
        let mut pause = 300;
        while queues.iter().any(|queue| queue.len() > 0) {
            // A sender mostly ends one packet before it begins the next.
            let first = 2 * random.usize(..2);
            let is_second = queues[first].len() == 0 || random.usize(..16) == 0;
            let Some(frame) = queues[first + usize::from(is_second)].next() else { continue };
            for _ in 0..[0, 2, 1, 1, 1, 1, 1, 1][random.usize(..8)] {
                wire.push((std::mem::replace(&mut pause, 1), frame));
            }
        }
    }
    let whole = joined(wire);
    let sent: std::collections::HashSet<_> = sent.into_iter().collect();
    assert!(whole.iter().all(|packet| sent.contains(packet)));
    // An eighth of the frames is lost, and a packet has about four. Some are interleaved.
    assert!((3000..5000).contains(&whole.len()), "{}", whole.len());
}

#[test]
fn what_a_simulated_battery_lacks_goes_out_as_not_available() {
    let mut values = Values::default();
    values.set(Scalar::Voltage, 13.8);
    values.set(Scalar::Soc, 95.0);
    let wire = |name, message| -> Vec<_> {
        let protocol = built_in(name).unwrap();
        let whole = protocol.encode(message, 2, &values)[0];
        protocol.on_the_wire(whole, 1).iter().map(Frame::to_string).collect()
    };
    assert_eq!(wire("rv-c", 0), ["19FFFD02#02781401FFFFFFFF"]);
    assert_eq!(wire("nmea2000", 0), ["19F21402#026405FF7FFFFFFF"]);
    assert_eq!(wire("nmea2000", 1), ["19F21202#200BFF02005FFFFF", "19F21202#21FFFFFFFFFFFFFF"]);
}

const CHARGING: &str = "19FFFD45#01781401F06C3577";
const DISCHARGING: &str = "19FFFD45#0178140110BB3577";
const RESTING: &str = "19FFFD45#0178140100943577";

#[test]
fn a_limit_that_is_reached_stops_the_chargers_or_the_loads() {
    for (current, limits, charge, discharge) in [
        (DISCHARGING, "010000", false, true),
        (CHARGING, "100000", true, false),
        (CHARGING, "000100", true, false),
        (CHARGING, "001000", false, true),
        (DISCHARGING, "001000", false, false),
        (CHARGING, "000001", false, true),
        (DISCHARGING, "000001", true, false),
        (DISCHARGING, "000010", true, false),
        (RESTING, "000010", false, false),
        (RESTING, "000000", true, true),
    ] {
        let right = format!("charge_allowed={charge} discharge_allowed={discharge}");
        check("rv-c", &[current, &format!("19FEC745#0178{limits}FFFFFF")], &right);
    }
}

#[test]
fn a_stop_by_the_currents_sign_stands_until_the_limit_is_taken_back() {
    let (hot, cool) = ("19FEC745#0178000001FFFFFF", "19FEC745#0178000000FFFFFF");
    check("rv-c", &[CHARGING, hot, RESTING, hot], "charge_allowed=false discharge_allowed=true");
    check(
        "rv-c",
        &[CHARGING, hot, DISCHARGING, hot],
        "charge_allowed=false discharge_allowed=false",
    );
    let noise = "19FFFD45#0178080114943577";
    check("rv-c", &[CHARGING, hot, noise, hot], "current=-0.02 discharge_allowed=true");
    let again = [CHARGING, hot, cool, DISCHARGING, hot];
    check("rv-c", &again, "charge_allowed=true discharge_allowed=false");
}

#[test]
fn the_full_capacity_of_rv_c_is_the_rated_one() {
    let (status_11, health_of_90) = ("19FEA545#0178056400FFFFFF", "19FFFB45#0178B42800FFFFFF");
    check("rv-c", &[status_11, health_of_90], "capacity_rated=100 capacity_full=90");
    check("rv-c", &[status_11], "capacity_rated=100 capacity_full=100");
}

#[test]
fn an_electric_drives_battery_gives_limits_and_cell_temperatures() {
    check(
        "nmea2000",
        &["19F20323#400F0050FFFF6B76", "19F20323#4183727774D007E8", "19F20323#4203FFFFFFFFFFFF"],
        "soc=80 cell_temperature_max=30 cell_temperature_min=20 discharge_current_limit=200 charge_current_limit=100",
    );
}
