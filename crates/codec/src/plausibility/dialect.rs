//! Protocols that share their ids, and the signs that tell them apart.

use crate::table::signal::Selector;
use crate::wire::frame::{CanId, Frame};

/// A frame, or some values in it, that points to a dialect.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sign {
    id: CanId,
    tests: Vec<Selector>,
    /// Any other sign needs a second one.
    conclusive: bool,
}

pub(crate) fn hint(id: CanId) -> Sign {
    Sign { id, tests: Vec::new(), conclusive: false }
}

pub(crate) fn proof(id: CanId, tests: impl IntoIterator<Item = Selector>) -> Sign {
    Sign { id, tests: tests.into_iter().collect(), conclusive: true }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Dialect {
    pub(crate) protocol: &'static str,
    /// Dialects with the same meanings read each other right.
    pub(crate) meanings: &'static str,
    pub(crate) signs: Vec<Sign>,
}

/// The signs that one battery has shown, a bit for each.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DialectSigns(u64);

impl DialectSigns {
    pub(crate) fn hear(&mut self, dialects: &[Dialect], frame: &Frame) {
        for (sign, bit) in dialects.iter().flat_map(|dialect| &dialect.signs).zip(0..u64::BITS) {
            if sign.id == frame.id() {
                let holds = sign.tests.iter().all(|test| test.holds(frame.data()));
                self.0 = self.0 & !(1 << bit) | u64::from(holds) << bit;
            }
        }
    }

    /// The first of `dialects` that is evident.
    pub(crate) fn dialect(self, dialects: &[Dialect]) -> Option<&Dialect> {
        let mut bits = (0..u64::BITS).map(|bit| self.0 >> bit & 1 == 1);
        dialects.iter().find(|dialect| {
            let shown = dialect.signs.iter().zip(&mut bits).filter(|(_, shown)| *shown);
            shown.map(|(sign, _)| 1 + u8::from(sign.conclusive)).sum::<u8>() >= 2
        })
    }
}
