//! `formula`: arithmetic and logic on fields. Inside, not a number stands for unknown.

mod parse;
mod term;
mod tokens;
mod unit;

use codec::{Direction, Field, Group, Kind, Reading, Scalar, State};

use self::term::{Operator, Term};
use crate::entry::is_reassuring;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Formula {
    /// As it was typed, on one line.
    text: String,
    term: Term,
    /// Each once, in the order of the text.
    fields: Vec<Field>,
}

impl Formula {
    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The fields without which it is unavailable.
    pub(crate) fn required_fields(&self) -> impl Iterator<Item = Field> {
        self.fields.iter().copied().filter(|field| !counts_as_zero(*field))
    }

    /// Whether it gives only 0 and 1.
    pub(crate) fn is_flag(&self) -> bool {
        self.term.is_flag()
    }

    pub(crate) fn value(&self, reading: &Reading<'_>) -> Option<f64> {
        if self.required_fields().any(|field| reading.number(field).is_none()) {
            return None;
        }
        known(self.term.value(&|field| reading.number(field).unwrap_or(0.0), Operator::apply))
    }

    /// As a flag, which any value but 0 sets.
    pub(crate) fn holds(&self, reading: &Reading<'_>) -> Option<bool> {
        self.value(reading).and_then(term::truth)
    }

    /// Whether it names a limit or a permission.
    pub(crate) fn grants(&self) -> bool {
        self.fields.iter().any(|field| grants_something(*field))
    }

    /// Its value for the [worst battery](worst_case), where that needs no measurement.
    pub(crate) fn worst_value(&self) -> Option<f64> {
        known(self.term.value(&worst_case, Operator::apply_keeping_zero))
    }

    /// What to serve while it is unavailable, where a marker's ones would read as "go ahead".
    pub(crate) fn safe_value(&self) -> Option<f64> {
        self.worst_value().filter(|value| *value == 0.0 || self.grants())
    }

    /// For `field`, `-field` and `100 - field`: that field, and the number it is subtracted from.
    pub(crate) fn sole_field(&self) -> Option<(Field, Option<f64>)> {
        match &self.term {
            Term::Field(field) => Some((*field, None)),
            Term::Pair(Operator::Subtract, pair) => match **pair {
                [Term::Number(whole), Term::Field(field)] => Some((field, Some(whole))),
                _ => None,
            },
            _ => None,
        }
    }
}

fn known(number: f64) -> Option<f64> {
    number.is_finite().then_some(number)
}

/// The limits and permissions for which 0 means "stop". A discharge voltage limit of 0 would not.
fn counts_as_zero(field: Field) -> bool {
    let is_among = |direction: &Direction| {
        [direction.allowed, direction.current_limit, direction.power_limit()]
            .map(Field::from)
            .contains(&field)
    };
    Direction::BOTH.iter().any(is_among) || field == Scalar::ChargeVoltageLimit.into()
}

fn grants_something(field: Field) -> bool {
    counts_as_zero(field) || is_reassuring(field)
}

/// A battery that allows nothing, has every condition set, and gives no measurement.
fn worst_case(field: Field) -> f64 {
    match field.info() {
        _ if grants_something(field) => 0.0,
        info if info.kind == Kind::Word => u16::MAX.into(),
        info if info.kind == Kind::State => State::Fault.number(),
        info if info.group == Group::Conditions => 1.0,
        _ => f64::NAN,
    }
}
