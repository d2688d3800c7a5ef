//! Frames in hex, and the values that the specifications give them.
#![cfg(test)]

use std::time::Duration;

use codec::*;

fn decoder(protocol: &str, frames: &[&str]) -> Decoder {
    let mut decoder = Decoder::new(built_in(protocol).unwrap());
    feed(&mut decoder, protocol, frames, 0);
    decoder
}

fn feed(decoder: &mut Decoder, protocol: &str, frames: &[&str], second: u64) {
    for frame in frames.iter().map(|text| Frame::parse(text).unwrap()) {
        let Heard::Answer { message, .. } = built_in(protocol).unwrap().classify(&frame) else {
            panic!("{frame} is no answer")
        };
        decoder.accept(message, &frame, Duration::from_secs(second));
    }
}

/// `expected` is `field=value` pairs, with `-` for unavailable.
#[track_caller]
fn assert_values(values: &Values, expected: &str) {
    for pair in expected.split_whitespace() {
        let (name, value) = pair.split_once('=').unwrap();
        let actual = values.get(Vocabulary::default().field(name).unwrap());
        assert_eq!(actual.map_or("-".to_owned(), |value| value.to_string()), value, "{name}");
    }
}

#[track_caller]
fn check(protocol: &str, frames: &[&str], expected: &str) {
    assert_values(&decoder(protocol, frames).compose(&Adjustments::default()).values, expected);
}

const LIMITS: &str = "00004221#A80C320A77774873";
const NORMAL: &str = "00004251#0300000000000000";

#[test]
fn steps_of_a_tenth_stay_exact() {
    check(
        "pylontech-hv",
        &["00004211#0002337504053264"],
        "voltage=51.2 current=0.3 power=15.36 bms_temperature=28.4 state=charging",
    );
}

#[test]
fn impossible_values_are_withheld_and_alarming_ones_served() {
    check(
        "pylontech-hv",
        &["00004211#FFFF3075E80365FF"],
        "voltage=- current=0 power=- soc=- soh=-",
    );
    check(
        "pylontech-hv",
        &["00004231#FFFFF40101000200"],
        "cell_voltage_max=- cell_voltage_min=0.5",
    );
    check(
        "pylontech-hv",
        &["00004231#C012F40101000200"],
        "cell_voltage_max=4.8 cell_voltage_min=0.5",
    );
    check(
        "pylontech-hv",
        &["00004231#900CA40C01000200"],
        "cell_voltage_max=- cell_voltage_min=- cell_voltage_max_index=-",
    );
    check("module-48v", &["1A142001#FFFFFFFFFFFFFFFF"], "voltage=- current=-");
    check("module-48v", &["1A142001#1302FFFF300DB20C"], "voltage=53.1 current=-0.1");
    check(
        "sma-lv",
        &["351#38020080FF7F"],
        "charge_current_limit=- discharge_current_limit=- charge_allowed=false",
    );
    let composed =
        decoder("pylontech-hv", &["00004211#FFFF3075E8036564"]).compose(&Adjustments::default());
    assert_eq!(composed.impossible, [Scalar::Voltage.into(), Scalar::Soc.into()]);
}

#[test]
fn zero_bytes_are_not_a_limit_of_3000_amperes() {
    check(
        "pylontech-hv",
        &["00004221#0000000000000000"],
        "charge_current_limit=- discharge_current_limit=- discharge_allowed=false",
    );
}

#[test]
fn zero_bytes_are_not_a_current_of_3000_amperes() {
    check(
        "pylontech-hv",
        &["00004211#570B000000003E62"],
        "voltage=290.3 current=- power=- bms_temperature=- soc=62",
    );
    check("jk", &["2F4#1302000033000000"], "voltage=53.1 current=- soc=51");
}

/// The frames that a battery of the protocol sends, with nothing but zeros in them.
fn zeros(protocol: &Protocol) -> Vec<String> {
    let mut full = Values::default();
    protocol.fields().into_iter().for_each(|field| full.set(field, 1.0));
    let usual = (0..protocol.messages().len()).filter(|at| !protocol.messages()[*at].is_variant());
    let frames = usual.flat_map(|at| protocol.encode(at, *protocol.addresses().start(), &full));
    let blanked = |frame: Frame| match (protocol.name(), frame.data().len()) {
        // Zeros, and their CRC.
        ("jbd", 4) => format!("{}#0000B001", frame.id()),
        ("jbd", _) => format!("{}#0000000000001B00", frame.id()),
        // The instance, and a BMS's priority.
        ("rv-c", _) => format!("{}#0178000000000000", frame.id()),
        (_, len) if frame.kind() == FrameKind::Fd => {
            format!("{}##0{}", frame.id(), "00".repeat(len))
        }
        (_, len) => format!("{}#{}", frame.id(), "00".repeat(len)),
    };
    frames.map(blanked).collect()
}

