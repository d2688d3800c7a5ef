//! Notices a BMS that has frozen while its CAN controller goes on sending the last values.

use std::time::Duration;

use crate::machine::timing::LONGEST_STAND;

/// Some firmware has a constant or a slow count in the counter's place. Only after this many steps
/// in a row is it a life counter.
const STEPS_TO_TRUST: u8 = 5;
/// One jump may be a restart into the next freeze. A step of 1 proves as much as two of them
/// with no longer stand in between than the counter is known for.
const CHANGES_TO_RUN: u8 = 2;

/// The times of the counter's frame, and the bus's `stale_after`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CounterPace {
    pub(crate) period: Option<Duration>,
    pub(crate) lifetime: Duration,
    pub(crate) stale_after: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct LifeCounter {
    /// The last count, since when it has stood, and when it was last heard.
    last: Option<(u64, Duration, Duration)>,
    steps_in_a_row: u8,
    /// How long it was seen to stand before its last step.
    stand: Duration,
    /// Since the battery was last stale or frozen.
    changes: u8,
    is_frozen: bool,
}

impl LifeCounter {
    pub(crate) fn new(is_trusted: bool) -> Self {
        Self { steps_in_a_row: if is_trusted { STEPS_TO_TRUST } else { 0 }, ..Self::default() }
    }

    pub(crate) fn trust(&mut self) {
        self.steps_in_a_row = STEPS_TO_TRUST;
    }

    pub(crate) fn is_trusted(&self) -> bool {
        self.steps_in_a_row == STEPS_TO_TRUST
    }

    pub(crate) fn is_frozen(&self) -> bool {
        self.is_frozen
    }

    /// Whether its frame comes, and has yet to show that the BMS runs.
    pub(crate) fn is_unproven(&self) -> bool {
        self.is_trusted() && self.last.is_some() && self.changes < CHANGES_TO_RUN
    }

    /// The battery has gone stale, and may return frozen.
    pub(crate) fn lose_track(&mut self) {
        *self =
            Self { is_frozen: self.is_frozen, stand: self.stand, ..Self::new(self.is_trusted()) };
    }

    /// The same, while its last frame is in an answer that is still open, and so is yet to count.
    pub(crate) fn doubt(&mut self) {
        let last = self.last;
        self.lose_track();
        self.last = last;
    }

    /// `highest` is the count after which it starts again from 0.
    pub(crate) fn hear(&mut self, count: u64, highest: u64, pace: CounterPace, now: Duration) {
        // What it did during a silence does not show that it runs now.
        if self.last.is_some_and(|(last, _, heard)| count != last && now > heard + pace.lifetime) {
            self.lose_track();
        }
        let (last, since, heard) = self.last.unwrap_or((count, now, now));
        let (stood_for, gap) = (now.saturating_sub(since), now.saturating_sub(heard));
        self.last = Some((count, if count == last { since } else { now }, now));
        if count == last {
            if self.changes < CHANGES_TO_RUN && stood_for > self.stand + gap / 2 {
                self.changes = 0;
            }
            let step = pace.period.unwrap_or(gap).max(self.stand);
            if self.is_trusted() && stood_for >= pace.stale_after.max(3 * step) {
                (self.is_frozen, self.changes) = (true, 0);
            }
            return;
        }
        let (advance, stand) = (count.wrapping_sub(last) & highest, stood_for.saturating_sub(gap));
        let is_step = advance <= highest / 2 && stand <= LONGEST_STAND;
        // A running counter that jumps may have restarted, which says nothing of its pace.
        if stand <= LONGEST_STAND && (advance == 1 || self.changes < CHANGES_TO_RUN) {
            self.stand = stand;
        }
        if !self.is_trusted() {
            self.steps_in_a_row = if is_step { self.steps_in_a_row + 1 } else { 0 };
        }
        self.changes = if advance == 1 { CHANGES_TO_RUN } else { self.changes.saturating_add(1) };
        self.is_frozen &= self.changes < CHANGES_TO_RUN;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether it is frozen after these counts, one a second.
    fn is_frozen_after(counts: &[u64]) -> bool {
        let (mut counter, second) = (LifeCounter::new(true), Duration::from_secs(1));
        let pace =
            CounterPace { period: Some(second), lifetime: 5 * second, stale_after: 5 * second };
        let frames = (0..).zip([1, 2, 2, 2, 2, 2, 2, 2].iter().chain(counts));
        frames.for_each(|(at, count)| counter.hear(*count, 255, pace, at * second));
        counter.is_frozen()
    }

    #[test]
    fn a_restart_into_a_freeze_does_not_pass_for_a_slow_step() {
        assert!(is_frozen_after(&[3, 4, 5, 5, 5, 5, 90, 90, 90, 90, 90, 90]));
        assert!(!is_frozen_after(&[3, 4, 5, 5, 5, 5, 6, 6, 6, 6, 6, 6]));
    }

    #[test]
    fn two_restarts_into_a_freeze_are_no_counting_and_steps_of_any_size_are() {
        assert!(is_frozen_after(&[90, 90, 90, 170, 170]));
        assert!(!is_frozen_after(&[3]));
        assert!(is_frozen_after(&[90, 90, 90, 170, 90, 90, 90, 90, 90, 90]));
        assert!(!is_frozen_after(&[90, 100]));
        assert!(!is_frozen_after(&[90, 90, 100, 100, 110]));
    }
}
