//! Collects the frames of one answer, and decides where it ends.

mod bad_news;

use std::collections::BTreeMap;
use std::time::Duration;

use codec::{Frame, Message, Polling, Protocol};

pub(super) use self::bad_news::BadNews;
use super::records::Records;
use super::timing::BROADCAST_CYCLE;
use crate::settings::BusSettings;

/// Bounds the memory that a multiplexed DBC message can take.
const MAX_FRAMES: usize = 1024;

/// How far to trust the timing of frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FrameTiming {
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
    /// The same message twice with different values. It has the place of the first.
    Conflicts(usize),
}

#[derive(Debug, Default)]
pub(super) struct Answer {
    pub(super) frames: Vec<(usize, Frame)>,
    /// Where `frames` has each page of a multiplexed message, which may have a thousand.
    pages: BTreeMap<(usize, Vec<Option<u64>>), usize>,
    pub(super) started: Duration,
    pub(super) last: Duration,
    /// The messages without which the answer is not complete.
    awaited: Vec<usize>,
    /// Those that the previous answer lacked. One may still come, and then belongs to that answer.
    may_come_late: Vec<usize>,
    /// The next poll has gone out.
    superseded: bool,
    /// By message: it is part of the answer to a poll, as against a nameplate query.
    is_polled: Vec<bool>,
    /// This poll's answer has been discarded, and so is the rest of it.
    pub(super) is_discarded: bool,
    /// The last polled message, if it was dropped. The rest of its answer may come after a poll.
    last_dropped: Option<usize>,
}

impl Answer {
    pub(super) fn new(protocol: &Protocol) -> Self {
        let is_polled = (0..protocol.messages().len()).map(|index| is_polled(protocol, index));
        Self { is_polled: is_polled.collect(), ..Self::default() }
    }

    pub(super) fn is_polled(&self, message: usize) -> bool {
        self.is_polled[message]
    }

    pub(super) fn is_open(&self) -> bool {
        !self.frames.is_empty()
    }

    pub(super) fn is_complete(&self) -> bool {
        self.awaited.is_empty() || self.frames.len() >= MAX_FRAMES
    }

    pub(super) fn has(&self, message: usize) -> bool {
        self.frames.iter().any(|(index, _)| *index == message)
    }

    pub(super) fn supersede(&mut self) {
        self.superseded = self.is_open();
    }

    /// The set of frames varies with firmware, so an answer waits for those that came lately.
    pub(super) fn open(
        &mut self,
        bus: &BusSettings,
        records: &Records,
        is_online: bool,
        now: Duration,
    ) {
        let broadcasts = bus.protocol.polling() == Polling::Unsolicited;
        self.awaited.clear();
        for (index, message) in bus.protocol.messages().iter().enumerate() {
            let came_lately = records.last_seen(index).is_some_and(|at| now < at + bus.stale_after);
            let may_be_in_first_answer = !is_online && (broadcasts || !message.is_variant());
            if self.is_polled[index] && (came_lately || may_be_in_first_answer) {
                self.awaited.push(index);
            }
        }
        self.started = now;
    }

    /// When an open answer ends, though it is not complete.
    pub(super) fn deadline(
        &self,
        bus: &BusSettings,
        is_online: bool,
        is_conversing: bool,
    ) -> Option<Duration> {
        let Self { started, last, .. } = *self;
        let cycle_end = || started + BROADCAST_CYCLE.min(bus.stale_after / 2);
        self.is_open().then(|| match bus.protocol.polling() {
            Polling::Unsolicited if !is_online => cycle_end(),
            Polling::Unsolicited => cycle_end().min(last + bus.quiet()),
            _ if is_conversing => started + bus.stale_after,
            _ => (started + bus.stale_after).min(last + bus.quiet()),
        })
    }

    /// Drops the answer, of which `message` is the latest frame.
    pub(super) fn discard(&mut self, message: usize) {
        self.note_dropped(message);
        self.is_discarded = true;
        self.clear(false);
    }

    pub(super) fn note_dropped(&mut self, message: usize) {
        self.last_dropped = self.is_polled[message].then_some(message).or(self.last_dropped);
    }

    /// Whether `message` continues an answer that was dropped. Any other polled one ends that.
    pub(super) fn continues_dropped(&mut self, message: usize) -> bool {
        self.is_polled[message] && self.last_dropped.take().is_some_and(|last| message > last)
    }

    pub(super) fn fit(
        &self,
        index: usize,
        message: &Message,
        frame: &Frame,
        timing: FrameTiming,
    ) -> Fit {
        let earlier = match message.is_multiplexed() {
            true => self.pages.get(&(index, message.page(frame))).copied(),
            false => self.frames.iter().position(|(earlier, _)| *earlier == index),
        };
        let wraps = || self.frames.last().is_some_and(|(last, _)| index <= *last);
        if self.superseded && (earlier.is_some() || wraps()) {
            return Fit::StartsNext;
        }
        let Some(position) = earlier else { return Fit::Joins };
        match timing {
            FrameTiming::WarmingUp => Fit::Replaces(position),
            FrameTiming::Asked if self.frames[position].1 == *frame => Fit::Duplicate,
            FrameTiming::Asked if self.may_come_late.contains(&index) => Fit::Replaces(position),
            FrameTiming::Asked if position > 0 || self.frames.len() <= 2 => {
                Fit::Conflicts(position)
            }
            FrameTiming::Asked | FrameTiming::Free => Fit::StartsNext,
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
        if replaces.is_none() && message.is_multiplexed() {
            self.pages.insert((index, message.page(frame)), self.frames.len());
        }
        match replaces {
            Some(position) => self.frames[position].1 = *frame,
            None => self.frames.push((index, *frame)),
        }
        self.last = now;
        let may_be_late = replaces.is_none() && self.may_come_late.contains(&index);
        if !may_be_late
            && !message.is_multiplexed()
            && let Some(at) = self.awaited.iter().position(|awaited| *awaited == index)
        {
            self.awaited.swap_remove(at);
        }
    }

    /// With `may_end_late`, frames that this answer lacks may still arrive. They are remembered, so
    /// that the next answer does not take them for its own.
    pub(super) fn clear(&mut self, may_end_late: bool) {
        // Only an answer's end can be late. A frame before one that came was lost.
        let reached = self.frames.iter().map(|(message, _)| *message).max();
        self.may_come_late.clear();
        self.may_come_late
            .extend(self.awaited.iter().filter(|index| may_end_late && Some(**index) > reached));
        self.frames.clear();
        self.pages.clear();
        self.superseded = false;
    }
}

fn is_polled(protocol: &Protocol, message: usize) -> bool {
    match protocol.is_dbc() {
        true => protocol.messages()[message].is_vital(),
        false if protocol.polling() == Polling::Unsolicited => true,
        false => protocol
            .queries()
            .iter()
            .any(|query| !query.is_nameplate() && query.answers().contains(&message)),
    }
}