#[test]
fn start_up_zeros_are_filler_in_every_protocol() {
    for protocol in built_in_protocols() {
        let frames = zeros(protocol);
        let frames: Vec<_> = frames.iter().map(String::as_str).collect();
        let composed = decoder(protocol.name(), &frames).compose(&Adjustments::default());
        // NMEA 2000 has no word for a permission.
        let allowed = if protocol.name() == "nmea2000" { "-" } else { "false" };
        assert_values(&composed.values, &format!("state=starting charge_allowed={allowed}"));
        let measured = composed.values.iter().find(|(field, _)| field.info().kind == Kind::Measure);
        assert_eq!((measured, composed.impossible), (None, vec![]), "{}", protocol.name());
    }
}

#[test]
fn zeros_of_a_start_stay_filler_until_their_frame_comes_again() {
    const ALLOWS_BOTH: &str = "00004281#0000000000000000";
    let mut rack = decoder("pylontech-hv", &["00004211#0000000000000000", ALLOWS_BOTH]);
    feed(&mut rack, "pylontech-hv", &["00004211#570B28749D033E62", LIMITS, NORMAL], 1);
    assert_values(&rack.compose(&Adjustments::default()).values, "soc=62 charge_allowed=false");
    assert!(rack.may_yet_forbid());
    feed(&mut rack, "pylontech-hv", &[ALLOWS_BOTH], 2);
    assert!(!rack.may_yet_forbid());
    assert_values(&rack.compose(&Adjustments::default()).values, "charge_allowed=true");
}

#[test]
fn limits_that_are_still_zeros_after_a_start_forbid_nothing_and_are_missing() {
    const NO_LIMITS_YET: &str = "00004221#0000000000000000";
    let frames =
        ["00004211#0000000000000000", NO_LIMITS_YET, "00004211#570B28749D033E62", NO_LIMITS_YET];
    let values = decoder("pylontech-hv", &frames).compose(&Adjustments::default()).values;
    assert_values(&values, "voltage=290.3 charge_voltage_limit=-");
    assert!(values.is_missing(Scalar::ChargeAllowed));
}

#[test]
fn reserved_bits_raise_other() {
    check(
        "pylontech-hv",
        &["00004251#0300000000100080", "00004291#2000000000000000"],
        "alarms=32768 protections=32768 faults=128",
    );
    check(
        "pylontech-hv",
        &[NORMAL, "00004291#1000000000000000"],
        "fault.safety_function=true fault.other=false",
    );
    check(
        "solis-hv",
        &[NORMAL, "00004291#1000000000000000"],
        "fault.safety_function=false fault.other=true",
    );
    check("pylontech-lv", &["359#2000001001"], "protections=32768 alarms=32768 faults=0");
}

#[test]
fn a_reserved_state_is_unavailable_and_not_guessed() {
    check("pylontech-hv", &["00004211#0002337504053264", "00004251#0500000000000000"], "state=-");
    check("solis-hv", &["00004251#0500000000000000"], "state=fault");
    check(
        "module-48v",
        &["1A141001#0000000000000000"],
        "state=starting charge_switch=- charge_allowed=false",
    );
}

#[test]
fn low_voltage_conditions_land_on_their_bits() {
    check(
        "pylontech-lv",
        &["359#9E09000801"],
        "protections=1020 alarms=0 faults=132 module_count=1",
    );
    check(
        "pylontech-lv",
        &["351#1402740E740ECC01", "35C#68"],
        "charge_allowed=false discharge_allowed=true force_charge_request=true balance_charge_request=true",
    );
    check("sma-lv", &["35A#AAAA96AAFFFFFFFF"], "protections=36864 fault.relay=true alarms=0");
    check(
        "sma-lv",
        &["35F#000001181801", "372#0300"],
        "software_major=1 software_minor=24 capacity_full=280 module_count=3",
    );
    check(
        "sma-lv",
        &["351#38029CFF6400"],
        "charge_current_limit=10 discharge_current_limit=10 alarms=-",
    );
}

