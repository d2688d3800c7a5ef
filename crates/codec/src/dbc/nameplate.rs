//! Binds texts, and what a config states of a battery that does not send it.

use super::{Dbc, DbcError};
use crate::table::signal::{Meaning, Signal};
use crate::vocabulary::{Field, Kind, Scalar};

const LONGEST_TEXT: usize = 32;

impl Dbc {
    /// Gives a field of the nameplate a value for good. A number is in the field's own unit.
    pub fn bind_constant(&mut self, field: Field, value: &str) -> Result<(), DbcError> {
        let name = self.protocol.vocabulary.name(field);
        let refuse = |problem: &str| Err(DbcError::new(format!("{name} {problem}")));
        let scalar = match field {
            Field::Scalar(scalar) if field.lasts() || scalar == Scalar::CapacityFull => scalar,
            _ if field.is_limit() => {
                return refuse("cannot be a constant; state it in the battery's `limits`");
            }
            _ => return refuse("cannot be a constant, since it would pass for a measurement"),
        };
        self.check_unbound(field)?;
        if field.info().kind == Kind::Text {
            let is_printable = value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
            if !is_printable || !(1..=LONGEST_TEXT).contains(&value.len()) {
                return refuse("takes 1 to 32 characters of ASCII");
            }
            self.protocol.constant_texts.push((scalar, value.to_owned()));
            return Ok(());
        }
        let is_right = |number: &f64| {
            field.is_possible(*number)
                && !field.is_blank_at(*number)
                && (field.info().kind == Kind::Measure || number.fract() == 0.0)
        };
        let Some(number) = value.parse().ok().filter(is_right) else {
            return refuse(&format!("cannot be {value}"));
        };
        self.protocol.constants.push((scalar, number));
        Ok(())
    }

    /// `row` as the characters that follow those which `field` has so far.
    pub(super) fn text_part(&self, field: Field, row: Signal) -> Result<Signal, DbcError> {
        let name = self.protocol.vocabulary.name(row.field);
        let problem =
            || DbcError::new(format!("{name} does not have whole bytes, so it is no text"));
        let bits = row.bits.as_characters().ok_or_else(problem)?;
        let earlier = self.protocol.signals().filter(|earlier_row| earlier_row.field == field);
        let start = earlier.map(|earlier_row| earlier_row.bits.len() as usize / 8).sum();
        Ok(Signal { bits, ..row.means(Meaning::TextPart { start }) })
    }
}
