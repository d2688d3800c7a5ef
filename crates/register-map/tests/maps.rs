//! Maps in YAML, and the registers and commands that they give.
#![cfg(test)]

mod formulas;

use std::path::Path;
use std::time::Duration;

use codec::Scalar::*;
use codec::{
    Conditions, Field, LinkStatus, Rating, Reading, Scalar, Series, Values, Vocabulary, Word,
};
use register_map::*;
use user_files::{Place, Report};

fn load(name: &str, folder: &Path, device: &Device) -> (Option<Map>, String) {
    let report = Report::default();
    let map = Map::load(name, folder, &Place::file("test"), device, &report);
    let lines: Vec<_> = report
        .into_diagnostics()
        .iter()
        .map(|one| one.to_string().replace(&format!("{}/", folder.display()), ""))
        .collect();
    (map, lines.join("\n"))
}

fn compile(text: &str) -> (Option<Map>, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("m.yaml"), text).unwrap();
    load("m.yaml", folder.path(), &Device::default())
}

fn map(text: &str) -> Map {
    let (map, diagnostics) = compile(text);
    map.unwrap_or_else(|| panic!("{diagnostics}"))
}

fn values(numbers: &[(Scalar, f64)]) -> Values {
    let mut values = Values::default();
    numbers.iter().for_each(|(field, number)| values.set(*field, *number));
    values
}

fn read_from(
    map: &Map,
    table: Table,
    start: u16,
    count: usize,
    values: &Values,
    online: bool,
) -> Result<Vec<u16>, Refusal> {
    let (mut bytes, link) = (vec![0xEE; 2 * count], LinkStatus { online, ..LinkStatus::default() });
    map.read(table, start, Reading { values: Some(values), link: &link }, &mut bytes)?;
    Ok(bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect())
}

fn read(map: &Map, start: u16, count: usize, values: &Values) -> Vec<u16> {
    read_from(map, Table::Holding, start, count, values, true).unwrap()
}

#[test]
fn values_round_to_nearest_and_saturate_short_of_the_marker() {
    for (entry, value, expected) in [
        ("type: u16, scale: 0.1", Some(53.15), &[532][..]),
        ("type: u16, scale: 0.1", Some(7000.0), &[0xFFFE]),
        ("type: u16", Some(-5.0), &[0]),
        ("type: i16, scale: -0.1", Some(26.45), &[-265_i16 as u16]),
        ("type: i16", Some(-40_000.0), &[0x8001]),
        ("type: u16, scale: 0.1, offset: -100", Some(-7.5), &[925]),
        ("type: i32", Some(-7663.92), &[0xFFFF, 0xE210]),
        ("type: u32, word_order: little", Some(65_538.0), &[2, 1]),
        ("type: u64", Some(1e30), &[0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE]),
        ("type: f32", Some(51.2), &[0x424C, 0xCCCD]),
        ("type: f64", Some(1.0), &[0x3FF0, 0, 0, 0]),
        ("type: u16", None, &[0xFFFF]),
        ("type: i32", None, &[0x8000, 0]),
        ("type: i64", None, &[0x8000, 0, 0, 0]),
        ("type: f32", None, &[0x7FC0, 0]),
        ("type: i16, unavailable: -1", None, &[0xFFFF]),
    ] {
        let map = map(&format!("registers: [{{ address: 7, field: voltage, {entry} }}]"));
        assert_eq!(
            read(
                &map,
                7,
                expected.len(),
                &values(&Vec::from_iter(value.map(|value| (Voltage, value))))
            ),
            expected,
            "{entry}"
        );
    }
}

