//! What stops which direction of one battery, and how that is explained.

use battery_rules::{BatteryRules, ConditionSet, Derating, Judge};
use codec::{Conditions, Scalar::*, Values, Word};

use crate::rack::*;

const FREE: &str = "50 A: 1 battery";
const TRIPPED: &str = "0 A: 5 protection";

/// The directions that one condition stops.
fn stopped_by(word: Word, bit: u8, rules: &BatteryRules) -> &'static str {
    let mut values = Values::default();
    values.set(ChargeCurrentLimit, 50.0);
    values.set(DischargeCurrentLimit, 50.0);
    values.set_conditions(word, Conditions { set: 1 << bit, known: u16::MAX });
    match Judge::default()
        .judge(rules, &mut values, Default::default())
        .map(|own| own.stop().is_some())
    {
        [false, false] => "neither",
        [true, false] => "charge",
        [false, true] => "discharge",
        [true, true] => "both",
    }
}

#[test]
fn each_condition_stops_the_directions_that_the_manual_gives_it() {
    let mut derated = BatteryRules::default();
    derated.derating = Some(Derating { curves: Default::default(), ..Derating::lfp() });
    for word in Word::ALL {
        for (bit, name) in word.bits() {
            let (plain, with_derate) = match (word, *name) {
                (Word::Protection, "cell_imbalance" | "other") => ("neither", "both"),
                (Word::Protection, "short_circuit") => ("both", "both"),
                (Word::Protection, name)
                    if name.ends_with("_overvoltage") || name.starts_with("charge_") =>
                {
                    ("charge", "charge")
                }
                (Word::Protection, _) => ("discharge", "discharge"),
                (
                    Word::Fault,
                    "relay" | "cell_damaged" | "reverse_polarity" | "shutdown_circuit"
                    | "safety_function" | "insulation",
                ) => ("both", "both"),
                _ => ("neither", "neither"),
            };
            let name = format!("{}.{name}", word.prefix());
            assert_eq!(stopped_by(word, *bit, &BatteryRules::default()), plain, "{name}");
            assert_eq!(stopped_by(word, *bit, &derated), with_derate, "{name}");

            let (mut stopping, mut ignoring) = (derated.clone(), derated.clone());
            assert!(stopping.stop_on.insert(&name) && ignoring.ignore.insert(&name));
            assert_eq!(stopped_by(word, *bit, &stopping), "both", "{name}");
            assert_eq!(stopped_by(word, *bit, &ignoring), "neither", "{name}");
        }
    }
}

#[test]
fn each_stop_has_its_reason_and_its_cause() {
    for (frames, served, cause) in [
        (&[][..], [FREE; 2], None),
        (&[FORBIDS_CHARGE], ["0 A: 1 battery", FREE], Some("the battery forbids it")),
        (
            &["00004220#E010AC0D30753C73"],
            ["0 A: 1 battery", FREE],
            Some("the battery's limit is 0"),
        ),
        (&["00004220#0000AC0D24773C73"], ["0 A: 1 battery", FREE], Some("the battery forbids it")),
        (&[ASLEEP], ["0 A: 8 state"; 2], Some("the battery's state is sleep")),
        (&[STARTING], ["0 A: 8 state"; 2], Some("the battery's state is starting")),
        (&[IN_FAULT], ["0 A: 8 state"; 2], Some("the battery's state is fault")),
        (&[&status(0, 0, 0b10)], [TRIPPED, FREE], Some("protection.cell_overvoltage")),
        (&[&status(0x60, 0, 0)], ["0 A: 9 fault"; 2], Some("fault.relay, fault.cell_damaged")),
        (
            &[FORBIDS_CHARGE, &status(0x20, 0, 0b10)],
            ["0 A: 1 battery", "0 A: 9 fault"],
            Some("the battery forbids it; protection.cell_overvoltage; fault.relay"),
        ),
    ] {
        for mut rack in [Rack::new(), Rack::derated()] {
            assert_eq!(rack.answer(0, frames).served(), served, "{frames:?}");
            assert_eq!(rack.verdicts[0].stop(), cause);
        }
    }
}

#[test]
fn the_limit_that_the_battery_sent_is_kept_beside_the_verdict() {
    let mut rack = Rack::new();
    rack.rules.limits.discharge_current = Some(20.0);
    assert_eq!(rack.answer(0, &[FORBIDS_CHARGE]).served(), ["0 A: 1 battery", "20 A: 2 config"]);
    let as_sent = [BatteryChargeCurrentLimit, BatteryDischargeCurrentLimit];
    assert_eq!(as_sent.map(|field| rack.values.number(field)), [Some(50.0); 2]);
}

