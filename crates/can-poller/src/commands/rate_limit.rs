//! A limit on how often something happens: a burst, and then a steady rate.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(super) struct RateLimit {
    burst: u32,
    every: Duration,
    /// When all that was spent has been earned again.
    full_at: Duration,
}

impl RateLimit {
    pub(super) const fn new(burst: u32, every: Duration) -> Self {
        Self { burst, every, full_at: Duration::ZERO }
    }

    /// From when on `count` may be spent. More than a burst needs a whole one.
    pub(super) fn available_at(&self, count: u32) -> Duration {
        self.full_at.saturating_sub(self.every * self.burst.saturating_sub(count))
    }

    /// It may be overdrawn, and then takes longer to come back.
    pub(super) fn spend(&mut self, count: u32, now: Duration) {
        self.full_at = self.full_at.max(now) + self.every * count;
    }
}
