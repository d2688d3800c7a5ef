//! Curves and `recover`.

use std::time::Duration;

use battery_rules::*;
use codec::{Conditions, Scalar, Scalar::*, Values, Word, bit};

fn values(numbers: &[(Scalar, f64)], protections: Conditions) -> Values {
    let mut values = Values::default();
    let usual = [
        (ChargeCurrentLimit, 100.0),
        (DischargeCurrentLimit, 80.0),
        (CellVoltageMax, 3.3),
        (CellVoltageMin, 3.2),
        (CellTemperatureMax, 25.0),
        (CellTemperatureMin, 20.0),
    ];
    usual.iter().chain(numbers).for_each(|(field, number)| values.set(*field, *number));
    values.set_conditions(Word::Protection, protections);
    values
}

fn tripped(set: u16) -> Conditions {
    Conditions { set, known: u16::MAX }
}

fn rules() -> BatteryRules {
    let mut rules = BatteryRules::default();
    (rules.derating, rules.limits.discharge_current) = (Some(Derating::lfp()), Some(80.0));
    rules
}

fn derated(judge: &mut Judge, mut values: Values, second: u64) -> [(f64, String); 2] {
    judge.judge(&rules(), &mut values, Duration::from_secs(second));
    codec::Direction::BOTH.map(|direction| {
        let limit = values.number(direction.current_limit).unwrap();
        assert_eq!(values.flag(direction.allowed), Some(limit > 0.0));
        let [name, _] = LIMITED_BY[usize::from(direction.allowed == DischargeAllowed)];
        (limit, values.text(name).unwrap().to_owned())
    })
}

#[test]
fn the_lowest_curve_holds_the_limit_and_is_named() {
    let free = [(100.0, "battery"), (80.0, "config")];
    for (numbers, set, expected) in [
        (&[][..], 0, free),
        (&[(CellVoltageMax, 3.475)], 0, [(50.0, "cell_voltage_max"), free[1]]),
        (
            &[(CellVoltageMax, 3.475), (CellTemperatureMin, 2.0)],
            0,
            [(20.0, "cell_temperature_min"), (64.0, "cell_temperature_min")],
        ),
        // Of two curves that are as low, the first is named.
        (
            &[(CellVoltageMax, 3.6), (CellTemperatureMax, 60.0)],
            0,
            [(0.0, "cell_voltage_max"), (0.0, "cell_temperature_max")],
        ),
        (&[(CellVoltageMin, 2.0)], 0, [free[0], (0.0, "cell_voltage_min")]),
        (&[(CellVoltageMax, f64::NAN)], 0, [(0.0, "no cell_voltage_max"), free[1]]),
        (&[(ChargeAllowed, 0.0)], 0, [(0.0, "battery"), free[1]]),
        (&[], 1 << bit::CELL_OVERVOLTAGE, [(0.0, "protection"), free[1]]),
        (&[], 1 << bit::DISCHARGE_OVERCURRENT, [free[0], (0.0, "protection")]),
        (&[], 1 << bit::OTHER, [(0.0, "protection"); 2]),
    ] {
        let found = derated(&mut Judge::default(), values(numbers, tripped(set)), 0);
        assert_eq!(found, expected.map(|(limit, name)| (limit, name.to_owned())), "{numbers:?}");
    }
}

#[test]
fn a_limit_falls_at_once_and_rises_no_faster_than_recover() {
    let mut judge = Judge::default();
    for (second, cell, limit, name) in [
        (0, 3.3, 100.0, "battery"),
        (1, 3.6, 0.0, "cell_voltage_max"),
        (4, 3.3, 10.0, "recovering"),
        (19, 3.3, 60.0, "recovering"),
        (20, 3.52, 20.0, "cell_voltage_max"),
        (60, 3.3, 100.0, "battery"),
    ] {
        let [charge, _] =
            derated(&mut judge, values(&[(CellVoltageMax, cell)], tripped(0)), second);
        assert_eq!(charge, (limit, name.to_owned()), "at {second} s");
    }
    judge.resume(Duration::from_secs(500));
    assert_eq!(derated(&mut judge, values(&[], tripped(0)), 503)[0].0, 10.0);
}

#[test]
fn a_curve_that_has_reached_0_stops_until_it_is_back_at_a_quarter_and_a_full_battery_is_no_trouble()
{
    let (mut judge, mut rules) = (Judge::default(), rules());
    rules.derating.as_mut().unwrap().recover = Duration::ZERO;
    let (at_0, rising) = ("is at 0", "was at 0, and is not back at a quarter yet");
    for (field, number, limit, stop, is_at_end) in [
        (CellVoltageMax, 3.547, 2.0, None, false),
        (CellVoltageMax, 3.55, 0.0, Some(at_0), true),
        (CellVoltageMax, 3.547, 0.0, Some(rising), true),
        (CellVoltageMax, 3.514, 0.0, Some(rising), true),
        (CellVoltageMax, 3.511, 26.0, None, false),
        (CellVoltageMax, 3.547, 2.0, None, false),
        (CellTemperatureMin, 0.0, 0.0, Some(at_0), false),
        (CellTemperatureMin, 2.5, 25.0, None, false),
    ] {
        let mut values = values(&[(field, number)], tripped(0));
        let [charge, _] = judge.judge(&rules, &mut values, Duration::ZERO);
        let stop = stop.map(|how| format!("the curve of {} {how}", field.name()));
        assert_eq!((charge.stop(), charge.is_at_end()), (stop.as_deref(), is_at_end), "{number}");
        assert_eq!(values.number(ChargeCurrentLimit), Some(limit));
    }
}