#[test]
fn a_limit_of_0_in_the_config_is_the_configs_stop() {
    for (current, voltage, expected) in [
        (Some(0.0), None, "0 A: 2 config"),
        (Some(0.04), None, "0 A: 2 config"),
        (Some(0.05), None, "0.05 A: 2 config"),
        (None, Some(0.0), "0 A: 2 config"),
    ] {
        let mut rack = Rack::new();
        (rack.rules.limits.charge_current, rack.rules.limits.charge_voltage) = (current, voltage);
        assert_eq!(rack.answer(0, &[]).served(), [expected, FREE]);
        let cause = expected.starts_with("0 A").then_some("`limits` has 0 for it");
        assert_eq!(rack.verdicts[0].stop(), cause);
    }
}

#[test]
fn what_used_to_come_stops_what_depends_on_it_and_is_named() {
    for (lost, charge, discharge) in [
        ("00004220", "no charge_current_limit", "no discharge_current_limit"),
        ("00004250", "no protections", "no protections"),
        ("00004280", "no charge_allowed", "no discharge_allowed"),
    ] {
        let mut rack = Rack::new();
        rack.answer(0, &[]).answer(1, &[lost]);
        assert_eq!(rack.served(), [charge, discharge].map(|name| format!("0 A: 6 {name}")));
        let cause = format!("{charge} from the battery, which no longer sends frame {lost}");
        assert_eq!(
            (rack.verdicts[0].limited_by(), rack.verdicts[0].stop()),
            (charge, Some(&*cause))
        );
        assert_eq!(rack.answer(2, &[]).served(), [FREE; 2]);
    }
    assert_eq!(Rack::new().answer(0, &["00004250", "00004280"]).served(), [FREE; 2]);
    let mut rack = Rack::new();
    rack.answer(0, &["00004220"]);
    assert_eq!(rack.verdicts[0].stop(), Some("no charge_current_limit from the battery"));
    // A limit in amperes does not depend on the voltage.
    rack.answer(1, &[]).answer(2, &["00004210", "00004220"]);
    assert_eq!(rack.verdicts[0].limited_by(), "no charge_current_limit");
}

#[test]
fn a_fault_that_becomes_unknown_has_not_ended() {
    const SHUTDOWN: &str = "00004290#0100000000000000";
    let after_losing_it = |rack: &mut Rack, frames: &[&str]| {
        rack.answer(0, frames).answer(1, &["00004290"]).answer(2, &["00004290"]).served()
    };
    assert_eq!(after_losing_it(&mut Rack::new(), &[]), [FREE; 2]);
    assert_eq!(after_losing_it(Rack::new().answer(0, &[SHUTDOWN]), &[]), [FREE; 2]);
    let mut rack = Rack::new();
    assert_eq!(after_losing_it(&mut rack, &[SHUTDOWN]), ["0 A: 6 no faults"; 2]);
    #[allow(deprecated, reason = "earlier releases call it at a reload")]
    rack.judge.forget_missing();
    assert_eq!(rack.answer(3, &["00004290"]).served(), [FREE; 2]);
    let mut watchful = Rack::new();
    watchful.rules.stop_on.insert("fault.self_test");
    assert_eq!(after_losing_it(&mut watchful, &[]), ["0 A: 6 no faults"; 2]);
    let mut named = Rack::new();
    named.rules.stop_on.insert("fault.shutdown_circuit");
    assert_eq!(after_losing_it(&mut named, &[SHUTDOWN]), ["0 A: 6 no faults"; 2]);
}

#[test]
fn a_battery_that_slept_is_not_awake_because_its_state_is_unknown() {
    const RESERVED_STATE: &str = "00004250#0701000000000000";
    assert_eq!(Rack::new().answer(0, &[]).answer(1, &[RESERVED_STATE]).served(), [FREE; 2]);
    let mut rack = Rack::new();
    rack.answer(0, &[ASLEEP]).answer(1, &[RESERVED_STATE]).answer(2, &[RESERVED_STATE]);
    assert_eq!(rack.served(), ["0 A: 6 no state"; 2]);
}

