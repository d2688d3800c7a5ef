//! What ends a held `wake`, a battery that is told to stay open, and which racks may close.

use battery_rules::{BankRules, JoinRule, trip_in};
use codec::Order::{Close, Open};

use crate::rack::*;

const RELAY: u8 = 1 << 5;
const PACK_UNDERVOLTAGE: u16 = 1 << 2;
const PACK_OVERVOLTAGE: u16 = 1 << 3;

/// After answers at these seconds, with a `wake` held from the first on.
fn opening(rack: &mut Rack, answers: &[(u64, &[&str])]) -> Option<(bool, String)> {
    rack.order = Some(Close);
    answers.iter().for_each(|(second, changed)| _ = rack.answer(*second, changed));
    rack.judge.opening(&rack.verdicts).map(|opening| (opening.is_trip, opening.conditions))
}

#[test]
fn only_a_trip_that_stops_both_directions_releases_whatever_reason_is_served() {
    let both = "protection.pack_overvoltage, protection.pack_undervoltage";
    for (changed, expected) in [
        (vec![status(RELAY, 0, 0)], Some("fault.relay")),
        (vec![status(RELAY, 0, 0), FORBIDS_CHARGE.into()], Some("fault.relay")),
        (vec![IN_FAULT.into()], Some("state.fault")),
        (vec![status(0, 0, PACK_OVERVOLTAGE | PACK_UNDERVOLTAGE)], Some(both)),
        (vec![status(0, 0, PACK_OVERVOLTAGE)], None),
        (vec![status(0, 0, PACK_UNDERVOLTAGE), FORBIDS_CHARGE.into()], None),
        (vec![ASLEEP.into()], None),
    ] {
        let (mut rack, changed) = (Rack::new(), Vec::from_iter(changed.iter().map(String::as_str)));
        assert_eq!(opening(&mut rack, &[(1, &changed)]), expected.map(|it| (true, it.to_owned())));
        assert_eq!(trip_in(&rack.verdicts).as_deref(), expected);
    }
    let mut rack = Rack::new();
    rack.rules.ignore.insert("fault.relay");
    assert_eq!(opening(&mut rack, &[(1, &[&status(RELAY, 0, 0)])]), None);
    assert_eq!(Rack::new().answer(1, &[IN_FAULT]).opening(), None);
}

#[test]
fn a_fall_back_releases_only_once_the_battery_has_run() {
    let (runs, starts, sleeps) = (&[][..], &[STARTING][..], &[ASLEEP][..]);
    for (answers, expected) in [
        (vec![(1, sleeps), (2, starts), (9, starts), (10, runs)], None),
        (vec![(1, runs), (1, runs), (2, starts), (3, runs)], None),
        (vec![(1, sleeps), (2, &["00004250"]), (3, starts)], None),
        (vec![(1, sleeps), (1, runs), (1, sleeps)], Some("state.sleep")),
        (vec![(1, runs), (2, runs), (3, starts), (4, runs)], Some("state.starting")),
    ] {
        let expected = expected.map(|state| (false, state.to_owned()));
        assert_eq!(opening(&mut Rack::new(), &answers), expected, "{answers:?}");
    }
    let mut slow = Rack::new();
    slow.state_age = std::time::Duration::from_secs(4);
    assert_eq!(opening(&mut slow, &[(10, runs), (14, runs), (15, starts)]), None);
    let mut rack = Rack::new();
    opening(&mut rack, &[(1, runs), (2, runs)]);
    rack.order = Some(Open);
    rack.answer(3, &[]);
    assert_eq!(opening(&mut rack, &[(3, runs), (4, starts)]), None);
}

#[test]
fn a_battery_that_is_told_to_stay_open_is_stopped_unless_sleep_is_ignored() {
    let mut rack = Rack::new();
    rack.order = Some(Open);
    assert_eq!(rack.answer(1, &[]).served(), ["0 A: 8 state"; 2]);
    rack.rules.ignore.insert("state.sleep");
    assert_eq!(rack.answer(2, &[]).served(), ["50 A: 1 battery"; 2]);
}

#[test]
fn racks_join_within_the_key_or_else_the_spread_and_only_the_key_needs_their_voltage() {
    let refusal = |within, spread, closing: &[Option<f64>], connected: &[Option<f64>]| {
        let bank = BankRules {
            min_online: 1,
            sum_limits: false,
            exclude_forbidding: false,
            max_voltage_spread: spread,
        };
        let named = |names: [&'static str; 2], volts: &[Option<f64>]| {
            Vec::from_iter(names.into_iter().zip(volts.iter().copied()))
        };
        let rule = JoinRule::new(within, bank);
        rule.refusal(&named(["a", "b"], closing), &named(["x", "y"], connected))
    };
    let (key, spread, bank) = (Some(3.0), Some(10.0), [Some(500.0), Some(502.0)]);
    for (within, spread, closing, connected, passes) in [
        (key, spread, &[Some(498.0)][..], &bank[..], true),
        (key, spread, &[Some(497.9)], &bank, false),
        (key, spread, &[Some(504.1)], &bank, false),
        (key, spread, &[Some(502.0), Some(504.1)], &bank, false),
        (key, spread, &[Some(499.0), Some(497.9)], &bank, false),
        (key, spread, &[Some(499.0), Some(503.0)], &bank, false),
        (key, spread, &[Some(380.0), Some(383.0)], &[], true),
        (key, spread, &[None], &[], true),
        (key, spread, &[None, Some(500.0)], &[], false),
        (key, spread, &[None], &bank, false),
        (key, spread, &[Some(500.0)], &[None], false),
        (key, spread, &[Some(500.0)], &[None, Some(500.0)], true),
        (key, spread, &[], &[None, None], true),
        (None, spread, &[Some(450.9)], &bank, true),
        (None, spread, &[Some(450.8)], &bank, false),
        (None, spread, &[Some(557.0)], &bank, false),
        (None, spread, &[None, Some(500.0)], &[None], true),
        (None, None, &[Some(48.0)], &bank, true),
    ] {
        let refusal = refusal(within, spread, closing, connected);
        assert_eq!(refusal.is_none(), passes, "{closing:?} to {connected:?}: {refusal:?}");
    }
    assert_eq!(
        refusal(None, spread, &[Some(500.126), Some(380.0)], &[]).unwrap(),
        "b is at 380 V and a at 500.13 V, further apart than max_voltage_spread, 10 %"
    );
}
