//! The verdict on a battery whose frames have not come, or have stopped.

use battery_rules::{BankRules, ConditionSet, Member};
use codec::dbc::{Binding, Dbc};
use codec::{Expectation, Field, Order, Scalar, Word, bit};

use crate::rack::*;

const FREE: &str = "50 A: 1 battery";
const FILE: &str = r#"
BO_ 1 Pack: 3 BMS
 SG_ Volts : 7|16@0+ (1,0) [0|0] "V" PLC
 SG_ Limit : 23|8@0+ (1,0) [0|0] "A" PLC
BO_ 2 News: 1 BMS
 SG_ Bit : 7|1@0+ (1,0) [0|1] "" PLC
"#;

/// A battery that allows 50 A, and whose frame 2 carries only `field`.
fn with_news_of(field: Field) -> Rack {
    let mut dbc = Dbc::parse("dbc:news", FILE).unwrap();
    for (field, signal) in [
        (Scalar::Voltage.into(), "Pack.Volts"),
        (Scalar::ChargeCurrentLimit.into(), "Pack.Limit"),
        (Scalar::DischargeCurrentLimit.into(), "Pack.Limit"),
        (field, "News.Bit"),
    ] {
        dbc.bind(field, &Binding { signal: signal.into(), ..Default::default() }).unwrap();
    }
    Rack::of(dbc.finish(None, &[]).unwrap().into(), &["001#019032", "002#00"]).polled()
}

#[test]
fn an_expected_frame_stops_both_directions_if_it_could_stop_either() {
    let protection = |bit| Field::Condition(Word::Protection, bit);
    for (field, ignored, expected) in [
        (protection(bit::CELL_OVERVOLTAGE), "", "0 A: 6 no protections"),
        (protection(bit::CELL_UNDERVOLTAGE), "", "0 A: 6 no protections"),
        (protection(bit::CELL_UNDERVOLTAGE), "protection.cell_undervoltage", FREE),
        (protection(bit::OTHER), "", FREE),
        (Field::Condition(Word::Alarm, bit::CELL_OVERVOLTAGE), "", FREE),
        (Field::Condition(Word::Fault, bit::RELAY), "", "0 A: 6 no faults"),
        (Field::Condition(Word::Fault, bit::INTERNAL_COMMUNICATION), "", FREE),
        (Scalar::ChargeAllowed.into(), "", "0 A: 6 no charge_allowed"),
    ] {
        let mut rack = with_news_of(field);
        rack.rules.ignore.insert(ignored);
        assert_eq!(rack.answer(1, &["002"]).served(), [expected; 2], "{field:?}");
    }
}

#[test]
fn a_bound_fault_that_has_come_is_missed_even_if_its_frame_is_not_expected() {
    let rack = with_news_of(Field::Condition(Word::Fault, bit::RELAY));
    let mut rack = rack.expecting("002#00", Expectation::Unexpected);
    assert_eq!(rack.answer(1, &[]).answer(2, &["002"]).served(), ["0 A: 6 no faults"; 2]);
}

#[test]
fn a_frame_with_only_the_state_or_dalys_ends_is_missed_unless_they_are_ignored() {
    const LOW_SOC: &str = "18984001#0000800000000000";
    let usual: &[_] = &["18904001#0208000075300032", "18934001#0001010000001388"];
    let is_spared = |name: &String| name == "protection.other" || name.starts_with("state.");
    let names = Vec::from_iter(ConditionSet::known_names().filter(|name| !is_spared(name)));
    let after_a_low_soc = |ignored: &str| {
        let mut board =
            Rack::speaking("daly", usual).polled().expecting(LOW_SOC, Expectation::Expected);
        board.rules.limits.charge_current = Some(50.0);
        for name in names.iter().map(String::as_str).chain([ignored]) {
            board.rules.ignore.insert(name);
        }
        board.answer(1, &[LOW_SOC]).answer(2, &[]).served()[0].clone()
    };
    assert_eq!(after_a_low_soc(""), "0 A: 6 no protections");
    assert_eq!(after_a_low_soc("protection.other"), "50 A: 2 config");

    let mut rack = Rack::new().polled();
    names.iter().for_each(|name| _ = rack.rules.ignore.insert(name));
    assert_eq!(rack.answer(1, &["00004250"]).served(), ["0 A: 6 no state"; 2]);
    ConditionSet::known_names().for_each(|name| _ = rack.rules.ignore.insert(&name));
    assert_eq!(rack.answer(2, &["00004250"]).served(), [FREE; 2]);
}

#[test]
fn a_frame_that_can_stop_nothing_is_missed_only_if_the_config_requires_it() {
    for (expectation, expected) in
        [(Expectation::Expected, FREE), (Expectation::Required, "0 A: 6 no expected frame")]
    {
        let mut rack = Rack::new().polled().expecting("00004240#0000000000000000", expectation);
        assert_eq!(rack.answer(1, &["00004240"]).served(), [expected; 2]);
    }
}

#[test]
fn the_stop_names_the_frames_and_the_way_back() {
    let said = |rack: &mut Rack| rack.verdicts[0].stop().unwrap().to_owned();
    let mut rack = Rack::new().polled();
    assert_eq!(
        said(rack.answer(1, &["00004250"])),
        "no state from the battery, which has not sent frame 00004250; \
         if frame 00004250 will not come, set `without: [0x4250]`"
    );
    assert_eq!(
        said(rack.answer(2, &["00004250", "00004220"])),
        "no charge_current_limit from the battery, which no longer sends frame 00004220, and has not sent frame 00004250; \
         if frame 00004220, 00004250 will not come, set `without: [0x4220, 0x4250]`, and `limits` as low as the battery's own"
    );
    let mut bound = with_news_of(Field::Condition(Word::Fault, bit::RELAY));
    assert!(
        said(bound.answer(1, &[]).answer(2, &["002"])).ends_with("`every` in `messages` instead")
    );
}

#[test]
fn a_member_is_left_out_for_an_order_and_not_for_a_refusal_whose_frame_has_stopped() {
    let rules = BankRules { max_voltage_spread: None, ..LENIENT };
    let beside_a_good_one = |rack: &Rack| {
        let mut good = Rack::new();
        let both = [&*good.answer(1, &[]), rack];
        let members = both.map(|it| Some(Member::new("", &it.values, &it.verdicts)));
        served(&bank_of(&members, rules).values)[0].clone()
    };
    let mut rack = Rack::new().polled();
    assert_eq!(beside_a_good_one(rack.answer(1, &[FORBIDS_CHARGE])), FREE);
    assert_eq!(beside_a_good_one(rack.answer(2, &["00004280"])), "0 A: 1 battery");
    rack.order = Some(Order::Open);
    assert_eq!(beside_a_good_one(rack.answer(3, &[])), FREE);
    // A relay that may be welded outweighs the order, for as long as its frame stays away.
    rack.answer(4, &[&status(0x20, 0, 0)]);
    for second in 5..8 {
        assert!(beside_a_good_one(rack.answer(second, &["00004250"])).starts_with("0 A"));
    }
}
