//! A bank of racks that allow 50 A each, by the currents that they carry.

use std::time::Duration;

use battery_rules::{Bank, BankPast, BankRules, Judge, Member};
use codec::{Limits, Scalar::*, Values};

use crate::rack::LENIENT;

const ASLEEP: f64 = f64::INFINITY;
const FORBIDS_CHARGE: f64 = f64::NEG_INFINITY;
const UNKNOWN: f64 = f64::NAN;
const UNEVEN: [f64; 3] = [40.0, 35.0, 25.0];

struct Plant {
    rules: BankRules,
    limits: Limits,
    own_limits: [f64; 3],
    past: BankPast,
    /// The second of each rack's last answer.
    heard: [u64; 3],
}

impl Plant {
    fn new() -> Self {
        let rules = BankRules { max_voltage_spread: None, ..LENIENT };
        Self {
            rules,
            limits: Limits::default(),
            own_limits: [50.0; 3],
            past: BankPast::default(),
            heard: [0; 3],
        }
    }

    /// The racks of `answering` have answered anew.
    fn hear(&mut self, answering: [bool; 3], currents: [f64; 3]) -> Bank {
        let judged = [0, 1, 2].map(|at| {
            self.heard[at] += u64::from(answering[at]);
            let (mut values, current) = (Values::default(), currents[at]);
            values.set(Current, if current.is_infinite() { 0.0 } else { current });
            values.set(State, if current == ASLEEP { 0.0 } else { 3.0 });
            values.set_flag(ChargeAllowed, current != FORBIDS_CHARGE);
            values.set(ChargeCurrentLimit, self.own_limits[at]);
            values.set(DischargeCurrentLimit, self.own_limits[at]);
            (Judge::default().judge(&Default::default(), &mut values, Duration::ZERO), values)
        });
        let members = [0, 1, 2].map(|at| {
            let member = Member::new(["a", "b", "c"][at], &judged[at].1, &judged[at].0);
            Some(member.heard_at(Duration::from_secs(self.heard[at])))
        });
        let bank = Bank::after(&self.past, &members, &[], self.rules, &self.limits);
        self.past = bank.past.clone();
        bank
    }

    /// The limits after each round, to a tenth of an ampere. It gives the last.
    fn rounds(&mut self, rounds: &[[f64; 3]]) -> [f64; 2] {
        let last =
            rounds.iter().map(|currents| self.hear([true; 3], *currents)).reduce(|_, last| last);
        limits(&last.unwrap())
    }

    fn idle(&self) -> Vec<usize> {
        self.past.shares.idle_members().collect()
    }
}

fn limits(bank: &Bank) -> [f64; 2] {
    [ChargeCurrentLimit, DischargeCurrentLimit]
        .map(|it| (10.0 * bank.values.number(it).unwrap()).round() / 10.0)
}

#[test]
fn the_member_with_the_largest_share_holds_the_bank_down() {
    for (currents, expected) in [
        ([63.0, 49.5, 37.5], [119.0; 2]),
        ([-21.0, -16.5, -12.5], [119.0; 2]),
        ([75.0, 75.0, 0.0], [100.0; 2]),
        ([75.0, 75.0, -0.2], [99.9; 2]),
        ([30.0; 3], [150.0; 2]),
        ([6.0, 5.25, 3.75], [125.0; 2]),
        // Too little to measure, and currents that only circulate.
        ([6.0, 5.0, 3.5], [150.0; 2]),
        ([20.0, -20.0, 0.0], [150.0; 2]),
        // Without a current, a member counts as carrying the mean.
        ([40.0, 40.0, UNKNOWN], [150.0; 2]),
        ([60.0, 0.0, UNKNOWN], [75.0; 2]),
        // What flows against the bank says nothing of the other direction.
        ([40.0, 20.0, -10.0], [62.5, 150.0]),
        ([50.0, 55.0, -5.0], [90.9, 150.0]),
        ([60.0, 0.0, -20.0], [33.3, 150.0]),
        ([45.0, -15.0, -15.0], [16.7, 150.0]),
        ([500.0, -245.0, -240.0], [2.0, 150.0]),
        ([60.0, 40.0, FORBIDS_CHARGE], [83.3, 150.0]),
    ] {
        assert_eq!(Plant::new().rounds(&[currents]), expected, "{currents:?}");
    }
    let mut small = Plant { own_limits: [2.0; 3], ..Plant::new() };
    assert_eq!(
        [[0.9, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 0.0, 0.0]].map(|it| small.rounds(&[it])[0]),
        [6.0, 6.0, 2.0]
    );
    let mut summed = Plant::new();
    summed.rules.sum_limits = true;
    assert_eq!(summed.rounds(&[UNEVEN]), [150.0; 2]);
}

