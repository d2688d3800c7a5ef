//! A battery as its bank sees it.

use std::time::Duration;

use codec::{Direction, Scalar, Values, Word, bit};

use crate::settings::{BankRules, BatteryRules};
use crate::verdict::{MemberStatus, Verdict};

/// A battery of a bank, while it is online.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    pub(crate) name: &'a str,
    pub(crate) values: &'a Values,
    pub(crate) verdicts: &'a [Verdict; 2],
    pub(crate) heard: Duration,
    /// In the bank, from 0.
    pub(crate) place: usize,
}

impl<'a> Member<'a> {
    pub fn new(name: &'a str, values: &'a Values, verdicts: &'a [Verdict; 2]) -> Self {
        Self { name, values, verdicts, heard: Duration::ZERO, place: 0 }
    }

    /// With the time of its answer, by which a bank tells a new current from one that it has seen.
    pub fn heard_at(self, heard: Duration) -> Self {
        Self { heard, ..self }
    }

    /// Whether `on_forbidden: exclude` leaves it out of this direction.
    pub(crate) fn is_excluded(&self, direction: Direction, rules: BankRules) -> bool {
        rules.excludes(&self.verdicts[direction])
    }

    /// Whether it is on the busbar, as far as anything shows.
    pub(crate) fn is_parallel(&self, rules: BankRules) -> bool {
        self.is_in_service() && !rules.disconnects(self.verdicts)
    }

    pub(crate) fn voltage(&self) -> Option<f64> {
        self.values.number(Scalar::Voltage)
    }

    pub(crate) fn is_in_service(&self) -> bool {
        self.verdicts.iter().all(|verdict| verdict.member_status != MemberStatus::OutOfService)
    }

    pub(crate) fn is_joining(&self) -> bool {
        self.verdicts.iter().any(|verdict| verdict.is_joining)
    }
}

/// A battery of a bank, while it is stale.
#[derive(Clone, Copy, Debug)]
pub struct StaleMember<'a> {
    pub(crate) name: &'a str,
    pub(crate) may_be_welded: bool,
    pub(crate) is_due: bool,
}

impl<'a> StaleMember<'a> {
    /// `faults` has those that it was last heard with. It `is_due` if it answers and is not
    /// served yet, or has not had the time to answer.
    pub fn new(name: &'a str, rules: &BatteryRules, faults: u16, is_due: bool) -> Self {
        let counted = faults & !rules.ignore.flags(Word::Fault);
        Self { name, may_be_welded: counted >> bit::RELAY & 1 == 1, is_due }
    }
}
