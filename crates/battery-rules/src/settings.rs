//! What the config says about the limits of a battery and of a bank.

use codec::Limits;

use crate::conditions::ConditionSet;
use crate::curves::Derating;
use crate::verdict::{MemberStatus, Verdict};

#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct BatteryRules {
    /// They tighten the battery's own, and supply those that it lacks.
    pub limits: Limits,
    pub derating: Option<Derating>,
    /// Further conditions that stop both directions.
    pub stop_on: ConditionSet,
    /// Conditions that stop nothing.
    pub ignore: ConditionSet,
    /// In V and Ah, for the stored energy of a battery that does not give them.
    pub rated_voltage: Option<f64>,
    pub rated_capacity: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BankRules {
    pub min_online: usize,
    /// Add the members' limits, in place of the lowest times their number.
    pub sum_limits: bool,
    /// Leave out a member that forbids a direction, in place of stopping the bank.
    pub exclude_forbidding: bool,
    /// In per cent of the highest voltage. Members further apart are not in parallel.
    pub max_voltage_spread: Option<f64>,
}

impl BankRules {
    pub(crate) fn excludes(self, verdict: &Verdict) -> bool {
        self.exclude_forbidding && verdict.member_status == MemberStatus::Forbidding
    }

    /// Whether a member with these verdicts is taken to have disconnected itself.
    pub fn disconnects(self, verdicts: &[Verdict; 2]) -> bool {
        verdicts.iter().all(|verdict| self.excludes(verdict))
    }
}
