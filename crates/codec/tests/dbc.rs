//! DBC files and bindings. The interop tests compare raw signals with cantools.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use codec::dbc::{Binding, BindingOptions, Dbc, FrameSpec, Interpretation};
use codec::*;

const FILE: &str = r#"VERSION ""
NS_ :
    BO_TX_BU_
    VAL_
BS_:
BU_: BMS Inverter
BO_ 256 Pack: 8 BMS
 SG_ Voltage : 0|16@1+ (10,0) [0|0] "mV" Inverter
 SG_ Current : 23|16@0- (0.1,0) [0|0] "A" Inverter BMS
 SG_ Heat : 32|16@1+ (0.1,0) [0|0] "K" Inverter
 SG_ Mode : 48|4@1+ (1,0) [0|0] "" Inverter
 SG_ Energy : 56|8@1+ (1,0) [0|0] "kWh"
 SG_ TooLong : 60|8@1+ (1,0) [0|0] "" Inverter
BO_ 257 Cells: 4 BMS
 SG_ Page M : 0|4@1+ (1,0) [0|0] "" Inverter
 SG_ Cell_00 m0 : 16|16@1+ (1,0) [0|0] "mV" Inverter
 SG_ Valid_00 m0 : 8|1@1+ (1,0) [0|0] "" Inverter
 SG_ Cell_01 m1 : 16|16@1+ (1,0) [0|0] "mV" Inverter
 SG_ Valid_01 m1 : 8|1@1+ (1,0) [0|0] "" Inverter
BO_ 512 Control: 2 Inverter
 SG_ Contactor : 0|2@1+ (1,0) [0|0] "" BMS
 SG_ Limit : 8|8@1+ (0.5,0) [0|0] "A" BMS
BO_ 536870912 Huge: 1 BMS
 SG_ Lost : 0|8@1+ (1,0) [0|0] "" Inverter
CM_ SG_ 256 Voltage "Two lines,
BO_ starts the second";
BA_ "Unknown" what ever;
VAL_ 256 Mode 1 "Run" 2 "Error" ;
VAL_ 512 Contactor 1 "Open" 2 "Close" ;
"#;

fn dbc() -> Dbc {
    Dbc::parse("dbc:test", FILE).unwrap()
}

fn binding(signal: &str, interpretation: Interpretation) -> Binding {
    Binding { signal: signal.to_owned(), interpretation, only_while: Vec::new() }
}

fn values(protocol: Protocol, frames: &[&str]) -> Values {
    let protocol = Arc::new(protocol);
    let mut decoder = Decoder::new(protocol.clone());
    for frame in frames.iter().map(|text| Frame::parse(text).unwrap()) {
        let Heard::Answer { message, .. } = protocol.classify(&frame) else { panic!("{frame}") };
        decoder.accept(message, &frame, Duration::ZERO);
    }
    decoder.compose(&Adjustments::default()).values
}

#[test]
fn bound_signals_are_converted_from_their_units() {
    let mut dbc = dbc();
    dbc.bind(Scalar::Voltage.into(), &binding("Pack.Voltage", Interpretation::Converted)).unwrap();
    dbc.bind(
        Scalar::Current.into(),
        &binding("Pack.Current", Interpretation::Scaled { scale: -1.0, offset: 0.0 }),
    )
    .unwrap();
    dbc.bind(Scalar::PackTemperature.into(), &binding("Pack.Heat", Interpretation::Converted))
        .unwrap();
    let states = vec![("run".to_owned(), None), ("2".to_owned(), Some(State::Fault.number()))];
    dbc.bind(Scalar::State.into(), &binding("Pack.Mode", Interpretation::Values(states))).unwrap();
    let values = values(dbc.finish(None, &[]).unwrap(), &["100#0014FF9CA50B0100"]);
    let numbers = [Scalar::Voltage, Scalar::Current, Scalar::PackTemperature]
        .map(|field| values.number(field));
    assert_eq!(numbers, [Some(51.2), Some(10.0), Some(24.95)]);
    assert_eq!((values.state(), values.flag(Scalar::ChargeAllowed)), (Some(State::Charging), None));
}

