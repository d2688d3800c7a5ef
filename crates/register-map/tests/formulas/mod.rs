//! `formula`, as a source and as a flag.

mod exact;

use super::*;

const CLEAR: Conditions = Conditions { set: 0, known: u16::MAX };

fn served(entry: &str, values: &Values) -> u16 {
    read(&map(&format!("registers: [{{ address: 0, {entry} }}]")), 0, 1, values)[0]
}

#[test]
fn a_formula_gives_what_a_person_works_out() {
    let mut values = values(&[
        (CellVoltageMax, 3.4),
        (CellVoltageMin, 3.3),
        (Soc, 80.0),
        (Soh, 99.0),
        (Current, -2.5),
        (State, 2.0),
    ]);
    values.set_conditions(Word::Fault, CLEAR);
    values.set(Field::Series(Series::Temperature, 2), 21.0);
    for (formula, expected) in [
        ("soh * 256 + soc", 0x6350),
        ("(cell_voltage_max - cell_voltage_min) * 1e3", 100),
        ("cell_voltage_max - cell_voltage_min > 0.1", 0),
        ("cell_voltage_max - cell_voltage_min >= 100e-3", 1),
        ("cell_voltage_min % 0.1 == 0", 1),
        ("SOC - 10 - 5 * 2", 60),
        ("round(current)", -3),
        ("round(current) % 0x100", 0xFD),
        ("abs(current) * 2", 5),
        ("min(soc, soh, 90) + max(-current, 7)", 87),
        ("not soc > 90 AND state.discharging or fault.relay", 1),
        ("soc = 80 and soh <> 80", 1),
        ("temperature.2 + 40", 61),
        ("soc * 1000", 0x7FFF),
        ("soc / faults", -0x8000),
        ("soc % faults", -0x8000),
        ("faults == 0 or soc / faults > 1", 1),
    ] {
        let entry = format!("type: i16, formula: '{formula}'");
        assert_eq!(served(&entry, &values) as i16, expected, "{formula}");
    }
    assert_eq!(served("formula: soh - soc, type: u16, scale: 0.1, offset: -1", &values), 200);
    assert_eq!(served("formula: soc * 1000, type: u16, wraps: true", &values), 14_464);
}

#[test]
fn an_unknown_input_never_reads_as_go_ahead() {
    for (formula, expected) in [
        ("soc + 1", 0xFFFF),
        ("soc > 90", 0xFFFF),
        ("fault.relay and soc > 90", 0xFFFF),
        ("discharge_voltage_limit + 1", 0xFFFF),
        ("current > charge_current_limit", 0xFFFF),
        ("charge_current_limit + 7", 7),
        ("charge_current_limit * voltage", 0),
        ("min(discharge_power_limit, soc * 100)", 0),
        ("discharge_power_limit / voltage + 2", 2),
        ("max(not charge_allowed, soc > 95)", 0xFFFF),
        ("round(soc) * 256 + (not charge_allowed)", 0xFFFF),
        ("charge_allowed and soc < 90", 0),
        ("not charge_allowed", 1),
        ("not charge_allowed or soc > 90", 1),
        ("not fault.relay", 0),
        ("protections == 0", 0),
        ("state.idle or state.charging", 0),
    ] {
        let entry = format!("type: u16, formula: '{formula}'");
        assert_eq!(served(&entry, &values(&[])), expected, "{formula}");
    }
    let allowed = values(&[(ChargeAllowed, 1.0), (ChargeCurrentLimit, 50.0)]);
    assert_eq!(served("formula: charge_allowed or soc < 90", &allowed), 0xFFFF);
    assert_eq!(served("formula: charge_current_limit * soc, type: u16, offset: -5", &allowed), 5);
    assert_eq!(served("formula: charge_allowed and soc < 90, unavailable: 9", &allowed), 9);
}

#[test]
fn each_bit_of_an_unavailable_word_falls_to_its_own_safe_side() {
    let entry = "bits: { 0: charge_allowed, 1: not charge_allowed, 2: not fault.relay, 3: { formula: soc < 10 } }";
    let mut values = values(&[(ChargeAllowed, 1.0), (Soc, 50.0)]);
    values.set_conditions(Word::Fault, CLEAR);
    assert_eq!(served(entry, &values), 0b0101);
    values.set(Soc, None);
    assert_eq!(served(entry, &values), 0xFFFA);
    let states = "bits: { 0: state.discharging, 1: state.fault, 2: soc < 10 }";
    assert_eq!(served(states, &values), 0xFFFE);
}