#[test]
fn a_step_that_the_members_report_one_by_one_moves_no_share() {
    let mut plant = Plant::new();
    plant.rounds(&[[20.0; 3]]);
    for (answering, currents) in [
        ([true, false, false], [50.0, 20.0, 20.0]),
        ([true, false, false], [50.0, 20.0, 20.0]),
        ([false, true, false], [50.0, 50.0, 20.0]),
        ([true, true, true], [10.0, 50.0, 50.0]),
        ([true, true, true], [10.0, 10.0, 10.0]),
    ] {
        assert_eq!(limits(&plant.hear(answering, currents)), [150.0; 2], "{currents:?}");
    }
    // The first round with an open breaker proves no more than the old currents allow.
    plant.rounds(&[[50.0; 3]; 2]);
    assert_eq!([(); 2].map(|()| plant.rounds(&[[75.0, 75.0, 0.0]])[0]), [150.0, 100.0]);
    assert_eq!(plant.rounds(&[[50.05, 49.95, 0.0]; 2]), [100.0; 2]);
    assert_eq!(plant.rounds(&[[50.5, 49.5, 0.0]; 2]), [99.0; 2]);
    assert_eq!(plant.rounds(&[[30.0; 3]; 2]), [150.0; 2]);
}

#[test]
fn shares_stand_at_rest_and_are_shared_out_anew_among_those_that_come_and_go() {
    let mut plant = Plant::new();
    assert_eq!(plant.rounds(&[UNEVEN, [0.0; 3], [0.0; 3]]), [125.0; 2]);
    assert_eq!(plant.rounds(&[[0.0, 0.0, ASLEEP]]), [93.8; 2]);
    assert_eq!(plant.rounds(&[[0.0, 0.0, FORBIDS_CHARGE]]), [93.8, 125.0]);
    assert_eq!(plant.rounds(&[[60.0, 40.0, ASLEEP]; 2]), [83.3; 2]);
    assert_eq!(plant.rounds(&[[0.0; 3]]), [125.0; 2]);
    // Those that are left carried nothing.
    assert_eq!(plant.rounds(&[[94.0, 5.0, 1.0], [94.0, 5.0, 1.0], [ASLEEP, 0.0, 0.0]]), [100.0; 2]);
    assert_eq!(plant.rounds(&[[99.0, 0.9, 0.1], [99.0, 0.9, 0.1], [ASLEEP, 0.0, 0.0]]), [100.0; 2]);
    assert_eq!(
        plant.rounds(&[[80.0, 16.0, 4.0], [80.0, 16.0, 4.0], [ASLEEP, 0.0, 0.0]]),
        [62.5; 2]
    );
}

#[test]
fn a_member_that_carries_almost_nothing_for_five_rounds_is_idle_until_it_is_seen_otherwise() {
    for (currents, expected) in [
        ([50.0, 0.9, 50.0], vec![1]),
        ([50.0, -0.9, 50.0], vec![1]),
        ([50.0, 1.1, 50.0], vec![]),
        ([50.0, -1.1, 50.0], vec![]),
        ([-5.0, -5.0, 0.0], vec![2]),
        ([-4.9, -4.9, 0.0], vec![]),
        ([4.95, 4.95, 0.08], vec![]),
        ([50.0, 50.0, FORBIDS_CHARGE], vec![]),
    ] {
        let mut plant = Plant { own_limits: [20.0; 3], ..Plant::new() };
        plant.rounds(&[currents; 4]);
        assert_eq!(plant.idle(), []);
        plant.rounds(&[currents, [0.0; 3], [0.0; 3]]);
        assert_eq!(plant.idle(), expected, "{currents:?}");
    }
    for (end, expected) in
        [([50.0, 3.3, 50.0], vec![1]), ([50.0, 3.5, 50.0], vec![]), ([0.0, ASLEEP, 0.0], vec![])]
    {
        let mut plant = Plant::new();
        plant.rounds(&[[50.0, 0.0, 50.0]; 5]);
        plant.rounds(&[end]);
        assert_eq!(plant.idle(), expected, "{end:?}");
    }
}