#[test]
fn the_name_is_taken_from_any_of_its_three_forms() {
    check(
        "solis-hv",
        &["00007331#50594C4F4E544543", "00007341#4800000000000000"],
        "manufacturer=PYLONTECH",
    );
    check("pylontech-hv", &["000042F1#44796E6573732020"], "manufacturer=Dyness");
    check(
        "pylontech-hv",
        &["000042E1#4449594241545445", "000042F1#5259000000000000"],
        "manufacturer=DIYBATTERY",
    );
    check("pylontech-lv", &["35E#1B5B324A0AFF"], "manufacturer=-");
    check("pylontech-lv", &["35E#4C46501B5B324A"], "manufacturer=LFP");
    check(
        "sma-lv",
        &["380#4D47303132333435", "381#3637000000000000", "382#5553333030304400"],
        "serial_number=MG01234567 model=US3000D",
    );
}

#[test]
fn a_padded_count_and_either_crc_order_are_accepted() {
    for frame in ["104#1002B18D", "104#10028DB1", "104#1002B18D00000000"] {
        check("jbd", &[frame], "cell_count=16 temperature_count=2");
    }
}

#[test]
fn a_short_frame_counts_up_to_its_crc() {
    for frame in ["10C#0DF00DF56CC6", "10C#0DF00DF5C66C", "10C#0DF00DF56CC60000"] {
        check("jbd", &[frame], "cell_voltage.17=3.573");
        check("jbd", &["104#1105E3CD", frame], "cell_voltage.16=3.568 cell_voltage.18=-");
    }
    check("jbd", &["104#1105E3CD", "10C#0DF00DF56CC6"], "cell_voltage.17=3.573");
    // One probe, and its CRC.
    check("jbd", &["105#1002B18D"], "temperature.1=136.7 temperature.2=-");
}

#[test]
fn extremes_are_not_derived_from_part_of_the_cells() {
    check(
        "jbd",
        &["104#1002B18D", "107#0CD40CC20CF32CD7"],
        "cell_voltage.3=3.315 cell_voltage_max=-",
    );
    check("module-48v", &["1A164001#110D230D320D0000"], "cell_voltage.15=3.378 cell_voltage.16=-");
    check(
        "module-48v",
        &["1A121001#01020210800C3200", "1A164001#110D230D320D0000"],
        "cell_voltage.16=0",
    );
}

#[test]
fn frames_that_are_not_answers_are_told_apart() {
    let rejected = |reason| Heard::Rejected { address: 0, reason };
    for (protocol, frame, expected) in [
        ("jbd", "100#14C1EB4B094C897D", rejected(Rejection::BadChecksum)),
        ("jbd", "100#14C1EB4B094C", rejected(Rejection::Short)),
        ("jbd", "100#", Heard::Query { address: None, query: 0 }),
        ("jbd", "100#5A", Heard::Query { address: None, query: 0 }),
        ("jbd", "10C#0DF00DF56CC7", rejected(Rejection::Short)),
        ("jbd", "10C#0DF00DF56CC60100", rejected(Rejection::BadChecksum)),
        ("jbd", "101#R", Heard::Query { address: None, query: 1 }),
        ("jbd", "00000100#14C1EB4B094C897C", Heard::Foreign),
        ("jbd", "100##014C1EB4B094C897C", Heard::Foreign),
        ("pylontech-hv", "00004210#570B28749D033E", rejected(Rejection::Short)),
        ("pylontech-hv", "00004210#R", Heard::Foreign),
        ("pylontech-hv", "00004200#0100000000000000", Heard::Foreign),
        ("sma-lv", "355#61", rejected(Rejection::Short)),
        ("module-48v", "1A129001#0000000000000000", Heard::Foreign),
    ] {
        assert_eq!(
            built_in(protocol).unwrap().classify(&Frame::parse(frame).unwrap()),
            expected,
            "{protocol} {frame}"
        );
    }
}

