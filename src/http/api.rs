//! Units, their registers and their events as JSON.

use std::time::Duration;

use can_poller::Held;
use codec::{Field, Reading, Values};
use register_map::{Row, Table, Type};
use serde_json::{Map, Value, json};

use crate::gateway::{Origin, Shared, Unit};
use crate::history::{Event, locked};
use crate::json::Json;

/// A stale unit has its link fields only.
pub(super) fn unit(unit: &Unit, now: Duration) -> Value {
    let (online, missing, fields): (_, Vec<_>, Map<_, _>) = unit.read(now, |reading| {
        let live = reading.live();
        let missing = live.values.into_iter().flat_map(Values::missing_frames);
        (
            reading.link.online,
            missing.map(ToString::to_string).collect(),
            live.iter()
                .map(|(field, value)| (unit.vocabulary().name(field), json!(Json(value))))
                .collect(),
        )
    });
    let config = &unit.config;
    let mut value = json!({ "unit": config.id, "name": config.name, "protocol": unit.protocol_name(), "map": config.map_name, "online": online });
    match &unit.origin {
        Origin::Battery(battery) => {
            (value["bus"], value["address"]) = (json!(battery.bus), json!(battery.config.address));
            if let all @ [_, ..] = &battery.held()[..] {
                value["held"] = all.iter().map(|own| held(own, now)).collect();
            }
        }
        Origin::Bank(_) => {
            value["members"] =
                unit.batteries().iter().map(|member| member.config.unit.name.as_str()).collect()
        }
    }
    if unit.batteries().iter().any(|battery| battery.is_simulated) {
        value["simulated"] = true.into();
    }
    if let Some(warning) = unit.warning(now) {
        value["warning"] = format!("{} {warning}", config.name).into();
    }
    let verdicts = unit.verdicts(now).filter(|_| online).into_iter().flatten();
    for (direction, verdict) in ["charge", "discharge"].into_iter().zip(verdicts) {
        if let Some(cause) = verdict.stop() {
            value["stops"][direction] = cause.into();
        }
        if let Some(why) = verdict.explanation() {
            value["held_down"][direction] = why.into();
        }
    }
    if !missing.is_empty() {
        value["missing_frames"] = missing.into();
    }
    value["fields"] = fields.into();
    value
}

fn held(held: &Held, now: Duration) -> Value {
    let age = |time: Duration| now.saturating_sub(time).as_secs();
    let released =
        held.released.map(|(cause, time)| json!({ "age": age(time), "cause": cause.to_string() }));
    json!({
        "name": held.name,
        "value": held.value.map(|number| Json(codec::Value::Number(number))),
        "client": held.client,
        "age": age(held.since),
        "released": released,
    })
}

/// The newest first. `frames` is the path of a file that is there, or is left out.
pub(super) fn events(shared: &Shared) -> String {
    let events = locked(&shared.history.events).since_revision(0);
    let mut text = String::from("[");
    for event in events.iter().rev() {
        let is_saved = |file: &&String| {
            shared.state_dir.as_ref().is_some_and(|state| state.trip(file).is_some())
        };
        let frames =
            event.frames.as_ref().filter(is_saved).map(|file| format!("/api/v1/events/{file}"));
        text += if text.len() > 1 { "," } else { "" };
        text +=
            &serde_json::to_string(&Event { frames, ..Event::clone(event) }).unwrap_or_default();
    }
    text + "]"
}

/// What a client would read now, row by row. Cells and probes that the battery lacks are left out.
pub(super) fn registers(unit: &Unit, table: Table, now: Duration) -> Value {
    let rows = unit.config.map.rows(table, unit.vocabulary());
    unit.read(now, |reading| {
        let exists = |row: &&Row| match row.field {
            Some(Field::Series(series, number)) => reading
                .values
                .is_some_and(|values| usize::from(number) <= values.series(series).len()),
            _ => true,
        };
        rows.iter().filter(exists).map(|row| register(unit, row, reading)).collect()
    })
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
