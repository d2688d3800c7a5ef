//! What a bank remembers of racks at 400 V that go stale, or have not come yet.

use battery_rules::{Bank, BankPast, BankRules, BatteryRules, Member, StaleMember};
use codec::{Order, Scalar, bit};

use crate::rack::*;

const LOW: &str = "00004210#B80B3075E2043264";
const NEAR: &str = "00004210#740E3075E2043264";
const FORBIDS_BOTH: &str = "00004280#AAAA000000000000";
const RELAY: u16 = 1 << bit::RELAY;
const APART: &str = "the voltage of b is below that of a by more than max_voltage_spread";
const STANDS: &str = "the voltage of b was below that of a by more than max_voltage_spread";

#[derive(Clone, Copy)]
enum Is<'a> {
    Saying(&'a [&'a str]),
    ToldOpen(&'a [&'a str]),
    /// With the faults that it was last heard with.
    Stale(u16),
    Due,
}
use Is::*;

const WELL: Is<'_> = Saying(&[]);

struct Plant {
    rules: BankRules,
    own_rules: BatteryRules,
    past: BankPast,
}

impl Plant {
    fn new() -> Self {
        Self { rules: LENIENT, own_rules: BatteryRules::default(), past: BankPast::default() }
    }

    /// After `b` was seen at 300 V.
    fn apart() -> Self {
        let mut plant = Self::new();
        assert_eq!(plant.stop(&[WELL, Saying(&[LOW])]), APART);
        plant
    }

    fn judge(&mut self, all: &[Is<'_>]) -> Bank {
        let (mut racks, mut stale) = (Vec::new(), Vec::new());
        for (name, is) in ["a", "b", "c"].into_iter().zip(all) {
            let mut rack = Rack::new();
            rack.rules.clone_from(&self.own_rules);
            rack.order = matches!(is, ToldOpen(_)).then_some(Order::Open);
            rack.judge.resume(Default::default());
            match *is {
                Saying(frames) | ToldOpen(frames) => _ = rack.answer(1, frames),
                Stale(faults) => stale.push(StaleMember::new(name, &rack.rules, faults, false)),
                Due => stale.push(StaleMember::new(name, &rack.rules, 0, true)),
            }
            racks.push(matches!(is, Saying(_) | ToldOpen(_)).then_some((name, rack)));
        }
        let members = Vec::from_iter(racks.iter().map(|own| {
            own.as_ref().map(|(name, rack)| Member::new(name, &rack.values, &rack.verdicts))
        }));
        let bank = Bank::after(&self.past, &members, &stale, self.rules, &Default::default());
        self.past = bank.past.clone();
        bank
    }

    /// Its first clause, or nothing.
    fn stop(&mut self, all: &[Is<'_>]) -> String {
        let bank = self.judge(all);
        bank.verdicts[0].stop().unwrap_or_default().split(',').next().unwrap().to_owned()
    }
}

#[test]
fn a_stop_for_the_spread_stands_until_the_two_are_seen_to_be_otherwise() {
    for (next, expected) in [
        (&[WELL, Stale(0)][..], STANDS),
        (&[Stale(0), Saying(&[LOW])], STANDS),
        (&[WELL, Saying(&["00004210#FFFF3075E2043264"])], STANDS),
        (&[WELL, Saying(&[LOW, "00004220"])], STANDS),
        (&[WELL, Saying(&[NEAR])], ""),
        (&[WELL, Saying(&[LOW, ASLEEP])], ""),
        (&[WELL, Saying(&[LOW, STARTING])], ""),
        (&[WELL, ToldOpen(&[LOW])], ""),
        (&[WELL, Saying(&[LOW, FORBIDS_BOTH])], ""),
        (&[WELL], ""),
    ] {
        assert_eq!(Plant::apart().stop(next), expected);
    }
    let mut unwatched = Plant::apart();
    unwatched.rules.max_voltage_spread = None;
    assert_eq!(unwatched.stop(&[WELL, Stale(0)]), "");
}

#[test]
fn every_two_members_that_are_apart_are_remembered_once() {
    let mut plant = Plant::apart();
    plant.own_rules.ignore.insert("state.sleep");
    plant.judge(&[WELL, Saying(&[LOW, ASLEEP]), Saying(&[NEAR])]);
    assert_eq!(plant.past.apart, [["b", "a"], ["b", "c"]]);
    plant.judge(&[Stale(0), Saying(&[LOW]), Stale(0), WELL]);
    assert_eq!(plant.past.apart, [["b", "a"], ["b", "c"]]);
    plant.judge(&[WELL, Stale(0)]);
    assert_eq!(plant.past.apart, [["b", "a"]]);
}

#[test]
fn a_stale_member_that_may_be_welded_blocks_and_is_named() {
    let place = |bank: Bank| bank.values.number(Scalar::ChargeLimitMember);
    let mut plant = Plant::new();
    assert_eq!(plant.stop(&[WELL, Stale(!RELAY)]), "");
    assert_eq!(plant.stop(&[WELL, Stale(0), Stale(RELAY)]), "c: it is stale");
    assert_eq!(place(plant.judge(&[WELL, Stale(0), Stale(RELAY)])), Some(3.0));
    assert_eq!(place(plant.judge(&[WELL, Saying(&[LOW]), Stale(RELAY)])), Some(0.0));
    let mut plant = Plant::new();
    plant.own_rules.ignore.insert("fault.relay");
    assert_eq!(plant.stop(&[WELL, Stale(RELAY)]), "");
}

#[test]
fn a_bank_waits_for_its_members_only_until_it_has_started() {
    const WAITS: &str = "the bank has not started yet";
    let (mut plant, joining) = (Plant::new(), Saying(&["00004220"]));
    plant.stop(&[Saying(&[ASLEEP]), Stale(0)]);
    assert_eq!([Due, Due, joining].map(|other| plant.stop(&[WELL, other])), [WAITS; 3]);
    assert_eq!([WELL, Due, Due, joining].map(|other| plant.stop(&[WELL, other])), [""; 4]);
}