#[test]
fn a_limit_says_which_member_holds_it_down_and_why_unless_the_banks_own_limits_do() {
    let said = |plant: &mut Plant, currents| {
        let bank = plant.hear([true; 3], currents);
        let [charge, _] = &bank.verdicts;
        let why = charge.explanation().or(charge.stop()).unwrap();
        format!("{} A, {}: {why}", limits(&bank)[0], bank.values.number(ChargeLimitMember).unwrap())
    };
    let mut plant = Plant { own_limits: [50.0, 20.25, 50.0], ..Plant::new() };
    assert_eq!(
        said(&mut plant, [0.0; 3]),
        "60.8 A, 2: b allows 20.3 A (battery), the lowest of the members' limits"
    );
    let mut plant = Plant::new();
    assert_eq!(
        said(&mut plant, [25.0, 35.0, 40.0]),
        "125 A, 3: c allows 50 A (battery), and carries 40 % of the current"
    );
    plant.limits.charge_current = Some(125.0);
    assert!(said(&mut plant, [0.0; 3]).starts_with("125 A, 3: c"));
    plant.limits =
        Limits { charge_current: Some(90.0), discharge_voltage: Some(360.0), ..Limits::default() };
    assert_eq!(said(&mut plant, [0.0; 3]), "90 A, 0: the bank's `limits` has 90 A");
    assert_eq!(plant.hear([true; 3], [0.0; 3]).values.number(DischargeVoltageLimit), Some(360.0));
    plant.limits.charge_current = Some(0.0);
    assert_eq!(said(&mut plant, [0.0; 3]), "0 A, 0: `limits` has 0 for it");
    plant.rules.exclude_forbidding = false;
    assert_eq!(said(&mut plant, [0.0, FORBIDS_CHARGE, 0.0]), "0 A, 2: b: the battery forbids it");
    assert_eq!(
        said(&mut Plant::new(), [ASLEEP, FORBIDS_CHARGE, FORBIDS_CHARGE]),
        "0 A, 2: every member in service forbids it"
    );
}

#[test]
fn a_member_above_its_limit_lowers_the_bank_under_a_pulsed_load_and_beside_a_slow_member() {
    let mut plant = Plant::new();
    const REST: [f64; 3] = [5.0, 5.0, 0.0];
    assert_eq!(plant.rounds(&[REST, [50.1, 50.1, 0.0], REST]), [150.0; 2]);
    assert_eq!(plant.rounds(&[[75.0, 75.0, 0.0], REST]), [100.0, 150.0]);
    assert_eq!(plant.rounds(&[[-63.0, -49.5, -37.5], REST]), [100.0, 119.0]);
}

#[test]
fn a_load_above_the_offer_changes_no_share_whoever_shows_it_first() {
    let first_of = |currents| {
        let mut plant = Plant::new();
        plant.rounds(&[[50.0; 3]; 2]);
        (limits(&plant.hear([true, false, false], currents)), plant)
    };
    let (at_once, mut plant) = first_of([75.0, 50.0, 50.0]);
    assert_eq!((at_once, plant.rounds(&[[75.0; 3]; 2])), ([150.0; 2], [150.0; 2]));
    // The same, where it begins and ends in the midst of a round.
    for currents in
        [[50.0; 3], [50.0; 3], [75.0, 50.0, 50.0], [75.0; 3], [75.0, 20.0, 20.0], [20.0; 3]]
    {
        assert_eq!(plant.rounds(&[currents]), [150.0; 2], "{currents:?}");
    }
    // A limit that falls while the load does.
    let mut plant = Plant::new();
    assert_eq!(plant.rounds(&[[0.0; 3], [70.0; 3]]), [150.0; 2]);
    plant.own_limits[0] = 20.0;
    assert_eq!(plant.rounds(&[[70.0, 20.0, 20.0], [20.0; 3]]), [60.0; 2]);
}

#[test]
fn an_idle_member_is_named_far_below_the_banks_limit() {
    let mut plant = Plant { own_limits: [592.0; 3], ..Plant::new() };
    assert_eq!(plant.rounds(&[[85.0, 85.0, 0.0]; 5]), [1776.0; 2]);
    assert_eq!(plant.idle(), [2]);
}

#[test]
fn shares_and_idleness_follow_their_members_to_other_places() {
    let mut plant = Plant::new();
    plant.rounds(&[[60.0, 40.0, 0.0]; 5]);
    plant.past.shares = plant.past.shares.rearranged(&[Some(2), Some(1), Some(0)]);
    assert_eq!((plant.rounds(&[[0.0; 3]]), plant.idle()), ([83.3; 2], vec![0]));
    // A new rack takes the place of the one that carried most.
    plant.past.shares = plant.past.shares.rearranged(&[Some(0), Some(1), None]);
    assert_eq!((plant.rounds(&[[0.0; 3]]), plant.idle()), ([75.0; 2], vec![0]));
}
