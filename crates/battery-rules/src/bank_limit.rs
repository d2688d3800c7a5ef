//! A bank's verdict on one direction, from its members' verdicts.

use codec::tidy;

use crate::member::Member;
use crate::settings::BankRules;
use crate::verdict::{Absence, MemberStatus, Reason, Verdict};

/// `in_service` has at least `min_online` members.
pub(crate) fn verdict(in_service: &[Member<'_>], side: usize, rules: BankRules) -> Verdict {
    let stopped_by = |member: &Member<'_>| {
        let own = &member.verdicts[side];
        let cause = own.stop().unwrap_or("it has no current limit, so give it `limits`");
        Verdict::stopped(
            own.reason.clone(),
            MemberStatus::Held,
            format!("{}: {cause}", member.name),
        )
    };
    let mut willing = Vec::with_capacity(in_service.len());
    for member in in_service {
        match member.verdicts[side].member_status {
            MemberStatus::Willing | MemberStatus::Returning(_) => {
                willing.push(&member.verdicts[side])
            }
            MemberStatus::Forbidding if rules.exclude_forbidding => {}
            _ => return stopped_by(member),
        }
    }
    let Some(lowest) =
        willing.iter().min_by(|one, other| limit_of(one).total_cmp(&limit_of(other)))
    else {
        let cause = "every member in service forbids it".to_owned();
        return Verdict::stopped(Reason::BATTERY, MemberStatus::Held, cause);
    };
    let limit = tidy(match rules.sum_limits {
        true => willing.iter().map(|member| limit_of(member)).sum(),
        false => shared_limit(&willing, in_service.len() - rules.min_online, rules),
    });
    Verdict::limited(lowest.reason.clone(), MemberStatus::Willing, limit, limit)
}

fn limit_of(verdict: &Verdict) -> f64 {
    verdict.limit.unwrap_or(0.0)
}

/// Racks share current by their impedance, not by their limits, so the lowest counts for each.
///
/// A member that returns has a limit that rises from 0, which is no limit of the rack. So the bank
/// offers the most that it would with or without each returning member, up to what all can take.
/// `spare` is how many members the bank could lose, and still have `min_online`.
fn shared_limit(willing: &[&Verdict], mut spare: usize, rules: BankRules) -> f64 {
    let lowest_ceiling = willing.iter().map(|member| member.ceiling).fold(f64::MAX, f64::min);
    let mut counted = willing.to_vec();
    counted.sort_by(|one, other| limit_of(other).total_cmp(&limit_of(one)));
    let mut most = 0.0_f64;
    while let Some(lowest) = counted.last() {
        most = most.max(limit_of(lowest) * counted.len() as f64);
        match lowest.member_status {
            MemberStatus::Returning(Absence::OutOfService) if spare > 0 => spare -= 1,
            MemberStatus::Returning(Absence::Forbidding) if rules.exclude_forbidding => {}
            // Without this member the bank was stopped, and must rise with it.
            _ => break,
        }
        counted.pop();
    }
    most.min(lowest_ceiling * willing.len() as f64)
}
