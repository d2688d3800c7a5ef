//! Monotonic time. The wall clock plays no part in polling or staleness.

use std::time::Duration;

use tokio::time::Instant;

/// Time since the gateway started.
#[derive(Clone, Copy, Debug)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(self) -> Duration {
        self.0.elapsed()
    }

    pub fn instant(self, time: Duration) -> Instant {
        self.0 + time
    }
}
