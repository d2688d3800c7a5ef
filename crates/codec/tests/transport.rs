//! J1939's long messages, frame by frame.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use codec::dbc::{Binding, BindingOptions, Dbc};
use codec::*;

/// Two faults: a red lamp, and the codes 100 and 4000.
const TWO_FAULTS: [&str; 3] =
    ["1CECFFF3#200A0002FFCAFE00", "1CEBFFF3#0110FF64000101A0", "1CEBFFF3#020F0101FFFFFFFF"];
const ONE_FAULT: &str = "18FECAF3#00FF64000101FFFF";
const EXCHANGE: [&str; 5] = [
    "1CEC21F3#100A0002FF00EF00",
    "1CECF321#110201FFFF00EF00",
    "1CEB21F3#0101020304050607",
    "1CEB21F3#0208090AFFFFFFFF",
    "1CECF321#130A0002FF00EF00",
];

/// Each frame comes 50 ms after the one before. An empty one is lost.
fn joined(frames: &[&str]) -> Vec<String> {
    let mut transport = Transport::default();
    let timed = (0..).zip(frames).filter_map(|(at, text)| Some((at, Frame::parse(text)?)));
    let wholes =
        timed.filter_map(|(at, frame)| transport.join(&frame, Duration::from_millis(50 * at)));
    let hex = |data: Vec<u8>| String::from_iter(data.iter().map(|byte| format!("{byte:02X}")));
    wholes.map(|whole| format!("{}#{}", whole.id, hex(whole.data))).collect()
}

#[test]
fn a_broadcast_is_joined_also_with_a_repeated_frame() {
    let [start, first, last] = TWO_FAULTS;
    assert_eq!(joined(&TWO_FAULTS), ["1CFECAF3#10FF64000101A00F0101"]);
    assert_eq!(joined(&[start, first, first, last, last]), joined(&TWO_FAULTS));
}

#[test]
fn an_exchange_counts_once_its_receiver_has_confirmed_it() {
    let [request, clear, first, last, confirmation] = EXCHANGE;
    assert_eq!(joined(&EXCHANGE), ["1CEF21F3#0102030405060708090A"]);
    let (wrong, again) = ("1CEB21F3#02EEEEEEFFFFFFFF", "1CECF321#110102FFFF00EF00");
    assert_eq!(
        joined(&[request, clear, first, wrong, again, last, confirmation]),
        joined(&EXCHANGE)
    );
    let abort = "1CECF321#FF03FFFFFF00EF00";
    for broken in [
        &EXCHANGE[..4],
        &[request, clear, last, confirmation],
        &[request, clear, first, last, abort, confirmation],
    ] {
        assert_eq!(joined(broken), [""; 0]);
    }
}

#[test]
fn the_end_of_one_broadcast_is_not_taken_from_the_next() {
    let [start, first, last] = TWO_FAULTS;
    assert_eq!(joined(&[start, first, "", "", "", last]), [""; 0]);
    assert_eq!(joined(&[start, "", "", "", first, last]), [""; 0]);
    assert_eq!(joined(&[start, first, "", last]).len(), 1, "a frame that is only late");
}

#[test]
fn a_broadcast_with_a_pause_counts_when_it_repeats_the_one_before() {
    let [start, first, last] = TWO_FAULTS;
    assert_eq!(
        joined(&[start, first, "", "", last].repeat(3)),
        [0, 1].map(|_| joined(&TWO_FAULTS).remove(0))
    );
}

#[test]
fn lost_frames_give_only_messages_that_were_sent() {
    let (mut random, mut wholes) = (fastrand::Rng::with_seed(34), 0);
    for pace in [10, 50, 200].map(Duration::from_millis).repeat(100) {
        let (mut transport, mut now) = (Transport::default(), Duration::ZERO);
        for _ in 0..40 {
            let id = CanId::Extended(0x18FF_00F3 | random.u32(..2) << 8);
            let data = Vec::from_iter((0..random.usize(9..30)).map(|_| random.u8(..)));
            for frame in Frame::broadcast(id, &data) {
                now += pace;
                if let Some(whole) =
                    (random.u8(..3) > 0).then(|| transport.join(&frame, now)).flatten()
                {
                    assert_eq!((whole.id, &whole.data), (id, &data));
                    wholes += 1;
                }
            }
        }
    }
    assert!(wholes > 1000, "{wholes}");
}

