//! Since when each trouble stands.

use std::collections::BTreeMap;
use std::time::Duration;

use codec::Vocabulary;

use super::troubles::{Topic, Trouble};
use crate::history::{Directions, Event, Kind, wall_clock};

/// When each was first seen, by its unit's name. That is all there is for those that are no event.
#[derive(Default)]
pub(super) struct Ages(BTreeMap<(String, Topic), Duration>);

impl Ages {
    /// `troubles` are all that stand now.
    pub(super) fn note(&mut self, troubles: &[Trouble], now: Duration) {
        let since = |trouble: &Trouble| {
            let key = (trouble.name.clone(), trouble.topic);
            let since = self.0.get(&key).copied().unwrap_or(now);
            (key, since)
        };
        self.0 = troubles.iter().map(since).collect();
    }

    /// An event is more exact, and reaches back beyond a restart. `events` has the newest first.
    pub(super) fn fill_in<'a>(
        &self,
        troubles: &mut [Trouble],
        events: impl Iterator<Item = &'a Event>,
        now: Duration,
    ) {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        events.for_each(|event| by_name.entry(event.name.as_str()).or_default().push(event));
        for trouble in troubles.iter_mut().filter(|trouble| trouble.age.is_none()) {
            let own = by_name.get(trouble.name.as_str()).map_or(&[][..], Vec::as_slice);
            let by_event =
                start_of(trouble.topic, own).map(|event| wall_clock().as_secs_f64() - event.time);
            let first_seen = || {
                Some(
                    now.saturating_sub(*self.0.get(&(trouble.name.clone(), trouble.topic))?)
                        .as_secs(),
                )
            };
            trouble.age =
                by_event.filter(|age| *age >= 0.0).map(|age| age as u64).or_else(first_seen);
        }
    }
}

/// The last event about `topic`, if that has begun it.
fn start_of<'a>(topic: Topic, events: &[&'a Event]) -> Option<&'a Event> {
    let is_about = |event: &&Event| match topic {
        Topic::Silence => matches!(event.kind, Kind::Lost | Kind::Returned),
        Topic::Stop(one) => [Some(Directions::Both), Some(one)].contains(&event.direction),
        Topic::Condition(flag) => event.condition == Some(Vocabulary::default().name(flag)),
        _ => false,
    };
    let last = events.iter().copied().find(is_about)?;
    matches!(last.kind, Kind::Lost | Kind::Stop | Kind::Start).then_some(last)
}
