//! Gathers the rows of a table into fields. Where several speak of one, the cautious one wins.

use std::collections::BTreeMap;

use crate::decoding::derive::Gaps;
use crate::decoding::slots::Content;
use crate::table::signal::{Concern, Decoded, Meaning, Signal};
use crate::vocabulary::{
    Conditions, Direction, Field, Kind, OtherProtection, Scalar, Series, Values, Word, bit,
};

#[derive(Clone, Copy, Default)]
struct Flags {
    set: u16,
    missing: u16,
    /// Of the missing ones, those that used to come.
    lapsed: u16,
    any_expected: bool,
    any_received: bool,
}

impl Flags {
    /// A flag that the protocol lacks is clear, unless the whole word is missing.
    fn conditions(self) -> Conditions {
        let unheard = self.any_expected && !self.any_received;
        Conditions { set: self.set, known: if unheard { 0 } else { !self.missing | self.set } }
    }
}

#[derive(Default)]
pub(crate) struct Draft {
    pub(crate) values: Values,
    pub(crate) has_expired_row: bool,
    gaps: Gaps,
    words: [Flags; 3],
    /// What the rows that have set `protection.other` concern.
    others: Vec<Concern>,
    /// The protections that a row with a direction of its own has set.
    directed: u16,
    /// The text in the row before.
    text_start: Option<u64>,
    /// By field and place: the characters of each part that has come.
    text_parts: BTreeMap<(Field, usize), Option<Vec<u8>>>,
}

impl Draft {
    /// `decode` turns the row's raw value into the field's.
    pub(crate) fn add(
        &mut self,
        signal: &Signal,
        content: Content,
        decode: impl FnOnce(u64) -> Decoded,
    ) {
        let field = signal.field;
        let raw = match content {
            Content::Raw(raw) => Some(raw),
            _ => None,
        };
        match field {
            Field::Signal(index) => {
                return self.values.set_signal(index, raw.and_then(|raw| signal.exact(raw)));
            }
            Field::Condition(word, _) => self.words[word as usize].any_expected = true,
            // A battery that need not send every cell has not said how many there are.
            Field::Series(series, _) if signal.optional => self.gaps.missing.insert(series.count()),
            _ => {}
        }
        if signal.meaning.is_text() {
            return self.add_text(signal, raw);
        }
        let decoded = match content {
            Content::Never if signal.optional => return,
            Content::Never => return self.miss(field),
            Content::LeftOut => Decoded::Blank,
            Content::Expired | Content::Invalid => Decoded::Unknown,
            Content::Filler => Decoded::Impossible,
            Content::Raw(raw) => decode(raw),
        };
        self.add_decoded(signal, decoded);
    }

    #[inline]
    pub(crate) fn add_decoded(&mut self, signal: &Signal, decoded: Decoded) {
        let field = signal.field;
        match (decoded, field) {
            (Decoded::Number(number), Field::Condition(Word::Protection, bit)) if number != 0.0 => {
                self.others.extend((bit == bit::OTHER).then_some(signal.concern));
                self.directed |= u16::from(signal.concern != Concern::Either) << bit;
                self.put(field, number)
            }
            (Decoded::Number(number), _) => self.put(field, number),
            (Decoded::Blank, Field::Condition(..)) => self.put(field, 0.0),
            (Decoded::Blank, Field::Scalar(Scalar::CellCount)) => self.miss(field),
            (Decoded::Implied | Decoded::Blank, _) => {}
            (unusable, _) => {
                if let Field::Condition(word, bit) = field {
                    self.words[word as usize].lapsed |= 1 << bit;
                }
                self.miss(field);
                self.gaps.withhold(field, matches!(unusable, Decoded::Impossible));
            }
        }
    }

    pub(crate) fn add_standing(&mut self, signal: &Signal, number: f64) {
        if let Field::Condition(word, _) = signal.field {
            self.words[word as usize].any_expected = true;
        }
        self.add_decoded(signal, Decoded::Number(number));
    }

    pub(crate) fn add_clear_condition(&mut self, word: Word) {
        let flags = &mut self.words[word as usize];
        (flags.any_expected, flags.any_received) = (true, true);
    }

