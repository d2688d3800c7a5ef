//! How long a battery, and each of its values, may be served after it was heard.

use std::time::Duration;

use codec::Decoder;

use super::last_frames::BURST_GAP;
use crate::settings::BusSettings;

/// The slowest cycle that `stale_after` grows with: ten seconds, by a clock that runs a little slow.
pub const SLOWEST_CYCLE: Duration = Duration::from_millis(10_500);
/// Older values go this much early, so that a snapshot never has to lapse for their sake.
const EARLY: Duration = Duration::from_millis(50);
/// A longer gap is a silence, and says nothing of the cycle.
const LONGEST_GAP: Duration = Duration::from_secs(120);
const CYCLES_TO_FORGET: u32 = 4;

/// A `stale_after`, in whole seconds, that suits a battery with this cycle.
pub fn stale_after_for(cycle: Duration) -> Duration {
    Duration::from_secs((3 * cycle).as_secs_f64().round().max(1.0) as u64)
}

/// A value must outlast one lost frame, and a next one that is a little late.
fn lifetime_for(cycle: Duration) -> Duration {
    cycle * 5 / 2
}

/// How often one message comes.
#[derive(Clone, Copy, Debug, Default)]
struct CycleTime {
    last: Option<Duration>,
    /// The latest first.
    gaps: [Option<Duration>; 3],
    /// The cycle that it has kept, and when a gap last had that length.
    steady: Option<(Duration, Duration)>,
}

impl CycleTime {
    /// The shortest of the last gaps, so that a dropout does not make a fast battery slow.
    fn shortest_gap(&self) -> Option<Duration> {
        self.gaps.iter().flatten().min().copied()
    }

    /// One long gap alone may have been a silence.
    fn cycle(&self) -> Option<Duration> {
        let is_believed = |gap: &Duration| *gap <= SLOWEST_CYCLE || self.gaps[1].is_some();
        self.shortest_gap().filter(is_believed).max(self.steady.map(|(cycle, _)| cycle))
    }

    /// A steady cycle outlasts the short gaps of a few extra frames, such as a pushed alarm.
    fn add_gap(&mut self, gap: Duration, now: Duration) {
        self.gaps = [Some(gap), self.gaps[0], self.gaps[1]];
        let kept = self.steady.and_then(|(cycle, seen)| {
            let seen = if gap.abs_diff(cycle) <= cycle / 4 { now } else { seen };
            (now <= seen + CYCLES_TO_FORGET * cycle).then_some((cycle, seen))
        });
        let is_steady = |shortest: &Duration| {
            self.gaps[1].is_some_and(|before| gap.max(before) <= *shortest * 5 / 4)
        };
        let shown = self.shortest_gap().filter(is_steady).map(|cycle| (cycle, now));
        self.steady = kept.max(shown.filter(|(cycle, _)| *cycle <= SLOWEST_CYCLE));
    }
}

#[derive(Debug)]
pub(super) struct Staleness {
    /// The time of the last answer, while the battery is online.
    pub(super) heard: Option<Duration>,
    /// When a value older than the last answer must go.
    pub(super) next_expiry: Option<Duration>,
    /// `stale_after` grows with the cycle.
    pub(super) follows_cycle: bool,
    /// By message.
    cycle_times: Vec<CycleTime>,
    /// The cycle of the fastest message.
    shortest_cycle: Option<Duration>,
    /// The `stale_after` that was last found too short.
    advised_against: Option<Duration>,
}

impl Staleness {
    pub(super) fn new(messages: usize) -> Self {
        Self {
            heard: None,
            next_expiry: None,
            follows_cycle: false,
            cycle_times: vec![CycleTime::default(); messages],
            shortest_cycle: None,
            advised_against: None,
        }
    }

