//! The events as JSON: all of them, or the latest of some.

use std::sync::Arc;

use serde::Serialize;

use super::query::Query;
use crate::gateway::Shared;
use crate::history::{Event, Kind, Priority, locked};

const GROUPS: [(&str, Priority); 4] = [
    ("trips", Priority::Trip),
    ("warnings", Priority::Warning),
    ("stops", Priority::Stop),
    ("commands", Priority::Command),
];

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    event: Event,
    /// Why an event that would have frames has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    no_frames: Option<&'static str>,
}

pub(super) fn newest_first(shared: &Shared) -> Vec<Arc<Event>> {
    let mut events = locked(&shared.history.events).since_revision(0);
    events.reverse();
    events
}

/// `unit` and `group` choose, and `latest` is how many of each group are given, so that no flood of
/// one hides another. `frames` is the path of a file that is there, or is left out.
pub(super) fn json(shared: &Shared, query: Query<'_>) -> String {
    let (unit, group) = (query.get("unit"), query.get("group"));
    let latest = query.get("latest").and_then(|count| count.parse().ok());
    let mut room = [latest.unwrap_or(usize::MAX); GROUPS.len()];
    let mut text = String::from("[");
    for event in newest_first(shared) {
        let Some(place) = GROUPS.iter().position(|(_, priority)| *priority == event.priority())
        else {
            continue;
        };
        let is_wanted = group.is_none_or(|group| group == GROUPS[place].0)
            && unit.is_none_or(|unit| unit.parse() == Ok(event.unit));
        if is_wanted && room[place] > 0 {
            room[place] -= 1;
            let mut shown = shown(&event, shared);
            shown.no_frames.take_if(|_| latest.is_none());
            text += if text.len() > 1 { "," } else { "" };
            text += &serde_json::to_string(&shown).unwrap_or_default();
        }
    }
    text + "]"
}

fn shown(event: &Event, shared: &Shared) -> Shown {
    let state_dir = shared.state_dir.as_ref();
    let saved = event
        .frames
        .as_ref()
        .filter(|file| state_dir.is_some_and(|state_dir| state_dir.trip(file).is_some()));
    let is_trip =
        event.kind == Kind::Lost || event.kind == Kind::Start && event.priority() == Priority::Trip;
    let no_frames = match &event.frames {
        _ if !is_trip || saved.is_some() => None,
        _ if state_dir.is_none() => Some("the config has no state_dir to save them in"),
        None => Some("this cause has had its four files for the day"),
        Some(_) => {
            Some("their file is not written yet, could not be, or has made room for newer ones")
        }
    };
    let frames = saved.map(|file| format!("/api/v1/events/{file}"));
    Shown { event: Event { frames, ..event.clone() }, no_frames }
}
