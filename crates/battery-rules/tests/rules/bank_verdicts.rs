//! A bank's verdict, from racks that allow 50 A each.

use std::time::Duration;

use battery_rules::{Bank, BankRules, Member};
use codec::{Scalar, Scalar::*, State};

use crate::rack::*;

const STRICT: BankRules = BankRules { exclude_forbidding: false, ..LENIENT };
const ZEROS: [&str; 7] = [
    "00004210#0000000000000000",
    "00004220#0000000000000000",
    "00004230#0000000000000000",
    "00004240#0000000000000000",
    "00004250#0000000000000000",
    "00004280#0000000000000000",
    "00004290#0000000000000000",
];

fn bank(racks: &[Rack], rules: BankRules) -> Bank {
    let member =
        |(name, rack): (&'static str, &'_ Rack)| (name, rack.values.clone(), rack.verdicts.clone());
    let owned: Vec<_> = ["a", "b", "c", "d"].into_iter().zip(racks).map(member).collect();
    let members: Vec<_> = owned
        .iter()
        .map(|(name, values, verdicts)| Some(Member::new(name, values, verdicts)))
        .collect();
    bank_of(&members, rules)
}

fn charge(racks: &[Rack], rules: BankRules) -> String {
    served(&bank(racks, rules).values)[0].clone()
}

/// Three derated racks, of which the last answers with `frames` from its second answer on.
fn with_third(frames: &[&str]) -> [Rack; 3] {
    let mut racks = [(); 3].map(|()| Rack::derated());
    racks.iter_mut().for_each(|rack| _ = rack.answer(0, &[]));
    racks[2].answer(1, frames);
    racks
}

#[test]
fn only_a_member_that_forbids_by_itself_is_excluded() {
    let (tripped, welded) = (status(0, 0, 0b10), status(0x20, 0, 0));
    for (frames, stopping, excluding) in [
        (&[][..], "150 A: 1 battery", "150 A: 1 battery"),
        (&[&*highest_cell(3535)], "15 A: 3 cell_voltage_max", "15 A: 3 cell_voltage_max"),
        (&[&highest_cell(3640)], "0 A: 3 cell_voltage_max", "0 A: 3 cell_voltage_max"),
        (&[FORBIDS_CHARGE], "0 A: 1 battery", "100 A: 1 battery"),
        (&[FORBIDS_CHARGE, &tripped], "0 A: 1 battery", "100 A: 1 battery"),
        (&[FORBIDS_CHARGE, &welded], "0 A: 1 battery", "0 A: 1 battery"),
        (&[FORBIDS_CHARGE, "00004220"], "0 A: 1 battery", "0 A: 1 battery"),
        (&[FORBIDS_CHARGE, "00004220#FFFFAC0D24773C73"], "0 A: 1 battery", "0 A: 1 battery"),
        (&[&tripped], "0 A: 5 protection", "0 A: 5 protection"),
        (&[IN_FAULT], "0 A: 8 state", "0 A: 8 state"),
        (&["00004220"], "0 A: 6 no charge_current_limit", "0 A: 6 no charge_current_limit"),
        (&["00004280"], "0 A: 6 no charge_allowed", "0 A: 6 no charge_allowed"),
        (&[ASLEEP], "100 A: 1 battery", "100 A: 1 battery"),
        (&["00004250#0001002000000000"], "0 A: 8 state", "0 A: 8 state"),
        (&ZEROS, "100 A: 1 battery", "100 A: 1 battery"),
    ] {
        let racks = with_third(frames);
        let found = [STRICT, LENIENT].map(|rules| charge(&racks, rules));
        assert_eq!(found, [stopping, excluding], "{frames:?}");
    }
    let mut racks = with_third(&[]);
    racks[2].rules.ignore.insert("fault.relay");
    racks[2].answer(2, &[FORBIDS_CHARGE, &welded]);
    assert_eq!(charge(&racks, LENIENT), "100 A: 1 battery");
}

