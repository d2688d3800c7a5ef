//! An allowance that comes back with time, so that no fault can wear out a flash disk.

use std::time::Duration;

pub(crate) struct WriteBudget {
    most: f64,
    /// The time from nothing to `most`.
    refill: Duration,
    left: f64,
    counted: Duration,
}

impl WriteBudget {
    pub(crate) fn new(most: f64, refill: Duration) -> Self {
        Self { most, refill, left: most, counted: Duration::ZERO }
    }

    /// Takes all of `amount`, or nothing.
    pub(crate) fn take(&mut self, amount: f64, now: Duration) -> bool {
        let passed = now.saturating_sub(std::mem::replace(&mut self.counted, now));
        self.left = self.most.min(self.left + self.most * passed.div_duration_f64(self.refill));
        let has_enough = self.left >= amount;
        self.left -= if has_enough { amount } else { 0.0 };
        has_enough
    }
}
