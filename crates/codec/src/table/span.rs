//! The numbers that a protocol's frames have room for.

use crate::table::linear::tidy;
use crate::table::protocol::Protocol;
use crate::table::signal::{Decoded, Format, Meaning, Signal};
use crate::vocabulary::Field;

#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Span {
    pub lowest: f64,
    pub highest: f64,
    /// 0 for a float, and for a list of codes.
    pub step: f64,
}

impl Protocol {
    /// `None` unless a row of the table fills `field` with a number.
    pub fn span(&self, field: Field) -> Option<Span> {
        let row = self.signals().find(|row| row.field == field)?;
        let (mut numbers, step) = match &row.meaning {
            Meaning::Scaled | Meaning::Magnitude if row.format == Format::Float => {
                (vec![f32::MIN.into(), f32::MAX.into()], 0.0)
            }
            Meaning::Scaled | Meaning::Magnitude => (ends(row), row.linear.scale().abs()),
            Meaning::Codes(codes) => {
                (codes.iter().filter_map(|(_, number)| *number).collect(), 0.0)
            }
            _ => return None,
        };
        numbers.sort_by(f64::total_cmp);
        let possible = field.possible();
        let within = |number: &f64| number.clamp(*possible.start(), *possible.end());
        Some(Span {
            lowest: within(numbers.first()?),
            highest: within(numbers.last()?),
            step: tidy(step),
        })
    }
}

/// The numbers near the ends of the row's range, without its marks for "no value".
fn ends(row: &Signal) -> Vec<f64> {
    let ones = row.bits.all_ones();
    let marks = row.unavailable.iter().map(|marks| *marks.start());
    let possible = row.field.possible();
    let bounds = [*possible.start(), *possible.end()].map(|end| row.nearest_raw(end).0);
    let edges = [0, ones / 2, ones / 2 + 1, ones].into_iter().chain(marks).chain(bounds);
    let raws = edges.flat_map(|raw| [raw.wrapping_sub(1), raw, raw.wrapping_add(1)]);
    let number = |raw| match (row.field, row.decode(raw)) {
        (Field::Signal(_), _) => Some(row.scaled(raw)),
        (_, Decoded::Number(number)) => Some(number),
        _ => None,
    };
    raws.filter_map(|raw| number(raw & ones)).collect()
}
