//! One entry of a map, and the registers that it gives for a reading.

use codec::{Field, Reading, Scalar, Value, Values};
use user_files::Place;

use crate::encoding::{Type, WordOrder};
use crate::flags::{Flag, word_of};
use crate::formula::Formula;
use crate::nameplate::Nameplate;

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub(crate) address: u16,
    /// Registers for each value.
    pub(crate) words: u16,
    /// Values: more than one for a series.
    pub(crate) count: u16,
    pub(crate) kind: Type,
    /// `None` follows the map.
    pub(crate) word_order: Option<WordOrder>,
    /// `None` follows the map.
    pub(crate) swaps_bytes: Option<bool>,
    pub(crate) content: Content,
    /// The raw value that stands for unavailable.
    pub(crate) unavailable: u64,
    /// The map has `unavailable` for it, so no default applies.
    pub(crate) states_unavailable: bool,
    /// What a written value commands. In a command word, each value is one bit.
    pub(crate) commands: Vec<(u16, String)>,
    pub(crate) keeps: Keeps,
    /// Whether any of its fields is a link field.
    pub(crate) shows_link: bool,
    pub(crate) shows_may_join: bool,
    /// Whether it never changes for one unit.
    pub(crate) is_constant: bool,
    /// Whether a stale battery may refuse a read of it.
    pub(crate) needs_battery: bool,
    /// It is unavailable while the battery is stale, whatever the map's `when_stale` and `needs` say.
    pub(crate) always_answers: bool,
    /// It gives way to any entry of an extending map that overlaps it.
    pub(crate) yields: bool,
    /// It takes any write, which changes nothing.
    pub(crate) ignores_writes: bool,
    /// The scale factor that it is scaled by, or once the map is compiled, that it holds.
    pub(crate) scale_factor: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) place: Place,
}

/// What a register with commands keeps of a write, to read it back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeps {
    Nothing,
    Value,
    /// It is a command word, whose bits act as they rise.
    Bits,
}

#[derive(Clone, Debug)]
pub(crate) enum Content {
    Constant(u64),
    /// Holds the power of ten of this name. It becomes a constant when the map is compiled.
    Exponent(String),
    Number(Number),
    Formula(Box<Computed>),
    /// Each bit is set while any of its flags is.
    Bits(Vec<(u8, Flag)>),
    /// The highest number of which any flag is set.
    Levels(Vec<(u8, Flag)>),
    /// The first template whose fields are all available.
    Text(Vec<Vec<Piece>>),
    /// Unavailable, unless it is read back.
    Setpoint(Setpoint),
}

