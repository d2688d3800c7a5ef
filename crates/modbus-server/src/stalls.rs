//! Notices that the process has stood still, so that what waited meanwhile is known to be old.
//!
//! A connection notes [`Stalls::over`] whenever bytes come after it had none waiting. A stall
//! beyond that count lies between a request's arrival and its turn.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::Instant;

/// Often enough that no stall is missed for lack of a turn before it.
pub(crate) const TURN_EVERY: Duration = Duration::from_millis(250);
/// A client has given up by then, and may have changed its mind.
const STALL: Duration = Duration::from_secs(1);
/// By then, every connection has seen what has waited for it.
const DRAIN: Duration = Duration::from_millis(100);
const NEVER: u64 = u64::MAX;

pub(crate) struct Stalls {
    started: Instant,
    /// In ms.
    last_turn: AtomicU64,
    noticed: AtomicU64,
    over: AtomicU64,
}

impl Stalls {
    pub(crate) fn new() -> Self {
        Self { started: Instant::now(), last_turn: NEVER.into(), noticed: 0.into(), over: 0.into() }
    }

    pub(crate) fn over(&self) -> u64 {
        self.over.load(Relaxed)
    }

    /// After a stall, a request may get its turn before [`Self::take_turn`] does.
    pub(crate) fn has_one_beyond(&self, count: u64) -> bool {
        self.noticed.load(Relaxed) > count || self.is_overdue()
    }

    /// Call it every [`TURN_EVERY`]. Until the first call, no stall is noticed.
    pub(crate) async fn take_turn(&self) {
        while self.note_turn() {
            self.noticed.fetch_add(1, Relaxed);
            tokio::time::sleep(DRAIN).await;
        }
        self.over.store(self.noticed.load(Relaxed), Relaxed);
    }

    pub(crate) fn since_last_turn(&self) -> Duration {
        let last = Some(self.last_turn.load(Relaxed)).filter(|last| *last != NEVER);
        self.started.elapsed().saturating_sub(Duration::from_millis(last.unwrap_or(0)))
    }

    fn is_overdue(&self) -> bool {
        self.last_turn.load(Relaxed) != NEVER && self.since_last_turn() > STALL
    }

    /// True if it ends a stall.
    fn note_turn(&self) -> bool {
        let was_overdue = self.is_overdue();
        self.last_turn.store(self.started.elapsed().as_millis() as u64, Relaxed);
        was_overdue
    }
}
