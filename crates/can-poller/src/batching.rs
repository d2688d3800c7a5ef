//! When to take frames in batches. Being woken costs far more than a frame does.

use std::time::Duration;

/// The most that a frame waits.
pub(crate) const BATCH_PERIOD: Duration = Duration::from_millis(4);
/// Wakes that follow each other this closely are a burst, from the third on.
const CLOSE: Duration = Duration::from_millis(1);
const BURST: u8 = 3;
/// A client that has read this lately keeps the gateway awake anyway, and gets each value at once.
const READING: Duration = Duration::from_millis(20);

#[derive(Debug, Default)]
pub(crate) struct Batching {
    pub(crate) is_on: bool,
    last_wake: Duration,
    close_wakes: u8,
}

impl Batching {
    /// Whether to take frames in batches, after a wake that brought frames, or none.
    pub(crate) fn decide(
        &mut self,
        has_heard: bool,
        is_waiting: bool,
        last_read: Duration,
        now: Duration,
    ) -> bool {
        let is_close = self.is_on || now < self.last_wake + CLOSE;
        self.close_wakes = match has_heard && !is_waiting {
            true if is_close => self.close_wakes.saturating_add(1),
            true => 1,
            false => 0,
        };
        self.last_wake = now;
        self.is_on = self.close_wakes >= BURST && now >= last_read + READING;
        self.is_on
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_burst_that_nobody_waits_for_is_taken_in_batches() {
        let mut batching = Batching::default();
        for (micros, has_heard, is_waiting, read_ago, expected) in [
            (0, true, false, 100, false),
            (5000, true, false, 100, false),
            (5300, true, false, 100, false),
            (5600, true, false, 100, true),
            (9600, true, false, 100, true),
            (13_600, true, false, 1, false),
            (13_900, true, false, 100, true),
            (14_000, true, true, 100, false),
            (18_000, false, false, 100, false),
        ] {
            let now = Duration::from_secs(1) + Duration::from_micros(micros);
            let last_read = now - Duration::from_millis(read_ago);
            assert_eq!(
                batching.decide(has_heard, is_waiting, last_read, now),
                expected,
                "at {micros} µs"
            );
        }
    }
}
