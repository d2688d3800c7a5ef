//! The bad news that stands and the frames that are expected: their text, and when they are due.

use std::time::Duration;

use can_poller::RememberedFrame;
use codec::{Address, CanId, StandingStop, Word};
use serde::{Deserialize, Serialize};

use super::format::{Unreadable, sealed, unsealed};
use crate::history::{StoredStanding, UnitIdentity};

#[derive(Serialize, Deserialize)]
struct Unit {
    name: String,
    interface: String,
    address: Address,
    protocol: String,
    frames: Vec<Frame>,
    apart: Vec<[String; 2]>,
}

/// The id in hex, the period in ms, whether its counter counts, each stop's field, row and value,
/// and the fields that it has given. A list, since a site has hundreds.
type Frame = (String, Option<u32>, bool, Vec<(String, usize, f64)>, Vec<String>);

pub(super) fn text(rows: &[StoredStanding]) -> String {
    let frame = |frame: &RememberedFrame| -> Frame {
        let stops = frame.stops.iter().map(|stop| (stop.field.clone(), stop.row, stop.value));
        let period = frame.period.map(|period| period.as_millis().try_into().unwrap_or(u32::MAX));
        (frame.id.to_string(), period, frame.counts, stops.collect(), frame.given.clone())
    };
    sealed(rows.iter().map(|row| {
        let UnitIdentity { name, interface, address, protocol, .. } = row.identity.clone();
        let (frames, apart) = (row.frames.iter().map(frame).collect(), row.apart.clone());
        serde_json::to_string(&Unit { name, interface, address, protocol, frames, apart })
            .unwrap_or_default()
    }))
}

pub(super) fn read(text: &[u8]) -> Result<Vec<StoredStanding>, Unreadable> {
    let frame = |(id, period, counts, stops, given): Frame| {
        let mut frame = RememberedFrame::new(CanId::from_hex(&id, id.len() > 3)?);
        (frame.period, frame.counts) = (period.map(|ms| Duration::from_millis(ms.into())), counts);
        let stop = |(field, row, value)| StandingStop::new(field, row, value);
        (frame.stops, frame.given) = (stops.into_iter().map(stop).collect(), given);
        Some(frame)
    };
    let row = |Unit { name, interface, address, protocol, frames, apart }| {
        let identity = UnitIdentity { name, is_named: false, interface, address, protocol };
        let frames = frames.into_iter().map(frame).collect::<Option<_>>()?;
        Some(StoredStanding { identity, frames, apart })
    };
    unsealed(text)?.into_iter().map(row).collect::<Option<_>>().ok_or(Unreadable::Damaged)
}

/// Whether a start from `saved` could allow what `rows` stop. Alarms come and go too often to count.
pub(super) fn has_worse_news(rows: &[StoredStanding], saved: &[StoredStanding]) -> bool {
    let is_alarm = |stop: &StandingStop| stop.field.starts_with(Word::Alarm.prefix());
    let covers = |old: &RememberedFrame, new: &RememberedFrame| {
        old.id == new.id
            && old.period.is_some() >= new.period.is_some()
            && old.counts >= new.counts
            && new.given.iter().all(|field| old.given.contains(field))
            && new.stops.iter().all(|stop| is_alarm(stop) || old.stops.contains(stop))
    };
    let is_saved = |row: &StoredStanding| {
        saved.iter().filter(|old| old.identity.name == row.identity.name).any(|old| {
            row.apart.iter().all(|pair| old.apart.contains(pair))
                && row.frames.iter().all(|new| old.frames.iter().any(|old| covers(old, new)))
        })
    };
    !rows.iter().all(is_saved)
}