#[test]
#[allow(deprecated, reason = "earlier releases give them to the decoder")]
fn config_limits_tighten_and_supply_but_never_stand_in() {
    let limits = Limits {
        charge_current: Some(50.0),
        discharge_current: Some(50.0),
        charge_voltage: Some(400.0),
        discharge_voltage: Some(270.0),
    };
    let adjustments = Adjustments { invert_current: true, limits };
    let mut rack = decoder("pylontech-hv", &["00004211#570B28749D033E62", LIMITS]);
    let expected = "charge_current_limit=50 discharge_current_limit=48.8 charge_voltage_limit=324 discharge_voltage_limit=270";
    assert_values(
        &rack.compose(&adjustments).values,
        &format!("{expected} current=26.4 power=7663.92 charge_allowed=true"),
    );
    rack.expire(Duration::ZERO);
    assert_values(
        &rack.compose(&adjustments).values,
        "charge_current_limit=- charge_voltage_limit=- charge_allowed=false",
    );
    assert_values(
        &decoder("jbd", &["103#0003206801218F0F"]).compose(&adjustments).values,
        "charge_current_limit=50 charge_allowed=true",
    );
}

#[test]
fn a_permission_that_stops_coming_forbids_even_after_a_return() {
    let mut rack =
        decoder("pylontech-hv", &["00004281#0000000000000000", "00004291#0000000000000000"]);
    feed(&mut rack, "pylontech-hv", &[LIMITS, NORMAL], 9);
    assert_values(&rack.compose(&Adjustments::default()).values, "charge_allowed=true faults=0");
    rack.expire(Duration::from_secs(4));
    assert_values(
        &rack.compose(&Adjustments::default()).values,
        "charge_allowed=false faults=- fault.relay=false fault.self_test=-",
    );
    rack.forget();
    feed(&mut rack, "pylontech-hv", &[LIMITS], 20);
    assert_values(&rack.compose(&Adjustments::default()).values, "charge_allowed=false");
}

#[test]
fn what_is_missing_is_told_from_what_is_forbidden_and_from_what_never_came() {
    let mut rack = Decoder::at_address(built_in("pylontech-hv").unwrap(), 1);
    let composed = |rack: &Decoder| rack.compose(&Adjustments::default()).values;
    feed(&mut rack, "pylontech-hv", &[NORMAL, "00004281#AA00000000000000"], 0);
    feed(&mut rack, "pylontech-hv", &[LIMITS], 9);
    assert_values(&composed(&rack), "charge_allowed=false battery_charge_current_limit=58.3");
    assert!(!composed(&rack).is_missing(Scalar::ChargeAllowed));

    rack.expire(Duration::from_secs(4));
    let values = composed(&rack);
    assert!(values.is_missing(Scalar::ChargeAllowed) && !values.is_missing(Scalar::ChargeSwitch));
    assert_eq!(values.missing_conditions(Word::Protection), 0x8FFF);
    assert_eq!(values.missing_frames(), [0x4251, 0x4281].map(CanId::Extended));

    assert_eq!([0, 4, 7].map(|message| rack.stop_missing(message)), [false, true, true]);
    let values = composed(&rack);
    assert_values(&values, "charge_allowed=true protections=-");
    assert_eq!(
        (values.missing_conditions(Word::Protection), values.missing_frames()),
        (0, &[][..])
    );
}

#[test]
fn a_protocol_says_what_it_knows_of_other_protections() {
    for (protocol, frame, directions, is_explained) in [
        ("daly", "18984001#0000200000000000", [true, false], true), // high SOC
        ("daly", "18984001#0000800000000000", [false, true], true), // low SOC
        ("daly", "18984001#0000800800000000", [false, true], false), // and temperature spread
        ("sma-lv", "35A#99AAAAAAAAAAAAAA", [false; 2], true),       // general, and undervoltage
        ("sma-lv", "35A#A9AAAAAAAAAAAAAA", [false; 2], false),      // general alone
        ("sma-lv", "35A#99AA6AAAAAAAAAAA", [false; 2], false),      // the first two, and internal
    ] {
        let values = decoder(protocol, &[frame]).compose(&Adjustments::default()).values;
        assert_values(&values, "protection.other=true");
        let other = values.other_protection();
        assert_eq!((other.directions, other.is_explained), (directions, is_explained), "{frame}");
    }
}

const LIMITS_48_V: &str = "351#2E02040B040BB001";

#[test]
fn the_voltages_scale_follows_from_the_limits_and_then_holds() {
    for (voltages, expected) in [
        (&["0A02"][..], "52.2"),
        (&["6414"], "52.2"),
        (&["983A"], "-"),
        (&["6414", "0A02"], "-"),
        (&["6414", "D007"], "20"),
        (&["0A02", "6414"], "-"),
        // A voltage that was still rising when it settled.
        (&[&["0A02"][..], &["6414"; 31]].concat(), "52.2"),
    ] {
        let frames: Vec<_> = voltages.iter().map(|raw| format!("356#{raw}11FFBE00")).collect();
        let frames: Vec<_> =
            [LIMITS_48_V].into_iter().chain(frames.iter().map(String::as_str)).collect();
        check("sma-lv", &frames, &format!("voltage={expected}"));
    }
    check("sma-lv", &["356#0A0211FFBE00", LIMITS_48_V], "voltage=52.2");
    check("sma-lv", &["351#A00F64006400800C", "356#D80E0000BE00"], "voltage=380");
    check("sma-lv", &["356#0A0211FFBE00"], "voltage=-");
}

