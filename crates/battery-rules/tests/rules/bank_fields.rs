//! The fields of a bank.

use battery_rules::{BankRules, Judge, Member};
use codec::{Conditions, Direction, Scalar, Scalar::*, Values, Word};

const STRICT: BankRules = BankRules {
    min_online: 1,
    sum_limits: false,
    exclude_forbidding: false,
    max_voltage_spread: Some(10.0),
};

fn member(numbers: &[(Scalar, f64)]) -> Values {
    let mut values = Values::default();
    numbers.iter().for_each(|(field, number)| values.set(*field, *number));
    Word::ALL
        .into_iter()
        .for_each(|word| values.set_conditions(word, Conditions { set: 0, known: u16::MAX }));
    values
}

fn bank_of(members: &[Option<&Values>], rules: BankRules) -> Values {
    let judged = |values: &Values| {
        let mut values = values.clone();
        (Judge::default().judge(&Default::default(), &mut values, Default::default()), values)
    };
    let judged = Vec::from_iter(members.iter().map(|values| values.map(judged)));
    let members = judged
        .iter()
        .map(|it| it.as_ref().map(|(verdicts, values)| Member::new("", values, verdicts)));
    crate::rack::bank_of(&Vec::from_iter(members), rules).values
}

#[test]
fn sums_means_and_extremes_follow_the_rules() {
    let small = member(&[
        (Voltage, 400.1),
        (Current, 10.1),
        (Soc, 20.0),
        (CapacityRated, 50.0),
        (CellVoltageMax, 3.3),
        (CellVoltageMin, 3.1),
    ]);
    let mut large = member(&[
        (Voltage, 400.3),
        (Current, 20.2),
        (Soc, 80.0),
        (CapacityRated, 150.0),
        (CellVoltageMax, 3.4),
        (CellVoltageMin, 3.2),
    ]);
    large.set_conditions(Word::Alarm, Conditions { set: 0b10, known: u16::MAX });
    let bank = bank_of(&[Some(&small), None, Some(&large)], STRICT);
    for (field, expected) in [
        (Voltage, 400.2),
        (Current, 30.3),
        (Soc, 65.0),
        (CapacityRated, 200.0),
        (CellVoltageMax, 3.4),
        (CellVoltageMaxIndex, 3.0),
        (CellVoltageMin, 3.1),
        (CellVoltageMinIndex, 1.0),
        (Alarms, 2.0),
        (Faults, 4.0),
    ] {
        assert_eq!(bank.number(field), Some(expected), "{field:?}");
    }
    large.set(CapacityRated, None);
    let bank = bank_of(&[Some(&small), Some(&large)], STRICT);
    assert_eq!(
        (bank.number(Soc), bank.number(CapacityRated), bank.number(Faults)),
        (Some(50.0), None, Some(0.0))
    );
}

#[test]
fn a_rack_and_a_board_are_not_one_battery() {
    let at = |volts| member(&[(Voltage, volts), (ChargeCurrentLimit, 50.0), (ChargeAllowed, 1.0)]);
    let served = |volts: [f64; 2], rules| {
        let bank = bank_of(&[Some(&at(volts[0])), Some(&at(volts[1]))], rules);
        [Voltage, ChargeCurrentLimit, ChargeAllowed, Faults].map(|field| bank.number(field))
    };
    assert_eq!(served([290.3, 53.1], STRICT), [None, Some(0.0), Some(0.0), Some(128.0)]);
    assert_eq!(served([50.0, 45.0], STRICT), [47.5, 100.0, 1.0, 0.0].map(Some));
    assert_eq!(served([50.0, 44.9], STRICT)[0], None);
    let unchecked = BankRules { max_voltage_spread: None, ..STRICT };
    assert_eq!(served([290.3, 53.1], unchecked)[0], Some(171.7));
}