#[test]
fn ignore_takes_out_a_state_and_never_the_batterys_own_no() {
    let mut rack = Rack::new();
    assert!(rack.rules.ignore.insert("State.Sleep"));
    assert_eq!(rack.answer(0, &[ASLEEP]).served(), [FREE; 2]);
    assert_eq!(rack.answer(1, &[STARTING]).served(), ["0 A: 8 state"; 2]);
    ConditionSet::known_names().for_each(|name| assert!(rack.rules.ignore.insert(&name)));
    assert_eq!(
        rack.answer(2, &[FORBIDS_CHARGE, &status(0xFF, 0, 0xFFFF)]).served(),
        ["0 A: 1 battery", FREE]
    );
}

#[test]
fn a_set_of_conditions_knows_its_names() {
    let mut set = ConditionSet::default();
    for name in ["state.fault", "fault.relay", "alarm.other", "fault.relay"] {
        assert!(set.insert(name));
    }
    assert!(!set.insert("state.idle") && !set.insert("relay") && !set.insert("soc"));
    assert_eq!(set.names(), ["alarm.other", "fault.relay", "state.fault"]);
    assert_eq!(ConditionSet::known_names().count(), 15 + 15 + 15 + 3);
}

fn daly() -> Rack {
    let usual =
        &["18904001#0208000075300032", "18934001#0001010000001388", "18984001#0000000000000000"];
    let mut board = Rack::speaking("daly", usual);
    (board.rules.limits.charge_current, board.rules.limits.discharge_current) =
        (Some(50.0), Some(50.0));
    board
}

#[test]
fn the_way_out_of_an_empty_or_a_full_battery_stays_open() {
    const OPEN: &str = "50 A: 2 config";
    let no_curves = Derating { curves: Default::default(), ..Derating::lfp() };
    for derating in [None, Some(no_curves.clone())] {
        let served = |frame, ignores| {
            let mut board = daly();
            board.rules.derating.clone_from(&derating);
            board.rules.ignore.insert(ignores);
            board.answer(0, &[frame]).served()
        };
        let (low_soc, high_soc) = ("18984001#0000800000000000", "18984001#0000200000000000");
        assert_eq!(served(low_soc, ""), [OPEN, TRIPPED]);
        assert_eq!(served(high_soc, ""), [TRIPPED, OPEN]);
        assert_eq!(served(low_soc, "protection.other"), [OPEN; 2]);
    }
    let stack = |conditions| {
        let mut stack = Rack::speaking("sma-lv", &["351#3802F401F401B801", "356#88130000FA00"]);
        stack.rules.derating = Some(no_curves.clone());
        stack.answer(0, &[conditions]).served()
    };
    assert_eq!(stack("35A#99AAAAAAAAAAAAAA"), [FREE, TRIPPED], "general, and undervoltage");
    assert_eq!(stack("35A#A9AAAAAAAAAAAAAA"), [TRIPPED; 2], "general alone");
}

#[test]
fn what_explains_a_protection_does_not_excuse_or_raise_an_alarm() {
    // A low SOC, as a protection and as an alarm.
    let frame = "18984001#0000C00000000000";
    let mut board = daly();
    assert_eq!(board.answer(0, &[frame]).verdicts[1].stop(), Some("protection.other"));
    board.rules.stop_on.insert("alarm.other");
    assert_eq!(board.answer(1, &[frame]).verdicts[0].stop(), Some("alarm.other"));
}

#[test]
fn a_board_without_limits_keeps_its_permission_until_something_stops_it() {
    let mut board = daly();
    board.rules.limits = Default::default();
    assert_eq!(board.answer(0, &[]).served()[0], "- A: 6 no charge_current_limit");
    assert_eq!((board.values.flag(ChargeAllowed), board.verdicts[0].stop()), (Some(true), None));
    board.answer(1, &["18934001#0000010000001388"]);
    assert_eq!(board.served()[0], "0 A: 1 battery");
    assert_eq!(board.verdicts[0].stop(), Some("the battery's switch is open"));
    board.rules.derating = Some(Derating::lfp());
    let warm = "18924001#4101410200000000";
    assert_eq!(
        board.answer(2, &[warm, "18914001#0DAC010CE4020000"]).served()[0],
        "- A: 6 no charge_current_limit"
    );
    assert_eq!(
        board.answer(3, &[warm, "18914001#0E10010CE4020000"]).served()[0],
        "0 A: 3 cell_voltage_max"
    );
}

