//! Keeps a battery's [`FrameMemory`] up to date, and takes up what it had.

use std::sync::Arc;
use std::time::Duration;

use super::{Battery, sets_the_pace};
use crate::memory::{FrameMemory, RememberedFrame};
use crate::settings::BusSettings;

/// Where the battery and its memory last agreed.
#[derive(Debug, Default)]
pub(super) struct Remembered {
    memory: Option<Arc<FrameMemory>>,
    edition: u64,
    changes: u64,
    /// What was recalled, until a device is served. Another may speak of its instance first.
    unclaimed: Vec<RememberedFrame>,
}

impl Remembered {
    pub(super) fn settle(&mut self) {
        self.unclaimed = Vec::new();
    }
}

impl Battery {
    fn changes(&self) -> u64 {
        self.records.changes + self.decoder.standing_changes()
    }

    /// True if the config now calls this another battery. The bad news of both then stands,
    /// since only their names may have been swapped.
    pub(super) fn take_memory(&mut self) -> bool {
        let memory = self.published.memory();
        let is_other = (self.remembered.memory.iter().zip(&memory))
            .any(|(earlier, memory)| !Arc::ptr_eq(earlier, memory));
        self.remembered.memory = memory;
        if is_other {
            self.remembered.settle();
            if !self.is_online() {
                self.decoder.forget();
            }
            self.decoder.forget_what_has_come();
        }
        is_other
    }

    pub(super) fn exchange_memory(&mut self, bus: &BusSettings, now: Duration) {
        let Some(memory) = self.remembered.memory.clone() else { return };
        if (memory.edition(), self.changes()) == (self.remembered.edition, self.remembered.changes)
        {
            return;
        }
        memory.exchange(|edition, frames| {
            if std::mem::replace(&mut self.remembered.edition, edition) != edition {
                self.recall(bus, frames, now);
                if !self.has_been_online() {
                    self.remembered.unclaimed.extend_from_slice(frames);
                }
            }
            self.remembered.changes = self.changes();
            self.worth_remembering(bus)
        });
        self.published.note_remembered();
    }

    /// A reload lets another device take the battery's place, and must not end its stops.
    pub(super) fn bequeath_bad_news(&mut self, bus: &BusSettings) {
        let only_stops = |RememberedFrame { id, stops, .. }| RememberedFrame {
            stops,
            ..RememberedFrame::new(id)
        };
        let frames = self.worth_remembering(bus);
        self.remembered
            .unclaimed
            .extend(frames.into_iter().map(only_stops).filter(|frame| !frame.stops.is_empty()));
    }

    /// Gives a new device what was recalled and has not been claimed, and nothing else.
    pub(super) fn inherit(&mut self, bus: &BusSettings, earlier: Remembered, now: Duration) {
        self.recall(bus, &earlier.unclaimed, now);
        self.remembered = Remembered { changes: u64::MAX, ..earlier };
    }

    fn recall(&mut self, bus: &BusSettings, frames: &[RememberedFrame], now: Duration) {
        for frame in frames {
            let messages = bus.protocol.messages();
            let index = messages.iter().position(|message| message.id() == frame.id);
            let Some(index) = index.filter(|index| !self.does_without(*index)) else { continue };
            let record = &mut self.records.all[index];
            if let Some(period) = frame.period
                && record.cadence.steady_period().is_none()
                && messages[index].has_pace()
            {
                let period = if sets_the_pace(bus) { bus.poll_interval } else { period };
                record.cadence.assume_steady(period, now);
            }
            if frame.counts && messages[index].has_life_counter() {
                record.counter.trust();
            }
            self.decoder.restore_standing(index, &frame.stops);
            self.decoder.restore_given(index, &frame.given);
        }
    }

    fn worth_remembering(&self, bus: &BusSettings) -> Vec<RememberedFrame> {
        let messages = bus.protocol.messages().iter().zip(&self.records.all).enumerate();
        let remembered = messages.filter(|(index, _)| !self.does_without(*index)).map(
            |(index, (message, record))| RememberedFrame {
                id: message.id(),
                period: record.cadence.steady_period().filter(|_| message.is_vital()),
                counts: record.counter.is_trusted(),
                stops: self.decoder.standing(index),
                given: self.decoder.given(index),
            },
        );
        remembered.filter(|frame| *frame != RememberedFrame::new(frame.id)).collect()
    }
}
