//! What an `expect` asks of a read.

use std::cmp::Ordering::{self, *};

use super::registers::Shown;

pub(super) const COMPARISONS: [(&str, &[Ordering]); 4] =
    [("<", &[Less]), ("<=", &[Less, Equal]), (">=", &[Greater, Equal]), (">", &[Greater])];

/// A stale battery's exception.
const STALE: u8 = 0x0B;

#[derive(Debug, PartialEq)]
pub(super) enum Wanted {
    Number(f64),
    Compared(&'static [Ordering], f64),
    Text(String),
    Unavailable,
}

impl Wanted {
    pub(super) fn is_met_by(&self, shown: &Shown) -> bool {
        match (self, shown) {
            // As near as the register can say it.
            (Self::Number(wanted), Shown::Number { number, step }) => {
                (number - wanted).abs() <= (step / 2.0).max(1e-6 * wanted.abs())
            }
            (Self::Compared(orders, bound), Shown::Number { number, .. }) => {
                number.partial_cmp(bound).is_some_and(|order| orders.contains(&order))
            }
            (Self::Text(wanted), Shown::Text(text)) => wanted == text,
            (Self::Unavailable, Shown::Unavailable | Shown::Exception(STALE)) => true,
            _ => false,
        }
    }
}