    /// With its conditions unread, nothing says that the battery is safe to use.
    pub(crate) fn distrust_conditions(&mut self) {
        self.words.iter_mut().for_each(|flags| flags.missing = u16::MAX);
        Direction::BOTH.into_iter().for_each(|direction| self.miss(direction.allowed.into()));
    }

    pub(crate) fn finish(mut self) -> (Values, Gaps) {
        if !self.text_parts.is_empty() {
            self.join_texts();
        }
        for (word, flags) in Word::ALL.into_iter().zip(self.words) {
            self.values.set_conditions(word, flags.conditions());
            self.values.missing.conditions[word as usize] = flags.lapsed & !flags.set;
        }
        self.values.undirected = self.words[Word::Protection as usize].set & !self.directed;
        self.values.other_protection = self.other_protection();
        (self.values, self.gaps)
    }

    fn other_protection(&self) -> OtherProtection {
        let named_one_is_set = self.words[Word::Protection as usize].set & !(1 << bit::OTHER) != 0;
        let is_explained = |concern: &Concern| match concern {
            Concern::Unknown | Concern::Either => false,
            Concern::Charge | Concern::Discharge => true,
            Concern::Summary => named_one_is_set,
        };
        OtherProtection {
            directions: [Concern::Charge, Concern::Discharge].map(|one| self.others.contains(&one)),
            is_explained: !self.others.is_empty() && self.others.iter().all(is_explained),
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

    #[inline]
    fn put(&mut self, field: Field, number: f64) {
        match field {
            Field::Scalar(scalar) if self.values.number(scalar).is_none() => {
                self.values.set(scalar, number)
            }
            Field::Condition(word, bit) => {
                let flags = &mut self.words[word as usize];
                flags.set |= u16::from(number != 0.0) << bit;
                flags.any_received = true;
            }
            _ => {
                let earlier = self.values.number(field).unwrap_or(number);
                self.values.set(field, more_cautious(field, earlier, number));
            }
        }
    }

    fn add_text(&mut self, signal: &Signal, raw: Option<u64>) {
        if let Meaning::TextPart { start } = signal.meaning {
            let characters =
                raw.map(|raw| raw.to_le_bytes()[..signal.bits.len() as usize / 8].to_vec());
            self.text_parts.insert((signal.field, start), characters);
            return;
        }
        let start = std::mem::replace(&mut self.text_start, raw);
        let (Field::Scalar(scalar), Some(raw)) = (signal.field, raw) else { return };
        let start = match (&signal.meaning, start) {
            (Meaning::TextEnd { alone: false }, None) => return,
            (Meaning::TextEnd { .. }, start) => start.filter(|start| *start != 0),
            _ => None,
        };
        self.set_text(scalar, start.into_iter().chain([raw]).flat_map(u64::to_le_bytes));
    }

    fn join_texts(&mut self) {
        let parts = Vec::from_iter(std::mem::take(&mut self.text_parts));
        for parts in parts.chunk_by(|((one, _), _), ((next, _), _)| one == next) {
            let whole: Option<Vec<_>> =
                parts.iter().map(|(_, characters)| characters.as_deref()).collect();
            if let (Field::Scalar(scalar), Some(whole)) = (parts[0].0.0, whole) {
                self.set_text(scalar, whole.concat().into_iter());
            }
        }
    }

    /// Only printable ASCII gets through, so a battery's text is safe wherever it is shown.
    fn set_text(&mut self, scalar: Scalar, bytes: impl Iterator<Item = u8>) {
        let text: String =
            bytes.take_while(|byte| (b' '..=b'~').contains(byte)).map(char::from).collect();
        if !text.trim().is_empty() {
            self.values.set_text(scalar, text.trim().to_owned());
        }
    }
}

/// Of two numbers for one field. Where neither is the safer, the later one counts.
fn more_cautious(field: Field, earlier: f64, later: f64) -> f64 {
    use Scalar::*;
    match field {
        Field::Scalar(DischargeVoltageLimit | CellVoltageMax | CellTemperatureMax) => {
            earlier.max(later)
        }
        _ if field.is_stopper() => earlier.min(later),
        Field::Scalar(ModuleCount | CellVoltageMin | CellTemperatureMin) => earlier.min(later),
        Field::Scalar(scalar) if scalar.info().kind == Kind::Flag => earlier.max(later),
        _ => later,
    }
}
