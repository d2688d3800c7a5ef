//! The frames of a table that ask for a battery's messages.

use std::ops::RangeInclusive;

use crate::outgoing::cycle::Cycle;
use crate::table::bits::Bits;
use crate::table::signal::Signal;
use crate::wire::frame::{Frame, FrameKind};

/// A frame that the poller sends.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub(crate) frame: Frame,
    pub(crate) addressed: bool,
    pub(crate) nameplate: bool,
    pub(crate) answer_ids: RangeInclusive<u32>,
    pub(crate) answers: Vec<usize>,
    /// What one step of address adds to its id, where that differs from the answers'.
    pub(crate) id_step: Option<u32>,
    /// What some boards want in a data frame, in place of a remote frame.
    pub(crate) or_byte: Option<u8>,
    /// Where it counts the polls.
    counter: Option<Bits>,
    pub(crate) cycle: Cycle,
}

/// A query whose answers are the messages with ids in `answer_ids`.
pub(crate) fn query(frame: Frame, answer_ids: RangeInclusive<u32>) -> Query {
    Query {
        frame,
        addressed: false,
        nameplate: false,
        answer_ids,
        answers: Vec::new(),
        id_step: None,
        or_byte: None,
        counter: None,
        cycle: Cycle::default(),
    }
}

impl Query {
    pub(crate) fn addressed(self) -> Self {
        Self { addressed: true, ..self }
    }

    /// For an address that stands elsewhere in the id than it does in the answers.
    pub(crate) fn addressed_in_steps_of(self, id_step: u32) -> Self {
        Self { id_step: Some(id_step), ..self.addressed() }
    }

    pub(crate) fn or_byte(self, byte: u8) -> Self {
        Self { or_byte: Some(byte), ..self }
    }

    pub(crate) fn counting_in(self, counter: Signal) -> Self {
        Self { counter: Some(counter.bits), ..self }
    }

    /// `frame` as it goes out in the poll of this number.
    pub fn counted(&self, mut frame: Frame, poll: u64) -> Frame {
        self.counter.iter().for_each(|counter| counter.put(frame.data_mut(), poll));
        frame
    }

    pub(crate) fn nameplate(self) -> Self {
        Self { nameplate: true, ..self }
    }

    pub fn is_addressed(&self) -> bool {
        self.addressed
    }

    pub fn is_nameplate(&self) -> bool {
        self.nameplate
    }

    /// Indexes into the protocol's messages.
    pub fn answers(&self) -> &[usize] {
        &self.answers
    }

    pub(crate) fn matches(&self, frame: &Frame) -> bool {
        match self.frame.kind() {
            FrameKind::Remote => {
                let is_request = frame.data().is_empty() || frame.data() == self.or_byte.as_slice();
                frame.kind() != FrameKind::Fd && is_request
            }
            kind => frame.kind() == kind,
        }
    }
}
