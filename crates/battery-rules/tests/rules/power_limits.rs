//! A battery that states its limits in kW.

use battery_rules::{BankRules, Curve, Derating, Member};
use codec::Scalar::{self, *};
use codec::Values;
use codec::dbc::{Binding, Dbc};

use crate::rack::{Rack, served};

const FILE: &str = r#"
BO_ 1 Pack: 3 BMS
 SG_ Volts : 7|16@0+ (1,0) [0|0] "V" PLC
 SG_ Soc : 23|8@0+ (1,0) [0|0] "%" PLC
BO_ 2 Power: 2 BMS
 SG_ In : 7|8@0+ (1,0) [0|0] "kW" PLC
 SG_ Out : 15|8@0- (1,0) [0|0] "kW" PLC
BO_ 3 Current: 1 BMS
 SG_ Out : 7|8@0+ (1,0) [0|0] "A" PLC
"#;
/// 400 V and 50 %; 20 kW in and -40 kW out; 120 A out.
const USUAL: [&str; 3] = ["001#019032", "002#14D8", "003#78"];

fn rack() -> Rack {
    let mut dbc = Dbc::parse("dbc:power", FILE).unwrap();
    for (field, signal) in [
        (Voltage, "Pack.Volts"),
        (Soc, "Pack.Soc"),
        (ChargePowerLimit, "Power.In"),
        (DischargePowerLimit, "Power.Out"),
        (DischargeCurrentLimit, "Current.Out"),
    ] {
        dbc.bind(field.into(), &Binding { signal: signal.into(), ..Default::default() }).unwrap();
    }
    let mut rack = Rack::of(dbc.finish(None, &[]).unwrap().into(), &USUAL);
    rack.answer(1, &[]);
    rack
}

fn watts(values: &Values) -> [f64; 2] {
    [ChargePowerLimit, DischargePowerLimit].map(|field: Scalar| values.number(field).unwrap())
}

#[test]
fn the_lower_of_the_two_limits_counts_and_the_watts_follow_it() {
    for (changed, expected, power) in [
        ("003#78", ["50 A: 1 battery", "100 A: 1 battery"], [20_000.0, 40_000.0]),
        ("003#1E", ["50 A: 1 battery", "30 A: 1 battery"], [20_000.0, 12_000.0]),
        ("001#014032", ["62.5 A: 1 battery", "120 A: 1 battery"], [20_000.0, 38_400.0]),
        ("002#00D8", ["0 A: 1 battery", "100 A: 1 battery"], [0.0, 40_000.0]),
    ] {
        let mut rack = rack();
        assert_eq!(rack.answer(2, &[changed]).served(), expected, "{changed}");
        assert_eq!(watts(&rack.values), power, "{changed}");
    }
}

#[test]
fn a_missing_input_stops_the_direction_though_the_config_has_a_limit() {
    for (changed, expected) in [
        (&["002"][..], ["0 A: 6 no charge_power_limit", "0 A: 6 no discharge_power_limit"]),
        (&["001"], ["0 A: 6 no voltage", "0 A: 6 no voltage"]),
        (&["001#000232"], ["0 A: 6 no voltage", "0 A: 6 no voltage"]),
        (&["001", "002#00D8"], ["0 A: 1 battery", "0 A: 6 no voltage"]),
        (&["003"], ["40 A: 2 config", "0 A: 6 no discharge_current_limit"]),
    ] {
        let mut rack = rack();
        rack.rules.limits.charge_current = Some(40.0);
        assert_eq!(rack.answer(2, changed).served(), expected, "{changed:?}");
        assert_eq!(watts(&rack.values)[1], 0.0, "{changed:?}");
        (0..3).for_each(|message| _ = rack.decoder.stop_missing(message));
        assert_eq!(rack.answer(3, changed).served(), expected, "after a reload: {changed:?}");
        assert_eq!(rack.answer(4, &[]).served(), ["40 A: 2 config", "100 A: 1 battery"]);
    }
}

#[test]
fn a_voltage_below_the_lowest_allowed_gives_no_huge_current() {
    let mut rack = rack();
    rack.rules.limits.discharge_voltage = Some(320.0);
    assert_eq!(rack.answer(2, &["001#003232"]).served()[0], "62.5 A: 1 battery");
}

#[test]
fn a_curve_lowers_the_watts_with_the_amperes() {
    let (mut rack, mut derating) = (rack(), Derating::lfp());
    let points = vec![(0.0, 100.0), (100.0, 0.0)];
    derating.curves = [vec![Curve { field: Soc.into(), name: "soc".into(), points }], Vec::new()];
    rack.rules.derating = Some(derating);
    assert_eq!(rack.answer(2, &[]).served()[0], "25 A: 3 soc");
    assert_eq!(watts(&rack.values), [10_000.0, 40_000.0]);
}

#[test]
fn a_banks_watts_follow_its_verdict() {
    let rules = BankRules {
        min_online: 1,
        sum_limits: false,
        exclude_forbidding: true,
        max_voltage_spread: None,
    };
    for (changed, expected, power) in [
        ("002#0AD8", ["50 A: 1 battery", "200 A: 1 battery"], [20_000.0, 80_000.0]),
        ("002#00D8", ["50 A: 1 battery", "200 A: 1 battery"], [20_000.0, 80_000.0]),
        ("001", ["0 A: 6 no voltage", "0 A: 6 no voltage"], [0.0, 0.0]),
    ] {
        let mut racks = [rack(), rack()];
        racks[1].answer(2, &[changed]);
        let members = racks.each_ref().map(|own| Some(Member::new("", &own.values, &own.verdicts)));
        let bank = crate::rack::bank_of(&members, rules).values;
        assert_eq!((served(&bank), watts(&bank)), (expected.map(str::to_owned), power));
    }
}

#[test]
fn the_judge_applies_the_configs_limits_to_values_that_lack_them() {
    let (mut values, mut rules) = (Values::default(), battery_rules::BatteryRules::default());
    rules.limits.discharge_voltage = Some(320.0);
    for (field, number) in [(DischargePowerLimit, 20_000.0), (DischargeCurrentLimit, 400.0)] {
        values.set(field, number);
    }
    battery_rules::Judge::default().judge(&rules, &mut values, Default::default());
    assert_eq!(values.number(DischargeCurrentLimit), Some(62.5));
    assert_eq!(values.flag(ChargeAllowed), None);
}