    /// Takes a broadcast. Once for each `stale_after`, it returns a steady cycle that is too slow.
    pub(super) fn hear(
        &mut self,
        bus: &BusSettings,
        message: usize,
        now: Duration,
    ) -> Option<Duration> {
        let cycle_time = &mut self.cycle_times[message];
        let gap = now.saturating_sub(cycle_time.last.replace(now)?);
        if !(BURST_GAP..=LONGEST_GAP).contains(&gap) {
            return None;
        }
        cycle_time.add_gap(gap, now);
        let steady_cycle = cycle_time.cycle().filter(|_| cycle_time.gaps[1].is_some());
        self.shortest_cycle = self.cycle_times.iter().filter_map(CycleTime::cycle).min();

        let too_slow =
            steady_cycle.filter(|cycle| 2 * *cycle + EARLY > self.lifetime(bus, message))?;
        (self.advised_against.replace(bus.stale_after) != Some(bus.stale_after)).then_some(too_slow)
    }

    /// A message that no longer comes says nothing of the battery's cycle.
    pub(super) fn forget(&mut self, message: usize) {
        self.cycle_times[message] = CycleTime::default();
        self.shortest_cycle = self.cycle_times.iter().filter_map(CycleTime::cycle).min();
    }

    /// Whether it is still unknown how long the values that may forbid must last.
    pub(super) fn awaits_cycle(&self, bus: &BusSettings, now: Duration) -> bool {
        let mut cycle_times = self.cycle_times.iter().zip(bus.protocol.messages());
        let has_come_once = |cycle_time: &CycleTime| {
            cycle_time.cycle().is_none()
                && cycle_time.last.is_some_and(|last| now < last + SLOWEST_CYCLE)
        };
        self.follows_cycle
            && (self.shortest_cycle.is_none()
                || cycle_times
                    .any(|(cycle_time, message)| has_come_once(cycle_time) && message.may_forbid()))
    }

    fn stale_after(&self, bus: &BusSettings, cycle: Option<Duration>) -> Duration {
        let followed = cycle.filter(|cycle| self.follows_cycle && *cycle <= SLOWEST_CYCLE);
        followed.map_or(bus.stale_after, |cycle| bus.stale_after.max(lifetime_for(cycle)))
    }

    /// How long the battery stays online after an answer.
    pub(super) fn battery_lifetime(&self, bus: &BusSettings) -> Duration {
        self.stale_after(bus, self.shortest_cycle)
    }

    fn lifetime(&self, bus: &BusSettings, message: usize) -> Duration {
        if !self.follows_cycle {
            return bus.stale_after;
        }
        self.stale_after(bus, self.cycle_times[message].cycle()).max(self.battery_lifetime(bus))
    }

    /// The longest that a frame of this battery can be served, whatever its cycle turns out to be.
    pub(super) fn longest_cycle(&self, bus: &BusSettings) -> Duration {
        if self.follows_cycle { bus.stale_after.max(SLOWEST_CYCLE) } else { bus.stale_after }
    }

    pub(super) fn stale_at(&self, bus: &BusSettings) -> Option<Duration> {
        self.heard.map(|heard| heard + self.battery_lifetime(bus))
    }

    /// Drops the values that are too old, and returns when those that are left go stale.
    pub(super) fn expire(
        &mut self,
        decoder: &mut Decoder,
        bus: &BusSettings,
        heard: Duration,
        now: Duration,
    ) -> Duration {
        let early = EARLY.min(bus.stale_after / 10);
        let before_last_answer = heard.checked_sub(Duration::from_nanos(1));
        let mut fresh_until = heard + self.battery_lifetime(bus);
        self.next_expiry = None;
        for message in 0..self.cycle_times.len() {
            let lifetime = self.lifetime(bus, message);
            // That an alarm has ended shows only in answers that come without it.
            if bus.protocol.messages()[message].comes_only_while_active() {
                decoder.expire_message(message, heard.checked_sub(lifetime - early));
                continue;
            }
            let cutoff = now.checked_sub(lifetime - early).min(before_last_answer);
            if let Some(oldest) = decoder.expire_message(message, cutoff).filter(|at| *at < heard) {
                fresh_until = fresh_until.min(oldest + lifetime);
                let expiry = oldest + lifetime - early;
                self.next_expiry = self.next_expiry.into_iter().chain([expiry]).min();
            }
        }
        fresh_until
    }
}