#[test]
fn a_curve_at_0_or_without_its_input_is_a_stop_with_a_cause() {
    let mut rack = Rack::derated();
    assert_eq!(rack.answer(0, &[&highest_cell(3549)]).verdicts[0].stop(), None);
    rack.answer(1, &[&highest_cell(3550)]);
    assert_eq!(rack.verdicts[0].stop(), Some("the curve of cell_voltage_max is at 0"));
    rack.answer(2, &["00004230"]);
    let cause = "no cell_voltage_max from the battery, which no longer sends frame 00004230";
    assert_eq!(rack.verdicts[0].stop(), Some(cause));
}

#[test]
fn the_least_limit_that_a_register_shows_is_no_stop() {
    let mut rack = Rack::derated();
    rack.rules.limits.charge_current = Some(0.1);
    assert_eq!(rack.answer(0, &[&highest_cell(3475)]).served()[0], "0.05 A: 3 cell_voltage_max");
    assert_eq!(rack.answer(1, &[&highest_cell(3476)]).served()[0], "0 A: 3 cell_voltage_max");
}

#[test]
fn an_empty_battery_can_be_charged_and_a_full_one_discharged_beside_an_imbalance() {
    const DALY: [&str; 3] =
        ["18904001#020C0000753001F4", "18934001#0001010000001388", "18984001#0000000000000000"];
    let (empty, full, low_soc) = ("0800000200000000", "0200000200000000", "0000800200000000");
    for (trips, key, expected) in [
        (empty, "", ["50 A: 2 config", TRIPPED]),
        (low_soc, "", ["50 A: 2 config", TRIPPED]),
        (full, "", [TRIPPED, "50 A: 2 config"]),
        ("0800000800000000", "", ["50 A: 2 config", TRIPPED]),
        ("0000000200000000", "", [TRIPPED; 2]),
        ("0A00000200000000", "", [TRIPPED; 2]),
        (empty, "stop_on protection.cell_imbalance", [TRIPPED; 2]),
        (empty, "ignore protection.cell_undervoltage", [TRIPPED; 2]),
        (low_soc, "ignore protection.other", [TRIPPED; 2]),
    ] {
        let mut rack = Rack::speaking("daly", &DALY);
        (rack.rules.limits.charge_current, rack.rules.limits.discharge_current) =
            (Some(50.0), Some(50.0));
        rack.rules.derating = Some(Derating { curves: Default::default(), ..Derating::lfp() });
        key.strip_prefix("stop_on ").inspect(|name| _ = rack.rules.stop_on.insert(name));
        key.strip_prefix("ignore ").inspect(|name| _ = rack.rules.ignore.insert(name));
        assert_eq!(
            rack.answer(1, &[&format!("18984001#{trips}")]).served(),
            expected,
            "{trips} {key}"
        );
    }
}

#[test]
fn a_protection_without_a_direction_stops_what_the_battery_forbids_or_else_both() {
    const COLD: [&str; 4] =
        ["351#1402F401F401C201", "356#50140000F6FF", "359#1000000001504E", "35C#C000"];
    let forbidden = "0 A: 1 battery";
    for (changed, expected) in [
        (&[][..], [TRIPPED; 2]),
        (&["35C#4000"], [forbidden, FREE]),
        (&["351#14020000F401C201"], [forbidden, FREE]),
        (&["35C#8000", "359#0800000001504E"], [FREE, forbidden]),
        // Cold always stops the charge.
        (&["35C#8000"], [TRIPPED, forbidden]),
        (&["35C#4000", "359#9000000001504E"], [forbidden, TRIPPED]),
    ] {
        assert_eq!(
            Rack::speaking("pylontech-lv", &COLD).answer(1, changed).served(),
            expected,
            "{changed:?}"
        );
    }
    let mut named = Rack::speaking("pylontech-lv", &COLD);
    named.rules.stop_on.insert("protection.discharge_undertemperature");
    assert_eq!(named.answer(1, &["35C#4000"]).served(), [forbidden, TRIPPED]);
    let mut named = Rack::speaking("pylontech-lv", &COLD);
    named.rules.stop_on.insert("protection.charge_undertemperature");
    assert_eq!(named.answer(2, &["35C#8000"]).served(), [TRIPPED, forbidden]);
    named.rules.stop_on.insert("protection.discharge_overcurrent");
    assert_eq!(named.answer(2, &["35C#4000", "359#8000000001504E"]).served(), [forbidden, TRIPPED]);
    // This protocol has a bit for each direction, so each stops its own.
    let both_cold = status(0, 0, 0b101_0000);
    assert_eq!(Rack::new().answer(1, &[&both_cold, FORBIDS_CHARGE]).served(), [forbidden, TRIPPED]);
}

