//! The engine that runs a protocol's table: it keeps each signal's last raw value and composes
//! the fields from them.

use std::sync::Arc;
use std::time::Duration;

use crate::derive::{self, Adjustments, Gaps};
use crate::field::{Field, Series, Word};
use crate::frame::Frame;
use crate::protocol::Protocol;
use crate::signal::{Decoded, Meaning, Signal};
use crate::values::{Conditions, Values};
use crate::vocabulary::{Kind, Scalar};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Held {
    #[default]
    Never,
    Raw(u64),
    /// It came in a frame of nothing but ones.
    Filler,
    /// It used to come.
    Expired,
}

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    held: Held,
    /// `None` for what does not expire, or has already.
    received: Option<Duration>,
}

#[derive(Debug)]
pub struct Composed {
    pub values: Values,
    /// The fields that were withheld as impossible.
    pub impossible: Vec<Field>,
}

/// One battery's signals.
#[derive(Debug)]
pub struct Decoder {
    protocol: Arc<Protocol>,
    slots: Vec<Slot>,
}

impl Decoder {
    pub fn new(protocol: Arc<Protocol>) -> Self {
        Self { slots: vec![Slot::default(); protocol.signals().count()], protocol }
    }

    /// Takes a frame that [`Protocol::classify`] found to be `message`.
    pub fn accept(&mut self, message: usize, frame: &Frame, received: Duration) {
        let Some(message) = self.protocol.messages.get(message) else { return };
        let data = frame.data();
        let filler =
            data.len() > 1 && data.iter().all(|byte| *byte == 0xFF) && !self.protocol.is_dbc();
        for (signal, slot) in message.signals.iter().zip(&mut self.slots[message.first_slot..]) {
            if let Some(raw) = signal.raw(data) {
                let held = if filler { Held::Filler } else { Held::Raw(raw) };
                *slot = Slot { held, received: (!signal.field.lasts()).then_some(received) };
            }
        }
    }

    /// Drops what was received at or before `cutoff`, apart from the nameplate.
    pub fn expire(&mut self, cutoff: Duration) {
        for slot in &mut self.slots {
            if slot.received.is_some_and(|received| received <= cutoff) {
                *slot = Slot { held: Held::Expired, received: None };
            }
        }
    }

    /// Drops every value. What the battery used to report is remembered, and counts as missing.
    pub fn forget(&mut self) {
        for (signal, slot) in self.protocol.signals().zip(&mut self.slots) {
            let unmissed = slot.held == Held::Never || signal.field.lasts();
            *slot =
                Slot { held: if unmissed { Held::Never } else { Held::Expired }, received: None };
        }
    }

    /// When the oldest value that can expire was received.
    pub fn oldest(&self) -> Option<Duration> {
        self.slots.iter().filter_map(|slot| slot.received).min()
    }

    /// False for a message of nothing but cells or probes that the battery has not announced.
    pub fn is_announced(&self, message: usize) -> bool {
        let signals = self.protocol.messages.get(message).map_or(&[][..], |m| &m.signals);
        signals.iter().any(|signal| match signal.field {
            Field::Series(series, number) => {
                let mut rows = self.protocol.signals().zip(&self.slots);
                match rows.find(|(signal, _)| signal.field == series.count().into()) {
                    Some((_, Slot { held: Held::Raw(count), .. })) => u64::from(number) <= *count,
                    Some(_) => false,
                    None => true,
                }
            }
            _ => true,
        })
    }

    pub fn compose(&self, adjustments: &Adjustments) -> Composed {
        let mut draft = Draft::default();
        for message in &self.protocol.messages {
            for (signal, slot) in message.signals.iter().zip(&self.slots[message.first_slot..]) {
                draft.add(signal, self.guarded(signal, slot.held));
            }
        }
        let Draft { mut values, mut gaps, words, .. } = draft;
        for (word, flags) in Word::ALL.into_iter().zip(words) {
            values.set_conditions(word, flags.conditions());
        }
        derive::complete(&mut values, &mut gaps, self.protocol.first_cell_probe, adjustments);
        Composed { values, impossible: gaps.impossible }
    }