/// The manual's pack, with 96 cells of two bytes behind one byte of something else.
fn pack() -> Arc<Protocol> {
    let cell = |n: u32| format!(" SG_ Cell{n} : {}|16@1+ (1,0) [0|0] \"mV\" PLC\n", 16 * n - 8);
    let cells = String::from_iter((1..=96).map(cell));
    let file = include_str!("../../../docs/examples/j1939.dbc");
    let mut dbc =
        Dbc::parse("dbc:a", &format!("{file}\nBO_ 2566849534 All: 193 BMS\n{cells}")).unwrap();
    let signal = |name: &str| Binding { signal: name.to_owned(), ..Binding::default() };
    let mut options = BindingOptions::default();
    options.equals = Some("4000".to_owned());
    dbc.bind_with(INSULATION, &signal("Faults.Code*"), &options).unwrap();
    options.equals = Some("1".to_owned());
    dbc.bind_with(RELAY, &signal("Faults.RedLamp"), &options).unwrap();
    dbc.bind_series(Series::CellVoltage, &signal("All.Cell*"), None).unwrap();
    assert!(dbc.clone().finish(None, &[]).unwrap_err().message.contains("set `j1939: true`"));
    Arc::new(dbc.finish_as_j1939(None, &[0xF3]).unwrap())
}

const INSULATION: Field = Field::Condition(Word::Fault, bit::INSULATION);
const RELAY: Field = Field::Condition(Word::Fault, bit::RELAY);

fn reported(frames: &[Frame]) -> Values {
    let (protocol, mut transport) = (pack(), Transport::default());
    let mut decoder = Decoder::new(protocol.clone());
    for frame in frames {
        for whole in transport.read(&protocol, frame, Duration::ZERO).unwrap_or(vec![*frame]) {
            if let Heard::Answer { message, address: 0xF3 } = protocol.classify(&whole) {
                decoder.accept(message, &whole, Duration::ZERO);
            }
        }
    }
    decoder.report(&Adjustments::default()).values
}

#[test]
fn a_second_fault_is_seen_and_ends_when_the_list_shrinks() {
    let frames = Vec::from_iter(TWO_FAULTS.into_iter().chain([ONE_FAULT]).filter_map(Frame::parse));
    assert_eq!(reported(&frames[..2]).flag(INSULATION), None);
    assert_eq!(reported(&frames[..3]).flag(INSULATION), Some(true));
    assert_eq!(reported(&frames).flag(INSULATION), Some(false));
}

#[test]
fn neither_a_lamp_in_error_nor_a_list_beyond_the_file_takes_a_fault_back() {
    let tripped = TWO_FAULTS.map(|text| Frame::parse(text).unwrap());
    let after = |frames: &[Frame]| reported(&[&tripped, frames].concat());
    for (lamps, is_set) in [("00", false), ("20", true), ("FF", true)] {
        let frame = Frame::parse(&format!("18FECAF3#{lamps}FFFFFFFFFFFFFF")).unwrap();
        assert_eq!(after(&[frame]).flag(RELAY), Some(is_set));
    }
    for (faults, is_set) in [(10, false), (11, true)] {
        let list = [&[0, 0xFF], &[100, 0, 1, 1].repeat(faults)[..]].concat();
        let frames = Frame::broadcast(CanId::Extended(0x18FE_CAF3), &list);
        assert_eq!(after(&frames).flag(INSULATION), Some(is_set));
    }
}

#[test]
fn a_message_of_over_64_bytes_is_read_and_simulated_to_its_end() {
    let data = Vec::from_iter([7].into_iter().chain((3001..=3096).flat_map(u16::to_le_bytes)));
    let sent = |len| Frame::broadcast(CanId::Extended(0x18FF_03F3), &data[..len]);
    let cells = |values: &Values| {
        let millivolts = |cell: Option<f64>| cell.map(|volts| (volts * 1000.0).round() as u16);
        Vec::from_iter(values.series(Series::CellVoltage).map(millivolts))
    };
    let values = reported(&sent(193));
    assert_eq!(cells(&values), Vec::from_iter((3001..=3096).map(Some)));
    let shorter = reported(&[sent(193), sent(100)].concat());
    assert_eq!(cells(&shorter)[48..50], [Some(3049), None]);
    assert_eq!(shorter.number(Scalar::CellVoltageMax), None);

    let (protocol, all) = (pack(), pack().message_named("All").unwrap());
    let simulated = protocol.all_on_the_wire(&protocol.encode(all, 0xF3, &values), 0);
    assert_eq!(cells(&reported(&simulated)), cells(&values));
}
