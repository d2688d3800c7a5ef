//! Bad news stands until a later frame takes it back.

use crate::decoding::decoder::Decoder;
use crate::decoding::expectation::Expectation;
use crate::decoding::slots::Content;
use crate::table::message::Message;
use crate::table::shape::Shape;
use crate::table::signal::{Decoded, Meaning, Signal};
use crate::vocabulary::{Field, Vocabulary};

/// What one row last said, where that was bad news. It is kept in a form that suits a file.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StandingStop {
    pub field: String,
    /// Which of the message's rows for that field, from 0.
    pub row: usize,
    pub value: f64,
}

impl StandingStop {
    pub fn new(field: String, row: usize, value: f64) -> Self {
        Self { field, row, value }
    }
}

impl Decoder {
    /// Call it once the slots hold the frame with `data`.
    pub(crate) fn note_standing(&mut self, index: usize, data: &[u8]) {
        let message = &self.protocol.messages[index];
        let can_stand =
            !message.only_while_active && self.messages[index].expectation != Expectation::Without;
        if !can_stand || self.start_up.is_filler(index) {
            return;
        }
        for &row in &*message.rows.rows_in(data) {
            let (row, at) = (&message.signals[row], message.first_slot + row);
            let slot = self.slots[at];
            let decoded = match (row.shape, slot.content) {
                (Shape::Condition(_), Content::Raw(0)) if slot.stop.is_none() => continue,
                _ if !row.field.can_stop() => continue,
                // It is on another page, or a frame that should have it is short.
                _ if row.raw(data).is_none() && !message.ends_before(row, data) => continue,
                (_, content) => match self.guarded(message, row, content) {
                    Content::Raw(raw) => row.decode(raw),
                    Content::LeftOut => Decoded::Blank,
                    _ => Decoded::Unknown,
                },
            };
            let stop = match decoded {
                // The code may have moved to the part of the list that the file lacks.
                Decoded::Number(0.0)
                    if message.is_long && data.len() > message.len && row.is_code() =>
                {
                    continue;
                }
                Decoded::Number(number) => {
                    Some(number).filter(|number| row.field.says_stop(*number))
                }
                Decoded::Blank | Decoded::Implied => None,
                Decoded::Unknown | Decoded::Impossible => continue,
            };
            self.standing_changes += u64::from(stop != slot.stop);
            let is_by_zeros =
                self.start_up.is_zeros(index) && (slot.stop != stop || slot.is_stop_by_zeros);
            (self.slots[at].stop, self.slots[at].is_stop_by_zeros) = (stop, is_by_zeros);
        }
    }

    /// Goes up whenever [`Self::standing`] or [`Self::given`] may have changed.
    pub fn standing_changes(&self) -> u64 {
        self.standing_changes
    }

    /// The bad news of a message that has not been taken back.
    pub fn standing(&self, message: usize) -> Vec<StandingStop> {
        let Some(message) = self.protocol.messages.get(message) else { return Vec::new() };
        let is_misread = self.misread_dialect().is_some();
        let stands = |(row, at): (&Signal, usize)| {
            let value = self.slots[at].stop.filter(|_| !(is_misread && row.dialectal))?;
            let place = slots_of(message, row.field).position(|slot| slot == at)?;
            Some(StandingStop::new(Vocabulary::default().name(row.field), place, value))
        };
        message.signals.iter().zip(message.first_slot..).filter_map(stands).collect()
    }

    /// The fields that can stop the battery, that a device may mark as ones that it lacks, and that
    /// this one has given. From then on, that mark is a loss.
    pub fn given(&self, message: usize) -> Vec<String> {
        let Some(message) = self.protocol.messages.get(message) else { return Vec::new() };
        let rows = message.signals.iter().zip(&self.slots[message.first_slot..]);
        let given =
            rows.filter(|(row, slot)| row.may_be_lacked() && slot.content != Content::Never);
        given.map(|(row, _)| Vocabulary::default().name(row.field)).collect()
    }

    /// Takes up what was [given](Self::given) in an earlier run.
    pub fn restore_given(&mut self, index: usize, fields: &[String]) {
        let Some(message) = self.protocol.messages.get(index) else { return };
        for (row, slot) in message.signals.iter().zip(&mut self.slots[message.first_slot..]) {
            let was_given = || fields.contains(&Vocabulary::default().name(row.field));
            if row.may_be_lacked() && slot.content == Content::Never && was_given() {
                slot.content = Content::Expired;
            }
        }
    }

    /// Lets [`Self::restore_standing`] count again for each message that is not fresh.
    pub fn forget_what_has_come(&mut self) {
        self.messages.iter_mut().for_each(|state| state.has_come = state.accepted.is_some());
    }

    /// Takes up what stood in an earlier run, unless the message has come since.
    pub fn restore_standing(&mut self, index: usize, stops: &[StandingStop]) {
        let Some(message) = self.protocol.messages.get(index) else { return };
        let state = self.messages[index];
        if state.has_come || state.expectation == Expectation::Without || message.only_while_active
        {
            return;
        }
        for stop in stops {
            let field = Vocabulary::default().field(&stop.field);
            let Some(field) = field.filter(|field| field.can_stop() && field.says_stop(stop.value))
            else {
                continue;
            };
            // The config may bind the field to fewer rows by now.
            let own = slots_of(message, field).nth(stop.row);
            if let Some(at) = own.or_else(|| slots_of(message, field).next()) {
                self.slots[at].stop = Some(stop.value);
                self.standing_changes += 1;
            }
        }
    }
}

impl Signal {
    fn is_code(&self) -> bool {
        matches!(self.meaning, Meaning::Equals(_)) && self.bits.len() > 8
    }

    pub(crate) fn may_be_lacked(&self) -> bool {
        self.not_available.is_some() && self.field.can_stop()
    }
}

fn slots_of(message: &Message, field: Field) -> impl Iterator<Item = usize> {
    let rows = message.signals.iter().zip(message.first_slot..);
    rows.filter(move |(row, _)| row.field == field).map(|(_, at)| at)
}
