//! What a battery can report, whatever its protocol: the fields, their names and their values.

mod conditions;
mod direction;
mod field;
mod link;
mod names;
mod scalar;
mod stopping;
mod values;

pub use conditions::{Word, bit};
pub use direction::Direction;
pub(crate) use field::LIMITS_AS_SENT;
pub use field::{ENERGY, Extremes, Field, Series, State};
pub use link::{LinkStatus, Reading};
pub use names::{SignalInfo, Vocabulary};
pub(crate) use scalar::ScalarSet;
pub use scalar::{Group, Info, Kind, Scalar, Unit};
pub use values::{Conditions, OtherProtection, Value, Values};
