//! The stored counters and events as text. The manual describes both.

use std::collections::HashMap;

use battery_rules::Energy;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use crate::history::{Event, StoredCounters, UnitIdentity};

const VERSION: u64 = 1;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Damaged,
    Newer(u64),
}

/// Name, interface, address, protocol, kWh charged and discharged, which of those two are the
/// battery's own, and the latched words. A list, since it is written all day.
type Columns = (String, String, u8, String, f64, f64, u8, [u16; 3]);

fn check_version(json: &[u8]) -> Result<(), Unreadable> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    match serde_json::from_slice(json) {
        Ok(Versioned { version: VERSION }) => Ok(()),
        Ok(Versioned { version }) if version > VERSION => Err(Unreadable::Newer(version)),
        _ => Err(Unreadable::Damaged),
    }
}

pub(crate) fn counters_text(rows: &[StoredCounters]) -> String {
    let line = |StoredCounters { identity, energy, latched }: &StoredCounters| {
        let [charged, discharged] =
            energy.map(|counter| u8::from(matches!(counter, Energy::Own(_))));
        let UnitIdentity { name, interface, address, protocol, .. } = identity.clone();
        let own = charged | discharged << 1;
        let columns: Columns =
            (name, interface, address, protocol, energy[0].kwh(), energy[1].kwh(), own, *latched);
        serde_json::to_string(&columns).unwrap_or_default()
    };
    sealed(rows.iter().map(line))
}

/// A file with one line for each battery or bank, and a checksum over those.
pub(super) fn sealed(lines: impl Iterator<Item = String>) -> String {
    let list = format!("[\n{}\n]", lines.collect::<Vec<_>>().join(",\n"));
    format!(
        "{{\"version\":{VERSION},\"crc32\":{},\"batteries\":{list}}}\n",
        crc32fast::hash(list.as_bytes())
    )
}

pub(super) fn unsealed<T: DeserializeOwned>(text: &[u8]) -> Result<Vec<T>, Unreadable> {
    #[derive(Deserialize)]
    struct File<'a> {
        crc32: u32,
        #[serde(borrow)]
        batteries: &'a RawValue,
    }
    check_version(text)?;
    let file = serde_json::from_slice::<File<'_>>(text).ok();
    let list = file.filter(|file| crc32fast::hash(file.batteries.get().as_bytes()) == file.crc32);
    list.and_then(|file| serde_json::from_str(file.batteries.get()).ok()).ok_or(Unreadable::Damaged)
}

pub(crate) fn read_counters(text: &[u8]) -> Result<Vec<StoredCounters>, Unreadable> {
    let row =
        |(name, interface, address, protocol, charged, discharged, own_bits, latched): Columns| {
            let counter = |kwh, bit: u8| {
                if own_bits & bit == 0 { Energy::Counted(kwh) } else { Energy::Own(kwh) }
            };
            let energy = [counter(charged.max(0.0), 1), counter(discharged.max(0.0), 2)];
            let identity = UnitIdentity { name, is_named: false, interface, address, protocol };
            StoredCounters { identity, energy, latched }
        };
    Ok(unsealed(text)?.into_iter().map(row).collect())
}

pub(crate) fn events_heading() -> String {
    format!("{{\"version\":{VERSION}}}\n")
}

pub(crate) fn event_line(event: &Event) -> String {
    serde_json::to_string(event).unwrap_or_default() + "\n"
}

/// The events that can be read, and whether that was all of them. The error is a newer version.
///
/// A kill or a power cut can end an append midway, so a last line without its end is no damage.
pub(crate) fn read_events(text: &[u8]) -> Result<(Vec<Event>, bool), u64> {
    let mut lines = text.split_inclusive(|byte| *byte == b'\n');
    let mut is_whole = match check_version(lines.next().unwrap_or_default()) {
        Err(Unreadable::Newer(version)) => return Err(version),
        checked => checked.is_ok(),
    };
    let (mut events, mut places) = (Vec::new(), HashMap::new());
    for line in lines {
        match serde_json::from_slice::<Event>(line) {
            Ok(event) => {
                // An event whose count went up is written again.
                if let Some(earlier) = places.insert(event.id, events.len()) {
                    events[earlier] = None;
                }
                events.push(Some(event));
            }
            Err(_) => is_whole &= !line.ends_with(b"\n"),
        }
    }
    Ok((events.into_iter().flatten().collect(), is_whole))
}
