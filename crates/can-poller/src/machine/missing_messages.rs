//! Says which messages of a DBC file a battery has not sent, and what came in their place.

use std::time::Duration;

use codec::dbc::HeardIds;
use codec::{Address, Frame};

use super::battery::Battery;
use super::timing::{BROADCAST_CYCLE, SLOWEST_CYCLE};
use crate::settings::BusSettings;

#[derive(Debug)]
pub(super) struct MissingMessages {
    /// Since the last time that no battery lacked a message.
    heard: HeardIds,
    /// The batteries that send only some of their messages, and since when.
    incomplete: Vec<(Address, Duration)>,
    next_look: Duration,
}

impl MissingMessages {
    /// `None` for a built-in protocol.
    pub(super) fn new(bus: &BusSettings, now: Duration) -> Option<Self> {
        let (heard, next_look) = (HeardIds::default(), now + bus.stale_after.max(BROADCAST_CYCLE));
        bus.protocol.is_dbc().then_some(Self { heard, incomplete: Vec::new(), next_look })
    }

    pub(super) fn hear(&mut self, frame: &Frame) {
        self.heard.add(frame);
    }

    /// Returns when to look again.
    pub(super) fn tick(
        &mut self,
        bus: &BusSettings,
        batteries: &[Battery],
        now: Duration,
    ) -> Duration {
        if now < self.next_look {
            return self.next_look;
        }
        self.next_look = now + bus.stale_after.max(BROADCAST_CYCLE);
        let was_incomplete = std::mem::take(&mut self.incomplete);
        let known: Vec<_> = batteries.iter().map(|battery| battery.address).collect();
        let mut lacks_any = false;
        for battery in batteries {
            let messages = bus.protocol.messages().iter().enumerate();
            let vital = (messages.filter(|(_, message)| message.is_vital() && message.has_pace()))
                .map(|(index, _)| index)
                .filter(|index| !battery.does_without(*index));
            let (missing, come): (Vec<_>, Vec<_>) =
                vital.partition(|index| battery.last_seen(*index).is_none());
            let effect = if missing.is_empty() {
                None
            } else if come.is_empty() && battery.has_been_online() {
                Some("is offline: since it went stale,")
            } else if come.is_empty() {
                Some("is offline:")
            } else if bus.protocol.has_bindings() {
                // The rest may just have a slower cycle.
                let earlier =
                    was_incomplete.iter().find(|(address, _)| *address == battery.address);
                let since = earlier.map_or(now, |(_, since)| *since);
                self.incomplete.push((battery.address, since));
                (now >= since + SLOWEST_CYCLE).then_some("lacks fields:")
            } else {
                None
            };
            lacks_any |= effect.is_some() || !self.incomplete.is_empty();
            let words = effect.map(|effect| {
                format!(
                    "{effect} {}",
                    self.heard.explain(&bus.protocol, battery.address, &missing, &known)
                )
            });
            if words != battery.published.missing_messages() {
                words.iter().for_each(|words| {
                    tracing::warn!(bus = bus.name, "{} {words}", battery.label())
                });
                battery.published.set_missing_messages(words);
            }
        }
        if !lacks_any {
            self.heard = HeardIds::default();
        }
        self.next_look
    }
}
