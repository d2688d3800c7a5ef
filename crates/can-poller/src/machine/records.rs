//! One record for each message of a battery: when it came, how long it lives, and whether the
//! battery owes it.

use std::time::Duration;

use codec::{Expectation, Frame, Message, Polling};

use super::cadence::Cadence;
use super::doubt::LifeCounter;
use super::timing::{LONGEST_GAP, RETRANSMISSION, SLOWEST_CYCLE, lifetime_for};
use crate::settings::BusSettings;

/// A frame, compared with the last one of its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FrameChange {
    First,
    Unchanged,
    /// With the time of that last frame.
    Changed(Duration),
}

#[derive(Debug, Default)]
pub(super) struct Record {
    /// Its last frame since the battery was last lost: when it came, and its bytes folded into eight.
    pub(super) last: Option<(Duration, u64)>,
    pub(super) cadence: Cadence,
    pub(super) counter: LifeCounter,
    /// What the config's `expect` or `without` says of it.
    pub(super) listed: Option<Expectation>,
    /// The battery is live while it comes.
    pub(super) is_pulse: bool,
}

impl Record {
    /// Forgets its pace and its counter. A counter that the config names is trusted from the start.
    pub(super) fn unlearn(&mut self, bus: &BusSettings, message: &Message) {
        let is_named = message.has_life_counter() && bus.protocol.is_dbc();
        self.counter = LifeCounter::new(is_named && self.listed != Some(Expectation::Without));
        self.cadence = Cadence::default();
    }
}

#[derive(Debug)]
pub(super) struct Records {
    /// By message.
    pub(super) all: Vec<Record>,
    last_frame: Option<(Frame, Duration)>,
    /// That of the fastest pulse.
    pub(super) pulse_period: Option<Duration>,
    /// `stale_after` grows with that period.
    pub(super) follows_pulse: bool,
    /// Goes up when a pace becomes steady or changes, and when a counter becomes trusted.
    pub(super) changes: u64,
}

impl Records {
    pub(super) fn new(bus: &BusSettings, is_pulse: fn(&Message) -> bool) -> Self {
        let record = |message: &Message| {
            let mut record = Record { is_pulse: is_pulse(message), ..Record::default() };
            record.unlearn(bus, message);
            record
        };
        let all = bus.protocol.messages().iter().map(record).collect();
        Self { all, last_frame: None, pulse_period: None, follows_pulse: false, changes: 0 }
    }

    /// `None` for a retransmission of the frame before.
    pub(super) fn hear(
        &mut self,
        bus: &BusSettings,
        index: usize,
        frame: &Frame,
        now: Duration,
    ) -> Option<FrameChange> {
        if self.last_frame.is_some_and(|(last, at)| now < at + RETRANSMISSION && last == *frame) {
            return None;
        }
        self.last_frame = Some((*frame, now));
        let (record, message) = (&mut self.all[index], &bus.protocol.messages()[index]);
        let bytes =
            frame.data().iter().fold(0_u64, |all, byte| all.rotate_left(8) ^ u64::from(*byte));
        let last = record.last.replace((now, bytes));
        if message.has_pace() {
            // A loose cable can make outages as regular as a slow frame.
            let longest = if last.is_some() { LONGEST_GAP } else { SLOWEST_CYCLE };
            let before = record.cadence.steady_period();
            record.cadence.hear(longest.max(bus.stale_after), now);
            self.changes += u64::from(record.cadence.steady_period() != before);
        }
        if record.is_pulse {
            let pulses = (0..self.all.len()).filter(|index| self.all[*index].is_pulse);
            self.pulse_period = pulses.filter_map(|index| self.period(bus, index)).min();
        }
        Some(match last {
            None => FrameChange::First,
            Some((_, earlier)) if earlier == bytes => FrameChange::Unchanged,
            Some((at, _)) => FrameChange::Changed(at),
        })
    }

    /// After a query, the same frame again is a new answer.
    pub(super) fn asked(&mut self) {
        self.last_frame = None;
    }

    pub(super) fn last_seen(&self, index: usize) -> Option<Duration> {
        self.all[index].last.map(|(at, _)| at)
    }

    /// The period of the fastest pulse, where this message is a pulse with a steady pace.
    pub(super) fn steady_pulse(&self, index: usize) -> Option<Duration> {
        let record = &self.all[index];
        record.cadence.steady_period().filter(|_| record.is_pulse).and(self.pulse_period)
    }

    /// How long the battery stays online after its pulse.
    pub(super) fn battery_lifetime(&self, bus: &BusSettings) -> Duration {
        let followed =
            self.pulse_period.filter(|period| self.follows_pulse && *period <= SLOWEST_CYCLE);
        bus.stale_after.max(followed.map_or(Duration::ZERO, lifetime_for))
    }

    pub(super) fn period(&self, bus: &BusSettings, index: usize) -> Option<Duration> {
        self.all[index].cadence.period(bus.protocol.messages()[index].pace())
    }

    pub(super) fn lifetime(&self, bus: &BusSettings, index: usize) -> Duration {
        self.lifetime_beside(self.battery_lifetime(bus), bus, index)
    }

    /// The same, for a caller that knows the battery's own lifetime.
    pub(super) fn lifetime_beside(
        &self,
        of_battery: Duration,
        bus: &BusSettings,
        index: usize,
    ) -> Duration {
        self.period(bus, index).map_or(of_battery, |period| lifetime_for(period).max(of_battery))
    }

    pub(super) fn expectation(&self, bus: &BusSettings, index: usize) -> Expectation {
        let record = &self.all[index];
        match record.listed {
            Some(listed) => listed,
            None if record.counter.is_trusted() => Expectation::Required,
            None if record.cadence.steady_period().is_some() => Expectation::Expected,
            None if bus.protocol.messages()[index].is_expected() => Expectation::Expected,
            None => Expectation::Unexpected,
        }
    }

    /// The time in which each expected frame comes, also if one of them is lost.
    pub(super) fn all_due_within(&self, bus: &BusSettings) -> Duration {
        let unknown = match bus.protocol.polling() {
            Polling::Unsolicited => SLOWEST_CYCLE,
            _ => lifetime_for(bus.poll_interval),
        };
        let expected =
            (0..self.all.len()).filter(|index| self.expectation(bus, *index).is_expected());
        let due = expected.map(|index| self.period(bus, index).map_or(unknown, lifetime_for));
        due.max().unwrap_or_default()
    }
}