#[test]
fn the_stored_energy_is_the_batterys_own_or_follows_from_its_soc_and_its_rating() {
    let rated = [(Soc, 25.0), (CapacityRated, 100.0), (VoltageRated, 400.0)];
    for (numbers, stated, expected) in [
        (&rated[..], Some(999.0), [Some(10.0), Some(30.0)]),
        (&[&rated[..], &[(CapacityFull, 80.0)]].concat(), None, [Some(8.0), Some(24.0)]),
        (&[&rated[..], &[(CapacityFull, 0.0)]].concat(), None, [Some(10.0), Some(30.0)]),
        (&[&rated[..], &[(EnergyRemaining, 9.5)]].concat(), None, [Some(9.5), Some(30.0)]),
        (&rated[..1], Some(200.0), [Some(10.0), Some(30.0)]),
        (&rated[..2], None, [None; 2]),
        (&rated[1..], None, [None; 2]),
    ] {
        let (mut values, mut rules) = (Values::default(), BatteryRules::default());
        (rules.rated_voltage, rules.rated_capacity) = (stated, stated);
        numbers.iter().for_each(|(field, number)| values.set(*field, *number));
        Judge::default().judge(&rules, &mut values, Default::default());
        assert_eq!(
            [EnergyRemaining, EnergyToFull].map(|it| values.number(it)),
            expected,
            "{numbers:?}"
        );
        assert_eq!(values.number(ChargePowerLimit), None);
    }
}

#[test]
fn a_cell_that_its_curve_holds_down_is_an_end_with_a_way_out() {
    const OPEN: &str = "50 A: 2 config";
    for (cells, expected) in [
        ("0C1C010AE6020000", [OPEN, TRIPPED]),
        ("0C1C010C1B020000", [OPEN, TRIPPED]),
        ("0D48010C1C020000", [TRIPPED, TRIPPED]),
        ("0E10010D02020000", [TRIPPED, OPEN]),
    ] {
        let mut board = daly();
        board.rules.derating = Some(Derating::lfp());
        let (cells, imbalance) = (format!("18914001#{cells}"), "18984001#0000000200000000");
        let frames = [&cells, "18924001#4101400100000000", imbalance];
        assert_eq!(board.answer(0, &frames).served(), expected, "{cells}");
    }
}

#[test]
fn the_cells_spread_is_the_highest_less_the_lowest() {
    let mut rack = Rack::new();
    rack.answer(0, &[&highest_cell(3345)]);
    assert_eq!(rack.values.number(codec::Scalar::CellVoltageSpread), Some(0.045));
}

#[test]
fn a_battery_is_connected_unless_it_rests_or_is_told_to_stay_open() {
    for (frames, order, expected) in [
        (&[][..], None, true),
        (&[IN_FAULT], None, true),
        (&["00004220"], None, true),
        (&[ASLEEP], None, false),
        (&[], Some(codec::Order::Open), false),
    ] {
        let mut rack = Rack::new();
        rack.order = order;
        rack.judge.resume(Default::default());
        assert_eq!(rack.answer(1, frames).verdicts[0].is_connected(), expected, "{frames:?}");
    }
}

#[test]
fn stop_on_keeps_a_protection_that_would_leave_a_way_out() {
    let mut board = daly();
    board.rules.stop_on.insert("protection.cell_undervoltage");
    assert_eq!(board.answer(0, &["18984001#0800000000000000"]).served(), [TRIPPED; 2]);
    let mut board = daly();
    board.rules.stop_on.insert("protection.cell_imbalance");
    assert_eq!(board.answer(1, &["18984001#0800000200000000"]).served(), [TRIPPED; 2]);
}

#[test]
fn a_limit_is_a_refusal_only_if_a_register_would_show_it_as_0() {
    for (amperes, expected) in [(0.049, Some("the battery's limit is 0")), (0.05, None)] {
        let mut values = codec::Values::default();
        values.set(codec::Scalar::ChargeCurrentLimit, amperes);
        let mut judge = battery_rules::Judge::default();
        let [charge, _] = judge.judge(&Default::default(), &mut values, Default::default());
        assert_eq!(charge.stop(), expected);
    }
}
