//! What stands, and what is absent, once frames stop.
#![cfg(test)]

use std::sync::Arc;
use std::time::Duration;

use codec::dbc::{Binding, Dbc, MessageSpec};
use codec::*;

const SHORT_CIRCUIT: Field = Field::Condition(Word::Protection, bit::SHORT_CIRCUIT);
const OVERVOLTAGE: Field = Field::Condition(Word::Protection, bit::CELL_OVERVOLTAGE);
const TRIP: &str = "00004250#0300000000000200";
const NO_TRIP: &str = "00004250#0300000000000000";
const FILE: &str = r#"
BO_ 256 Pack: 4 BMS
 SG_ Volts : 0|16@1+ (0.1,0) [0|0] "V" X
 SG_ Alive : 16|4@1+ (1,0) [0|0] "" X
 SG_ Sum : 24|8@1+ (1,0) [0|0] "" X
BO_ 257 Event: 2 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" X
 SG_ Short m1 : 8|1@1+ (1,0) [0|0] "" X
 SG_ Heat m2 : 8|8@1+ (1,0) [0|0] "" X
BA_ "GenMsgCycleTime" BO_ 257 60000;
"#;

struct Battery(Arc<Protocol>, Decoder);

impl Battery {
    fn of(protocol: Arc<Protocol>) -> Self {
        Self(protocol.clone(), Decoder::new(protocol))
    }

    fn rack() -> Self {
        Self::of(built_in("pylontech-hv").unwrap())
    }

    fn message(&self, text: &str) -> (usize, Frame) {
        let frame = Frame::parse(text).unwrap();
        let Heard::Answer { message, .. } = self.0.classify(&frame) else { panic!("{frame}") };
        (message, frame)
    }

    fn says(&mut self, text: &str) -> &mut Self {
        let (message, frame) = self.message(text);
        self.1.accept(message, &frame, Duration::ZERO);
        self
    }

    fn values(&self) -> Values {
        self.1.report(&Adjustments::default()).values
    }

    fn absent(&self) -> Vec<String> {
        self.values().absent_frames().iter().map(|frame| frame.key.clone()).collect()
    }
}

fn described(message: &str, describe: impl FnOnce(&mut MessageSpec)) -> Result<Battery, String> {
    let (mut dbc, mut spec) = (Dbc::parse("dbc:test", FILE).unwrap(), MessageSpec::default());
    for (field, signal) in [(Scalar::Voltage.into(), "Pack.Volts"), (SHORT_CIRCUIT, "Event.Short")]
    {
        dbc.bind(field, &Binding { signal: signal.to_owned(), ..Binding::default() }).unwrap();
    }
    describe(&mut spec);
    dbc.describe_message(message, &spec).map_err(|error| error.message)?;
    Ok(Battery::of(Arc::new(dbc.finish(None, &[]).unwrap())))
}

#[test]
fn a_trip_outlasts_its_frame_and_a_frame_of_ones() {
    let mut rack = Battery::rack();
    rack.says(TRIP).1.expire(Duration::MAX);
    rack.1.forget();
    rack.1.stop_missing(rack.message(TRIP).0);
    assert_eq!(rack.values().flag(OVERVOLTAGE), Some(true));
    assert_eq!(rack.says("00004250#FFFFFFFFFFFFFFFF").values().flag(OVERVOLTAGE), Some(true));
    assert_eq!(rack.says(NO_TRIP).values().flag(OVERVOLTAGE), Some(false));
}

#[test]
fn a_frame_in_doubt_takes_nothing_back() {
    let (mut before, mut after) = (Battery::rack(), Battery::rack());
    let (message, clear) = before.says(TRIP).message(NO_TRIP);
    after.1.restore_standing(message, &before.1.standing(message));
    after.1.accept_bad_news(message, &clear, Duration::ZERO);
    assert_eq!(after.values().flag(OVERVOLTAGE), Some(true));
    assert_eq!(after.absent(), ["0x4220", "0x4250"]);
}

#[test]
fn what_an_earlier_run_left_does_not_overrule_a_later_frame() {
    let (mut before, mut after) = (Battery::rack(), Battery::rack());
    let (message, _) = before.says(TRIP).message(TRIP);
    after.says(NO_TRIP).1.restore_standing(message, &before.1.standing(message));
    assert_eq!(after.values().flag(OVERVOLTAGE), Some(false));
}

#[test]
fn without_ends_a_frames_bad_news_and_its_absence() {
    let mut rack = Battery::rack();
    let (message, _) = rack.says(TRIP).message(TRIP);
    rack.1.expire(Duration::MAX);
    rack.1.expect(message, Expectation::Without);
    assert_eq!(rack.values().flag(OVERVOLTAGE), None);
    assert_eq!(rack.absent(), ["0x4220"]);
    assert_eq!(rack.values().without_line(["0x4220"]), "without: [0x4250, 0x4220]");
    assert_eq!(rack.says(TRIP).values().flag(OVERVOLTAGE), Some(true));
    assert_eq!(rack.1.standing(message), []);
}