#[derive(Clone, Debug)]
pub(crate) struct Setpoint {
    pub(crate) name: String,
    pub(crate) scale: f64,
    pub(crate) offset: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Computed {
    pub(crate) formula: Formula,
    pub(crate) scale: f64,
    pub(crate) offset: f64,
    pub(crate) wraps: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Piece {
    Literal(String),
    Field(Field),
}

#[derive(Clone, Debug)]
pub(crate) struct Number {
    pub(crate) field: Field,
    pub(crate) scale: f64,
    pub(crate) offset: f64,
    /// Most entries have none of this.
    pub(crate) rule: Option<Box<Rule>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Rule {
    /// Tried in order while the field is unavailable.
    pub(crate) fallbacks: Vec<Field>,
    /// The first available one multiplies.
    pub(crate) times: Vec<Field>,
    pub(crate) per: Option<Field>,
    pub(crate) only_while: Option<Field>,
    pub(crate) zero_unless: Option<Field>,
    /// A counter that starts again from 0, where others saturate.
    pub(crate) wraps: bool,
    /// Field values, and the raw value for each.
    pub(crate) values: Vec<(f64, u64)>,
    /// These come before `values` while the battery's switches are open.
    pub(crate) values_while_open: Vec<(f64, u64)>,
    /// The register holds this number less the field.
    pub(crate) subtract_from: Option<f64>,
    /// Stands in where the fields, or those of `times`, are all unavailable.
    pub(crate) or_rating: Option<Nameplate>,
}

impl Entry {
    /// One past the last address.
    pub(crate) fn end(&self) -> u32 {
        u32::from(self.address) + u32::from(self.words) * u32::from(self.count)
    }

    pub(crate) fn fields(&self) -> Vec<Field> {
        match &self.content {
            Content::Constant(_) | Content::Exponent(_) | Content::Setpoint(_) => Vec::new(),
            Content::Number(number) => {
                let more = number.rule.iter().flat_map(|rule| {
                    let lists = rule.fallbacks.iter().chain(&rule.times);
                    lists.chain(&rule.per).chain(&rule.only_while).chain(&rule.zero_unless)
                });
                [number.field].into_iter().chain(more.copied()).collect()
            }
            Content::Formula(computed) => computed.formula.fields().to_vec(),
            Content::Bits(flags) | Content::Levels(flags) => {
                flags.iter().flat_map(|(_, flag)| flag.fields()).collect()
            }
            Content::Text(templates) => (templates.iter().flatten())
                .filter_map(|piece| match piece {
                    Piece::Field(field) => Some(*field),
                    Piece::Literal(_) => None,
                })
                .collect(),
        }
    }

    pub(crate) fn scale_mut(&mut self) -> Option<&mut f64> {
        match &mut self.content {
            Content::Number(number) => Some(&mut number.scale),
            Content::Formula(computed) => Some(&mut computed.scale),
            _ => None,
        }
    }

    /// The one field that decides what it shows, if there is one.
    pub(crate) fn sole_field(&self) -> Option<Field> {
        match &self.content {
            Content::Number(Number { field, rule: None, .. }) => Some(*field),
            _ => None,
        }
    }

    /// Writes the part of this entry that lies in `out`, which holds big-endian registers from
    /// `start` on.
    #[inline]
    pub(crate) fn render(&self, reading: &Reading<'_>, start: u16, out: &mut [u8]) {
        let first = self.address as isize - start as isize;
        let words = self.words as isize;
        if let Content::Text(templates) = &self.content {
            let text =
                templates.iter().find_map(|template| fill(template, reading)).unwrap_or_default();
            let mut len = text.len().min(2 * usize::from(self.words));
            while !text.is_char_boundary(len) {
                len -= 1;
            }
            let padded = text.as_bytes()[..len].iter().chain(std::iter::repeat(&0));
            let swap = usize::from(self.swaps_bytes == Some(true));
            for (at, byte) in (2 * first..2 * (first + words)).zip(padded) {
                if let Some(slot) = out.get_mut(at as usize ^ swap) {
                    *slot = *byte;
                }
            }
            return;
        }
        let skipped = if first < 0 { -first / words } else { 0 };
        for index in skipped..self.count as isize {
            let at = first + index * words;
            if 2 * at >= out.len() as isize {
                break;
            }
            self.put(self.raw(reading, index as u16).unwrap_or(self.unavailable), at, out);
        }
    }

    /// Writes one value from the register `at` of `out` on, as far as it lies in there.
    #[inline]
    pub(crate) fn put(&self, raw: u64, at: isize, out: &mut [u8]) {
        let ((registers, _), words) = (out.as_chunks_mut::<2>(), self.words as isize);
        for word in 0..words {
            let is_little = self.word_order == Some(WordOrder::Little);
            let place = if is_little { word } else { words - 1 - word };
            if let Some(register) = registers.get_mut((at + word) as usize) {
                *register = self.in_byte_order((raw >> (16 * place)) as u16).to_be_bytes();
            }
        }
    }

    /// From a value to its register, and back.
    #[inline]
    pub(crate) fn in_byte_order(&self, word: u16) -> u16 {
        if self.swaps_bytes == Some(true) { word.swap_bytes() } else { word }
    }

    #[inline]
    pub(crate) fn raw(&self, reading: &Reading<'_>, index: u16) -> Option<u64> {
        match &self.content {
            Content::Number(number) => number.raw(self.kind, reading, index),
            Content::Formula(own) => {
                own.formula.value(reading).map(|number| own.raw(self.kind, number))
            }
            Content::Constant(raw) => Some(*raw),
            Content::Bits(flags) => word_of(flags, reading, |word, bit| word | 1 << bit),
            Content::Levels(flags) => word_of(flags, reading, |level, flag| level.max(flag.into())),
            Content::Exponent(_) | Content::Text(_) | Content::Setpoint(_) => None,
        }
    }
}

impl Computed {
    pub(crate) fn raw(&self, kind: Type, value: f64) -> u64 {
        let steps = (value - self.offset) / self.scale;
        match kind {
            Type::Bit => kind.encode(codec::tidy(value)),
            _ if self.wraps => kind.encode_wrapping(steps),
            _ => kind.encode(steps),
        }
    }
}

impl Number {
    /// The field that the entry's `index`th value shows.
    #[inline]
    pub(crate) fn field_at(&self, index: u16) -> Field {
        match self.field {
            Field::Series(series, first) => Field::Series(series, first + index),
            field => field,
        }
    }

    #[inline]
    fn raw(&self, kind: Type, reading: &Reading<'_>, index: u16) -> Option<u64> {
        let field = self.field_at(index);
        let scaled = |value: f64| kind.encode((value - self.offset) / self.scale);
        let Some(rule) = &self.rule else {
            if let (Field::Signal(_), Type::U64 | Type::I64, 1.0, 0.0) =
                (field, kind, self.scale, self.offset)
                && let Value::Whole(whole) = reading.get(field)?
            {
                return Some(kind.encode_whole(whole));
            }
            return reading.number(field).map(scaled);
        };
        let holds = |flag: Field| reading.number(flag).is_some_and(|number| number != 0.0);
        if !rule.only_while.is_none_or(holds) {
            return None;
        }
        if !rule.zero_unless.is_none_or(holds) {
            return Some(scaled(0.0));
        }
        let first_of = |fields: &[Field]| fields.iter().find_map(|field| reading.number(*field));
        let rated = |fields: &[Field]| reading.values.and(rule.or_rating)?.standing_for(fields);
        let own = reading.number(field).or_else(|| first_of(&rule.fallbacks));
        let mut value = own.or_else(|| rated(&[field]).or_else(|| rated(&rule.fallbacks)))?;
        // A limit of 0 A is 0 W, whether or not the voltage is known.
        if !rule.times.is_empty() && value != 0.0 {
            value *= first_of(&rule.times).or_else(|| rated(&rule.times))?;
        }
        if let Some(divisor) = rule.per {
            value /= reading.number(divisor).filter(|divisor| *divisor != 0.0)?;
        }
        if let Some(whole) = rule.subtract_from {
            value = whole - value;
        }
        let is_open = || reading.values.is_some_and(Values::switches_are_open);
        match rule.values.is_empty() {
            true if rule.wraps => Some(kind.encode_wrapping((value - self.offset) / self.scale)),
            true => Some(scaled(value)),
            false => (rule.values_while_open.iter().filter(|_| is_open()).chain(&rule.values))
                .find(|(known, _)| *known == value)
                .map(|(_, raw)| *raw),
        }
    }
}

/// A flag that lets a controller go ahead, and so must never read as set by accident.
pub(crate) fn is_reassuring(field: Field) -> bool {
    use Scalar::*;
    matches!(
        field,
        Field::Scalar(
            Online | MayJoin | ChargeAllowed | DischargeAllowed | ChargeSwitch | DischargeSwitch
        )
    )
}

fn fill(template: &[Piece], reading: &Reading<'_>) -> Option<String> {
    let piece = |piece: &Piece| match piece {
        Piece::Literal(text) => Some(text.clone()),
        Piece::Field(field) => reading.get(*field).map(|value| value.to_string()),
    };
    template.iter().map(piece).collect()
}