#[test]
fn a_banks_stop_says_who_or_what_caused_it() {
    let cause = |racks: &[Rack], rules| bank(racks, rules).verdicts[0].stop().map(str::to_owned);
    let at_300_volts = "00004210#B80B3075E2043264";
    for (frames, rules, expected) in [
        (FORBIDS_CHARGE, STRICT, "c: the battery forbids it"),
        (
            ASLEEP,
            BankRules { min_online: 3, ..STRICT },
            "2 of 3 members are in service, and min_online is 3",
        ),
        (
            at_300_volts,
            STRICT,
            "the voltage of c is below that of b by more than max_voltage_spread",
        ),
    ] {
        assert_eq!(cause(&with_third(&[frames]), rules).as_deref(), Some(expected));
    }
    let [.., alone] = with_third(&[FORBIDS_CHARGE]);
    assert_eq!(cause(&[alone], LENIENT).as_deref(), Some("every member in service forbids it"));
    assert_eq!(cause(&with_third(&[FORBIDS_CHARGE]), LENIENT), None);
}

#[test]
fn members_that_sleep_count_neither_for_the_limit_nor_for_min_online() {
    let mut racks = with_third(&[ASLEEP]);
    racks[1].answer(1, &[ASLEEP, "00004210#E8033075E2040A64", "00004220#B80BD80E24773C73"]);
    let values = bank(&racks, STRICT).values;
    assert_eq!(served(&values), ["50 A: 1 battery"; 2]);
    let fields = [Voltage, ChargeVoltageLimit, DischargeVoltageLimit, Faults];
    assert_eq!(fields.map(|field| values.number(field)), [400.0, 432.0, 350.0, 0.0].map(Some));
    assert_eq!(charge(&racks, BankRules { min_online: 2, ..STRICT }), "0 A: 7 bank");
}

#[test]
fn a_banks_state_is_that_of_the_members_that_decide_it() {
    let state =
        |racks: &[Rack], min_online| bank(racks, BankRules { min_online, ..STRICT }).values.state();
    assert_eq!(state(&with_third(&[IN_FAULT]), 1), Some(State::Fault));
    assert_eq!(state(&with_third(&[STARTING]), 2), Some(State::Idle));
    assert_eq!(state(&with_third(&[STARTING]), 3), Some(State::Starting));
    assert_eq!(state(&with_third(&[ASLEEP]), 3), Some(State::Idle));
    assert_eq!(state(&with_third(&[ASLEEP])[2..], 1), Some(State::Sleep));
}

#[test]
fn a_figure_that_lacks_a_member_in_service_is_unavailable() {
    let numbers = |frames: &[&str], fields: &[Scalar]| {
        let values = bank(&with_third(frames), STRICT).values;
        fields.iter().map(|field| values.number(*field)).collect::<Vec<_>>()
    };
    for (lost, fields, whole) in [
        ("00004230", &[CellVoltageMax, CellVoltageMinIndex][..], &[3.3, 1.0][..]),
        ("00004210", &[Soc, Soh, Current, BmsTemperature], &[50.0, 100.0, 0.0, 25.0]),
        ("00004220", &[ChargeVoltageLimit, DischargeVoltageLimit], &[432.0, 350.0]),
        ("00004250", &[Cycles, ForceChargeRequest, Protections], &[1.0, 0.0, 0.0]),
    ] {
        assert_eq!(numbers(&[lost], fields), vec![None; fields.len()], "{lost}");
        let whole: Vec<_> = whole.iter().copied().map(Some).collect();
        assert_eq!((numbers(&[], fields), numbers(&ZEROS, fields)), (whole.clone(), whole));
    }
    let mut racks = with_third(&["00004250"]);
    racks[0].answer(1, &["00004250#0B01000000000200"]);
    let values = bank(&racks, STRICT).values;
    assert_eq!(values.flag(ForceChargeRequest), Some(true));
    assert_eq!(values.conditions(codec::Word::Protection).known & 0b11, 0b10);
}