#[test]
fn no_mix_of_members_lets_a_limit_exceed_the_rules() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut permissive = 0;
    for _ in 0..20_000 {
        let size = random.usize(1..=6);
        let rules = BankRules {
            min_online: random.usize(1..=size),
            sum_limits: random.bool(),
            exclude_forbidding: random.bool(),
            ..STRICT
        };
        let direction = Direction::BOTH[random.usize(..2)];
        // Each online member's limit, permission and voltage limit.
        let mut draw = || {
            (
                Some(random.u32(1..200)).filter(|_| random.u8(..8) > 0),
                random.u8(..6) > 0,
                random.u32(300..400),
            )
        };
        let drawn: Vec<_> = (0..size).map(|_| draw()).collect();
        let drawn: Vec<_> = drawn
            .into_iter()
            .enumerate()
            .map(|(at, one)| Some(one).filter(|_| at == 0 || random.u8(..5) > 0))
            .collect();
        let values: Vec<_> = (drawn.iter())
            .map(|one| {
                one.map(|(limit, allowed, volts)| {
                    let mut values = member(&[
                        (direction.allowed, allowed.into()),
                        (direction.voltage_limit, volts.into()),
                    ]);
                    values.set(direction.current_limit, limit.map(f64::from));
                    values
                })
            })
            .collect();
        let bank = bank_of(&values.iter().map(Option::as_ref).collect::<Vec<_>>(), rules);

        let online: Vec<_> = drawn.iter().flatten().collect();
        let willing: Vec<u32> = online.iter().filter(|one| one.1).filter_map(|one| one.0).collect();
        let stopped = online.len() < rules.min_online
            || online.iter().any(|one| one.0.is_none())
            || !rules.exclude_forbidding && online.iter().any(|one| !one.1);
        let expected = match (stopped, rules.sum_limits) {
            (true, _) => 0,
            (false, true) => willing.iter().sum(),
            (false, false) => willing.iter().min().unwrap_or(&0) * willing.len() as u32,
        };
        assert_eq!(
            bank.number(direction.current_limit),
            Some(expected.into()),
            "{drawn:?} {rules:?}"
        );
        assert_eq!(bank.flag(direction.allowed), Some(expected > 0));
        let is_left_out =
            |one: &(Option<u32>, bool, u32)| rules.exclude_forbidding && one.0.is_some() && !one.1;
        let are_all_left_out = online.iter().all(|one| is_left_out(one));
        let volts =
            online.iter().filter(|one| are_all_left_out || !is_left_out(one)).map(|one| one.2);
        let safest = if direction.allowed == ChargeAllowed { volts.min() } else { volts.max() };
        assert_eq!(bank.number(direction.voltage_limit), safest.map(f64::from));
        permissive += usize::from(expected > 0);
    }
    assert!(permissive > 5000, "the cases must not all end at 0: {permissive}");
}

#[test]
fn a_nameplate_is_served_where_the_members_agree() {
    let [mut one, mut other] = [(400.0, 1.0), (410.0, 2.0)].map(|(volts, version)| {
        member(&[
            (VoltageRated, volts),
            (CellCount, 120.0),
            (SoftwareMajor, version),
            (TemperatureCount, 4.0),
        ])
    });
    for (values, model) in [(&mut one, "H1"), (&mut other, "H2")] {
        values.set_text(Manufacturer, "PYLON".to_owned());
        values.set_text(Model, model.to_owned());
    }
    let bank = bank_of(&[Some(&one), Some(&other)], STRICT);
    let fields = [VoltageRated, CellCount, SoftwareMajor, TemperatureCount];
    assert_eq!(fields.map(|field| bank.number(field)), [Some(405.0), Some(120.0), None, None]);
    assert_eq!((bank.text(Manufacturer), bank.text(Model)), (Some("PYLON"), None));
}

#[test]
fn what_two_members_share_counts_once_and_a_capacity_of_0_is_no_weight() {
    let [mut one, mut other] = [(20.0, 0.0, -5.0), (80.0, 100.0, 5.0)].map(|(soc, ah, celsius)| {
        member(&[
            (Soc, soc),
            (CapacityFull, ah),
            (CellTemperatureMax, celsius),
            (CellTemperatureMin, celsius),
        ])
    });
    for values in [&mut one, &mut other] {
        values.set_conditions(Word::Alarm, Conditions { set: 0b10, known: u16::MAX });
    }
    let bank = bank_of(&[Some(&one), Some(&other)], STRICT);
    let fields = [Soc, Alarms, CellTemperatureMax, CellTemperatureMin];
    assert_eq!(fields.map(|field| bank.number(field)), [50.0, 2.0, 5.0, -5.0].map(Some));
}

#[test]
fn a_bank_is_disconnected_only_while_every_member_is() {
    let [open, half, closed] = [[0.0, 0.0], [0.0, 1.0], [1.0, 1.0]]
        .map(|[charge, discharge]| member(&[(ChargeSwitch, charge), (DischargeSwitch, discharge)]));
    let is_open = |other| bank_of(&[Some(&open), other], STRICT).switches_are_open();
    assert_eq!(
        [Some(&open), Some(&half), Some(&closed), None].map(is_open),
        [true, false, false, false]
    );
}
