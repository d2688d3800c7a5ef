//! What an `expect` asks of a read.

use std::cmp::Ordering::{self, *};

use super::registers::{Answer, Shown};

pub(super) const COMPARISONS: [(&str, &[Ordering]); 4] =
    [("<", &[Less]), ("<=", &[Less, Equal]), (">=", &[Greater, Equal]), (">", &[Greater])];

/// A stale battery's exception.
const STALE: u8 = 0x0B;
/// How far a coarser or finer register of the same field may be off: in its unit, or as a part.
const ROUNDING: (f64, f64) = (0.5, 0.01);

#[derive(Debug, PartialEq)]
pub(super) enum Wanted {
    Number(f64),
    Compared(&'static [Ordering], f64),
    Text(String),
    Unavailable,
}

impl Wanted {
    /// One register must give it, and none may contradict it, since a PLC may read any of them.
    pub(super) fn is_met_by(&self, answers: &[Answer]) -> bool {
        let mut all = answers.iter().map(|answer| &answer.shown);
        all.clone().any(|shown| self.is_given_by(shown))
            && !all.any(|other| self.is_contradicted_by(other))
    }

    pub(super) fn is_given_by(&self, shown: &Shown) -> bool {
        match (self, shown) {
            // A float has some seven digits.
            (Self::Number(wanted), Shown::Number(read)) => {
                (read - wanted).abs() <= 1e-6 * wanted.abs()
            }
            (Self::Compared(orders, bound), Shown::Number(read)) => {
                read.partial_cmp(bound).is_some_and(|order| orders.contains(&order))
            }
            (Self::Text(wanted), Shown::Text(text)) => wanted == text,
            (Self::Unavailable, Shown::Unavailable | Shown::Exception(STALE)) => true,
            _ => false,
        }
    }

    pub(super) fn is_contradicted_by(&self, shown: &Shown) -> bool {
        match (self, shown) {
            (_, Shown::Exception(STALE)) => false,
            (Self::Number(wanted), Shown::Number(read)) => {
                (read - wanted).abs() > ROUNDING.0.max(ROUNDING.1 * wanted.abs())
            }
            _ => !self.is_given_by(shown),
        }
    }
}