#[test]
fn where_two_frames_speak_of_one_thing_the_cautious_one_wins() {
    for protocol in ["pylontech-lv", "sma-lv"] {
        check(
            protocol,
            &["359#0000000006504E", "35A#A6AAAAAAAAAAAAAA", "372#0500010000000100"],
            "protections=8 module_count=5 modules_offline=1 modules_blocking_charge=1",
        );
    }
    check(
        "deye-lv",
        &[LIMITS_48_V, "371#E803FF0F"],
        "charge_current_limit=100 discharge_current_limit=282",
    );
}

#[test]
fn a_short_frames_missing_conditions_are_not_reported() {
    check("sma-lv", &["35A#A6AA"], "protections=8 alarms=0 faults=0");
    check("pylontech-lv", &["359#0000020001", "359#0000"], "alarms=0");
}

#[test]
fn a_maker_that_means_something_else_is_read_in_its_own_way() {
    check(
        "sma-lv",
        &["35E#425944", "35F#4C69011769000000"],
        "capacity_remaining=105 capacity_full=-",
    );
    check("sma-lv", &["35E#4D472D424D53", "378#400800002B070000"], "energy_charged=21.12");
    check("sma-lv", &["35F#001CF005FC084459"], "capacity_full=230");
    let powerbrick = ["35E#44594E4553532D4C", "35F#2BA4EB0E82010000", "70D#640005001E013002"];
    check("pylontech-lv", &powerbrick, "capacity_full=- capacity_rated=560");
    let dyness = decoder("pylontech-lv", &["35E#44594E4553532D4C", "361#0000000000000000"]);
    assert_eq!(dyness.misread_dialect(), None);
}

#[test]
fn filler_is_unavailable_and_a_dead_cell_is_not_filler() {
    let rack = "00004211#6B0E307532056463";
    check(
        "pylontech-hv",
        &[rack, "00004231#E40C000001000200"],
        "cell_voltage_max=3.3 cell_voltage_min=0",
    );
    check(
        "pylontech-hv",
        &[rack, "00004231#0100000001000200"],
        "cell_voltage_max=- cell_voltage_min_index=-",
    );
    check("pylontech-hv", &[rack, "00004241#E803E80301000200"], "cell_temperature_max=0");
    check("pylontech-hv", &[rack, "00004241#0000000000000000"], "cell_temperature_min=-");
    check(
        "pylontech-hv",
        &["00007321#0000000000000000"],
        "cell_count=- module_count=- capacity_rated=- voltage_rated=-",
    );
    check(
        "pylontech-hv",
        &["00004221#A80C000077774873"],
        "discharge_voltage_limit=- discharge_allowed=true",
    );
    check(
        "sma-lv",
        &["378#0000000000000000", "35F#0000000000000000"],
        "energy_charged=- capacity_full=-",
    );
    check("deye-lv", &["361#0000000000000000"], "cell_voltage_max=- cell_temperature_max=-");
}

#[test]
fn a_newer_high_voltage_fault_does_not_pass_unseen() {
    for at in 1..8 {
        let frame = format!("00004291#{:016X}", 1_u64 << (56 - 8 * at));
        check("pylontech-hv", &[NORMAL, &frame], "faults=128");
    }
}

#[test]
fn dalys_frames_count_from_zero_or_one_and_a_state_that_lags_flips_no_sign() {
    let counts = "18944001#0402010000000000";
    let cells = "cell_voltage.1=3.314 cell_voltage.4=3.31 cell_voltage.5=-";
    check("daly", &[counts, "18954001#010CF20CF30CF34B", "18954001#020CEE0CF30CF34B"], cells);
    check("daly", &[counts, "18954001#000CF20CF30CF34B", "18954001#010CEE0CF30CF34B"], cells);
    let state = |code: u8| format!("18934001#0{code}01017B000124F8");
    for code in 0..=2 {
        check("daly", &["18904001#00850000759402EE", &state(code)], "current=10");
        check("daly", &["18904001#0085000074CC02EE", &state(code)], "current=-10");
    }
}

