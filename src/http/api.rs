//! A unit as JSON.

use std::time::Duration;

use can_poller::Held;
use codec::Values;
use serde_json::{Map, Value, json};

use crate::gateway::{Origin, Unit};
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
                value["held"] = all.iter().map(|entry| held(entry, now)).collect();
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
