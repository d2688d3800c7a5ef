//! Which stops are news: those that begin, change their reason, or end.

use battery_rules::Verdict;

use super::events::Directions;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Stop {
    /// As `*_limited_by` names it.
    pub(super) reason: String,
    pub(super) cause: String,
}

impl Stop {
    /// A cause that only gains or loses a detail is the same stop. That of a bank begins with the
    /// member or the rule that stops it, and must begin the same.
    fn is_shown_by(&self, verdict: &Verdict, is_bank: bool) -> bool {
        let is_same =
            |cause: &str| !is_bank || cause.split(": ").next() == self.cause.split(": ").next();
        self.reason == verdict.limited_by() && verdict.stop().is_some_and(is_same)
    }
}

/// For charge, and for discharge.
#[derive(Debug, Default)]
pub(super) struct LoggedStops(pub(super) [Option<Stop>; 2]);

impl LoggedStops {
    /// Each change, with `None` for a stop that has ended. The same change in both directions is one.
    pub(super) fn update(
        &mut self,
        verdicts: &[Verdict; 2],
        is_bank: bool,
    ) -> Vec<(Directions, Option<Stop>)> {
        let mut changes: Vec<(Directions, Option<Stop>)> = Vec::new();
        for ((logged, verdict), direction) in self.0.iter_mut().zip(verdicts).zip(Directions::EACH)
        {
            if logged
                .as_ref()
                .map_or(verdict.stop().is_none(), |stop| stop.is_shown_by(verdict, is_bank))
            {
                continue;
            }
            let reason = verdict.limited_by().to_owned();
            *logged = verdict.stop().map(|cause| Stop { reason, cause: cause.to_owned() });
            match changes.first_mut() {
                Some((both, change)) if change == logged => *both = Directions::Both,
                _ => changes.push((direction, logged.clone())),
            }
        }
        changes
    }
}
