//! Which frames a battery owes, and which of them are absent.

use std::time::Duration;

use crate::decoding::decoder::Decoder;
use crate::decoding::slots::{Content, Slot};
use crate::table::message::{Message, Pace};
use crate::table::signal::Signal;
use crate::vocabulary::Field;
use crate::wire::frame::CanId;

/// What the absence of a message means for one battery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expectation {
    /// It counts while it is fresh, and its bad news stands.
    Unexpected,
    /// Its absence stops the battery, if it has a field that can.
    Expected,
    /// Its absence stops the battery, whatever it carries.
    Required,
    /// It counts while it is fresh, and so does its bad news.
    Without,
}

impl Expectation {
    pub fn is_expected(self) -> bool {
        matches!(self, Self::Expected | Self::Required)
    }
}

/// A frame that is expected, or whose bad news stands, and that is not there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AbsentFrame {
    /// At the battery's address.
    pub id: CanId,
    /// What `without` calls it.
    pub key: String,
    /// False if it has not come since the battery was last lost, or ever.
    pub has_come: bool,
    pub expectation: Expectation,
    /// The limits, permissions, switches, state and conditions that only this frame could give.
    pub fields: Vec<Field>,
    /// Those of them whose bad news stands.
    pub standing: Vec<Field>,
}

/// What a decoder knows of one message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MessageState {
    pub(crate) expectation: Expectation,
    /// When its last frame was accepted whole, while that is fresh.
    pub(crate) accepted: Option<Duration>,
    pub(crate) has_come: bool,
    /// That frame's bytes, if they have filled every slot of a plain message.
    pub(crate) whole: Option<[u8; 8]>,
}

impl MessageState {
    pub(crate) fn of(message: &Message) -> Self {
        let expectation =
            if message.is_expected() { Expectation::Expected } else { Expectation::Unexpected };
        Self { expectation, accepted: None, has_come: false, whole: None }
    }

    /// The bytes of a fresh frame that the slots hold whole. No row is then absent, or older than it.
    pub(crate) fn fresh_whole(&self) -> Option<&[u8; 8]> {
        self.accepted.and(self.whole.as_ref())
    }

    /// Whether the last frame counts however old it is.
    pub(crate) fn lasts(self, message: &Message) -> bool {
        message.pace == Pace::OnChange && self.expectation != Expectation::Without
    }
}

impl Decoder {
    /// Sets what the absence of a message means. True if that has changed.
    pub fn expect(&mut self, index: usize, expectation: Expectation) -> bool {
        let Some(state) = self.messages.get_mut(index) else { return false };
        if std::mem::replace(&mut state.expectation, expectation) == expectation {
            return false;
        }
        state.whole = None;
        if expectation == Expectation::Without {
            let message = &self.protocol.messages[index];
            for slot in &mut self.slots[message.first_slot..][..message.signals.len()] {
                let has_no_age = message.pace == Pace::OnChange;
                *slot = if has_no_age { Slot::default() } else { Slot { stop: None, ..*slot } };
            }
            self.standing_changes += 1;
        }
        true
    }

    /// A frame of this message was damaged. If the message comes on change, its last word no
    /// longer counts, and this returns true.
    pub fn reject(&mut self, index: usize) -> bool {
        let message = self.protocol.messages.get(index);
        let Some(message) = message.filter(|message| self.messages[index].lasts(message)) else {
            return false;
        };
        let slots = &mut self.slots[message.first_slot..][..message.signals.len()];
        slots.iter_mut().for_each(|slot| slot.content = Content::Invalid);
        true
    }

    /// Whether an expected frame that can stop the battery is absent.
    pub fn awaits_frame(&self) -> bool {
        (0..self.messages.len()).any(|index| {
            self.absent_frame(index).is_some_and(|frame| frame.expectation.is_expected())
        })
    }

    #[inline]
    pub(crate) fn absent_frame(&self, index: usize) -> Option<AbsentFrame> {
        let state = &self.messages[index];
        let matters = self.protocol.messages[index].may_forbid()
            || state.expectation == Expectation::Required;
        (matters && state.fresh_whole().is_none()).then(|| self.absent_rows(index))?
    }

    fn absent_rows(&self, index: usize) -> Option<AbsentFrame> {
        let (message, state) = (&self.protocol.messages[index], self.messages[index]);
        let is_silent = state.accepted.is_none() && !state.lasts(message);
        let is_required = is_silent && state.expectation == Expectation::Required;
        // The loss of a value that the device has given is bad news too.
        let stands = |(row, slot): &(&Signal, &Slot)| {
            slot.stop.is_some() || row.may_be_lacked() && slot.content == Content::Invalid
        };
        let is_absent = |(row, slot): &(&Signal, &Slot)| {
            let lacks_page = || {
                !row.selectors.is_empty()
                    && matches!(slot.content, Content::Never | Content::Expired)
                    && !state.lasts(message)
            };
            let is_unsaid = stands(&(row, slot)) && !matches!(slot.content, Content::Raw(_));
            // The device's frames have marked it as something that it does not have.
            let is_lacked = state.has_come && row.may_be_lacked() && slot.content == Content::Never;
            let is_owed = state.expectation.is_expected() && !is_lacked;
            (is_unsaid || is_owed && (is_silent || lacks_page())) && row.field.can_stop()
        };
        let rows = message.signals.iter().zip(&self.slots[message.first_slot..]).filter(is_absent);
        let fields: Vec<_> = rows.clone().map(|(row, _)| row.field).collect();
        if fields.is_empty() && !is_required {
            return None;
        }
        let standing = rows.filter(stands).map(|(row, _)| row.field);
        let is_away = is_silent || message.is_multiplexed() && !state.lasts(message);
        Some(AbsentFrame {
            id: self.protocol.id_at(message.id, self.address).unwrap_or(message.id),
            key: self.protocol.message_key(index),
            has_come: state.has_come,
            expectation: if is_away { state.expectation } else { Expectation::Unexpected },
            fields,
            standing: standing.collect(),
        })
    }
}
