//! Energy totals, counted and the battery's own.

use std::time::Duration;

use battery_rules::{Energy, Meter};
use codec::{ENERGY, Rating, Scalar, Scalar::*, Values};

fn read(meter: &mut Meter, second: u64, numbers: &[(Scalar, f64)]) -> [Option<f64>; 2] {
    let mut values = Values::default();
    numbers.iter().for_each(|(field, number)| values.set(*field, *number));
    meter.apply(&mut values, Duration::from_secs(second));
    ENERGY.map(|field| values.number(field))
}

/// The charged totals of a battery that answers every 36 s, in which 10 kW are 0.1 kWh.
fn charged(meter: &mut Meter, kw: f64, own: &[Option<f64>]) -> Vec<f64> {
    let answer = |(step, own): (u64, &Option<f64>)| {
        let numbers = [(Power, 1000.0 * kw), (EnergyCharged, own.unwrap_or(f64::NAN))];
        read(meter, 36 * step, &numbers)[0].unwrap()
    };
    (0..).zip(own).map(answer).collect()
}

fn following<const N: usize>(kw: f64, own: [f64; N]) -> Vec<f64> {
    charged(&mut Meter::default(), kw, &own.map(Some))
}

#[test]
fn energy_is_power_over_time_without_the_gaps() {
    let mut meter = Meter::default();
    assert_eq!(read(&mut meter, 0, &[]), [None; 2]);
    assert_eq!(read(&mut meter, 3600, &[(Power, 1000.0)]), [Some(0.0); 2]);
    assert_eq!(read(&mut meter, 2 * 3600, &[(Power, 3000.0)]), [Some(2.0), Some(0.0)]);
    assert_eq!(read(&mut meter, 6 * 3600, &[(Power, -1000.0)]), [Some(6.5), Some(0.5)]);
    meter.resume();
    meter.continue_from([Energy::Counted(100.0); 2]);
    assert_eq!(read(&mut meter, 50 * 3600, &[(Power, -1000.0)]), [Some(106.5), Some(100.5)]);
    assert_eq!(read(&mut meter, 51 * 3600, &[]), [Some(106.5), Some(100.5)]);
}

#[test]
fn a_power_that_the_battery_cannot_have_is_not_counted() {
    let kwh_in_an_hour = |numbers: &[(Scalar, f64)]| {
        let mut meter = Meter::default();
        meter.set_battery(Rating { voltage: 64.0, current: 100.0, capacity: 100.0 }, false);
        read(&mut meter, 0, &[(Power, 0.0)]);
        read(&mut meter, 3600, numbers)[1]
    };
    assert_eq!(kwh_in_an_hour(&[(Current, -150.0), (Power, -45_000.0)]), Some(22.5));
    assert_eq!(kwh_in_an_hour(&[(Current, -151.0), (Power, -7550.0)]), Some(0.0));
    assert_eq!(kwh_in_an_hour(&[(Power, -225_000.0)]), Some(112.5));
    assert_eq!(kwh_in_an_hour(&[(Power, -226_000.0)]), Some(0.0));
}

#[test]
fn the_batterys_own_counter_is_served_while_it_can_be_true() {
    assert_eq!(following(10.0, [211.2, 211.3, 211.3, 211.5]), [211.2, 211.3, 211.3, 211.5]);
    // A counter in whole kWh.
    let coarse = [7.0, 7.0, 7.0, 7.0, 8.0, 8.0, 8.0, 8.0, 9.0];
    assert_eq!(following(25.0, coarse), coarse);
}

#[test]
fn garbage_in_the_own_counter_changes_nothing() {
    let served = following(10.0, [211.2, 9000.0, 0.3, 211.5, 9000.0, 211.4, 211.8]);
    assert_eq!(served, [211.2, 211.2, 211.2, 211.5, 211.5, 211.5, 211.8]);
}

#[test]
fn a_counter_that_resets_or_a_new_board_carries_on_from_the_total() {
    for start in [0.0, 5000.0] {
        let served = following(10.0, [211.2, start, start + 0.1, start + 0.2, start + 0.4]);
        assert_eq!(served, [211.2, 211.2, 211.2, 211.5, 211.7]);
    }
    // A small step back is waited out, and a larger one is a reset.
    assert_eq!(following(0.0, [5.0, 4.8, 4.8, 4.8, 4.9, 5.1]), [5.0, 5.0, 5.0, 5.0, 5.0, 5.1]);
    assert_eq!(following(0.0, [5.0, 4.7, 4.7, 4.7, 4.8]), [5.0, 5.0, 5.0, 5.0, 5.1]);
}

#[test]
fn an_own_counter_may_run_a_quarter_faster_than_the_power_and_no_more() {
    // 1 kWh measured, a quarter of that, and 0.25 kWh for the counter's steps.
    assert_eq!(following(100.0, [10.0, 11.49]), [10.0, 11.49]);
    assert_eq!(following(100.0, [10.0, 11.51]), [10.0, 10.0]);
    // Those 0.25 kWh are given once, and come back with time and with slower steps.
    assert_eq!(following(0.0, [10.0, 10.1, 10.2, 10.3]), [10.0, 10.1, 10.2, 10.2]);
    assert_eq!(following(0.0, [10.0, 10.248, 10.254, 10.261]), [10.0, 10.248, 10.254, 10.254]);
    assert_eq!(following(100.0, [10.0, 11.49, 12.8]), [10.0, 11.49, 11.49]);
    assert_eq!(following(100.0, [10.0, 11.49, 12.49, 13.98]), [10.0, 11.49, 12.49, 13.98]);
}

