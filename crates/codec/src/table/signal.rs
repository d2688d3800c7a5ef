//! One row of a protocol's table: some bits of a frame, and the field that they fill.

use std::ops::RangeInclusive;

use crate::decoding::plea::Plea;
use crate::table::bits::Bits;
use crate::table::indexed::IndexedMember;
use crate::table::linear::Linear;
use crate::table::shape::Shape;
use crate::vocabulary::{Field, Kind, Scalar, Value, Values, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Meaning {
    /// A number; for a flag, true unless zero.
    Scaled,
    /// A number whose sign means nothing.
    Magnitude,
    Equals(u64),
    Differs(u64),
    /// A code that is not listed is unknown. One listed with `None` leaves the field to be derived.
    Codes(Vec<(u64, Option<f64>)>),
    Text,
    /// The second half of the text in the row before; `alone` if it is whole without that row.
    TextEnd {
        alone: bool,
    },
    /// The characters from this place on, of a text that is known once all its parts are.
    TextPart {
        start: usize,
    },
}

impl Meaning {
    pub(crate) fn is_text(&self) -> bool {
        matches!(self, Self::Text | Self::TextEnd { .. } | Self::TextPart { .. })
    }
}

/// The signal is in a frame only while its multiplexer has one of these values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Selector {
    pub(crate) bits: Bits,
    pub(crate) values: Vec<RangeInclusive<u64>>,
}

impl Selector {
    pub(crate) fn holds(&self, data: &[u8]) -> bool {
        let value = self.bits.get(data);
        value.is_some_and(|value| self.values.iter().any(|range| range.contains(&value)))
    }
}

/// The signal is valid only while another has this raw value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Guard {
    pub(crate) message: usize,
    pub(crate) signal: usize,
    pub(crate) raw: u64,
}

