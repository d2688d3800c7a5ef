//! No rack is closed onto a bank at another voltage.

use codec::tidy;

use crate::settings::BankRules;
use crate::spread::are_apart;

/// A member's name, and its voltage if that is known.
type Rack<'a> = (&'a str, Option<f64>);

/// How near to each other a bank's racks must be to close.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct JoinRule {
    /// In V. Without it, the bound is the bank's spread, and an unknown voltage passes.
    within: Option<f64>,
    bank: BankRules,
}

impl JoinRule {
    pub fn new(within: Option<f64>, bank: BankRules) -> Self {
        Self { within, bank }
    }

    /// Why the racks of `closing` may not all close onto those that are `connected`.
    pub fn refusal(self, closing: &[Rack<'_>], connected: &[Rack<'_>]) -> Option<String> {
        if closing.is_empty() || closing.len() + connected.len() == 1 {
            return None;
        }
        let (sum, count) = known(connected)
            .fold((0.0, 0.0), |(sum, count), (_, volts)| (sum + volts, count + 1.0));
        let bank = (count > 0.0).then(|| tidy(sum / count));
        let mut needed = closing.iter().chain(connected.iter().filter(|_| bank.is_none()));
        if let Some((name, _)) = needed.find(|(_, volts)| volts.is_none() && self.within.is_some())
        {
            return Some(format!("the voltage of {name} is unknown, and join_within is set"));
        }
        let by_volts = |one: &(&str, f64), other: &(&str, f64)| one.1.total_cmp(&other.1);
        let (lowest, highest) =
            (known(closing).min_by(by_volts)?, known(closing).max_by(by_volts)?);
        let bank = bank.map(|volts| ("the members in service", volts));
        let pairs = [
            bank.map(|busbar| (lowest, busbar)),
            bank.map(|busbar| (highest, busbar)),
            Some((lowest, highest)),
        ];
        let ((name, volts), (other, others)) =
            pairs.into_iter().flatten().find(|(one, other)| self.is_too_far(one.1, other.1))?;
        let bound = match self.within {
            Some(within) => format!("join_within, {within} V"),
            None => format!("max_voltage_spread, {} %", self.bank.max_voltage_spread?),
        };
        let [volts, others] = [volts, others].map(|volts| (100.0 * volts).round() / 100.0);
        Some(format!(
            "{name} is at {volts} V and {other} at {others} V, further apart than {bound}"
        ))
    }

    fn is_too_far(self, one: f64, other: f64) -> bool {
        match self.within {
            Some(within) => tidy((one - other).abs()) > within,
            None => are_apart(one.min(other), one.max(other), self.bank),
        }
    }
}

fn known<'a>(racks: &[Rack<'a>]) -> impl Iterator<Item = (&'a str, f64)> {
    racks.iter().filter_map(|(name, volts)| Some((*name, (*volts)?)))
}
