//! Collects the frames of one answer, and decides where it ends.

use std::time::Duration;

use codec::{Frame, Message};

/// Bounds the memory that a multiplexed DBC message can take.
const MAX_FRAMES: usize = 1024;

/// How far to trust the timing of frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rhythm {
    /// Each answer follows a query.
    Asked,
    /// Frames come on their own, and a repeat starts the next answer.
    Free,
    /// As `Free`, but a first answer waits for its slower frames: one may forbid charging.
    WarmingUp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fit {
    Joins,
    Replaces(usize),
    Duplicate,
    StartsNext,
    /// The same message twice with different values, and no way to tell which belongs.
    Conflicts,
}

#[derive(Debug, Default)]
pub(super) struct Answer {
    pub(super) frames: Vec<(usize, Frame)>,
    pub(super) started: Duration,
    pub(super) last: Duration,
    /// The messages without which the answer is not complete.
    awaited: Vec<usize>,
    /// Those that the previous answer lacked. One may still come, and then belongs to that answer.
    owed: Vec<usize>,
    /// The next poll has gone out.
    superseded: bool,
}

impl Answer {
    pub(super) fn is_open(&self) -> bool {
        !self.frames.is_empty()
    }

    pub(super) fn is_complete(&self) -> bool {
        self.awaited.is_empty() || self.frames.len() >= MAX_FRAMES
    }

    pub(super) fn has(&self, message: usize) -> bool {
        self.frames.iter().any(|(own, _)| *own == message)
    }

    pub(super) fn supersede(&mut self) {
        self.superseded = self.is_open();
    }

    pub(super) fn open(&mut self, awaited: impl Iterator<Item = usize>, now: Duration) {
        self.awaited.clear();
        self.awaited.extend(awaited);
        self.started = now;
    }

    pub(super) fn fit(
        &self,
        index: usize,
        message: &Message,
        frame: &Frame,
        rhythm: Rhythm,
    ) -> Fit {
        let earlier = self
            .frames
            .iter()
            .position(|(own, other)| *own == index && message.same_page(frame, other));
        let wraps = || self.frames.last().is_some_and(|(last, _)| index <= *last);
        if self.superseded && (earlier.is_some() || wraps()) {
            return Fit::StartsNext;
        }
        let Some(position) = earlier else { return Fit::Joins };
        match rhythm {
            Rhythm::WarmingUp => Fit::Replaces(position),
            Rhythm::Asked if self.frames[position].1 == *frame => Fit::Duplicate,
            Rhythm::Asked if self.owed.contains(&index) => Fit::Replaces(position),
            Rhythm::Asked if position > 0 || self.frames.len() <= 2 => Fit::Conflicts,
            Rhythm::Asked | Rhythm::Free => Fit::StartsNext,
        }
    }

    pub(super) fn put(
        &mut self,
        index: usize,
        message: &Message,
        frame: &Frame,
        replaces: Option<usize>,
        now: Duration,
    ) {
        match replaces {
            Some(position) => self.frames[position].1 = *frame,
            None => self.frames.push((index, *frame)),
        }
        self.last = now;
        let may_be_late = replaces.is_none() && self.owed.contains(&index);
        if !may_be_late && !message.is_multiplexed() {
            self.awaited.retain(|awaited| *awaited != index);
        }
    }

    /// With `remember_owed`, what is missing now is suspect in the next answer.
    pub(super) fn clear(&mut self, remember_owed: bool) {
        // Only an answer's end can be late. A frame before one that came was lost.
        let reached = self.frames.iter().map(|(message, _)| *message).max();
        self.owed.clear();
        self.owed.extend(self.awaited.iter().filter(|own| remember_owed && Some(**own) > reached));
        self.frames.clear();
        self.superseded = false;
    }
}