#[test]
fn switches_conduct_if_all_that_have_one_say_so() {
    let board = |frames: &[&str]| {
        let mut board = Rack::speaking("daly", &["18934001#0001010000001388"]);
        board.answer(0, &[]).answer(1, frames);
        board
    };
    let switch = |racks: &[Rack]| bank(racks, STRICT).values.flag(ChargeSwitch);
    let ([rack, ..], open) = (with_third(&[]), "18934001#0000010000001388");
    assert_eq!(switch(&[rack, board(&[])]), Some(true));
    assert_eq!(switch(&[board(&["18934001"]), board(&[])]), None);
    assert_eq!(switch(&[board(&["18934001"]), board(&[]), board(&[open])]), Some(false));
    let cause = "a: it has no current limit, so give it `limits`";
    assert_eq!(bank(&[board(&[])], LENIENT).verdicts[0].stop(), Some(cause));
}

/// The bank's charge limit when the third rack has been back for 0, 12, 24 and 30 s.
fn while_third_returns(mut racks: [Rack; 3], frames: &[&str], rules: BankRules) -> [f64; 4] {
    [1, 13, 25, 31].map(|second| {
        racks[2].answer(second, frames);
        bank(&racks, rules).values.number(ChargeCurrentLimit).unwrap()
    })
}

#[test]
fn a_member_that_returns_does_not_pull_a_running_bank_down() {
    let stale = || {
        let mut racks = with_third(&[]);
        racks[2].judge.resume(Duration::from_secs(1));
        racks
    };
    let without_dip = [100.0, 100.0, 120.0, 150.0];
    assert_eq!(
        while_third_returns(stale(), &[], BankRules { min_online: 2, ..STRICT }),
        without_dip
    );
    assert_eq!(while_third_returns(with_third(&[ASLEEP]), &[], STRICT), without_dip);
    assert_eq!(while_third_returns(with_third(&[FORBIDS_CHARGE]), &[], LENIENT), without_dip);
    let summed = BankRules { sum_limits: true, ..STRICT };
    assert_eq!(while_third_returns(stale(), &[], summed), [100.0, 120.0, 140.0, 150.0]);
    // Unless its own curve requires that.
    assert_eq!(while_third_returns(stale(), &[&highest_cell(3475)], STRICT), [75.0; 4]);
}

#[test]
fn a_bank_that_was_stopped_rises_with_its_member() {
    for (frames, rules) in [
        (ASLEEP, BankRules { min_online: 3, ..LENIENT }),
        (FORBIDS_CHARGE, STRICT),
        (&highest_cell(3640), LENIENT),
    ] {
        assert_eq!(
            while_third_returns(with_third(&[frames]), &[], rules),
            [0.0, 60.0, 120.0, 150.0]
        );
    }
}

#[test]
fn two_members_that_return_one_after_the_other_cause_no_dip() {
    let mut racks = with_third(&[ASLEEP]);
    racks[1].answer(1, &[ASLEEP]).answer(25, &[]);
    racks[2].answer(25, &[ASLEEP]);
    assert_eq!(charge(&racks, STRICT), "80 A: 4 recovering");
    racks[2].answer(25, &[]);
    assert_eq!(charge(&racks, STRICT), "80 A: 4 recovering");
    // With `min_online: 2`, the bank cannot do without both of them.
    racks[1].answer(25, &[ASLEEP]).answer(31, &[]);
    assert_eq!(charge(&racks, BankRules { min_online: 2, ..STRICT }), "20 A: 4 recovering");
}

#[test]
fn a_member_that_returns_has_three_seconds_to_send_all_its_frames() {
    let after_waking = |second, frames: &[&str]| {
        let mut racks = with_third(&[ASLEEP]);
        racks[2].answer(10, frames).answer(second, frames);
        charge(&racks, STRICT)
    };
    assert_eq!(after_waking(12, &["00004230"]), "100 A: 1 battery");
    assert_eq!(after_waking(13, &["00004230"]), "0 A: 6 no cell_voltage_max");
    assert_eq!(after_waking(10, &["00004280", &status(0, 0, 0b1)]), "0 A: 6 no charge_allowed");

    let mut racks = with_third(&[]);
    racks[2].judge.resume(Duration::from_secs(10));
    racks[2].answer(10, &["00004220"]);
    assert_eq!(charge(&racks, STRICT), "100 A: 1 battery");
    racks[2].answer(11, &[]);
    assert_eq!(charge(&racks, STRICT), "100 A: 4 recovering");
}

