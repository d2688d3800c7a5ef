//! The last raw value of each row of a table.

use std::time::Duration;

use crate::table::protocol::Protocol;
use crate::table::signal::{Decoded, Signal};
use crate::vocabulary::Scalar;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Content {
    #[default]
    Never,
    Raw(u64),
    /// It came in a frame of nothing but ones.
    Filler,
    /// Its frame came, and does not report it.
    LeftOut,
    /// Its frame came, and marks it as not valid.
    Invalid,
    /// It used to come.
    Expired,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot {
    pub(crate) content: Content,
    /// `None` for what does not expire, or has already.
    pub(crate) received: Option<Duration>,
    /// What a raw value of a `Shape::Scalar` row means. It is decoded only when it changes.
    pub(crate) decoded: Decoded,
    /// The row's bad news, from the frame that brings it to the one that takes it back.
    pub(crate) stop: Option<f64>,
    /// Only frames of zeros have said so, and those may be filler.
    pub(crate) is_stop_by_zeros: bool,
}

/// Slots beside the table that they belong to.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub(crate) protocol: &'a Protocol,
    pub(crate) slots: &'a [Slot],
}

impl<'a> Rows<'a> {
    /// The first row that fills `scalar`.
    pub(crate) fn row(self, scalar: Scalar) -> Option<(&'a Signal, Content)> {
        let (message, row) = self.protocol.first_rows[scalar as usize]?;
        let message = &self.protocol.messages[message];
        Some((&message.signals[row], self.slots[message.first_slot + row].content))
    }

    pub(crate) fn raw(self, scalar: Scalar) -> Option<(&'a Signal, u64)> {
        match self.row(scalar)? {
            (signal, Content::Raw(raw)) => Some((signal, raw)),
            _ => None,
        }
    }

    /// That row's value, as the table alone gives it.
    pub(crate) fn number(self, scalar: Scalar) -> Option<f64> {
        let (signal, raw) = self.raw(scalar)?;
        match signal.decode(raw) {
            Decoded::Number(number) => Some(number),
            _ => None,
        }
    }
}
