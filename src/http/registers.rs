//! A unit's registers as a client would read them now, and the search among them.

use std::time::Duration;

use codec::{Field, Reading};
use register_map::{Row, Table, Type};
use serde_json::{Value, json};

use crate::gateway::Unit;
use crate::json::Json;

/// Cells and probes that the battery lacks are left out.
fn exists(row: &Row, reading: Reading<'_>) -> bool {
    match row.field {
        Some(Field::Series(series, number)) => {
            reading.values.is_some_and(|values| usize::from(number) <= values.series(series).len())
        }
        _ => true,
    }
}

pub(super) fn table(unit: &Unit, table: Table, now: Duration) -> Value {
    let rows = unit.config.map.rows(table, unit.vocabulary());
    unit.read(now, |reading| {
        rows.iter()
            .filter(|row| exists(row, reading))
            .map(|row| register(unit, row, reading))
            .collect()
    })
}

/// The rows that `words` find: by a table's name, an address, a number, or how words begin. A row
/// that is an input and a holding register comes once.
pub(super) fn found(unit: &Unit, words: &[&str], now: Duration) -> Value {
    let mut rows: Vec<(Row, Vec<Table>)> = Vec::new();
    for table in [Table::Input, Table::Holding, Table::Discrete, Table::Coil] {
        let all = unit.config.map.rows(table, unit.vocabulary()).into_iter();
        for row in all.filter(|row| words == [table.name()] || matches(unit, row, words)) {
            let is_twin = |other: &Row| {
                (other.table, table) == (Table::Input, Table::Holding)
                    && (other.address, &other.name) == (row.address, &row.name)
            };
            match rows.iter_mut().find(|(other, _)| is_twin(other)) {
                Some((_, tables)) => tables.push(table),
                None => rows.push((row, vec![table])),
            }
        }
    }
    unit.read(now, |reading| {
        let shown = |(row, tables): &(Row, Vec<Table>)| {
            let mut shown = register(unit, row, reading);
            shown["tables"] = tables.iter().map(|table| table.name()).collect();
            shown["numbers"] = tables.iter().map(|table| table.reference(row.address)).collect();
            let without_battery = || register(unit, row, Reading { values: None, ..reading });
            let is_old = !reading.link.online && without_battery()["words"] != shown["words"];
            shown["old"] = is_old.into();
            shown
        };
        rows.iter().filter(|(row, _)| exists(row, reading)).map(shown).collect()
    })
}

fn matches(unit: &Unit, row: &Row, words: &[&str]) -> bool {
    if let [word] = words
        && let Ok(number) =
            word.strip_prefix("0x").map_or(word.parse(), |hex| u32::from_str_radix(hex, 16))
    {
        let mut addresses = (0..row.words).filter_map(|step| row.address.checked_add(step));
        return addresses.any(|address| {
            let reference = row.table.reference(address);
            let with_six_digits = || format!("{}{:0>5}", &reference[..1], &reference[1..]);
            number == u32::from(address) || *word == reference || *word == with_six_digits()
        });
    }
    let sources = row.sources.iter().map(|field| unit.vocabulary().name(*field));
    let names = [row.name.clone()].into_iter().chain(sources).chain(row.commands.iter().cloned());
    let has_all = |text: &str| {
        let text = text.to_lowercase();
        words.iter().all(|word| {
            text.split(|letter: char| !letter.is_alphanumeric()).any(|part| part.starts_with(word))
        })
    };
    !words.is_empty() && names.chain([row.description.clone()]).any(|text| has_all(&text))
}

fn register(unit: &Unit, row: &Row, reading: Reading<'_>) -> Value {
    let mut bytes = vec![0; 2 * usize::from(row.words)];
    let answered = unit.config.map.read(row.table, row.address, reading, &mut bytes).is_ok();
    unit.read_back(row.table, row.address, &mut bytes);
    let words: Vec<_> = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
    let plain = unit.config.map.traits(row).unswapped(&words);
    let bytes: Vec<_> = plain.iter().flat_map(|word| word.to_be_bytes()).collect();
    let value = match row.kind {
        Type::Text => json!(
            Some(String::from_utf8_lossy(&bytes).trim_end_matches('\0'))
                .filter(|text| !text.is_empty())
        ),
        _ => json!(row.number(&plain).map(|number| Json(codec::Value::Number(number)))),
    };
    json!({
        "address": row.address,
        "number": row.table.reference(row.address),
        "field": row.name,
        "type": row.kind.name(),
        "scale": row.scale,
        "unit": row.unit,
        "description": row.description,
        "words": answered.then_some(words),
        "value": answered.then_some(value),
    })
}