#[test]
fn a_relay_fault_holds_its_bank_while_it_is_unknown() {
    for frames in [&[FORBIDS_CHARGE, "00004250"][..], &ZEROS] {
        let mut racks = with_third(&[FORBIDS_CHARGE, &status(0x20, 0, 0)]);
        racks[2].answer(2, frames);
        assert!(charge(&racks, LENIENT).starts_with("0 A"), "{frames:?}");
    }
}

#[test]
fn a_member_that_answers_for_the_first_time_has_those_seconds_too() {
    let mut racks = with_third(&[]);
    racks[2] = Rack::derated();
    racks[2].judge.resume(Duration::from_secs(10));
    racks[2].answer(10, &["00004230"]);
    assert_eq!(charge(&racks, STRICT), "100 A: 1 battery");
    racks[2].answer(11, &[]);
    assert_eq!(charge(&racks, STRICT), "100 A: 4 recovering");
}

#[test]
fn a_member_that_is_excluded_has_no_say_in_the_voltage_limit_and_if_both_ways_in_nothing() {
    let (disconnected, low) = ("00004280#AAAA000000000000", "00004210#B80B3075E2040564");
    let fields = [
        Voltage,
        Soc,
        ChargeVoltageLimit,
        DischargeVoltageLimit,
        ChargeCurrentLimit,
        ChargeLimitMember,
    ];
    for (frames, rules, expected) in [
        (&["00004220#0000100E24773C73"][..], LENIENT, [400.0, 50.0, 432.0, 360.0, 100.0, 1.0]),
        (&["00004220#0000100E24773C73"], STRICT, [400.0, 50.0, 0.0, 360.0, 0.0, 3.0]),
        (&[disconnected, low], LENIENT, [400.0, 50.0, 432.0, 350.0, 100.0, 1.0]),
        (&[FORBIDS_CHARGE, low], LENIENT, [f64::NAN, 35.0, 432.0, 350.0, 0.0, 0.0]),
        (&[disconnected, low], STRICT, [f64::NAN, 35.0, 432.0, 350.0, 0.0, 0.0]),
        (&[ASLEEP, low], STRICT, [400.0, 50.0, 432.0, 350.0, 100.0, 1.0]),
    ] {
        let values = bank(&with_third(frames), rules).values;
        let expected = expected.map(|number| Some(number).filter(|it| !it.is_nan()));
        assert_eq!(fields.map(|field| values.number(field)), expected, "{frames:?}");
    }
    for frames in [[disconnected, low], [ASLEEP, low]] {
        assert_eq!(bank(&with_third(&frames)[2..], LENIENT).values.number(Soc), Some(5.0));
    }
}

#[test]
fn a_banks_energy_is_that_of_its_members_in_service_and_its_watts_are_at_the_lowest_voltage() {
    let mut racks = with_third(&[]);
    for (rack, frames) in racks.iter_mut().zip([&[][..], &["00004210#3C0F3075E2041964"], &[ASLEEP]])
    {
        (rack.rules.rated_voltage, rack.rules.rated_capacity) = (Some(400.0), Some(100.0));
        rack.answer(2, frames);
    }
    let fields = [EnergyRemaining, EnergyToFull, ChargePowerLimit, MembersInService];
    let served = |racks: &[Rack]| fields.map(|field| bank(racks, STRICT).values.number(field));
    assert_eq!(served(&racks), [30.0, 50.0, 39_000.0, 2.0].map(Some));
    assert_eq!(served(&racks[2..]), [20.0, 20.0, 0.0, 0.0].map(Some));
    racks[1].rules.rated_voltage = None;
    racks[1].answer(3, &[]);
    assert_eq!(served(&racks)[..2], [None; 2]);
}

#[test]
fn a_member_that_has_sent_all_its_frames_has_no_seconds_left() {
    let mut racks = with_third(&[ASLEEP]);
    racks[2].answer(10, &[]).answer(11, &["00004230"]);
    assert_eq!(charge(&racks, STRICT), "0 A: 6 no cell_voltage_max");
}
