//! Values in, values out: the rules that stand between a battery's word and its registers.
//!
//! What a controller may do is decided here and nowhere else: by [`Judge`] for a battery, and by
//! [`Bank`] from its members' verdicts. This crate knows nothing of I/O or Modbus, and reads no
//! clock: callers pass time in.

mod bank;
mod bank_fields;
mod bank_limit;
mod compat;
mod conditions;
mod contactor;
mod curves;
mod derived;
mod energy;
mod joining;
mod judge;
mod latches;
mod limits;
mod member;
mod own_counter;
mod settings;
mod shares;
mod spread;
mod stops;
mod verdict;

pub use bank::{Bank, BankPast};
#[allow(deprecated)]
pub use compat::{Derater, combine, not_parallel};
pub use conditions::ConditionSet;
pub use contactor::{Opening, trip_in};
pub use curves::{Curve, Derating};
pub use energy::{Energy, Meter};
pub use joining::JoinRule;
pub use judge::Judge;
pub use latches::{Change, Latches};
pub use member::{Member, StaleMember};
pub use settings::{BankRules, BatteryRules};
pub use shares::Shares;
pub use verdict::{LIMITED_BY, Verdict};