#[test]
fn energy_is_converted_to_kwh() {
    for (unit, expected) in
        [("Wh", Some(0.2)), ("kWh", Some(200.0)), ("MWh", Some(2e5)), ("Ah", None)]
    {
        let mut dbc = Dbc::parse("dbc:test", &FILE.replace("kWh", unit)).unwrap();
        let bound = dbc
            .bind(Scalar::EnergyCharged.into(), &binding("Pack.Energy", Interpretation::Converted));
        let kwh = bound.ok().and_then(|()| {
            values(dbc.finish(None, &[]).unwrap(), &["100#00000000000000C8"])
                .number(Scalar::EnergyCharged)
        });
        assert_eq!(kwh, expected, "{unit}");
    }
}

#[test]
fn a_cell_counts_only_while_its_flag_says_valid() {
    let mut dbc = dbc();
    let only_while = vec![("Cells.Valid_*".to_owned(), "1".to_owned())];
    dbc.bind_series(
        Series::CellVoltage,
        &Binding { only_while, ..binding("Cells.Cell_*", Interpretation::Converted) },
        None,
    )
    .unwrap();
    let values = values(dbc.finish(None, &[]).unwrap(), &["101#0001E40C", "101#0100000D"]);
    assert_eq!(values.series(Series::CellVoltage).collect::<Vec<_>>(), [Some(3.3), None]);
    assert_eq!(values.number(Scalar::CellVoltageMax), None);
}

