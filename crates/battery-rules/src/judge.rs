//! The verdict on one battery, from what it said and from its config.

use std::time::Duration;

use codec::{Direction, Values, tidy};

use crate::contactor::{Opening, StartUp};
use crate::curves::Curve;
use crate::derived::{add_cell_voltage_spread, add_stored_energy};
use crate::limits;
use crate::settings::BatteryRules;
use crate::stops::{LastKnown, Refusal, StopCheck};
use crate::verdict::{Absence, LEAST_CURRENT, MemberStatus, Reason, Verdict};

/// One direction's limit, as it rises by `recover`.
#[derive(Clone, Copy, Debug)]
struct Ramp {
    at: Duration,
    limit: f64,
    /// What the limit is rising from, if that is an absence from the bank.
    after: Option<Absence>,
}

/// The least time that a battery that returns may take to send all its frames, before its bank must stop for
/// the lack of one.
const JOINS_WITHIN: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Service {
    #[default]
    In,
    Out,
    JoiningSince(Duration),
}

/// Judges one battery's answers, and remembers what the next verdict needs.
#[derive(Clone, Debug, Default)]
pub struct Judge {
    /// `None` before the first answer, which gets its whole limit at once.
    ramps: [Option<Ramp>; 2],
    service: Service,
    start_up: StartUp,
    /// The name of the curve that has stopped the direction, and has not risen far since.
    spent_curves: [Option<String>; 2],
    pub(crate) last_known: LastKnown,
}

impl Judge {
    /// The battery was stale, or had never answered, so its limits were 0 until `now`.
    pub fn resume(&mut self, now: Duration) {
        for ramp in self.ramps.iter_mut().flatten() {
            *ramp = Ramp { at: now, limit: 0.0, after: Some(Absence::OutOfService) };
        }
        (self.service, self.start_up) = (Service::Out, StartUp::NotWoken);
    }

    /// Gives the verdicts, and writes them into `values` in place of the battery's own word.
    pub fn judge(
        &mut self,
        rules: &BatteryRules,
        values: &mut Values,
        now: Duration,
    ) -> [Verdict; 2] {
        self.last_known.update(values);
        add_cell_voltage_spread(values);
        add_stored_energy(values, rules);
        let last_known = self.last_known;
        let refusals = Direction::BOTH.map(|direction| Refusal::of(values, direction));
        Direction::BOTH
            .into_iter()
            .for_each(|direction| limits::apply(&rules.limits, values, direction));
        let cases = Direction::BOTH.map(|direction| StopCheck {
            rules,
            values,
            last_known,
            refusals,
            direction,
        });
        let mut verdicts = cases.map(|case| {
            case.stopped().unwrap_or_else(|| by_limit(case, &mut self.spent_curves[case.direction]))
        });
        self.start_up = self.start_up.next(values, cases[Direction::CHARGE].resting_state(), now);
        let joins_within = values.all_due_within().unwrap_or_default().max(JOINS_WITHIN);
        if self.is_still_joining(&verdicts, joins_within, now) {
            for verdict in &mut verdicts {
                (verdict.member_status, verdict.is_joining) = (MemberStatus::OutOfService, true);
            }
        }
        for ((case, verdict), ramp) in cases.into_iter().zip(&mut verdicts).zip(&mut self.ramps) {
            *ramp = Some(slow_the_rise(case, verdict, *ramp, now));
        }
        for direction in Direction::BOTH {
            verdicts[direction].show_in(values, direction);
        }
        verdicts
    }

    /// Why its `wake` must be released, by the `verdicts` that were given last.
    pub fn opening(&self, verdicts: &[Verdict; 2]) -> Option<Opening> {
        self.start_up.opening(verdicts)
    }

    /// Whether the battery has only just returned, and is held by nothing but frames still to come.
    fn is_still_joining(
        &mut self,
        verdicts: &[Verdict; 2],
        within: Duration,
        now: Duration,
    ) -> bool {
        let has = |status| verdicts.iter().any(|verdict| verdict.member_status == status);
        self.service = match self.service {
            _ if has(MemberStatus::OutOfService) => Service::Out,
            _ if !has(MemberStatus::Awaited) && !has(MemberStatus::Blocking) => Service::In,
            Service::Out => Service::JoiningSince(now),
            Service::JoiningSince(since) if now < since + within => self.service,
            _ => Service::In,
        };
        matches!(self.service, Service::JoiningSince(_))
            && has(MemberStatus::Awaited)
            && !has(MemberStatus::Blocking)
    }
}

