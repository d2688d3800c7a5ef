//! What only programs for an earlier release need.
#![allow(deprecated)]

use std::time::Duration;

use codec::{Direction, Limits, Values, Word};

use crate::bank::{Bank, BankPast};
use crate::curves::Derating;
use crate::judge::Judge;
use crate::member::Member;
use crate::settings::{BankRules, BatteryRules};
use crate::spread;
use crate::stops::LastKnown;
use crate::verdict::{LIMITED_BY, MemberStatus, Reason, Verdict};

/// A [`Judge`] with curves, which also works on values that no decoder has made.
#[deprecated(since = "0.3.0", note = "use `Judge`")]
#[derive(Clone, Debug, Default)]
pub struct Derater {
    judge: Judge,
    /// The protections that the battery has ever reported on.
    reported: u16,
}

impl Derater {
    /// The battery was stale, so its limits were 0 until `now`.
    pub fn resume(&mut self, now: Duration) {
        self.judge.resume(now);
    }

    /// `configured` may have been applied to `values` already.
    pub fn apply(
        &mut self,
        rules: &Derating,
        configured: &Limits,
        values: &mut Values,
        now: Duration,
    ) {
        let known = values.conditions(Word::Protection).known;
        self.reported |= known;
        self.judge.last_known.missing_protections = self.reported & !known;
        let derating = Some(rules.clone());
        let rules = BatteryRules { limits: *configured, derating, ..BatteryRules::default() };
        self.judge.judge(&rules, values, now);
    }
}

impl Judge {
    /// Forgets the conditions and the state that the battery no longer reports.
    #[deprecated(since = "0.3.0", note = "bad news now stands until a frame takes it back")]
    pub fn forget_missing(&mut self) {
        self.last_known = LastKnown::default();
    }
}

impl Bank {
    /// The bank by this moment alone. `members` has `None` for each that is stale.
    #[deprecated(since = "0.3.0", note = "use `Bank::after`")]
    pub fn of(members: &[Option<Member<'_>>], rules: BankRules) -> Self {
        let past = BankPast { has_started: true, ..BankPast::default() };
        Self::after(&past, members, &[], rules, &Limits::default())
    }
}

/// As [`Bank::of`], for a program that has kept no verdicts. `members` has `None` for each that is
/// stale. Values alone do not show that a member is returning, so its rising limit counts.
#[deprecated(since = "0.3.0", note = "use `Bank::after`")]
pub fn combine(members: &[Option<&Values>], rules: BankRules) -> Values {
    let judged: Vec<_> =
        members.iter().map(|values| values.map(|values| (values, judged_again(values)))).collect();
    let members: Vec<_> = (judged.iter())
        .map(|judged| judged.as_ref().map(|(values, verdicts)| Member::new("", values, verdicts)))
        .collect();
    Bank::of(&members, rules).values
}

fn judged_again(values: &Values) -> [Verdict; 2] {
    let mut verdicts =
        Judge::default().judge(&BatteryRules::default(), &mut values.clone(), Duration::ZERO);
    for (direction, verdict) in Direction::BOTH.into_iter().zip(&mut verdicts) {
        let Some(reason) = Reason::shown_in(values, direction) else { continue };
        // A limit that a rule has set to 0 now looks like the battery's own.
        if verdict.member_status == MemberStatus::Forbidding && reason != Reason::BATTERY {
            verdict.member_status = MemberStatus::Blocking;
        }
        verdict.reason = reason;
    }
    verdicts
}

impl Reason {
    /// The reason that an earlier verdict has left in `values`.
    fn shown_in(values: &Values, direction: Direction) -> Option<Self> {
        let [name, number] = LIMITED_BY[direction];
        Some(Self {
            number: values.number(number)? as u8,
            name: values.text(name)?.to_owned().into(),
        })
    }
}

/// The places of the members with the lowest and the highest voltage, if those are too far apart.
#[deprecated(since = "0.3.0", note = "read `Bank::not_parallel`")]
pub fn not_parallel(members: &[Option<&Values>], rules: BankRules) -> Option<[usize; 2]> {
    spread::furthest_apart(members, rules)
}