#[test]
fn jks_error_bits_have_no_gap() {
    for (bit, condition) in [
        (7, "protection.short_circuit"),
        (8, "protection.charge_overtemperature"),
        (9, "protection.charge_undertemperature"),
        (10, "fault.internal_communication"),
        (11, "protection.cell_undervoltage"),
        (12, "protection.pack_undervoltage"),
        (13, "protection.discharge_overcurrent"),
        (14, "protection.short_circuit"),
        (15, "protection.discharge_overtemperature"),
        (16, "fault.relay"),
        (17, "fault.relay"),
        (18, "fault.other"),
    ] {
        let frame = format!("18F328F4#{:016X}", (1_u64 << bit).swap_bytes());
        check("jk", &[&frame], &format!("{condition}=true"));
    }
}

#[test]
fn jks_probes_count_unless_a_true_mask_leaves_them_out() {
    check(
        "jk",
        &["18F228F4#1047474650FF0000"],
        "temperature.1=21 temperature.4=30 temperature.5=-",
    );
    check("jk", &["18F228F4#0347474650470000"], "temperature.2=21 temperature.3=-");
}

#[test]
fn growatts_cell_imbalance_is_bit_2() {
    check("growatt-lv", &["312#0000000402000000"], "alarms=8192");
}

#[test]
fn jks_alarm_is_clear_once_its_frame_stops() {
    let mut board = decoder("jk", &["7F4#0100000000000000"]);
    let values = |board: &Decoder| board.compose(&Adjustments::default()).values;
    assert_values(&values(&board), "alarms=2 protections=2 alarm_level.cell_overvoltage=3");
    board.expire(Duration::ZERO);
    assert_values(
        &values(&board),
        "alarms=0 protections=0 faults=0 alarm_level.cell_overvoltage=0",
    );
}

fn command_frames(protocol: &str, names: &[&str]) -> Result<String, CommandError> {
    let context = CommandContext { mask_minutes: 30, clock: [26, 12, 21, 13, 5, 59] };
    let frames = built_in(protocol).unwrap().encode_commands(names, 3, context)?;
    Ok(frames.iter().map(|outgoing| outgoing.frame.to_string()).collect::<Vec<_>>().join(" "))
}

#[test]
fn commands_are_the_bytes_of_the_specifications() {
    for (protocol, names, expected) in [
        ("pylontech-hv", &["wake"][..], "00008203#AA00000000000000"),
        ("pylontech-hv", &["sleep"], "00008203#5500000000000000"),
        ("pylontech-hv", &["charge"], "00008213#AA00000000000000"),
        ("pylontech-hv", &["discharge"], "00008213#00AA000000000000"),
        (
            "pylontech-hv",
            &["discharge", "charge", "wake"],
            "00008203#AA00000000000000 00008213#AAAA000000000000",
        ),
        ("pylontech-hv", &["mask_comm_fault"], "00008243#AA00000000000000"),
        ("solis-hv", &["mask_comm_fault"], "00008243#AA1E000000000000"),
        ("solis-hv", &["sync_time"], "00003030#1A0C150D053B0000"),
    ] {
        assert_eq!(command_frames(protocol, names).as_deref(), Ok(expected));
    }
    assert_eq!(
        command_frames("solis-hv", &["sleep", "wake"]),
        Err(CommandError::Contradictory("wake".to_owned()))
    );
    assert_eq!(
        command_frames("pylontech-hv", &["wake", "sync_time"]),
        Err(CommandError::Unsupported("sync_time".to_owned()))
    );
}