    fn guarded(&self, signal: &Signal, held: Held) -> Held {
        let valid = signal.guards.iter().all(|guard| {
            let slot = self.protocol.messages[guard.message].first_slot + guard.signal;
            self.slots[slot].held == Held::Raw(guard.raw)
        });
        if valid || held == Held::Never { held } else { Held::Expired }
    }
}

#[derive(Clone, Copy, Default)]
struct Flags {
    set: u16,
    missing: u16,
    any_received: bool,
}

impl Flags {
    /// A flag that the protocol lacks is clear, unless the whole word is missing.
    fn conditions(self) -> Conditions {
        let unheard = self.missing != 0 && !self.any_received;
        Conditions { set: self.set, known: if unheard { 0 } else { !self.missing | self.set } }
    }
}

#[derive(Default)]
struct Draft {
    values: Values,
    gaps: Gaps,
    words: [Flags; 3],
    /// The text in the row before.
    text_start: Option<u64>,
}

impl Draft {
    fn add(&mut self, signal: &Signal, held: Held) {
        let field = signal.field;
        let raw = match held {
            Held::Raw(raw) => Some(raw),
            _ => None,
        };
        if let Field::Signal(index) = field {
            return self.values.set_signal(index, raw.and_then(|raw| signal.exact(raw)));
        }
        if matches!(signal.meaning, Meaning::Text | Meaning::TextEnd { .. }) {
            return self.add_text(signal, raw);
        }
        let decoded = match held {
            Held::Never if signal.optional => return,
            Held::Never => return self.miss(field),
            Held::Expired => Decoded::Unknown,
            Held::Filler => Decoded::Impossible,
            Held::Raw(raw) => signal.decode(raw),
        };
        match decoded {
            Decoded::Number(number) => self.put(field, number),
            Decoded::Implied => {}
            Decoded::Unknown | Decoded::Impossible => {
                self.miss(field);
                self.gaps.withhold(field, matches!(decoded, Decoded::Impossible));
            }
        }
    }

    fn miss(&mut self, field: Field) {
        match field {
            Field::Condition(word, bit) => self.words[word as usize].missing |= 1 << bit,
            Field::Scalar(scalar) => self.gaps.missing.insert(scalar),
            // The hole must stay visible, even at the end of the series.
            Field::Series(Series::CellVoltage | Series::Temperature, _) => {
                self.values.set(field, None)
            }
            _ => {}
        }
    }

    /// Where several rows fill one flag, the cautious one wins.
    fn put(&mut self, field: Field, number: f64) {
        use Scalar::*;
        match field {
            Field::Condition(word, bit) => {
                let flags = &mut self.words[word as usize];
                flags.set |= u16::from(number != 0.0) << bit;
                flags.any_received = true;
            }
            Field::Scalar(scalar) if scalar.info().kind == Kind::Flag => {
                let earlier = self.values.number(field).unwrap_or(number);
                let permits = matches!(
                    scalar,
                    ChargeAllowed | DischargeAllowed | ChargeSwitch | DischargeSwitch
                );
                self.values
                    .set(field, if permits { number.min(earlier) } else { number.max(earlier) });
            }
            _ => self.values.set(field, number),
        }
    }

    fn add_text(&mut self, signal: &Signal, raw: Option<u64>) {
        let start = std::mem::replace(&mut self.text_start, raw);
        let (Field::Scalar(scalar), Some(raw)) = (signal.field, raw) else { return };
        let start = match (&signal.meaning, start) {
            (Meaning::TextEnd { alone: false }, None) => return,
            (Meaning::TextEnd { .. }, Some(start)) => start,
            _ => 0,
        };
        // Only printable ASCII gets through, so a battery's text is safe wherever it is shown.
        let text: String = (start.to_le_bytes().into_iter().chain(raw.to_le_bytes()))
            .filter(|byte| *byte != 0)
            .map(|byte| if (b' '..=b'~').contains(&byte) { char::from(byte) } else { '?' })
            .collect();
        if !text.trim().is_empty() {
            self.values.set_text(scalar, text.trim().to_owned());
        }
    }
}