/// What a condition is about, where its name does not say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Concern {
    Unknown,
    Charge,
    Discharge,
    /// It is set whenever another condition is.
    Summary,
    /// The same bits set the protection of the other direction too.
    Either,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Decoded {
    Number(f64),
    /// The battery leaves this field to be derived.
    Implied,
    /// The battery has a place for this field, and leaves it blank.
    Blank,
    #[default]
    Unknown,
    Impossible,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Signal {
    pub(crate) bits: Bits,
    pub(crate) format: Format,
    pub(crate) linear: Linear,
    pub(crate) meaning: Meaning,
    pub(crate) field: Field,
    /// A battery that never sends it is not thereby missing anything.
    pub(crate) optional: bool,
    pub(crate) selectors: Vec<Selector>,
    pub(crate) guards: Vec<Guard>,
    /// The signal is blank unless its own frame has these values.
    pub(crate) only_if: Vec<Selector>,
    /// The signal is unavailable unless its own frame has these values.
    pub(crate) valid_if: Vec<Selector>,
    /// Raw values by which the battery says that it has no measurement now.
    pub(crate) unavailable: Option<RangeInclusive<u64>>,
    /// The one of those by which a device that never had the measurement says that it lacks it.
    pub(crate) not_available: Option<u64>,
    /// The highest raw value within the range that its file states; 0 where it states none.
    pub(crate) highest_stated: u64,
    /// For a member of an indexed series, whose bits differ from frame to frame.
    pub(crate) member: Option<IndexedMember>,
    /// Raw values that stand for "none".
    pub(crate) blanks: Vec<u64>,
    /// The scale of some makers. The battery's own limits tell which applies.
    pub(crate) other_scale: Option<Linear>,
    /// How the battery's name starts, and whether the row is for that maker or for all others.
    pub(crate) makers: Vec<(&'static str, bool)>,
    /// Another dialect of the protocol means something else by these bits.
    pub(crate) dialectal: bool,
    pub(crate) concern: Concern,
    /// It stands for bits that the protocol does not explain.
    pub(crate) is_reserved: bool,
    pub(crate) plea: Option<Plea>,
    /// Set when the table is complete, by [`Shape::of`].
    pub(crate) shape: Shape,
}

pub(crate) fn byte(first: u8) -> Signal {
    Signal::new(Bits::whole_bytes(first, 1, false))
}

pub(crate) fn u16_le(first: u8) -> Signal {
    Signal::new(Bits::whole_bytes(first, 2, false))
}

pub(crate) fn u16_be(first: u8) -> Signal {
    Signal::new(Bits::whole_bytes(first, 2, true))
}

pub(crate) fn u32_le(first: u8) -> Signal {
    Signal::new(Bits::whole_bytes(first, 4, false))
}

pub(crate) fn u32_be(first: u8) -> Signal {
    Signal::new(Bits::whole_bytes(first, 4, true))
}

/// Up to eight characters.
pub(crate) fn text(first: u8, len: u8) -> Signal {
    Signal::new(Bits::whole_bytes(first, len, false)).means(Meaning::Text)
}

pub(crate) fn alarm(bit: u8) -> Field {
    Field::Condition(Word::Alarm, bit)
}

pub(crate) fn protection(bit: u8) -> Field {
    Field::Condition(Word::Protection, bit)
}

pub(crate) fn fault(bit: u8) -> Field {
    Field::Condition(Word::Fault, bit)
}

impl Signal {
    pub(crate) fn new(bits: Bits) -> Self {
        Self {
            bits,
            format: Format::Unsigned,
            linear: Linear::IDENTITY,
            meaning: Meaning::Scaled,
            field: Field::Signal(0),
            optional: false,
            selectors: Vec::new(),
            guards: Vec::new(),
            only_if: Vec::new(),
            valid_if: Vec::new(),
            unavailable: None,
            not_available: None,
            highest_stated: 0,
            member: None,
            blanks: Vec::new(),
            other_scale: None,
            makers: Vec::new(),
            dialectal: false,
            concern: Concern::Unknown,
            is_reserved: false,
            plea: None,
            shape: Shape::General,
        }
    }

    pub(crate) fn bit(self, bit: u8) -> Self {
        self.bits(bit..=bit)
    }

    pub(crate) fn bits(self, range: RangeInclusive<u8>) -> Self {
        Self { bits: self.bits.part(*range.start(), range.len() as u8), ..self }
    }

    pub(crate) fn signed(self) -> Self {
        Self { format: Format::Signed, ..self }
    }

    pub(crate) fn scale(self, scale: f64) -> Self {
        Self { linear: self.linear.then(scale, 0.0), ..self }
    }

    pub(crate) fn offset(self, offset: f64) -> Self {
        Self { linear: self.linear.then(1.0, offset), ..self }
    }

    pub(crate) fn means(self, meaning: Meaning) -> Self {
        Self { meaning, ..self }
    }

    pub(crate) fn magnitude(self) -> Self {
        self.means(Meaning::Magnitude)
    }

    pub(crate) fn optional(self) -> Self {
        Self { optional: true, ..self }
    }

    /// A test of these bits, for a row or a sign that depends on them.
    pub(crate) fn is(self, values: RangeInclusive<u64>) -> Selector {
        Selector { bits: self.bits, values: vec![values] }
    }

    /// As [`Self::is`], for any values of up to eight bits.
    pub(crate) fn when(self, holds: impl Fn(u64) -> bool) -> Selector {
        let values = (0..=0xFF).filter(|value| holds(*value)).map(|value| value..=value);
        Selector { bits: self.bits, values: values.collect() }
    }

    pub(crate) fn only_if(mut self, test: Selector) -> Self {
        self.only_if.push(test);
        self
    }

    pub(crate) fn blank_at(mut self, raw: u64) -> Self {
        self.blanks.push(raw);
        self
    }

    pub(crate) fn or_scale(self, scale: f64) -> Self {
        Self { other_scale: Some(Linear::new(scale, 0.0)), ..self }
    }

    pub(crate) fn for_maker(mut self, name: &'static str) -> Self {
        self.makers.push((name, true));
        self
    }

    pub(crate) fn unless_makers(mut self, names: &[&'static str]) -> Self {
        self.makers.extend(names.iter().map(|name| (*name, false)));
        self
    }

    pub(crate) fn reserved(self) -> Self {
        Self { is_reserved: true, ..self }
    }

    pub(crate) fn dialectal(self) -> Self {
        Self { dialectal: true, ..self }
    }

    pub(crate) fn concerning(self, concern: Concern) -> Self {
        Self { concern, ..self }
    }

    /// Whether they are one protection's rows for charge and for discharge, on the same bits.
    pub(crate) fn is_counterpart_of(&self, other: &Self) -> bool {
        use crate::vocabulary::bit::*;
        let pairs = [
            [CHARGE_UNDERTEMPERATURE, DISCHARGE_UNDERTEMPERATURE],
            [CHARGE_OVERTEMPERATURE, DISCHARGE_OVERTEMPERATURE],
            [CHARGE_OVERCURRENT, DISCHARGE_OVERCURRENT],
        ];
        let is_pair = |pair: [Field; 2]| {
            pair == [self.field, other.field] || pair == [other.field, self.field]
        };
        (self.bits, &self.meaning, &self.selectors)
            == (other.bits, &other.meaning, &other.selectors)
            && pairs.into_iter().any(|pair| is_pair(pair.map(protection)))
    }

    pub(crate) fn suits_maker(&self, values: &Values) -> bool {
        self.makers.iter().all(|(maker, wanted)| {
            values.text(Scalar::Manufacturer).is_some_and(|name| name.starts_with(maker)) == *wanted
        })
    }

    pub(crate) fn to(self, field: impl Into<Field>) -> Self {
        Self { field: field.into(), ..self }
    }

    /// The rows for the alarms that a level above 0 raises.
    pub(crate) fn implied_alarms(&self) -> impl Iterator<Item = Self> {
        use crate::vocabulary::bit::*;
        let bits: &[u8] = match self.field {
            Field::Scalar(Scalar::LevelCellOvervoltage) => &[CELL_OVERVOLTAGE],
            Field::Scalar(Scalar::LevelCellUndervoltage) => &[CELL_UNDERVOLTAGE],
            Field::Scalar(Scalar::LevelOvertemperature) => {
                &[CHARGE_OVERTEMPERATURE, DISCHARGE_OVERTEMPERATURE]
            }
            Field::Scalar(Scalar::LevelUndertemperature) => {
                &[CHARGE_UNDERTEMPERATURE, DISCHARGE_UNDERTEMPERATURE]
            }
            Field::Scalar(Scalar::LevelChargeOvercurrent) => &[CHARGE_OVERCURRENT],
            Field::Scalar(Scalar::LevelDischargeOvercurrent) => &[DISCHARGE_OVERCURRENT],
            _ => &[],
        };
        bits.iter().map(|bit| self.clone().to(alarm(*bit)))
    }

    /// `None` if this frame does not carry the signal.
    #[inline]
    pub(crate) fn raw(&self, data: &[u8]) -> Option<u64> {
        match self.shape {
            Shape::General => self.raw_if_selected(data),
            Shape::Scalar | Shape::Condition(_) => self.bits.get(data),
        }
    }

    fn raw_if_selected(&self, data: &[u8]) -> Option<u64> {
        if let Some(member) = &self.member {
            return member.column(data)?.raw(data);
        } else if !self.selectors.iter().all(|selector| selector.holds(data)) {
            return None;
        }
        match self.meaning {
            // A name may end with its frame.
            Meaning::Text if (1..self.bits.end()).contains(&data.len()) => {
                let mut padded = [0; 64];
                padded[..data.len()].copy_from_slice(data);
                self.bits.get(&padded)
            }
            _ => self.bits.get(data),
        }
    }

    /// The row that has this one's bits and tests in a frame that carries it.
    pub(crate) fn placed_in(&self, data: &[u8]) -> &Self {
        self.member.as_ref().and_then(|member| member.column(data)).unwrap_or(self)
    }

    pub(crate) fn is_valid_in(&self, data: &[u8]) -> bool {
        self.placed_in(data).valid_if.iter().all(|test| test.holds(data))
    }

    fn signed_raw(&self, raw: u64) -> i64 {
        let unused = 64 - self.bits.len();
        (raw << unused) as i64 >> unused
    }

    pub(crate) fn scaled(&self, raw: u64) -> f64 {
        self.linear.apply(match (self.format, self.bits.len()) {
            (Format::Unsigned, _) => raw as f64,
            (Format::Signed, _) => self.signed_raw(raw) as f64,
            (Format::Float, 32) => f32::from_bits(raw as u32).into(),
            (Format::Float, _) => f64::from_bits(raw),
        })
    }

    /// The value as a DBC file defines it, with no judgement of whether it can be true.
    pub(crate) fn exact(&self, raw: u64) -> Option<Value<'static>> {
        let whole = match self.format {
            Format::Unsigned => self.linear.apply_whole(raw.into()),
            Format::Signed => self.linear.apply_whole(self.signed_raw(raw).into()),
            Format::Float => None,
        };
        let number = || Some(self.scaled(raw)).filter(|number| number.is_finite());
        whole.map(Value::Whole).or_else(|| number().map(Value::Number))
    }

    pub(crate) fn decode(&self, raw: u64) -> Decoded {
        if self.unavailable.as_ref().is_some_and(|marks| marks.contains(&raw)) {
            return Decoded::Unknown;
        }
        let number = match &self.meaning {
            Meaning::Scaled if self.field.info().kind == Kind::Flag => {
                return Decoded::Number((self.scaled(raw) != 0.0).into());
            }
            Meaning::Scaled => self.scaled(raw),
            Meaning::Magnitude => self.scaled(raw).abs(),
            Meaning::Equals(code) => return Decoded::Number((raw == *code).into()),
            Meaning::Differs(code) => return Decoded::Number((raw != *code).into()),
            Meaning::Codes(codes) => {
                return match codes.iter().find(|(code, _)| *code == raw) {
                    Some((_, Some(number))) => Decoded::Number(*number),
                    Some((_, None)) => Decoded::Implied,
                    None => Decoded::Unknown,
                };
            }
            Meaning::Text | Meaning::TextEnd { .. } | Meaning::TextPart { .. } => {
                return Decoded::Unknown;
            }
        };
        if self.blanks.contains(&raw) || self.field.is_blank_at(number) {
            return Decoded::Blank;
        }
        if self.is_filler(raw) || !self.field.is_possible(number) {
            return Decoded::Impossible;
        }
        Decoded::Number(number + 0.0)
    }

    /// The patterns that a BMS sends for "no value".
    fn is_filler(&self, raw: u64) -> bool {
        let ones = self.bits.all_ones();
        match self.format {
            _ if self.bits.len() < 16 => false,
            Format::Unsigned if raw == 0 => self.is_offset_alone(),
            Format::Unsigned => raw == ones,
            Format::Signed => raw == ones / 2 || raw == ones / 2 + 1,
            Format::Float => false,
        }
    }

    /// Zero bytes under an offset must not become -3000 A, a limit of 3000 A, or -100 °C.
    fn is_offset_alone(&self) -> bool {
        use Scalar::*;
        let offset = self.linear.offset();
        match self.field {
            Field::Scalar(Current | Power) => offset != 0.0,
            Field::Scalar(BmsTemperature | PackTemperature) => offset <= -100.0,
            _ => self.meaning == Meaning::Magnitude && offset != 0.0,
        }
    }

    /// The raw value nearest to `number`, and whether `number` is within the signal's range.
    pub(crate) fn nearest_raw(&self, number: f64) -> (u64, bool) {
        let exact = self.linear.invert(number);
        let ones = i128::from(self.bits.all_ones());
        let (lowest, highest) = match (self.format, self.bits.len()) {
            (Format::Float, 32) => return ((exact as f32).to_bits().into(), exact.is_finite()),
            (Format::Float, _) => return (exact.to_bits(), exact.is_finite()),
            (Format::Unsigned, _) => (0, ones),
            (Format::Signed, _) => (-ones / 2 - 1, ones / 2),
        };
        let rounded = exact.round() as i128;
        let raw = rounded.clamp(lowest, highest);
        (raw as u64 & self.bits.all_ones(), raw == rounded && exact.is_finite())
    }
}