#[test]
fn series_text_bits_states_and_constants_read_from_any_offset() {
    let map = map("registers:
  - { address: 0, field: cell_voltage.2, count: 2, type: u32, scale: 0.001 }
  - { address: 4, field: manufacturer, type: text, length: 2 }
  - { address: 7, bits: { 0: alarm.cell_overvoltage, 3: [fault.relay, fault.other], 4: charge_switch } }
  - { address: 8, field: state, values: { charging: 4 } }
  - { address: 9, value: 0x5375 }");
    let mut values = values(&[(State, 1.0)]);
    values.set(Field::Series(Series::CellVoltage, 2), 3.3);
    values.set_text(Manufacturer, "PYLON".to_owned());
    values.set_conditions(Word::Alarm, Conditions { set: 2, known: u16::MAX });
    values.set_conditions(Word::Fault, Conditions { set: 1 << 7, known: u16::MAX });
    let expected = [0, 3300, 0xFFFF, 0xFFFF, 0x5059, 0x4C4F, 0, 0b1001, 4, 0x5375];
    for start in 0..10 {
        for end in start + 1..=10 {
            assert_eq!(read(&map, start as u16, end - start, &values), expected[start..end]);
        }
    }
    values.set(State, 3.0);
    assert_eq!(read(&map, 8, 1, &values), [0xFFFF], "a state that is not listed");
}

#[test]
fn an_unknown_word_of_bits_never_reads_as_allowed_or_as_clear() {
    let map = map(
        "registers: [{ address: 0, bits: { 0: charge_allowed, 1: alarm.other } }, { address: 1, bits: { 1: alarm.other } }]",
    );
    assert_eq!(read(&map, 0, 2, &values(&[(ChargeAllowed, 1.0)])), [0, 0xFFFF]);
}

#[test]
fn an_unknown_limit_or_permission_allows_nothing_in_every_type() {
    let mut entries = Vec::new();
    for direction in ["charge", "discharge"] {
        for field in ["current_limit", "power_limit", "allowed"] {
            for kind in ["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64"] {
                let address = 4 * entries.len();
                entries.push(format!(
                    "{{ address: {address}, field: {direction}_{field}, type: {kind}, scale: -0.1 }}"
                ));
            }
        }
    }
    let map = map(&format!(
        "when_stale: unavailable\nregisters: [{}]\ndiscrete_inputs: [{{ address: 0, field: charge_allowed }}]",
        entries.join(", ")
    ));
    let stale = values(&[(ChargeCurrentLimit, 50.0), (ChargeAllowed, 1.0)]);
    assert_eq!(read_from(&map, Table::Input, 0, 192, &stale, false), Ok(vec![0; 192]));
    assert_eq!(read_from(&map, Table::Discrete, 0, 1, &stale, false), Ok(vec![0]));
    assert_eq!(read(&map, 0, 192, &Values::default()), [0; 192]);
}

#[test]
fn an_unknown_limit_reads_as_its_entry_writes_0_and_exports_take_that_for_a_value() {
    for (entry, expected, is_marker) in [
        ("field: charge_current_limit, type: u16, scale: 0.1, offset: -3000", 30_000, false),
        ("field: charge_current_limit, type: u16, subtract_from: 500", 500, false),
        ("field: charge_current_limit, type: u16, times: voltage", 0, false),
        ("field: voltage, type: u16, times: charge_current_limit", 0, false),
        ("field: [battery_charge_current_limit, charge_current_limit], type: u16", 0, false),
        ("field: charge_allowed, values: { true: 0, false: 0xAA }", 0xAA, false),
        ("field: charge_allowed, values: { true: 0x55 }", 0, false),
        ("field: charge_allowed, values: { true: 0 }", 0xFFFF, true),
        ("field: charge_allowed, unavailable: 2", 2, true),
        ("field: charge_current_limit, type: u16, unavailable: marker", 0xFFFF, true),
        ("field: charge_current_limit, type: i16, unavailable: marker", 0x8000, true),
        ("field: charge_current_limit, type: f32, unavailable: marker", 0x7FC0, true),
        ("field: battery_charge_current_limit, type: u16", 0xFFFF, true),
        ("field: discharge_voltage_limit, type: u16", 0xFFFF, true),
    ] {
        let map = map(&format!("registers: [{{ address: 0, {entry} }}]"));
        assert_eq!(read(&map, 0, 1, &Values::default()), [expected], "{entry}");
        let row = &map.rows(Table::Input, &Vocabulary::default())[0];
        assert_eq!(map.traits(row).marker.is_some(), is_marker, "{entry}");
    }
}

#[test]
fn sunspec_points_keep_not_implemented_in_copies_too_and_registers_beside_them_do_not() {
    let own = "  - { address: 40136, field: charge_current_limit, type: u16 }\n";
    let copy = include_str!("../../../maps/sunspec.yaml").to_owned() + own;
    let no_limits = values(&[(ChargeAllowed, 1.0), (DischargeAllowed, 1.0)]);
    for (text, base) in [
        (format!("extends: sunspec\nregisters:\n{own}"), 40_000),
        (copy.replace("address: 40", "address: 50"), 50_000),
        (copy, 40_000),
    ] {
        let map = map(&text);
        assert_eq!(read(&map, base + 74, 2, &no_limits), [0xFFFF; 2], "WChaRteMax");
        assert_eq!(read(&map, base + 115, 2, &no_limits), [0xFFFF; 2], "AChaMax");
        assert_eq!(read(&map, base + 136, 1, &no_limits), [0]);
    }
}

#[test]
fn the_stale_rule_applies_to_all_but_the_link() {
    let values = values(&[(Voltage, 51.2), (ChargeCurrentLimit, 50.0)]);
    for (rule, expected) in [
        ("exception", Err(Refusal::Stale)),
        ("unavailable", Ok((0xFFFF, 0))),
        ("hold", Ok((512, 500))),
    ] {
        let map = map(&format!("extends: standard\nwhen_stale: {rule}"));
        assert_eq!(
            read_from(&map, Table::Input, 0, 22, &values, false).map(|words| (words[0], words[10])),
            expected
        );
        assert_eq!(
            read_from(&map, Table::Input, 900, 100, &values, false).unwrap()[..2],
            [0, 0xFFFF]
        );
        assert_eq!(read_from(&map, Table::Discrete, 0, 1, &values, false), Ok(vec![0]));
    }
}

#[test]
fn the_verdict_from_922_on_always_answers_and_is_0_while_stale() {
    let allowing = values(&[
        (ChargeCurrentLimit, 50.0),
        (DischargeCurrentLimit, 12.5),
        (ChargeAllowed, 1.0),
        (DischargeAllowed, 1.0),
    ]);
    for keys in ["when_stale: exception", "when_stale: hold", "needs: [charge_current_limit]"] {
        let map = map(&format!("extends: standard\n{keys}"));
        for table in [Table::Input, Table::Holding] {
            let read = |values, online| read_from(&map, table, 922, 4, values, online);
            assert_eq!(read(&allowing, true), Ok(vec![500, 125, 1, 1]), "{keys}");
            assert_eq!(read(&allowing, false), Ok(vec![0; 4]), "{keys}");
            assert_eq!(
                read_from(&map, table, 922, 4, &values(&[]), true),
                Ok(vec![0; 4]),
                "{keys}"
            );
        }
    }
    let own = map("extends: standard\nregisters: [{ address: 921, value: 0x10002, type: u32 }]");
    assert_eq!(read(&own, 921, 3, &allowing), [1, 2, 125], "a map that was there first");
}

#[test]
fn gaps_read_zero_or_are_refused_and_the_ends_always_are() {
    let entries = "input_registers: [{ address: 5, value: 1 }, { address: 7, value: 2 }]";
    let read = |gaps, table, start, count| {
        read_from(
            &map(&format!("gaps: {gaps}\n{entries}")),
            table,
            start,
            count,
            &Values::default(),
            true,
        )
    };
    assert_eq!(read("zero", Table::Input, 5, 3), Ok(vec![1, 0, 2]));
    assert_eq!(read("exception", Table::Input, 5, 3), Err(Refusal::Unmapped(6)));
    assert_eq!(read("zero", Table::Input, 4, 2), Err(Refusal::Unmapped(4)));
    assert_eq!(read("zero", Table::Input, 7, 2), Err(Refusal::Unmapped(8)));
    assert_eq!(read("zero", Table::Holding, 5, 1), Err(Refusal::Unmapped(5)));
}

#[test]
fn an_extending_map_replaces_entries_and_its_word_order_applies_to_all() {
    let map = map(
        "extends: standard\nword_order: little\nholding_registers: [{ address: 1, field: current, type: i16, scale: -1 }]",
    );
    let values = values(&[(Current, 2.0), (Power, 100.0)]);
    assert_eq!(read(&map, 1, 3, &values), [0xFFFE, 100, 0]);
    assert_eq!(read_from(&map, Table::Input, 1, 1, &values, true), Ok(vec![20]));
}

#[test]
fn writes_become_commands_or_are_refused_whole() {
    let map = map(
        "extends: standard\nholding_registers: [{ address: 2000, commands: { 1: wake, 2: sleep } }]",
    );
    assert_eq!(
        map.commands(Table::Coil, 0, &[1, 0, 1, 1, 0, 0]),
        Ok(vec!["wake", "charge", "discharge"])
    );
    assert_eq!(map.commands(Table::Coil, 6, &[1, 0]), Ok(vec!["acknowledge"]));
    assert_eq!(map.commands(Table::Coil, 6, &[0, 1]), Err(Refusal::Unmapped(7)));
    assert_eq!(map.commands(Table::Coil, 15, &[0, 0]), Err(Refusal::Unmapped(16)));
    assert_eq!(map.commands(Table::Holding, 2000, &[2]), Ok(vec!["sleep"]));
    assert_eq!(map.commands(Table::Holding, 2000, &[0]), Ok(vec![]));
    assert_eq!(map.commands(Table::Holding, 2000, &[3]), Err(Refusal::BadValue(3)));
    assert_eq!(map.commands(Table::Holding, 3, &[0]), Err(Refusal::ReadOnly(3)));
}

#[test]
fn a_setpoint_is_written_whole_in_its_own_scale_and_reads_back() {
    let map = map("holding_registers:
  - { address: 0, setpoint: heater, type: i32, scale: 0.5, word_order: little }
  - { address: 2, commands: { 1: wake } }");
    let written = map.written(Table::Holding, 0, &[0xFFFD, 0xFFFF, 1]).unwrap();
    assert_eq!((written.setpoints, written.commands), (vec![("heater", Some(-1.5))], vec!["wake"]));
    for start in [0, 1] {
        assert_eq!(map.written(Table::Holding, start, &[7]).unwrap().setpoints, [("heater", None)]);
    }
    let mut bytes = [0; 4];
    map.read_back(Table::Holding, 1, |_| Some(40_000.0), &mut bytes);
    assert_eq!(bytes, [0, 1, 0, 0]);
}

#[test]
fn the_standard_map_serves_every_field_of_every_protocol_in_both_tables() {
    let standard = map("extends: standard");
    let served = |table| -> Vec<_> {
        standard.rows(table, &Vocabulary::default()).iter().filter_map(|row| row.field).collect()
    };
    let (input, holding, discrete) =
        (served(Table::Input), served(Table::Holding), served(Table::Discrete));
    for field in codec::built_in_protocols()
        .iter()
        .flat_map(|protocol| protocol.fields())
        .chain(Vocabulary::default().fields())
    {
        let register =
            if let Field::Condition(word, _) = field { word.scalar().into() } else { field };
        assert!(input.contains(&register) && holding.contains(&register), "{field:?}");
        assert!(field.info().kind != codec::Kind::Flag || discrete.contains(&field), "{field:?}");
    }
}

#[test]
fn sunspec_scale_factors_hold_each_rating_without_saturating() {
    for protocol in codec::built_in_protocols() {
        for members in [1.0, 15.0, 240.0] {
            let one = protocol.rating();
            let rating = Rating {
                voltage: one.voltage,
                current: members * one.current,
                capacity: members * one.capacity,
            };
            let map =
                load("sunspec", Path::new(""), &Device { rating, ..Device::default() }).0.unwrap();
            let Rating { voltage, current, capacity } = rating;
            let values = values(&[
                (Voltage, voltage),
                (VoltageRated, voltage),
                (Current, -current),
                (Power, -voltage * current),
                (CapacityRated, capacity),
                (ChargeCurrentLimit, current),
                (ChargeAllowed, 1.0),
            ]);
            let model = read(&map, 40_070, 64, &values);
            for (point, factor, expected) in [
                (2, 52, capacity),
                (3, 53, capacity * voltage),
                (4, 54, voltage * current),
                (34, 59, voltage),
                (44, 61, current),
                (45, 62, current),
                (47, 63, voltage * current),
            ] {
                let actual = f64::from(model[point]) * 10f64.powi((model[factor] as i16).into());
                assert!(
                    (actual / expected - 1.0).abs() < 2e-4,
                    "{} × {members}, point {point}: {actual}",
                    protocol.name()
                );
            }
            assert_eq!(
                read_from(&map, Table::Holding, 40_122, 12, &Values::default(), false).unwrap(),
                model[52..]
            );
        }
    }
}

#[test]
fn mistakes_are_reported_with_their_place_and_cause() {
    for (entries, expected) in [
        (
            "{ address: 0, field: voltag, type: u16 }",
            "m.yaml:2:26: unknown field \"voltag\"\n  help: did you mean \"voltage\"?",
        ),
        (
            "{ address: 0, field: power, type: i32 }\n  - { address: 1, field: soc, type: u16 }",
            "m.yaml:3:5: the entry at address 1 overlaps the one at addresses 0 to 1",
        ),
        ("{ address: 65535, field: power, type: i32 }", "past 65535"),
        ("{ address: 0, field: voltage, type: u16, scale: 0,1 }", "0,1 has a decimal comma"),
        ("{ address: 0, field: voltage, type: u16, scale: 0 }", "scale cannot be 0"),
        ("{ address: 0, field: voltage }", "`type` is missing"),
        ("{ address: 0, feild: voltage }", "did you mean \"field\"?"),
        ("{ address: 0, field: manufacturer, type: u16 }", "is text"),
        ("{ address: 0, field: cell_voltage, type: u16 }", "add `count`"),
        ("{ address: 0, bits: { 16: online } }", "from 0 to 15"),
        ("{ address: 0, bits: { 1: soc } }", "not a flag"),
        ("{ address: 0, commands: { 1: wak } }", "did you mean \"wake\"?"),
        ("{ address: 0, field: soc, type: u16, scale_factor: X }", "no entry has `exponent: X`"),
        (
            "{ address: 40001, field: soc, type: u16 }",
            "warning: m.yaml:2:5: address 40001 looks like 30001/40001 notation",
        ),
        ("{ address: 0, field: current, type: u16 }", "warning: m.yaml:2:26: current has a sign"),
    ] {
        let (map, diagnostics) = compile(&format!("registers:\n  - {entries}\n"));
        assert!(diagnostics.contains(expected), "{diagnostics}");
        assert_eq!(map.is_some(), expected.starts_with("warning"));
    }
    assert!(compile("extends: m.yaml").1.contains("cycle"));
    assert!(compile("extends: standrd").1.contains("did you mean \"standard\"?"));
}

#[test]
fn random_maps_never_panic_and_their_rows_read_back() {
    let mut random = fastrand::Rng::with_seed(4);
    let options = [
        "count: 3",
        "count: 4096",
        "length: 2",
        "scale: -0.01",
        "offset: 3",
        "word_order: little",
        "unavailable: 0",
        "values: {1: 2}",
        "per: soc",
        "bits: {63: online}",
        "value: 1",
        "commands: {1: wake}",
        "format: '{soc} {'",
    ];
    let mut compared = 0;
    for _ in 0..4000 {
        let mut pick = |choices: &[&str]| choices[random.usize(..choices.len())].to_owned();
        let mut entry = || {
            let [address, field, kind] = [
                &["0", "1", "9", "65533", "65535"][..],
                &["soc", "cell_voltage", "state", "name"],
                &["u16", "i32", "f32", "i64", "text"],
            ]
            .map(&mut pick);
            format!("{{ address: {address}, field: {field}, type: {kind}, {} }}", pick(&options))
        };
        let (Some(map), _) = compile(&format!("registers: [{}, {}]", entry(), entry())) else {
            continue;
        };
        let values = values(&[(Soc, 3.0)]);
        for row in map.rows(Table::Holding, &Vocabulary::default()).iter().take(5) {
            let words = read(&map, row.address, row.words.into(), &values);
            if row.field == Some(Soc.into()) && (row.scale > 0.0 || row.kind != Type::U16) {
                assert_eq!(row.number(&words), Some(3.0), "{row:?}");
                compared += 1;
            }
        }
        let _ = read_from(
            &map,
            Table::Input,
            random.u16(..),
            random.usize(1..=125),
            &values,
            random.bool(),
        );
    }
    assert!(compared > 20, "{compared}");
}

#[test]
fn a_block_reads_as_the_map_does_while_the_link_moves_on() {
    let mut random = fastrand::Rng::with_seed(5);
    let values = values(&[(Voltage, 51.2), (Current, -3.5), (Soc, 40.0)]);
    let before = LinkStatus { online: true, name: "a long name", ..LinkStatus::default() };
    let (age, uptime) = (Some(Duration::from_secs(3)), Duration::from_secs(9));
    let after = LinkStatus { age, uptime, frames_received: 70_000, name: "b", ..before };
    let [before, after] = [&before, &after].map(|link| Reading { values: Some(&values), link });
    for (name, addresses) in [("standard", 0..1100), ("sunspec", 39_990..40_140)] {
        let map = load(name, Path::new(""), &Device::default()).0.unwrap();
        for _ in 0..1000 {
            let (start, len) = (random.u16(addresses.clone()), 2 * random.usize(1..=125));
            let (mut expected, mut copied) = (vec![0xEE; len], vec![0xEE; len]);
            let read = map.read(Table::Input, start, after, &mut expected);
            let block = Block::render(&map, Table::Input, start, len, before);
            let refreshed = block.map(|mut block| {
                #[allow(deprecated, reason = "it must go on giving the same")]
                block.copy_to(&map, after, &mut copied);
                block.refresh(&map, after);
                assert_eq!(block.bytes(), expected, "{name} from {start}");
            });
            assert_eq!(refreshed, read);
            assert_eq!(copied, expected, "{name} from {start}");
        }
    }
}

#[test]
fn byte_order_swaps_each_register_that_is_read_or_written() {
    let map = map("byte_order: little
holding_registers:
  - { address: 0, field: voltage, type: u32 }
  - { address: 2, field: voltage, type: u32, word_order: little }
  - { address: 4, field: current, type: i16 }
  - { address: 5, field: manufacturer, type: text, length: 2 }
  - { address: 7, value: 0x1234, byte_order: big }
  - { address: 8, commands: { 1: wake } }
  - { address: 9, setpoint: controller_heartbeat }
discrete_inputs: [{ address: 0, field: online }]");
    let mut values = values(&[(Voltage, 0x0A0B_0C0D.into())]);
    values.set_text(Manufacturer, "ABC".to_owned());
    let expected = [0x0B0A, 0x0D0C, 0x0D0C, 0x0B0A, 0x0080, 0x4241, 0x0043, 0x1234];
    for start in 0..8 {
        assert_eq!(read(&map, start as u16, 8 - start, &values), expected[start..]);
    }
    assert_eq!(read_from(&map, Table::Discrete, 0, 1, &values, true), Ok(vec![1]));
    let written = map.written(Table::Holding, 8, &[0x0100, 0x0700]).unwrap();
    assert_eq!(written.commands, ["wake"]);
    assert_eq!(written.setpoints, [(CONTROLLER_HEARTBEAT, Some(7.0))]);
}
