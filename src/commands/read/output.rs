//! What `bmsgate read` prints.

use codec::{Field, Kind, Scalar, State, Word};
use register_map::{Row, Type};
use serde_json::{Map, Value, json};

use super::{Part, Refused};
use crate::commands::remote::in_words;
use crate::console::{row, table};
use crate::export::table_word;
use crate::json::Json;

const LATCHED: [Scalar; 3] =
    [Scalar::AlarmsLatched, Scalar::ProtectionsLatched, Scalar::FaultsLatched];

/// One row as it was answered.
struct Line<'a> {
    row: &'a Row,
    address: u16,
    name: String,
    words: &'a [u16],
    /// Null while unavailable.
    value: Value,
}

fn lines(parts: &[Part]) -> impl Iterator<Item = Line<'_>> {
    let all = parts.iter().flat_map(|part| {
        part.answers.iter().map(move |(row, words)| Line {
            row,
            address: part.start() + row.address,
            name: match part.place.and(part.listing.name()) {
                Some(member) => format!("{member}.{}", row.name),
                None => row.name.clone(),
            },
            words,
            value: value(part, row, &part.listing.traits(row).unswapped(words)),
        })
    });
    // A map has room for hundreds of cells that the battery does not have.
    all.filter(|line| !(line.value.is_null() && matches!(line.row.field, Some(Field::Series(..)))))
}

fn value(part: &Part, row: &Row, words: &[u16]) -> Value {
    if row.kind == Type::Text {
        let bytes: Vec<_> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        let text = String::from_utf8_lossy(&bytes);
        return json!(Some(text.trim_end_matches('\0')).filter(|text| !text.is_empty()));
    }
    let Some(number) = number(part, row, words) else { return Value::Null };
    match (row.field.map(|field| field.info().kind), State::NAMES.get(number as usize)) {
        (Some(Kind::Flag), _) => json!(number != 0.0),
        (Some(Kind::State), Some(state)) => json!(state),
        _ => json!(Json(codec::Value::Number(number))),
    }
}

fn number(part: &Part, row: &Row, words: &[u16]) -> Option<f64> {
    let traits = part.listing.traits(row);
    // The gateway's own scale factor counts, since it follows from a rating that only it knows.
    let correction = match &traits.scale_factor {
        Some((name, assumed)) => {
            let is_factor = |row: &Row| part.listing.traits(row).exponent_of.as_ref() == Some(name);
            let (factor, served) = part.answers.iter().find(|(row, _)| is_factor(row))?;
            let served = part.listing.traits(factor).unswapped(served);
            10_f64.powi(i32::from(*served.first()? as i16) - assumed)
        }
        None => 1.0,
    };
    Some(codec::tidy(part.listing.unscaled(row, words)? * row.scale * correction + row.offset))
}

/// The names of the bits that are set in a word of conditions.
fn conditions(line: &Line<'_>) -> Vec<&'static str> {
    let shows = |scalar: Scalar| line.row.field == Some(scalar.into());
    let word =
        Word::ALL.into_iter().find(|word| shows(word.scalar()) || shows(LATCHED[*word as usize]));
    let set = line.value.as_f64().unwrap_or_default() as u16;
    let bits = word.iter().flat_map(|word| word.bits());
    bits.filter(|(bit, _)| set >> bit & 1 == 1).map(|(_, name)| *name).collect()
}

pub(super) fn text(parts: &[Part]) -> String {
    let cells = |line: Line<'_>| {
        let value = match (&line.value, conditions(&line)) {
            (Value::Null, _) => "unavailable".to_owned(),
            (Value::String(text), _) => text.clone(),
            (value, set) if set.is_empty() => format!("{value} {}", line.row.unit),
            (value, set) => format!("{value}: {}", set.join(", ")),
        };
        let words: Vec<_> = line.words.iter().take(4).map(|word| format!("{word:04X}")).collect();
        let words = words.join(" ") + if line.words.len() > 4 { " ..." } else { "" };
        row![table_word(line.row.table), line.address, words, line.name, value]
    };
    let mut rows: Vec<_> = lines(parts).map(cells).collect();
    if !rows.is_empty() {
        rows.insert(0, row!["TABLE", "ADDRESS", "WORDS", "NAME", "VALUE"]);
    }
    table(&rows)
}

pub(super) fn json(unit: u8, parts: &[Part], refused: &[Refused]) -> String {
    let (mut fields, mut registers) = (Map::new(), Vec::new());
    for Line { row, address, name, words, value } in lines(parts) {
        if !value.is_null() {
            fields.entry(&name).or_insert(value.clone());
        }
        registers.push(json!({
            "table": row.table.name(),
            "address": address,
            "name": name,
            "words": words,
            "value": value,
            "unit": row.unit,
        }));
    }
    let exception = |refused: &Refused| {
        json!({
            "table": refused.table.name(),
            "address": refused.address,
            "count": refused.count,
            "code": u8::from(refused.exception),
            "meaning": in_words(refused.exception, false),
        })
    };
    let exceptions: Vec<_> = refused.iter().map(exception).collect();
    format!(
        "{}\n",
        json!({ "unit": unit, "fields": fields, "registers": registers, "exceptions": exceptions })
    )
}
