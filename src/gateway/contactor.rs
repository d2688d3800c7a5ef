//! What writes have asked of one battery's contactor, before its answers can show that.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// A battery that has been sent a single `wake` has woken by then, and says so itself.
const WAKES_WITHIN: Duration = Duration::from_secs(10);

/// It lasts while reloads leave that bus and address alone.
#[derive(Debug, Default)]
pub(super) struct Contactor {
    sleeps: AtomicU64,
    closings: AtomicU64,
    /// In ms.
    wakes_until: AtomicU64,
    is_put_to_sleep: AtomicBool,
}

/// A write that would close it is under way, until this is dropped.
pub(super) struct Closing(Arc<Contactor>);

impl Contactor {
    /// How many writes have named `sleep`.
    pub(super) fn sleeps(&self) -> u64 {
        self.sleeps.load(Relaxed)
    }

    pub(super) fn note_sleep(&self) {
        self.sleeps.fetch_add(1, Relaxed);
    }

    pub(super) fn begin_closing(self: &Arc<Self>) -> Closing {
        self.closings.fetch_add(1, Relaxed);
        Closing(self.clone())
    }

    /// A command that is not held may have reached it: one that closes, or `sleep`.
    pub(super) fn note_sent(&self, closes: bool, now: Duration) {
        let until = if closes { now + WAKES_WITHIN } else { Duration::ZERO };
        self.wakes_until.store(until.as_millis() as u64, Relaxed);
        self.is_put_to_sleep.store(!closes, Relaxed);
    }

    pub(super) fn is_put_to_sleep(&self) -> bool {
        self.is_put_to_sleep.load(Relaxed)
    }

    pub(super) fn may_be_closing(&self, now: Duration) -> bool {
        self.closings.load(Relaxed) > 0 || now.as_millis() < self.wakes_until.load(Relaxed).into()
    }
}

impl Drop for Closing {
    fn drop(&mut self) {
        self.0.closings.fetch_sub(1, Relaxed);
    }
}
