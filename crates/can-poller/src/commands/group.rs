//! Requests that all their batteries hold, or none, on one bus or on several.
//!
//! None starts until all could. Each then stays undecided until all have their evidence.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// The others may be on another bus, which cannot wake this one.
pub(super) const LOOK_EVERY: Duration = Duration::from_millis(5);

/// Let every request [join](crate::Request::in_group) before the first is submitted.
#[derive(Clone, Debug, Default)]
pub struct Group(Arc<Tally>);

#[derive(Debug, Default)]
struct Tally {
    /// How many have yet to reach each [`Stage`].
    short_of: [AtomicUsize; 2],
    has_failed: AtomicBool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Stage {
    Ready,
    Done,
}

/// One request's part. If it is dropped before it is done, the group has failed.
#[derive(Debug)]
pub(super) struct Membership {
    tally: Arc<Tally>,
    stages_reached: usize,
}

impl Membership {
    pub(super) fn of(group: &Group) -> Self {
        group.0.short_of.iter().for_each(|count| _ = count.fetch_add(1, Relaxed));
        Self { tally: group.0.clone(), stages_reached: 0 }
    }

    /// True once all have reached it.
    pub(super) fn reach(&mut self, stage: Stage) -> bool {
        while self.stages_reached <= stage as usize {
            self.tally.short_of[self.stages_reached].fetch_sub(1, Relaxed);
            self.stages_reached += 1;
        }
        self.tally.short_of[stage as usize].load(Relaxed) == 0
    }

    pub(super) fn has_failed(&self) -> bool {
        self.tally.has_failed.load(Relaxed)
    }

    pub(super) fn fail(&self) {
        self.tally.has_failed.store(true, Relaxed);
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        if self.stages_reached <= Stage::Done as usize {
            self.fail();
        }
    }
}