#[test]
fn a_formula_without_a_safe_value_gets_a_warning_until_it_states_one() {
    for (entry, is_warned_of) in [
        ("formula: 'soc * 256 + charge_allowed'", true),
        ("formula: 'charge_allowed or soc < 90'", true),
        ("formula: 'soc * 256 + charge_allowed', unavailable: 0", false),
        ("formula: 'min(charge_current_limit * voltage, soc)'", false),
        ("formula: 'soc + 1'", false),
    ] {
        let (map, said) = compile(&format!("registers: [{{ address: 0, type: u16, {entry} }}]"));
        assert_eq!((map.is_some(), said.contains("state `unavailable`")), (true, is_warned_of));
    }
}

#[test]
fn an_unknown_measurement_does_not_hide_a_trip_from_a_discrete_input() {
    let map = map("discrete_inputs: [{ address: 0, formula: fault.relay or soc > 90 }]");
    assert_eq!(read_from(&map, Table::Discrete, 0, 1, &values(&[]), true).unwrap(), [1]);
}

#[test]
fn a_formula_is_a_discrete_input_or_a_level() {
    let map = map("discrete_inputs:
  - { address: 0, formula: soc < 10 }
  - { address: 1, formula: soc < 10, unavailable: 1 }
  - { address: 2, formula: not charge_allowed or soc > 90 }
registers: [{ address: 0, levels: { 1: soc < 20, 2: soc < 10 } }]");
    for (soc, bits, level) in
        [(Some(5.0), [1, 1, 0], 2), (Some(15.0), [0, 0, 0], 1), (None, [0, 1, 1], 0xFFFF)]
    {
        let mut values = values(&[(ChargeAllowed, 1.0)]);
        values.set(Soc, soc);
        assert_eq!(read_from(&map, Table::Discrete, 0, 3, &values, true).unwrap(), bits);
        assert_eq!(read(&map, 0, 1, &values), [level]);
    }
}

#[test]
fn a_life_bit_moves_in_a_block_that_is_kept() {
    let map = map("registers: [{ address: 0, bits: { 15: seconds % 2 } }]");
    let at = |seconds| LinkStatus {
        online: true,
        uptime: Duration::from_secs(seconds),
        ..Default::default()
    };
    let reading = |link| Reading { values: None, link };
    let links = [4, 5, 6].map(at);
    let mut block = Block::render(&map, Table::Input, 0, 2, reading(&links[0])).unwrap();
    for (link, expected) in links.iter().zip([[0, 0], [0x80, 0], [0, 0]]) {
        block.refresh(&map, reading(link));
        assert_eq!(block.bytes(), expected);
    }
}

#[test]
fn a_mistake_in_a_formula_is_named_with_its_place() {
    let (long, deep) = ("soc+".repeat(250) + "1", "-".repeat(17) + "soc");
    for (formula, expected) in [
        ("1 + sco", "unknown field \"sco\", at character 5 of"),
        ("soc +", "a number or a field is missing, at the end of"),
        ("2 * (soc + 1", "a `(` without its `)`, at character 5 of"),
        ("soc)", "a `)` without its `(`, at character 4 of"),
        ("soc > 0,1", "a comma outside `min` and `max`, at character 8 of"),
        ("voltage > 50 V", "an operator is missing before \"V\", at character 14 of"),
        ("voltage > 50V", "\"50V\" is not a number, at character 11 of"),
        ("soc * 1e999", "\"1e999\" is not a number"),
        ("10 < soc < 90", "one comparison follows another, at character 10 of"),
        (
            "online && online",
            "'&' has no meaning, at character 8 of the formula\n  help: write `and`",
        ),
        ("sqrt(soc)", "unknown function \"sqrt\""),
        ("round(soc, 1)", "round takes one value"),
        ("min(soc)", "min takes two values or more"),
        ("1 + not online", "`not` needs brackets here"),
        ("name + 1", "name is text"),
        ("cell_voltage", "cell_voltage.1"),
        ("state == idle", "write state.idle"),
        ("1 + 1", "the formula names no field"),
        (&long, "longer than the limit of 1000 characters"),
        (&deep, "deeper than the limit of 16, at character 18 of"),
    ] {
        let text = format!("registers:\n- address: 0\n  type: u16\n  formula: '{formula}'");
        let (map, errors) = compile(&text);
        assert!(map.is_none() && errors.starts_with("error: m.yaml:4:12: "), "{formula}: {errors}");
        assert!(errors.contains(expected), "{formula}: {errors}");
    }
    for (entry, expected) in [
        ("formula: soc / 2", "`type` is missing"),
        ("formula: min(soc, 5), type: u16", "a formula with a comma needs quotes"),
        ("formula: online, times: soc", "`times` has no meaning beside `formula`"),
        ("formula: soc * 2, type: u16, scale_factor: SF", "`scale_factor` has no meaning"),
        ("formula: ! charge_allowed", "write `not`"),
        ("bits: { 0: [online, ! charge_allowed] }", "write `not`"),
        ("field: ! charge_allowed", "unknown field \"! charge_allowed\""),
        ("bits: { 0: soc }", "a formula such as `soc > 0`"),
    ] {
        let (map, errors) = compile(&format!("registers: [{{ address: 0, {entry} }}]"));
        assert!(map.is_none() && errors.contains(expected), "{entry}: {errors}");
        assert!(!errors.contains("decimal comma"), "{errors}");
    }
    let longest = format!("{}{}1", "-".repeat(16), "soc+".repeat(245));
    assert_eq!(served(&format!("type: u16, formula: '{longest}'"), &values(&[(Soc, 2.0)])), 491);
}

#[test]
fn a_formula_has_a_unit_only_where_that_is_certain() {
    for (formula, unit) in [
        ("cell_voltage_max - cell_voltage_min", "V"),
        ("voltage / cell_count", "V"),
        ("max(-current, 0)", "A"),
        ("charge_current_limit * voltage", "W"),
        ("power / 1000", ""),
        ("cell_temperature_max + 40", ""),
        ("soc > 5", ""),
    ] {
        let map = map(&format!("registers: [{{ address: 0, type: f32, formula: '{formula}' }}]"));
        assert_eq!(map.rows(Table::Input, &Vocabulary::default())[0].unit, unit, "{formula}");
    }
}

#[test]
fn the_built_in_formulas_serve_what_the_special_keys_do() {
    let forbidden = "values: { true: 0, false: 1 }, unavailable: 1";
    let mut random = fastrand::Rng::with_seed(6);
    for (name, address, keys) in [
        ("sunspec", 40_082, "field: soc, subtract_from: 100, type: u16, scale: 0.1"),
        ("sunspec", 40_113, "field: voltage, per: cell_count, type: u16, scale: 0.001"),
        ("sunspec", 40_114, "field: current, subtract_from: 0, type: i16, scale_factor: A_SF"),
        ("sunspec", 40_117, "field: power, subtract_from: 0, type: i16, scale_factor: W_SF"),
        ("pylontech", 0x1138, &format!("field: charge_allowed, {forbidden}")),
        ("pylontech", 0x1139, &format!("field: discharge_allowed, {forbidden}")),
    ] {
        let built_in = map(&format!("extends: {name}"));
        let keyed = map(&format!("extends: {name}\nregisters: [{{ address: {address}, {keys} }}]"));
        assert!(!built_in.rescales(&keyed), "{keys}");
        for _ in 0..500 {
            let mut values = Values::default();
            for (field, steps, step) in [
                (Soc, 0..=2000, 0.05),
                (Voltage, 0..=150_000, 0.01),
                (CellCount, 0..=16, 1.0),
                (Current, -99_999..=99_999, 0.05),
                (Power, -999_999..=999_999, 5.0),
                (ChargeAllowed, 0..=1, 1.0),
                (DischargeAllowed, 0..=1, 1.0),
            ] {
                values
                    .set(field, (random.u8(..8) > 0).then(|| f64::from(random.i32(steps)) * step));
            }
            assert_eq!(read(&built_in, address, 1, &values), read(&keyed, address, 1, &values));
        }
    }
}

#[test]
fn a_block_knows_whether_any_of_its_entries_shows_may_join() {
    let map = map("registers:
  - { address: 0, field: age, type: u16 }
  - { address: 1, field: may_join, type: u16 }
  - { address: 2, field: seconds, type: u16 }
  - { address: 3, bits: { 0: online, 1: may_join } }");
    let link = LinkStatus { online: true, ..Default::default() };
    let shows = |(start, count): (u16, usize)| {
        let reading = Reading { values: None, link: &link };
        Block::render(&map, Table::Input, start, 2 * count, reading).unwrap().shows_may_join()
    };
    assert_eq!([(0, 1), (0, 3), (2, 1), (3, 1)].map(shows), [false, true, false, true]);
}