#[test]
fn random_frames_never_panic_and_what_decodes_encodes_back() {
    let mut random = fastrand::Rng::with_seed(3);
    for protocol in built_in_protocols() {
        let mut compared = 0;
        for _ in 0..3000 {
            // Encoding gives the right id, length and CRC for a message with random values.
            let mut drawn = Values::default();
            protocol.fields().into_iter().for_each(|field| {
                drawn.set(
                    field,
                    f64::from(random.i32(-200..4000)) / [1.0, 100.0, 1000.0][random.usize(..3)],
                )
            });
            let (message, address) =
                (random.usize(..protocol.messages().len()), random.u8(protocol.addresses()));
            let Some(frame) = protocol.encode(message, address, &drawn).pop() else { continue };
            let decode = |frame: &Frame| {
                let mut decoder = Decoder::new(protocol.clone());
                if let Heard::Answer { message, .. } = protocol.classify(frame) {
                    decoder.accept(message, frame, Duration::ZERO);
                }
                decoder.compose(&Adjustments::default())
            };
            assert_eq!(protocol.classify(&frame), Heard::Answer { address, message });
            let first = decode(&frame);
            let again =
                protocol.encode(message, address, &first.values).pop().map(|frame| decode(&frame));
            // A frame of 0 V whose other fields are unavailable encodes to start-up zeros.
            let is_comparable =
                first.impossible.is_empty() && first.values.number(Scalar::Voltage) != Some(0.0);
            if let Some(again) = again.filter(|_| is_comparable) {
                for (field, value) in first
                    .values
                    .iter()
                    .filter(|(field, _)| matches!(field.info().kind, Kind::Measure | Kind::Count))
                {
                    assert_eq!(
                        again.values.get(field),
                        Some(value),
                        "{} {frame} {field:?}",
                        protocol.name()
                    );
                    compared += 1;
                }
            }
            let noise: Vec<_> = (0..random.usize(..=8)).map(|_| random.u8(..)).collect();
            let values = decode(&Frame::new(frame.id(), FrameKind::Data, &noise).unwrap()).values;
            assert!(values.number(Scalar::Soc).is_none_or(|soc| (0.0..=100.0).contains(&soc)));
        }
        assert!(compared > 500, "{}: {compared}", protocol.name());
    }
}

#[test]
fn level_cells_whose_extremes_cross_by_a_hair_are_served_in_order() {
    // A real JK PB1A16S, from issue 99 of ai-republic/bms-to-inverter.
    let in_order = "cell_voltage_max=3.282 cell_voltage_max_index=4 cell_voltage_min=3.281";
    check("jk", &["4F4#D10C01D20C040000"], in_order);
    check("jk", &["4F4#D10C01DB0C040000"], "cell_voltage_max=3.291 cell_voltage_min_index=1");
    check("jk", &["4F4#D10C01DC0C040000"], "cell_voltage_max=- cell_voltage_min=-");
}

#[test]
fn a_remaining_capacity_or_a_blank_does_not_pass_for_a_worn_battery() {
    let pytes = ["35E#5059544553", "35F#01006E013200", "379#6400"];
    check("sma-lv", &pytes, "capacity_full=- capacity_remaining=50 capacity_rated=100");
    let jk = ["35E#4A4B2D424D530000", "35F#694C0F2627000000"];
    check("sma-lv", &jk, "capacity_full=- capacity_remaining=39");
    check("sma-lv", &["355#6400000000000000"], "soc=100 soh=-");
}

#[test]
fn one_condition_is_encoded_without_its_neighbours_undoing_or_joining_it() {
    for (protocol, id, condition, frame) in [
        // One bit stands for both directions.
        ("pylontech-lv", 0x359, "protection.charge_overtemperature", "359#0800000000000000"),
        // The pair for the contactor is `protection.other` too.
        ("sma-lv", 0x35A, "fault.relay", "35A#0000040000000000"),
        ("sma-lv", 0x35A, "protection.other", "35A#0100000000000000"),
        // The two bits are the alarm's level too.
        ("jk", 0x7F4, "alarm.cell_overvoltage", "7F4#0300000000000000"),
        ("jk", 0x7F4, "alarm.cell_overvoltage protection.cell_overvoltage", "7F4#0100000000000000"),
    ] {
        let (protocol, mut values) = (built_in(protocol).unwrap(), Values::default());
        for word in Word::ALL {
            values.set_conditions(word, Conditions { set: 0, known: u16::MAX });
        }
        for name in condition.split(' ') {
            values.set_flag(protocol.vocabulary().field(name).unwrap(), true);
        }
        let message = protocol.message_sent_as(CanId::Standard(id)).unwrap();
        assert_eq!(
            protocol.encode(message, 0, &values),
            [Frame::parse(frame).unwrap()],
            "{condition}"
        );
    }
}

#[test]
fn a_span_leaves_out_the_marks_for_no_value() {
    for (protocol, field, expected) in [
        ("pylontech-hv", Scalar::Voltage, Some((0.0, 6553.4, 0.1))),
        ("pylontech-hv", Scalar::Soc, Some((0.0, 100.0, 1.0))),
        ("pylontech-hv", Scalar::Power, None),
        ("jbd", Scalar::Current, Some((-327.67, 327.66, 0.01))),
        ("rv-c", Scalar::Voltage, Some((0.0, 3276.6, 0.05))),
    ] {
        let span = built_in(protocol).unwrap().span(field.into());
        assert_eq!(
            span.map(|it| (it.lowest, it.highest, it.step)),
            expected,
            "{protocol} {field:?}"
        );
    }
}

