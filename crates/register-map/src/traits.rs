//! What a client must know of a row to read it rightly, beyond its type and scale.

use codec::{Field, Kind};
use user_files::Place;

use crate::encoding::Type;
use crate::entry::{Content, Entry, Keeps};
use crate::flags::Flag;
use crate::map::{Map, Table, WhenStale};
use crate::rows::Row;

#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Traits {
    /// The raw value that means unavailable and nothing else. A stand-in that is also a value,
    /// such as a limit of 0 or the alarm level 1, is no marker.
    pub marker: Option<u64>,
    /// The field that the register holds, as `register × scale + offset` with these two numbers.
    pub holds: Option<(Field, f64, f64)>,
    /// The name and the power of ten of the scale factor that is part of the row's scale.
    pub scale_factor: Option<(String, i32)>,
    /// The row is the register of the scale factor of this name.
    pub exponent_of: Option<String>,
    /// Its number is a set of bits, a level or a code, and no quantity.
    pub is_coded: bool,
    /// Each of its bits is a flag.
    pub has_bits: bool,
    /// It shows something that goes stale, and follows the map's `when_stale`.
    pub needs_battery: bool,
    /// Its own `when_stale` makes it unavailable while the battery is stale, without an exception.
    pub always_answers: bool,
    /// `needs` may refuse a read of it.
    pub is_needed: bool,
    /// The config's `rating` fills it where the battery does not.
    pub is_rated: bool,
    /// The command of each value that can be written, as that is on the wire. A command word has
    /// none, since what a value sends there depends on the value before.
    pub writes: Vec<(u16, String)>,
    pub setpoint: Option<String>,
    /// It shows the last value that a write of commands has left in it.
    pub reads_back: bool,
    /// The fields of its formulas, of which it needs every one.
    pub required_fields: Vec<Field>,
    /// Each of its registers has the low byte first. `marker` is the value after undoing that.
    pub swaps_bytes: bool,
}

impl Traits {
    /// A row's registers with the high byte first, as [`Row::number`] takes them.
    pub fn unswapped(&self, words: &[u16]) -> Vec<u16> {
        words.iter().map(|word| if self.swaps_bytes { word.swap_bytes() } else { *word }).collect()
    }
}

impl Map {
    /// `row` is one of this map's [`Self::rows`].
    pub fn traits(&self, row: &Row) -> Traits {
        let entries = &self.tables[row.table as usize];
        let at = entries.partition_point(|entry| entry.end() <= row.address.into());
        let Some(entry) = entries.get(at) else { return Traits::default() };
        let addresses = row.address.into()..u32::from(row.address) + u32::from(row.words);
        let mut traits = Traits {
            marker: row.unavailable.filter(|raw| is_marker(entry, *raw)),
            holds: row.field.map(|field| (field, row.scale, row.offset)),
            has_bits: matches!(entry.content, Content::Bits(_))
                || row.field.is_some_and(|field| field.info().kind == Kind::Word),
            needs_battery: entry.needs_battery,
            always_answers: entry.always_answers,
            is_needed: self.needs_in(row.table, addresses).next().is_some(),
            writes: (entry.commands.iter())
                .filter(|_| !row.commands.is_empty() && entry.keeps != Keeps::Bits)
                .map(|(value, name)| (entry.in_byte_order(*value), name.clone()))
                .collect(),
            swaps_bytes: entry.swaps_bytes == Some(true),
            reads_back: entry.keeps != Keeps::Nothing,
            required_fields: required_fields(entry),
            ..Traits::default()
        };
        let exponent = |name: &String| Some((name.clone(), *self.exponents.get(name)?));
        match &entry.content {
            Content::Number(number) => {
                let rule = number.rule.as_deref().cloned().unwrap_or_default();
                traits.scale_factor = entry.scale_factor.as_ref().and_then(exponent);
                traits.is_coded = !rule.values.is_empty();
                traits.is_rated = rule
                    .or_rating
                    .is_some_and(|rating| rating.standing_for(&row.sources).is_some());
                if let Some(whole) = rule.subtract_from
                    && rule.times.is_empty()
                    && rule.per.is_none()
                {
                    let field = row.sources.first();
                    traits.holds = field.map(|field| (*field, -row.scale, whole - row.offset));
                }
            }
            Content::Formula(computed) => {
                traits.scale_factor = entry.scale_factor.as_ref().and_then(exponent);
                traits.is_coded = computed.formula.is_flag();
                traits.holds = computed.formula.sole_field().map(|(field, whole)| match whole {
                    Some(whole) => (field, -row.scale, whole - row.offset),
                    None => (field, row.scale, row.offset),
                });
            }
            Content::Bits(_) | Content::Levels(_) => traits.is_coded = true,
            Content::Constant(_) => traits.exponent_of.clone_from(&entry.scale_factor),
            Content::Setpoint(setpoint) => traits.setpoint = Some(setpoint.name.clone()),
            _ => {}
        }
        traits
    }

    /// The fields that the formulas of bits, levels and flags need, each with its entry's place.
    pub fn inputs_of_flags(&self) -> impl Iterator<Item = (Field, &Place)> {
        let is_quantity = |entry: &&Entry| matches!(&entry.content, Content::Formula(own) if !own.formula.is_flag());
        let entries = self.tables.iter().flatten().filter(move |entry| !is_quantity(entry));
        entries
            .flat_map(|entry| required_fields(entry).into_iter().map(|field| (field, &entry.place)))
    }

    /// Whether the map has every address of this read, as an entry or as a gap that reads 0.
    pub fn can_read(&self, table: Table, start: u16, count: u16) -> bool {
        self.touched_by_read(table, start, 2 * usize::from(count)).is_ok()
    }

    /// Whether a read of a stale battery gets an exception, so that a client needs no `online`.
    pub fn refuses_stale_reads(&self) -> bool {
        self.when_stale == WhenStale::Exception
    }

    /// Whether a read of a stale battery gets its last values.
    pub fn holds_stale_values(&self) -> bool {
        self.when_stale == WhenStale::Hold
    }
}

fn required_fields(entry: &Entry) -> Vec<Field> {
    match &entry.content {
        Content::Formula(computed) => computed.formula.required_fields().collect(),
        Content::Bits(flags) | Content::Levels(flags) => (flags.iter())
            .flat_map(|(_, flag)| match flag {
                Flag::Formula(formula) => formula.required_fields().collect(),
                _ => Vec::new(),
            })
            .collect(),
        _ => Vec::new(),
    }
}

fn is_marker(entry: &Entry, raw: u64) -> bool {
    let is_value = match &entry.content {
        Content::Bits(flags) => raw & !flags.iter().fold(0, |all, (bit, _)| all | 1 << bit) == 0,
        Content::Levels(flags) => flags.iter().any(|(level, _)| u64::from(*level) == raw),
        Content::Number(number) => {
            entry.stop_value() == Some(raw)
                || number
                    .rule
                    .iter()
                    .flat_map(|rule| &rule.values)
                    .any(|(_, served)| *served == raw)
        }
        Content::Formula(computed) => {
            let safe = computed.formula.safe_value().map(|safe| computed.raw(entry.kind, safe));
            safe == Some(raw) || computed.formula.is_flag() && raw == computed.raw(entry.kind, 1.0)
        }
        _ => false,
    };
    raw != 0 && entry.kind != Type::Bit && (!is_value || raw == entry.kind.marker())
}
