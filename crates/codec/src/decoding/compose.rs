//! From the rows that a decoder holds to a battery's fields.

use crate::decoding::decoder::Decoder;
use crate::decoding::derive::{self, Adjustments};
use crate::decoding::draft::Draft;
use crate::decoding::expectation::Expectation;
use crate::decoding::slots::{Content, Slot};
use crate::table::message::Message;
use crate::table::shape::Shape;
use crate::table::signal::{Decoded, Signal};
use crate::vocabulary::{Field, Scalar, State, Values};
use crate::wire::frame::CanId;

#[derive(Debug)]
pub struct Composed {
    pub values: Values,
    /// The fields that were withheld as impossible.
    pub impossible: Vec<Field>,
}

/// How far a row's bits mean what the table says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Trust {
    Whole,
    /// The row is for another maker or dialect, so the battery has no such field.
    NotThisBatterys,
    /// The battery has the field, and these bits do not give it.
    Doubtful,
}

/// What is known of the battery as a whole, or of one message, that bears on a row.
#[derive(Clone, Copy)]
struct Doubts {
    speaks_other_dialect: bool,
    /// The config has `invert_current`, which is all that the other dialect's current needs.
    corrects_sign: bool,
    is_start_up_filler: bool,
}

impl Doubts {
    /// `so_far` has the fields of the rows before, the maker's name among them.
    fn trust(self, row: &Signal, content: Content, so_far: &Values) -> Trust {
        // A DBC signal is served as it is.
        let is_filler = self.is_start_up_filler
            && content == Content::Raw(0)
            && !matches!(row.field, Field::Signal(_));
        if is_filler {
            Trust::Doubtful
        } else if !row.suits_maker(so_far) {
            Trust::NotThisBatterys
        } else if !(self.speaks_other_dialect && row.dialectal) {
            Trust::Whole
        } else if row.field != Scalar::Current.into() {
            Trust::NotThisBatterys
        } else if self.corrects_sign {
            Trust::Whole
        } else {
            Trust::Doubtful
        }
    }
}

impl Decoder {
    /// What the battery's fresh frames say.
    pub fn compose(&self, adjustments: &Adjustments) -> Composed {
        self.gather(adjustments, false)
    }

    /// What a controller must go by: the fresh frames, the bad news that stands, and which frames
    /// are absent.
    pub fn report(&self, adjustments: &Adjustments) -> Composed {
        let mut composed = self.gather(adjustments, true);
        let (indexes, missing) = (0..self.messages.len(), &mut composed.values.missing);
        missing.is_bound = self.protocol.is_dbc();
        missing.absent = indexes.clone().filter_map(|index| self.absent_frame(index)).collect();
        if !missing.absent.is_empty() {
            let expected = missing.absent.iter().filter(|frame| frame.expectation.is_expected());
            missing.frames.extend(expected.map(|frame| frame.id));
            missing.frames.sort();
            missing.frames.dedup();
            let without =
                indexes.filter(|at| self.messages[*at].expectation == Expectation::Without);
            missing.without = without.map(|index| self.protocol.message_key(index)).collect();
        }
        composed
    }

    fn gather(&self, adjustments: &Adjustments, with_standing: bool) -> Composed {
        let speaks_other_dialect = self.misread_dialect().is_some();
        let mut draft = Draft::default();
        for (scalar, number) in &self.protocol.constants {
            draft.values.set(*scalar, *number);
        }
        for (scalar, text) in &self.protocol.constant_texts {
            draft.values.set_text(*scalar, text.clone());
        }
        for (index, message) in self.protocol.messages.iter().enumerate() {
            let doubts = Doubts {
                speaks_other_dialect,
                corrects_sign: adjustments.invert_current,
                is_start_up_filler: self.start_up.is_filler(index),
            };
            for (row, slot) in message.signals.iter().zip(&self.slots[message.first_slot..]) {
                let needs_no_test = slot.stop.is_none() && !doubts.is_start_up_filler;
                match (row.shape, slot.content) {
                    (Shape::Condition(word), Content::Raw(0)) if needs_no_test => {
                        draft.add_clear_condition(word)
                    }
                    (Shape::Scalar, Content::Raw(_)) if needs_no_test => {
                        draft.add_decoded(row, slot.decoded)
                    }
                    _ => {
                        let slot = Slot { stop: slot.stop.filter(|_| with_standing), ..*slot };
                        self.add_tested(&mut draft, index, (row, &slot), doubts);
                    }
                }
            }
        }
        if speaks_other_dialect {
            draft.distrust_conditions();
        }
        let has_expired_row = draft.has_expired_row;
        let (mut values, mut gaps) = draft.finish();
        derive::complete(&mut values, &mut gaps, &self.protocol, adjustments);
        if self.protocol.has_pleas {
            values.only_asks = self.only_asks();
        }
        let says_more = matches!(values.state(), Some(State::Fault | State::Sleep));
        if self.start_up.is_starting && !says_more {
            values.set(Scalar::State, State::Starting.number());
        }
        if has_expired_row {
            values.missing.frames = self.missing_frames();
        }
        Composed { values, impossible: gaps.impossible }
    }

    /// Adds a row of the message at `index`, with every test.
    fn add_tested(
        &self,
        draft: &mut Draft,
        index: usize,
        (row, slot): (&Signal, &Slot),
        doubts: Doubts,
    ) {
        let (message, state) = (&self.protocol.messages[index], &self.messages[index]);
        let is_waived = state.expectation == Expectation::Without;
        if let Some(number) = slot.stop
            && doubts.trust(row, Content::Raw((!slot.is_stop_by_zeros).into()), &draft.values)
                == Trust::Whole
        {
            return draft.add_standing(row, number);
        }
        draft.has_expired_row |= slot.content == Content::Expired;
        let content = match slot.content {
            Content::Never if is_waived => return,
            Content::Never if state.lasts(message) => Content::LeftOut,
            content => self.guarded(message, row, content),
        };
        let content = match doubts.trust(row, content, &draft.values) {
            Trust::Whole => content,
            Trust::Doubtful if !(doubts.is_start_up_filler && is_waived) => Content::Expired,
            Trust::Doubtful | Trust::NotThisBatterys => return,
        };
        draft.add(row, content, |raw| self.decode(row, raw));
    }

    fn missing_frames(&self) -> Vec<CanId> {
        let has_stopped = |message: &&Message| {
            let mut rows = message.signals.iter().zip(&self.slots[message.first_slot..]);
            // A DBC file has many messages that come now and then, and that nobody has bound.
            !message.only_while_active
                && rows.any(|(row, slot)| {
                    slot.content == Content::Expired && !matches!(row.field, Field::Signal(_))
                })
        };
        let stopped = self.protocol.messages.iter().filter(has_stopped);
        stopped.filter_map(|message| self.protocol.id_at(message.id, self.address)).collect()
    }

    fn decode(&self, signal: &Signal, raw: u64) -> Decoded {
        match signal.decode(raw) {
            Decoded::Number(_) if signal.other_scale.is_some() => self
                .detected_scale
                .voltage(self.rows())
                .map_or(Decoded::Impossible, Decoded::Number),
            decoded => decoded,
        }
    }

    pub(crate) fn guarded(&self, message: &Message, signal: &Signal, content: Content) -> Content {
        if message.only_while_active && matches!(content, Content::Never | Content::Expired) {
            return Content::Raw(0);
        }
        let valid = signal.guards.iter().all(|guard| {
            let slot = self.protocol.messages[guard.message].first_slot + guard.signal;
            self.slots[slot].content == Content::Raw(guard.raw)
        });
        if valid || content == Content::Never { content } else { Content::Expired }
    }
}