#[test]
fn another_page_of_a_message_neither_stands_in_for_a_page_nor_takes_it_back() {
    let mut pack = described("Event", |_| ()).unwrap();
    assert_eq!(pack.says("101#0200").absent(), ["Event"]);
    assert_eq!(pack.says("101#0101").absent(), [""; 0]);
    pack.1.expire(Duration::MAX);
    assert_eq!(pack.says("101#0200").values().flag(SHORT_CIRCUIT), Some(true));
}

#[test]
fn a_message_that_comes_on_change_is_clear_at_first_and_never_expires() {
    let mut pack = described("Event", |spec| spec.pace = Some(Pace::OnChange)).unwrap();
    assert_eq!((pack.values().flag(SHORT_CIRCUIT), pack.absent()), (Some(false), vec![]));
    pack.says("101#0101").1.expire(Duration::MAX);
    pack.1.forget();
    assert_eq!((pack.values().flag(SHORT_CIRCUIT), pack.absent()), (Some(true), vec![]));
    let refusal = described("Pack", |spec| spec.pace = Some(Pace::OnChange)).err().unwrap();
    assert!(refusal.starts_with("Pack has voltage"), "{refusal}");
}

#[test]
fn a_files_cycle_time_is_the_least_that_a_period_can_be() {
    let pack = described("Event", |_| ()).unwrap();
    let paces = Vec::from_iter(pack.0.messages().iter().map(Message::pace));
    assert_eq!(paces, [Pace::Unknown, Pace::AtLeast(Duration::from_secs(60))]);
}

#[test]
fn a_frame_with_a_wrong_checksum_is_rejected() {
    let sum = |spec: &mut MessageSpec| spec.checksum = Some(("Sum".to_owned(), ChecksumKind::Sum));
    let pack = described("Pack", sum).unwrap();
    let heard = |text| pack.0.classify(&Frame::parse(text).unwrap());
    assert_eq!(heard("100#F40103F8"), Heard::Answer { address: 0, message: 0 });
    assert_eq!(
        heard("100#F40103F9"),
        Heard::Rejected { address: 0, reason: Rejection::BadChecksum }
    );
}

#[test]
fn each_message_is_found_by_its_key() {
    for protocol in built_in_protocols() {
        for index in 0..protocol.messages().len() {
            let key = protocol.message_key(index);
            assert_eq!(protocol.message_named(&key), Some(index), "{} {key}", protocol.name());
        }
    }
}

#[test]
fn a_frame_that_ends_before_a_trip_does_not_take_it_back() {
    let mut stack = Battery::of(built_in("sma-lv").unwrap());
    stack.says("35A#AAAA9AAAAAAAAAAA").says("35A#AAAA");
    assert_eq!(stack.values().flag(SHORT_CIRCUIT), Some(true));
    assert!(stack.absent().contains(&"0x35A".to_owned()));
}

#[test]
fn a_damaged_frame_makes_the_last_word_of_a_message_that_comes_on_change_unknown() {
    let mut pack = described("Event", |spec| spec.pace = Some(Pace::OnChange)).unwrap();
    assert!(pack.says("101#0100").1.reject(1));
    assert_eq!(pack.values().missing_conditions(Word::Protection), 1 << bit::SHORT_CIRCUIT);
    assert_eq!(pack.says("101#0100").values().flag(SHORT_CIRCUIT), Some(false));
}

#[test]
fn the_start_up_zeros_of_a_frame_in_without_are_not_missed() {
    for (expectation, is_missed) in [(Expectation::Expected, true), (Expectation::Without, false)] {
        let (mut rack, zeros) = (Battery::rack(), "00004280#0000000000000000");
        let (permission, _) = rack.message(zeros);
        rack.1.expect(permission, expectation);
        rack.says("00004210#0000000000000000").says(zeros);
        rack.says("00004210#C0123075E2043264").says("00004220#5014CC1024773C73");
        assert_eq!(rack.values().is_missing(Scalar::ChargeAllowed), is_missed);
    }
}

#[test]
fn a_battery_is_starting_until_its_voltage_says_otherwise_and_its_zeros_take_nothing_back() {
    let mut rack = Battery::rack();
    assert_eq!(
        rack.says("00004210#0000000000000000").says(NO_TRIP).values().state(),
        Some(State::Starting)
    );

    let mut stack = Battery::of(built_in("pylontech-lv").unwrap());
    stack.says("356#50140000FA00").says("35C#4000").says("356#000000000000").says("35C#0000");
    stack.says("356#50140000FA00");
    let permission = stack.message("35C#0000").0;
    stack.1.expire_message(permission, Some(Duration::MAX));
    stack.1.stop_missing(permission);
    let values = stack.values();
    assert_eq!(
        (values.flag(Scalar::ChargeAllowed), values.is_missing(Scalar::ChargeAllowed)),
        (Some(false), false)
    );
}