#[test]
fn protection_bit_12_is_an_undervoltage() {
    for protocol in ["pylontech-hv", "solis-hv"] {
        check(protocol, &["00004251#030A000000000010"], "protections=1");
        check(protocol, &["00004251#030A000000000020"], "protections=32768");
    }
}

#[test]
fn a_voltage_that_contradicts_its_limits_tenfold_is_withheld_with_them() {
    // The limits are 324 V and 261 V.
    for (raw, right) in [
        ("B80B", "voltage=300 charge_voltage_limit=324 charge_allowed=true"),
        ("2C01", "voltage=- charge_voltage_limit=- charge_allowed=false discharge_allowed=false"),
        ("3075", "voltage=- discharge_voltage_limit=- charge_allowed=false"),
        ("0500", "voltage=0.5 charge_voltage_limit=324"),
    ] {
        check("pylontech-hv", &[&format!("00004211#{raw}3075E8033264"), LIMITS], right);
    }
}

#[test]
fn no_protocol_serves_a_voltage_of_ten_times_its_limit_or_of_a_tenth() {
    let has_limit =
        |it: &&std::sync::Arc<Protocol>| it.span(Scalar::ChargeVoltageLimit.into()).is_some();
    let protocols = Vec::from_iter(built_in_protocols().iter().filter(has_limit));
    assert_eq!(protocols.len(), 11);
    for protocol in protocols {
        for (volts, limit) in [(5.3, 56.8), (53.0, 568.0), (300.0, 32.0), (53.0, 5.6)] {
            let (mut sent, mut decoder) = (Values::default(), Decoder::new(protocol.clone()));
            sent.set(Scalar::Voltage, volts);
            sent.set(Scalar::ChargeVoltageLimit, limit);
            for message in 0..protocol.messages().len() {
                let frames = protocol.encode(message, *protocol.addresses().start(), &sent);
                frames.iter().for_each(|frame| decoder.accept(message, frame, Duration::ZERO));
            }
            let values = decoder.compose(&Adjustments::default()).values;
            let served =
                values.number(Scalar::Voltage).zip(values.number(Scalar::ChargeVoltageLimit));
            let agree = served.is_none_or(|(volts, limit)| (0.5..2.0).contains(&(volts / limit)));
            assert!(agree, "{} serves {served:?}", protocol.name());
        }
    }
}

#[test]
fn growatts_cell_temperatures_are_read_but_not_jks_minimum_of_zero() {
    let frame = "322#013B000002045656";
    check("growatt-lv", &[frame], "cell_temperature_max=31.5 cell_temperature_min=0");
    check("growatt-lv", &["320#4A4B0F260F130780", frame], "cell_temperature_min=-");
    check(
        "growatt-lv",
        &["320#4A4B0F260F130780", "322#013BFFF602045656"],
        "cell_temperature_min=-1",
    );
}

#[test]
fn a_cell_count_that_contradicts_the_modules_is_unavailable() {
    check("pylontech-hv", &["00007321#5A00060F20013200"], "cell_count=90");
    check("pylontech-hv", &["00007321#0200060F20013200"], "cell_count=- module_count=6");
    check("pylontech-hv", &["00007321#5A00000020013200"], "cell_count=90");
}

#[test]
fn byds_discharge_limit_comes_before_its_charge_limit() {
    check(
        "byd-hv",
        &["110#0920064001000064", "1D0#0849FF9C00B40308"],
        "discharge_current_limit=25.6 charge_current_limit=10 voltage=212.1 current=-10",
    );
}

#[test]
fn a_cars_frames_with_byds_ids_are_no_battery() {
    let [limits, soc, voltage] =
        ["110#0920064001000064", "150#260C271000F300FA", "1D0#0849FF9C00B40308"];
    assert!(decoder("byd-hv", &[limits, soc, voltage]).shows_battery());
    for frames in [&[soc, voltage][..], &[limits, voltage], &[limits, soc, "1D0#FF00AEF8FFFF0000"]]
    {
        assert!(!decoder("byd-hv", frames).shows_battery(), "{frames:?}");
    }
}