#[test]
fn counting_fills_in_for_an_own_counter_that_comes_and_goes() {
    let own = [None, None, Some(5000.0), Some(5000.2), None, None, Some(5000.6)];
    assert_eq!(charged(&mut Meter::default(), 10.0, &own), [0.0, 0.1, 0.1, 0.3, 0.4, 0.5, 0.7]);
}

#[test]
fn nothing_is_served_until_the_own_counters_have_had_ten_seconds_to_come() {
    let mut meter = Meter::default();
    meter.set_battery(Rating::default(), true);
    let power = (Power, 360_000.0);
    assert_eq!(read(&mut meter, 100, &[power]), [None; 2]);
    assert_eq!(read(&mut meter, 109, &[power]), [None; 2]);
    assert_eq!(read(&mut meter.clone(), 110, &[power]), [Some(1.0), Some(0.0)]);
    assert_eq!(read(&mut meter, 110, &[power, (EnergyCharged, 211.2)])[0], Some(211.2));
    assert_eq!(meter.counters, [Energy::Own(211.2), Energy::Counted(0.0)]);
}

#[test]
fn after_a_gap_the_own_counter_may_have_run_as_fast_as_the_battery_allows() {
    let after_two_hours = |numbers: &[(Scalar, f64)], own: f64| {
        let answer = |own| [numbers, &[(EnergyCharged, own)]].concat();
        let mut stale = Meter::default();
        stale.set_battery(Rating { voltage: 60.0, current: 500.0, capacity: 100.0 }, true);
        let mut restarted = stale.clone();
        read(&mut stale, 0, &answer(100.0));
        stale.resume();
        restarted.continue_from([Energy::Own(100.0); 2]);
        restarted.was_off_for(Duration::from_secs(7200));
        let served = read(&mut stale, 7200, &answer(own))[0].unwrap();
        assert_eq!(read(&mut restarted, 0, &answer(own))[0], Some(served));
        served
    };
    let limited = [(Voltage, 50.0), (ChargeCurrentLimit, 20.0), (DischargeCurrentLimit, 100.0)];
    for (numbers, most) in [(&limited[..], 110.0), (&[(Power, -2000.0)], 104.0), (&[], 160.0)] {
        assert_eq!(after_two_hours(numbers, most), most);
        assert_eq!(after_two_hours(numbers, most + 0.3), 100.0);
    }
}

#[test]
fn stored_totals_are_carried_on_and_never_replaced() {
    for (stored, expected) in [
        (Energy::Counted(1000.0), [1000.0, 1000.1]),
        (Energy::Own(211.1), [211.2, 211.3]),
        (Energy::Counted(0.0), [211.2, 211.3]),
    ] {
        let mut meter = Meter::default();
        meter.continue_from([stored; 2]);
        assert_eq!(charged(&mut meter, 10.0, &[Some(211.2), Some(211.3)]), expected);
    }
}

#[test]
fn a_disk_that_comes_late_lowers_no_total() {
    for (own, stored, expected) in [
        (None, Energy::Own(1000.0), 1000.2),
        (Some(211.2), Energy::Own(1000.0), 1000.1),
        (Some(211.2), Energy::Own(200.0), 211.3),
    ] {
        let mut meter = Meter::default();
        charged(&mut meter, 10.0, &[own, own]);
        meter.continue_from([stored; 2]);
        let numbers = [(Power, 10_000.0), (EnergyCharged, own.unwrap_or(f64::NAN) + 0.1)];
        assert_eq!(read(&mut meter, 72, &numbers)[0], Some(expected));
    }
}

#[test]
fn a_counter_that_runs_away_gets_its_slack_only_once() {
    let runaway: [f64; 12] = std::array::from_fn(|step| 10.0 + 0.2 * step as f64);
    assert_eq!(following(0.0, runaway).last(), Some(&10.2));
}

#[test]
fn a_huge_first_value_is_believed_only_after_ten_seconds() {
    let served = |own: [f64; 3]| {
        let mut meter = Meter::default();
        meter.set_battery(Rating::default(), true);
        let answer =
            |(second, own)| read(&mut meter, second, &[(Power, 0.0), (EnergyCharged, own)])[0];
        [0, 1, 10].into_iter().zip(own).map(answer).collect::<Vec<_>>()
    };
    assert_eq!(served([2e8, 100.0, 100.0]), [None, Some(100.0), Some(100.0)]);
    assert_eq!(served([2e5; 3]), [None, None, Some(2e5)]);
    assert_eq!(served([1e5, 100_000.1, 100_000.1]), [1e5, 100_000.1, 100_000.1].map(Some));
}

#[test]
fn a_total_that_is_too_large_to_round_is_served_as_it_is() {
    assert_eq!(Energy::Counted(f64::MAX).kwh(), f64::MAX);
}