#[test]
fn doubtful_bindings_are_refused() {
    let twice = Interpretation::Scaled { scale: 0.001, offset: 0.0 };
    for (field, binding, cause) in [
        (Scalar::Voltage, binding("Pack.Voltage", twice), "convert it twice"),
        (
            Scalar::CapacityFull,
            binding("Pack.Energy", Interpretation::Converted),
            "does not convert to Ah",
        ),
        (Scalar::Soc, binding("Pack.TooLong", Interpretation::Converted), "past the end"),
        (Scalar::State, binding("Pack.Mode", Interpretation::Converted), "needs `values`"),
        (Scalar::Voltage, binding("Pack.Voltag", Interpretation::Converted), "unknown signal"),
    ] {
        let message = dbc().bind(field.into(), &binding).unwrap_err().message;
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn signals_that_cannot_be_decoded_are_named_with_their_line() {
    let dbc = dbc();
    let skipped: Vec<_> = dbc
        .skipped()
        .map(|problem| (problem.line, problem.message.split(' ').nth(2).unwrap()))
        .collect();
    assert_eq!(skipped, [(Some(13), "Pack.TooLong"), (Some(23), "Huge")]);
    assert_eq!(Dbc::parse("", &FILE.replace("0|16@1+", "0|16@2+")).unwrap_err().line, Some(8));
}

fn message(id: u32, name: &str, start: u8) -> String {
    format!("BO_ {id} {name}: 8 BMS\n SG_ Volts : {start}|16@1+ (1,0) [0|0] \"V\" PLC\n")
}

fn voltage(file: &str, signal: &str, frame: &str) -> Result<Option<f64>, String> {
    let mut dbc = Dbc::parse("", file).unwrap();
    dbc.bind(Scalar::Voltage.into(), &binding(signal, Interpretation::Converted))
        .map_err(|error| error.message)?;
    Ok(values(dbc.finish(None, &[]).unwrap(), &[frame]).number(Scalar::Voltage))
}

#[test]
fn a_repeated_id_or_name_costs_only_its_messages() {
    let file = [
        message(1, "Pack", 0),
        message(1, "Pack", 0),
        message(2, "Pack", 16),
        message(3, "One", 0),
        message(3, "Other", 16),
    ]
    .concat();
    assert_eq!(voltage(&file, "Pack.Volts", "001#3000990000000000"), Ok(Some(48.0)));
    for rival in ["One.Volts", "Other.Volts"] {
        let refusal = voltage(&file, rival, "003#3000990000000000").unwrap_err();
        assert!(refusal.contains("has its id 0x003 and other signals"), "{refusal}");
    }
    let dbc = Dbc::parse("", &file).unwrap();
    let lines: Vec<_> = dbc.skipped().filter_map(|problem| problem.line).collect();
    assert_eq!(lines, [3, 6, 7, 9]);
}

#[test]
fn an_id_above_11_bits_has_29_even_without_its_flag() {
    // The two ids agree in their low 16 bits, and only one of the signals is a float.
    let file = [message(0x1873, "Pack", 0), message(0x1_1873, "Other", 0).replace("|16@", "|32@")]
        .concat()
        + "SIG_VALTYPE_ 71795 Volts : 1;\n";
    assert_eq!(voltage(&file, "Pack.Volts", "00001873#3000000000000000"), Ok(Some(48.0)));
    assert_eq!(voltage(&file, "Other.Volts", "00011873#0000404200000000"), Ok(Some(48.0)));
}

#[test]
fn a_name_in_another_script_is_refused_with_that_cause() {
    let error = Dbc::parse("", &message(1, "电池", 0)).unwrap_err();
    assert!(error.message.ends_with("a name has only A to Z, digits and _"), "{error:?}");
}

#[test]
fn commands_and_ids_follow_the_address() {
    let spec = |limit: &str| FrameSpec {
        message: "Control".to_owned(),
        signals: vec![
            ("Contactor".to_owned(), "Close".to_owned()),
            ("Limit".to_owned(), limit.to_owned()),
        ],
        remote: false,
    };
    let mut dbc = dbc();
    assert!(
        dbc.add_command("wake", &spec("128"), false).unwrap_err().message.contains("does not fit")
    );
    dbc.add_command("wake", &spec("50"), false).unwrap();
    let protocol = dbc.finish(Some(0x10), &[0, 2]).unwrap();
    assert_eq!(
        protocol.encode_commands(&["wake"], 2, CommandContext::default()).unwrap()[0]
            .frame
            .to_string(),
        "220#0264"
    );
    assert_eq!(
        protocol.classify(&Frame::parse("121#0001E40C").unwrap()),
        Heard::Answer { address: 2, message: 1 }
    );
    assert!(
        self::dbc()
            .finish(Some(1), &[0, 1])
            .unwrap_err()
            .message
            .contains("0x101 would stand for two")
    );
}

#[test]
fn damaged_files_never_panic() {
    let mut random = fastrand::Rng::with_seed(7);
    let pieces = [
        "0",
        "64",
        "65",
        "511",
        "99999999999999999999",
        "-1",
        "M",
        "m1M",
        "\"",
        "\n",
        "@",
        "1e999",
        "é",
    ];
    let mut loaded = 0;
    for _ in 0..1500 {
        let mut text = FILE.to_owned();
        let at = random.usize(..text.len() - 3);
        text.replace_range(at..at + random.usize(..3), pieces[random.usize(..pieces.len())]);
        let Ok(protocol) = Dbc::parse("", &text).and_then(|dbc| dbc.finish(None, &[])) else {
            continue;
        };
        let frame = Frame::new(
            CanId::Standard(random.u16(256..258)),
            FrameKind::Data,
            &random.u64(..).to_le_bytes(),
        )
        .unwrap();
        loaded += protocol
            .messages()
            .iter()
            .filter(|message| message.signals_in(&frame).count() > 0)
            .count();
    }
    assert!(loaded > 1000, "{loaded}");
}

/// The habits of makers' files.
const HABITS: &str = r#"
BO_ 1 Pack: 8 BMS
 SG_ Current : 7|16@0+ (0.1,0) [0|0] "A" PLC
 SG_ Relays : 23|16@0+ (2,5) [0|0] "" PLC
 SG_ Heat : 39|8@0+ (1,0) [0|100] "degC" PLC
 SG_ Kelvin : 47|16@0+ (0.1,0) [0|0] "K" PLC
 SG_ Shifted : 63|8@0+ (1,-100) [0|0] "A" PLC
BO_ 2 Cells: 8 BMS
 SG_ First : 0|8@1+ (1,0) [0|0] "" PLC
 SG_ Volts0 : 8|16@1+ (1,0) [0|0] "mV" PLC
 SG_ Volts1 : 24|16@1+ (1,0) [0|0] "mV" PLC
 SG_ Volts2 : 40|16@1+ (1,0) [0|0] "mV" PLC
 SG_ Good0 : 56|1@1+ (1,0) [0|0] "" PLC
 SG_ Good1 : 57|1@1+ (1,0) [0|0] "" PLC
 SG_ Good2 : 58|1@1+ (1,0) [0|0] "" PLC
BO_ 3 More1: 4 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" PLC
 SG_ Good : 8|8@1+ (1,0) [0|0] "" PLC
 SG_ Cell_1 m0 : 16|16@1+ (1,0) [0|0] "mV" PLC
 SG_ Cell_2 m1 : 16|16@1+ (1,0) [0|0] "mV" PLC
BO_ 4 More2: 2 BMS
 SG_ Cell3 : 0|16@1+ (1,0) [0|0] "mV" PLC
"#;

fn habits() -> Dbc {
    Dbc::parse("dbc:habits", HABITS).unwrap()
}

fn plain(signal: &str) -> Binding {
    binding(signal, Interpretation::Converted)
}

fn options(change: impl FnOnce(&mut BindingOptions)) -> BindingOptions {
    let mut options = BindingOptions::default();
    change(&mut options);
    options
}

fn indexed(first_index: i64, count: u16) -> BindingOptions {
    options(|own| {
        own.index = Some("Cells.First".to_owned());
        (own.first_index, own.count) = (Some(first_index), Some(count));
    })
}

fn cells(values: &Values) -> Vec<Option<f64>> {
    values.series(Series::CellVoltage).collect()
}

#[test]
fn signed_reads_twos_complement_and_bit_reads_one_raw_bit() {
    let (mut dbc, signed) = (habits(), options(|own| own.signed = Some(true)));
    dbc.bind_with(Scalar::Current.into(), &plain("Pack.Current"), &signed).unwrap();
    dbc.bind_with(Scalar::PackTemperature.into(), &plain("Pack.Heat"), &signed).unwrap();
    let inverted = Interpretation::Values(vec![("0".into(), Some(1.0)), ("1".into(), Some(0.0))]);
    for (field, bit, interpretation) in [
        (Scalar::DischargeSwitch, 0, Interpretation::Converted),
        (Scalar::ChargeSwitch, 9, Interpretation::Converted),
        (Scalar::ForceChargeRequest, 1, inverted),
    ] {
        let options = options(|own| own.bit = Some(bit));
        dbc.bind_with(field.into(), &binding("Pack.Relays", interpretation), &options).unwrap();
    }
    let values = values(dbc.finish(None, &[]).unwrap(), &["001#FF920200FF000000"]);
    use Scalar::*;
    let fields = [Current, PackTemperature, DischargeSwitch, ChargeSwitch, ForceChargeRequest];
    assert_eq!(fields.map(|field| values.number(field)), [-11.0, -1.0, 0.0, 1.0, 1.0].map(Some));
}

#[test]
fn a_current_or_temperature_that_cannot_be_negative_is_noticed() {
    for (field, signal, lacks_sign) in [
        (Scalar::Current, "Pack.Current", true),
        (Scalar::Current, "Pack.Shifted", false),
        (Scalar::CellTemperatureMin, "Pack.Heat", true),
        (Scalar::CellTemperatureMin, "Pack.Kelvin", false),
        (Scalar::ChargeCurrentLimit, "Pack.Current", false),
    ] {
        assert_eq!(habits().lacks_sign(field.into(), signal), lacks_sign, "{signal}");
    }
}

#[test]
fn all_ones_above_the_stated_range_are_unavailable() {
    for (frame, expected) in [("001#00010000FF000000", None), ("001#0001000078000000", Some(120.0))]
    {
        let mut dbc = habits();
        dbc.bind(Scalar::PackTemperature.into(), &plain("Pack.Heat")).unwrap();
        let values = values(dbc.finish(None, &[]).unwrap(), &[frame]);
        assert_eq!(values.number(Scalar::PackTemperature), expected);
    }
}

#[test]
fn an_index_puts_each_cell_in_its_place_and_the_extremes_wait_for_all() {
    let mut dbc = habits();
    dbc.bind_series_with(Series::CellVoltage, &plain("Cells.Volts*"), &indexed(1, 5)).unwrap();
    let protocol = dbc.finish(None, &[]).unwrap();
    let (from_1, from_4) = ("002#01E50CE60CE70C00", "002#04E80CE90C000000");
    let (before_1, from_3) = ("002#00B80BB80BB80B00", "002#03AC0DAD0DAE0D00");

    let some = values(protocol.clone(), &[from_4, before_1]);
    assert_eq!(cells(&some), [None, None, None, Some(3.304), Some(3.305)]);
    assert_eq!(some.number(Scalar::CellVoltageMax), None);
    let all = values(protocol.clone(), &[from_4, from_1]);
    assert_eq!(cells(&all), [3.301, 3.302, 3.303, 3.304, 3.305].map(Some));
    assert_eq!(all.number(Scalar::CellVoltageMin), Some(3.301));
    let overlapping = values(protocol.clone(), &[from_4, from_3, from_1]);
    assert_eq!(cells(&overlapping), [3.301, 3.302, 3.303, 3.501, 3.502].map(Some));

    let mut only_cells = Values::default();
    (1..)
        .zip(cells(&all))
        .for_each(|(n, v)| only_cells.set(Field::Series(Series::CellVoltage, n), v));
    let simulated = protocol.encode(1, 0, &only_cells);
    assert_eq!(Vec::from_iter(simulated.iter().map(Frame::to_string)), [from_1, from_4]);
}

#[test]
fn each_frame_vouches_for_its_own_cells_only() {
    let guarded = |pattern, flag: &str| Binding {
        only_while: vec![(flag.to_owned(), "1".to_owned())],
        ..plain(pattern)
    };
    let (mut dbc, series) = (habits(), Series::CellVoltage);
    dbc.bind_series_with(series, &guarded("Cells.Volts*", "Cells.Good*"), &indexed(0, 4)).unwrap();
    dbc.bind_series(series, &guarded("More1.Cell_*", "More1.Good"), None).unwrap();
    let frames = ["002#00E50CE60CE70C05", "002#03E80C0000000007", "003#0000E90C", "003#0101EA0C"];
    let values = values(dbc.finish(None, &[]).unwrap(), &frames);
    assert_eq!(cells(&values), [Some(3.301), None, Some(3.303), Some(3.304), None, Some(3.306)]);
    assert_eq!(values.number(Scalar::CellVoltageMax), None);
}

#[test]
fn a_message_that_a_pattern_passes_over_is_noticed() {
    let (mut dbc, series) = (habits(), Series::CellVoltage);
    dbc.bind_series(series, &plain("More*.Cell_*"), None).unwrap();
    let left_out =
        [None, Some(3), Some(2)].map(|count| dbc.message_left_out(series, "More*.Cell_*", count));
    assert_eq!(left_out, [Some("More2"), Some("More2"), None]);
    dbc.bind_series(series, &plain("More*.Cell*"), None).unwrap();
    assert_eq!(dbc.message_left_out(series, "More*.Cell*", None), None);
}

#[test]
fn options_that_cannot_work_are_refused() {
    let bit = |bit| options(|own| own.bit = Some(bit));
    for (field, options, cause) in [
        (Scalar::ChargeSwitch, bit(16), "has the bits 0 to 15, and no 16"),
        (Scalar::Soc, bit(1), "soc is no flag"),
    ] {
        let error = habits().bind_with(field.into(), &plain("Pack.Relays"), &options).unwrap_err();
        assert!(error.message.contains(cause), "{error:?}");
    }
    let without = |remove: fn(&mut BindingOptions)| {
        let mut options = indexed(0, 8);
        remove(&mut options);
        options
    };
    for (pattern, options, cause) in [
        ("Cells.Volts*", without(|own| own.count = None), "needs `count`"),
        ("Cells.Volts*", without(|own| own.first_index = None), "needs `first_index`"),
        ("Cells.Volts*", indexed(0, 259), "cannot number 259 members"),
        ("More1.Cell_*", indexed(0, 8), "must be in one message"),
    ] {
        let bound = habits().bind_series_with(Series::CellVoltage, &plain(pattern), &options);
        assert!(bound.clone().unwrap_err().message.contains(cause), "{bound:?}");
    }
}

/// 18FF00FE and 18FF01FE are PDU2. 18EF00FE, 1806E5F4 and 1806E7F4 are PDU1.
const J1939_FILE: &str = r#"
BO_ 2566848766 Status: 4 BMS
 SG_ Volts : 0|16@1+ (0.05,0) [0|0] "V" PLC
 SG_ Limit : 16|8@1+ (1,0) [0|0] "A" PLC
 SG_ Closed : 24|2@1+ (1,0) [0|0] "" PLC
 SG_ Level : 26|2@1+ (1,0) [0|0] "" PLC
BO_ 2566849022 Heartbeat: 1 PLC
 SG_ Alive : 0|8@1+ (1,0) [0|0] "" BMS
BO_ 2565800190 Control: 1 PLC
 SG_ Close : 0|8@1+ (1,0) [0|0] "" BMS
BO_ 2550588916 ToCharger: 1 BMS
 SG_ Amps : 0|8@1+ (1,0) [0|0] "A" PLC
BO_ 2550589428 ToOther: 1 BMS
 SG_ Amps : 0|8@1+ (2,0) [0|0] "A" PLC
BO_ 256 Narrow: 1 BMS
 SG_ Soc : 0|8@1+ (1,0) [0|0] "%" PLC
"#;

fn j1939(bindings: &[(Field, &str)]) -> Dbc {
    let mut dbc = Dbc::parse("dbc:j1939", J1939_FILE).unwrap();
    bindings.iter().for_each(|(field, signal)| dbc.bind(*field, &plain(signal)).unwrap());
    dbc
}

fn frame_of(message: &str) -> FrameSpec {
    FrameSpec { message: message.to_owned(), ..FrameSpec::default() }
}

#[test]
fn j1939_messages_match_by_pgn_at_any_priority() {
    let dbc = j1939(&[(Scalar::ChargeCurrentLimit.into(), "ToCharger.Amps")]);
    let protocol = dbc.finish_as_j1939(None, &[0x21]).unwrap();
    for (frame, expected) in [
        ("0CFF0021#00000000", Some((0x21, 0))),
        ("1CFF0022#00000000", Some((0x22, 0))),
        ("19FF0021#00000000", None),
        ("18FF0221#00000000", None),
        ("18EFF921#00", Some((0x21, 2))),
        ("0C06E521#00", Some((0x21, 3))),
        ("0C06E721#00", Some((0x21, 4))),
        ("0C06E6F4#00", None),
        ("100#00", Some((0x21, 5))),
    ] {
        let expected = expected
            .map_or(Heard::Foreign, |(address, message)| Heard::Answer { address, message });
        assert_eq!(protocol.classify(&Frame::parse(frame).unwrap()), expected, "{frame}");
    }
}

#[test]
fn j1939_frames_go_out_from_our_address_to_the_batterys() {
    let mut dbc = j1939(&[]);
    dbc.add_request(&frame_of("Control"), false).unwrap();
    dbc.add_request(&frame_of("ToCharger"), true).unwrap();
    dbc.add_request(&frame_of("Heartbeat"), true).unwrap();
    dbc.add_command("wake", &frame_of("Control"), false).unwrap();
    let protocol = dbc.finish_as_j1939(Some(0xF9), &[0x21, 0x22]).unwrap();
    let asked = protocol.queries().iter().map(|query| protocol.query_frame(query, 0x22).unwrap());
    assert!(asked.clone().all(|frame| matches!(protocol.classify(&frame), Heard::Query { .. })));
    assert_eq!(
        Vec::from_iter(asked.map(|frame| frame.to_string())),
        ["18EF22F9#00", "1806FFF9#00", "18FF01F9#00"]
    );
    let sent = protocol.encode_commands(&["wake"], 0x21, CommandContext::default()).unwrap();
    assert_eq!(sent[0].frame.to_string(), "18EF21F9#00");
}

#[test]
fn j1939s_marks_for_error_and_not_available_are_no_values() {
    let fields = [
        (Scalar::Voltage.into(), "Status.Volts"),
        (Scalar::ChargeCurrentLimit.into(), "Status.Limit"),
        (Scalar::ChargeSwitch.into(), "Status.Closed"),
        (Field::Condition(Word::Fault, bit::RELAY), "Status.Level"),
    ];
    let protocol = j1939(&fields).finish_as_j1939(None, &[0x21]).unwrap();
    for (frame, expected) in [
        ("18FF0021#401FFA01", [Some(400.0), Some(250.0), Some(1.0), Some(0.0)]),
        ("18FF0021#00FEFE0A", [None, None, None, Some(1.0)]),
        ("18FF0021#00FFFF0F", [None, None, None, Some(1.0)]),
    ] {
        let values = values(protocol.clone(), &[frame]);
        assert_eq!(fields.map(|(field, _)| values.number(field)), expected, "{frame}");
    }
}

#[test]
fn with_j1939_a_frame_that_could_be_another_batterys_is_refused() {
    let sending = |message| {
        let mut dbc = j1939(&[]);
        dbc.add_command("wake", &frame_of(message), false).unwrap();
        dbc
    };
    let mut two_packs =
        Dbc::parse("", &[message(0x98FF_0021, "A", 0), message(0x98FF_0022, "B", 8)].concat())
            .unwrap();
    two_packs.bind(Scalar::Voltage.into(), &plain("A.Volts")).unwrap();
    for (dbc, ours, cause) in [
        (sending("Control"), None, "Control needs the gateway's own address"),
        (sending("Control"), Some(0x22), "source_address 34 is a battery's"),
        (sending("Heartbeat"), Some(0xF9), "Heartbeat has no destination address"),
        (j1939(&[(Scalar::Soc.into(), "Narrow.Soc")]), None, "which battery sends it"),
        (two_packs, None, "from address 34, the PGN of A stands for B"),
    ] {
        let error = dbc.finish_as_j1939(ours, &[0x21, 0x22]).unwrap_err();
        assert!(error.message.contains(cause), "{error:?}");
    }
}

#[test]
fn j1939s_reserved_values_count_only_within_the_files_range() {
    for (range, raw, right) in [
        ("0|3212.75", "FFFA", Some(3212.75)),
        ("0|3212.75", "00FB", None),
        ("0|3213", "00FB", None),
        ("0|0", "00FB", None),
        ("0|3276.75", "00FB", Some(3212.8)),
        ("0|3230", "00FD", None),
        ("0|3276.75", "00FE", None),
    ] {
        let file =
            format!("BO_ 2566848766 A: 2 BMS\n SG_ Limit : 0|16@1+ (0.05,0) [{range}] \"A\" PLC\n");
        let mut dbc = Dbc::parse("dbc:a", &file).unwrap();
        dbc.bind(Scalar::ChargeCurrentLimit.into(), &plain("A.Limit")).unwrap();
        let values =
            values(dbc.finish_as_j1939(None, &[0xF3]).unwrap(), &[&format!("18FF00F3#{raw}")]);
        assert_eq!(values.number(Scalar::ChargeCurrentLimit), right, "{range} {raw}");
    }
}

#[test]
fn what_each_signal_would_copy_is_bounded() {
    let named = |len| Dbc::parse("", &FILE.replace("Cells:", &format!("{}:", "N".repeat(len))));
    assert!(named(128).is_ok());
    assert_eq!(named(129).unwrap_err().line, Some(14));

    let signals = |len| {
        let long = format!("BA_ \"SystemMessageLongSymbol\" BO_ 512 \"{}\";", "N".repeat(len));
        let dbc = Dbc::parse("", &[FILE, &long].concat()).unwrap();
        dbc.finish(None, &[]).unwrap().vocabulary().signals().len()
    };
    assert_eq!(signals(128), signals(129) + 2);

    let left_out = |ranges: u32| {
        let ranges = Vec::from_iter((0..ranges).map(|at| format!("{0}-{0}", 2 * at))).join(", ");
        let file = format!(
            r#"BO_ 1 M: 8 N
 SG_ Top M : 0|8@1+ (1,0) [0|0] "" N
 SG_ Inner m0M : 8|8@1+ (1,0) [0|0] "" N
 SG_ Leaf m0 : 16|8@1+ (1,0) [0|0] "" N
SG_MUL_VAL_ 1 Inner Top {ranges};
SG_MUL_VAL_ 1 Leaf Inner {ranges};"#
        );
        Vec::from_iter(Dbc::parse("", &file).unwrap().skipped().map(|problem| problem.line))
    };
    assert_eq!([32, 33].map(left_out), [vec![], vec![Some(4)]]);
}