/// Applies `recover` to `verdict`, and gives the ramp for the next answer.
fn slow_the_rise(
    case: StopCheck<'_>,
    verdict: &mut Verdict,
    last: Option<Ramp>,
    now: Duration,
) -> Ramp {
    let after = match verdict.member_status {
        MemberStatus::OutOfService => Some(Absence::OutOfService),
        MemberStatus::Forbidding => Some(Absence::Forbidding),
        _ => None,
    };
    let recover = case.rules.derating.as_ref().map(|derating| derating.recover);
    if let Some((last, recover)) = last.zip(recover.filter(|recover| !recover.is_zero())) {
        let whole = case.values.number(case.direction.current_limit).unwrap_or(0.0);
        let risen = last.limit + whole * now.saturating_sub(last.at).div_duration_f64(recover);
        if risen < verdict.ceiling {
            let member_status = match (verdict.member_status, last.after) {
                (MemberStatus::Willing, Some(absence)) => MemberStatus::Returning(absence),
                (member_status, _) => member_status,
            };
            let limit = tidy(risen).min(verdict.ceiling);
            *verdict = Verdict::limited(Reason::RECOVERING, member_status, limit, verdict.ceiling);
            return Ramp { at: now, limit: risen, after: last.after };
        }
    }
    Ramp { at: now, limit: verdict.ceiling, after }
}

/// The verdict by the battery's limit and its curves, where nothing else stops the direction.
fn by_limit(case: StopCheck<'_>, spent_curve: &mut Option<String>) -> Verdict {
    let (direction, values) = (case.direction, case.values);
    let curves = case.rules.derating.iter().flat_map(|derating| &derating.curves[case.direction]);
    let (mut lowest, mut is_rising): (Option<(f64, &Curve)>, _) = (None, false);
    for curve in curves {
        let percent = values.number(curve.field).map(|value| curve.percent_at(value));
        let Some(percent) = percent.filter(|percent| !percent.is_nan()) else {
            return case.stopped_without(&curve.name);
        };
        let is_spent = spent_curve.as_ref() == Some(&curve.name) && !curve.has_risen_to(percent);
        let counted = if is_spent { 0.0 } else { percent };
        if counted < lowest.map_or(100.0, |(lowest, _)| lowest) {
            (lowest, is_rising) = (Some((counted, curve)), counted < percent);
        }
    }
    let whole = values.number(direction.current_limit);
    let (limit, reason) = match (whole, lowest) {
        (Some(whole), Some((percent, curve))) => {
            (tidy(whole * percent / 100.0).min(whole), Reason::curve(&curve.name))
        }
        (Some(whole), None) if Some(whole) == case.rules.limits.get(direction.current_limit) => {
            (whole, Reason::CONFIG)
        }
        (Some(whole), None) => (whole, Reason::BATTERY),
        (None, Some((0.0, curve))) => (0.0, Reason::curve(&curve.name)),
        (None, _) => return without_limit(case),
    };
    *spent_curve = lowest.filter(|_| limit < LEAST_CURRENT).map(|(_, curve)| curve.name.clone());
    let how = if is_rising { "was at 0, and is not back at a quarter yet" } else { "is at 0" };
    match spent_curve {
        Some(name) => {
            Verdict::stopped(reason, MemberStatus::Blocking, format!("the curve of {name} {how}"))
        }
        None => Verdict::limited(reason, MemberStatus::Willing, limit, limit),
    }
}

/// A board without limits leaves the current to its controller. A bank cannot count on it.
fn without_limit(case: StopCheck<'_>) -> Verdict {
    let direction = case.direction;
    Verdict {
        allowed: case.values.flag(direction.allowed),
        limit: None,
        ceiling: 0.0,
        reason: Reason::unavailable(direction.current_limit.name()),
        member_status: MemberStatus::Awaited,
        stop: None,
        trips: Vec::new(),
        explanation: None,
        is_joining: false,
    }
}
